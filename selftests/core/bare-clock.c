// SPDX-License-Identifier: MIT
/* Overruns and changes of speed, on a clock that moves only when the test says so. */
#include "script.h"

#define SLIP PSM_CREATE_OVERRUN_SLIP
#define FAIL_LATE PSM_CREATE_OVERRUN_FAIL

static struct psm_create periodic(u32 flags)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	config.flags = flags;
	return config;
}

static void pass(u64 ns)
{
	host.now += ns;
	psm_domain_alarm(dom);
}

static int control(u32 command, u64 arg)
{
	return psm_domain_control(dom, &(struct psm_control){ .command = command, .arg = arg });
}

/* The root pauses. Returns how long it waits for its next tick. */
static u64 next_wait(void)
{
	u64 wait;

	MUST(!SEND(ROOT, PAUSE, .codes = ANY));
	wait = quiet() ? dom->clock.alarm_ns - host.now : 0;
	pass(wait);
	MUST(hears(ROOT, PSM_EVENT_TICK));
	return wait;
}

static void start_in_tick_1(u32 flags)
{
	start(periodic(flags));
	MUST(next_wait() == PERIOD);
}

TEST(overrun_slip_and_overrun_fail_exclude_each_other)
{
	struct psm_create config = periodic(SLIP | FAIL_LATE);

	EXPECT_EQ(-EINVAL, psm_config_check(&config));
}

TEST(a_late_clock_catches_up_by_default)
{
	start_in_tick_1(0);
	pass(3 * PERIOD + 100);
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(0, next_wait());
	EXPECT_EQ(PERIOD - 100, next_wait());
}

TEST(the_clock_slips_after_a_long_tick)
{
	start_in_tick_1(SLIP);
	pass(3 * PERIOD + 100);
	EXPECT_EQ(0, next_wait());
	EXPECT_EQ(PERIOD, next_wait());
	EXPECT_EQ(3, dom->tick);
	EXPECT_EQ(1, dom->totals.overruns);
}

TEST(the_clock_slips_only_if_a_tick_starts_over_half_a_period_late)
{
	const u64 delays[] = { PERIOD / 2, PERIOD / 2 + 1, 50 * PERIOD };

	start_in_tick_1(SLIP);
	for (size_t i = 0; i < ARRAY_SIZE(delays); i++) {
		SEND(ROOT, PAUSE, .codes = ANY);
		pass(PERIOD + delays[i]);
		ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
		EXPECT_EQ(i ? PERIOD : PERIOD / 2, next_wait());
	}
	EXPECT_EQ(7, dom->tick);
}

TEST(a_hold_finds_a_slipping_clock_at_its_next_busy_tick)
{
	start_in_tick_1(SLIP);
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = 5);
	host.now += 50 * PERIOD;
	ASSERT_EQ(0, control(PSM_CONTROL_HOLD, 0));
	EXPECT_EQ(5, dom->clock.stop_before);
}

static void expect_overrun(struct __test_metadata *_metadata, u32 thread, u64 late)
{
	EXPECT_EQ(ETIME, dom->failure.error);
	EXPECT_EQ(PSM_CAUSE_OVERRUN, dom->failure.cause);
	EXPECT_EQ(thread, dom->failure.thread);
	EXPECT_EQ(late, dom->failure.cookie);
	EXPECT_EQ(1, dom->totals.overruns);
}

TEST(a_tick_fails_as_soon_as_its_time_is_up)
{
	start_with_child(periodic(FAIL_LATE));
	pass(10 * PERIOD);
	SEND(ROOT, PAUSE, .codes = ANY);
	SEND(CHILD, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK) && hears(CHILD, PSM_EVENT_TICK));
	SEND(ROOT, PAUSE, .codes = ANY);
	EXPECT_EQ(host.now + PERIOD + 1, dom->clock.alarm_ns);
	pass(PERIOD);
	EXPECT_EQ(0, dom->failure.error);
	pass(1);
	expect_overrun(_metadata, CHILD, 1);
}

TEST(a_late_tick_fails_at_its_end_if_no_alarm_came)
{
	start_in_tick_1(FAIL_LATE);
	host.now += PERIOD + 7;
	EXPECT_EQ(-ETIME, SEND(ROOT, PAUSE, .codes = ANY));
	expect_overrun(_metadata, ROOT, 7);
}

