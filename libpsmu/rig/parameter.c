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

/*
 * Sets *@var to the parameter of that name, or to NULL: the member that had it may have left before
 * its variable was made. *@var is the last one found, since a change may have many parts of one.
 */
static int find_parameter(struct psmu_thread *thread, const char *given, struct psmu_var **var)
{
	char name[PSM_NAME_SIZE] = "";
	const struct layout *layout;
	struct declared declared;
	int ret;

	memcpy(name, given, sizeof(name) - 1);
	if (*var && !strcmp((*var)->name, name))
		return 0;
	*var = NULL;
	ret = var_look_up(thread, name, &declared);
	if (ret || variable_type(&declared) != parameter_type())
		return ret == -ENOENT ? 0 : ret;
	ret = variable_layout(thread, &declared, &layout);
	return ret ?: variable_map(thread, name, &declared, layout, var);
}

/* A death in here damages nothing: the change is still on its list, and is applied again. */
static int apply_item(struct psmu_thread *thread, const struct change_item *item,
		      struct psmu_var **last)
{
	int ret = find_parameter(thread, item->name, last);
	struct psmu_var *var = *last;
	const u64 *deadline;

	if (ret || !var || item->offset > var->object.value_size ||
	    item->size > var->object.value_size - item->offset)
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

/*
 * A recording has each item as inputs that stand alone. So if a member dies in here, and the next
 * records the change again, a replay just applies some bytes twice. Returns 0 or -ENOMEM.
 */
static int record_item(const struct rr_hook *rr, const struct change_item *item)
{
	const u64 room = RR_MAX_PAYLOAD - sizeof(*item);
	struct change_item *piece = malloc(sizeof(*item) + min_u64(item->size, room));
	u64 done;

	if (!piece)
		return set_memory_error();
	for (done = 0; done < item->size; done += piece->size) {
		*piece = *item;
		piece->offset += done;
		piece->size = min_u64(item->size - done, room);
		memcpy(piece + 1, (const char *)(item + 1) + done, piece->size);
		rr_note_change(rr, piece, sizeof(*piece) + piece->size);
	}
	free(piece);
	return 0;
}

static int apply_change(struct psmu_thread *thread, const struct change *change)
{
	const struct rr_hook *rr = thread->domain->rr;
	struct psmu_var *last = NULL;
	int ret = 0;
	u64 at = 0;

	while (!ret && at < change->size) {
		const struct change_item *item = (const void *)((const char *)change->items + at);

		if (rr)
			ret = record_item(rr, item);
		if (!ret)
			ret = apply_item(thread, item, &last);
		at += change_item_size(item->size);
	}
	return ret;
}

static int apply_recorded(struct psmu_member *member)
{
	struct psmu_thread *thread = member->thread;
	struct psmu_var *last = NULL;
	struct change_item *item;
	int ret;

	if (member->shared->asked_for > thread->tick)
		return 0;
	item = malloc(RR_MAX_PAYLOAD);
	if (!item)
		return set_memory_error();
	while ((ret = rr_ask_change(thread, item, RR_MAX_PAYLOAD)) > 0) {
		/* It comes from a file. */
		if ((size_t)ret < sizeof(*item) || item->size != ret - sizeof(*item))
			ret = set_error(-EINVAL, "a recorded change of parameters is malformed");
		else
			ret = apply_item(thread, item, &last);
		if (ret)
			break;
	}
	free(item);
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
	if (!first) {
		/* Pairs with the acquire in parameters_update(): the values are in place. */
		smp_store_release(&shared->has_changes, false);
	}
	if (first && ((struct change *)heap_at(heap, first))->due > member->thread->tick)
		first = 0;
	*offset = first;
	heap_unlock(heap);
	return 0;
}

static int apply_due(struct psmu_member *member)
{
	u64 offset = 0;
	int ret;

	while (!(ret = next_due(member, &offset)) && offset) {
		ret = apply_change(member->thread, heap_at(&member->domain->engine.values, offset));
		if (ret)
			break;
		WRITE_ONCE(member->shared->nr_applied, member->shared->nr_applied + 1);
	}
	return ret;
}

/* As a tick begins, before the member reads a parameter. */
int parameters_update(struct psmu_member *member)
{
	struct rig_shared *shared = member->shared;
	int ret;

	/* Pairs with the barrier in set.c's post(): it sees that this tick has begun, or we see it. */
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
