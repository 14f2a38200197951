/* SPDX-License-Identifier: MIT */
/*
 * One try at a call, without the engine. Start at var_try(), at the end.
 *
 * A method is *clear* for a thread if no concurrent thread holds a booking for it, and within a
 * tick it stays so. The board's counts of holders may be out of date, but only ever too high. So a
 * call goes ahead if each blocker has no holder, or just the caller; anything else asks the engine.
 */
#ifndef PSMU_RUNTIME_VAR_TRY_H
#define PSMU_RUNTIME_VAR_TRY_H

#include "runtime/var/call.h"
#include "runtime/var/meta.h"

/* call.c: the rare cases. Each is called with the lock held. */
int var_catch_up(struct psmu_thread *thread, struct psmu_var *var);
void var_unlock_unfinished(struct psmu_var *var);
int var_unlock_and_fail(struct psmu_thread *thread, struct psmu_var *var, int error);
int var_method_refused(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		       int error);
int var_call_guarded(struct psmu_thread *thread, struct psmu_var *var,
		     const struct method_desc *desc, const struct psmu_args *args);

/* recorded.c, likewise with the lock held. */
void var_lend_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		       struct loan *loan);
void var_settle_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
			 const struct loan *loan);
int var_call_recorded(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		      const struct psmu_args *args);

/* A lazy variable's tick hook runs at its next use. This is how many ticks it has missed. */
static inline u64 var_ticks_behind(const struct psmu_var *var, u64 tick)
{
	return likely(var->policy->lazy) ? tick - (READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT) :
					   0;
}

/* A guess, without the lock: several threads hold one of @methods. */
static inline bool var_seems_contended(const struct psmu_var *var, u64 methods)
{
	for (; methods; methods &= methods - 1) {
		if (READ_ONCE(var->counters->holders[__ffs64(methods)]) > 1)
			return true;
	}
	return false;
}

/* Whether no other thread holds one of the methods @unknown. If so, they become clear. */
static __always_inline bool var_is_clear(const struct psmu_var *var, u32 unknown,
					 struct attempt *attempt)
{
	u64 rest;

	for (rest = unknown; rest; rest &= rest - 1) {
		/*
		 * Pairs with the release in psm_booking_hold(). The variable's lock is not
		 * enough, as a thread that has borrowed it for reading ends without the lock.
		 */
		u32 holders = smp_load_acquire(&var->counters->holders[__ffs64(rest)]);

		/* One holder is fine if it is the caller. rest & -rest is this method's bit. */
		if (unlikely(holders) && (holders > 1 || !(attempt->held & rest & -rest)))
			return false;
		/* Pairs with carrier_post(). */
		tsan_acquire(var->board);
	}
	attempt->clear |= unknown;
	return true;
}

/* Needs the lock, so that the state cannot change while the holders are read. */
static __always_inline bool var_is_enabled(const struct psmu_var *var,
					   const struct method_desc *desc, struct attempt *attempt)
{
	u32 unknown = desc->blockers[READ_ONCE(var->cell->state) % PSM_MAX_STATES] &
		      ~(u32)attempt->clear;

	return likely(!unknown) ||
	       (unknown != METHOD_INADMISSIBLE && var_is_clear(var, unknown, attempt));
}

/*
 * The first half of var_try(): takes the lock, and keeps it unless the call is blocked or fails.
 * Without @runs, the caller only waits until the call is enabled. Returns 0 or an error.
 */
static __always_inline int var_enter(struct psmu_thread *thread, struct psmu_var *var,
				     const struct method_desc *desc, struct attempt *attempt,
				     bool runs)
{
	u32 unknown = desc->sure_blockers & ~attempt->clear;
	int ret;

	attempt->awaits_change = false;
	attempt->repair = 0;
	/*
	 * A try that is bound to be blocked skips the lock, which would take the variable's cache
	 * line from those that use it. But a late tick hook must run in any schedule, and after a
	 * death the call may have to be refused.
	 */
	attempt->blocked = unknown && !var_is_clear(var, unknown, attempt) &&
			   !thread->domain->carries_on && !var_ticks_behind(var, thread->tick);
	if (unlikely(attempt->blocked))
		return 0;

	ret = var_lock(thread, var);
	if (unlikely(ret))
		return ret;
	if (unlikely(READ_ONCE(var->cell->damage))) {
		/* A copy, so that the caller's can stay in registers. */
		struct attempt copy = *attempt;

		ret = var_handle_damage(thread, var, desc, &copy, runs);
		*attempt = copy;
		if (ret <= 0)
			return ret;
	}
	if (unlikely(var_ticks_behind(var, thread->tick))) {
		ret = var_catch_up(thread, var);
		if (ret)
			return ret;
	}
	attempt->blocked = !var_is_enabled(var, desc, attempt);
	if (unlikely(attempt->blocked))
		var_unlock(var);
	return 0;
}

/* The second half, after the method: publishes what has changed, and drops the lock. */
static __always_inline int var_leave(struct psmu_thread *thread, struct psmu_var *var,
				     const struct method_desc *desc, struct attempt *attempt)
{
	bool changes = desc->flags & METHOD_CHANGES;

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
	var_log_value(thread, var, changes);
	var_unlock(var);
	return 0;
}

/*
 * Runs the method if the call is enabled. Returns its result, or 0 with @attempt->blocked set. If
 * the domain fails, the thread has ended. Without @args it only tests whether the call is enabled.
 */
static __always_inline int var_try(struct psmu_thread *thread, struct psmu_var *var,
				   const struct method_desc *desc, const struct psmu_args *args,
				   struct attempt *attempt)
{
	int ret = var_enter(thread, var, desc, attempt, args);

	if (unlikely(ret || attempt->blocked))
		return ret;
	if (!args) {
		var_unlock(var);
		return 0;
	}
	if (unlikely(var->is_guarded)) {
		ret = var_guard_call(thread, var, desc);
		attempt->blocked = !ret;
		if (ret <= 0)
			return ret;
		ret = var_call_guarded(thread, var, desc, args);
	} else {
		var_set_writing(var, var_writes_data(var, desc));
		ret = desc->call(&var->object, args);
	}
	if (likely(ret >= 0))
		return var_leave(thread, var, desc, attempt) ?: ret;

	attempt->version = READ_ONCE(var->cell->version);
	ret = var_method_refused(thread, var, desc->index, ret);
	attempt->awaits_change = !ret;
	attempt->blocked = !ret;
	return ret;
}

#endif /* PSMU_RUNTIME_VAR_TRY_H */
