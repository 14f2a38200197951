// SPDX-License-Identifier: MIT
/* psmu_printf(): program order, and which ticks are printed. */
#include <fcntl.h>

#include "helpers.h"

static struct run run;
static enum psmu_place child_place;

/* The last child prints first. */
static int print_backwards(struct psmu_thread *self, void *name)
{
	do {
		EVENTUALLY(census(run.domain).nr_paused == 2 - psmu_index(self));
		OK(psmu_printf(self, "%s", (char *)name));
		OK(psmu_printf(self, "%" PRIu64 " ", psmu_tick(self)));
	} while (psmu_pause(self) == 0);
	return 0;
}

TEST_PLACES(text_is_in_program_order_whoever_comes_first)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 2));

	psmu_fork_add(fork, NULL, place, print_backwards, "a");
	psmu_fork_add(fork, NULL, place, print_backwards, "b");
	psmu_fork_add(fork, NULL, place, print_backwards, "c");
	OK(psmu_printf(run.root, "root "));
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_STREQ("root a0 b0 c0 a1 b1 c1 ", run.output);
	EXPECT_EQ(0, stop(&run));
}

static int print_text(struct psmu_thread *self, void *text)
{
	return psmu_printf(self, "%s", (char *)text);
}

static int print_around_forks(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, child_place, print_text, "x");
	psmu_fork_add(fork, NULL, child_place, print_text, "y");
	OK(psmu_printf(self, "("));
	OK(psmu_fork_run(fork));
	OK(psmu_fork_run(fork));
	return psmu_printf(self, ")");
}

TEST_PLACES(nested_and_repeated_forks)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	child_place = place;
	psmu_fork_add(fork, NULL, place, print_around_forks, NULL);
	psmu_fork_add(fork, NULL, place, print_text, "-");
	psmu_fork_add(fork, NULL, place, print_around_forks, NULL);
	ASSERT_EQ(0, psmu_fork_run(fork));
	OK(psmu_printf(run.root, "."));
	EXPECT_STREQ("", run.output);
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("(xyxy)-(xyxy).", run.output);
}

static int print_in_tick_1(struct psmu_thread *self, void *text)
{
	return psmu_pause(self) ?: print_text(self, text);
}

TEST_PLACES(parent_comes_after_children_of_an_earlier_tick)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, NULL, place, print_in_tick_1, "a");
	psmu_fork_add(fork, NULL, place, print_in_tick_1, "b");
	for (int i = 0; i < 5; i++)
		OK(psmu_printf(run.root, "%d", i));
	ASSERT_EQ(0, psmu_fork_run(fork));
	OK(psmu_printf(run.root, "."));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("01234ab.", run.output);
}

static int keep_with_tick(uint64_t tick, const char *text, size_t length, void *context)
{
	char prefix[] = { '0' + tick, ':' };

	keep_output(tick, prefix, sizeof(prefix), context);
	return keep_output(tick, text, length, context);
}

TEST(appears_when_its_tick_ends)
{
	struct psmu_thread *self = start(&run, .output = keep_with_tick, .output_context = &run);

	OK(psmu_printf(self, "a"));
	OK(psmu_printf(self, "%s", ""));
	EXPECT_STREQ("", run.output);
	OK(psmu_pause(self));
	EXPECT_STREQ("0:a", run.output);
	OK(psmu_pause(self));
	OK(psmu_printf(self, "b"));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("0:a2:b", run.output);
}

TEST(text_may_have_any_length_and_any_byte)
{
	static const int lengths[] = { 1, 254, 255, 256, 257, 10000 };

	start(&run);
	for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
		run.length = 0;
		OK(psmu_printf(run.root, "%0*d%c", lengths[i], 7, '\0'));
		OK(psmu_pause(run.root));
		EXPECT_EQ(lengths[i] + 1, run.length);
		EXPECT_EQ(lengths[i] - 1, strspn(run.output, "0"));
		EXPECT_STREQ("7", run.output + lengths[i] - 1);
	}
	EXPECT_EQ(0, stop(&run));
}

static int print_then_take(struct psmu_thread *self, void *box)
{
	OK(print_in_tick_1(self, "stuck"));
	return psmu_take(self, box, NULL, 0);
}

TEST_PLACES(causality_error_still_prints_its_tick)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	struct psmu_var *box = new_var(run.root, "box", PSMU_MVAR);

	OK(psmu_printf(run.root, "fine, "));
	psmu_fork_add(fork, NULL, place, print_then_take, box);
	psmu_fork_book(fork, box, PSMU_TAKE, 1);
	EXPECT_EQ(-EDEADLK, psmu_fork_run(fork));
	EXPECT_EQ(-EDEADLK, stop(&run));
	EXPECT_STREQ("fine, stuck", run.output);
}

static int print_then_fail(struct psmu_thread *self, void *arg)
{
	OK(print_in_tick_1(self, "lost"));
	return psmu_fail(self, "enough");
}

TEST_PLACES(other_failures_do_not)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	OK(psmu_printf(run.root, "fine"));
	psmu_fork_add(fork, NULL, place, print_then_fail, NULL);
	EXPECT_EQ(-ECONNABORTED, psmu_fork_run(fork));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
	EXPECT_STREQ("fine", run.output);
}

static int refuse_output(uint64_t tick, const char *text, size_t length, void *context)
{
	return -ENOSPC;
}

TEST(error_of_the_output_fails_the_domain)
{
	OK(psmu_printf(start(&run, .output = refuse_output), "at a pause"));
	REFUSED(-ECONNABORTED, "cannot print: No space left", psmu_pause(run.root));
	EXPECT_EQ(-ECONNABORTED, stop(&run));

	OK(psmu_printf(start(&run, .output = refuse_output), "at the end"));
	REFUSED(-ECONNABORTED, "cannot print", stop(&run));

	OK(psmu_printf(start(&run, .output = refuse_output), "at a kill"));
	OK(psmu_kill(run.root));
	REFUSED(-ECONNABORTED, "cannot print", stop(&run));
}

TEST(goes_to_stdout_by_default)
{
	struct psmu_domain *domain;
	char text[16] = "";
	int ends[2];

	ASSERT_EQ(0, pipe2(ends, O_NONBLOCK));
	ASSERT_EQ(STDOUT_FILENO, dup2(ends[1], STDOUT_FILENO));
	ASSERT_EQ(0, psmu_domain_create(NULL, &domain));
	OK(psmu_printf(psmu_domain_root(domain), "no newline"));
	OK(psmu_pause(psmu_domain_root(domain)));
	EXPECT_EQ(10, read(ends[0], text, sizeof(text) - 1));
	EXPECT_STREQ("no newline", text);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST_HARNESS_MAIN
