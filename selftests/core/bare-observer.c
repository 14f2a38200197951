// SPDX-License-Identifier: MIT
/* Members with PSM_MEMBER_OBSERVER, in a domain that does not carry on. */
#include "script.h"

/* The first carrier runs the member, and the second the observer. */
#define MEMBER 1
#define OBSERVER 2
#define ITS_CARRIER (&host.carriers[1])
#define OTHER_SIGNAL 2

#define OBSERVER_SENDS(opcode_, ...) \
	observer_sends(              \
		(struct psm_op){ .opcode = PSM_OP_##opcode_, .thread = OBSERVER, __VA_ARGS__ })

static int observer_sends(struct psm_op op)
{
	host_post(ITS_CARRIER, op);
	if (!psm_domain_enter(dom, ITS_CARRIER))
		check_invariants();
	return psm_error(dom);
}

/* Its kind is 0 if there is none. */
static struct psm_event observers_event(void)
{
	struct psm_queue *queue = &host.queues[1];

	if (!psm_queue_has_event(queue))
		return (struct psm_event){};
	return queue->events[queue->event_head++ % PSM_QUEUE_EVENTS];
}

static int add_member(char name, u32 carrier, u32 flags)
{
	const struct psm_add_member request = { .name = { name },
						.carrier = carrier,
						.flags = flags };

	return psm_member_add(dom, &request);
}

static void join_both(struct psm_create config)
{
	config.flags |= PSM_CREATE_OPEN | PSM_CREATE_RECOVER;
	host_start(config);
	MUST(add_member('m', 1, 0) == MEMBER);
	MUST(add_member('a', ITS_CARRIER->id, PSM_MEMBER_OBSERVER) == OBSERVER);
	MUST(add_signal(MEMBER, PSM_VAR_SHARED) == SIGNAL);
	MUST(add_signal(MEMBER, PSM_VAR_SHARED) == OTHER_SIGNAL);
	SEND(MEMBER, PREDICT, .var = SIGNAL, .methods = EMIT);
}

static bool both_begin_a_tick(void)
{
	return hears(MEMBER, PSM_EVENT_TICK) && observers_event().kind == PSM_EVENT_TICK;
}

static void link_both(void)
{
	OBSERVER_SENDS(LINK);
	SEND(MEMBER, LINK);
	MUST(both_begin_a_tick());
}

static void start_both(void)
{
	join_both(host_config());
	link_both();
}

static void observer_dies(void)
{
	psm_carrier_leave(dom, ITS_CARRIER);
	MUST(!psm_failed(dom));
	check_invariants();
}

static bool member_ticks_on(void)
{
	return !SEND(MEMBER, PAUSE, .codes = ANY) && hears(MEMBER, PSM_EVENT_TICK);
}

TEST(its_death_breaks_its_lock_and_leaves_no_damage_or_loss)
{
	struct psm_cell *cell = &host.cells[SIGNAL];

	start_both();
	OBSERVER_SENDS(BUSY, .var = SIGNAL, .arg = 1);
	OBSERVER_SENDS(BUSY, .arg = 1);
	cell->lock = ITS_CARRIER->id;
	cell->writing = 1;
	observer_dies();
	EXPECT_EQ(0, cell->lock | cell->damage);
	EXPECT_TRUE(psm_list_empty(&dom->deaths.losses));
	EXPECT_TRUE(member_ticks_on());
	EXPECT_EQ(1, board.deaths);
	EXPECT_EQ(1, dom->census.threads);
	host_stop();
}

TEST(its_lock_is_broken_though_it_has_exited)
{
	start_both();
	host.cells[SIGNAL].lock = ITS_CARRIER->id;
	OBSERVER_SENDS(EXIT);
	observer_dies();
	EXPECT_EQ(0, host.cells[SIGNAL].lock);
	EXPECT_EQ(0, dom->totals.deaths);
	host_stop();
}

TEST(its_lock_is_broken_though_it_has_not_been_in_a_tick)
{
	join_both(host_config());
	host.cells[SIGNAL].lock = ITS_CARRIER->id;
	observer_dies();
	EXPECT_EQ(0, host.cells[SIGNAL].lock);
	EXPECT_EQ(0, dom->totals.deaths);
	host_stop();
}

TEST(a_carrier_that_also_has_a_member_fails_the_domain)
{
	start_both();
	ASSERT_LT(0, add_member('z', ITS_CARRIER->id, 0));
	psm_carrier_leave(dom, ITS_CARRIER);
	EXPECT_EQ(PSM_CAUSE_DEATH, dom->failure.cause);
	host_stop();
}

TEST(it_exits_in_any_state_without_killing_the_domain)
{
	const struct psm_op last_ops[] = {
		OP(FORGET, .thread = OBSERVER),
		OP(PAUSE, .thread = OBSERVER, .codes = ANY, .cookie = 5),
		OP(UNLINK, .thread = OBSERVER, .codes = ANY, .cookie = 1),
		OP(WAIT, .thread = OBSERVER, .var = SIGNAL, .methods = PRESENT),
	};

	for (size_t i = 0; i < ARRAY_SIZE(last_ops); i++) {
		start_both();
		observer_sends(last_ops[i]);
		EXPECT_EQ(0, OBSERVER_SENDS(EXIT, .arg = PSM_CODE_EXIT));
		EXPECT_EQ(0, host.cells[SIGNAL].waiters);
		EXPECT_TRUE(member_ticks_on());
		host_stop();
	}
}

TEST(an_exit_in_its_hook_passes_on_to_the_next)
{
	start_both();
	OBSERVER_SENDS(HOOK, .arg = PSM_HOOK_OUTERMOST);
	SEND(MEMBER, HOOK, .arg = PSM_HOOK_OUTERMOST);
	OBSERVER_SENDS(PAUSE, .codes = ANY);
	host_fill_ring(1);
	SEND(MEMBER, PAUSE, .codes = ANY);
	ASSERT_TRUE(quiet() && ITS_CARRIER->hook_due);
	OBSERVER_SENDS(EXIT);
	EXPECT_FALSE(ITS_CARRIER->hook_due);
	EXPECT_TRUE(hears(MEMBER, PSM_EVENT_HOOK));
	host_stop();
}

TEST(it_cannot_involve_other_threads)
{
	const struct psm_op ops[] = {
		OP(FORK, .thread = OBSERVER, .arg = 2),
		OP(SPAWN, .thread = OBSERVER),
		OP(QUEUE, .thread = OBSERVER, .codes = ANY, .cookie = 1),
		OP(PAIR, .thread = OBSERVER, .arg = MEMBER),
	};

	for (size_t i = 0; i < ARRAY_SIZE(ops); i++) {
		start_both();
		EXPECT_EQ(-EPROTO, observer_sends(ops[i]));
		host_stop();
	}
}

TEST(the_domain_is_done_after_the_tick_that_leaves_only_observers)
{
	start_both();
	SEND(MEMBER, EXIT);
	EXPECT_EQ(PSM_PHASE_RUNNING, dom->phase);
	OBSERVER_SENDS(PAUSE, .codes = ANY);
	EXPECT_EQ(PSM_PHASE_DONE, dom->phase);
	EXPECT_EQ(PSM_EVENT_ABORT, observers_event().kind);
	host_stop();
}

TEST(tick_0_does_not_begin_for_an_observer_alone)
{
	join_both(host_config());
	OBSERVER_SENDS(LINK);
	EXPECT_EQ(0, observers_event().kind);
	SEND(MEMBER, LINK);
	EXPECT_TRUE(both_begin_a_tick());
	host_stop();
}

TEST(tick_0_does_without_a_founder_that_observes_and_dies_early)
{
	struct psm_create config = host_config();

	config.nr_founders = 1;
	join_both(config);
	ASSERT_EQ(0, add_member('a', 0, PSM_MEMBER_FOUNDER));
	SEND(MEMBER, LINK);
	EXPECT_NE(PSM_PHASE_RUNNING, dom->phase);
	observer_dies();
	EXPECT_EQ(PSM_PHASE_RUNNING, dom->phase);
	host_stop();
}

TEST(until_all_founders_are_named_a_dead_observer_leaves_its_place_to_any_member)
{
	struct psm_create config = host_config();

	config.nr_founders = 2;
	join_both(config);
	ASSERT_EQ(0, add_member('a', 0, PSM_MEMBER_FOUNDER));
	observer_dies();
	ASSERT_EQ(0, add_member('m', 0, PSM_MEMBER_FOUNDER));
	SEND(MEMBER, LINK);
	EXPECT_TRUE(quiet());
	ASSERT_EQ(OBSERVER, add_member('a', 1, 0));
	EXPECT_EQ(0, dom->nr_observers);
	SEND(OBSERVER, LINK);
	EXPECT_EQ(PSM_PHASE_RUNNING, dom->phase);
	host_stop();
}

static bool observer_is_refused(void)
{
	struct psm_event event = observers_event();

	return event.kind == PSM_EVENT_REFUSED && event.arg == PSM_REFUSAL_DEADLOCK;
}

TEST(its_call_is_refused_if_it_closes_a_cycle)
{
	join_both(host_config());
	OBSERVER_SENDS(PREDICT, .var = OTHER_SIGNAL, .methods = EMIT);
	link_both();
	OBSERVER_SENDS(WAIT, .var = SIGNAL, .methods = PRESENT);
	EXPECT_EQ(0, SEND(MEMBER, WAIT, .var = OTHER_SIGNAL, .methods = PRESENT));
	EXPECT_TRUE(observer_is_refused());
	OBSERVER_SENDS(EXIT);
	EXPECT_TRUE(hears(MEMBER, PSM_EVENT_ENABLED));
	host_stop();
}

TEST(its_call_is_refused_if_nobody_else_waits)
{
	start_both();
	OBSERVER_SENDS(WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE);
	EXPECT_EQ(0, SEND(MEMBER, PAUSE, .codes = ANY));
	EXPECT_TRUE(observer_is_refused());
	host_stop();
}

TEST(of_two_that_wait_in_vain_the_first_in_program_order_is_refused_first)
{
	const u32 second = OBSERVER + 1;

	join_both(host_config());
	ASSERT_EQ(second, add_member('b', 1, PSM_MEMBER_OBSERVER));
	SEND(second, LINK);
	OBSERVER_SENDS(LINK);
	SEND(MEMBER, LINK);
	ASSERT_TRUE(hears(second, PSM_EVENT_TICK) && both_begin_a_tick());
	SEND(second, WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE);
	OBSERVER_SENDS(WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE);
	EXPECT_EQ(0, SEND(MEMBER, PAUSE, .codes = ANY));
	EXPECT_TRUE(observer_is_refused() && quiet());
	OBSERVER_SENDS(EXIT);
	EXPECT_TRUE(hears(second, PSM_EVENT_REFUSED));
	host_stop();
}

TEST(a_wrong_operation_that_it_leaves_behind_fails_the_domain)
{
	start_both();
	host_post(ITS_CARRIER, (struct psm_op){ .opcode = PSM_OP_HOOK_DONE, .thread = OBSERVER });
	psm_carrier_leave(dom, ITS_CARRIER);
	EXPECT_EQ(-EPROTO, psm_error(dom));
	host_stop();
}

TEST(it_hears_of_a_causality_error_that_it_only_waits_behind)
{
	start_both();
	OBSERVER_SENDS(PREDICT, .var = OTHER_SIGNAL, .methods = EMIT);
	OBSERVER_SENDS(WAIT, .var = SIGNAL, .methods = PRESENT);
	EXPECT_EQ(-EDEADLK,
		  SEND(MEMBER, WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE));
	host_stop();
}

static int time_passes(u64 periods)
{
	host.now += periods * PERIOD;
	psm_domain_alarm(dom);
	return psm_error(dom);
}

/* Both are running in tick 1, the first that can overrun. */
static void start_strict_clock(void)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	config.flags = PSM_CREATE_OVERRUN_FAIL;
	join_both(config);
	link_both();
	OBSERVER_SENDS(PAUSE, .codes = ANY);
	SEND(MEMBER, PAUSE, .codes = ANY);
	MUST(!time_passes(1) && both_begin_a_tick());
}

TEST(an_overrun_that_it_causes_slips_and_the_next_of_a_member_fails)
{
	for (int with_alarm = 0; with_alarm < 2; with_alarm++) {
		start_strict_clock();
		SEND(MEMBER, PAUSE, .codes = ANY);
		host.now += 5 * PERIOD;
		if (with_alarm)
			EXPECT_EQ(0, time_passes(0) ?: time_passes(0) ?: (int)dom->clock.alarm_ns);
		OBSERVER_SENDS(PAUSE, .codes = ANY);
		ASSERT_TRUE(both_begin_a_tick());
		EXPECT_EQ(1, dom->totals.overruns);
		OBSERVER_SENDS(PAUSE, .codes = ANY);
		EXPECT_EQ(-ETIME, time_passes(2));
		host_stop();
	}
}

TEST(a_death_that_is_noticed_late_is_no_failing_overrun)
{
	start_strict_clock();
	SEND(MEMBER, PAUSE, .codes = ANY);
	host.now += 5 * PERIOD;
	observer_dies();
	EXPECT_TRUE(hears(MEMBER, PSM_EVENT_TICK));
	host_stop();
}

TEST(a_slow_hook_or_a_late_link_of_its_is_no_failing_overrun)
{
	start_strict_clock();
	OBSERVER_SENDS(HOOK, .arg = PSM_HOOK_OUTERMOST);
	OBSERVER_SENDS(PAUSE, .codes = ANY);
	SEND(MEMBER, PAUSE, .codes = ANY);
	ASSERT_EQ(PSM_EVENT_HOOK, observers_event().kind);
	EXPECT_EQ(0, time_passes(5) ?: OBSERVER_SENDS(HOOK_DONE));
	ASSERT_TRUE(both_begin_a_tick());

	OBSERVER_SENDS(UNLINK, .codes = ANY, .cookie = dom->next_tick);
	SEND(MEMBER, PAUSE, .codes = ANY);
	EXPECT_EQ(0, time_passes(1) ?: time_passes(5) ?: OBSERVER_SENDS(LINK));
	EXPECT_TRUE(both_begin_a_tick());
	host_stop();
}

TEST(a_member_that_links_is_not_blamed_for_a_tick_that_only_an_observer_waited_for)
{
	start_strict_clock();
	OBSERVER_SENDS(PAUSE, .codes = ANY);
	SEND(MEMBER, UNLINK, .codes = ANY);
	host.now += 5 * PERIOD;
	EXPECT_EQ(0, SEND(MEMBER, LINK));
	EXPECT_TRUE(both_begin_a_tick());
	host_stop();
}

TEST_HARNESS_MAIN
