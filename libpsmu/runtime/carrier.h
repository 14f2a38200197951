/* SPDX-License-Identifier: MIT */
/* An OS thread's end of its two rings to the engine. */
#ifndef PSMU_RUNTIME_CARRIER_H
#define PSMU_RUNTIME_CARRIER_H

#include "base/tsan.h"
#include "runtime/domain.h"

/* A way to wait. It is left out of the next @rest waits, and of @backoff after its next failure. */
struct tactic {
	unsigned int rest;
	unsigned int backoff;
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
	pid_t pid;
	pthread_t pthread;
	struct carrier *next;
};

int carrier_attach(struct carrier *carrier, struct psmu_domain *domain, const char *label);
void carrier_detach(struct carrier *carrier);
bool carrier_is_callers(const struct carrier *carrier);
bool carrier_make_room(struct carrier *carrier);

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

static inline void carrier_jitter(struct carrier *carrier)
{
	if (jitter_on(&carrier->jitter))
		jitter_delay(&carrier->jitter);
}

#endif /* PSMU_RUNTIME_CARRIER_H */
