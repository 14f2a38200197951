// SPDX-License-Identifier: MIT
/* The coherence checker passes a var that keeps its last value, and finds the flaws of copies. */
#include "libpsmu/coherence.h"

#define KEPT VAR(.kind = PSMU_I64, .flags = PSMU_KEEPS_LAST)

/* The methods' places. */
enum {
	READ,
	WRITE,
	LAST
};

static struct psmu_method methods[3];

/* A var whose @methods can be changed. */
static int check_copy(void)
{
	struct psmu_type type = *PSMU_VAR;

	type.methods = methods;
	return psmu_coherence_check(&type, KEPT, NULL, NULL);
}

static void restore_methods(void)
{
	memcpy(methods, PSMU_VAR->methods, sizeof(methods));
	OK(check_copy());
}

TEST(each_pair_of_a_present_and_a_last_value_is_visited)
{
	uint32_t values = passes(PSMU_VAR, I64).nr_states;
	struct psmu_coherence kept = passes(PSMU_VAR, KEPT);

	EXPECT_TRUE(kept.complete);
	EXPECT_EQ(values * values, kept.nr_states);
	EXPECT_TRUE(passes(PSMU_VAR, VAR(.value_size = 100, .flags = PSMU_KEEPS_LAST)).complete);
}

TEST(a_last_that_gives_the_present_value_is_found)
{
	restore_methods();
	methods[LAST].call = methods[READ].call;
	methods[LAST].lend = methods[READ].lend;
	REFUSED(PSMU_FLAW_ORDER, "last", check_copy());
}

TEST(a_write_that_does_not_save_the_last_value_is_found)
{
	restore_methods();
	methods[WRITE].call = PSMU_REG->methods[WRITE].call;
	methods[WRITE].lend = NULL;
	REFUSED(PSMU_FLAW_ORDER, "last", check_copy());
}

TEST(a_write_borrow_that_does_not_save_the_last_value_is_found)
{
	restore_methods();
	methods[WRITE].lend = methods[READ].lend;
	REFUSED(PSMU_FLAW_BORROW, "write", check_copy());
}

TEST(a_borrow_of_the_last_that_a_write_disturbs_is_found)
{
	restore_methods();
	methods[LAST].lend = methods[READ].lend;
	REFUSED(PSMU_FLAW_BORROW, "The memory has changed under its borrower", check_copy());
}

/* Skips saving if the value is not the initial one, which is harmless within the first tick. */
static int write_saving_only_zero(const struct psmu_object *object, const struct psmu_args *args)
{
	const struct psmu_type *type = *(int64_t *)object->data ? PSMU_REG : PSMU_VAR;

	return type->methods[WRITE].call(object, args);
}

TEST(a_flaw_that_shows_only_in_a_later_tick_is_found)
{
	restore_methods();
	methods[WRITE].call = write_saving_only_zero;
	methods[WRITE].lend = NULL;
	REFUSED(PSMU_FLAW_ORDER, "a tick ends", check_copy());
}

TEST_HARNESS_MAIN
