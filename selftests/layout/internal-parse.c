// SPDX-License-Identifier: MIT
/* Values as people type them. */
#include <math.h>

#include "base/hash.h"
#include "layout/internal.h"

static union {
	union leaf_value leaf;
	struct joint joint;
	struct arm arm;
	float q[3];
	char bytes[sizeof(struct arm)];
} value;

static int parse_at(const struct psmu_layout *given, const char *path, const char *text)
{
	const struct layout *layout = built(given);
	struct layout_part part = part_at(layout, path);
	int ret = layout_parse(layout, &part, text, memset(&value, 0, sizeof(value)));

	MUST(!memchr_inv(value.bytes + part.size, 0, sizeof(value) - part.size));
	return ret;
}

/* The number as it is printed, or the error. */
static const char *echo(enum psmu_field_type type, const char *text)
{
	const struct psmu_layout *layout = psmu_layout_scalar(type);

	return parse_at(layout, "", text) ? psmu_last_error() :
					    printed(built(layout)->nodes, &value);
}

#define BAD(error, path, text) REFUSED(-EINVAL, error, parse_at(&arm_layout, path, text))

TEST(integers_reach_the_ends_of_their_range_and_no_further)
{
	static const char *const ends[][4] = {
		{ "-128", "127", "-129", "128" },
		{ "-32768", "32767", "-32769", "32768" },
		{ "-2147483648", "2147483647", "-2147483649", "2147483648" },
		{ "-9223372036854775808", "9223372036854775807", "-9223372036854775809",
		  "9223372036854775808" },
		{ "0", "255", "-1", "256" },
		{ "0", "65535", "-1", "65536" },
		{ "0", "4294967295", "-1", "4294967296" },
		{ "0", "18446744073709551615", "-1", "18446744073709551616" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
		for (size_t end = 0; end < 2; end++) {
			EXPECT_STREQ(ends[i][end], echo(PSMU_FIELD_I8 + i, ends[i][end]));
			EXPECT_NE(NULL, strstr(echo(PSMU_FIELD_I8 + i, ends[i][2 + end]),
					       "out of range"));
		}
	}
}

TEST(integers_are_decimal_or_hexadecimal)
{
	static const char *const wrong[] = { "1.5", "1e3", "0x", "--1", "+-1", "-", "1k", "\" 1\"" };

	EXPECT_STREQ("10", echo(PSMU_FIELD_I32, "010"));
	EXPECT_STREQ("7", echo(PSMU_FIELD_I32, " +7\r\n"));
	EXPECT_STREQ("-255", echo(PSMU_FIELD_I32, "-0XfF"));
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		EXPECT_NE(NULL, strstr(echo(PSMU_FIELD_I32, wrong[i]), "is not a whole number"));
}

TEST(bools_are_words_or_digits)
{
	EXPECT_STREQ("true", echo(PSMU_FIELD_BOOL, "True"));
	EXPECT_STREQ("true", echo(PSMU_FIELD_BOOL, "1"));
	EXPECT_STREQ("false", echo(PSMU_FIELD_BOOL, "FALSE"));
	EXPECT_STREQ("false", echo(PSMU_FIELD_BOOL, "0"));
	EXPECT_STREQ("'2' is neither true nor false", echo(PSMU_FIELD_BOOL, "2"));
}

TEST(floats_are_read_as_in_c)
{
	EXPECT_STREQ("0.001", echo(PSMU_FIELD_F64, "1e-3"));
	EXPECT_STREQ("-0.5", echo(PSMU_FIELD_F32, "-.5"));
	EXPECT_STREQ("-inf", echo(PSMU_FIELD_F32, "-inf"));
	EXPECT_STREQ("nan", echo(PSMU_FIELD_F64, "NaN"));
	EXPECT_STREQ("1e39 is out of range for float32", echo(PSMU_FIELD_F32, "1e39"));
	EXPECT_STREQ("1e309 is out of range for float64", echo(PSMU_FIELD_F64, "1e309"));
	EXPECT_STREQ("'2.5x' is not a number", echo(PSMU_FIELD_F64, "2.5x"));
	EXPECT_STREQ("a value is missing at the end", echo(PSMU_FIELD_F64, " "));
	EXPECT_STREQ("'ms' is left over after the value", echo(PSMU_FIELD_F64, "2 ms"));
	EXPECT_STREQ(
		"',5' is left over after the value; numbers have a decimal point, and no comma",
		echo(PSMU_FIELD_F64, "2,5"));
}

TEST(yaml_spellings_of_bools_and_numbers_are_taken)
{
	static const char *const wrong[] = { "_1", "1_", "1__0", "0o", "0o8", "0o-1", "0b2", "0b" };

	EXPECT_STREQ("true", echo(PSMU_FIELD_BOOL, "yes"));
	EXPECT_STREQ("true", echo(PSMU_FIELD_BOOL, "ON"));
	EXPECT_STREQ("false", echo(PSMU_FIELD_BOOL, "No"));
	EXPECT_STREQ("false", echo(PSMU_FIELD_BOOL, "off"));
	EXPECT_STREQ("inf", echo(PSMU_FIELD_F64, "+.inf"));
	EXPECT_STREQ("-inf", echo(PSMU_FIELD_F32, "-.Inf"));
	EXPECT_STREQ("nan", echo(PSMU_FIELD_F64, ".NaN"));
	EXPECT_STREQ("1000.25", echo(PSMU_FIELD_F64, "1_000.2_5"));
	EXPECT_STREQ("-1000000", echo(PSMU_FIELD_I32, "-1_000_000"));
	EXPECT_STREQ("65535", echo(PSMU_FIELD_I32, "0xff_ff"));
	EXPECT_STREQ("-15", echo(PSMU_FIELD_I32, "-0o17"));
	EXPECT_STREQ("165", echo(PSMU_FIELD_U8, "0b1010_0101"));
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		EXPECT_NE(NULL, strstr(echo(PSMU_FIELD_I32, wrong[i]), "is not a whole number"));
}

TEST(printed_floats_read_back_exactly)
{
	u64 random = 1;

	for (int i = 0; i < effort(20000); i++) {
		const struct psmu_layout *given = i % 2 ? PSMU_SCALAR(float) : PSMU_SCALAR(double);
		union leaf_value leaf = { .u64 = random_next(&random) };

		if (i % 2 ? isnan(leaf.f32) : isnan(leaf.f64))
			continue;
		ASSERT_EQ(0, parse_at(given, "", printed(built(given)->nodes, &leaf)));
		ASSERT_EQ(0, memcmp(value.bytes, &leaf, given->value_size));
	}
}

TEST(a_text_alone_is_taken_as_it_is)
{
	ASSERT_EQ(0, parse_at(&line_layout, "", " \"a,\\n"));
	EXPECT_STREQ(" \"a,\\n", value.bytes);
	EXPECT_EQ(0, parse_at(&line_layout, "", ""));
	EXPECT_EQ(0, parse_at(&line_layout, "", "12345678"));
	REFUSED(-EINVAL, "the text has 9 bytes, and there is room for 8",
		parse_at(&line_layout, "", "123456789"));
}

/* The one text in an array, or the error. */
static const char *inner_text(const char *text)
{
	return parse_at(LAYOUT(16, FIELD(NULL, 0, PSMU_FIELD_TEXT, 16, SHAPE(1))), "", text) ?
		       psmu_last_error() :
		       value.bytes;
}

TEST(a_text_within_brackets_is_a_word_or_is_quoted)
{
	EXPECT_STREQ("it's", inner_text("[it's]"));
	EXPECT_STREQ("", inner_text("[\"\"]"));
	EXPECT_STREQ(" a, ]'", inner_text("[\" a, ]'\"]"));
	EXPECT_STREQ("\"left\"", inner_text("['\"left\"']"));
	EXPECT_STREQ("\\\"'\n\r\t", inner_text("[\"\\\\\\\"\\'\\n\\r\\t\"]"));
	EXPECT_STREQ("the escape '\\u' is unknown; type the character itself",
		     inner_text("[\"\\u00e9\"]"));
	EXPECT_STREQ("a closing quote is missing at the end", inner_text("[\"a]"));
	EXPECT_STREQ("a closing quote is missing at the end", inner_text("[\"a\\"));
}

TEST(an_array_needs_each_element)
{
	ASSERT_EQ(0, parse_at(&arm_layout, ".q", "[1,2.5 ,\n\t-3 , ]"));
	EXPECT_TRUE(value.q[0] == 1 && value.q[1] == 2.5 && value.q[2] == -3);
	BAD("an array of 3 is expected", ".q", "1");
	BAD("the array has 3 elements, not 0", ".q", "[]");
	BAD("the array has 3 elements, not 2", ".q", "[1, 2,]");
	BAD("the array has 3 elements, not more", ".q", "[1, 2, 3, 4]");
	BAD("a value is expected at ', 3]'", ".q", "[1, , 3]");
	BAD("',' or ']' is expected at '2 3]'", ".q", "[1 2 3]");
	BAD("',' or ']' is missing at the end", ".q", "[1, 2, 3");
	BAD("']' is left over", ".q", "[1, 2, 3]]");
}

TEST(a_struct_needs_each_field_once_in_any_order)
{
	ASSERT_EQ(0, parse_at(&joint_layout, "", "{'turns': -2, \"on\":true, angle : 0.5,}"));
	EXPECT_TRUE(value.joint.on && value.joint.angle == 0.5 && value.joint.turns == -2);
	BAD("a struct is expected, as in {on: 1}", ".base", "[1, 2, 3]");
	BAD("field 'angle' is missing", ".base", "{on: 1, turns: 2}");
	BAD("field 'on' is given twice", ".base", "{on: 1, on: 1}");
	BAD("there is no field 'q'", ".base", "{q: 1}");
	BAD("there is no field ''", ".base", "{'': 1}");
	BAD("':' is expected at '1}'", ".base", "{on 1}");
	BAD("',' or '}' is expected at 'turns", ".base", "{on: 1 turns: 2}");
	BAD("a field's name is missing at the end", ".base", "{");
}

#define TURNS(count) "{on: 0, angle: 0, turns: " #count "}"

TEST(structs_and_arrays_nest)
{
	static const char text[] =
		"{name: ur5, base: {on: 1, angle: 2, turns: 3}, q: [4, 5, 6], joints: [[" TURNS(
			7) "," TURNS(8) "], [" TURNS(9) "," TURNS(10) "]]}";
	static const struct arm expected = { "ur5",
					     { true, 2, 3 },
					     { { { .turns = 7 }, { .turns = 8 } },
					       { { .turns = 9 }, { .turns = 10 } } },
					     { 4, 5, 6 } };

	ASSERT_EQ(0, parse_at(&arm_layout, "", text));
	EXPECT_EQ(0, memcmp(value.bytes, (const char *)&expected, sizeof(expected)));
	ASSERT_EQ(0, parse_at(&frame_layout, "[2][1]", "[7, 8, 9]"));
	EXPECT_STREQ("\7\10\11", value.bytes);
}

/* A search through the fields for each would exceed the time-out. */
TEST(a_struct_of_200000_fields_can_come_backwards)
{
	const size_t count = 200000;
	struct many *many = many_fields(count, 20);
	const struct layout *layout = built(&many->layout);
	struct layout_part whole = part_at(layout, "");
	char *text = malloc(32 * count), *end;
	u8 *bytes = calloc(count, 1);

	MUST(text && bytes);
	end = stpcpy(text, "{");
	for (size_t i = count; i--;)
		end += sprintf(end, "%s: %zu%c", many->fields[i].name, i % 251, i ? ',' : '}');
	EXPECT_EQ(0, layout_parse(layout, &whole, text, bytes));
	for (size_t i = 0; i < count; i++)
		MUST(bytes[i] == i % 251);
	free(bytes);
	free(text);
	free(many);
}

TEST_HARNESS_MAIN
