// SPDX-License-Identifier: MIT
/* Changing parameters from outside; parameter.c has the members' side. */
#include <limits.h>
#include <psmu/control.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "inspect/snapshot.h"
#include "observe/control.h"
#include "rig/shared.h"

/* A parameter that a member has declared. @layout is loaded from the private @image when needed. */
struct parameter {
	char name[PSM_NAME_SIZE];
	void *image;
	size_t image_size;
	struct layout *layout;
};

/**
 * struct setter - one psmu_control_set()
 * @engine: a connection that can write the heap
 * @parameters: sorted by name
 * @items: the change so far
 */
struct setter {
	struct engine engine;

	VECTOR(struct parameter) parameters;
	struct change_items items;
};

static int add_parameters(struct setter *setter, const struct manifest *manifest)
{
	u32 i;

	for (i = 0; i < manifest->nr_ports; i++) {
		const struct manifest_port *entry = &manifest->ports[i];
		struct parameter *parameter;

		if (entry->role != PORT_PARAMETER)
			continue;
		parameter = vector_add(&setter->parameters);
		if (!parameter)
			return -ENOMEM;
		memcpy(parameter->name, entry->name, sizeof(parameter->name) - 1);
		parameter->image_size = entry->image_size;
		parameter->image = malloc(parameter->image_size);
		if (!parameter->image)
			return set_memory_error();
		memcpy(parameter->image, (const char *)manifest + entry->image,
		       parameter->image_size);
	}
	return 0;
}

/* A parameter begins with its name, so this compares a name with one too. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* From the manifests, since before tick 0 the variables may not have been made. */
static int find_parameters(struct setter *setter)
{
	struct heap *heap = &setter->engine.values;
	int ret = heap_lock(heap);
	u64 offset;

	if (ret)
		return ret;
	for_each_manifest(offset, heap) {
		/* Pairs with the release in manifest_publish(). */
		if (!ret && smp_load_acquire(&heap_block(heap, offset)->tag) == BLOCK_FINISHED)
			ret = add_parameters(setter, heap_at(heap, offset));
	}
	heap_unlock(heap);
	if (setter->parameters.count)
		qsort(setter->parameters.at, setter->parameters.count, sizeof(struct parameter),
		      compare_names);
	return ret;
}

static void refuse_unknown(const struct setter *setter, const char *name)
{
	struct nearest nearest = { .word = name };
	size_t i;

	for (i = 0; i < setter->parameters.count; i++)
		nearest_offer(&nearest, setter->parameters.at[i].name);
	if (!nearest.best)
		set_error(-ENOENT, "there is no parameter '%.200s', as no member has any", name);
	else
		set_error(-ENOENT, "there is no parameter '%.200s'; the nearest name is '%s'", name,
			  nearest.best);
}

/* The parameter whose name is the first @length bytes of @path, before a part of it; or NULL. */
static struct parameter *find_start(const struct setter *setter, const char *path, size_t length)
{
	char name[PSM_NAME_SIZE] = "";

	if (!setter->parameters.count || (path[length] && !strchr(".[", path[length])))
		return NULL;
	memcpy(name, path, length);
	return bsearch(name, setter->parameters.at, setter->parameters.count,
		       sizeof(struct parameter), compare_names);
}

/* A parameter's name may have dots too, so the longest that fits counts. Returns 0 or an error. */
static int resolve(const struct setter *setter, const char *path, struct parameter **result,
		   struct layout_part *part)
{
	const struct parameter *longest = NULL;
	size_t length;

	for (length = strnlen(path, PSMU_NAME_MAX); length; length--) {
		struct parameter *found = find_start(setter, path, length);
		int ret = 0;

		if (found && !found->layout)
			ret = layout_load(found->image, found->image_size, &found->layout);
		*result = found;
		if (ret || (found && layout_find(found->layout, path + length, part)))
			return ret;
		longest = longest ?: found;
	}
	if (!longest)
		refuse_unknown(setter, path);
	else
		set_error(-ENOENT, "parameter '%s' has no part '%.200s'", longest->name,
			  path + strlen(longest->name));
	return -ENOENT;
}

