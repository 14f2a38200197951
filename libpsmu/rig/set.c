// SPDX-License-Identifier: MIT
/* Changing parameters from outside; parameter.c has the members' side. */
#include <psmu/control.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "inspect/snapshot.h"
#include "observe/control.h"
#include "rig/shared.h"

/* A parameter that a member has declared, with a private copy of its layout. */
struct parameter {
	char name[PSM_NAME_SIZE];
	struct layout *layout;
};

/* One psmu_control_set(). @engine can write the heap, and @items has @size bytes of the change. */
struct setter {
	struct engine engine;

	VECTOR(struct parameter) parameters;
	char *items;
	size_t size;
};

static int add_parameters(struct setter *setter, const struct manifest *manifest)
{
	u32 i;

	for (i = 0; i < manifest->nr_ports; i++) {
		const struct manifest_port *entry = &manifest->ports[i];
		struct parameter parameter = {};

		if (entry->role != PORT_PARAMETER)
			continue;
		memcpy(parameter.name, entry->name, sizeof(parameter.name) - 1);
		if (layout_load((const char *)manifest + entry->image, entry->image_size,
				&parameter.layout) ||
		    vector_append(&setter->parameters, parameter)) {
			free(parameter.layout);
			return -ENOMEM;
		}
	}
	return 0;
}

/* From the manifests, since before tick 0 the variables may not have been made. */
static int find_parameters(struct setter *setter)
{
	struct heap *heap = &setter->engine.values;
	int ret = heap_lock(heap);
	u64 offset;

	if (ret)
		return ret;
	for_each_manifest(offset, heap)
	{
		/* Pairs with the release in manifest_publish(). */
		if (!ret && smp_load_acquire(&heap_block(heap, offset)->tag) == BLOCK_FINISHED)
			ret = add_parameters(setter, heap_at(heap, offset));
	}
	heap_unlock(heap);
	return ret;
}

static int refuse_unknown(const struct setter *setter, const char *name)
{
	struct nearest nearest = { .word = name };
	size_t i;

	for (i = 0; i < setter->parameters.count; i++) {
		const char *known = setter->parameters.at[i].name;
		size_t length = strlen(known);

		if (!strncmp(name, known, length) && (name[length] == '.' || name[length] == '['))
			return set_error(-ENOENT, "parameter '%s' has no part '%.200s'", known,
					 name + length);
		nearest_offer(&nearest, known);
	}
	if (!nearest.best)
		return set_error(-ENOENT, "there is no parameter '%.200s', as no member has any",
				 name);
	return set_error(-ENOENT, "there is no parameter '%.200s'; the nearest name is '%s'", name,
			 nearest.best);
}

/* A parameter's name may have dots too, so the longest that fits counts. Returns NULL for none. */
static const struct parameter *resolve(const struct setter *setter, const char *name,
				       struct layout_part *part)
{
	const struct parameter *best = NULL;
	size_t i;

	for (i = 0; i < setter->parameters.count; i++) {
		const struct parameter *parameter = &setter->parameters.at[i];
		size_t length = strlen(parameter->name);

		if ((!best || length > strlen(best->name)) &&
		    !strncmp(name, parameter->name, length) &&
		    layout_find(parameter->layout, name + length, part))
			best = parameter;
	}
	return best;
}

/* Copies the bytes of a part, with zeros for its padding. Returns 0, -EINVAL or -ENOMEM. */
static int copy_part(const struct layout *layout, const struct layout_part *part,
		     const struct psmu_setting *setting, void *to)
{
	char *whole;

	if (!setting->value || setting->size != part->size)
		return set_error(-EINVAL, "it takes a text, or a value of %llu bytes", part->size);
	whole = calloc(1, layout->value_size);
	if (!whole)
		return set_memory_error();
	memcpy(whole + part->offset, setting->value, part->size);
	layout_clear_padding(layout, whole);
	memcpy(to, whole + part->offset, part->size);
	free(whole);
	return 0;
}

