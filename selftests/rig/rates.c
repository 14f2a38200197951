// SPDX-License-Identifier: MIT
/* In which ticks a member runs. The clock is free, so that idle ticks take no time. */
#include <math.h>

#include "cast.h"

#define SECOND (1000 * MS)
#define FREE(period) .period_ns = (period), .clock = PSMU_CLOCK_FREE

/* Run number k must come in the first tick at or after k * @ticks / @runs. */
static bool runs_so(struct psmu_member *m, uint64_t ticks, uint64_t runs)
{
	uint64_t whole = 0, rest = 0;

	for (; whole + !!rest < rig_opts.ticks; whole += ticks / runs + rest / runs, rest %= runs) {
		if (!next(m) || (uint64_t)tick_of(m) != whole + !!rest) {
			fprintf(stderr, "# tick %" PRId64 ", not %" PRIu64 "\n", tick_of(m),
				whole + !!rest);
			return false;
		}
		rest += ticks % runs;
	}
	return !psmu_member_next(m) && !psmu_member_close(m);
}

/* Whether a member at @hz runs @runs times in @ticks, through a run of @length ticks. */
static bool rate_is(uint64_t period_ns, double hz, uint64_t length, uint64_t ticks, uint64_t runs)
{
	struct psmu_member *m;

	new_rig(FOUNDERS("alone"), FREE(period_ns), .ticks = length);
	m = open_member("alone");
	OK(psmu_member_rate(m, hz));
	return runs_so(m, ticks, runs);
}

TEST(every_n_means_the_multiples_of_n)
{
	for (uint64_t n = 1; n < 1000000000000; n = n * n + 1) {
		struct psmu_member *m;

		new_rig(FOUNDERS("alone"), .ticks = 10 * n + 1);
		m = open_member("alone");
		ASSERT_EQ(0, psmu_member_every(m, n));
		EXPECT_TRUE(runs_so(m, n, 1));
	}
}

TEST(a_rate_means_the_first_tick_at_or_after_each_due_time)
{
	EXPECT_TRUE(rate_is(MS, 30, 3001, 100, 3));
	EXPECT_TRUE(rate_is(MS, 29.97, 200001, 100000, 2997));
	EXPECT_TRUE(rate_is(MS, 30000.0 / 1001, 100000, 1001, 30));
	EXPECT_TRUE(rate_is(MS, 0.1, 100001, 10000, 1));
	EXPECT_TRUE(rate_is(MS, 1.0 / 3, 100000, 3000, 1));
	EXPECT_TRUE(rate_is(MS, 999, 3000, 1000, 999));
	EXPECT_TRUE(rate_is(3 * MS, 100, 1000, 10, 3));
}

TEST(a_rate_equal_to_the_clocks_means_every_tick)
{
	EXPECT_TRUE(rate_is(MS, 1000, 100, 1, 1));
	EXPECT_TRUE(rate_is(1, 1e9, 100, 1, 1));
	EXPECT_TRUE(rate_is(3 * MS, 1000.0 / 3, 100, 1, 1));
	EXPECT_TRUE(rate_is(10 * SECOND, 0.1, 100, 1, 1));
}

TEST(a_period_that_was_rounded_up_or_down_counts_as_its_fraction_of_a_second)
{
	EXPECT_TRUE(rate_is(16666667, 60, 100, 1, 1));
	EXPECT_TRUE(rate_is(16666666, 60, 100, 1, 1));
	EXPECT_TRUE(rate_is(8333333, 30, 100, 4, 1));
	EXPECT_TRUE(rate_is(4166667, 50, 1000, 24, 5));
	EXPECT_TRUE(rate_is(4166667, 1e-4, 1000000000, 2400000, 1));
	/* These are no such fraction. */
	EXPECT_TRUE(rate_is(8333335, 30, 10000, 20000000, 5000001));
	EXPECT_TRUE(rate_is(3001, 1, 100000000, 1000000000, 3001));
}

LONG_TEST(a_rate_does_not_drift_in_a_thousand_million_ticks_or_more)
{
	EXPECT_TRUE(rate_is(1000, 29.97, 1100000000 / 100 * effort(100), 100000000, 2997));
	EXPECT_TRUE(rate_is(1, 0.3, 3000000000000, 10000000000, 3));
	/* The products in this one pass 64 bits. */
	EXPECT_TRUE(rate_is(1, 1.2347e-5, 1ULL << 55, 1000000000000000000, 12347));
	EXPECT_TRUE(rate_is(7, 1e-9, 1ULL << 55, 1000000000000000000, 7));
}

