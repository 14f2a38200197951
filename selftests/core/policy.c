// SPDX-License-Identifier: MIT
/* Types, and the text of their policies, become the engine's tables or are refused. */
#include "runtime/policy/policy.h"

#include "libpsmu/helpers.h"

#define A (1U << 0)
#define B (1U << 1)
#define C (1U << 2)

static struct psm_policy table;

static int parse(const char *states, const char *text)
{
	table = (struct psm_policy){ .name = "t",
				     .nr_methods = 3,
				     .method_names = { "a", "b", "c" } };
	return policy_parse(&table, states, text);
}

TEST(a_policy_with_one_state_is_parsed)
{
	ASSERT_EQ(0, parse(NULL, "a: none. b, c: a, c"));
	EXPECT_EQ(1, table.nr_states);
	EXPECT_EQ(A | B | C, table.admissible[0]);
	EXPECT_EQ(0, table.blockers[0][0]);
	EXPECT_EQ(A | C, table.blockers[0][1]);
	EXPECT_EQ(A | C, table.blockers[0][2]);
}

TEST(a_policy_with_several_states_is_parsed)
{
	ASSERT_EQ(0, parse("x, y, z", "a: b. b (x, z): c. b (y): none. c (y): a"));
	EXPECT_EQ(3, table.nr_states);
	EXPECT_STREQ("z", table.state_names[2]);
	for (int state = 0; state < 3; state++) {
		EXPECT_EQ(state == 1 ? A | B | C : A | B, table.admissible[state]);
		EXPECT_EQ(B, table.blockers[state][0]);
		EXPECT_EQ(state == 1 ? 0 : C, table.blockers[state][1]);
		EXPECT_EQ(state == 1 ? A : 0, table.blockers[state][2]);
	}
}

TEST(white_space_and_a_last_full_stop_do_not_matter)
{
	struct psm_policy terse;

	ASSERT_EQ(0, parse("x,y", "a,b(y):c.c:none"));
	terse = table;
	ASSERT_EQ(0, parse(" x ,\ty\n", "\n a , b ( y ) :\tc .\r\n c : none . "));
	EXPECT_EQ(0, memcmp(&terse, &table, sizeof(table)));
}

