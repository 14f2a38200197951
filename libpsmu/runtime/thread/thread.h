/* SPDX-License-Identifier: MIT */
/* What threads have in common, whether they run plain C or a program. */
#ifndef PSMU_RUNTIME_THREAD_THREAD_H
#define PSMU_RUNTIME_THREAD_THREAD_H

#include "runtime/thread/carrier.h"

/* Completion codes. Threads in plain C and the root know only one trap, which kills the domain. */
#define CODE_KILL PSM_CODE_EXIT
#define CODES_ANY ((1U << (CODE_KILL + 1)) - 1)

/*
 * Reasons why a call in plain C must leave its fast path. In order, the thread: has ended; runs a
 * program; has a call that it must repeat; has started a fork and not joined it; makes random
 * delays; has a borrow open; is unlinked from the clock.
 */
#define THREAD_ENDED (1U << 0)
#define THREAD_IN_PROGRAM (1U << 1)
#define THREAD_PENDING (1U << 2)
#define THREAD_FORKED (1U << 3)
#define THREAD_JITTERS (1U << 4)
#define THREAD_BORROWS (1U << 5)
#define THREAD_UNLINKED (1U << 6)
/* This struct is the copy that a fork() has made; the thread itself is in the parent process. */
#define THREAD_COPIED (1U << 7)
/* Its last call has started its carrier's time-out, which the next call must reset. */
#define THREAD_SLEPT (1U << 8)
/* It is an observer, whose every call must be checked, and some be made on a copy. */
#define THREAD_OBSERVES (1U << 9)

/**
 * struct psmu_thread - a logical thread; once it has started, only its carrier changes it
 * @carrier: the OS thread that runs it
 * @domain: its domain
 * @tick: the tick that it is in
 * @step: counts what it has done in this tick that needs a place in program order
 * @shared_now: its spawned threads can see its variables up to this serial in this tick
 * @shared_next: what @shared_now becomes in the next tick; a spawn raises it
 * @id: the engine's number for it
 * @flags: THREAD_*
 * @ended: with THREAD_ENDED, the error that its calls return from then on
 * @index: its place in its parent's fork
 * @parent: NULL if it is outermost. In a child process, a copy of it serves as well.
 * @name: its name, or NULL for one that is made from its ancestor's
 * @vars: the newest of the variables that it owns
 * @outer_vars: the newest of its parent's variables that it can see
 * @var_serial: the serial that it has last given to a variable
 * @spawned: 0 if it is forked or outermost; else its number among its parent's spawned, from 1
 * @nr_spawned: how many threads it has spawned
 * @nr_forks: how many forks it has begun
 * @nr_channels: how many channels it has made
 * @last_alone: the offer table's serial when it last chose a branch that needs no partner
 * @seed: seeds @random and its children's seeds, and names the thread in a recording
 * @random: the state of psmu_random()
 * @end_mark: where it stores its tick plus 1 when it exits, for its parent; or NULL
 * @depth: its number of ancestors
 * @nr_eager: how many of @vars have a tick hook that it must run between ticks
 * @rr_steps: counts its steps, in a domain that is recorded or replayed
 * @aborted: 0, or the enum psm_abort that it was told of
 * @in_step: a recorded method has stalled, and its step goes on when the call is repeated
 * @free_to_link: it has unlinked until it is ready, so that no tick waits for it
 * @rr_declared: one of @vars has @rr_state.declared set
 */
struct psmu_thread {
	/* What each tick needs comes first, to share a cache line. */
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
	u32 rr_steps;
	u8 aborted;
	bool in_step;
	bool free_to_link;
	bool rr_declared;
};

/* Queues an operation of the thread's. The further arguments set fields of struct psm_op. */
#define thread_post(thread_, opcode_, ...) \
	carrier_post((thread_)->carrier,   \
		     (struct psm_op){ .opcode = (opcode_), .thread = (thread_)->id, __VA_ARGS__ })

void thread_init_child(struct psmu_thread *thread, const struct psmu_thread *parent, u32 index,
		       u64 spawned, const char *name);
char *thread_name(const struct psmu_thread *thread);
void thread_attach_to(struct psmu_thread *thread, struct carrier *carrier);
int thread_adopt(struct psmu_thread *thread, struct carrier *carrier);
void thread_post_name(struct psmu_thread *thread, const char *name);
void thread_start(struct psmu_thread *thread, u32 id);
int thread_tick_after(struct psmu_thread *thread, u64 ticks, u64 *tick);
int thread_unlink(struct psmu_thread *thread, u64 ticks, u64 next_codes);
void thread_link(struct psmu_thread *thread);
void thread_relinked(struct psmu_thread *thread, const struct psm_event *event);
int thread_run_hooks(struct psmu_thread *thread);
void thread_exit(struct psmu_thread *thread, u32 code);

/* identity.c */
void thread_short_name(const struct psmu_thread *thread, char *buffer, size_t size);
void thread_seed(struct psmu_thread *thread);

/* These return the error that the thread has ended with, and set the last error. */
int thread_end(struct psmu_thread *thread, int error);
int thread_abort(struct psmu_thread *thread, enum psm_abort why);
int thread_fail(struct psmu_thread *thread, int error);

/* Sets the last error, with "thread 'NAME' " in front. Returns @error. */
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

/* The thread's index among its parent's forked or spawned children, as the engine counts it. */
static inline u64 thread_sibling_index(const struct psmu_thread *thread)
{
	return thread->spawned ? thread->spawned - 1 : thread->index;
}

/* For a thread whose spawned threads have all ended in an earlier tick. */
static inline void thread_unshare_vars(struct psmu_thread *thread)
{
	thread->shared_now = 0;
	thread->shared_next = 0;
}

/* Returns 0 if the thread may go on; else the error that it has ended with. */
static inline int thread_check(struct psmu_thread *thread)
{
	int error = thread->ended ?: engine_error(&thread->domain->engine);

	return unlikely(error) ? thread_end(thread, error) : 0;
}

/* After an event: takes on the event's tick, and begins a new step in program order. */
static inline void thread_advance(struct psmu_thread *thread)
{
	u64 tick = carrier_tick(thread->carrier);

	if (tick != thread->tick)
		thread->shared_now = thread->shared_next;
	thread->step = tick == thread->tick ? thread->step + 1 : 1;
	thread->tick = tick;
}

/* The thread has taken an @event that lets it go on. */
static inline void thread_resume(struct psmu_thread *thread, const struct psm_event *event)
{
	if (unlikely(thread->flags & THREAD_UNLINKED))
		thread_relinked(thread, event);
	thread_advance(thread);
}

#endif /* PSMU_RUNTIME_THREAD_THREAD_H */
