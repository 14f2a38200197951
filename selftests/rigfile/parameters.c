// SPDX-License-Identifier: MIT
/* A parameter's value on its way from a rig file, through layout_parse(), into memory. */
#include <math.h>

#include "layout/internal.h"
#include "rigfile/reading.h"

struct labels {
	char texts[8][16];
};

PSMU_LAYOUT(labels_layout, struct labels, texts);

/* Sets @to from a file that has "p: " and then @yaml. */
static int set_from(const char *yaml, const struct psmu_layout *given, void *to)
{
	const struct layout *layout = built(given);
	struct layout_part whole = part_at(layout, "");
	char text[1024];
	struct rig rig;
	int ret;

	snprintf(text, sizeof(text), MEMBERS "parameters:\n  p: %s\n", yaml);
	MUST(!rig_parse(&rig, "f", text, strlen(text)));
	ret = layout_parse(layout, &whole, rig.parameters.all.at->value, memset(to, 0, whole.size));
	rig_release(&rig);
	return ret;
}

TEST(block_and_flow_style_give_the_same_value)
{
	struct joint block, flow;
	float matrix[2][2];

	ASSERT_EQ(0, set_from("\n    on: yes\n    angle: -.inf\n    turns: 1_000", &joint_layout,
			      &block));
	ASSERT_EQ(0, set_from("{\"turns\": 1000, 'on': True, angle: -inf}", &joint_layout, &flow));
	EXPECT_TRUE(block.on && block.angle == -INFINITY && block.turns == 1000);
	EXPECT_TRUE(flow.on && flow.angle == -INFINITY && flow.turns == 1000);

	ASSERT_EQ(0,
		  set_from("\n  - [1, 2e0]\n  - - +3\n    - .5",
			   LAYOUT(sizeof(matrix), FIELD(NULL, 0, PSMU_FIELD_F32, 4, SHAPE(2, 2))),
			   matrix));
	EXPECT_TRUE(matrix[0][0] == 1 && matrix[0][1] == 2 && matrix[1][0] == 3 &&
		    matrix[1][1] == 0.5);
}

TEST(a_text_that_is_the_whole_value_stays_as_it_is)
{
	static const char *const pairs[][2] = {
		{ "no", "no" },		  { "1_000", "1_000" },
		{ ".inf", ".inf" },	  { "''", "" },
		{ "'[1, 2]'", "[1, 2]" }, { "'\"a\\n'", "\"a\\n" },
		{ "\" a\\n\"", " a\n" },
	};
	char line[9] = "";

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		EXPECT_EQ(0, set_from(pairs[i][0], &line_layout, line));
		EXPECT_STREQ(pairs[i][1], line);
	}
}

TEST(a_text_within_a_value_stays_as_it_is)
{
	static const char *const expected[] = { "two words", "a, b]}", "\"'\\",	   "",
						"\t\n\r\1é", "1_000",  "http://x", "it's" };
	struct labels labels;

	ASSERT_EQ(0, set_from("\n    texts:\n    - two words\n    - a, b]}\n    - '\"''\\'\n"
			      "    - ''\n    - \"\\t\\n\\r\\x01\\u00e9\"\n    - 1_000\n"
			      "    - http://x\n    - it's",
			      &labels_layout, &labels));
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++)
		EXPECT_STREQ(expected[i], labels.texts[i]);
}

TEST(a_text_within_a_list_does_not_become_several_items)
{
	float q[3];

	EXPECT_EQ(-EINVAL,
		  set_from("\n  - 1, 2\n  - 3",
			   LAYOUT(sizeof(q), FIELD(NULL, 0, PSMU_FIELD_F32, 4, SHAPE(3))), q));
}

TEST(a_missing_value_is_refused)
{
	MISTAKE("f:3:3: 'p' has no value", MEMBERS "parameters:\n  p:\n");
	MISTAKE("f:3:7: 'k' has no value", MEMBERS "parameters:\n  p: {k: }\n");
	MISTAKE("an item of the list is missing", MEMBERS "parameters:\n  p:\n  - 1\n  -\n");
}

TEST_HARNESS_MAIN
