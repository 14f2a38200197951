/* SPDX-License-Identifier: MIT */
/*
 * One try at a call, without the engine.
 *
 * Within a tick, a method that is clear for a thread stays so. The counters may
 * be out of date, but only ever too high. So a call goes ahead if each blocker
 * has no holder, or just the caller; and anything else asks the engine.
 */
#ifndef PSMU_RUNTIME_TRY_H
#define PSMU_RUNTIME_TRY_H

#include "runtime/var/call.h"
#include "runtime/var/meta.h"

/* call.c: the rare cases. Each is called with the lock held. */
int var_catch_up(struct psmu_thread *thread, struct psmu_var *var);
int var_unlock_and_fail(struct psmu_thread *thread, struct psmu_var *var, int error);
int var_method_refused(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		       int error);
int var_call_tapped(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		    const struct psmu_args *args);

/* How many ticks its hook has yet to be told of. */
static inline u64 var_ticks_behind(const struct psmu_var *var, u64 tick)
{
	return likely(var->policy->lazy) ? tick - (READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT) :
					   0;
}

/* A guess, without the lock: several threads hold one of @methods. */
static inline bool var_seems_crowded(const struct psmu_var *var, u64 methods)
{
	for (; methods; methods &= methods - 1) {
		if (READ_ONCE(var->counters->holders[__ffs64(methods)]) > 1)
			return true;
	}
	return false;
}

/* Whether no other thread holds one of the methods @doubtful. */
static __always_inline bool var_is_clear(const struct psmu_var *var, u32 doubtful,
					 struct attempt *attempt)
{
	u64 rest;

	for (rest = doubtful; rest; rest &= rest - 1) {
		/*
		 * Pairs with the release in psm_claim_hold(). The variable's lock is not
		 * enough, as one who has borrowed it for reading ends without the lock.
		 */
		u32 holders = smp_load_acquire(&var->counters->holders[__ffs64(rest)]);

		if (unlikely(holders) && (holders > 1 || !(attempt->held & rest & -rest)))
			return false;
		/* Pairs with carrier_post(). */
		tsan_acquire(var->board);
	}
	attempt->clear |= doubtful;
	return true;
}

/* Under the lock, so the state cannot change between the two looks. */
static __always_inline bool var_is_enabled(const struct psmu_var *var, const struct way *way,
					   struct attempt *attempt)
{
	u32 doubtful = way->obstacles[READ_ONCE(var->cell->state) % PSM_MAX_STATES] &
		       ~(u32)attempt->clear;

	return likely(!doubtful) ||
	       (doubtful != WAY_CLOSED && var_is_clear(var, doubtful, attempt));
}

/*
 * The first half of var_try(). It keeps the lock unless it is blocked or fails. Unless the
 * method @runs, the caller only waits for it.
 */
static __always_inline int var_enter(struct psmu_thread *thread, struct psmu_var *var,
				     const struct way *way, struct attempt *attempt, bool runs)
{
	u32 doubtful = way->certain & ~attempt->clear;
	int ret;

	attempt->unripe = false;
	attempt->repair = 0;
	/*
	 * A try that is bound to fail would take the variable's cache line from those who
	 * use it. Yet its tick hook must run in any schedule, and after a death the call may
	 * have to be refused.
	 */
	attempt->blocked = doubtful && !var_is_clear(var, doubtful, attempt) &&
			   !thread->domain->carries_on && !var_ticks_behind(var, thread->tick);
	if (unlikely(attempt->blocked))
		return 0;

	ret = var_lock(thread, var);
	if (unlikely(ret))
		return ret;
	if (unlikely(READ_ONCE(var->cell->damage))) {
		/* A copy, so that the caller's can stay in registers. */
		struct attempt copy = *attempt;

		ret = var_meet_damage(thread, var, way, &copy, runs);
		*attempt = copy;
		if (ret <= 0)
			return ret;
	}
	if (unlikely(var_ticks_behind(var, thread->tick))) {
		ret = var_catch_up(thread, var);
		if (ret)
			return ret;
	}
	attempt->blocked = !var_is_enabled(var, way, attempt);
	if (unlikely(attempt->blocked))
		var_unlock(var);
	return 0;
}

static __always_inline int var_leave(struct psmu_thread *thread, struct psmu_var *var,
				     const struct way *way, struct attempt *attempt)
{
	bool changes = way->flags & WAY_CHANGES;

	if (changes) {
		int ret = var_publish(var, thread->tick);

		if (unlikely(ret < 0))
			return var_unlock_and_fail(thread, var, ret);
		attempt->changed = ret;
		if (unlikely(var->policy->versioned)) {
			attempt->changed = true;
			WRITE_ONCE(var->cell->version, var->cell->version + 1);
		}
	}
	var_show(thread, var, changes);
	var_unlock(var);
	return 0;
}

/*
 * Returns the method's result, or 0 if it was blocked. If the domain fails, the
 * thread has ended. With no @args it runs no method.
 */
static __always_inline int var_try(struct psmu_thread *thread, struct psmu_var *var,
				   const struct way *way, const struct psmu_args *args,
				   struct attempt *attempt)
{
	int ret = var_enter(thread, var, way, attempt, args);

	if (unlikely(ret || attempt->blocked))
		return ret;
	if (!args) {
		var_unlock(var);
		return 0;
	}
	if (unlikely(var->tap)) {
		ret = var_call_tapped(thread, var, way->index, args);
	} else {
		var_set_writing(var, var_moves_data(var, way));
		ret = way->call(&var->object, args);
	}
	if (likely(ret >= 0))
		return var_leave(thread, var, way, attempt) ?: ret;

	attempt->version = READ_ONCE(var->cell->version);
	ret = var_method_refused(thread, var, way->index, ret);
	attempt->unripe = !ret;
	attempt->blocked = !ret;
	return ret;
}

#endif /* PSMU_RUNTIME_TRY_H */
