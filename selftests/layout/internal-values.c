// SPDX-License-Identifier: MIT
/* Values by their layout: paths, hashes, comparisons, padding, and leaves as text. */
#include <float.h>
#include <math.h>

#include "base/hash.h"
#include "layout/internal.h"

static bool is_part(const struct layout *layout, const char *path, u64 offset, u64 size)
{
	struct layout_part part;

	return layout_find(layout, path, &part) && part.offset == offset && part.size == size;
}

#define IS_MEMBER(member)                                                      \
	is_part(built(&arm_layout), "." #member, offsetof(struct arm, member), \
		sizeof(((struct arm *)0)->member))

TEST(a_path_names_what_it_would_in_c)
{
	EXPECT_TRUE(is_part(built(&arm_layout), "", 0, sizeof(struct arm)));
	EXPECT_TRUE(IS_MEMBER(name));
	EXPECT_TRUE(IS_MEMBER(base));
	EXPECT_TRUE(IS_MEMBER(base.turns));
	EXPECT_TRUE(IS_MEMBER(joints));
	EXPECT_TRUE(IS_MEMBER(joints[1]));
	EXPECT_TRUE(IS_MEMBER(joints[1][0]));
	EXPECT_TRUE(IS_MEMBER(joints[1][1].angle));
	EXPECT_TRUE(IS_MEMBER(q[2]));
	EXPECT_TRUE(is_part(built(&frame_layout), "[3][5]", 69, 3));
}

TEST(a_wrong_path_names_nothing)
{
	static const char *const paths[] = {
		".",
		"q",
		".Q",
		".qq",
		".bas",
		".angle",
		".q.",
		".q[3]",
		".q[-1]",
		".q[+1]",
		".q[ 1]",
		".q[]",
		".q[1",
		".q[1]x",
		".q[0][0]",
		"[0]",
		".name[0]",
		".base..on",
		".joints.on",
		".joints[0].on",
		".q[18446744073709551617]",
	};
	struct layout_part part;

	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		must(!layout_find(built(&arm_layout), paths[i], &part), paths[i], __FILE__,
		     __LINE__);
}

TEST(names_may_have_dots_and_brackets)
{
	const struct layout *layout = built(LAYOUT(18, STRUCT("a", 0, &joint_layout), U8("a.b", 12),
						   U8("v", 13, SHAPE(2)), U8("v[7]", 15),
						   U8("der(x.y[1])", 16), U8(".", 17)));

	EXPECT_TRUE(is_part(layout, ".a.turns", 8, 2));
	EXPECT_TRUE(is_part(layout, ".a.b", 12, 1));
	EXPECT_TRUE(is_part(layout, ".v[1]", 14, 1));
	EXPECT_TRUE(is_part(layout, ".v[7]", 15, 1));
	EXPECT_TRUE(is_part(layout, ".der(x.y[1])", 16, 1));
	EXPECT_TRUE(is_part(layout, "..", 17, 1));
}

/* A search through the fields for each would exceed the time-out. */
TEST(each_of_200000_fields_is_found)
{
	struct many *many = many_fields(200000, 20);
	const struct layout *layout = built(&many->layout);

	for (size_t i = 0; i < many->layout.nr_fields; i++) {
		char path[32];

		snprintf(path, sizeof(path), ".%s", many->fields[i].name);
		ASSERT_TRUE(is_part(layout, path, i, 1));
	}
	free(many);
}

static int list_leaf(const char *path, const struct layout_part *leaf, void *out)
{
	fprintf(out, "%s@%llu ", path, leaf->offset);
	return strstr(path, "[0][1].on") ? 7 : 0;
}

