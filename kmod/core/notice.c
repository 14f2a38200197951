// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Waking a carrier before its turn. Along a chain one thread runs at a time, and the CPU that
 * the one before it leaves can meanwhile get the next one ready. Any earlier, that one would
 * only be in the way. All of this is guesswork, and changes no result.
 */
#include "steps.h"

/* The only waiter for what @thread may call first or, if nobody waits, who has paused first. */
static struct psm_thread *psm_next_in_line(const struct psm_domain *dom,
					   const struct psm_thread *thread)
{
	const struct psm_claim *claim =
		psm_list_first(&thread->claims, struct psm_claim, thread_link);
	const struct psm_var *var = claim && claim->held ? psm_ref_get(&claim->var) : NULL;

	if (!dom->census.blocked)
		return psm_list_first(&dom->paused, struct psm_thread, link);
	if (!var || psm_list_next(&var->waiters) != psm_list_prev(&var->waiters))
		return NULL;
	return psm_list_first(&var->waiters, struct psm_thread, link);
}

/* @thread is about to run. */
void psm_note_next(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_thread *next = psm_next_in_line(dom, thread);
	const struct psm_carrier *carrier = next ? psm_ref_get(&next->carrier) : NULL;

	dom->next_in_line = carrier ? carrier->id : 0;
}

/**
 * psm_carrier_will_sleep() - a carrier has entered, and found no event
 * @dom: the domain
 * @carrier: that one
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
