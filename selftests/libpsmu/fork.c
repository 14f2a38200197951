// SPDX-License-Identifier: MIT
/* Fork and join: children, their results, and mistakes in describing them. */
#include "helpers.h"

static struct run run;
static enum psmu_place child_place;

static int return_arg(struct psmu_thread *self, void *value)
{
	return (intptr_t)value;
}

static int pause_by_index(struct psmu_thread *self, void *arg)
{
	for (unsigned int i = 0; i < psmu_index(self); i++)
		OK(psmu_pause(self));
	return 100 * psmu_index(self) + psmu_tick(self);
}

TEST_PLACES(join_is_in_the_tick_of_the_last_child)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	for (int i = 0; i < 3; i++)
		psmu_fork_add(fork, NULL, place, pause_by_index, NULL);
	for (int begin = 0; begin <= 4; begin += 2) {
		ASSERT_EQ(0, psmu_fork_run(fork));
		EXPECT_EQ(begin + 2, psmu_tick(run.root));
		for (int i = 0; i < 3; i++)
			EXPECT_EQ(101 * i + begin, psmu_fork_status(fork, i));
	}
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(negative_status_does_not_fail_the_domain)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, NULL, place, return_arg, (void *)-EIO);
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(-EIO, psmu_fork_status(fork, 0));
	EXPECT_EQ(-EINVAL, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
}

static int touch_memory(struct psmu_thread *self, void *word)
{
	++*(int *)word;
	return getpid();
}

TEST_PLACES(place_decides_whose_memory_it_has)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int word = 0;

	psmu_fork_add(fork, NULL, place, touch_memory, &word);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(place == PSMU_PTHREAD, word);
	EXPECT_EQ(place == PSMU_PTHREAD, psmu_fork_status(fork, 0) == getpid());
	/* No zombie is left. */
	EXPECT_EQ(-1, waitpid(-1, NULL, WNOHANG));
	EXPECT_EQ(0, stop(&run));
}

static int give_text(struct psmu_thread *self, void *text)
{
	REFUSED(-EINVAL, "a result of 5 bytes, not 4", psmu_set_result(self, "abcd", 4));
	REFUSED(-EINVAL, "a result of 5 bytes", psmu_set_result(self, NULL, 5));
	return psmu_tick(self) ? 0 : psmu_set_result(self, text, 5);
}

TEST_PLACES(results_are_set_or_zeros)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	char first[5], second[5];

	psmu_fork_add(fork, NULL, place, give_text, "left");
	psmu_fork_result(fork, first, sizeof(first));
	psmu_fork_add(fork, NULL, place, give_text, "next");
	psmu_fork_result(fork, second, sizeof(second));
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_STREQ("left", first);
	EXPECT_STREQ("next", second);

	OK(psmu_pause(run.root));
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(0, memcmp(first, "\0\0\0\0", sizeof(first)));
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(child_that_never_starts_gives_zeros)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .max_threads = 1));
	int result = 1;

	psmu_fork_add(fork, NULL, place, return_arg, NULL);
	psmu_fork_result(fork, &result, sizeof(result));
	EXPECT_EQ(-EDQUOT, psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, result);
	EXPECT_EQ(-EDQUOT, stop(&run));
}

/* Places alternate, so that each kind is the parent of the other. */
static int count_leaves(struct psmu_thread *self, void *arg)
{
	intptr_t depth = (intptr_t)arg;
	int64_t counts[2] = { 1, 0 };

	if (depth) {
		struct psmu_fork *fork = psmu_fork_create(self);

		for (int i = 0; i < 2; i++) {
			psmu_fork_add(fork, NULL, (child_place + depth + i) % 2, count_leaves,
				      (void *)(depth - 1));
			psmu_fork_result(fork, &counts[i], sizeof(*counts));
		}
		OK(psmu_fork_run(fork));
	}
	OK(psmu_pause(self));
	counts[0] += counts[1];
	return psmu_set_result(self, counts, sizeof(*counts));
}

TEST_PLACES(nested)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int64_t leaves;

	child_place = place;
	psmu_fork_add(fork, NULL, place, count_leaves, (void *)3);
	psmu_fork_result(fork, &leaves, sizeof(leaves));
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(8, leaves);
	EXPECT_EQ(4, psmu_tick(run.root));
	EXPECT_EQ(0, stop(&run));
}

static int emit_index(struct psmu_thread *self, void *sum)
{
	OK(psmu_pause(self));
	return psmu_emit_i64(self, sum, psmu_index(self));
}

