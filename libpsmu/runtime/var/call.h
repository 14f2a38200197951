/* SPDX-License-Identifier: MIT */
/* What calls and borrows have in common: a variable's lock and state, and telling the engine. */
#ifndef PSMU_RUNTIME_VAR_CALL_H
#define PSMU_RUNTIME_VAR_CALL_H

#include "runtime/var/lock.h"
#include "runtime/var/var.h"

#define ALL_METHODS 0xffff

/* How much of the value a call will overwrite; only a whole one repairs a damaged variable. */
enum extent {
	EXTENT_OF_METHOD,
	EXTENT_PART,
	EXTENT_WHOLE,
};

/**
 * struct attempt - what a thread brings to one try at a call, and how the try went
 * @held: in: the methods of the variable that the thread has booked, and not withdrawn
 * @clear: in and out: the methods that it knows no concurrent thread to hold in this tick
 * @blocked: out: the call has not run, and must wait
 * @awaits_change: out: it was enabled, but the method wants the variable to change first
 * @changed: out: the call has changed something that a waiter may be waiting for
 * @extent: in: an enum extent; EXTENT_OF_METHOD leaves it to the method's flags
 * @repair: out: if it was blocked on a damaged variable, the methods that it waits for
 * @version: out: with @awaits_change, the cell's version at the time
 */
struct attempt {
	u16 held;
	u16 clear;
	bool blocked;
	bool awaits_change;
	bool changed;
	u8 extent;
	u16 repair;
	u32 version;
};

/* call.c */
int var_run_tick_hook(const struct psmu_var *var, u64 ticks);
void var_refuse_state(const struct psmu_var *var, unsigned int state);
void var_set_await(struct psm_op *pause, const struct psmu_var *var, unsigned int index, u64 until);
void var_notify_waiters(struct psmu_thread *thread, const struct psmu_var *var, bool changed);

/* borrow.c. A loan is the memory that a type lends to a borrower. */
struct loan {
	void *data;
	size_t size;
};

int var_check_lends(const struct psmu_var *var, unsigned int index);
int var_lend(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	     struct attempt *attempt, struct loan *loan);
int var_settle(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	       struct attempt *attempt, const struct loan *loan);

/* observe.c */
int var_check_observable(struct psmu_thread *thread, const struct psmu_var *var,
			 unsigned int index);
int var_observe(struct psmu_thread *thread, struct psmu_var *var, const struct method_desc *desc,
		const struct psmu_args *args, struct attempt *attempt, struct loan *loan);

/* Asks the engine to watch a call whose try was blocked. The answer is PSM_EVENT_ENABLED. */
static inline void var_post_wait(struct psmu_thread *thread, const struct psmu_var *var,
				 unsigned int index, struct attempt attempt)
{
	thread_post(thread, PSM_OP_WAIT, .var = var->id, .methods = method_bit(index),
		    .flags = attempt.awaits_change ? PSM_OP_F_CHANGE :
			     attempt.repair	   ? PSM_OP_F_REPAIR :
						     0,
		    .arg = attempt.awaits_change ? attempt.version : attempt.repair);
}

/*
 * Queues the withdrawal of the methods @withdrawn, and tells of a change. The engine need not be
 * entered for that unless a thread waits on @var; then the carrier becomes urgent.
 */
static inline void var_announce(struct psmu_thread *thread, const struct psmu_var *var,
				u16 withdrawn, bool changed)
{
	if (withdrawn)
		thread_post(thread, PSM_OP_WITHDRAW, .var = var->id, .methods = withdrawn);
	if (!thread->carrier->urgent || changed)
		var_notify_waiters(thread, var, changed);
}

/* Announces that the booking of @method is used up, also to polling calls (wait/poll.c). */
static inline void var_spend(struct psmu_thread *thread, const struct psmu_var *var, u16 method,
			     bool changed)
{
	thread_post(thread, PSM_OP_WITHDRAW, .flags = PSM_OP_F_SPENT, .var = var->id,
		    .methods = method);
	/*
	 * Pairs with the acquire in look_at_counters(). If we die before this, calls that poll see
	 * one booking too many, and ask the engine. A shut carrier has dropped the operation.
	 */
	__atomic_add_fetch(&var->cell->spent, !thread->carrier->is_shut, __ATOMIC_RELEASE);
	var_announce(thread, var, 0, changed);
}

/* Whether a borrow of this method keeps the variable locked. */
static inline bool var_borrow_keeps_lock(const struct psmu_var *var, unsigned int index)
{
	return var->policy->exclusive & method_bit(index);
}

/* Whether a death in the method could leave the variable half written. */
static inline bool var_writes_data(const struct psmu_var *var, const struct method_desc *desc)
{
	return likely(desc->flags & METHOD_WRITES_DATA) || var->collections;
}

/*
 * With the lock held: says whether a death now damages the variable. The engine reads this only
 * when we are dead, so only the compiler could upset the order.
 */
static inline void var_set_writing(const struct psmu_var *var, bool writing)
{
	barrier();
	WRITE_ONCE(var->cell->writing, writing);
	barrier();
}

/* Returns 0; an error of carrier_check_stall(); or the thread has ended. */
static inline int var_lock(struct psmu_thread *thread, struct psmu_var *var)
{
	u32 *lock = &var->cell->lock, unlocked = 0;

	if (likely(try_cmpxchg(lock, &unlocked, thread->carrier->link.id)))
		return 0;
	return lock_contended(thread, lock);
}

static inline void var_unlock(struct psmu_var *var)
{
	struct psm_cell *cell = var->cell;

	/* The method's stores come before the flag is cleared; see var_set_writing(). */
	barrier();
	WRITE_ONCE(cell->writing, false);
	if (unlikely(__atomic_exchange_n(&cell->lock, 0, __ATOMIC_RELEASE) & LOCK_SLEEPERS))
		lock_wake(var->engine, &cell->lock);
}

/* Asks the type for the variable's policy state. Returns it, or -EINVAL. */
static inline int var_state(const struct psmu_var *var)
{
	const struct policy *policy = var->policy;
	unsigned int state = 0;

	if (likely(policy->state_in_first_byte))
		state = *(const u8 *)var->object.data;
	else if (policy->state)
		state = policy->state(&var->object);
	if (likely(state < policy->table.nr_states))
		return (u8)state;
	var_refuse_state(var, state);
	return -EINVAL;
}

/*
 * Stores the state and @tick in the cell, for the engine and for other callers. Needs the lock,
 * unless no other thread can use @var. Returns whether the word has changed, or -EINVAL.
 */
static __always_inline int var_publish(const struct psmu_var *var, u64 tick)
{
	int state = var_state(var);
	u64 word;

	if (unlikely(state < 0))
		return state;
	word = PSM_STATE_WORD(tick & var->policy->stamp, (unsigned int)state);
	if (likely(word == READ_ONCE(var->cell->state)))
		return false;
	/* Pairs with psm_read_state(). */
	smp_store_release(&var->cell->state, word);
	return true;
}

#endif /* PSMU_RUNTIME_VAR_CALL_H */
