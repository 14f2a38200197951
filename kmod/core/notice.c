// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Waking a carrier before its turn. Along a chain one thread runs at a time, and another
 * CPU can meanwhile get the next one ready. All of this is guesswork, and changes no result.
 */
#include "steps.h"

/* Up to this many, the scheduler tends to leave each carrier on its CPU. */
#define PSM_FEW_CARRIERS 16

/* By the highest number so far, which also bounds psm_heir_to(). */
static bool psm_carriers_are_few(const struct psm_domain *dom)
{
	return dom->carriers.last <= PSM_FEW_CARRIERS;
}

static void psm_notify(struct psm_carrier *carrier)
{
	carrier->wants_notice = false;
	carrier->asleep_since = 0;
	WRITE_ONCE(carrier->noticed, true);
}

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

/* Who has slept longest on @cpu, and so is next there if all take turns. NULL if one is awake. */
static struct psm_carrier *psm_heir_to(struct psm_domain *dom, u32 cpu)
{
	struct psm_carrier *heir = NULL;
	u32 id;

	for (id = 1; id <= dom->carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(dom, id);

		if (!carrier || carrier->cpu != cpu)
			continue;
		if (!carrier->asleep_since)
			return NULL;
		if (carrier->wants_notice && (!heir || carrier->asleep_since < heir->asleep_since))
			heir = carrier;
	}
	return heir;
}

/* @thread is about to run. The next in line gets notice, unless it would be in the way. */
void psm_give_notice(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_thread *next = psm_next_in_line(dom, thread);
	struct psm_carrier *carrier = next ? psm_ref_get(&next->carrier) : NULL;
	const struct psm_carrier *busy = psm_ref_get(&thread->carrier);

	if (!carrier || !carrier->wants_notice)
		return;
	if (psm_carriers_are_few(dom) &&
	    ((busy && busy->cpu == carrier->cpu) || !psm_heir_to(dom, carrier->cpu)))
		return;
	psm_notify(carrier);
	psm_owe(dom, carrier);
}

/**
 * psm_carrier_will_sleep() - a carrier has entered, and found no event
 * @dom: the domain
 * @carrier: that one
 * @notice: it wants to be woken early
 *
 * Among few carriers, notice goes to one that can have the CPU which this one leaves.
 */
void psm_carrier_will_sleep(struct psm_domain *dom, struct psm_carrier *carrier, bool notice)
{
	struct psm_carrier *heir;

	carrier->wants_notice = notice;
	carrier->asleep_since = dom->totals.operations + 1;
	if (!notice || !psm_carriers_are_few(dom) || dom->census.running != 1)
		return;
	heir = psm_heir_to(dom, carrier->cpu);
	if (!heir || heir == carrier)
		return;
	psm_notify(heir);
	psm_host_wake(dom, heir);
}
