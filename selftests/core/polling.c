// SPDX-License-Identifier: MIT
/*
 * Calls that go ahead on withdrawals which the engine has not taken. A snapshot would make
 * it take them, so the threads keep in step behind the domain's back.
 */
#include <psmu/clock.h>
#include <sched.h>
#include <sys/syscall.h>

#include "runtime/var/var.h"
#include "runtime/wait/neighbour.h"

#include "libpsmu/helpers.h"

static struct run run;
static struct psmu_var *sum;
static atomic_int *stage;
/* The library's next yield lets another thread act first. */
static atomic_bool cues_on_yield;

int sched_yield(void)
{
	if (atomic_exchange(&cues_on_yield, false)) {
		*stage = 1;
		EVENTUALLY(*stage >= 2);
	}
	return (int)syscall(SYS_sched_yield);
}

static u32 emit_holders(void)
{
	return READ_ONCE(sum->counters->holders[var_method(sum, PSMU_EMIT)]);
}

static void reach(int wanted)
{
	EVENTUALLY(*stage >= wanted);
}

static struct psmu_fork *begin(void)
{
	struct psmu_thread *root;

	/* Random delays yield too. */
	set_jitter(0);
	root = start(&run);
	stage = shared(sizeof(*stage));
	sum = new_i64(root, "sum", PSMU_SIGNAL, 0);
	return psmu_fork_create(root);
}

static void add_emitter(struct psmu_fork *fork, enum psmu_place place, psmu_thread_fn fn)
{
	psmu_fork_add(fork, NULL, place, fn, NULL);
	psmu_fork_book(fork, sum, PSMU_EMIT, 1);
}

static void finish(struct psmu_fork *fork)
{
	OK(psmu_fork_run(fork));
	OK(stop(&run));
}

#define READ_IS_OVER 100

static int emit_and_stay(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sum, 1));
	++*stage;
	reach(READ_IS_OVER);
	return 0;
}

static int withdraw_and_stay(struct psmu_thread *self, void *arg)
{
	OK(psmu_withdraw(self, sum, PSMU_EMIT));
	++*stage;
	reach(READ_IS_OVER);
	return 0;
}

static int read_after_two(struct psmu_thread *self, void *arg)
{
	reach(2);
	MUST(read_i64(self, sum) == 1 && emit_holders() == 3);
	*stage = READ_IS_OVER;
	return 0;
}

/* The reader's own booking stands. */
TEST_PLACES(a_call_needs_no_engine_once_the_others_have_spent_theirs)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, place, emit_and_stay);
	add_emitter(fork, place, withdraw_and_stay);
	add_emitter(fork, place, read_after_two);
	finish(fork);
}

static int emit_when_blocked(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(READ_ONCE(sum->cell->waiters));
	return psmu_emit_i64(self, sum, 10);
}

static int emit_and_read_eleven(struct psmu_thread *self, void *arg)
{
	for (int tick = 0; tick < 3; tick++) {
		OK(psmu_predict(self, sum, PSMU_EMIT, 1) ?: psmu_emit_i64(self, sum, 1));
		MUST(read_i64(self, sum) == 11);
		OK(psmu_pause(self));
	}
	return 0;
}

static int emit_late_in_each_tick(struct psmu_thread *self, void *arg)
{
	for (int tick = 0; tick < 3; tick++)
		OK(psmu_predict(self, sum, PSMU_EMIT, 1) ?:
			   emit_when_blocked(self, NULL) ?:
							   psmu_pause(self));
	return 0;
}

TEST_PLACES(a_call_waits_for_a_booking_that_stands_whatever_else_is_spent)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, place, emit_and_read_eleven);
	add_emitter(fork, place, emit_late_in_each_tick);
	finish(fork);
}

static int emit_one(struct psmu_thread *self, void *arg)
{
	OK(psmu_emit_i64(self, sum, 1));
	++*stage;
	EVENTUALLY(READ_ONCE(sum->cell->waiters) || *stage == READ_IS_OVER);
	return 0;
}

static int fork_two_emitters(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	OK(psmu_rebook(self, sum, PSMU_EMIT, 2));
	add_emitter(fork, PSMU_PTHREAD, emit_one);
	add_emitter(fork, PSMU_PTHREAD, emit_when_blocked);
	return psmu_fork_run(fork);
}

static int read_eleven(struct psmu_thread *self, void *arg)
{
	reach(1);
	MUST(read_i64(self, sum) == 11);
	*stage = READ_IS_OVER;
	return 0;
}

TEST_PLACES(a_child_does_not_spend_its_siblings_share)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, place, fork_two_emitters);
	psmu_fork_add(fork, NULL, place, read_eleven, NULL);
	finish(fork);
}