TEST(wrong_rules_are_refused)
{
	static const struct {
		const char *text, *reason;
	} cases[] = {
		{ NULL, "it has no policy" },
		{ "", "at byte 1 of its policy: expected the name of a method" },
		{ "a: d", "at byte 4 of its policy: there is no method 'd'" },
		{ "a, a: b", "at byte 4 of its policy: 'a' is in this list twice" },
		{ "a b", "at byte 3 of its policy: expected ':'" },
		{ "a:", "a method, or 'none'" },
		{ "a: b,", "expected the name of a method" },
		{ "a: none, b", "expected '.' after a rule" },
		{ "a: b; c: a", "at byte 5 of its policy: expected '.'" },
		{ "a: b..", "at byte 6 of its policy: expected the name" },
		{ "a (): b", "expected the name of a state" },
		{ "a (w): b", "there is no state 'w'" },
		{ "a (x: b", "expected ',' or ')'" },
		{ "a (y): b. c, a: b",
		  "at byte 11 of its policy: an earlier rule already covers 'a'" },
		{ "a, c: none", "no rule for 'b'" },
		{ "a: \xc3\xa9", "at byte 4" },
		{ "a: b23456789012345678901234", "at most 23 letters" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		REFUSED(-EINVAL, cases[i].reason, parse("x, y", cases[i].text));
}

#define SIXTEEN "s0,s1,s2,s3,s4,s5,s6,s7,s8,s9,sa,sb,sc,sd,se,sf"

TEST(wrong_states_are_refused)
{
	static const char text[] = "a, b, c: none";

	REFUSED(-EINVAL, "byte 1 of its states: expected the name", parse("", text));
	REFUSED(-EINVAL, "'x' is in this list twice", parse("x, x", text));
	REFUSED(-EINVAL, "expected ','", parse("x y", text));
	REFUSED(-EINVAL, "at most 16 states", parse(SIXTEEN ",sg", text));
}

TEST(the_largest_table_is_accepted)
{
	table = (struct psm_policy){ .nr_methods = PSM_MAX_METHODS };
	for (int i = 0; i < PSM_MAX_METHODS; i++)
		snprintf(table.method_names[i], PSM_WORD_SIZE, "s%x", i);
	ASSERT_EQ(0, policy_parse(&table, SIXTEEN, SIXTEEN ":" SIXTEEN));
	EXPECT_EQ(0xffff, table.admissible[15]);
	EXPECT_EQ(0xffff, table.blockers[15][15]);
}

/* The names of the methods that need a booking. */
static const char *booked(const struct psmu_type *type)
{
	static char text[64];
	struct policy_cache cache = { 0 };
	struct policy *policy, *again;
	int length = 0;

	OK(type_check(type));
	OK(policy_get(&cache, type, type->policy, &policy));
	OK(policy_get(&cache, type, type->policy, &again));
	MUST(policy == again);
	for (size_t i = 0; i < type->nr_methods; i++) {
		if (policy->booked & method_bit(i))
			length += sprintf(text + length, "%s ", type->methods[i].name);
	}
	text[length] = '\0';
	policy_cache_destroy(&cache);
	return text;
}

TEST(only_blockers_need_bookings)
{
	EXPECT_STREQ("init emit ", booked(PSMU_SIGNAL));
	EXPECT_STREQ("write ", booked(PSMU_VAR));
	EXPECT_STREQ("read write ", booked(PSMU_REG));
	EXPECT_STREQ("put take update ", booked(PSMU_MVAR));
	EXPECT_STREQ("inc ", booked(PSMU_COUNTER));
	EXPECT_STREQ("push pop ", booked(PSMU_FIFO));
}

static struct psmu_method methods[2];
static struct psmu_type type;

/* Breaks one thing in a copy of the fifo. */
#define EXPECT_REFUSED(reason, change)                          \
	do {                                                    \
		type = *PSMU_FIFO;                              \
		memcpy(methods, type.methods, sizeof(methods)); \
		type.methods = methods;                         \
		(change);                                       \
		REFUSED(-EINVAL, reason, type_check(&type));    \
	} while (0)

TEST(wrong_types_are_refused)
{
	EXPECT_REFUSED("needs a name", type.name = NULL);
	EXPECT_REFUSED("1 to 16 methods", type.methods = NULL);
	EXPECT_REFUSED("1 to 16 methods", type.nr_methods = 0);
	EXPECT_REFUSED("1 to 16 methods", type.nr_methods = 17);
	EXPECT_REFUSED("unknown flag", type.flags = 1U << 31);
	EXPECT_REFUSED("no function that tells", type.state = NULL);
	EXPECT_REFUSED("no names of states", type.states = NULL);
	EXPECT_REFUSED("but it has none", type.flags = PSMU_TYPE_LAZY);
}

TEST(wrong_methods_are_refused)
{
	EXPECT_REFUSED("method 1 ('') needs a name", methods[1].name = NULL);
	EXPECT_REFUSED("needs a name", methods[1].name = "none");
	EXPECT_REFUSED("needs a name", methods[1].name = "two words");
	EXPECT_REFUSED("needs a name", methods[1].name = "b23456789012345678901234");
	EXPECT_REFUSED("the name of an earlier one", methods[1].name = "push");
	EXPECT_REFUSED("needs an id", methods[1].id = 0);
	EXPECT_REFUSED("needs an id", methods[1].id = 64);
	EXPECT_REFUSED("the id of an earlier one", methods[1].id = PSMU_PUSH);
	EXPECT_REFUSED("has no body", methods[1].call = NULL);
	EXPECT_REFUSED("unknown flag", methods[1].flags = 1U << 31);
	EXPECT_REFUSED("settle but not lend", methods[1].lend = NULL);
	EXPECT_REFUSED("both wait and lend", methods[1].flags = PSMU_METHOD_WAITS);
}

TEST_HARNESS_MAIN
