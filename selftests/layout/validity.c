// SPDX-License-Identifier: MIT
/* Which layouts are valid, up to each limit and past it. */
#include "layout/by-hand.h"
#include "layout/structs.h"

#define INVALID(text, layout) REFUSED(-EINVAL, text, psmu_layout_check(layout))

TEST(what_the_macros_make_is_valid)
{
	const struct psmu_layout *const all[] = {
		&scalars_layout,     &arrays_layout, &arm_layout,    &packed_layout,
		&half_packed_layout, &spaced_layout, &wide_layout,   &torques_layout,
		&frame_layout,	     &line_layout,   &joints_layout, &speed_layout,
	};

	for (size_t i = 0; i < ARRAY_SIZE(all); i++)
		EXPECT_EQ(0, psmu_layout_check(all[i]));
}

TEST(each_number_and_bool_has_a_scalar_layout)
{
	for (uint32_t type = PSMU_FIELD_BOOL; type <= PSMU_FIELD_F64; type++) {
		EXPECT_EQ(0, psmu_layout_check(psmu_layout_scalar(type)));
		EXPECT_EQ(type, psmu_layout_scalar(type)->fields->type);
	}
	EXPECT_EQ(psmu_layout_scalar(PSMU_FIELD_F32), PSMU_SCALAR(float));
	EXPECT_EQ(psmu_layout_scalar(PSMU_FIELD_U16), PSMU_SCALAR(uint16_t));
	EXPECT_EQ(psmu_layout_scalar(PSMU_FIELD_BOOL), PSMU_SCALAR(bool));
	EXPECT_EQ(NULL, psmu_layout_scalar(0));
	EXPECT_EQ(NULL, psmu_layout_scalar(PSMU_FIELD_TEXT));
	EXPECT_EQ(NULL, psmu_layout_scalar(PSMU_FIELD_STRUCT));
}

TEST(a_layout_needs_fields)
{
	INVALID("the layout is NULL", NULL);
	INVALID("the layout has no fields", &((struct psmu_layout){ 8, NULL, 1 }));
	INVALID("the layout has no fields", &((struct psmu_layout){ 8, joint_layout.fields, 0 }));
	INVALID("'a' has no fields", LAYOUT(8, FIELD("a", 0, PSMU_FIELD_STRUCT, 8)));
}

TEST(a_wrong_field_is_named)
{
	INVALID("'a' has an unknown type", LAYOUT(8, FIELD("a", 0, 0, 8)));
	INVALID("'a' has an unknown type", LAYOUT(8, FIELD("a", 0, PSMU_FIELD_STRUCT + 1, 8)));
	INVALID("'a' has an element_size that", LAYOUT(8, FIELD("a", 0, PSMU_FIELD_F32, 8)));
	INVALID("'a' is empty", LAYOUT(8, FIELD("a", 0, PSMU_FIELD_TEXT, 0)));
	INVALID("'a' is empty", LAYOUT(8, F64("a", 0, SHAPE(1, 0))));
	INVALID("'a' has a rank, and no shape", LAYOUT(8, F64("a", 0, .rank = 1)));
	INVALID("'a' is a struct, so only", LAYOUT(12, STRUCT("a", 0, &joint_layout, .unit = "s")));
	INVALID("'a' has another size than",
		LAYOUT(16, FIELD("a", 0, PSMU_FIELD_STRUCT, 16, .layout = &joint_layout)));
}

TEST(fields_lie_apart_and_within_their_struct)
{
	EXPECT_EQ(0, psmu_layout_check(LAYOUT(17, F64("b", 9), F64("a", 1))));
	INVALID("'b' overlaps the one before it", LAYOUT(17, F64("b", 8), F64("a", 1)));
	INVALID("'b' overlaps the one before it", LAYOUT(8, U8("a", 0), U8("b", 0)));
	INVALID("'a' goes past the end", LAYOUT(8, F64("a", 1)));
	INVALID("'a' goes past the end", LAYOUT(8, F64("a", SIZE_MAX - 3)));
	INVALID("'a' is larger than any", LAYOUT(8, F64("a", 0, SHAPE(SIZE_MAX / 8 + 2))));
	INVALID("'a' is larger than any", LAYOUT(8, U8("a", 0, SHAPE(1 << 30, 1 << 30, 16))));
}