/* The fork does not fit in one ring of operations. */
TEST_PLACES(wide)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	struct psmu_var *sum = new_i64(run.root, "sum", PSMU_SIGNAL, 0);

	for (int i = 0; i < 50; i++) {
		psmu_fork_add(fork, "one of fifty, with a name in two parts", place, emit_index,
			      sum);
		psmu_fork_book(fork, sum, PSMU_EMIT, 1);
	}
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(49 * 50 / 2, read_i64(run.root, sum));
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(parent_does_nothing_until_the_join)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	struct psmu_fork *other = psmu_fork_create(run.root);
	struct psmu_var *var = new_i64(run.root, "var", PSMU_VAR, 0);

	psmu_fork_add(fork, NULL, place, return_arg, (void *)7);
	psmu_fork_add(other, NULL, place, return_arg, NULL);
	REFUSED(-EINVAL, "has not been started", psmu_fork_join(fork));
	ASSERT_EQ(0, psmu_fork_start(fork));
	REFUSED(-EALREADY, "must first join", psmu_write_i64(run.root, var, 1));
	EXPECT_EQ(-EALREADY, psmu_pause(run.root));
	EXPECT_EQ(-EALREADY, psmu_kill(run.root));
	EXPECT_EQ(-EALREADY, psmu_printf(run.root, "text"));
	EXPECT_EQ(-EALREADY, psmu_fork_start(fork));
	EXPECT_EQ(-EALREADY, psmu_fork_run(other));
	EXPECT_EQ(-EINVAL, psmu_fork_join(other));
	EXPECT_EQ(-EBUSY, psmu_var_destroy(run.root, var));
	EXPECT_EQ(-EINVAL, psmu_fork_status(fork, 0));
	ASSERT_EQ(0, psmu_fork_join(fork));
	EXPECT_EQ(7, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

static int pause_until_told(struct psmu_thread *self, void *told)
{
	int ret;

	while (!(ret = psmu_pause(self)))
		continue;
	*(int *)told = ret;
	return 0;
}

TEST_PLACES(destroying_a_running_fork_fails_the_domain)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int *told = shared(sizeof(*told));

	psmu_fork_add(fork, NULL, place, pause_until_told, told);
	ASSERT_EQ(0, psmu_fork_start(fork));
	psmu_fork_destroy(fork);
	EXPECT_EQ(-ECONNABORTED, *told);
	REFUSED(-ECONNABORTED, "a fork that it had not joined", stop(&run));
}

TEST_PLACES(ending_without_a_join_fails_the_domain)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int *told = shared(sizeof(*told));

	psmu_fork_add(fork, NULL, place, pause_until_told, told);
	ASSERT_EQ(0, psmu_fork_start(fork));
	REFUSED(-ECONNABORTED, "must first join its children", stop(&run));
	EXPECT_EQ(-ECONNABORTED, *told);
}

static struct psmu_fork *fork_of_one(void)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, return_arg, NULL);
	return fork;
}

TEST(mistakes_are_reported_at_the_start)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	struct psmu_var *var = new_i64(run.root, "var", PSMU_VAR, 0);

	REFUSED(-EINVAL, "without children", psmu_fork_run(fork));
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, NULL, NULL);
	REFUSED(-EINVAL, "call psmu_fork_add() first", psmu_fork_run(fork));

	psmu_fork_add(fork = fork_of_one(), NULL, PSMU_PTHREAD, NULL, NULL);
	REFUSED(-EINVAL, "needs a function", psmu_fork_run(fork));
	psmu_fork_add(fork = fork_of_one(), NULL, PSMU_LIGHT, return_arg, NULL);
	REFUSED(-EINVAL, "PSMU_PROCESS or PSMU_PTHREAD", psmu_fork_run(fork));
	psmu_fork_add(fork = fork_of_one(), "", PSMU_PTHREAD, return_arg, NULL);
	REFUSED(-EINVAL, "needs a name", psmu_fork_run(fork));
	psmu_fork_book(fork = fork_of_one(), var, PSMU_EMIT, 1);
	REFUSED(-EINVAL, "has no method 'emit'", psmu_fork_run(fork));
	psmu_fork_keep(fork = fork_of_one(), NULL, PSMU_WRITE, 1);
	REFUSED(-EINVAL, "is NULL", psmu_fork_run(fork));
	psmu_fork_result(fork = fork_of_one(), NULL, 1);
	REFUSED(-EINVAL, "somewhere to go", psmu_fork_run(fork));
	psmu_fork_result(fork = fork_of_one(), &fork, SIZE_MAX);
	REFUSED(-EINVAL, "larger than", psmu_fork_run(fork));

	psmu_fork_book(fork = fork_of_one(), var, PSMU_WRITE, 1);
	OK(psmu_var_destroy(run.root, var));
	REFUSED(-EINVAL, "'var', which is destroyed", psmu_fork_run(fork));

	OK(psmu_fork_start(fork = fork_of_one()));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, return_arg, NULL);
	OK(psmu_fork_join(fork));
	REFUSED(-EBUSY, "while it was running", psmu_fork_run(fork));
	EXPECT_EQ(0, stop(&run));
}

TEST(null_fork_stands_for_no_memory)
{
	psmu_fork_add(NULL, NULL, PSMU_PTHREAD, return_arg, NULL);
	psmu_fork_book(NULL, NULL, PSMU_READ, 1);
	psmu_fork_keep(NULL, NULL, PSMU_READ, 1);
	psmu_fork_result(NULL, NULL, 0);
	psmu_fork_destroy(NULL);
	EXPECT_EQ(-ENOMEM, psmu_fork_run(NULL));
	EXPECT_EQ(-EINVAL, psmu_fork_status(NULL, 0));
}

static int write_buffered(struct psmu_thread *self, void *file)
{
	return fputs("child ", file);
}

TEST(stdio_is_written_once)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	FILE *file = tmpfile();
	char text[32];

	ASSERT_NE(NULL, file);
	fputs("parent ", file);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, write_buffered, file);
	ASSERT_EQ(0, psmu_fork_run(fork));
	rewind(file);
	EXPECT_STREQ("parent child ", fgets(text, sizeof(text), file));
	fclose(file);
	EXPECT_EQ(0, stop(&run));
}

static int emit_unbooked(struct psmu_thread *self, void *signal)
{
	return psmu_emit_i64(self, signal, 1);
}

TEST_PLACES(the_status_brings_the_childs_explanation)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	EXPECT_STREQ("", psmu_last_error());
	psmu_fork_add(fork, "rash", place, emit_unbooked, new_i64(run.root, "s", PSMU_SIGNAL, 0));
	ASSERT_EQ(0, psmu_fork_run(fork));
	REFUSED(-EPERM, "'rash' has no booking for s.emit", psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_fork_works_with_sigchld_ignored)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	signal(SIGCHLD, SIG_IGN);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, return_arg, (void *)7);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(7, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
