// SPDX-License-Identifier: MIT
/*
 * An observer's calls. Even a read may write to a variable: it runs a tick hook that was put off,
 * sorts collected values, or rearranges the data. An observer may die half way, and must leave no
 * damage. So where that can happen it copies the variable under its lock, and calls the copy.
 * It does roll a dead writer's call back in place, as that can be done again if it dies.
 */
#include <stdlib.h>

#include "base/error.h"
#include "runtime/fault/backup.h"
#include "runtime/thread/observer.h"
#include "runtime/var/try.h"

/**
 * struct var_copy - an observer's copy of one variable, which lasts until its next call on that
 * @var: the variable, with its cell, metadata, data and collections in the observer's own memory
 * @cell: @var's
 * @state: the original's state word, when it was copied
 * @was_behind: the original was behind then. No call runs on one that is, so it is still the same
 *	while its state word is @state. That saves copying a large signal in each tick without an emit.
 */
struct var_copy {
	struct psmu_var var;
	struct psm_cell cell;
	u64 state;
	bool was_behind;
};

/* Stands in for the board, so that a copy's values do not go to the log. */
static const struct psm_board no_logs;

/* Returns 0 if an observer may call or predict the method, or else refuses it. */
int var_check_observable(struct psmu_thread *thread, const struct psmu_var *var, unsigned int index)
{
	const struct method_desc *desc = &var->policy->descs[index];
	const struct psm_policy *table = &var->policy->table;
	const char *method = var_method_at(var, index)->name;
	unsigned int state;

	if (desc->flags & METHOD_CHANGES)
		return observer_refuse(thread, "call %s.%s, which changes the variable", var->name,
				       method);
	/* The engine could not tell when to wake it, since it does not publish its copy's state. */
	for (state = 0; !policy_foreseeable(var->policy) && state < table->nr_states; state++) {
		if (desc->blockers[state])
			return observer_refuse(
				thread,
				"call %s.%s, which may have to wait for a state that a lazy tick hook sets",
				var->name, method);
	}
	return 0;
}

/* Without the lock. A variable that is not behind stays so for the rest of the tick. */
static bool may_write(const struct psmu_thread *thread, const struct psmu_var *var,
		      const struct method_desc *desc)
{
	return var_writes_data(var, desc) || var_ticks_behind(var, thread->tick) ||
	       var_method_at(var, desc->index)->settle;
}

/* Returns NULL, with the last error set, if there is no memory. */
static struct var_copy *copy_of(struct observer *observer, const struct psmu_var *var)
{
	struct var_copy *copy;

	while (observer->copies.count <= var->id) {
		if (!vector_add(&observer->copies))
			return NULL;
	}
	if (observer->copies.at[var->id])
		return observer->copies.at[var->id];
	copy = calloc(1, sizeof(*copy));
	if (!copy) {
		set_memory_error();
		return NULL;
	}
	observer->copies.at[var->id] = copy;
	copy->var = *var;
	copy->var.cell = &copy->cell;
	copy->var.board = &no_logs;
	copy->var.heap = &observer->heap;
	copy->var.meta = heap_alloc(&observer->heap, 0, sizeof(struct var_meta));
	copy->var.offset = heap_alloc(&observer->heap, 0, var->object.data_size);
	copy->var.collections = 0;
	copy->var.outlives_writers = false;
	if (!copy->var.meta || !copy->var.offset)
		return NULL;
	copy->var.object.data = heap_at(&observer->heap, copy->var.offset);
	return copy;
}

/* With @var's lock held. Returns 0 or -ENOMEM. */
static int update_copy(struct var_copy *copy, const struct psmu_var *var, bool behind)
{
	u64 state = READ_ONCE(var->cell->state);

	if (copy->was_behind && copy->state == state)
		return 0;
	if (behind && var->outlives_writers && backup_undo_tick_hook(var))
		return -ENOMEM;
	copy->state = state;
	copy->was_behind = behind;
	copy->cell.state = state;
	copy->cell.version = READ_ONCE(var->cell->version);
	memcpy(copy->var.object.data, var->object.data, var->object.data_size);
	return var->collections ? collections_mirror(&copy->var, var) : 0;
}

/* With the lock held. var_is_enabled(), for the state that the tick hook will leave. */
static bool is_enabled(const struct psmu_var *var, const struct method_desc *desc,
		       struct attempt *attempt, bool behind)
{
	u32 unknown = desc->blockers[0] & ~(u32)attempt->clear;

	if (!behind)
		return var_is_enabled(var, desc, attempt);
	/* var_check_observable() has seen to it that the first state is the one, or is as good. */
	return unknown != METHOD_INADMISSIBLE && var_is_clear(var, unknown, attempt);
}

/* As var_enter(), but always drops the lock. If the call is enabled, fills in any @copy. */
static int copy_if_enabled(struct psmu_thread *thread, struct psmu_var *var,
			   const struct method_desc *desc, struct attempt *attempt,
			   struct var_copy *copy)
{
	int ret = var_lock(thread, var);
	bool behind;

	attempt->awaits_change = false;
	attempt->repair = 0;
	if (ret)
		return ret;
	/* A read repairs nothing, so unless this lets it go on, the lock is dropped. */
	ret = READ_ONCE(var->cell->damage) ? var_handle_damage(thread, var, desc, attempt, true) :
					     1;
	if (ret <= 0)
		return ret;
	behind = var_ticks_behind(var, thread->tick);
	attempt->blocked = !is_enabled(var, desc, attempt, behind) || var_has_new_damage(var, desc);
	ret = copy && !attempt->blocked ? update_copy(copy, var, behind) : 0;
	if (copy && var->rr)
		rr_mirror_layout(thread, &copy->var, var);
	var_unlock(var);
	return ret ? thread_fail(thread, ret) : 0;
}

/* For an observer: var_lend() if there is a @loan, and otherwise var_try(). */
int var_observe(struct psmu_thread *thread, struct psmu_var *var, const struct method_desc *desc,
		const struct psmu_args *args, struct attempt *attempt, struct loan *loan)
{
	struct var_copy *copy = NULL;
	int ret;

	if (may_write(thread, var, desc)) {
		copy = args || loan ? copy_of(thread->domain->observer, var) : NULL;
		if (!copy && (args || loan))
			return thread_fail(thread, -ENOMEM);
		ret = copy_if_enabled(thread, var, desc, attempt, copy);
		if (ret || attempt->blocked || !copy)
			return ret;
		var = &copy->var;
	}
	return loan ? var_lend(thread, var, desc->index, attempt, loan) :
		      var_try(thread, var, desc, args, attempt);
}
