/* SPDX-License-Identifier: MIT */
/*
 * Leaving a carrier's operations for another to take, so that the core stays in one CPU's
 * cache. On the user engine that is the partner of one who spins. On the kernel engine it
 * is the last to arrive, which also saves all others the system call.
 */
#ifndef PSMU_RUNTIME_DELEGATE_H
#define PSMU_RUNTIME_DELEGATE_H

#include "runtime/wait/tactic.h"

#define SERVICE_SPINS 64

static inline bool is_heard(const struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	return smp_load_acquire(&carrier->link.queue->op_head) == carrier->op_tail;
}

static inline bool may_count_down(const struct carrier *carrier)
{
	return carrier->engine->tally && !carrier->urgent &&
	       carrier->event_answered != carrier->event_head;
}

/* Returns whether the engine expects another carrier, who would take our operations along. */
static inline bool count_down(struct carrier *carrier)
{
	if (!may_count_down(carrier))
		return false;
	carrier->event_answered = carrier->event_head;
	/* So that whoever sees the count, here or in psm_gather_and_enter(), sees the operations. */
	return (s32)__atomic_sub_fetch(&carrier->engine->tally->unheard, 1, __ATOMIC_ACQ_REL) > 0;
}

/* Events go out before the tally that counts them. And who has entered last should do so again. */
static inline bool await_turn_to_count(const struct carrier *carrier)
{
	const struct psm_tally *tally = carrier->engine->tally;
	int i;

	for (i = SERVICE_SPINS; i; i--) {
		s32 unheard = (s32)READ_ONCE(tally->unheard);

		if (unheard == 1 || (unheard > 1 && READ_ONCE(tally->entered) != carrier->link.id))
			return true;
		cpu_relax();
	}
	return false;
}

/* The same, for one who has a CPU to itself. */
static inline bool count_down_in_turn(struct carrier *carrier)
{
	if (may_count_down(carrier) && is_due(&carrier->gathering))
		judge(&carrier->gathering, await_turn_to_count(carrier), 0);
	return count_down(carrier);
}

static inline bool await_service(const struct carrier *carrier)
{
	int i;

	for (i = SERVICE_SPINS; i; i--) {
		carrier_prefetch_event(carrier);
		if (is_heard(carrier))
			return true;
		cpu_relax();
	}
	return false;
}

static inline bool has_server(const struct carrier *carrier)
{
	return carrier->link.has_server && carrier->link.queue && nr_running(carrier) <= 2 &&
	       carrier->cpus > 1;
}

/* As carrier_submit(), but whoever has taken the operations may still be waking others. */
static inline void hand_in(struct carrier *carrier, bool other_comes)
{
	if (other_comes && is_due(&carrier->delegating) &&
	    judge(&carrier->delegating, await_service(carrier), 0))
		carrier->op_submitted = carrier->op_tail;
	carrier_submit(carrier);
}

#endif /* PSMU_RUNTIME_DELEGATE_H */
