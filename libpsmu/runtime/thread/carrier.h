/* SPDX-License-Identifier: MIT */
/*
 * A carrier is an OS thread that runs threads of a domain. It talks to the engine through two rings
 * in shared memory: it *posts* operations to one, *submits* them by entering the engine, and takes
 * the engine's answers, the events, from the other.
 */
#ifndef PSMU_RUNTIME_THREAD_CARRIER_H
#define PSMU_RUNTIME_THREAD_CARRIER_H

#include <poll.h>

#include "base/tsan.h"
#include "runtime/domain/domain.h"
#include "runtime/wait/wait.h"

/*
 * A wait outside the engine *stalls* if a deadline or an interrupt ends it early; its call must
 * then be repeated. This says what it was waiting for.
 */
enum stall_kind {
	STALL_NONE,
	STALL_LOCK,
	STALL_DESCRIPTOR,
};

/**
 * struct timeout - a limit on a call's waits, which counts from when the call first sleeps
 * @ns: its length, or 0 for no limit
 * @expiry: when it ends; 0 until the call has slept, so that a short wait reads no clock
 */
struct timeout {
	u64 ns;
	u64 expiry;
};

/**
 * struct carrier - an OS thread in a domain; only that OS thread changes it, except @interrupted
 * @link: its connection to the engine, with the rings
 * @engine: the domain's engine
 * @op_tail: counts the operations posted
 * @op_limit: @op_tail may reach this before we must look for room
 * @op_submitted: @op_tail when the engine was last entered
 * @event_head: counts the events taken
 * @event_answered: @event_head when it last entered the engine or counted the tally down
 * @urgent: a queued operation may let another thread go on, so it must be submitted soon
 * @reclaims: the domain carries on after deaths, so its waits first free what the dead have left
 * @is_shut: its thread has exited before its code knows, or its expendable member has failed; so
 *	further operations are dropped
 * @waiter: which tactics of waiting have paid for it
 * @jitter: its random delays
 * @timeout: from psmu_set_timeout(); while it has an expiry, @thread has THREAD_SLEPT
 * @guess: limits the sleep in a pause that has guessed a call; its length is 0 in any other wait
 * @stall_deadline: points to when waits outside the engine stall; NULL if they must not
 * @stall: set when such a wait stalls; cleared by the code that makes the call pending
 * @stalled_on: the descriptor of the last stall; negative for a lock
 * @interrupted: set atomically by psmu_interrupt(), and cleared by the wait that it ends
 * @serial: the engine's name for it, which no other carrier ever has
 * @account: the offset of the parent block of all that it owns in the shared heap (account.c), or 0
 * @thread: the thread that it was attached for; NULL for a worker of a program
 * @pid: its process, which tells the original from a copy made by fork()
 * @pthread: the OS thread
 * @next: the next older carrier of the same OS thread
 */
struct carrier {
	struct engine_link link;
	struct engine *engine;
	u32 op_tail;
	u32 op_limit;
	u32 op_submitted;
	u32 event_head;
	u32 event_answered;
	bool urgent;
	bool reclaims;
	bool is_shut;
	struct waiter waiter;
	struct jitter jitter;
	struct timeout timeout;
	struct timeout guess;
	const u64 *stall_deadline;
	enum stall_kind stall;
	struct pollfd stalled_on;
	bool interrupted;
	u64 serial;
	u64 account;
	struct psmu_thread *thread;
	pid_t pid;
	pthread_t pthread;
	struct carrier *next;
};

int carrier_attach(struct carrier *carrier, struct psmu_domain *domain, const char *label);
void carrier_detach(struct carrier *carrier);
void carrier_shut(struct carrier *carrier);
void carrier_flush(struct carrier *carrier);
void carrier_await_gone(const struct carrier *carrier);
bool carrier_may_detach(const struct carrier *carrier);
bool carrier_make_room(struct carrier *carrier);
struct carrier *carrier_of_caller(const struct engine *engine);
int carrier_check_stall(struct carrier *carrier, const struct pollfd *descriptor);
u64 carrier_next_check(struct carrier *carrier, u64 period_ns);
u64 carrier_start_timeout(struct carrier *carrier, u64 deadline);
void carrier_reset_timeout(struct carrier *carrier);
int carrier_await_event(struct carrier *carrier, u64 deadline);

