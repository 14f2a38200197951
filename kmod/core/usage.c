// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Limits that do not depend on the schedule.
 *
 * Two siblings may each need something for a moment, and whether the moments
 * overlap is chance. So a fork counts as the sum of its children's peaks in
 * this tick, and a domain passes a limit in every run or in none.
 */
#include "internal.h"

int psm_fail_limit(struct psm_domain *dom, enum psm_limit limit)
{
	return psm_fail(dom, (struct psm_failure){
				     .error = EDQUOT, .cause = PSM_CAUSE_LIMIT, .detail = limit });
}

/* At most 2^30, so that a sum of two fits in a u32. */
static u32 psm_usage_limit(const struct psm_domain *dom, enum psm_limit resource)
{
	const struct psm_limits *limits = &dom->config.limits;

	switch (resource) {
	case PSM_LIMIT_THREADS:
		return limits->threads;
	case PSM_LIMIT_CARRIERS:
		return limits->carriers;
	case PSM_LIMIT_VARIABLES:
		return limits->variables;
	default:
		return limits->value_bytes / PSM_BYTES_UNIT;
	}
}

/* Peaks start afresh in each tick. That is done on first use, so that a tick need not visit all. */
static struct psm_usage *psm_usage_of(const struct psm_domain *dom, struct psm_thread *thread)
{
	unsigned int i;

	if (thread->usage_tick != dom->tick) {
		thread->usage_tick = dom->tick;
		for (i = 0; i < PSM_NR_RESOURCES; i++) {
			thread->usage[i].bound = thread->usage[i].live;
			thread->usage[i].peak = thread->usage[i].live;
		}
	}
	return thread->usage;
}

/* No join waits for a spawned thread, so it counts as one of the outermost. */
static struct psm_thread *psm_usage_parent(const struct psm_domain *dom,
					   const struct psm_thread *thread)
{
	return thread->spawned ? psm_top(dom) : psm_parent(thread);
}

bool psm_usage_is_full(struct psm_domain *dom, enum psm_limit resource)
{
	return psm_usage_of(dom, psm_top(dom))[resource].bound >= psm_usage_limit(dom, resource);
}

/* Returns 0, or fails the domain. */
int psm_usage_add(struct psm_domain *dom, struct psm_thread *thread, enum psm_limit resource,
		  u64 amount)
{
	u32 limit = psm_usage_limit(dom, resource);
	u32 rise = amount;

	if (amount > limit)
		return psm_fail_limit(dom, resource);

	for (; thread; thread = psm_usage_parent(dom, thread)) {
		struct psm_usage *usage = &psm_usage_of(dom, thread)[resource];

		usage->live += amount;
		usage->bound += rise;
		rise = usage->bound > usage->peak ? usage->bound - usage->peak : 0;
		usage->peak += rise;
	}
	psm_host_relax();
	if (psm_top(dom)->usage[resource].peak > limit)
		return psm_fail_limit(dom, resource);
	return 0;
}

void psm_usage_sub(struct psm_domain *dom, struct psm_thread *thread, enum psm_limit resource,
		   u32 amount)
{
	psm_usage_of(dom, thread)[resource].bound -= amount;
	for (; thread; thread = psm_usage_parent(dom, thread))
		psm_usage_of(dom, thread)[resource].live -= amount;
	psm_host_relax();
}

/* For a member that leaves before its first tick. No tick may ever come to reset the peaks. */
void psm_usage_refund(struct psm_domain *dom, enum psm_limit resource)
{
	psm_usage_of(dom, psm_top(dom))[resource].bound--;
}

/* What the parent does next cannot overlap with its children. */
void psm_usage_join(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_usage *usage = psm_usage_of(dom, parent);
	unsigned int i;

	for (i = 0; i < PSM_NR_RESOURCES; i++)
		usage[i].bound = usage[i].live;
}