TEST(names_are_unique_within_each_struct)
{
	EXPECT_EQ(0, psmu_layout_check(LAYOUT(13, U8("on", 0), STRUCT("turns", 1, &joint_layout))));
	INVALID("has two fields 'a'", LAYOUT(3, U8("a", 0), U8("b", 1), U8("a", 2)));
	INVALID("has a field without a name", LAYOUT(2, U8("a", 0), U8(NULL, 1)));
	INVALID("has a field without a name", LAYOUT(1, U8("", 0)));
	INVALID("'a' has a field without a name", LAYOUT(56, STRUCT("a", 0, &torques_layout)));
}

TEST(a_field_without_a_name_is_the_whole_value)
{
	INVALID("whose offset must be 0", LAYOUT(16, F64(NULL, 8)));
	INVALID("which must fill its value_size", LAYOUT(16, F64(NULL, 0)));
}

TEST(a_million_fields_are_the_limit)
{
	struct many *many = many_fields(PSMU_MAX_FIELDS + 1, 7);

	INVALID("more than 1000000 fields", &many->layout);
	many->layout.nr_fields--;
	EXPECT_EQ(0, psmu_layout_check(&many->layout));
	INVALID("more than 1000000 fields",
		LAYOUT(many->layout.value_size, STRUCT("a", 0, &many->layout)));
	free(many);
}

TEST(structs_nest_32_deep)
{
	struct nest nest;

	nest_init(&nest, "a");
	EXPECT_EQ(0, psmu_layout_check(&nest.layouts[PSMU_MAX_NESTING - 1]));
	INVALID("more than 32 structs inside one another", &nest.layouts[PSMU_MAX_NESTING]);
}

TEST(arrays_have_up_to_32_dimensions)
{
	size_t shape[PSMU_MAX_RANK + 1];

	for (size_t i = 0; i < ARRAY_SIZE(shape); i++)
		shape[i] = 1;
	EXPECT_EQ(0, psmu_layout_check(LAYOUT(1, U8("a", 0, .shape = shape, .rank = 32))));
	INVALID("'a' has more dimensions", LAYOUT(1, U8("a", 0, .shape = shape, .rank = 33)));
	INVALID("'a' has more dimensions", LAYOUT(1, U8("a", 0, .shape = shape, .rank = ~0U)));
}

TEST(names_and_units_have_up_to_4095_bytes)
{
	char text[PSMU_FIELD_NAME_MAX + 2] = "";

	memset(text, 'x', sizeof(text) - 1);
	EXPECT_EQ(0, psmu_layout_check(LAYOUT(1, U8(text + 1, 0, .unit = text + 1))));
	INVALID("is longer than 4095 bytes", LAYOUT(1, U8(text, 0)));
	INVALID("is longer than 4095 bytes", LAYOUT(1, U8("a", 0, .unit = text)));
}

TEST(all_text_together_has_a_limit)
{
	struct many *many = many_fields(PSMU_MAX_LAYOUT_TEXT / 4096, 5);
	char unit[PSMU_FIELD_NAME_MAX + 1] = "";

	memset(unit, 'x', sizeof(unit) - 1);
	for (size_t i = 0; i < many->layout.nr_fields; i++)
		many->fields[i].unit = unit;
	INVALID("names and units take more than 256 MiB", &many->layout);
	free(many);
}

TEST(a_layout_that_contains_itself_is_refused)
{
	struct many *many = many_fields(PSMU_MAX_FIELDS, 6);

	many->fields[0] = (struct psmu_layout_field)STRUCT("self", 0, &many->layout);
	INVALID("more than 1000000 fields", &many->layout);
	many->layout.nr_fields = 1;
	INVALID("more than 32 structs inside one another", &many->layout);
	free(many);
}

/* To go through them all would take hours, and hundreds of gigabytes. */
TEST(a_small_layout_with_billions_of_nested_fields_is_refused)
{
	struct psmu_layout_field fields[PSMU_MAX_NESTING][2] = { { U8("a", 0), U8("b", 1) } };
	struct psmu_layout layouts[PSMU_MAX_NESTING] = { { 2, fields[0], 2 } };

	for (size_t i = 1; i < PSMU_MAX_NESTING; i++) {
		const struct psmu_layout *half = &layouts[i - 1];

		fields[i][0] = (struct psmu_layout_field)STRUCT("a", 0, half);
		fields[i][1] = (struct psmu_layout_field)STRUCT("b", half->value_size, half);
		layouts[i] = (struct psmu_layout){ 2 * half->value_size, fields[i], 2 };
	}
	INVALID("more than 1000000 fields", &layouts[PSMU_MAX_NESTING - 1]);
}

TEST_HARNESS_MAIN
