// SPDX-License-Identifier: MIT
/* A layout's image: loading it, deriving others from it, and exporting it. */
#include "layout/internal.h"

/* The image of a struct with the field "a", in "m", and the array "b". */
struct small_image {
	struct layout_head head;
	struct layout_node nodes[3];
	u64 lengths[2];
	char text[7];
} __attribute__((packed));

static const struct small_image small = {
	{ .nr_nodes = 3, .nr_lengths = 2, .text_size = 7 },
	{ { .element_size = 16, .end = 3, .type = PSMU_FIELD_STRUCT },
	  { .element_size = 8, .name = 1, .unit = 3, .end = 2, .type = PSMU_FIELD_F64 },
	  { .offset = 8, .element_size = 1, .name = 5, .end = 3, .type = PSMU_FIELD_U8, .rank = 2 } },
	{ 2, 3 },
	"\0a\0m\0b",
};

static int load(const void *image, size_t size)
{
	struct layout *layout = NULL;
	int ret = layout_load(image, size, &layout);

	MUST(!ret == !!layout);
	free(layout);
	return ret;
}

#define SPOILT(change)                                                       \
	do {                                                                 \
		struct small_image image = small;                            \
		image.change;                                                \
		REFUSED(-EINVAL, "the layout", load(&image, sizeof(image))); \
	} while (0)

/* Recordings hold images, so their form must not change. */
TEST(an_image_has_a_fixed_form)
{
	const struct layout *layout =
		built(LAYOUT(16, U8("b", 8, SHAPE(2, 3)), F64("a", 0, .unit = "m")));

	ASSERT_EQ(16 + 3 * 40 + 16 + 7, layout->image_size);
	EXPECT_EQ(0, memcmp(layout->image, &small, sizeof(small)));
	EXPECT_EQ(0, load(&small, sizeof(small)));
}

TEST(an_image_that_is_cut_short_is_refused)
{
	const struct layout *layout = built(&arm_layout);

	for (size_t size = 0; size < layout->image_size; size++) {
		/* A block of its own, so that a sanitizer sees a read past it. */
		char *copy = malloc(size + !size);

		MUST(copy);
		REFUSED(-EINVAL, "malformed", load(memcpy(copy, layout->image, size), size));
		free(copy);
	}
}

TEST(a_wrong_head_is_refused)
{
	SPOILT(head.nr_nodes = 0);
	SPOILT(head.nr_nodes = ~0U);
	SPOILT(head.nr_lengths += 1U << 29);
	SPOILT(head.text_size--);
	SPOILT(head.reserved = 1);
}

TEST(a_wrong_tree_is_refused)
{
	SPOILT(nodes[0].end = 2);
	SPOILT(nodes[0].end = 4);
	SPOILT(nodes[0].offset = 1);
	SPOILT(nodes[0].type = PSMU_FIELD_TEXT);
	SPOILT(nodes[1].end = 1);
	SPOILT(nodes[1].end = 3);
	SPOILT(nodes[1].type = PSMU_FIELD_STRUCT);
	SPOILT(nodes[2].end = 4);
	SPOILT(nodes[2].offset = UINT64_MAX);
}

TEST(wrong_lengths_and_strings_are_refused)
{
	SPOILT(nodes[2].shape = 1);
	SPOILT(nodes[2].rank = 3);
	SPOILT(nodes[2].rank = 1);
	SPOILT(lengths[0] = 1ULL << 63);
	SPOILT(nodes[2].name = 7);
	SPOILT(nodes[2].unit = ~0U);
	SPOILT(text[0] = 'x');
	SPOILT(text[5] = 'a');
	SPOILT(text[6] = 'x');
}

TEST(strings_cannot_be_shared_empty_or_unused)
{
	SPOILT(nodes[2].unit = 3);
	SPOILT(nodes[1].unit = 0);
	SPOILT(text[3] = '\0');
}

