// SPDX-License-Identifier: MIT
/* The percentiles of psmctl top, which no run of it can give known times for. */
#include <kselftest_harness.h>

#include "../../tools/psmctl/log/histogram.h"

TEST(small_values_are_exact)
{
	static struct histogram histogram;

	EXPECT_EQ(0, histogram_percentile(&histogram, 50));
	for (uint64_t value = 50; value; value--)
		histogram_add(&histogram, value);
	EXPECT_EQ(25, histogram_percentile(&histogram, 50));
	EXPECT_EQ(45, histogram_percentile(&histogram, 90));
	EXPECT_EQ(50, histogram_percentile(&histogram, 99));
}

TEST(large_values_are_at_most_a_32nd_too_high)
{
	for (uint64_t value = 1; value < UINT64_MAX / 2; value += value / 7 + 1) {
		struct histogram histogram = {};

		histogram_add(&histogram, value);
		histogram_add(&histogram, UINT64_MAX);
		ASSERT_LE(value, histogram_percentile(&histogram, 50));
		ASSERT_GE(value + value / 32, histogram_percentile(&histogram, 50));
		ASSERT_EQ(UINT64_MAX, histogram_percentile(&histogram, 51));
	}
}

TEST_HARNESS_MAIN
