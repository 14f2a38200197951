// SPDX-License-Identifier: MIT
/* direct_pause_until(). The root guesses that it will read what its spawned child writes. */
#include <poll.h>
#include <psmu/member.h>
#include <psmu/spawn.h>

#include "direct/direct.h"

#include "libpsmu/helpers.h"

#define TICKS 20

static struct run run;
static struct psmu_var *answer, *question;
static int pipe_ends[2];

static int pause_guessing(u64 wake_tick)
{
	return direct_pause_until(direct_of(run.root), wake_tick, answer, PSMU_READ);
}

static bool guess_missed(void)
{
	return direct_of(run.root)->guess_missed;
}

static void spawn_writer(struct psmu_thread *root, psmu_thread_fn writer)
{
	struct psmu_fork *fork = psmu_fork_create(root);

	OK(pipe(pipe_ends));
	/* The root's own would be private in this tick, so that no guess were made. */
	OK(psmu_var_declare(root, "answer", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &answer));
	question = new_i64(root, "question", PSMU_VAR, 0);
	OK(psmu_predict(root, question, PSMU_WRITE, 1));
	psmu_fork_add(fork, "writer", PSMU_PTHREAD, writer, NULL);
	psmu_fork_book(fork, answer, PSMU_WRITE, 1);
	OK(psmu_fork_spawn(fork));
}

static int finish(void)
{
	OK(psmu_kill(run.root));
	return stop(&run);
}

static int write_the_tick(struct psmu_thread *self, void *arg)
{
	do
		OK(psmu_write_i64(self, answer, (int64_t)psmu_tick(self)));
	while (!psmu_pause(self));
	return 0;
}

static int answer_the_question(struct psmu_thread *self, void *arg)
{
	int64_t value;

	while (!psmu_read_i64(self, question, &value) && !psmu_write_i64(self, answer, value + 1) &&
	       !psmu_pause(self))
		continue;
	return 0;
}

static int answer_the_pipe(struct psmu_thread *self, void *arg)
{
	char byte;

	do
		MUST(read(pipe_ends[0], &byte, 1) == 1 && !psmu_write_i64(self, answer, byte));
	while (!psmu_pause(self));
	return 0;
}

static void ask_through_the_pipe(void)
{
	MUST(write(pipe_ends[1], "x", 1) == 1 && read_i64(run.root, answer) == 'x');
}

TEST(without_a_guess_it_sleeps_until_the_tick)
{
	struct direct *self = direct_of(start(&run));

	EXPECT_EQ(0, direct_pause_until(self, 0, NULL, 0));
	EXPECT_EQ(1, psmu_tick(run.root));
	EXPECT_EQ(0, direct_pause_until(self, 10, NULL, 0));
	EXPECT_EQ(10, psmu_tick(run.root));
	EXPECT_EQ(0, direct_pause_until(self, 3, NULL, 0));
	EXPECT_EQ(11, psmu_tick(run.root));
	REFUSED(-EINVAL, "past the last", direct_pause_until(self, PSM_MAX_TICK + 1, NULL, 0));
	REFUSED(-EINVAL, "has no method",
		direct_pause_until(self, 0, new_i64(run.root, "x", PSMU_VAR, 0), PSMU_EMIT));
	EXPECT_EQ(0, stop(&run));
}

TEST(after_a_right_guess_the_call_posts_no_operation)
{
	int hits = 0;

	spawn_writer(start(&run), write_the_tick);
	for (int64_t tick = 3; tick < 3L * TICKS; tick += 3) {
		u32 posted;

		ASSERT_EQ(0, pause_guessing(tick));
		posted = run.root->carrier->op_tail;
		EXPECT_EQ(tick, read_i64(run.root, answer));
		/* On a busy host the writer may take so long that the guess is dropped. */
		EXPECT_TRUE(guess_missed() || posted == run.root->carrier->op_tail);
		hits += !guess_missed();
	}
	EXPECT_LT(0, hits);
	EXPECT_EQ(0, finish());
}

TEST(a_thread_that_writes_first_after_all_gets_the_same_result)
{
	spawn_writer(start(&run), answer_the_question);
	for (int64_t tick = 1; tick < TICKS; tick++) {
		ASSERT_EQ(0, pause_guessing(0));
		EXPECT_TRUE(guess_missed());
		OK(psmu_write_i64(run.root, question, tick));
		EXPECT_EQ(tick + 1, read_i64(run.root, answer));
	}
	EXPECT_EQ(0, finish());
}

TEST(a_cycle_is_reported_with_the_real_call)
{
	spawn_writer(start(&run), answer_the_question);
	ASSERT_EQ(0, pause_guessing(0));
	REFUSED(-EDEADLK, "'main' waits to call answer.read",
		psmu_wait(run.root, answer, PSMU_READ));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

TEST(a_guess_is_dropped_if_the_writer_waits_outside_the_domain)
{
	for (u64 period_ns = 0; period_ns <= MS; period_ns += MS) {
		spawn_writer(start(&run, .period_ns = period_ns), answer_the_pipe);
		for (int i = 0; i < 3; i++) {
			ASSERT_EQ(0, pause_guessing(0));
			EXPECT_TRUE(guess_missed());
			ask_through_the_pipe();
		}
		EXPECT_EQ(0, finish());
	}
}

TEST(timeouts_shorter_than_a_guess_do_not_keep_it_alive)
{
	int ret;

	spawn_writer(start(&run), answer_the_pipe);
	OK(psmu_set_timeout(run.root, MS));
	EVENTUALLY((ret = pause_guessing(0)) != -ETIMEDOUT);
	EXPECT_EQ(0, ret);
	OK(psmu_set_timeout(run.root, 0));
	ask_through_the_pipe();
	EXPECT_EQ(0, finish());
}

static void poll_until_the_pause_is_over(int fd, int ret)
{
	while (ret == -EINTR || ret == -ETIMEDOUT) {
		MUST(poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, PATIENCE_MS) == 1);
		ret = pause_guessing(0);
	}
	OK(ret);
}

TEST(a_pause_that_returns_early_leaves_no_guess_for_an_event_loop_to_hang_on)
{
	int fd = psmu_poll_fd(start(&run));

	spawn_writer(run.root, answer_the_pipe);
	OK(psmu_interrupt(run.root));
	ASSERT_EQ(-EINTR, pause_guessing(0));
	poll_until_the_pause_is_over(fd, -EINTR);
	ask_through_the_pipe();

	OK(psmu_set_deadline(run.root, &(struct timespec){ 0 }));
	poll_until_the_pause_is_over(fd, pause_guessing(0));
	EXPECT_FALSE(guess_missed());
	OK(psmu_set_deadline(run.root, NULL));
	ask_through_the_pipe();
	EXPECT_EQ(0, finish());
}

static int guess_as_a_child(struct psmu_thread *self, void *arg)
{
	return direct_pause_until(direct_of(self), 5, answer, PSMU_READ) ?: (int)psmu_tick(self);
}

TEST(a_thread_with_a_parent_sleeps_without_guessing)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	answer = new_i64(run.root, "answer", PSMU_VAR, 0);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, guess_as_a_child, NULL);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(5, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
