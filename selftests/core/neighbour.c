// SPDX-License-Identifier: MIT
/* When the carriers on a CPU give up yielding. The clock here is the test's own. */
#include "runtime/wait/neighbour.h"

#include "libpsmu/helpers.h"

#define SLEEP_NS (16 * NSEC_PER_USEC)
#define TURN_NS (20 * NSEC_PER_USEC)
#define SLICE_NS (3 * MS)
#define CROWD 64

static struct cpu_record cpu;
static u64 time_ns = NSEC_PER_SEC;

/* One yields, and is back after @ns. Returns whether it may yield again. */
static bool yield_for(u64 ns)
{
	u64 before = time_ns;

	cpu_note_leaving(&cpu, before);
	time_ns += ns;
	return cpu_note_return(&cpu, before, time_ns, SLEEP_NS);
}

static void yield_quickly(int times)
{
	while (times--)
		MUST(yield_for(TURN_NS));
}

/* The first yields, a crowd takes turns, and a neighbour has @ns before the first is back. */
static bool yield_in_a_crowd(u64 ns)
{
	u64 before = time_ns;

	cpu_note_leaving(&cpu, before);
	for (int i = 1; i < CROWD; i++) {
		time_ns += TURN_NS;
		cpu_note_leaving(&cpu, time_ns);
	}
	time_ns += ns;
	return cpu_note_return(&cpu, before, time_ns, SLEEP_NS);
}

/* Lets the back-off pass, and returns how many milliseconds that took. */
static int sit_out(void)
{
	int ms;

	for (ms = 0; cpu_avoids_yield_at(&cpu, time_ns); ms++)
		time_ns += MS;
	return ms;
}

TEST(a_long_yield_to_the_domain_is_no_gap)
{
	EXPECT_TRUE(yield_in_a_crowd(0));
	EXPECT_EQ(0, sit_out());
}

TEST(one_slice_of_a_neighbour_is_noticed_in_a_crowd)
{
	EXPECT_FALSE(yield_in_a_crowd(SLICE_NS));
	EXPECT_EQ(48, sit_out());
	EXPECT_TRUE(yield_for(TURN_NS));
}

TEST(later_carriers_that_see_the_same_gap_add_no_back_off)
{
	u64 before = time_ns;

	yield_for(SLICE_NS);
	cpu_note_leaving(&cpu, before);
	EXPECT_FALSE(cpu_note_return(&cpu, before, time_ns, SLEEP_NS));
	EXPECT_EQ(48, sit_out());
}

TEST(the_work_of_a_carrier_after_its_yield_is_no_gap)
{
	u64 before = time_ns;

	yield_quickly(1);
	time_ns += SLICE_NS;
	EXPECT_TRUE(cpu_note_return(&cpu, before, time_ns, SLEEP_NS));
}

TEST(the_back_off_doubles_up_to_four_seconds_while_the_neighbour_stays)
{
	static const int spans[] = { 48, 96, 192, 384, 768, 1536, 3072, 4000, 4000 };

	for (size_t i = 0; i < ARRAY_SIZE(spans); i++) {
		yield_quickly(10);
		yield_for(SLICE_NS);
		EXPECT_EQ(spans[i], sit_out());
	}
}

TEST(a_gap_that_yields_have_paid_for_is_forgiven_with_those_before)
{
	yield_quickly(749);
	yield_for(SLICE_NS);
	EXPECT_EQ(48, sit_out());
	yield_quickly(750);
	yield_for(SLICE_NS);
	EXPECT_EQ(0, sit_out());
	yield_for(SLICE_NS);
	EXPECT_EQ(48, sit_out());
}

TEST(a_quota_is_no_neighbour)
{
	yield_quickly(32);
	yield_for(50 * MS);
	EXPECT_EQ(0, sit_out());
	yield_quickly(31);
	yield_for(50 * MS);
	EXPECT_EQ(800, sit_out());
}

TEST(a_crowd_that_has_sat_through_a_gap_is_no_sign_of_a_quota)
{
	u64 before;

	yield_quickly(32);
	before = time_ns;
	yield_for(50 * MS);
	for (int i = 1; i < CROWD; i++)
		EXPECT_TRUE(cpu_note_return(&cpu, before, time_ns, SLEEP_NS));
	yield_for(50 * MS);
	EXPECT_EQ(800, sit_out());
}

TEST(the_times_of_another_clock_stop_no_yields)
{
	cpu.avoid_until = time_ns + 3600 * NSEC_PER_SEC;
	EXPECT_FALSE(cpu_avoids_yield_at(&cpu, time_ns));
	cpu_note_leaving(&cpu, 1);
	EXPECT_TRUE(cpu_note_return(&cpu, time_ns, time_ns + TURN_NS, SLEEP_NS));
	cpu_note_leaving(&cpu, time_ns + 3600 * NSEC_PER_SEC);
	EXPECT_TRUE(cpu_note_return(&cpu, time_ns, time_ns + TURN_NS, SLEEP_NS));
}

TEST_HARNESS_MAIN
