// SPDX-License-Identifier: MIT
/* Waits that end early and stay pending: deadlines, cancels and polling. */
#include <limits.h>
#include <poll.h>
#include <pthread.h>

#include "helpers.h"

static const struct timespec long_ago;

static struct run run;
static struct psmu_var *sig;
/* Keeps the emitter from doing anything. */
static atomic_bool *gate;

static int emit_at_the_gate(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	return psmu_emit_i64(self, sig, 7);
}

static struct psmu_fork *add_emitter(enum psmu_place place)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	gate = shared(sizeof(*gate));
	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, "emitter", place, emit_at_the_gate, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	return fork;
}

/* Returns the waiter's status, or the domain's error. */
static int run_waiter(enum psmu_place place, psmu_thread_fn waiter)
{
	struct psmu_fork *fork = add_emitter(place);
	int status;

	psmu_fork_add(fork, "waiter", place, waiter, NULL);
	psmu_fork_run(fork);
	status = psmu_fork_status(fork, 1);
	return stop(&run) ?: status;
}

static bool readable(int fd, int timeout_ms)
{
	struct pollfd ready = { .fd = fd, .events = POLLIN };

	return poll(&ready, 1, timeout_ms) == 1 && ready.revents & POLLIN;
}

static int time_out_in_a_call(struct psmu_thread *self, void *arg)
{
	struct psmu_var *own = new_i64(self, "own", PSMU_VAR, 0);
	uint64_t due = now() + 30 * MS;
	struct timespec deadline = time_at(due);
	int64_t value = -1;

	OK(psmu_set_deadline(self, &deadline));
	REFUSED(-ETIMEDOUT, "'waiter' has passed its deadline", psmu_read_i64(self, sig, &value));
	MUST(now() >= due && value == -1);
	MUST(psmu_read_i64(self, sig, &value) == -ETIMEDOUT);

	REFUSED(-EALREADY, "must first repeat its call of sig.read", psmu_pause(self));
	MUST(psmu_present(self, sig) == -EALREADY);
	MUST(psmu_write_i64(self, own, 1) == -EALREADY);
	MUST(psmu_predict(self, sig, PSMU_EMIT, 1) == -EALREADY);
	MUST(psmu_printf(self, "text") == -EALREADY);
	MUST(psmu_kill(self) == -EALREADY);
	MUST(psmu_var_destroy(self, own) == -EBUSY);

	*gate = true;
	OK(psmu_set_deadline(self, NULL));
	return read_i64(self, sig) + read_i64(self, own);
}

TEST_PLACES(call_stays_pending)
{
	EXPECT_EQ(7, run_waiter(place, time_out_in_a_call));
}

static int time_out_in_a_pause(struct psmu_thread *self, void *arg)
{
	OK(psmu_set_deadline(self, &long_ago));
	/* What need not block does not time out. */
	MUST(psmu_pre(self, sig) == 0);
	MUST(psmu_pause(self) == -ETIMEDOUT);
	*gate = true;
	EVENTUALLY(census(run.domain).tick == 1);
	MUST(psmu_tick(self) == 0);
	REFUSED(-EALREADY, "must first repeat its pause", psmu_pre(self, sig));
	OK(psmu_pause(self));
	return 10 * psmu_tick(self) + psmu_pre(self, sig);
}

TEST_PLACES(pause_stays_pending_into_the_next_tick)
{
	EXPECT_EQ(11, run_waiter(place, time_out_in_a_pause));
}

TEST_PLACES(join_stays_pending)
{
	struct psmu_fork *fork = add_emitter(place);

	OK(psmu_set_deadline(run.root, &long_ago));
	EXPECT_EQ(-ETIMEDOUT, psmu_fork_run(fork));
	EXPECT_EQ(-ETIMEDOUT, psmu_fork_join(fork));
	EXPECT_EQ(-EALREADY, psmu_pause(run.root));
	*gate = true;
	/* Too far off for 64 bits of nanoseconds. */
	OK(psmu_set_deadline(run.root, &(struct timespec){ .tv_sec = LONG_MAX }));
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(7, read_i64(run.root, sig));
	EXPECT_EQ(0, stop(&run));
}

static int time_out_and_fail(struct psmu_thread *self, void *arg)
{
	OK(psmu_set_deadline(self, &long_ago));
	MUST(psmu_present(self, sig) == -ETIMEDOUT);
	psmu_fail(self, "the emitter is late");
	*gate = true;
	return 0;
}

