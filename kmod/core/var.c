// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Variables: entering and leaving their scope, and their policy state. */
#include "steps.h"

static u64 psm_var_units(u64 bytes)
{
	return bytes / PSM_BYTES_UNIT + (bytes % PSM_BYTES_UNIT != 0);
}

static int psm_var_new(struct psm_domain *dom, struct psm_thread *owner,
		       const struct psm_add_var *request)
{
	struct psm_policy *policy = psm_table_find(&dom->tables.policies, request->policy);
	struct psm_var *var = psm_host_alloc(dom, sizeof(*var));
	struct psm_counters *counters;
	struct psm_cell *cell;
	int id;

	if (!var)
		return psm_fail_memory(dom);
	id = psm_table_add(dom, &dom->tables.vars, var, dom->config.limits.variables);
	if (id < 0)
		goto free_var;
	counters = psm_host_counters(dom, id);
	cell = psm_host_cell(dom, id);
	if (!counters || !cell)
		goto remove_id;

	/* The counters are zero: a variable goes only when it has no bookings. */
	memset(cell, 0, sizeof(*cell));
	psm_ref_set(&var->counters, counters);
	psm_ref_set(&var->cell, cell);
	psm_ref_set(&var->policy, policy);
	psm_ref_set(&var->owner, owner);
	psm_list_init(&var->waiters);
	psm_list_init(&var->check_link);
	psm_list_init(&var->bookings);
	psm_list_init(&var->losses);
	psm_list_add_tail(&var->owner_link, &owner->vars);
	var->id = id;
	var->nr_methods = policy->nr_methods;
	var->policy_id = request->policy;
	var->bytes = request->bytes;
	var->cookie = request->cookie;
	memcpy(var->name, request->name, sizeof(var->name));
	dom->census.variables++;
	if (psm_logs(dom)) {
		psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_VAR,
						      .part = var->policy_id,
						      .id = id,
						      .other = owner->id });
		psm_log_name(dom, PSM_RECORD_VAR_NAME, id, var->name);
	}
	return id;

remove_id:
	psm_table_remove(&dom->tables.vars, id);
free_var:
	psm_host_free(dom, var, sizeof(*var));
	return psm_fail_memory(dom);
}

/**
 * psm_var_add() - make a variable in the scope of a running thread, or of the domain
 * @dom: the domain
 * @request: a private copy of what user space sent
 *
 * Return: its number, -EINVAL, or the domain's error. Having no room for the
 * variable fails the domain.
 */
int psm_var_add(struct psm_domain *dom, const struct psm_add_var *request)
{
	struct psm_carrier *carrier = psm_carrier_find(dom, request->carrier);
	struct psm_thread *owner;
	int ret;

	if (!carrier || request->flags & ~PSM_VAR_SHARED ||
	    !psm_name_ok(request->name, sizeof(request->name)) ||
	    !psm_table_find(&dom->tables.policies, request->policy))
		return -EINVAL;
	/* Variables that it has dropped must not count against the limits. */
	ret = psm_domain_enter(dom, carrier);
	if (ret)
		return ret;

	owner = psm_table_find(&dom->tables.threads, request->thread);
	if (!owner || psm_ref_get(&owner->carrier) != carrier)
		return -EINVAL;
	if (request->flags & PSM_VAR_SHARED)
		owner = psm_top(dom);
	else if (owner->state != PSM_THREAD_RUNNING)
		return -EINVAL;

	ret = psm_usage_add(dom, owner, PSM_LIMIT_VARIABLES, 1);
	if (ret)
		return ret;
	ret = psm_usage_add(dom, owner, PSM_LIMIT_VALUE_BYTES, psm_var_units(request->bytes));
	if (ret)
		return ret;
	return psm_var_new(dom, owner, request);
}

void psm_var_free(struct psm_domain *dom, struct psm_var *var)
{
	struct psm_counters *counters = psm_ref_get(&var->counters);

	/* The board's page may never have been touched. */
	if (var->spent)
		WRITE_ONCE(counters->spent, 0);
	if (psm_logs(dom))
		psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_VAR_GONE, .id = var->id });
	/* Only a failed or abandoned domain has waiters here. */
	psm_list_del(&var->waiters);
	psm_list_del(&var->check_link);
	psm_list_del(&var->owner_link);
	psm_losses_drop(dom, var);
	psm_table_remove(&dom->tables.vars, var->id);
	dom->census.variables--;
	psm_host_free(dom, var, sizeof(*var));
}

int psm_var_drop(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var)
{
	struct psm_booking *own = psm_booking_find(dom, thread, var);

	if (own)
		psm_booking_free(dom, own);
	/* All threads in its scope but the owner have exited, unless they broke the protocol. */
	if (psm_ref_get(&var->owner) != thread || var->nr_bookings ||
	    !psm_list_empty(&var->waiters))
		return -EPROTO;

	psm_usage_sub(dom, thread, PSM_LIMIT_VARIABLES, 1);
	psm_usage_sub(dom, thread, PSM_LIMIT_VALUE_BYTES, psm_var_units(var->bytes));
	psm_var_free(dom, var);
	return 0;
}

/*
 * The policy state, which is always a row of the tables. Nothing is admissible in those past the
 * last.
 */
unsigned int psm_var_state(const struct psm_domain *dom, const struct psm_var *var)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);
	u64 word = psm_read_state(psm_ref_get(&var->cell));

	if (policy->fresh_state != PSM_STATE_KEPT &&
	    (word ^ PSM_STATE_WORD(dom->tick, 0)) >> PSM_STATE_SHIFT)
		return policy->fresh_state;
	return word % PSM_MAX_STATES;
}