/* ---- While a call polls ---- */

/* The other thread acts during this one's first yield. */
static void start_polling(struct psmu_thread *self)
{
	struct waiter *waiter = &self->carrier->waiter;

	waiter->cpus = 1;
	memset(waiter->backoffs, 0, sizeof(waiter->backoffs));
	/* Whatever has passed for a busy neighbour so far. */
	memset(waiter->cpu_records, 0, NR_CPU_RECORDS * sizeof(*waiter->cpu_records));
	cues_on_yield = true;
}

static int emit_on_cue(struct psmu_thread *self, void *arg)
{
	reach(1);
	return emit_and_stay(self, NULL);
}

static int read_polling(struct psmu_thread *self, void *arg)
{
	start_polling(self);
	MUST(read_i64(self, sum) == 1 && emit_holders() == 1);
	*stage = READ_IS_OVER;
	return 0;
}

TEST(polling_sees_a_withdrawal_that_comes_meanwhile)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, PSMU_PROCESS, emit_on_cue);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, read_polling, NULL);
	finish(fork);
}

static int test_polling(struct psmu_thread *self, void *arg)
{
	start_polling(self);
	MUST(psmu_present(self, sum) == 1 && !READ_ONCE(sum->cell->spent));
	*stage = READ_IS_OVER;
	return 0;
}

TEST(polling_sees_a_state_that_enables_the_call)
{
	struct psmu_fork *fork = begin();

	psmu_fork_add(fork, NULL, PSMU_PROCESS, emit_on_cue, NULL);
	psmu_fork_book(fork, sum, PSMU_EMIT, PSMU_MANY);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, test_polling, NULL);
	finish(fork);
}

static int unlink_on_cue(struct psmu_thread *self, void *arg)
{
	reach(1);
	OK(psmu_unlink(self, PSMU_WHEN_READY));
	EVENTUALLY(!emit_holders());
	*stage = 2;
	return psmu_link(self);
}

static int read_in_vain(struct psmu_thread *self, void *arg)
{
	start_polling(self);
	MUST(read_i64(self, sum) == 0);
	return 0;
}

TEST(polling_gives_up_when_only_the_engine_sees_the_withdrawal)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, PSMU_PROCESS, unlink_on_cue);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, read_in_vain, NULL);
	finish(fork);
}

static int read_spinning(struct psmu_thread *self, void *arg)
{
	self->carrier->waiter.cpus = NR_CPU_RECORDS;
	self->carrier->waiter.backoffs[TACTIC_POLL].skip = 0;
	MUST(read_i64(self, sum) == 10);
	return 0;
}

TEST(polling_gives_up_on_a_holder_that_takes_long)
{
	struct psmu_fork *fork = begin();

	add_emitter(fork, PSMU_PTHREAD, emit_when_blocked);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, read_spinning, NULL);
	finish(fork);
}

/* The holders fall only when the engine is asked. */
static int read_through_the_engine(struct psmu_thread *self, void *arg)
{
	start_polling(self);
	MUST(read_i64(self, sum) == 1 && !emit_holders());
	*stage = READ_IS_OVER;
	return 0;
}

TEST(polling_hides_no_wait_from_a_log_of_states)
{
	struct psm_read_log request = { .position = PSM_NEVER, .flags = PSM_LOG_THREADS };
	struct psmu_fork *fork = begin();
	struct engine *engine = &run.domain->engine;

	ASSERT_LE(0, engine->ops->read_log(engine, &request));
	add_emitter(fork, PSMU_PROCESS, emit_on_cue);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, read_through_the_engine, NULL);
	finish(fork);
}

static int write_polling(struct psmu_thread *self, void *arg)
{
	self->carrier->waiter.cpus = *(unsigned int *)arg;
	self->carrier->waiter.backoffs[TACTIC_POLL].skip = 0;
	return psmu_write_i64(self, sum, 1) == -EDEADLK ? 0 : -EINVAL;
}

TEST(polling_does_not_hide_a_cycle)
{
	for (unsigned int cpus = 1; cpus <= 2; cpus++) {
		struct psmu_thread *root = start(&run);
		struct psmu_fork *fork = psmu_fork_create(root);

		sum = new_i64(root, "sum", PSMU_VAR, 0);
		for (int i = 0; i < 2; i++) {
			psmu_fork_add(fork, NULL, PSMU_PROCESS, write_polling, &cpus);
			psmu_fork_book(fork, sum, PSMU_WRITE, 1);
		}
		EXPECT_EQ(-EDEADLK, psmu_fork_run(fork));
		stop(&run);
	}
}

TEST_HARNESS_MAIN
