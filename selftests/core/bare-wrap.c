// SPDX-License-Identifier: MIT
/* Each counter is set to just before its end, and the domain goes on across it. */
#include "script.h"

static struct psm_thread *thread_of(u32 id)
{
	return psm_table_find(&dom->tables.threads, id);
}

TEST(a_full_ring_of_operations_is_taken_at_any_position)
{
	for (u32 before = 0; before <= PSM_QUEUE_OPS; before++) {
		start(host_config());
		host_wind(0, -before);
		for (int i = 1; i < PSM_QUEUE_OPS; i++)
			host_post(host.carriers, OP(FORGET, .thread = ROOT));
		ASSERT_EQ(0, SEND(ROOT, PAUSE, .codes = ANY));
		ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK) && quiet());
		ASSERT_EQ(1 + PSM_QUEUE_OPS, dom->totals.operations);
		ASSERT_EQ(PSM_QUEUE_OPS - before, host.queues[0].op_head);
		host_stop();
	}
}

TEST(a_tail_that_is_too_far_or_behind_is_refused_across_the_wrap)
{
	const u32 steps[] = { PSM_QUEUE_OPS + 1, 1U << 31, -1U };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(steps); i++) {
		start(host_config());
		host_wind(0, i % 2 ? U32_MAX : 0);
		host.queues[0].op_tail += steps[i / 2];
		EXPECT_EQ(-EPROTO, psm_domain_enter(dom, host.carriers));
		EXPECT_EQ(1, dom->totals.operations);
		host_stop();
	}
}

TEST(events_that_overfill_the_ring_are_neither_lost_nor_overwritten)
{
	struct psm_create config = host_config();
	const u32 count = PSM_QUEUE_EVENTS + 2;

	config.limits.threads = 1 + count;
	for (u32 before = 0; before <= count; before += 13) {
		start(config);
		host_wind(0, -before);
		for (u32 i = 0; i < count; i++)
			SEND(ROOT, SPAWN, .arg = 1);
		for (u32 i = 0; i < count; i++) {
			ASSERT_EQ(i == PSM_QUEUE_EVENTS, quiet());
			if (quiet())
				psm_domain_enter(dom, host.carriers);
			ASSERT_TRUE(hears(CHILD + i, PSM_EVENT_START));
		}
		EXPECT_TRUE(quiet());
		host_stop();
	}
}

/* Each queues a round after the other, so they take turns. */
TEST(seniority_holds_across_the_wrap_of_rounds)
{
	const u32 rounds[] = { 0, U32_MAX - 1, U32_MAX, U32_MAX / 2 - 1, U32_MAX / 2 };

	for (size_t i = 0; i < ARRAY_SIZE(rounds); i++) {
		start_with_child(host_config());
		dom->turns.round = rounds[i];
		SEND(CHILD, QUEUE, .codes = ANY, .cookie = PSM_NEVER);
		SEND(ROOT, QUEUE, .codes = ANY, .cookie = PSM_NEVER);
		for (int turn = 0; turn < 6; turn++) {
			u32 thread = turn % 2 ? CHILD : ROOT;

			ASSERT_TRUE(hears(thread, PSM_EVENT_TURN) && quiet());
			SEND(thread, QUEUE, .codes = ANY, .cookie = PSM_NEVER);
		}
		host_stop();
	}
}

TEST(a_version_that_wraps_has_changed)
{
	start_with_child(host_config());
	ASSERT_EQ(SIGNAL, add_signal(ROOT, 0));
	host.cells[SIGNAL].version = U32_MAX;
	for (int change = 0; change < 2; change++) {
		SEND(CHILD, WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE,
		     .arg = host.cells[SIGNAL].version);
		SEND(ROOT, TOUCH, .var = SIGNAL);
		ASSERT_TRUE(quiet());
		host.cells[SIGNAL].version++;
		SEND(ROOT, TOUCH, .var = SIGNAL);
		ASSERT_TRUE(hears(CHILD, PSM_EVENT_ENABLED));
	}
	host_stop();
}

