/* SPDX-License-Identifier: MIT */
/* What threads have in common, whether they run plain C or a program. */
#ifndef PSMU_RUNTIME_THREAD_H
#define PSMU_RUNTIME_THREAD_H

#include "runtime/thread/carrier.h"

/* A direct-style thread and the root know only one trap. */
#define CODE_KILL PSM_CODE_EXIT
#define CODES_ANY ((1U << (CODE_KILL + 1)) - 1)

/* Reasons why a direct-style call must leave its fast path. */
#define THREAD_ENDED (1U << 0)
#define THREAD_IN_PROGRAM (1U << 1)
#define THREAD_PENDING (1U << 2)
#define THREAD_FORKED (1U << 3)
#define THREAD_JITTERS (1U << 4)
#define THREAD_BORROWS (1U << 5)
#define THREAD_UNLINKED (1U << 6)
/* This is the copy that a fork() has made, and the thread is still in the parent. */
#define THREAD_COPIED (1U << 7)

/**
 * struct psmu_thread - a logical thread
 * @carrier: the OS thread that runs it
 * @domain: its domain
 * @tick: the present one
 * @step: counts what it has done in this tick that needs a place in program order
 * @shared_now: its variables up to this serial are seen by spawned threads in this tick
 * @shared_next: and up to this one from the next on
 * @id: the engine's number for it
 * @flags: THREAD_*
 * @ended: with THREAD_ENDED, the error that it was told of
 * @index: its place in its parent's fork
 * @parent: or in another process a copy, which is as good: it does not change
 * @name: or NULL
 * @vars: the newest of the variables that it owns
 * @outer_vars: if it is spawned, the newest of its parent's that it sees
 * @var_serial: the last that it has given to a variable
 * @spawned: 0 if it is forked or outermost; else 1 and how many its parent spawned before
 * @nr_spawned: how many it has spawned
 * @nr_forks: how many forks it has begun
 * @nr_channels: how many it has made
 * @last_alone: when a sync of its last chose a branch that needs no partner
 * @seed: of @random, and of its children's
 * @random: the state of psmu_random()
 * @end_mark: gets 1 and the tick in which it exits, or NULL
 * @depth: its number of ancestors
 * @nr_eager: how many of @vars have a tick hook that cannot wait
 * @tap_steps: counts its steps, in a domain with a tap
 * @aborted: 0, or the enum psm_abort that it was told of
 * @in_step: in a domain with a tap, a method has stalled, and its step goes on with the repeat
 * @free_to_link: it is unlinked, and no tick waits for it
 */
struct psmu_thread {
	/* What each tick needs is in one piece. */
	struct carrier *carrier;
	struct psmu_domain *domain;
	u64 tick;
	u64 step;
	u64 shared_now;
	u64 shared_next;
	u32 id;
	unsigned int flags;
	int ended;
	u32 index;

	const struct psmu_thread *parent;
	const char *name;
	struct psmu_var *vars;
	struct psmu_var *outer_vars;
	u64 var_serial;
	u64 spawned;
	u64 nr_spawned;
	u64 nr_forks;
	u64 nr_channels;
	u64 last_alone;
	u64 seed;
	u64 random;
	u64 *end_mark;
	u32 depth;
	u32 nr_eager;
	u32 tap_steps;
	u8 aborted;
	bool in_step;
	bool free_to_link;
};

#define thread_post(thread_, opcode_, ...) \
	carrier_post((thread_)->carrier,   \
		     (struct psm_op){ .opcode = (opcode_), .thread = (thread_)->id, __VA_ARGS__ })

void thread_init_child(struct psmu_thread *thread, const struct psmu_thread *parent, u32 index,
		       u64 spawned, const char *name);
char *thread_name(const struct psmu_thread *thread);
void thread_attach_to(struct psmu_thread *thread, struct carrier *carrier);
int thread_adopt(struct psmu_thread *thread, struct carrier *carrier);
void thread_post_name(struct psmu_thread *thread, const char *name);
u64 thread_spawn(struct psmu_thread *thread, const struct carrier *carrier, u64 cookie);
int thread_tick_after(struct psmu_thread *thread, u64 ticks, u64 *tick);
int thread_unlink(struct psmu_thread *thread, u64 ticks, u64 next_codes);
void thread_link(struct psmu_thread *thread);
void thread_is_back(struct psmu_thread *thread, const struct psm_event *event);
void thread_post_join(struct psmu_thread *thread);
int thread_run_hooks(struct psmu_thread *thread);
void thread_exit(struct psmu_thread *thread, u32 code);

/* identity.c */
void thread_seed(struct psmu_thread *thread);

/* These return the error that the thread has ended with, and set the last error. */
int thread_end(struct psmu_thread *thread, int error);
int thread_abort(struct psmu_thread *thread, enum psm_abort why);
int thread_fail(struct psmu_thread *thread, int error);

/* set_error(), with the thread's name and a space in front. */
int thread_error(const struct psmu_thread *thread, int error, const char *fmt, ...)
	PSMU__PRINTF(3, 4) __attribute__((cold));

/* mistake.c. These count a refused call, or in strict mode fail the domain. They return @error. */
int thread_mistake(struct psmu_thread *thread, int error, const char *fmt, ...) PSMU__PRINTF(3, 4)
	__attribute__((cold));
int thread_blame(struct psmu_thread *thread, int error) __attribute__((cold));
int thread_blame_if_mistake(struct psmu_thread *thread, int error) __attribute__((cold));
int thread_refuse_copy(struct psmu_thread *thread);

static inline bool thread_is_spawned(const struct psmu_thread *thread)
{
	return thread->spawned;
}

/* As the engine counts it, among its parent's forked or spawned children. */
static inline u64 thread_place(const struct psmu_thread *thread)
{
	return thread->spawned ? thread->spawned - 1 : thread->index;
}

/* All that it has spawned have ended, in an earlier tick. */
static inline void thread_share_nothing(struct psmu_thread *thread)
{
	thread->shared_now = 0;
	thread->shared_next = 0;
}

/* Returns 0 if the thread may go on. */
static inline int thread_check(struct psmu_thread *thread)
{
	int error = thread->ended ?: engine_error(&thread->domain->engine);

	return unlikely(error) ? thread_end(thread, error) : 0;
}

static inline void thread_advance(struct psmu_thread *thread)
{
	u64 tick = carrier_tick(thread->carrier);

	if (tick != thread->tick)
		thread->shared_now = thread->shared_next;
	thread->step = tick == thread->tick ? thread->step + 1 : 1;
	thread->tick = tick;
}

/* It has taken an event that lets it go on. */
static inline void thread_resume(struct psmu_thread *thread, const struct psm_event *event)
{
	if (unlikely(thread->flags & THREAD_UNLINKED))
		thread_is_back(thread, event);
	thread_advance(thread);
}

#endif /* PSMU_RUNTIME_THREAD_H */
