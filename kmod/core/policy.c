// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Policies are tables, which a domain keeps until it goes. */
#include "internal.h"

static bool psm_policy_row_ok(const struct psm_policy *policy, unsigned int state)
{
	u16 known = state < policy->nr_states ? psm_bit(policy->nr_methods) - 1 : 0;
	unsigned int method;

	if (policy->admissible[state] & ~known)
		return false;
	for (method = 0; method < PSM_MAX_METHODS; method++) {
		u16 allowed = policy->admissible[state] & psm_bit(method) ? known : 0;

		if (policy->blockers[state][method] & ~allowed)
			return false;
	}
	return psm_name_ok(policy->state_names[state], PSM_WORD_SIZE);
}

static bool psm_policy_ok(const struct psm_policy *policy)
{
	unsigned int i;

	if (!policy->nr_methods || policy->nr_methods > PSM_MAX_METHODS)
		return false;
	if (!policy->nr_states || policy->nr_states > PSM_MAX_STATES)
		return false;
	if (policy->fresh_state >= policy->nr_states && policy->fresh_state != PSM_STATE_KEPT)
		return false;
	if (memchr_inv(policy->reserved, 0, sizeof(policy->reserved)))
		return false;

	for (i = 0; i < PSM_MAX_STATES; i++) {
		if (!psm_policy_row_ok(policy, i))
			return false;
	}
	for (i = 0; i < PSM_MAX_METHODS; i++) {
		if (!psm_name_ok(policy->method_names[i], PSM_WORD_SIZE))
			return false;
	}
	return psm_name_ok(policy->name, sizeof(policy->name));
}

/**
 * psm_policy_add() - make a policy known, unless it is already
 * @dom: the domain
 * @policy: a private copy of what user space sent
 *
 * Return: its number, -EINVAL, or the domain's error. Having no room for the
 * policy fails the domain.
 */
int psm_policy_add(struct psm_domain *dom, const struct psm_policy *policy)
{
	struct psm_policy *copy;
	u32 known;
	int id;

	if (!psm_policy_ok(policy))
		return -EINVAL;
	if (psm_failed(dom))
		return psm_error(dom);
	for (known = 1; known <= dom->tables.policies.last; known++) {
		if (!memcmp(psm_table_find(&dom->tables.policies, known), policy, sizeof(*policy)))
			return (int)known;
	}

	copy = psm_host_alloc(dom, sizeof(*copy));
	if (!copy)
		return psm_fail_memory(dom);
	*copy = *policy;
	id = psm_table_add(dom, &dom->tables.policies, copy, PSM_MAX_POLICIES);
	if (id > 0)
		return id;

	psm_host_free(dom, copy, sizeof(*copy));
	return id == -ENOSPC ? psm_fail_limit(dom, PSM_LIMIT_POLICIES) : psm_fail_memory(dom);
}