TEST(a_walk_goes_through_the_leaves_until_it_is_ended)
{
	char text[512];
	FILE *out = fmemopen(text, sizeof(text), "w");

	EXPECT_EQ(0, layout_walk(built(&speed_layout), "v", list_leaf, out));
	EXPECT_EQ(7, layout_walk(built(&arm_layout), "a", list_leaf, out));
	OK(fclose(out));
	EXPECT_STREQ(
		"v@0 a.name@0 a.base.on@8 a.base.angle@12 a.base.turns@16 a.joints[0][0].on@20 a.joints[0][0].angle@24 a.joints[0][0].turns@28 a.joints[0][1].on@32 ",
		text);
	EXPECT_EQ(1 + 5 * 3 + 3, layout_nr_leaves(built(&arm_layout)));
	EXPECT_EQ(1 + 6 + 4 + 1 + 12 + 48, layout_nr_leaves(built(&arrays_layout)));
}

static bool byte_has_path(const struct layout *layout, u64 offset, const char *expected)
{
	struct layout_part leaf, part = part_at(layout, expected + 1);
	char *path = layout_path_at(layout, "x", offset, &leaf);
	bool same = path && !strcmp(path, expected);

	free(path);
	return same && leaf.node == part.node && leaf.offset == part.offset &&
	       leaf.size == part.size;
}

static int check_bytes_of_leaf(const char *path, const struct layout_part *leaf, void *layout)
{
	return !byte_has_path(layout, leaf->offset, path) ||
	       !byte_has_path(layout, leaf->offset + leaf->size - 1, path);
}

static int check_bytes_of_leaves(const struct layout *layout)
{
	return layout_walk(layout, "x", check_bytes_of_leaf, (void *)layout);
}

TEST(a_byte_leads_to_its_leaf_and_padding_to_its_struct)
{
	EXPECT_EQ(0, check_bytes_of_leaves(built(&arm_layout)));
	EXPECT_EQ(0, check_bytes_of_leaves(built(&arrays_layout)));
	EXPECT_EQ(0, check_bytes_of_leaves(built(&joints_layout)));
	EXPECT_TRUE(byte_has_path(built(&arm_layout), 7, "x"));
	EXPECT_TRUE(byte_has_path(built(&arm_layout), 67, "x.joints[1][1]"));
}

TEST(the_longest_path_has_room)
{
	char name[PSMU_FIELD_NAME_MAX + 1] = "";
	size_t shape[PSMU_MAX_RANK];
	struct nest nest;

	memset(name, 'n', sizeof(name) - 1);
	nest_init(&nest, name);
	for (size_t i = 0; i < PSMU_MAX_RANK; i++)
		shape[i] = 1;
	for (size_t i = 0; i < PSMU_MAX_NESTING; i++) {
		nest.fields[i].shape = shape;
		nest.fields[i].rank = PSMU_MAX_RANK;
	}
	EXPECT_EQ(0, check_bytes_of_leaves(built(&nest.layouts[PSMU_MAX_NESTING - 1])));
}

/* Of an arm whose name has two letters. The zero after them counts, as it could be a third. */
static bool is_padding(size_t offset)
{
	size_t in_joint = (offset - offsetof(struct arm, base)) % sizeof(struct joint);

	if (offset < offsetof(struct arm, base))
		return offset > 2;
	return offset < offsetof(struct arm, q) &&
	       ((in_joint >= 1 && in_joint < 4) || in_joint >= 10);
}

static void fill_arm(char arm[sizeof(struct arm)])
{
	memset(arm, 1, sizeof(struct arm));
	arm[2] = '\0';
}

TEST(each_byte_is_hashed_and_compared_unless_it_is_padding)
{
	const struct layout *layout = built(&arm_layout);
	char a[sizeof(struct arm)], b[sizeof(struct arm)];

	fill_arm(a);
	for (size_t i = 0; i < sizeof(a); i++) {
		u64 offset;

		fill_arm(b);
		b[i] ^= 0x40;
		ASSERT_EQ(is_padding(i), layout_hash(layout, 1, a) == layout_hash(layout, 1, b));
		ASSERT_EQ(is_padding(i), !layout_values_differ(layout, a, b, &offset));
		ASSERT_TRUE(is_padding(i) || offset == i);
	}
}