TEST(an_image_that_nests_too_deep_is_refused)
{
	struct {
		struct layout_head head;
		struct layout_node nodes[PSMU_MAX_NESTING + 2];
		char text[2 * PSMU_MAX_NESTING + 3];
	} __attribute__((packed)) image = {};
	const u32 count = PSMU_MAX_NESTING + 2;

	image.head = (struct layout_head){ .nr_nodes = count, .text_size = sizeof(image.text) };
	for (u32 i = 0; i < count; i++) {
		image.nodes[i] = (struct layout_node){ .element_size = 1,
						       .name = i ? 2 * i - 1 : 0,
						       .end = count,
						       .type = PSMU_FIELD_STRUCT };
		image.text[image.nodes[i].name] = i ? 'a' : '\0';
	}
	image.nodes[count - 1].type = PSMU_FIELD_U8;
	REFUSED(-EINVAL, "malformed", load(&image, sizeof(image)));
	/* It is only the depth: the last two may be side by side. */
	for (u32 i = 0; i < count - 2; i++)
		image.nodes[i].element_size = 2;
	image.nodes[count - 2].type = PSMU_FIELD_U8;
	image.nodes[count - 2].end--;
	image.nodes[count - 1].offset = 1;
	image.text[image.nodes[count - 1].name] = 'b';
	EXPECT_EQ(0, load(&image, sizeof(image)));
}

TEST(an_exported_layout_gives_the_same_image)
{
	const struct psmu_layout *const all[] = { &scalars_layout, &arrays_layout, &arm_layout,
						  &packed_layout,  &joints_layout, &torques_layout,
						  &line_layout,	   &speed_layout };

	for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
		struct psmu_layout *exported = layout_export(built(all[i]));

		ASSERT_NE(NULL, exported);
		EXPECT_EQ(all[i]->nr_fields, exported->nr_fields);
		EXPECT_TRUE(layouts_are_identical(built(all[i]), built(exported)));
		free(exported);
	}
}

TEST(the_cache_keeps_one_of_each)
{
	EXPECT_EQ(built(&arm_layout), built(&arm_layout));
	EXPECT_NE(built(&speed_layout), built(PSMU_SCALAR(double)));
}

static const char *unit_after(const struct psmu_layout *given, const char *unit)
{
	const struct layout *kept;
	struct layout *layout;

	if (layout_build(given, unit, &layout))
		return psmu_last_error();
	kept = keep(layout);
	return node_unit(kept, kept->nodes);
}

TEST(a_unit_can_be_given_to_the_whole_value)
{
	EXPECT_STREQ("s", unit_after(PSMU_SCALAR(double), "s"));
	EXPECT_STREQ("s", unit_after(LAYOUT(8, F64(NULL, 0, .unit = "")), "s"));
	EXPECT_STREQ("m/s", unit_after(&speed_layout, "m/s"));
	EXPECT_STREQ("m/s", unit_after(&speed_layout, ""));
	EXPECT_STREQ("the layout's unit is 'm/s', not 's'", unit_after(&speed_layout, "s"));
	EXPECT_STREQ("the layout is a struct, so only its fields can have units",
		     unit_after(&joint_layout, "s"));
}

TEST(arrays_are_made_of_kinds_and_of_layouts)
{
	struct layout *layout;

	OK(layout_of_kind(PSMU_F64, 8, &layout));
	EXPECT_EQ(built(PSMU_SCALAR(double)), keep(layout));
	OK(layout_of_kind(PSMU_BYTES, 5, &layout));
	EXPECT_EQ(built(LAYOUT(5, U8(NULL, 0, SHAPE(5)))), keep(layout));
	REFUSED(-EINVAL, "is empty", layout_of_kind(PSMU_BYTES, 0, &layout));

	OK(layout_repeat(built(&joint_layout), 5, &layout));
	EXPECT_EQ(built(&joints_layout), keep(layout));
	OK(layout_repeat(built(LAYOUT(18, U8(NULL, 0, SHAPE(6, 3)))), 4, &layout));
	EXPECT_EQ(built(&frame_layout), keep(layout));
}

TEST(units_are_merged)
{
	const struct layout *first = built(LAYOUT(2, U8("a", 0, .unit = "m"), U8("b", 1)));
	const struct layout *second = built(LAYOUT(2, U8("a", 0), U8("b", 1, .unit = "s")));
	const struct layout *both =
		built(LAYOUT(2, U8("a", 0, .unit = "m"), U8("b", 1, .unit = "s")));
	struct layout *layout;

	EXPECT_TRUE(layout_adds_units(first, second));
	EXPECT_FALSE(layout_adds_units(first, both));
	OK(layout_merge_units(first, second, &layout));
	EXPECT_EQ(both, keep(layout));
}

TEST_HARNESS_MAIN
