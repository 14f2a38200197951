// SPDX-License-Identifier: MIT
/* What becomes of a parent's bookings at a fork, and after the join. */
#include "helpers.h"

static struct run run;
static enum psmu_place child_place;
static struct psmu_var *sig, *other;

/* "parent" holds one emit of sig. The outsider, if there is one, prints what it reads. */
static int run_parent(enum psmu_place place, psmu_thread_fn parent, psmu_thread_fn outsider)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	child_place = place;
	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	other = new_i64(run.root, "other", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, "parent", place, parent, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	if (outsider) {
		psmu_fork_add(fork, "outsider", place, outsider, NULL);
		psmu_fork_book(fork, other, PSMU_EMIT, 1);
	}
	psmu_fork_run(fork);
	return stop(&run);
}

static struct psmu_fork *fork_of(struct psmu_thread *self, psmu_thread_fn fn)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, "child", child_place, fn, NULL);
	return fork;
}

static int print_sig(struct psmu_thread *self, void *arg)
{
	return psmu_printf(self, "%" PRId64 " ", read_i64(self, sig));
}

static int print_three_ticks(struct psmu_thread *self, void *arg)
{
	do
		OK(print_sig(self, NULL));
	while (psmu_tick(self) < 2 && psmu_pause(self) == 0);
	return 0;
}

static int do_nothing(struct psmu_thread *self, void *arg)
{
	return 0;
}

static int emit_late(struct psmu_thread *self, void *arg)
{
	await_blocked(run.domain, 1);
	OK(psmu_emit_i64(self, sig, 1));
	return 0;
}