TEST(clearing_zeroes_all_padding_and_nothing_else)
{
	char arm[sizeof(struct arm)];

	fill_arm(arm);
	layout_clear_padding(built(&arm_layout), arm);
	for (size_t i = 0; i < sizeof(arm); i++)
		ASSERT_EQ(!is_padding(i) && i != 2, arm[i]);
}

TEST(a_text_may_fill_its_element)
{
	const struct layout *layout =
		built(LAYOUT(6, FIELD(NULL, 0, PSMU_FIELD_TEXT, 3, SHAPE(2))));
	char value[6] = { 'a', 'b', 'c', 'd', 'e', 'f' };
	u64 offset;

	layout_clear_padding(layout, value);
	EXPECT_EQ(0, memcmp(value, "abcdef", 6));
	EXPECT_STREQ("abc", printed(layout->nodes, value));
	EXPECT_TRUE(layout_values_differ(layout, value, "abcdeg", &offset));
	EXPECT_EQ(5, offset);
	EXPECT_NE(layout_hash(layout, 1, "ab\0c\0\0"), layout_hash(layout, 1, "a\0\0bc\0"));
}

TEST(without_padding_the_hash_is_that_of_the_bytes)
{
	const struct layout *layout = built(LAYOUT(9, U8("a", 0), F64("b", 1)));

	EXPECT_FALSE(layout_has_padding(layout));
	EXPECT_TRUE(layout_has_padding(built(LAYOUT(9, F64("b", 1)))));
	EXPECT_TRUE(layout_has_padding(built(LAYOUT(9, F64("b", 0)))));
	EXPECT_TRUE(layout_has_padding(built(&line_layout)));
	EXPECT_EQ(hash_words(1, "123456789", 9), layout_hash(layout, 1, "123456789"));
}

TEST(floats_are_compared_by_their_bits)
{
	const struct layout *layout = built(PSMU_SCALAR(double));
	u64 offset;

	EXPECT_FALSE(layout_values_differ(layout, &(double){ NAN }, &(double){ NAN }, &offset));
	EXPECT_TRUE(layout_values_differ(layout, &(double){ 0.0 }, &(double){ -0.0 }, &offset));
}

#define PRINTED(type, value)                                     \
	({                                                       \
		const type leaf = (value);                       \
		printed(built(PSMU_SCALAR(type))->nodes, &leaf); \
	})

TEST(integers_and_bools_are_printed)
{
	EXPECT_STREQ("true", PRINTED(bool, true));
	EXPECT_STREQ("false", PRINTED(bool, false));
	EXPECT_STREQ("-128", PRINTED(int8_t, INT8_MIN));
	EXPECT_STREQ("-32768", PRINTED(int16_t, INT16_MIN));
	EXPECT_STREQ("-2147483648", PRINTED(int32_t, INT32_MIN));
	EXPECT_STREQ("-9223372036854775808", PRINTED(int64_t, INT64_MIN));
	EXPECT_STREQ("255", PRINTED(uint8_t, UINT8_MAX));
	EXPECT_STREQ("65535", PRINTED(uint16_t, UINT16_MAX));
	EXPECT_STREQ("4294967295", PRINTED(uint32_t, UINT32_MAX));
	EXPECT_STREQ("18446744073709551615", PRINTED(uint64_t, UINT64_MAX));
}

TEST(floats_are_printed_briefly_and_exactly)
{
	EXPECT_STREQ("0.1", PRINTED(float, 0.1F));
	EXPECT_STREQ("16777216", PRINTED(float, 16777216));
	EXPECT_STREQ("0.1", PRINTED(double, 0.1));
	EXPECT_STREQ("0.30000000000000004", PRINTED(double, 0x1.3333333333334p-2));
	EXPECT_STREQ("1.7976931348623157e+308", PRINTED(double, DBL_MAX));
	EXPECT_STREQ("-0", PRINTED(double, -0.0));
	EXPECT_STREQ("-inf", PRINTED(float, -INFINITY));
	EXPECT_STREQ("nan", PRINTED(double, NAN));
}

TEST_HARNESS_MAIN