/* Copies the bytes of a part, with zeros for its padding. Returns 0 or -EINVAL. */
static int copy_part(const struct layout *layout, const struct layout_part *part,
		     const struct psmu_setting *setting, void *to)
{
	if (!setting->value || setting->size != part->size)
		return set_error(-EINVAL, "it takes a text, or a value of %llu bytes", part->size);
	layout_clear_part_padding(layout, part, memcpy(to, setting->value, part->size));
	return 0;
}

/* Returns zeroed room for the item's value; or NULL, with the last error set. */
void *change_items_add(struct change_items *items, const char *name, u64 offset, u64 size)
{
	size_t end = items->size + change_item_size(size);
	struct change_item *item;

	if (end > items->capacity) {
		char *bytes = realloc(items->bytes, end + items->size);

		if (!bytes) {
			set_memory_error();
			return NULL;
		}
		items->bytes = bytes;
		items->capacity = end + items->size;
	}
	item = memset(items->bytes + items->size, 0, end - items->size);
	items->size = end;
	snprintf(item->name, sizeof(item->name), "%s", name);
	item->offset = offset;
	item->size = size;
	return item + 1;
}

static int add_item(struct setter *setter, const struct psmu_setting *setting)
{
	struct parameter *parameter;
	struct layout_part part;
	void *value;
	int ret;

	if (!setting->name)
		return set_error(-EINVAL, "a setting needs a name");
	ret = resolve(setter, setting->name, &parameter, &part);
	if (ret)
		return ret;
	value = change_items_add(&setter->items, parameter->name, part.offset, part.size);
	if (!value)
		return -ENOMEM;
	if (setting->text)
		ret = layout_parse(parameter->layout, &part, setting->text, value);
	else
		ret = copy_part(parameter->layout, &part, setting, value);
	if (ret == -EINVAL)
		set_error(ret, "'%.200s': %s", setting->name, psmu_last_error());
	return ret;
}

/* Only for a domain that has a member with ports. */
static u64 find_shared(struct heap *heap)
{
	const struct domain_shared *anchor = heap_at(heap, HEAP_ANCHOR);

	/* Pairs with the exchange in rig_shared_open(). */
	return smp_load_acquire(&anchor->rig);
}

static int post(struct engine *engine, const void *items, size_t size, bool may_forward)
{
	struct block_request request = { .size = sizeof(struct change) + size, .counted = true };
	struct heap *heap = &engine->values;
	u64 offset, at = find_shared(heap);
	struct rig_shared *shared;
	struct change *change;
	bool forwards;

	if (heap_lock(heap))
		return -ENOMEM;
	shared = heap_at(heap, at);
	forwards = may_forward && READ_ONCE(shared->forwards);
	request.list = at + (forwards ? offsetof(struct rig_shared, outbox) :
					offsetof(struct rig_shared, changes));
	offset = heap_take_locked(heap, &request);
	if (offset) {
		change = heap_at(heap, offset);
		change->size = size;
		memcpy(change->items, items, size);
		if (!forwards)
			WRITE_ONCE(shared->has_changes, true);
		/* Pairs with the barrier in parameters_update(). Who sees the flag waits for our lock. */
		smp_mb();
		change->due = READ_ONCE(engine->board->next_tick);
		heap_set_tag(heap, offset, BLOCK_FINISHED);
	}
	heap_unlock(heap);
	return offset ? 0 : -ENOMEM;
}

/* Posts @size bytes of items, to take effect as this node's next tick begins. Returns 0 or -ENOMEM. */
int change_post(struct engine *engine, const void *items, size_t size)
{
	return post(engine, items, size, false);
}

