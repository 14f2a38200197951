/* SPDX-License-Identifier: MIT */
/* What calls and borrows have in common. */
#ifndef PSMU_RUNTIME_CALL_H
#define PSMU_RUNTIME_CALL_H

#include "runtime/var/lock.h"
#include "runtime/var/var.h"

#define ALL_METHODS 0xffff

/* How much of a value a caller that may overwrite it is going to. */
enum extent {
	EXTENT_OF_METHOD,
	EXTENT_PART,
	EXTENT_WHOLE,
};

/**
 * struct attempt - a thread's standing with a variable, and how a try went
 * @held: the methods that it has booked, and not withdrawn
 * @clear: those that it knows no concurrent thread to hold; a try adds to them
 * @blocked: the call was not enabled
 * @unripe: it was, but the method wants the variable to change first
 * @changed: the call has changed something that a waiter may be waiting for
 * @extent: an enum extent, from the caller
 * @repair: if it was blocked on a damaged variable, the methods that it waits for
 * @version: with @unripe, the variable's at the time
 */
struct attempt {
	u16 held;
	u16 clear;
	bool blocked;
	bool unripe;
	bool changed;
	u8 extent;
	u16 repair;
	u32 version;
};

/* call.c */
int var_run_tick_hook(const struct psmu_var *var, u64 ticks);
void var_refuse_state(const struct psmu_var *var, unsigned int state);
void var_set_await(struct psm_op *pause, const struct psmu_var *var, unsigned int index, u64 until);
void var_heed_waiters(struct psmu_thread *thread, const struct psmu_var *var, bool changed);

/* linger.c */
bool var_linger(struct psmu_thread *thread, const struct psmu_var *var, const struct way *way,
		struct attempt *attempt, u64 deadline);

/* lend.c */
struct loan {
	void *data;
	size_t size;
};

int var_check_lends(const struct psmu_var *var, unsigned int index);
int var_lend(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	     struct attempt *attempt, struct loan *loan);
int var_settle(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
	       struct attempt *attempt);

/* After a try that was blocked. The answer is PSM_EVENT_ENABLED. */
static inline void var_post_wait(struct psmu_thread *thread, const struct psmu_var *var,
				 unsigned int index, struct attempt attempt)
{
	thread_post(thread, PSM_OP_WAIT, .var = var->id, .methods = method_bit(index),
		    .flags = attempt.unripe ? PSM_OP_F_CHANGE :
			     attempt.repair ? PSM_OP_F_REPAIR :
					      0,
		    .arg = attempt.unripe ? attempt.version : attempt.repair);
}

/* Tells the engine at leisure, unless someone waits: then the carrier is urgent. */
static inline void var_announce(struct psmu_thread *thread, const struct psmu_var *var,
				u16 withdrawn, bool changed)
{
	if (withdrawn)
		thread_post(thread, PSM_OP_WITHDRAW, .var = var->id, .methods = withdrawn);
	if (!thread->carrier->urgent || changed)
		var_heed_waiters(thread, var, changed);
}

/* As var_announce() for one method. Those who linger see it without the engine's help. */
static inline void var_spend(struct psmu_thread *thread, const struct psmu_var *var, u16 method,
			     bool changed)
{
	thread_post(thread, PSM_OP_WITHDRAW, .flags = PSM_OP_F_SPENT, .var = var->id,
		    .methods = method);
	/* Pairs with the acquire in look(). A death before this leaves one too many there. */
	__atomic_add_fetch(&var->cell->spent, 1, __ATOMIC_RELEASE);
	var_announce(thread, var, 0, changed);
}

static inline bool var_lends_alone(const struct psmu_var *var, unsigned int index)
{
	return var->policy->exclusive & method_bit(index);
}

/* Whether a death in the method could leave the variable half written. */
static inline bool var_moves_data(const struct psmu_var *var, const struct way *way)
{
	return likely(way->flags & WAY_MOVES) || var->collections;
}

/* With the lock held. The engine reads it only when we are dead, so only the compiler matters. */
static inline void var_set_writing(const struct psmu_var *var, bool writing)
{
	barrier();
	WRITE_ONCE(var->cell->writing, writing);
	barrier();
}

static inline int var_lock(struct psmu_thread *thread, struct psmu_var *var)
{
	return lock_take(thread, &var->cell->lock);
}

static inline void var_unlock(struct psmu_var *var)
{
	struct psm_cell *cell = var->cell;

	/* As var_set_writing(). */
	barrier();
	WRITE_ONCE(cell->writing, false);
	if (unlikely(lock_drop(&cell->lock)))
		lock_wake(var->engine, &cell->lock);
}

/* Asks the type. Returns the state, or -EINVAL. */
static inline int var_state(const struct psmu_var *var)
{
	const struct policy *policy = var->policy;
	unsigned int state = 0;

	if (likely(policy->state_leads))
		state = *(const u8 *)var->object.data;
	else if (policy->state)
		state = policy->state(&var->object);
	if (likely(state < policy->table.nr_states))
		return (u8)state;
	var_refuse_state(var, state);
	return -EINVAL;
}

/* With the lock held, or alone. Returns whether the word has changed, or -EINVAL. */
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

#endif /* PSMU_RUNTIME_CALL_H */
