// SPDX-License-Identifier: MIT
/* Threads that leave the clock, and come back. */
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/spawn.h>

#include "helpers.h"

static struct run run;
static struct psmu_var *plan;
static _Atomic uint64_t *progress;

static int control(struct psmu_thread *self, void *arg)
{
	do {
		*progress = psmu_tick(self);
		OK(psmu_printf(self, "%" PRId64, read_i64(self, plan)));
	} while (!psmu_pause(self));
	return 0;
}

/* The first plan is ready early, and the second only once the clock waits for it. */
static int plan_twice(struct psmu_thread *self, void *arg)
{
	OK(psmu_unlink(self, 3));
	OK(psmu_link(self));
	OK(psmu_write_i64(self, plan, 1));

	OK(psmu_unlink(self, 4));
	EVENTUALLY(census(run.domain).waits_for == PSMU_WAITS_LINK);
	MUST(*progress == 6);
	OK(psmu_link(self));
	return psmu_write_i64(self, plan, 2);
}

static struct psmu_fork *beside_a_controller(enum psmu_place place, psmu_thread_fn fn,
					     uint64_t ticks)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = ticks));

	progress = shared(sizeof(*progress));
	plan = new_i64(run.root, "plan", PSMU_VAR, 0);
	psmu_fork_add(fork, "controller", place, control, NULL);
	psmu_fork_add(fork, "planner", place, fn, NULL);
	psmu_fork_book(fork, plan, PSMU_WRITE, 1);
	return fork;
}

TEST_PLACES(back_after_exactly_so_many_ticks)
{
	EXPECT_EQ(-ECANCELED, psmu_fork_run(beside_a_controller(place, plan_twice, 9)));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("000111122", run.output);
}

static int outlast_the_domain(struct psmu_thread *self, void *arg)
{
	OK(psmu_unlink(self, PSMU_WHEN_READY));
	EVENTUALLY(census(run.domain).outcome == PSMU_EXPIRED);
	return psmu_link(self);
}

TEST_PLACES(the_domain_ends_meanwhile)
{
	struct psmu_fork *fork = beside_a_controller(place, outlast_the_domain, 5);

	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(-ECANCELED, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("00000", run.output);
}

static int touch_and_return(struct psmu_thread *self, void *arg)
{
	struct psmu_var *var;
	int64_t value;

	REFUSED(-EISCONN, "is linked already", psmu_link(self));
	REFUSED(-EINVAL, "for ever", psmu_unlink(self, PSMU_FOREVER));
	REFUSED(-EINVAL, "for 0 ticks", psmu_unlink(self, 0));
	OK(psmu_unlink(self, 2));
	REFUSED(-ENOLINK, "thread 'planner' cannot use 'plan' while it is unlinked",
		psmu_read_i64(self, plan, &value));
	REFUSED(-ENOLINK, "cannot use 'plan'", psmu_write_i64(self, plan, 9));
	REFUSED(-ENOLINK, "cannot print", psmu_printf(self, "x"));
	REFUSED(-ENOLINK, "must first link", psmu_pause(self));
	REFUSED(-ENOLINK, "must first link", psmu_unlink(self, 1));
	REFUSED(-ENOLINK, "must first link", psmu_kill(self));
	REFUSED(-ENOLINK, "must first link", psmu_var_create_i64(self, "v", PSMU_VAR, 0, &var));
	return psmu_predict(self, plan, PSMU_WRITE, 0) ?: 7;
}

TEST_PLACES(nothing_is_touched_while_unlinked)
{
	struct psmu_fork *fork = beside_a_controller(place, touch_and_return, 4);

	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(7, psmu_fork_status(fork, 1));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("0000", run.output);
}

static int die_unlinked(struct psmu_thread *self, void *arg)
{
	OK(psmu_unlink(self, 2));
	return raise(SIGKILL);
}

static int await_plan(struct psmu_thread *self, void *arg)
{
	return psmu_await(self, plan, PSMU_FOREVER) == 1 ? (int)psmu_tick(self) : -1;
}

TEST(a_death_while_unlinked)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, "planner", PSMU_PROCESS, die_unlinked, NULL);
	REFUSED(-EOWNERDEAD, "'planner'", psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

static int emit_when_idle(struct psmu_thread *self, void *arg)
{
	OK(psmu_unlink(self, PSMU_WHEN_READY));
	EVENTUALLY(census(run.domain).waits_for == PSMU_WAITS_NOTHING);
	usleep(20000);
	OK(psmu_link(self));
	return psmu_emit_i64(self, plan, 1);
}

/* Tick 1 shows that the awaiter stays asleep. After it no tick passes until the link. */
TEST_PLACES(the_clock_idles_until_it_is_ready)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	plan = new_i64(run.root, "plan", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, NULL, place, await_plan, NULL);
	psmu_fork_add(fork, NULL, place, emit_when_idle, NULL);
	psmu_fork_book(fork, plan, PSMU_EMIT, 1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(2, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

static int count_aloud(struct psmu_thread *self, void *arg)
{
	for (int i = 0; i < 4; i++) {
		OK(psmu_printf(self, "%" PRIu64 " ", psmu_tick(self)));
		OK(psmu_pause(self));
	}
	return 0;
}

TEST_PLACES(output_waits_for_an_unlinked_root)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	psmu_fork_add(fork, NULL, place, count_aloud, NULL);
	OK(psmu_fork_spawn(fork));
	OK(psmu_printf(run.root, "away "));
	OK(psmu_unlink(run.root, 3));
	EVENTUALLY(census(run.domain).waits_for == PSMU_WAITS_LINK);
	OK(psmu_link(run.root));
	OK(psmu_printf(run.root, "back "));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("away 1 2 back 3 4 ", run.output);
}

TEST(an_owner_of_tick_hooks_stays)
{
	struct psmu_var *port =
		new_var(start(&run), "port", PSMU_OUTPUT, .context = PSMU_FD(STDERR_FILENO));

	REFUSED(-EBUSY, "tick hooks", psmu_unlink(run.root, 1));
	OK(psmu_var_destroy(run.root, port));
	EXPECT_EQ(0, psmu_unlink(run.root, PSMU_WHEN_READY));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_thread_unlinks_to_another_domain_and_comes_back)
{
	static struct run other;
	struct psmu_var *there = new_i64(start(&other), "there", PSMU_VAR, 5);
	int64_t value;

	plan = new_i64(start(&run), "plan", PSMU_VAR, 1);
	REFUSED(-EISCONN, "linked already", psmu_move(run.root, other.root));
	OK(psmu_unlink(other.root, PSMU_WHEN_READY));
	for (int i = 0; i < 3; i++) {
		value = read_i64(run.root, plan);
		OK(psmu_move(run.root, other.root));
		REFUSED(-EACCES, "in another domain", psmu_write_i64(other.root, plan, 0));
		value *= read_i64(other.root, there);
		OK(psmu_move(other.root, run.root));
		OK(psmu_write_i64(run.root, plan, value));
	}
	EXPECT_EQ(125, read_i64(run.root, plan));
	EXPECT_EQ(3, psmu_tick(run.root));
	EXPECT_EQ(0, stop(&other));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