static int add_item(struct setter *setter, const struct psmu_setting *setting)
{
	const struct parameter *parameter;
	struct change_item *item;
	struct layout_part part;
	size_t size;
	char *items;
	int ret;

	if (!setting->name)
		return set_error(-EINVAL, "a setting needs a name");
	parameter = resolve(setter, setting->name, &part);
	if (!parameter)
		return refuse_unknown(setter, setting->name);
	size = sizeof(*item) + align_up(part.size, sizeof(u64));
	items = realloc(setter->items, setter->size + size);
	if (!items)
		return set_memory_error();
	setter->items = items;
	item = memset(items + setter->size, 0, size);
	setter->size += size;
	memcpy(item->name, parameter->name, sizeof(item->name));
	item->offset = part.offset;
	item->size = part.size;
	ret = setting->text ? layout_parse(parameter->layout, &part, setting->text, item + 1) :
			      copy_part(parameter->layout, &part, setting, item + 1);
	return ret == -EINVAL ? set_error(ret, "'%.200s': %s", setting->name, psmu_last_error()) :
				ret;
}

static int post_change(struct setter *setter, u64 shared_offset)
{
	struct heap *heap = &setter->engine.values;
	struct rig_shared *shared = heap_at(heap, shared_offset);
	struct change *change;
	u64 offset;

	if (heap_lock(heap))
		return -ENOMEM;
	offset = heap_take_locked(
		heap, &(struct block_request){ .size = sizeof(*change) + setter->size,
					       .list = shared_offset +
						       offsetof(struct rig_shared, changes),
					       .counted = true });
	if (offset) {
		change = heap_at(heap, offset);
		change->size = setter->size;
		memcpy(change->items, setter->items, setter->size);
		WRITE_ONCE(shared->has_changes, true);
		/* Pairs with the barrier in parameters_update(). Who sees the flag waits for our lock. */
		smp_mb();
		change->due = READ_ONCE(setter->engine.board->next_tick);
		heap_set_tag(heap, offset, BLOCK_FINISHED);
	}
	heap_unlock(heap);
	return offset ? 0 : -ENOMEM;
}

static int set_all(struct setter *setter, const struct psmu_setting *settings, size_t count)
{
	struct heap *heap = &setter->engine.values;
	const struct domain_shared *anchor = heap_at(heap, HEAP_ANCHOR);
	int ret = find_parameters(setter);
	u64 shared;
	size_t i;

	for (i = 0; !ret && i < count; i++)
		ret = add_item(setter, &settings[i]);
	if (ret)
		return ret;
	/* Pairs with the exchange in rig_shared_open(), which came before the manifests. */
	shared = smp_load_acquire(&anchor->rig);
	if (((struct rig_shared *)heap_at(heap, shared))->is_replay)
		return set_error(-EPERM,
				 "the run is a replay, whose parameters follow the recording");
	return post_change(setter, shared);
}

/* An observer's connection cannot write, so this asks a member for one that can. */
static int connect_to_write(struct psmu_control *control, struct engine *engine)
{
	struct shared_config wanted = {};
	struct psmu_snapshot *snapshot;
	struct rendezvous *none;
	int ret = snapshot_take(&control->engine, &snapshot);

	if (ret)
		return ret;
	wanted.config = snapshot->raw->config;
	if (snapshot->info.outcome != PSMU_RUNNING)
		ret = set_error(snapshot->info.error ?: -ESHUTDOWN, "%s",
				snapshot->failure ?: "the domain has ended");
	psmu_snapshot_destroy(snapshot);
	if (ret)
		return ret;
	if (!(wanted.config.flags & PSM_CREATE_OPEN))
		return set_error(-ENOENT, "the domain has no members, and so no parameters");
	ret = rendezvous_enter(engine, PSMU_ENGINE_AUTO, &wanted, RENDEZVOUS_WRITE,
			       now_ns() + RENDEZVOUS_TIMEOUT, &none);
	if (ret == -ENOENT)
		return set_error(-EACCES,
				 "only a process that could join the domain can change it: %s",
				 psmu_last_error());
	if (ret || (engine->id == control->engine.id && engine->ops == control->engine.ops))
		return ret;
	engine->ops->close(engine);
	return set_error(-EACCES, "the name '%s' leads to another domain from here",
			 wanted.config.name);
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
	for (i = 0; i < setter.parameters.count; i++)
		free(setter.parameters.at[i].layout);
	free(setter.parameters.at);
	free(setter.items);
	return ret;
}
