// SPDX-License-Identifier: MIT
/* Bookings: their counts, and how they change within a tick and between ticks. */
#include "helpers.h"

static struct run run;
static struct psmu_var *sig, *answer;

/* Runs "worker" with @count emits of sig, beside @other if there is one. Returns sig. */
static int64_t run_worker(enum psmu_place place, psmu_thread_fn worker, unsigned int count,
			  psmu_thread_fn other)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int64_t value;

	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	answer = new_i64(run.root, "answer", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, "worker", place, worker, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, count);
	if (other) {
		psmu_fork_add(fork, "other", place, other, NULL);
		psmu_fork_book(fork, answer, PSMU_EMIT, 1);
	}
	OK(psmu_fork_run(fork));
	value = read_i64(run.root, sig);
	OK(stop(&run));
	return value;
}

/* Emits 1 until it is refused, but 100 times at most. */
static int emit_all(struct psmu_thread *self)
{
	int count = 0, ret = 0;

	while (count < 100 && !(ret = psmu_emit_i64(self, sig, 1)))
		count++;
	MUST(!ret || ret == -EPERM);
	return count;
}

static int call_unbooked(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	REFUSED(-EPERM, "", psmu_emit_i64(self, sig, 1));
	MUST(!strcmp(
		psmu_last_error(),
		"thread 'worker' has no booking for sig.emit in tick 1; make one with psmu_fork_book() in its parent, or for later ticks with psmu_predict()"));
	REFUSED(-EPERM, "sig.init", psmu_init_i64(self, sig, 1));
	REFUSED(-EPERM, "sig.emit", psmu_wait(self, sig, PSMU_EMIT));
	MUST(psmu_present(self, sig) == 0);
	return psmu_pause(self);
}

static int watch_two_ticks(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	MUST(read_i64(self, sig) == 0);
	OK(psmu_pause(self));
	MUST(psmu_pre(self, sig) == 0);
	return 0;
}

TEST_PLACES(unbooked_call_is_named_and_changes_nothing)
{
	EXPECT_EQ(0, run_worker(place, call_unbooked, 0, watch_two_ticks));
}

static int emit_three_a_tick(struct psmu_thread *self, void *arg)
{
	MUST(emit_all(self) == 3);
	OK(psmu_pause(self));
	/* What it does not use is not carried over. */
	OK(psmu_emit_i64(self, sig, 1));
	OK(psmu_pause(self));
	return emit_all(self);
}

TEST_PLACES(count_is_renewed_in_each_tick)
{
	EXPECT_EQ(3, run_worker(place, emit_three_a_tick, 3, NULL));
}

static int make_refused_calls(struct psmu_thread *self, void *arg)
{
	REFUSED(-EINVAL, "takes 8 bytes", psmu_emit(self, sig, "x", 1));
	OK(psmu_wait(self, sig, PSMU_EMIT));
	return emit_all(self);
}

TEST_PLACES(only_calls_that_run_are_counted)
{
	EXPECT_EQ(2, run_worker(place, make_refused_calls, 2, NULL));
}

static int echo(struct psmu_thread *self, void *arg)
{
	return psmu_emit_i64(self, answer, read_i64(self, sig) + 1);
}

/* These two stay in the tick until the reader has answered. */
static int use_up_then_listen(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sig, 1));
	await_blocked(run.domain, 1);
	OK(psmu_emit_i64(self, sig, 2));
	MUST(read_i64(self, answer) == 4);
	return 0;
}

static int withdraw_then_listen(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sig, 5));
	await_blocked(run.domain, 1);
	OK(psmu_withdraw(self, sig, PSMU_EMIT));
	MUST(read_i64(self, answer) == 6);
	return 0;
}

TEST_PLACES(last_call_releases_the_waiters)
{
	EXPECT_EQ(3, run_worker(place, use_up_then_listen, 2, echo));
}

TEST_PLACES(withdrawal_releases_the_waiters)
{
	EXPECT_EQ(5, run_worker(place, withdraw_then_listen, PSMU_MANY, echo));
}

static _Atomic int *stage;

/* It makes no call of the library, not even a snapshot, until the reader is through. */
static int withdraw_quietly(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sig, 8));
	*stage = 1;
	EVENTUALLY(*stage == 2);
	return 0;
}

static int read_afterwards(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*stage == 1);
	MUST(read_i64(self, sig) == 8);
	*stage = 2;
	return 0;
}

TEST_PLACES(late_reader_finds_a_queued_withdrawal)
{
	stage = shared(sizeof(*stage));
	EXPECT_EQ(8, run_worker(place, withdraw_quietly, 1, read_afterwards));
}

static int withdraw_for_a_sleeper(struct psmu_thread *self, void *arg)
{
	*stage = 1;
	await_blocked(run.domain, 1);
	OK(psmu_emit_i64(self, sig, 8));
	EVENTUALLY(*stage == 2);
	return 0;
}

TEST_PLACES(sleeping_reader_is_woken_at_once)
{
	stage = shared(sizeof(*stage));
	EXPECT_EQ(8, run_worker(place, withdraw_for_a_sleeper, 1, read_afterwards));
}

