/* SPDX-License-Identifier: MIT */
/* An OS thread's end of its two rings to the engine. */
#ifndef PSMU_RUNTIME_CARRIER_H
#define PSMU_RUNTIME_CARRIER_H

#include <poll.h>

#include "base/tsan.h"
#include "runtime/domain/domain.h"

/* A way to wait. It is left out of the next @rest waits, and of @backoff after its next failure. */
struct tactic {
	unsigned int rest;
	unsigned int backoff;
};

/* Where a wait outside the engine has ended early, so that its call must be repeated. */
enum stall_kind {
	STALL_NONE,
	STALL_LOCK,
	STALL_DESCRIPTOR,
};

/**
 * struct carrier - an OS thread in a domain
 * @link: to the engine
 * @engine: the domain's
 * @op_tail: operations written
 * @op_limit: @op_tail may reach this before we must look for room
 * @op_submitted: @op_tail when the engine was last called
 * @event_head: events read
 * @event_answered: @event_head when the engine was last called, or told by its tally
 * @urgent: a queued operation may let another thread go on
 * @reclaims: its domain carries on, so it frees what the dead have left
 * @cpus: how many this OS thread may run on; 0 if it should always sleep at once
 * @sleep_ns: about what it costs to sleep and be woken
 * @spinning: how that has fared lately; see wait.c
 * @yielding: likewise
 * @relaying: likewise
 * @notices: likewise
 * @delegating: likewise; see delegate.h
 * @gathering: likewise
 * @lingering: likewise; see linger.c
 * @cpu_records: the domain's
 * @jitter: its random delays
 * @stall_deadline: for waits outside the engine; NULL if those must not end early
 * @stall: set when one has; whoever makes the call pending clears it
 * @stalled_on: the descriptor of the last stall; negative for a lock
 * @interrupted: set by psmu_interrupt(), and cleared by the wait that it ends
 * @serial: the engine's name for it, which no other carrier ever has
 * @account: see account.c; or 0
 * @thread: the one that it was attached for; NULL for a worker
 * @pid: its process, which tells the original from a copy made by fork()
 * @pthread: itself
 * @next: among the carriers of this OS thread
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
	unsigned int cpus;
	u64 sleep_ns;
	struct tactic spinning;
	struct tactic yielding;
	struct tactic relaying;
	struct tactic notices;
	struct tactic delegating;
	struct tactic gathering;
	struct tactic lingering;
	struct cpu_record *cpu_records;
	struct jitter jitter;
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
void carrier_await_gone(const struct carrier *carrier);
bool carrier_is_callers(const struct carrier *carrier);
bool carrier_make_room(struct carrier *carrier);
struct carrier *carrier_of_caller(const struct engine *engine);
int carrier_check_stall(struct carrier *carrier, const struct pollfd *descriptor);
u64 carrier_next_look(const struct carrier *carrier, u64 patience);

/* wait.c */
u64 wait_sleep_cost(void);
void carrier_hand_in(struct carrier *carrier);
int carrier_wait(struct carrier *carrier, u64 deadline);

/* A failure shows on the board, where every later call looks. */
static inline void carrier_submit(struct carrier *carrier)
{
	carrier->urgent = false;
	if (carrier->op_submitted == carrier->op_tail || !carrier->link.queue)
		return;
	carrier->op_submitted = carrier->op_tail;
	carrier->event_answered = carrier->event_head;
	carrier->engine->ops->submit(carrier->engine, &carrier->link);
}

/* Queues an operation. In a failed domain it may be dropped. */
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
	/* Any process may drain it, and then post an event or lower a counter. */
	tsan_release(carrier->engine->board);
	/* Pairs with the acquire in psm_drain(). */
	smp_store_release(&queue->op_tail, tail + 1);
}

static inline void carrier_submit_urgent(struct carrier *carrier)
{
	if (carrier->urgent)
		carrier_hand_in(carrier);
}

static inline bool carrier_has_event(const struct carrier *carrier)
{
	/* Pairs with the release in psm_deliver(). */
	return smp_load_acquire(&carrier->link.queue->event_tail) != carrier->event_head;
}

/* For one who spins, so that the slot's cache line does not travel only after the tail's. */
static inline void carrier_prefetch_event(const struct carrier *carrier)
{
	__builtin_prefetch(&carrier->link.queue->events[carrier->event_head % PSM_QUEUE_EVENTS]);
}

static inline u32 carrier_backlog(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->event_tail) - carrier->event_head;
}

/* There is one. */
static inline enum psm_event_kind carrier_peek_event(const struct carrier *carrier)
{
	return carrier->link.queue->events[carrier->event_head % PSM_QUEUE_EVENTS].kind;
}

/* There is one. */
static inline struct psm_event carrier_take_event(struct carrier *carrier)
{
	struct psm_queue *queue = carrier->link.queue;
	struct psm_event event = queue->events[carrier->event_head++ % PSM_QUEUE_EVENTS];

	/* Pairs with carrier_post(). */
	tsan_acquire(carrier->engine->board);
	/* Pairs with the acquire in psm_deliver(). */
	smp_store_release(&queue->event_head, carrier->event_head);
	return event;
}

/* The tick of an event that was taken and not yet answered. */
static inline u64 carrier_tick(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->tick);
}

/* Waits outside the engine go on to their end, until @stall_deadline is set to the result again. */
static inline const u64 *carrier_forbid_stalls(struct carrier *carrier)
{
	const u64 *deadline = carrier->stall_deadline;

	carrier->stall_deadline = NULL;
	return deadline;
}

/* For PSM_EVENT_INTERRUPT. Returns false if a wait outside the engine has had that interrupt. */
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

#endif /* PSMU_RUNTIME_CARRIER_H */
