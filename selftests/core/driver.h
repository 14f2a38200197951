/* SPDX-License-Identifier: MIT */
/*
 * Plays all the carriers and observers of a domain, and checks the core after each step. They keep
 * to the protocol, but for a few operations that are corrupted.
 */
#ifndef SELFTESTS_CORE_DRIVER_H
#define SELFTESTS_CORE_DRIVER_H

#include "driver-ops.h"
#include "invariants.h"
#include "mirror.h"

#define PERIOD 1000ULL

/* One operation in so many is corrupted. */
static u32 corruption_rate;
static bool cheated;
/* Bit i: carrier i reads no events, and its ring is full. */
static u32 deaf;
static u64 opcodes_taken;
static u32 phases_seen, waits_seen;

static void add_var(const struct psm_thread *thread, u32 flags)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	struct psm_add_var request = {
		.carrier = carrier->id, .thread = thread->id, .policy = 1, .flags = flags
	};

	if (dom->census.variables && one_in(4))
		request.policy = 1 + below(dom->tables.policies.last + 1);
	request.bytes = one_in(200) ? odd_number() : below(200);
	psm_var_add(dom, &request);
}

/* As a method does, which tells the engine only if someone waits. */
static void change_var(const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	u32 id = some_var(thread)->id;

	host.cells[id].state = one_in(50) ? odd_number() : PSM_STATE_WORD(dom->tick, STATE_PRESENT);
	host.cells[id].version++;
	/* For the case that it dies before its next step. */
	host.cells[id].lock = carrier->id;
	host.cells[id].writing = below(2);
	host.cells[id].damage = one_in(20) ? below(4) : 0;
	if (!host.cells[id].waiters)
		return;
	host_post(carrier, OP(TOUCH, .thread = thread->id, .var = id));
	psm_domain_enter(dom, carrier);
}

static void submit(struct psm_carrier *carrier, struct psm_op op)
{
	const struct psm_queue *queue = psm_ref_get(&carrier->queue);
	struct psm_carrier *other = psm_carrier_find(dom, op.thread % (2 * NR_CARRIERS));
	bool at_leisure = op.opcode == PSM_OP_WITHDRAW && !host.cells[op.var].waiters &&
			  queue->op_tail - queue->op_head < PSM_QUEUE_OPS / 2;

	if (one_in(corruption_rate)) {
		at_leisure = false;
		cheated = true;
		for (u32 count = 1 + below(3); count; count--)
			corrupt(&op);
	}
	host_post(carrier, op);
	if (!at_leisure && other && !psm_failed(dom))
		psm_carrier_take_along(dom, other);
	if (!at_leisure && !psm_domain_enter(dom, carrier))
		opcodes_taken |= psm_bit(op.opcode);
	psm_carrier_awake(carrier);
	if (!psm_failed(dom))
		psm_carrier_will_sleep(dom, carrier, op.thread % 2);
}

static bool adopt(const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_carrier_find(dom, 1 + below(NR_CARRIERS));
	const struct psm_thread *parent = psm_parent(thread);

	if (!carrier || (!thread->spawned && parent->state != PSM_THREAD_JOINING))
		return false;
	submit(carrier, OP(ADOPT, .thread = parent->id, .arg = thread->tree.index,
			   .codes = dom->tick - one_in(20),
			   .flags = thread->spawned ? PSM_OP_F_SPAWNED : 0));
	return true;
}

/* Returns false if the thread cannot act. */
static bool act(const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	struct psm_op op;

	if (!carrier)
		return thread->state == PSM_THREAD_NEW && adopt(thread);
	if (!dom->census.variables) {
		add_var(thread, PSM_VAR_SHARED);
		return true;
	}
	if (thread->state == PSM_THREAD_RUNNING && one_in(10)) {
		if (dom->census.variables < NR_VARS / 2 && one_in(2))
			add_var(thread, one_in(8) ? PSM_VAR_SHARED : 0);
		else
			change_var(thread);
		return true;
	}
	op = some_op(thread);
	op.thread = thread->id;
	if (op.opcode && !carrier->hook_due)
		submit(carrier, op);
	return op.opcode;
}