TEST_PLACES(a_thread_that_timed_out_may_fail_the_domain)
{
	REFUSED(-ECONNABORTED, "'waiter' failed: the emitter is late",
		run_waiter(place, time_out_and_fail));
}

static int time_out_and_return(struct psmu_thread *self, void *arg)
{
	OK(psmu_set_deadline(self, &long_ago));
	MUST(psmu_present(self, sig) == -ETIMEDOUT);
	*gate = true;
	return 0;
}

TEST_PLACES(returning_instead_fails_it_too)
{
	REFUSED(-ECONNABORTED, "it ended, but thread 'waiter' must first repeat",
		run_waiter(place, time_out_and_return));
}

static void *cancel_when_blocked(void *thread)
{
	await_blocked(run.domain, 1);
	OK(psmu_interrupt(thread));
	return NULL;
}

static int be_cancelled(struct psmu_thread *self, void *arg)
{
	pthread_t canceller;

	OK(pthread_create(&canceller, NULL, cancel_when_blocked, self));
	REFUSED(-EINTR, "'waiter' was interrupted", psmu_wait(self, sig, PSMU_READ));
	OK(pthread_join(canceller, NULL));
	MUST(psmu_pause(self) == -EALREADY);
	*gate = true;
	return read_i64(self, sig);
}

TEST_PLACES(cancel_ends_the_present_wait)
{
	EXPECT_EQ(7, run_waiter(place, be_cancelled));
}

TEST(cancel_ends_the_next_wait_only)
{
	struct psmu_thread *self = start(&run);

	EXPECT_EQ(0, psmu_interrupt(self));
	EXPECT_EQ(2, read_i64(self, new_i64(self, "x", PSMU_VAR, 2)));
	EXPECT_EQ(-EINTR, psmu_pause(self));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(1, psmu_tick(self));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, stop(&run));
}

static int poll_for_a_call(struct psmu_thread *self, void *arg)
{
	int fd = psmu_poll_fd(self);
	int64_t value;

	MUST(fd >= 0 && fd == psmu_poll_fd(self));
	OK(psmu_set_deadline(self, &long_ago));
	MUST(psmu_read_i64(self, sig, &value) == -ETIMEDOUT);
	MUST(!readable(fd, 20));
	*gate = true;
	MUST(readable(fd, PATIENCE_MS));
	return read_i64(self, sig);
}

TEST_PLACES(poll_tells_when_to_repeat)
{
	EXPECT_EQ(7, run_waiter(place, poll_for_a_call));
}

static int poll_after_a_cancel(struct psmu_thread *self, void *arg)
{
	int fd = psmu_poll_fd(self);

	OK(psmu_interrupt(self));
	MUST(psmu_pause(self) == -EINTR);
	*gate = true;
	MUST(readable(fd, PATIENCE_MS));
	return psmu_pause(self) ?: psmu_pre(self, sig);
}

/* The cancel is there first, so the pause need not enter the engine to return. */
TEST_PLACES(poll_after_a_cancel)
{
	EXPECT_EQ(1, run_waiter(place, poll_after_a_cancel));
}

static int print_each_tick(struct psmu_thread *self, void *arg)
{
	do
		OK(psmu_printf(self, "%" PRIu64, psmu_tick(self) % 10));
	while (psmu_pause(self) == 0);
	return 0;
}

TEST_PLACES(polling_root_prints_and_joins)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 200));
	int fd = psmu_poll_fd(run.root), ret;

	psmu_fork_add(fork, NULL, place, print_each_tick, NULL);
	OK(psmu_set_deadline(run.root, &long_ago));
	while ((ret = psmu_fork_run(fork)) == -ETIMEDOUT)
		ASSERT_TRUE(readable(fd, PATIENCE_MS));
	EXPECT_EQ(-ECANCELED, ret);
	EXPECT_EQ(200, run.length);
	EXPECT_EQ(0, stop(&run));
}

static int die_at_the_gate(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	return raise(SIGKILL);
}

TEST(poll_tells_of_a_death)
{
	struct psmu_fork *fork = add_emitter(PSMU_PROCESS);
	int fd = psmu_poll_fd(run.root);

	psmu_fork_add(fork, "victim", PSMU_PROCESS, die_at_the_gate, NULL);
	OK(psmu_set_deadline(run.root, &long_ago));
	ASSERT_EQ(-ETIMEDOUT, psmu_fork_run(fork));
	*gate = true;
	ASSERT_TRUE(readable(fd, PATIENCE_MS));
	REFUSED(-EOWNERDEAD, "'victim'", psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

TEST_HARNESS_MAIN