/* Enters the engine with the queued operations. A failure shows on the board, where calls look. */
static inline void carrier_submit(struct carrier *carrier)
{
	carrier->urgent = false;
	if (carrier->op_submitted == carrier->op_tail || !carrier->link.queue)
		return;
	carrier->op_submitted = carrier->op_tail;
	carrier->event_answered = carrier->event_head;
	carrier->engine->ops->submit(carrier->engine, &carrier->link);
}

/* Queues an operation, without entering the engine. In a failed domain it may be dropped. */
static __always_inline void carrier_post(struct carrier *carrier, struct psm_op op)
{
	struct psm_queue *queue = carrier->link.queue;
	u32 tail = carrier->op_tail;
	struct psm_op *slot = &queue->ops[tail % PSM_QUEUE_OPS];

	if (unlikely(tail == carrier->op_limit) && !carrier_make_room(carrier))
		return;
	carrier->op_tail = tail + 1;
	/* By fields, so that @op need never be in memory. */
	slot->opcode = op.opcode;
	slot->flags = op.flags;
	slot->methods = op.methods;
	slot->thread = op.thread;
	slot->var = op.var;
	slot->arg = op.arg;
	slot->codes = op.codes;
	slot->cookie = op.cookie;
	/* For TSan: any process may drain the ring, and then post an event or lower a counter. */
	tsan_release(carrier->engine->board);
	/* Pairs with the acquire in psm_drain(). */
	smp_store_release(&queue->op_tail, tail + 1);
}

/* Once its expendable member has failed, a carrier tells the engine no more; see expendable.c. */
static inline void carrier_shut_if_failed(struct carrier *carrier)
{
	if (engine_member_error(carrier->engine) && !carrier->is_shut)
		carrier_shut(carrier);
}

static inline void carrier_submit_urgent(struct carrier *carrier)
{
	if (carrier->urgent)
		carrier_wait(carrier, &(const struct wait){ .goal = WAIT_FOR_SUBMIT });
}

static inline bool carrier_has_event(const struct carrier *carrier)
{
	/* Pairs with the release in psm_deliver(). */
	return smp_load_acquire(&carrier->link.queue->event_tail) != carrier->event_head;
}

/* The number of events that are ready to be taken. */
static inline u32 carrier_backlog(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->event_tail) - carrier->event_head;
}

/* The caller knows that there is an event. */
static inline enum psm_event_kind carrier_peek_event(const struct carrier *carrier)
{
	return carrier->link.queue->events[carrier->event_head % PSM_QUEUE_EVENTS].kind;
}

/* The caller knows that there is an event. */
static inline struct psm_event carrier_take_event(struct carrier *carrier)
{
	struct psm_queue *queue = carrier->link.queue;
	struct psm_event event = queue->events[carrier->event_head++ % PSM_QUEUE_EVENTS];

	/* Pairs with carrier_post(). */
	tsan_acquire(carrier->engine->board);
	/* Pairs with the acquire in psm_has_room(). */
	smp_store_release(&queue->event_head, carrier->event_head);
	return event;
}

/* The tick of an event that was taken and not yet answered. */
static inline u64 carrier_tick(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->tick);
}

/* Returns the old @stall_deadline, which the caller puts back to allow stalls again. */
static inline const u64 *carrier_forbid_stalls(struct carrier *carrier)
{
	const u64 *deadline = carrier->stall_deadline;

	carrier->stall_deadline = NULL;
	return deadline;
}

/* Returns the old length of @timeout, which the caller puts back to allow time-outs again. */
static inline u64 carrier_forbid_timeouts(struct carrier *carrier)
{
	u64 ns = carrier->timeout.ns;

	carrier->timeout.ns = 0;
	return ns;
}

/* The earlier of @deadline and the end of a time-out that has started. */
static inline u64 carrier_deadline(const struct carrier *carrier, u64 deadline)
{
	const struct timeout *timeout = &carrier->timeout;

	return timeout->ns && timeout->expiry ? min_u64(deadline, timeout->expiry) : deadline;
}

/* For PSM_EVENT_INTERRUPT. Returns false if the interrupt has already ended a wait by a stall. */
static inline bool carrier_take_interrupt(struct carrier *carrier, bool interruptible)
{
	return __atomic_exchange_n(&carrier->interrupted, false, __ATOMIC_ACQUIRE) ||
	       !interruptible;
}

static inline void carrier_jitter(struct carrier *carrier)
{
	if (jitter_on(&carrier->jitter))
		jitter_delay(&carrier->jitter);
}

#endif /* PSMU_RUNTIME_THREAD_CARRIER_H */