static void add_member(void)
{
	struct psm_add_member request = { .name = { (char)('a' + below(4)) } };

	if (one_in(2))
		request.flags = one_in(4) ? PSM_MEMBER_GIVE_UP : PSM_MEMBER_FOUNDER;
	else
		request.carrier = 1 + below(NR_CARRIERS);
	if (request.carrier && one_in(3))
		request.flags = PSM_MEMBER_OBSERVER;
	else if (request.carrier && psm_carries_on(dom) && !one_in(4))
		request.flags = one_in(12) ? PSM_MEMBER_VITAL : PSM_MEMBER_EXPENDABLE << below(3);
	if (one_in(50))
		request.flags = odd_number();
	psm_member_add(dom, &request);
}

/* With the signal's methods and states, so that any operation fits any variable. */
static void add_policy(void)
{
	struct psm_policy policy = signal_policy;

	policy.fresh_state = one_in(2) ? PSM_STATE_KEPT : below(2);
	for (int state = 0; state < policy.nr_states; state++) {
		policy.admissible[state] = one_in(4) ? below(4) : EMIT | PRESENT;
		policy.blockers[state][0] = below(4);
		policy.blockers[state][1] = below(4);
	}
	psm_policy_add(dom, &policy);
}

static void control(void)
{
	struct psm_control request = { .command = one_in(40) ? PSM_CONTROL_KILL : below(3) };

	if (request.command == PSM_CONTROL_STEP)
		request.arg = odd_number();
	if (one_in(4))
		request = (struct psm_control){ .command = PSM_CONTROL_FENCE,
						.arg = one_in(2) ? some_tick() : PSM_NEVER };
	if (one_in(8))
		request = (struct psm_control){ .command = PSM_CONTROL_INTERVAL,
						.arg = one_in(4) ? odd_number() :
								   PERIOD << below(3) >> 1 };
	psm_domain_control(dom, &request);
}

static void take_snapshot(void)
{
	struct psm_snapshot *snapshot;

	psm_domain_catch_up(dom);
	snapshot = calloc(1, psm_snapshot_size(dom));
	MUST(snapshot);
	psm_snapshot_fill(dom, snapshot);
	check_snapshot(snapshot);
	free(snapshot);
}

static bool carries_only_observers(const struct psm_carrier *carrier)
{
	const struct psm_thread *member;
	u32 count = 0;

	psm_list_for_each(member, psm_members(dom), tree.sibling)
		count += member->life.observer && psm_ref_get(&member->carrier) == carrier;
	return count && count == carrier->nr_threads;
}

static void disturb_carrier(u32 index)
{
	struct psm_carrier *carrier = &host.carriers[index];
	bool had_failed = psm_failed(dom);
	/* Memory may run out, or another carrier's death be due. */
	bool had_trouble = host.fail_in || !psm_list_empty(&dom->deaths.deferred);

	MUST((psm_carrier_state(dom, carrier->serial) == PSM_CARRIER_PRESENT) ==
		     (!carrier->gone && !carrier->has_died) ||
	     !carrier->serial);
	if (!carrier->gone && carries_only_observers(carrier) && one_in(2)) {
		psm_carrier_leave(dom, carrier);
		MUST(dom->failure.cause != PSM_CAUSE_DEATH || had_failed || had_trouble);
	} else if (carrier->gone) {
		deaf &= ~(1U << index);
		host_attach(index, -below(PSM_QUEUE_OPS));
	} else if (one_in(psm_carries_on(dom) ? 2 : 30)) {
		psm_carrier_leave(dom, carrier);
	} else if (one_in(200)) {
		cheated = true;
		host.queues[index].op_tail += PSM_QUEUE_OPS + 1;
		MUST(psm_domain_enter(dom, carrier));
	} else if (one_in(4)) {
		deaf |= 1U << index;
		host_fill_ring(index);
	} else {
		psm_carrier_interrupt(dom, carrier);
	}
}

static void observe(void)
{
	struct psm_read_log request = { .position = dom->log.head - below(4),
					.flags = PSM_LOG_BRAKE | (mirror.flags & ~PSM_LOG_BRAKE) };

	if (!mirror.flags)
		mirror_begin((1 + below(3)) | (one_in(2) ? PSM_LOG_BRAKE : 0));
	else if (one_in(4))
		psm_log_read(dom, &request, NULL);
	else
		mirror_catch_up();
}