static int set_all(struct setter *setter, const struct psmu_setting *settings, size_t count)
{
	struct heap *heap = &setter->engine.values;
	int ret = find_parameters(setter);
	size_t i;

	for (i = 0; !ret && i < count; i++)
		ret = add_item(setter, &settings[i]);
	if (ret)
		return ret;
	if (((struct rig_shared *)heap_at(heap, find_shared(heap)))->is_replay)
		return set_error(-EPERM,
				 "the run is a replay, whose parameters follow the recording");
	return post(&setter->engine, setter->items.bytes, setter->items.size, true);
}

/* Returns 0 if the domain still runs, or an error. */
static int find_config(struct engine *engine, struct psm_create *config)
{
	struct psmu_snapshot *snapshot;
	int ret;

	if (engine->ops->peek_config && !engine_error(engine) &&
	    READ_ONCE(engine->board->phase) < PSM_PHASE_DONE) {
		*config = *engine->ops->peek_config(engine);
		config->name[sizeof(config->name) - 1] = '\0';
		return 0;
	}
	ret = snapshot_take(engine, &snapshot);
	if (ret)
		return ret;
	*config = snapshot->raw->config;
	if (snapshot->info.outcome != PSMU_RUNNING)
		ret = set_error(snapshot->info.error ?: -ESHUTDOWN, "%s",
				snapshot->failure ?: "the domain has ended");
	psmu_snapshot_destroy(snapshot);
	return ret;
}

static int connect_in(const struct psmu_control *control, const struct psm_create *config,
		      const char *folder, struct engine *engine)
{
	struct shared_config wanted = { .config = *config };
	struct rendezvous *none;
	int ret = rendezvous_enter(engine, PSMU_ENGINE_AUTO, &wanted, folder, RENDEZVOUS_WRITE,
				   now_ns() + RENDEZVOUS_TIMEOUT, &none);

	if (ret || (engine->id == control->engine.id && engine->ops == control->engine.ops))
		return ret;
	engine->ops->close(engine);
	return set_error(-EACCES, "the name '%s' leads to another domain from here", config->name);
}

/* An observer's connection cannot write, so this asks a member for one that can. */
static int connect_to_write(struct psmu_control *control, struct engine *engine)
{
	const char *given = control->folder ?: meet_default_folder();
	char makers_folder[PATH_MAX];
	const char *makers;
	struct psm_create config;
	int ret = find_config(&control->engine, &config);

	if (ret)
		return ret;
	if (!(config.flags & PSM_CREATE_OPEN))
		return set_error(-ENOENT, "the domain has no members, and so no parameters");
	makers = rendezvous_folder_of(&control->engine, makers_folder);
	/* The caller may see the maker's folder under another path. */
	ret = makers && given ? connect_in(control, &config, given, engine) : -ENOENT;
	if (ret == -ENOENT || ret == -ENOTDIR || ret == -EACCES)
		ret = connect_in(control, &config, makers, engine);
	if (ret != -ENOENT && ret != -ENOTDIR)
		return ret;
	/* The name goes with the end of the run. */
	return find_config(&control->engine, &config) ?:
							set_error(-EACCES,
								  "only a process that could join the domain can change it: %s",
								  psmu_last_error());
}

int psmu_control_set(struct psmu_control *control, const struct psmu_setting *settings,
		     size_t count)
{
	struct setter setter = {};
	size_t i;
	int ret;

	if (!settings || !count)
		return set_error(-EINVAL, "there is nothing to set");
	/* The recording has this change, and the tick in which it took effect. */
	if (rr_replays())
		return 0;
	ret = connect_to_write(control, &setter.engine);
	if (ret)
		return ret;
	ret = set_all(&setter, settings, count);
	setter.engine.ops->close(&setter.engine);
	for (i = 0; i < setter.parameters.count; i++) {
		free(setter.parameters.at[i].image);
		free(setter.parameters.at[i].layout);
	}
	free(setter.parameters.at);
	free(setter.items.bytes);
	return ret;
}
