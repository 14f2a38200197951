// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A domain's life, and the loop that draws the consequences of operations. */
#include "steps.h"

#define PSM_CREATE_FLAGS                                                                 \
	(PSM_CREATE_OPEN | PSM_CREATE_GROUP | PSM_CREATE_CARRY_ON | PSM_CREATE_RECOVER | \
	 PSM_OVERRUN_FLAGS)

static bool psm_limit_ok(u64 limit, u64 highest)
{
	return limit && limit <= highest;
}

static bool psm_config_clock_ok(const struct psm_create *config)
{
	return config->clock <= PSM_CLOCK_STEPPED && config->period_ns <= PSM_MAX_PERIOD_NS &&
	       (config->period_ns || config->clock != PSM_CLOCK_PERIODIC) &&
	       config->ticks <= PSM_MAX_TICK &&
	       (config->flags & PSM_OVERRUN_FLAGS) != PSM_OVERRUN_FLAGS;
}

static bool psm_config_members_ok(const struct psm_create *config)
{
	u32 room = min(config->limits.threads, config->limits.carriers);

	return !(config->flags & ~PSM_CREATE_FLAGS) &&
	       (config->flags & PSM_CREATE_GROUP || !config->group) &&
	       config->nr_founders <= (config->flags & PSM_CREATE_OPEN ? room : 0);
}

/**
 * psm_config_check() - see whether a domain can be made like this
 * @config: from user space
 *
 * Return: 0, -EPROTONOSUPPORT for another ABI version, or -EINVAL.
 */
int psm_config_check(const struct psm_create *config)
{
	const struct psm_limits *limits = &config->limits;

	if (config->abi != PSM_ABI_VERSION)
		return -EPROTONOSUPPORT;
	if (!psm_config_clock_ok(config) || !psm_config_members_ok(config) ||
	    memchr_inv(config->reserved, 0, sizeof(config->reserved)))
		return -EINVAL;
	if (!psm_name_ok(config->name, sizeof(config->name)))
		return -EINVAL;
	if (!psm_limit_ok(limits->threads, PSM_MAX_THREADS) ||
	    !psm_limit_ok(limits->carriers, PSM_MAX_CARRIERS) ||
	    !psm_limit_ok(limits->variables, PSM_MAX_VARIABLES) ||
	    !psm_limit_ok(limits->depth, PSM_MAX_DEPTH) ||
	    !psm_limit_ok(limits->value_bytes, PSM_MAX_VALUE_BYTES) ||
	    !psm_limit_ok(config->values_size, PSM_MAX_VALUES_SIZE))
		return -EINVAL;
	return 0;
}

/**
 * psm_domain_init() - set up a domain
 * @dom: zeroed
 * @config: passed by psm_config_check()
 * @board: zeroed
 *
 * Unless it is open, it is in tick 0 with one thread, which is yet to be adopted.
 *
 * Return: 0 or -ENOMEM. Either way the host must call psm_domain_destroy().
 */
int psm_domain_init(struct psm_domain *dom, const struct psm_create *config,
		    struct psm_board *board)
{
	struct psm_thread *top, *root;

	dom->config = *config;
	psm_ref_set(&dom->board, board);
	psm_list_init(&dom->paused);
	psm_list_init(&dom->awaiting);
	psm_list_init(&dom->turns.queue);
	psm_list_init(&dom->turns.declined);
	psm_list_init(&dom->ending);
	psm_list_init(&dom->ordered);
	psm_list_init(&dom->deaths.zombies);
	psm_list_init(&dom->deaths.deferred);
	psm_list_init(&dom->deaths.losses);
	psm_list_init(&dom->to_drain);
	psm_list_init(&dom->to_check);
	psm_list_init(&dom->to_deliver);
	psm_list_init(&dom->hooks.threads);
	psm_clock_init(dom);

	top = psm_thread_new(dom, NULL, NULL, 0);
	if (!top)
		return -ENOMEM;
	psm_ref_set(&dom->top, top);
	if (config->flags & PSM_CREATE_OPEN) {
		dom->phase = PSM_PHASE_BOUNDARY;
		psm_set_waits(dom, PSM_WAITS_MEMBERS);
		return psm_spawned_set_get(dom, top) ? 0 : -ENOMEM;
	}
	psm_clock_set(dom, 1);
	root = psm_spawned_set_add(dom, top);
	return root ? psm_thread_admit(dom, root, NULL, 0) : -ENOMEM;
}

/* Children go first, without recursion: the tree may be deep. */
static void psm_free_tree(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	while (thread) {
		struct psm_thread *next = psm_thread_first_child(thread);

		if (!next) {
			next = psm_parent(thread);
			psm_thread_free(dom, thread);
		}
		thread = next;
		psm_host_relax();
	}
}

/**
 * psm_domain_destroy() - free all that the core holds
 * @dom: in any state, and out of everyone's reach
 */
void psm_domain_destroy(struct psm_domain *dom)
{
	void *object;
	u32 id;

	dom->log.kinds = 0;
	/* Bookings tie threads to variables, so they go before either. */
	psm_bookings_destroy(dom);
	for (id = 1; id <= dom->tables.vars.last; id++) {
		object = psm_table_find(&dom->tables.vars, id);
		if (object)
			psm_var_free(dom, object);
		psm_host_relax();
	}
	psm_free_tree(dom);
	for (id = 1; id <= dom->tables.carriers.last; id++) {
		object = psm_table_find(&dom->tables.carriers, id);
		if (object)
			psm_host_release(dom, object);
		psm_host_relax();
	}
	for (id = 1; id <= dom->tables.policies.last; id++)
		psm_host_free(dom, psm_table_find(&dom->tables.policies, id),
			      sizeof(struct psm_policy));

	psm_sleepers_destroy(dom);
	psm_deaths_destroy(dom);
	psm_log_destroy(dom);
	psm_table_destroy(dom, &dom->tables.vars);
	psm_table_destroy(dom, &dom->tables.threads);
	psm_table_destroy(dom, &dom->tables.carriers);
	psm_table_destroy(dom, &dom->tables.policies);
	psm_table_destroy(dom, &dom->tables.wait_groups);
}