TEST(the_beat_changes_with_each_tick_across_its_wrap)
{
	start(host_config());
	board.beat = U32_MAX - 1;
	for (int tick = 0; tick < 4; tick++) {
		u32 beat = board.beat;

		SEND(ROOT, PAUSE, .codes = ANY);
		ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
		ASSERT_NE(beat, board.beat);
	}
	host_stop();
}

/* A cell's stamp holds only the low 56 bits of a tick. */
TEST(a_signal_is_reset_in_each_tick_however_high)
{
	const u64 edges[] = { 1ULL << 32, PSM_MAX_TICK, 1ULL << (64 - PSM_STATE_SHIFT) };

	for (size_t i = 0; i < ARRAY_SIZE(edges); i++) {
		start_with_child(host_config());
		ASSERT_EQ(SIGNAL, add_signal(ROOT, 0));
		psm_clock_set(dom, edges[i] - 2);
		SEND(ROOT, PREDICT, .var = SIGNAL, .methods = EMIT);
		for (u64 tick = edges[i] - 2; tick < edges[i] + 2; tick++) {
			SEND(CHILD, PAUSE, .codes = ANY, .var = SIGNAL, .methods = PRESENT);
			SEND(ROOT, PAUSE, .codes = ANY);
			ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK) && quiet());
			ASSERT_EQ(tick, host.queues[0].tick);
			host.cells[SIGNAL].state = PSM_STATE_WORD(tick, STATE_PRESENT);
			SEND(ROOT, TOUCH, .var = SIGNAL);
			ASSERT_TRUE(hears(CHILD, PSM_EVENT_TICK));
		}
		host_stop();
	}
}

TEST(spawned_children_are_adopted_by_the_low_half_of_their_place)
{
	start_with_child(host_config());
	psm_spawned_set_of(thread_of(ROOT))->nr_added = U32_MAX;
	SEND(ROOT, SPAWN);
	SEND(ROOT, SPAWN);
	SEND(ROOT, ADOPT, .flags = PSM_OP_F_SPAWNED, .arg = 0);
	EXPECT_TRUE(hears(CHILD + 2, PSM_EVENT_START));
	SEND(ROOT, ADOPT, .flags = PSM_OP_F_SPAWNED, .arg = U32_MAX);
	EXPECT_TRUE(hears(CHILD + 1, PSM_EVENT_START));
	EXPECT_EQ(1ULL << 32, thread_of(CHILD + 2)->tree.index);
	host_stop();
}

static void start_periodic(u64 period)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = period;
	start(config);
}

TEST(a_count_of_overruns_stays_at_its_highest)
{
	start_periodic(PERIOD);
	thread_of(ROOT)->overruns = U32_MAX - 1;
	for (int tick = 0; tick < 4; tick++) {
		host.now += 3 * PERIOD;
		SEND(ROOT, PAUSE, .codes = ANY);
		ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	}
	EXPECT_EQ(3, dom->totals.overruns);
	EXPECT_EQ(U32_MAX, thread_of(ROOT)->overruns);
	host_stop();
}

/* In the first the product overflows, and in the second only the sum. */
TEST(a_tick_whose_time_overflows_never_comes)
{
	const u64 last = PSM_NEVER / PSM_MAX_PERIOD_NS, ticks[] = { PSM_MAX_TICK, last + 1 };

	for (size_t i = 0; i < ARRAY_SIZE(ticks); i++) {
		start_periodic(PSM_MAX_PERIOD_NS);
		SEND(ROOT, PAUSE, .codes = ANY, .cookie = ticks[i]);
		EXPECT_EQ(0, dom->clock.alarm_ns);
		host.now = PSM_NEVER / 2;
		psm_domain_alarm(dom);
		EXPECT_TRUE(quiet());
		EXPECT_EQ(PSM_WAITS_CLOCK, dom->clock.waits_for);
		host_stop();
	}
}

TEST_HARNESS_MAIN
