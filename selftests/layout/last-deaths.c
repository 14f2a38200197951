// SPDX-License-Identifier: MIT
/* A var's last value after a death, in a domain that carries on. */
#include <psmu/clock.h>
#include <psmu/fault.h>
#include <psmu/type.h>

#include "layout/last.h"

/* Goes to tick 2, having written 1 in tick 0. With @fresh, the second value is up to date. */
static void begin(const struct psmu_type *type, bool fresh)
{
	var = new_var_with(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON), "x", type, KEPT);
	OK(put(run.root, 1) ?: psmu_pause(run.root));
	MUST(!fresh || get(run.root, PSMU_LAST) == 1);
	OK(psmu_pause(run.root));
}

/* Returns in the tick of the death, or in the next. */
static void lose(psmu_thread_fn fn)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	psmu_fork_add(fork, "mortal", PSMU_PROCESS, fn, NULL);
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	OK(psmu_fork_run(fork));
	MUST(psmu_fork_status(fork, 0) == -EOWNERDEAD);
	psmu_fork_destroy(fork);
}

static int die_after_writing(struct psmu_thread *self, void *arg)
{
	return put(self, 2) ?: raise(SIGKILL);
}

TEST_SIZES(a_dead_writers_whole_value_becomes_the_last)
{
	begin(PSMU_VAR, false);
	lose(die_after_writing);
	EXPECT_EQ(psmu_tick(run.root) == 2 ? 1 : 2, get(run.root, PSMU_LAST));
	ASSERT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(2, get(run.root, PSMU_LAST));
	EXPECT_EQ(0, stop(&run));
}

static int die_holding_the_last(struct psmu_thread *self, void *arg)
{
	borrow(self, PSMU_LAST);
	return raise(SIGKILL);
}

TEST_SIZES(a_death_within_a_borrow_of_the_last_does_no_damage)
{
	begin(PSMU_VAR, false);
	lose(die_holding_the_last);
	ASSERT_EQ(0, put(run.root, 2));
	EXPECT_EQ(1, get(run.root, PSMU_LAST));
	EXPECT_EQ(0, stop(&run));
}

static int die_half_way(struct psmu_thread *self, void *arg)
{
	*borrow(self, PSMU_WRITE) = -1;
	return raise(SIGKILL);
}

TEST_SIZES(a_half_written_value_is_never_the_last)
{
	begin(PSMU_VAR, true);
	lose(die_half_way);
	for (int tick = 0; tick < 3; tick++) {
		REFUSED(-ENOTRECOVERABLE, "half written", get(run.root, PSMU_LAST));
		ASSERT_EQ(0, psmu_pause(run.root));
	}
	EXPECT_EQ(0, stop(&run));
}

/* After @wait ticks, repairs the var by a write or else by a reset. */
static void must_recover(unsigned int wait, bool overwrites)
{
	OK(wait ? psmu_sleep(run.root, wait) : 0);
	MUST(overwrites ? !put(run.root, 3) : psmu_var_reset(run.root, var) == 1);
	REFUSED(-ENOTRECOVERABLE, "try in the next tick", get(run.root, PSMU_LAST));
	OK(psmu_pause(run.root) ?: put(run.root, 4));
	MUST(get(run.root, PSMU_LAST) == (overwrites ? 3 : INITIAL));
	OK(psmu_pause(run.root));
	MUST(get(run.root, PSMU_LAST) == 4);
	OK(stop(&run));
}

TEST_SIZES(last_works_again_in_the_tick_after_a_repair)
{
	for (unsigned int i = 0; i < 8; i++) {
		begin(PSMU_VAR, i & 1);
		lose(die_half_way);
		must_recover(i & 2, i & 4);
	}
}

static bool mortal;

/* The variable is marked as being written, and the var's own code has not begun. */
static int write_or_die(const struct psmu_object *object, const struct psmu_args *args)
{
	return mortal ? raise(SIGKILL) : PSMU_VAR->methods[1].call(object, args);
}

static int die_as_a_write_begins(struct psmu_thread *self, void *arg)
{
	mortal = true;
	return put(self, 2);
}

TEST_SIZES(a_reset_renews_the_last_even_if_the_dead_had_written_nothing)
{
	struct psmu_type type = *PSMU_VAR;
	struct psmu_method methods[3];

	type.methods = memcpy(methods, type.methods, sizeof(methods));
	methods[1].call = write_or_die;
	for (unsigned int i = 0; i < 8; i++) {
		begin(&type, i & 1);
		lose(die_as_a_write_begins);
		must_recover(i & 2, i & 4);
	}
}

TEST_SIZES(a_damaged_var_can_be_asked)
{
	for (int overwrites = 0; overwrites < 2; overwrites++) {
		var = new_var_with(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON), "x", PSMU_VAR,
				   UNASKED);
		lose(die_half_way);
		ASSERT_EQ(0, psmu_predict(run.root, var, PSMU_LAST, 1));
		must_recover(2, overwrites);
	}
}

static int ask_and_die(struct psmu_thread *self, void *arg)
{
	return psmu_predict(self, var, PSMU_LAST, 1) ?: psmu_pause(self) ?: raise(SIGKILL);
}

TEST_SIZES(the_second_value_outlives_the_thread_that_asked)
{
	var = new_var_with(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON), "x", PSMU_VAR, UNASKED);
	lose(ask_and_die);
	for (int64_t number = INITIAL; number < INITIAL + 5; number++) {
		/* This would be given the memory, had that been freed with the dead thread's. */
		new_var_with(run.root, "other", PSMU_VAR, UNASKED);
		ASSERT_EQ(0, psmu_pause(run.root) ?: put(run.root, number + 1));
		EXPECT_EQ(number, get(run.root, PSMU_LAST));
	}
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