TEST(a_new_rate_holds_from_the_next_call_on_and_still_counts_from_tick_0)
{
	struct psmu_member *m;

	new_rig(FOUNDERS("alone"), FREE(MS));
	m = open_member("alone");
	ASSERT_TRUE(next(m) && next(m) && tick_of(m) == 1);
	ASSERT_TRUE(!psmu_member_every(m, 10) && next(m) && tick_of(m) == 10);
	ASSERT_TRUE(!psmu_member_rate(m, 30) && next(m) && tick_of(m) == 34);
	ASSERT_TRUE(!psmu_member_every(m, 17) && next(m) && tick_of(m) == 51);
	ASSERT_TRUE(!psmu_member_every(m, 1) && next(m) && tick_of(m) == 52);
	EXPECT_EQ(0, psmu_member_close(m));
}

static bool refuses_rate(uint64_t period_ns, double hz, const char *text)
{
	struct psmu_member *m;

	new_rig(FREE(period_ns));
	m = open_member("alone");
	return is_error(psmu_member_rate(m, hz), -EINVAL, text) &&
	       is_error(psmu_member_close(m), -EINVAL, text);
}

TEST(a_rate_that_cannot_be_kept_is_a_mistake)
{
	EXPECT_TRUE(refuses_rate(MS, 1001, "the clock ticks at 1000 Hz"));
	EXPECT_TRUE(refuses_rate(0, 30, "has no period"));
	EXPECT_TRUE(refuses_rate(MS, 0, "a rate is from"));
	EXPECT_TRUE(refuses_rate(MS, -1, "a rate is from"));
	EXPECT_TRUE(refuses_rate(MS, NAN, "a rate is from"));
	EXPECT_TRUE(refuses_rate(MS, INFINITY, "a rate is from"));
}

/* ---- Beside other members ---- */

static void write_at_30_hz(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count"), *frame = output(m, "frame");
	struct psmu_port *before = input(m, "count", DELAYED);
	int runs = 0;

	OK(psmu_member_rate(m, 30));
	for (; next(m); runs++) {
		MUST(get(before) == (tick_of(m) ? tick_of(m) + 99 : 0));
		put(frame, get(count));
	}
	MUST(runs == 4);
}

static void read_every_7(struct psmu_member *m)
{
	struct psmu_port *frame = input(m, "frame");
	int runs = 0;

	OK(psmu_member_every(m, 7));
	for (; next(m); runs++)
		MUST(get(frame) == 100 + (tick_of(m) * 3 / 100 * 100 + 2) / 3);
	MUST(runs == 18);
}

LONG_TEST(a_slow_output_stands_and_the_run_ends_while_its_members_sleep)
{
	new_rig(FOUNDERS("counter", "camera", "reader"), FREE(MS), .ticks = 125);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("counter", count_ticks),
					   MEMBER("camera", write_at_30_hz),
					   MEMBER("reader", read_every_7))));
}

static void sleep_for_good(struct psmu_member *m)
{
	OK(psmu_member_every(m, 1ULL << 55));
	MUST(next(m) && !tick_of(m) && !next(m));
}

TEST(a_stop_ends_a_member_that_would_never_run_again)
{
	struct actor *counter, *sleeper;

	new_rig(FOUNDERS("counter", "sleeper"));
	counter = start_member("counter", count_ticks);
	sleeper = start_member("sleeper", sleep_for_good);
	await_progress();
	news->done = true;
	EXPECT_TRUE(ends_well(counter) && ends_well(sleeper));
}

TEST(a_latecomer_keeps_to_the_ticks_of_its_rate)
{
	struct actor *counter;

	new_rig(FOUNDERS("counter"), FREE(MS));
	counter = start_member("counter", count_ticks);
	await_progress();
	for (int i = 0; i < 5; i++) {
		struct psmu_member *m = open_member("late");
		struct psmu_port *count = input(m, "count");
		int64_t run;

		ASSERT_TRUE(!psmu_member_rate(m, 30) && next(m));
		run = tick_of(m) * 3 / 100;
		EXPECT_EQ((run * 100 + 2) / 3 + 100, get(count));
		ASSERT_TRUE(next(m));
		EXPECT_EQ((run * 100 + 102) / 3, tick_of(m));
		EXPECT_EQ(0, psmu_member_close(m));
	}
	news->done = true;
	EXPECT_TRUE(ends_well(counter));
}

TEST_HARNESS_MAIN
