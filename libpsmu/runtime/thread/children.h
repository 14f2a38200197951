/* SPDX-License-Identifier: MIT */
/*
 * What a parent tells the engine about its children, in plain C and in programs alike.
 *
 * A fork is described in this order, and the engine starts it at the last step:
 *
 *	fork_post_begin()
 *	for each child:		fork_post_child(), then fork_post_grant() for its bookings
 *	for the continuation:	fork_post_keep(), and fork_post_after() for each completion code
 *	fork_post_join()
 *
 * A spawned child starts with spawn_post(), and goes by the number that this returns. Children
 * with an OS thread of their own then need os_children_start().
 */
#ifndef PSMU_RUNTIME_THREAD_CHILDREN_H
#define PSMU_RUNTIME_THREAD_CHILDREN_H

#include "runtime/var/var.h"

/* The children's completion codes are below @nr_codes. */
static inline void fork_post_begin(struct psmu_thread *parent, u32 nr_codes)
{
	parent->nr_forks++;
	thread_post(parent, PSM_OP_FORK, .arg = nr_codes);
}

/*
 * The child may end its first tick with @codes. Its events go to @carrier with @cookie; without
 * a @carrier it waits to be adopted. @name may be NULL.
 */
static inline void fork_post_child(struct psmu_thread *parent, const char *name, u64 codes,
				   const struct carrier *carrier, u64 cookie)
{
	thread_post(parent, PSM_OP_CHILD, .arg = carrier ? carrier->link.id : 0, .codes = codes,
		    .cookie = cookie);
	thread_post_name(parent, name);
}

/* Books @methods for the child that was added last. */
static inline void fork_post_grant(struct psmu_thread *parent, const struct psmu_var *var,
				   u16 methods)
{
	thread_post(parent, PSM_OP_GRANT, .var = var->id, .methods = methods);
}

/* The parent holds method number @index for as long as the fork may complete with one of @codes. */
static inline void fork_post_keep(struct psmu_thread *parent, const struct psmu_var *var,
				  unsigned int index, u64 codes)
{
	thread_post(parent, PSM_OP_KEEP, .var = var->id, .methods = method_bit(index),
		    .codes = codes);
}

/* If the fork completes with @code, the parent may go on to end its tick with @codes. */
static inline void fork_post_after(struct psmu_thread *parent, u32 code, u64 codes)
{
	thread_post(parent, PSM_OP_AFTER, .arg = code, .codes = codes);
}

/* Starts the children. The answer is PSM_EVENT_JOINED or PSM_EVENT_ABORT. */
static inline void fork_post_join(struct psmu_thread *parent)
{
	if (unlikely(parent->domain->rr))
		rr_step(parent, RR_THREADS, PSM_OP_JOIN);
	thread_post(parent, PSM_OP_JOIN);
}

/* Events go to @carrier with @cookie, as for a forked child. Returns the child's number, from 1. */
static inline u64 spawn_post(struct psmu_thread *parent, const struct carrier *carrier, u64 cookie)
{
	if (unlikely(parent->domain->rr))
		rr_step(parent, RR_THREADS, PSM_OP_SPAWN);
	thread_post(parent, PSM_OP_SPAWN, .arg = carrier ? carrier->link.id : 0, .cookie = cookie);
	/* Skips a serial, so that the boundary is above 0 and no variable lies on it. */
	parent->shared_next = ++parent->var_serial;
	return ++parent->nr_spawned;
}

/* Stops, suspends or resumes the child with the number @spawned, at the end of this tick. */
static inline void spawn_post_order(struct psmu_thread *parent, u64 spawned, enum psm_order order)
{
	thread_post(parent, PSM_OP_ORDER, .arg = order, .cookie = spawned - 1);
}

/* In place of a spawned child's number: all of them. */
#define ALL_SPAWNED 0

/* Turns a @pause into one that lasts until the child with the number @spawned has ended. */
static inline void spawn_set_reap(struct psm_op *pause, u64 spawned)
{
	pause->opcode = PSM_OP_REAP;
	pause->cookie = spawned == ALL_SPAWNED ? PSM_NEVER : spawned - 1;
}

/* Aborts the spawned children after this tick. An event comes when they are gone. */
static inline void spawn_post_disband(struct psmu_thread *parent)
{
	thread_post(parent, PSM_OP_DISBAND);
}

/* Reads a child's @end_mark. An end in @tick itself does not count: seeing it would be a race. */
static inline bool spawn_ended_before(const u64 *end_mark, u64 tick)
{
	u64 mark = READ_ONCE(*end_mark);

	return mark && mark <= tick;
}

#endif /* PSMU_RUNTIME_THREAD_CHILDREN_H */
