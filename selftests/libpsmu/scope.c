// SPDX-License-Identifier: MIT
/* Variables that belong to a thread and its descendants. */
#include "helpers.h"

static struct run run;
static enum psmu_place child_place;
static struct psmu_var *total;

static int emit_one(struct psmu_thread *self, void *var)
{
	return psmu_emit_i64(self, var, 1);
}

static int read_var(struct psmu_thread *self, void *var)
{
	return read_i64(self, var);
}

/* Each tick has a new variable, made after the thread has made calls. */
static int use_locals(struct psmu_thread *self, void *arg)
{
	do {
		struct psmu_fork *fork = psmu_fork_create(self);
		struct psmu_var *local;

		OK(psmu_emit_i64(self, total, 1000));
		local = new_i64(self, "local", PSMU_SIGNAL, 10 * psmu_tick(self));
		MUST(psmu_pre(self, local) == 0);
		psmu_fork_add(fork, NULL, child_place, read_var, local);
		psmu_fork_add(fork, NULL, child_place, emit_one, local);
		psmu_fork_book(fork, local, PSMU_EMIT, 1);
		psmu_fork_keep(fork, total, PSMU_EMIT, 1);
		OK(psmu_fork_run(fork));
		OK(psmu_emit_i64(self, total, psmu_fork_status(fork, 0)));
		psmu_fork_destroy(fork);
		OK(psmu_var_destroy(self, local));
	} while (psmu_pause(self) == 0);
	return 0;
}

static int print_total(struct psmu_thread *self, void *arg)
{
	do
		OK(psmu_printf(self, "%" PRId64 " ", read_i64(self, total)));
	while (psmu_pause(self) == 0);
	return 0;
}

TEST_PLACES(made_in_the_middle_of_a_tick)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 3));

	child_place = place;
	total = new_i64(run.root, "total", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, NULL, place, print_total, NULL);
	for (int i = 0; i < 2; i++) {
		psmu_fork_add(fork, NULL, place, use_locals, NULL);
		psmu_fork_book(fork, total, PSMU_EMIT, 2);
	}
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("2002 2022 2042 ", run.output);
}

static int leave_two_behind(struct psmu_thread *self, void *arg)
{
	new_i64(self, "first", PSMU_VAR, 0);
	new_i64(self, "second", PSMU_VAR, 0);
	return census(run.domain).nr_vars;
}

TEST_PLACES(ends_with_its_owner)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	total = new_i64(run.root, "total", PSMU_VAR, 0);
	psmu_fork_add(fork, NULL, place, leave_two_behind, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(3, psmu_fork_status(fork, 0));
	EXPECT_EQ(1, census(run.domain).nr_vars);
	EXPECT_STREQ("total", psmu_var_name(total));
	EXPECT_EQ(0, psmu_var_destroy(run.root, total));
	EXPECT_EQ(0, psmu_var_destroy(run.root, NULL));
	EXPECT_EQ(0, census(run.domain).nr_vars);
	EXPECT_EQ(0, stop(&run));
}

static int try_to_destroy(struct psmu_thread *self, void *var)
{
	REFUSED(-EPERM, "thread 'child' does not own 'total'", psmu_var_destroy(self, var));
	return read_i64(self, var);
}

TEST_PLACES(only_the_owner_destroys)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, "child", place, try_to_destroy,
		      new_i64(run.root, "total", PSMU_VAR, 4));
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(4, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

static void must_be_out_of_scope(struct psmu_thread *self, struct psmu_var *var)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	int64_t value;

	REFUSED(-EACCES, "cannot use 'private'", psmu_read_i64(self, var, &value));
	REFUSED(-EACCES, "cannot use 'private'", psmu_predict(self, var, PSMU_WRITE, 1));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, read_var, var);
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	REFUSED(-EACCES, "cannot use 'private'", psmu_fork_run(fork));
}

static struct psmu_var *leaked;

static int leak(struct psmu_thread *self, void *arg)
{
	leaked = new_i64(self, "private", PSMU_VAR, 0);
	OK(psmu_pause(self));
	return psmu_pause(self);
}

static int pry(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	must_be_out_of_scope(self, leaked);
	return 1;
}

/* Only a pthread can get hold of the pointer. */
TEST(a_variable_is_out_of_a_siblings_scope)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, leak, NULL);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, pry, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_variable_is_out_of_another_domains_scope)
{
	static struct run second;
	struct psmu_var *var = new_i64(start(&second), "private", PSMU_VAR, 0);

	must_be_out_of_scope(start(&run), var);
	EXPECT_EQ(0, stop(&run));
	EXPECT_EQ(0, stop(&second));
}

TEST_HARNESS_MAIN
