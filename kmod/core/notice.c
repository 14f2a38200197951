// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Notice: waking a carrier shortly before its event. Along a chain one thread runs at a time. When
 * its predecessor goes to sleep, that CPU is free to wake its successor, which takes the wake-up's
 * latency off the chain. Any earlier, the successor would only be in the way. A wrong guess costs
 * one needless wake-up, and changes no result.
 */
#include "steps.h"

/* The only waiter for what @thread may call first or, if nobody waits, who has paused first. */
static struct psm_thread *psm_next_in_line(const struct psm_domain *dom,
					   const struct psm_thread *thread)
{
	const struct psm_booking *booking =
		psm_list_first(&thread->bookings, struct psm_booking, thread_link);
	const struct psm_var *var = booking && booking->held ? psm_ref_get(&booking->var) : NULL;

	if (!dom->census.blocked)
		return psm_list_first(&dom->paused, struct psm_thread, link);
	if (!var || psm_list_next(&var->waiters) != psm_list_prev(&var->waiters))
		return NULL;
	return psm_list_first(&var->waiters, struct psm_thread, link);
}

/* @thread is about to run: guesses which carrier is woken after it. */
void psm_note_next(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_thread *next = psm_next_in_line(dom, thread);
	const struct psm_carrier *carrier = next ? psm_ref_get(&next->carrier) : NULL;

	dom->next_in_line = carrier ? carrier->id : 0;
}

/**
 * psm_carrier_will_sleep() - a carrier has entered, and found no event
 * @dom: the domain
 * @carrier: the carrier
 * @notice: it wants to be woken early, and will do that for others
 *
 * Return: a carrier that has notice now, and that the host should wake; or NULL.
 */
struct psm_carrier *psm_carrier_will_sleep(struct psm_domain *dom, struct psm_carrier *carrier,
					   bool notice)
{
	struct psm_carrier *next;

	carrier->wants_notice = notice;
	if (!notice || dom->census.running != 1)
		return NULL;
	next = psm_carrier_find(dom, dom->next_in_line);
	if (!next || next == carrier || !next->wants_notice)
		return NULL;
	next->wants_notice = false;
	WRITE_ONCE(next->noticed, true);
	return next;
}