static int hand_over(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = fork_of(self, emit_late);

	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	psmu_fork_add(fork, "second", child_place, emit_late, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	OK(psmu_fork_run(fork));
	REFUSED(-EPERM, "has no booking for sig.emit", psmu_emit_i64(self, sig, 10));
	return 0;
}

TEST_PLACES(children_take_the_place_of_the_parent)
{
	EXPECT_EQ(0, run_parent(place, hand_over, print_sig));
	EXPECT_STREQ("2 ", run.output);
}

static int emit_after_the_join(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = fork_of(self, print_sig);

	psmu_fork_keep(fork, sig, PSMU_EMIT, 1);
	psmu_fork_keep(fork, sig, PSMU_EMIT, 1);
	OK(psmu_fork_run(fork));
	OK(emit_late(self, NULL));
	OK(emit_late(self, NULL));
	REFUSED(-EPERM, "has no booking", psmu_emit_i64(self, sig, 10));
	return 0;
}

TEST_PLACES(a_continuation_holds_back_outsiders_but_not_children)
{
	EXPECT_EQ(0, run_parent(place, emit_after_the_join, print_sig));
	EXPECT_STREQ("0 2 ", run.output);
}

static int keep_around_a_child(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = fork_of(self, emit_after_the_join);

	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	psmu_fork_keep(fork, sig, PSMU_EMIT, 1);
	OK(psmu_fork_run(fork));
	return emit_late(self, NULL);
}

TEST_PLACES(a_continuation_holds_back_no_grandchild)
{
	EXPECT_EQ(0, run_parent(place, keep_around_a_child, print_sig));
	EXPECT_STREQ("0 3 ", run.output);
}

static int pause_twice(struct psmu_thread *self, void *arg)
{
	for (int i = 0; i < 2; i++) {
		await_blocked(run.domain, 1);
		OK(psmu_pause(self));
	}
	return 0;
}

static int emit_two_ticks_on(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = fork_of(self, pause_twice);

	psmu_fork_add(fork, "quick", child_place, do_nothing, NULL);
	psmu_fork_keep(fork, sig, PSMU_EMIT, 1);
	OK(psmu_fork_run(fork));
	return emit_late(self, NULL);
}

TEST_PLACES(a_pause_lifts_it_and_the_next_tick_brings_it_back)
{
	EXPECT_EQ(0, run_parent(place, emit_two_ticks_on, print_three_ticks));
	EXPECT_STREQ("0 0 1 ", run.output);
}

static int relay(struct psmu_thread *self, void *arg)
{
	int64_t value;

	return psmu_read_i64(self, sig, &value) ?: psmu_emit_i64(self, other, value + 5);
}

static int print_other(struct psmu_thread *self, void *arg)
{
	int64_t value;

	return psmu_read_i64(self, other, &value) ?: psmu_printf(self, "%" PRId64 " ", value);
}

static int pause_once(struct psmu_thread *self, void *arg)
{
	return psmu_pause(self);
}

static int fork_a_listener(struct psmu_thread *self, bool keep, psmu_thread_fn sibling)
{
	struct psmu_fork *fork = fork_of(self, print_other);

	psmu_fork_add(fork, "sibling", child_place, sibling, NULL);
	psmu_fork_keep(fork, sig, PSMU_EMIT, keep);
	return psmu_fork_run(fork);
}

static int keep_nothing(struct psmu_thread *self, void *arg)
{
	return fork_a_listener(self, false, do_nothing);
}

static int keep_and_pause(struct psmu_thread *self, void *arg)
{
	return fork_a_listener(self, true, pause_once);
}

static int keep_and_finish(struct psmu_thread *self, void *arg)
{
	return fork_a_listener(self, true, do_nothing);
}

TEST_PLACES(what_is_not_kept_goes_at_the_fork)
{
	EXPECT_EQ(0, run_parent(place, keep_nothing, relay));
	EXPECT_STREQ("5 ", run.output);
}

TEST_PLACES(one_pause_lifts_the_continuation_while_a_sibling_waits)
{
	EXPECT_EQ(0, run_parent(place, keep_and_pause, relay));
	EXPECT_STREQ("5 ", run.output);
}

TEST_PLACES(a_continuation_can_close_a_cycle)
{
	EXPECT_EQ(-EDEADLK, run_parent(place, keep_and_finish, relay));
	EXPECT_STREQ(
		"causality error in tick 0\n"
		"these wait for each other:\n"
		"  'parent' waits to join 'child'\n"
		"  'child' waits to call other.read, but 'outsider' may still call other.emit\n"
		"  'outsider' waits to call sig.read, but 'parent' may still call sig.emit" CYCLE_CURES,
		psmu_last_error());
}

static int emit_after_own_pause(struct psmu_thread *self, void *arg)
{
	OK(psmu_fork_run(fork_of(self, pause_once)));
	REFUSED(-EPERM, "in tick 1", psmu_emit_i64(self, sig, 10));
	OK(psmu_pause(self));
	return emit_late(self, NULL);
}

TEST_PLACES(the_prediction_returns_with_the_parents_next_pause)
{
	EXPECT_EQ(0, run_parent(place, emit_after_own_pause, print_three_ticks));
	EXPECT_STREQ("0 0 1 ", run.output);
}

static int overreach(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = fork_of(self, print_sig);

	psmu_fork_book(fork, sig, PSMU_INIT, 1);
	REFUSED(-EPERM, "'parent' cannot give a child sig.init, which it does not hold in tick 0",
		psmu_fork_run(fork));
	psmu_fork_keep(fork = fork_of(self, print_sig), other, PSMU_EMIT, 1);
	REFUSED(-EPERM, "'parent' cannot keep other.emit", psmu_fork_run(fork));

	/* The refusals have cost it nothing. */
	OK(psmu_emit_i64(self, sig, 4));
	psmu_fork_book(fork = fork_of(self, print_sig), sig, PSMU_EMIT, 1);
	REFUSED(-EPERM, "cannot give a child sig.emit", psmu_fork_run(fork));
	OK(psmu_pause(self));
	OK(psmu_fork_run(fork));
	return 0;
}

TEST_PLACES(bookings_beyond_the_parents_are_refused)
{
	EXPECT_EQ(0, run_parent(place, overreach, print_sig));
	EXPECT_STREQ("4 0 ", run.output);
}

TEST_HARNESS_MAIN
