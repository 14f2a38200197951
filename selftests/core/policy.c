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

TEST(one_state)
{
	ASSERT_EQ(0, parse(NULL, "a: none. b, c: a, c"));
	EXPECT_EQ(1, table.nr_states);
	EXPECT_EQ(A | B | C, table.admissible[0]);
	EXPECT_EQ(0, table.blockers[0][0]);
	EXPECT_EQ(A | C, table.blockers[0][1]);
	EXPECT_EQ(A | C, table.blockers[0][2]);
}

TEST(several_states)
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

TEST(wrong_rules)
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

TEST(wrong_states)
{
	static const char text[] = "a, b, c: none";

	REFUSED(-EINVAL, "byte 1 of its states: expected the name", parse("", text));
	REFUSED(-EINVAL, "'x' is in this list twice", parse("x, x", text));
	REFUSED(-EINVAL, "expected ','", parse("x y", text));
	REFUSED(-EINVAL, "at most 16 states", parse(SIXTEEN ",sg", text));
}

TEST(the_largest_table)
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

/* Spoils one thing in a copy of the fifo. */
#define SPOILT(reason, change)                                  \
	do {                                                    \
		type = *PSMU_FIFO;                              \
		memcpy(methods, type.methods, sizeof(methods)); \
		type.methods = methods;                         \
		(change);                                       \
		REFUSED(-EINVAL, reason, type_check(&type));    \
	} while (0)

TEST(wrong_types)
{
	SPOILT("needs a name", type.name = NULL);
	SPOILT("1 to 16 methods", type.methods = NULL);
	SPOILT("1 to 16 methods", type.nr_methods = 0);
	SPOILT("1 to 16 methods", type.nr_methods = 17);
	SPOILT("unknown flag", type.flags = 1U << 31);
	SPOILT("no function that tells", type.state = NULL);
	SPOILT("no names of states", type.states = NULL);
	SPOILT("but it has none", type.flags = PSMU_TYPE_LAZY);
}

TEST(wrong_methods)
{
	SPOILT("method 1 ('') needs a name", methods[1].name = NULL);
	SPOILT("needs a name", methods[1].name = "none");
	SPOILT("needs a name", methods[1].name = "two words");
	SPOILT("needs a name", methods[1].name = "b23456789012345678901234");
	SPOILT("the name of an earlier one", methods[1].name = "push");
	SPOILT("needs an id", methods[1].id = 0);
	SPOILT("needs an id", methods[1].id = 64);
	SPOILT("the id of an earlier one", methods[1].id = PSMU_PUSH);
	SPOILT("has no body", methods[1].call = NULL);
	SPOILT("unknown flag", methods[1].flags = 1U << 31);
	SPOILT("settle but not lend", methods[1].lend = NULL);
	SPOILT("both wait and lend", methods[1].flags = PSMU_METHOD_WAITS);
}

TEST_HARNESS_MAIN