/* Only the first failure counts. Returns its negative errno. */
int psm_fail(struct psm_domain *dom, struct psm_failure failure)
{
	struct psm_board *board = psm_ref_get(&dom->board);
	u32 id;

	if (psm_failed(dom))
		return psm_error(dom);

	dom->failure = failure;
	dom->phase = PSM_PHASE_FAILED;
	dom->clock.alarm_ns = 0;
	trace_psm_fail(dom->id, &failure);
	if (psm_logs(dom))
		psm_log_add(dom,
			    (struct psm_record){ .kind = PSM_RECORD_END, .detail = dom->phase });
	WRITE_ONCE(board->phase, PSM_PHASE_FAILED);
	/* Pairs with the acquire of whoever tests the board for an error. */
	smp_store_release(&board->error, failure.error);

	for (id = 1; id <= dom->tables.carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(dom, id);

		if (carrier)
			psm_host_wake(dom, carrier);
	}
	return -(int)failure.error;
}

int psm_fail_memory(struct psm_domain *dom)
{
	return psm_fail(dom, (struct psm_failure){ .error = ENOMEM, .cause = PSM_CAUSE_MEMORY });
}

void psm_fail_protocol(struct psm_domain *dom, u32 thread, u32 opcode)
{
	psm_fail(dom, (struct psm_failure){ .error = EPROTO,
					    .cause = PSM_CAUSE_PROTOCOL,
					    .thread = thread,
					    .detail = opcode });
}

/* The slow part of psm_resched_point(). */
void psm_resched_or_give_up(struct psm_domain *dom)
{
	psm_host_relax();
	if (psm_host_gives_up(dom))
		psm_fail(dom, (struct psm_failure){ .error = EDQUOT,
						    .cause = PSM_CAUSE_LIMIT,
						    .detail = PSM_LIMIT_WORK });
}

/* Returns false when there is nothing left to do. */
static bool psm_settle_step(struct psm_domain *dom)
{
	struct psm_carrier *carrier;
	struct psm_var *var;

	carrier = psm_list_first(&dom->to_drain, struct psm_carrier, drain_link);
	if (carrier) {
		if (unlikely(dom->needs_room))
			return false;
		psm_list_del(&carrier->drain_link);
		psm_drain(dom, carrier);
		return true;
	}
	var = psm_list_first(&dom->to_check, struct psm_var, check_link);
	if (var) {
		psm_list_del(&var->check_link);
		psm_wait_check(dom, var);
		return true;
	}
	if (!psm_list_empty(&dom->deaths.zombies)) {
		psm_zombie_next(dom);
		return true;
	}
	if (unlikely(!psm_list_empty(&dom->deaths.deferred)) && psm_deferred_next(dom))
		return true;
	if (dom->census.running || unlikely(dom->deaths.nr_failing))
		return false;
	if (dom->census.blocked && dom->has_guesses) {
		psm_guesses_end(dom);
		return true;
	}
	if (!psm_list_empty(&dom->ending) && psm_abort_disbanded(dom))
		return true;
	if (!psm_list_empty(&dom->turns.queue) || !psm_list_empty(&dom->turns.declined)) {
		psm_turn_next(dom);
		return true;
	}
	if (!dom->census.blocked)
		return psm_tick_end(dom);
	if (psm_losses_refuse(dom) || psm_observers_refuse(dom))
		return true;

	/* Threads are blocked and none runs, so no withdrawal can still be queued. */
	psm_fail(dom, (struct psm_failure){ .error = EDEADLK, .cause = PSM_CAUSE_DEADLOCK });
	return false;
}

/*
 * Works until nothing changes any more. Events go out last. So nobody runs while a tick is half
 * begun, and since a woken thread may send no operation before it has its event, user space cannot
 * keep the first loop going.
 */
void psm_settle(struct psm_domain *dom)
{
	struct psm_carrier *carrier, *next;

	while (psm_resched_point(dom) && psm_settle_step(dom))
		continue;
	dom->actor = 0;
	if (unlikely(dom->config.flags & PSM_CREATE_OVERRUN_FAIL))
		psm_clock_enforce(dom);
	if (psm_failed(dom))
		return;

	psm_list_for_each_safe(carrier, next, &dom->to_deliver, deliver_link) {
		psm_list_del(&carrier->deliver_link);
		psm_deliver(dom, carrier);
		psm_relax_if_long(dom);
	}
}

/**
 * psm_domain_enter() - take a carrier's operations, and hand out events
 * @dom: the domain
 * @carrier: from psm_carrier_find()
 *
 * Return: 0, or the negative errno that the domain has failed with.
 */
int psm_domain_enter(struct psm_domain *dom, struct psm_carrier *carrier)
{
	dom->relax_count = 0;
	if (!psm_failed(dom)) {
		psm_drain(dom, carrier);
		/* Its queue may have been too full for all its events. */
		psm_need_delivery(dom, carrier);
		psm_settle(dom);
	}
	return psm_error(dom);
}

/**
 * psm_domain_alarm() - the time in the domain's @clock.alarm_ns has come
 * @dom: the domain
 *
 * A call at any other time does no harm.
 */
void psm_domain_alarm(struct psm_domain *dom)
{
	psm_settle(dom);
}