TEST(a_hook_counts_as_part_of_its_tick)
{
	start_in_tick_1(FAIL_LATE);
	SEND(ROOT, HOOK, .arg = PSM_HOOK_ALWAYS);
	SEND(ROOT, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_HOOK));
	pass(PERIOD + 2);
	expect_overrun(_metadata, ROOT, 2);
}

TEST(a_hook_after_idle_ticks_gets_a_period)
{
	start_in_tick_1(FAIL_LATE);
	SEND(ROOT, HOOK, .arg = PSM_HOOK_ALWAYS);
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = 5);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_HOOK));
	SEND(ROOT, HOOK_DONE);
	pass(4 * PERIOD);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_HOOK));
	pass(PERIOD + 2);
	expect_overrun(_metadata, ROOT, 2);
}

TEST(a_start_that_is_a_period_late_is_nobodys_fault)
{
	start_in_tick_1(FAIL_LATE);
	SEND(ROOT, PAUSE, .codes = ANY);
	pass(2 * PERIOD);
	expect_overrun(_metadata, 0, PERIOD);
}

TEST(a_late_link_fails_the_domain)
{
	start_in_tick_1(FAIL_LATE);
	SEND(ROOT, UNLINK, .codes = ANY, .cookie = 3);
	pass(2 * PERIOD - 1);
	EXPECT_EQ(0, dom->failure.error);
	pass(4);
	expect_overrun(_metadata, ROOT, 3);
}

TEST(neither_a_hold_nor_a_fence_is_an_overrun)
{
	start_in_tick_1(FAIL_LATE);
	ASSERT_EQ(0, control(PSM_CONTROL_HOLD, 0));
	SEND(ROOT, PAUSE, .codes = ANY);
	pass(9 * PERIOD);
	ASSERT_EQ(0, control(PSM_CONTROL_RESUME, 0));
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));

	ASSERT_EQ(0, control(PSM_CONTROL_FENCE, 3));
	SEND(ROOT, PAUSE, .codes = ANY);
	host.now += 9 * PERIOD;
	ASSERT_EQ(0, control(PSM_CONTROL_FENCE, PSM_NEVER));
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_EQ(PERIOD, next_wait());

	ASSERT_EQ(0, control(PSM_CONTROL_FENCE, 5));
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = 6);
	host.now += 9 * PERIOD;
	ASSERT_EQ(0, control(PSM_CONTROL_FENCE, PSM_NEVER));
	pass(PERIOD);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
}

TEST(an_interval_that_is_set_in_tick_0_holds_from_the_start)
{
	start(periodic(0));
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, PERIOD / 4));
	EXPECT_EQ(PERIOD / 4, next_wait());
	EXPECT_EQ(PERIOD / 4, next_wait());
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_INTERVAL, 0));
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_INTERVAL, PSM_MAX_PERIOD_NS + 1));
}

TEST(a_running_tick_keeps_its_time_or_gets_more)
{
	start_in_tick_1(FAIL_LATE);
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, 10));
	pass(PERIOD / 2);
	EXPECT_EQ(0, next_wait());
	EXPECT_EQ(10, next_wait());
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, 4 * PERIOD));
	pass(3 * PERIOD);
	EXPECT_EQ(PERIOD, next_wait());
}

TEST(a_slower_pace_can_be_taken_back_in_the_same_tick)
{
	start_in_tick_1(0);
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, PSM_MAX_PERIOD_NS));
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, PERIOD));
	EXPECT_GE(PERIOD, next_wait());
}

TEST(a_faster_clock_does_not_count_the_past_anew)
{
	start_in_tick_1(0);
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = 10);
	pass(3 * PERIOD + 900);
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, 10));
	/* Ticks 2 to 4 have passed, and 5 is due at once. */
	EXPECT_EQ(host.now + 50, dom->clock.alarm_ns);
}

TEST(overdue_ticks_stay_so_on_a_slower_clock)
{
	start_in_tick_1(0);
	pass(3 * PERIOD);
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, PSM_MAX_PERIOD_NS));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(0, next_wait());
	EXPECT_EQ(PSM_MAX_PERIOD_NS, next_wait());
}

TEST(free_clocks_ignore_overrun_flags_and_intervals)
{
	struct psm_create config = periodic(FAIL_LATE);

	config.clock = PSM_CLOCK_FREE;
	start(config);
	ASSERT_EQ(0, control(PSM_CONTROL_INTERVAL, PERIOD));
	for (int i = 0; i < 3; i++) {
		pass(5 * PERIOD);
		EXPECT_EQ(0, next_wait());
	}
}

TEST_HARNESS_MAIN
