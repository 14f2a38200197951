/* SPDX-License-Identifier: MIT */
/*
 * Delegation: leaving a carrier's queued operations for another carrier to submit.
 *
 * On the user engine, one of two spinning carriers (the server) runs the core for the other
 * (its client), so that the core's state stays in one CPU's cache. On the module, each carrier
 * counts the tally down, and only the last makes the system call. If the other carrier does
 * not come, a carrier loses DELEGATE_SPINS spins or one yield, and then submits by itself.
 */
#ifndef PSMU_RUNTIME_WAIT_DELEGATE_H
#define PSMU_RUNTIME_WAIT_DELEGATE_H

#include "runtime/wait/tactic.h"

#define DELEGATE_SPINS 64

static inline bool ops_are_taken(const struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	return smp_load_acquire(&carrier->link.queue->op_head) == carrier->op_tail;
}

/*
 * On the module: returns whether another carrier has yet to answer its event, and so will take
 * our operations along. Only a carrier that is still counted in the tally may count it down.
 */
static inline bool count_down(struct carrier *carrier)
{
	if (!tactic_is_built(TACTIC_DELEGATE) || !carrier->engine->tally || carrier->urgent ||
	    carrier->event_answered == carrier->event_head)
		return false;
	carrier->event_answered = carrier->event_head;
	/* Whoever sees the count, here or in psm_gather_and_enter(), must see the operations. */
	return (s32)__atomic_sub_fetch(&carrier->engine->tally->unheard, 1, __ATOMIC_ACQ_REL) > 0;
}

/* On the user engine: whether a server is likely to be spinning on another CPU. */
static inline bool has_server(const struct carrier *carrier)
{
	return carrier->link.has_server && carrier->link.queue && nr_running(carrier) <= 2 &&
	       carrier->waiter.cpus > 1;
}

/* On the user engine, a guess: the client may have left, and its queue have been reused. */
static inline __attribute__((no_sanitize("thread"))) bool
client_has_ops(const struct carrier *carrier)
{
	const struct psm_queue *queue = carrier->link.client;
	u32 head;

	if (!tactic_is_built(TACTIC_DELEGATE) || !queue)
		return false;
	/* Not READ_ONCE(), which TSan would report all the same. */
	barrier();
	head = queue->op_head;
	__builtin_prefetch(&queue->ops[head % PSM_QUEUE_OPS]);
	return queue->op_tail != head;
}

/* On the user engine: whether a process that stays outside waits for one of us to enter. */
static inline bool engine_is_asked(const struct carrier *carrier)
{
	return carrier->engine->asked && READ_ONCE(*carrier->engine->asked);
}

/* Fetches the next event's cache line now, instead of only after that of the ring's tail. */
static inline void prefetch_event(const struct carrier *carrier)
{
	__builtin_prefetch(&carrier->link.queue->events[carrier->event_head % PSM_QUEUE_EVENTS]);
}

static inline bool spin_until_taken(const struct carrier *carrier)
{
	int i;

	for (i = DELEGATE_SPINS; i; i--) {
		prefetch_event(carrier);
		if (ops_are_taken(carrier))
			return true;
		cpu_relax();
	}
	return false;
}

/* Submits, or leaves that to another carrier, which may still be waking threads afterwards. */
static inline void delegate_or_submit(struct carrier *carrier, bool other_comes)
{
	if (other_comes && tactic_is_due(carrier, TACTIC_DELEGATE) &&
	    tactic_record(carrier, TACTIC_DELEGATE, spin_until_taken(carrier), 0))
		carrier->op_submitted = carrier->op_tail;
	carrier_submit(carrier);
}

#endif /* PSMU_RUNTIME_WAIT_DELEGATE_H */
