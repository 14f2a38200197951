// SPDX-License-Identifier: MIT
/* Times, rates, counts and speeds, as people write them. */
#include <math.h>

#include "psmctl/rigfile/number.h"
#include "rigfile/reading.h"

/* The number in decimal, or the reason for refusing @text; until the next call. */
static const char *parsed(char *(*parse)(const char *text, u64 *number), const char *text)
{
	static char result[256];
	u64 number = 0;
	char *reason = parse(text, &number);

	if (reason)
		snprintf(result, sizeof(result), "%s", reason);
	else
		snprintf(result, sizeof(result), "%llu", number);
	free(reason);
	return result;
}

static char *parse_million(const char *text, u64 *count)
{
	return rigfile_parse_count(text, 0, 1000000, count);
}

#define TIME(text) parsed(rig_parse_time, text)
#define PERIOD(text) parsed(rigfile_parse_period, text)
#define COUNT(text) parsed(parse_million, text)

TEST(each_spelling_of_a_millisecond_is_the_same)
{
	static const char *const spellings[] = {
		"1ms",
		"1 ms",
		"1e-3",
		"1E-3s",
		"0.001",
		".001 s",
		"1000us",
		"1_000 µs",
		"1000\u03bcs",
		"1e6ns",
		"+1.ms",
		" 1ms\r\n",
		"1\u00a0ms",
		"1\u202fms",
		"001.000ms",
		"1kHz",
		"1000 Hz",
		"0.001MHz",
		"0.00100000000000000000000000000",
	};

	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		EXPECT_STREQ("1000000", PERIOD(spellings[i]));
	CONTAINS("period=250000 ", read_text("period: 250\u00a0µs\n" MEMBERS));
	CONTAINS("period=500000 ", read_text("period: .5\u00a0ms\n" MEMBERS));
}

TEST(times_are_exact)
{
	char text[32], expected[32];

	EXPECT_STREQ("120000000000", TIME("2min"));
	EXPECT_STREQ("360000000000", TIME("0.1h"));
	EXPECT_STREQ("9007199254740993", TIME("9007199.254740993"));
	EXPECT_STREQ("33333333", TIME("0.03333333333333333"));
	for (unsigned int ms = 1; ms < 10000; ms++) {
		snprintf(text, sizeof(text), "%u.%03u", ms / 1000, ms % 1000);
		snprintf(expected, sizeof(expected), "%u000000", ms);
		ASSERT_STREQ(expected, TIME(text));
	}
}

TEST(rates_and_fractions_round_to_the_nearest_nanosecond)
{
	EXPECT_STREQ("33333333", PERIOD("30 Hz"));
	EXPECT_STREQ("16666667", PERIOD("60Hz"));
	EXPECT_STREQ("33366700", PERIOD("29.97Hz"));
	EXPECT_STREQ("22676", PERIOD("44.1kHz"));
	EXPECT_STREQ("10000000000", PERIOD("0.1Hz"));
	EXPECT_STREQ("1", TIME("1.49ns"));
	EXPECT_STREQ("2", TIME("1.5ns"));
	CONTAINS("is a rate, which only a period may be", TIME("30Hz"));
}

TEST(times_reach_the_ends_of_their_range_and_no_further)
{
	static const char *const long_ones[] = { "140737488355329ns", "40h", "1e30", "1e-30Hz",
						 "1e99999999999999999999" };
	static const char *const short_ones[] = { "0.4ns", "1e-30", "3000MHz", "1e99Hz" };

	EXPECT_STREQ("1", PERIOD("1ns"));
	EXPECT_STREQ("140737488355328", PERIOD("140737488355328ns"));
	for (size_t i = 0; i < ARRAY_SIZE(long_ones); i++)
		CONTAINS("too long a time; from 1 ns to 39 hours", PERIOD(long_ones[i]));
	for (size_t i = 0; i < ARRAY_SIZE(short_ones); i++)
		CONTAINS("too short a time", PERIOD(short_ones[i]));
	EXPECT_STREQ("9223372036854775000", TIME("9223372036854775us"));
	CONTAINS("too long a time", TIME("9223372036854776us"));
	CONTAINS("more than 17 significant digits", TIME("18446744073709551617ns"));
	CONTAINS("'0s' is not more than 0", TIME("0s"));
	CONTAINS("'0Hz' is not more than 0", PERIOD("0Hz"));
	MISTAKE("f:1:15: '40h' is too long", "join_timeout: 40h\n" MEMBERS);
}

TEST(a_wrong_unit_gets_the_nearest)
{
	static const char *const pairs[][2] = {
		{ "1 msec", "ms" }, { "1MS", "ms" },	  { "1mss", "ms" },  { "5 seconds", "s" },
		{ "5sec", "s" },    { "2 mins", "min" },  { "1 hour", "h" }, { "30hz", "Hz" },
		{ "1KHz", "kHz" },  { "1 micros", "us" }, { "1 S", "s" },
	};
	char expected[32];

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		snprintf(expected, sizeof(expected), "the nearest is '%s'", pairs[i][1]);
		CONTAINS(expected, PERIOD(pairs[i][0]));
	}
	MISTAKE("f:1:9: unknown unit 'msec'; the nearest is 'ms'", "period: 1 msec\n" MEMBERS);
}

TEST(what_is_no_time_is_refused)
{
	static const char *const wrong[] = { "",     "ms",    "-1ms", ".",     "inf",	  "0x10",
					     "1:30", "1h30m", "1/30", "1.2.3", "1 000 ms" };

	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		CONTAINS("is not a time", PERIOD(wrong[i]));
	CONTAINS("numbers have a decimal point, and no comma", TIME("0,5s"));
}

TEST(counts_are_whole_and_decimal)
{
	static const char *const wrong[] = { "",
					     "-1",
					     "1.5",
					     "1.000",
					     "1,000",
					     "1e-1",
					     "1k",
					     "0x10",
					     "1000001",
					     "1e99",
					     "18446744073709551617" };

	EXPECT_STREQ("0", COUNT("0"));
	EXPECT_STREQ("10", COUNT("010"));
	EXPECT_STREQ("1000000", COUNT("1_000_000"));
	EXPECT_STREQ("2500", COUNT("2.5e3"));
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		CONTAINS("is not a whole number from 0 to 1000000", COUNT(wrong[i]));
	CONTAINS("ticks=36028797018963968 ", read_text("ticks: 36028797018963968\n" MEMBERS));
	MISTAKE("is not a whole number", "ticks: 36028797018963969\n" MEMBERS);
	MISTAKE("is not a whole number", "ticks: 0\n" MEMBERS);
}

/* Or 0, if it is refused. */
static double speed_of(const char *text)
{
	double speed = 0;

	free(rig_parse_speed(text, &speed));
	return speed;
}

TEST(a_speed_is_a_positive_number_or_max)
{
	static const char *const wrong[] = { "",    "0",     "-1",     "2x",  "inf",
					     "nan", "1e999", "1e-999", "0,5", "maximum" };

	EXPECT_TRUE(speed_of("0.1") == 0.1 && speed_of("1e3") == 1000 && speed_of(" 2\n") == 2);
	EXPECT_TRUE(speed_of("max") == INFINITY);
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		EXPECT_TRUE(speed_of(wrong[i]) == 0);
	MISTAKE("f:1:8: 'mx' is not a speed; use 'max' or a positive number",
		"speed: mx\n" MEMBERS);
}

TEST_HARNESS_MAIN