static int change_counts(struct psmu_thread *self, void *arg)
{
	OK(psmu_rebook(self, sig, PSMU_EMIT, 5));
	MUST(emit_all(self) == 5);
	OK(psmu_pause(self));
	OK(psmu_rebook(self, sig, PSMU_EMIT, PSMU_MANY));
	MUST(emit_all(self) == 100);
	OK(psmu_rebook(self, sig, PSMU_EMIT, 1));
	MUST(emit_all(self) == 1);
	OK(psmu_pause(self));
	return emit_all(self);
}

TEST_PLACES(rebook_holds_for_this_tick)
{
	EXPECT_EQ(2, run_worker(place, change_counts, 2, NULL));
}

static int try_to_regain(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sig, 1));
	REFUSED(-EPERM, "thread 'worker' has no call of sig.emit left in tick 0",
		psmu_rebook(self, sig, PSMU_EMIT, 1));
	REFUSED(-EPERM, "sig.init", psmu_rebook(self, sig, PSMU_INIT, 1));
	OK(psmu_pause(self));

	OK(psmu_withdraw(self, sig, PSMU_EMIT));
	OK(psmu_withdraw(self, sig, PSMU_EMIT));
	REFUSED(-EPERM, "left in tick 1", psmu_rebook(self, sig, PSMU_EMIT, PSMU_MANY));
	OK(psmu_predict(self, sig, PSMU_EMIT, 4));
	MUST(emit_all(self) == 0);
	OK(psmu_pause(self));
	return emit_all(self);
}

TEST_PLACES(zero_stays_zero_until_the_next_tick)
{
	EXPECT_EQ(4, run_worker(place, try_to_regain, 1, NULL));
}

static const unsigned int plan[] = { 0, 2, 2, 0, 1, 3 };

static int follow_the_plan(struct psmu_thread *self, void *arg)
{
	for (size_t tick = 0; tick + 1 < ARRAY_SIZE(plan); tick++) {
		if (plan[tick + 1] != plan[tick])
			OK(psmu_predict(self, sig, PSMU_EMIT, plan[tick + 1]));
		/* The reader waits in just the ticks that have a booking. */
		if (plan[tick])
			await_blocked(run.domain, 1);
		else
			EVENTUALLY(census(run.domain).nr_paused == 1);
		MUST(emit_all(self) == (int)plan[tick]);
		OK(psmu_pause(self));
	}
	return emit_all(self);
}

static int check_the_plan(struct psmu_thread *self, void *arg)
{
	do
		MUST(read_i64(self, sig) == plan[psmu_tick(self)]);
	while (psmu_tick(self) + 1 < ARRAY_SIZE(plan) && psmu_pause(self) == 0);
	return 0;
}

TEST_PLACES(prediction_stands_until_it_is_changed)
{
	EXPECT_EQ(3, run_worker(place, follow_the_plan, 0, check_the_plan));
}

static int book_what_needs_none(struct psmu_thread *self, void *arg)
{
	struct psmu_var *own = new_i64(self, "own", PSMU_VAR, 0);

	OK(psmu_predict(self, sig, PSMU_READ, 1));
	OK(psmu_withdraw(self, sig, PSMU_READ));
	OK(psmu_predict(self, own, PSMU_WRITE, 0));
	OK(psmu_withdraw(self, own, PSMU_WRITE));
	OK(psmu_write_i64(self, own, 9));
	OK(psmu_rebook(self, own, PSMU_WRITE, 1));
	MUST(read_i64(self, sig) == 0);
	return psmu_emit_i64(self, sig, read_i64(self, own));
}

TEST_PLACES(owners_and_harmless_methods_need_none)
{
	EXPECT_EQ(9, run_worker(place, book_what_needs_none, 1, NULL));
}

/* More than fit in a ring of operations, or in a thread's first table. */
#define MANY_VARS 300

static struct psmu_var *many[MANY_VARS];

static int write_many(struct psmu_thread *self, void *arg)
{
	do {
		for (int i = MANY_VARS; i--;)
			OK(psmu_write_i64(self, many[i], i + psmu_tick(self)));
	} while (psmu_pause(self) == 0);
	return 0;
}

static int read_many(struct psmu_thread *self, void *arg)
{
	int right = 0;

	do {
		for (int i = 0; i < MANY_VARS; i++)
			right += read_i64(self, many[i]) == i + (int64_t)psmu_tick(self);
	} while (psmu_pause(self) == 0);
	return right;
}

TEST_PLACES(hundreds_of_bookings)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 3));

	psmu_fork_add(fork, "reader", place, read_many, NULL);
	psmu_fork_add(fork, "writer", place, write_many, NULL);
	for (int i = 0; i < MANY_VARS; i++) {
		many[i] = new_i64(run.root, "x", PSMU_VAR, -1);
		psmu_fork_book(fork, many[i], PSMU_WRITE, 1);
	}
	ASSERT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(3 * MANY_VARS, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
