// SPDX-License-Identifier: MIT
/*
 * Parameters, and the members' side of a change to them; set.c has the other.
 *
 * No thread books a write of a parameter, so a read never waits. Instead each member that has one
 * looks for changes as its tick begins, and the first to find one that is due applies it for all.
 * A change is due in a tick that had not begun when it could first be seen, so all see it in time.
 */
#include <stdlib.h>

#include "base/error.h"
#include "rig/shared.h"
#include "runtime/var/meta.h"

static const char *configure(struct psmu_object *object)
{
	object->data_size = object->value_size;
	return NULL;
}

static int take_default(const struct psmu_object *object)
{
	if (object->initial)
		memcpy(object->data, object->initial, object->value_size);
	return 0;
}

static int read_parameter(const struct psmu_object *object, const struct psmu_args *args)
{
	memcpy(args->result, object->data, object->value_size);
	return 0;
}

static void *lend_parameter(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return object->data;
}

const struct psmu_type *parameter_type(void)
{
	static const struct psmu_method methods[] = { {
		.id = PSMU_READ,
		.name = "read",
		.flags = PSMU_METHOD_READS,
		.result_size = PSMU_VALUE_SIZE,
		.call = read_parameter,
		.lend = lend_parameter,
	} };
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "parameter",
		.policy = "read: none",
		PSMU_METHODS(methods),
		.configure = configure,
		.init = take_default,
	};

	return &type;
}

/* A death in here damages nothing: the change is still on its list, and is applied again. */
static int apply_item(struct psmu_thread *thread, const struct change_item *item)
{
	char name[PSM_NAME_SIZE] = "";
	const struct layout *layout;
	struct declared declared;
	struct psmu_var *var;
	const u64 *deadline;
	int ret;

	memcpy(name, item->name, sizeof(name) - 1);
	ret = var_look_up(thread, name, &declared);
	/* The member that had it may have left before its variable was made. */
	if (ret || variable_type(&declared) != parameter_type() ||
	    item->offset > declared.signature.value_size ||
	    item->size > declared.signature.value_size - item->offset)
		return ret == -ENOENT ? 0 : ret;
	ret = variable_layout(thread, &declared, &layout) ?:
		      variable_map(thread, name, &declared, layout, &var);
	if (ret)
		return ret;

	deadline = carrier_forbid_stalls(thread->carrier);
	ret = var_lock(thread, var);
	thread->carrier->stall_deadline = deadline;
	if (ret)
		return ret;
	memcpy((char *)var->object.data + item->offset, item + 1, item->size);
	var_log_value(thread, var, true);
	var_unlock(var);
	return 0;
}

/* The items may come from a file. */
static int apply_items(struct psmu_thread *thread, const void *items, u64 size)
{
	int ret = 0;
	u64 at = 0;

	while (!ret && at < size) {
		const struct change_item *item = (const void *)((const char *)items + at);

		if (size - at < sizeof(*item) || item->size > size - at - sizeof(*item))
			return set_error(-EINVAL, "a change of parameters is malformed");
		ret = apply_item(thread, item);
		at += sizeof(*item) + align_up(item->size, sizeof(u64));
	}
	return ret;
}

/* A recording has each change as two inputs: its size, and its items. */
static int apply_recorded(struct psmu_member *member)
{
	struct psmu_thread *thread = member->thread;
	u64 size;
	int ret;

	if (member->shared->asked_for > thread->tick)
		return 0;
	while ((ret = rr_ask_change(thread, &size, sizeof(size))) > 0) {
		void *items = size <= SIZE_MAX / 2 ? malloc(size) : NULL;

		ret = items ? rr_ask_change(thread, items, size) : set_memory_error();
		if (ret > 0)
			ret = apply_items(thread, items, size);
		free(items);
		if (ret)
			return ret;
	}
	member->shared->asked_for = thread->tick + 1;
	return ret;
}

/* Removes the change at *@offset, if that is not 0. Sets it to the next that is due, or to 0. */
static int next_due(struct psmu_member *member, u64 *offset)
{
	struct heap *heap = &member->domain->engine.values;
	struct rig_shared *shared = member->shared;
	u64 first;

	if (heap_lock(heap))
		return -ENOMEM;
	heap_free_locked(heap, *offset);
	while ((first = shared->changes.first) && heap_block(heap, first)->tag != BLOCK_FINISHED)
		heap_free_locked(heap, first);
	/* Pairs with the acquire in parameters_update(): the values are in place. */
	if (!first)
		smp_store_release(&shared->has_changes, false);
	*offset = first && ((struct change *)heap_at(heap, first))->due <= member->thread->tick ?
			  first :
			  0;
	heap_unlock(heap);
	return 0;
}

static int apply_due(struct psmu_member *member)
{
	const struct rr_hook *rr = member->domain->rr;
	u64 offset = 0;
	int ret;

	while (!(ret = next_due(member, &offset)) && offset) {
		const struct change *change = heap_at(&member->domain->engine.values, offset);

		if (rr) {
			rr_note_change(rr, &change->size, sizeof(change->size));
			rr_note_change(rr, change->items, change->size);
		}
		ret = apply_items(member->thread, change->items, change->size);
		if (ret)
			break;
	}
	return ret;
}

/* As a tick begins, before the member reads a parameter. */
int parameters_update(struct psmu_member *member)
{
	struct rig_shared *shared = member->shared;
	int ret;

	/* Pairs with the barrier in post_change(): it sees that this tick has begun, or we see it. */
	smp_mb();
	/* Pairs with the release in next_due(). */
	if (likely(!smp_load_acquire(&shared->has_changes) && !shared->is_replay))
		return 0;
	ret = rig_lock(member);
	if (ret)
		return ret;
	ret = shared->is_replay ? apply_recorded(member) : apply_due(member);
	rig_unlock(member);
	return ret;
}