static void disturb(void)
{
	switch (below(20)) {
	case 1:
	case 2:
		control();
		break;
	case 9:
	case 10:
		observe();
		break;
	case 3:
	case 11:
	case 12:
		disturb_carrier(below(NR_CARRIERS));
		break;
	case 4:
		if (one_in(2))
			add_policy();
		else
			take_snapshot();
		break;
	case 5:
	case 6:
	case 7:
	case 8:
		add_member();
		break;
	default:
		host.now += below(12) * PERIOD / 4;
		psm_domain_alarm(dom);
		MUST(!dom->clock.alarm_ns || dom->clock.alarm_ns > host.now);
	}
}

static void read_events(u32 index)
{
	struct psm_queue *queue = &host.queues[index];

	if (host.carriers[index].gone || (deaf & 1U << index && !one_in(4)))
		return;
	if (deaf & 1U << index) {
		/* What was kept from it is too old to be judged. */
		deaf &= ~(1U << index);
		queue->event_head = queue->event_tail;
		psm_domain_enter(dom, &host.carriers[index]);
		queue->event_head = queue->event_tail;
	}
	while (psm_queue_has_event(queue))
		check_event(&host.carriers[index],
			    &queue->events[queue->event_head++ % PSM_QUEUE_EVENTS]);
}

/* Returns false once the domain has failed, or has ended and is empty. */
static bool driver_step(void)
{
	u32 count = one_in(10) ? 0 : dom->tables.threads.last, first = below(32), i;
	u64 tick = dom->tick;

	for (i = 0; i < count; i++) {
		struct psm_thread *thread =
			psm_table_find(&dom->tables.threads, 1 + (first + i) % count);

		if (thread && act(thread))
			break;
	}
	if (i == count)
		disturb();
	for (i = 0; i < NR_CARRIERS && !psm_failed(dom); i++)
		read_events(i);

	phases_seen |= 1U << dom->phase;
	waits_seen |= 1U << dom->clock.waits_for;
	/* No operation can name a tick from the highest on. */
	MUST(dom->failure.cause != PSM_CAUSE_PROTOCOL || cheated || dom->tick >= PSM_MAX_TICK);
	if (psm_failed(dom))
		return false;
	MUST(dom->tick >= tick);
	check_invariants();
	return !psm_has_ended(dom) || dom->census.threads;
}

static void driver_begin(void)
{
	struct psm_create config = host_config();

	config.clock = below(3);
	config.period_ns = one_in(8) ? 1 : PERIOD;
	config.ticks = one_in(4) ? 1 + below(30) : 0;
	if (one_in(2)) {
		config.flags = PSM_CREATE_OPEN;
		config.nr_founders = below(3);
	}
	if (one_in(2))
		config.flags |= PSM_CREATE_CARRY_ON | (one_in(4) ? 0 : PSM_CREATE_RECOVER);
	if (one_in(3))
		config.flags |= one_in(4) ? PSM_CREATE_OVERRUN_FAIL : PSM_CREATE_OVERRUN_SLIP;
	if (one_in(8)) {
		config.limits.threads = 2 + below(8);
		config.limits.carriers = 2 + below(8);
		config.limits.variables = 1 + below(NR_VARS);
		config.limits.depth = 1 + below(4);
	}
	host_start(config);
	MUST(psm_policy_add(dom, &signal_policy) == 1);
	host.fail_in = one_in(10) ? below(100) : 0;
	corruption_rate = one_in(4) ? 50 : 2000;
	cheated = false;
	deaf = 0;
	mirror.flags = 0;

	/* The counters wrap early in the run. */
	dom->turns.round = -below(8);
	board.beat = -below(8);
	for (u32 i = 0; i < NR_CARRIERS; i++)
		host_wind(i, -below(PSM_QUEUE_OPS));
}

static void driver_end(void)
{
	struct psm_failure failure = dom->failure;

	/* Nothing moves a failed domain, so that all reports agree. */
	if (failure.error) {
		struct psm_totals totals = dom->totals;

		disturb();
		MUST(!memcmp(&failure, &dom->failure, sizeof(failure)));
		MUST(!memcmp(&totals, &dom->totals, sizeof(totals)));
		MUST(board.error == failure.error && board.phase == PSM_PHASE_FAILED);
	}
	if (mirror.flags)
		mirror_catch_up();
	take_snapshot();
	host_stop();
}

#endif /* SELFTESTS_CORE_DRIVER_H */
