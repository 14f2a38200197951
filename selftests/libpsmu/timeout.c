// SPDX-License-Identifier: MIT
/* psmu_set_timeout(): a call that has slept for so long returns, and stays pending. */
#include <psmu/borrow.h>
#include <psmu/choice.h>
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/program.h>

#include "helpers.h"

#define TIMEOUT (20 * MS)
#define HOUR (3600000 * MS)
#define EXPLANATION "has waited for longer than its time-out"

/* The call times out, and not too soon. */
#define TIMES_OUT(call)                                 \
	do {                                            \
		uint64_t began = now();                 \
		REFUSED(-ETIMEDOUT, EXPLANATION, call); \
		MUST(now() - began >= TIMEOUT);         \
	} while (0)

static struct run run;
static struct psmu_var *var;
/* Keeps the other thread from going on. */
static atomic_int *gate;

static int emit_at_the_gate(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate);
	return psmu_emit_i64(self, var, 7);
}

/* Returns the waiter's status, or the domain's error. */
static int run_waiter(enum psmu_place place, psmu_thread_fn waiter)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int status;

	gate = shared(sizeof(*gate));
	var = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, "emitter", place, emit_at_the_gate, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, "waiter", place, waiter, NULL);
	psmu_fork_run(fork);
	status = psmu_fork_status(fork, 1);
	return stop(&run) ?: status;
}

static int time_out_in_a_call(struct psmu_thread *self, void *arg)
{
	int64_t value;

	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_read_i64(self, var, &value));
	REFUSED(-EALREADY, "must first repeat its call of sig.read", psmu_pause(self));
	TIMES_OUT(psmu_read_i64(self, var, &value));
	OK(psmu_set_timeout(self, 0));
	*gate = true;
	return (int)read_i64(self, var);
}

TEST_PLACES(each_repeat_of_a_call_gets_the_whole_timeout)
{
	EXPECT_EQ(7, run_waiter(place, time_out_in_a_call));
}

static int have_both_limits(struct psmu_thread *self, void *arg)
{
	struct timespec late = time_at(now() + HOUR), soon = time_at(now() + MS);

	OK(psmu_set_timeout(self, TIMEOUT) ?: psmu_set_deadline(self, &late));
	TIMES_OUT(psmu_pause(self));
	OK(psmu_set_timeout(self, UINT64_MAX) ?: psmu_set_deadline(self, &soon));
	REFUSED(-ETIMEDOUT, "has passed its deadline", psmu_pause(self));
	OK(psmu_set_deadline(self, NULL));
	*gate = true;
	return psmu_pause(self) ?: psmu_pre(self, var);
}

TEST(the_earlier_of_timeout_and_deadline_counts)
{
	EXPECT_EQ(1, run_waiter(PSMU_PTHREAD, have_both_limits));
}

TEST(a_call_does_not_inherit_the_time_that_earlier_ones_slept)
{
	struct psmu_thread *self = start(&run, .period_ns = 2 * MS);

	OK(psmu_set_timeout(self, TIMEOUT));
	for (int tick = 0; tick < 50; tick++) {
		uint64_t began = now();

		/* A busy host may still make one pause that long. */
		while (psmu_pause(self) == -ETIMEDOUT)
			ASSERT_LE(TIMEOUT, now() - began);
	}
	EXPECT_EQ(50, psmu_tick(self));
	EXPECT_EQ(0, stop(&run));
}

TEST(timeouts_do_not_move_a_periodic_clock)
{
	uint64_t began = now();
	struct psmu_thread *self = start(&run, .period_ns = 5 * TIMEOUT);
	int ret, timeouts = 0;

	OK(psmu_set_timeout(self, TIMEOUT / 10));
	for (uint64_t tick = 1; tick <= 3; tick++) {
		while ((ret = psmu_pause(self)) == -ETIMEDOUT)
			timeouts++;
		ASSERT_EQ(0, ret);
		EXPECT_EQ(tick, psmu_tick(self));
		EXPECT_LE(tick * 5 * TIMEOUT, now() - began);
	}
	EXPECT_LT(0, timeouts);
	EXPECT_EQ(0, stop(&run));
}

static int print_until_the_gate(struct psmu_thread *self, void *arg)
{
	while (!*gate)
		OK(psmu_printf(self, ".") ?: psmu_pause(self));
	return 0;
}

/* The root is woken after each tick, to print, so none of its sleeps is as long as the time-out. */
TEST(the_sleeps_of_one_join_add_up)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .period_ns = 2 * MS));

	gate = shared(sizeof(*gate));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, print_until_the_gate, NULL);
	OK(psmu_set_timeout(run.root, TIMEOUT));
	TIMES_OUT(psmu_fork_run(fork));
	TIMES_OUT(psmu_fork_join(fork));
	*gate = true;
	OK(psmu_set_timeout(run.root, 0));
	EXPECT_EQ(0, psmu_fork_join(fork));
	EXPECT_EQ(0, stop(&run));
}

/* The engine cannot await a type without PSMU_TYPE_AWAITS, so the thread looks in each tick. */
TEST(the_sleeps_of_one_await_add_up)
{
	struct psmu_thread *self = start(&run, .period_ns = 2 * MS);
	struct psmu_type type = *PSMU_SIGNAL;

	type.flags &= ~PSMU_TYPE_AWAITS;
	var = new_var(self, "sig", &type);
	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_await(self, var, PSMU_FOREVER));
	TIMES_OUT(psmu_await(self, var, PSMU_FOREVER));
	psmu_fail(self, "enough");
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST(a_program_times_out_and_goes_on)
{
	struct psmu_thread *self = start(&run, .period_ns = 2 * MS);
	struct psmu_program *p = psmu_program_create(NULL);

	OK(psmu_program_compile(p, PSMU_LOOP(p, PSMU_PAUSE(p))));
	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_program_run(self, p, NULL));
	TIMES_OUT(psmu_program_run(self, p, NULL));
	psmu_fail(self, "enough");
	EXPECT_EQ(-ECONNABORTED, stop(&run));
	psmu_program_destroy(p);
}

TEST(a_sync_times_out)
{
	struct psmu_thread *self = start(&run, .period_ns = HOUR, .ticks = 2);

	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_sync(self, psmu_evt_never()));
	TIMES_OUT(psmu_sync(self, NULL));
	psmu_fail(self, "enough");
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST(a_link_that_times_out_does_not_look_for_the_missing_founders)
{
	const char *const founders[] = { "early", "late", NULL };
	struct psmu_domain *domain;
	char name[32];

	snprintf(name, sizeof(name), "timeout-%d", (int)getpid());
	OK(psmu_domain_join(name, "early", PSMU_OPTS(psmu_domain_opts, .founders = founders),
			    &domain));
	OK(psmu_set_timeout(psmu_domain_root(domain), TIMEOUT));
	TIMES_OUT(psmu_link(psmu_domain_root(domain)));
	EXPECT_EQ(NULL, strstr(psmu_last_error(), "late"));
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(an_interruptible_wait_for_a_descriptor_times_out)
{
	struct psmu_thread *self = start(&run, .flags = PSMU_DOMAIN_INTERRUPTIBLE);
	int fds[2];

	OK(pipe(fds));
	var = new_var(self, "in", PSMU_CONSOLE, .context = PSMU_FD(fds[0]));
	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_call(self, var, PSMU_FETCH, NULL, 0, NULL, 0));
	TIMES_OUT(psmu_call(self, var, PSMU_FETCH, NULL, 0, NULL, 0));
	ASSERT_EQ(1, write(fds[1], "\n", 1));
	EXPECT_EQ(0, psmu_call(self, var, PSMU_FETCH, NULL, 0, NULL, 0));
	EXPECT_EQ(0, stop(&run));
}

static int keep_the_lock(struct psmu_thread *self, void *arg)
{
	void *sum;

	OK(psmu_borrow(self, var, PSMU_EMIT, &sum, NULL));
	*gate = 1;
	EVENTUALLY(*gate == 2);
	return psmu_release(self, var);
}

static int wait_for_the_lock(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(*gate == 1);
	OK(psmu_set_timeout(self, TIMEOUT));
	TIMES_OUT(psmu_emit_i64(self, var, 7));
	OK(psmu_set_timeout(self, 0));
	*gate = 2;
	return psmu_emit_i64(self, var, 7);
}

TEST_PLACES(an_interruptible_wait_for_a_lock_times_out)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .flags = PSMU_DOMAIN_INTERRUPTIBLE));

	gate = shared(sizeof(*gate));
	var = new_i64(run.root, "sum", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, NULL, place, keep_the_lock, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, place, wait_for_the_lock, NULL);
	psmu_fork_book(fork, var, PSMU_EMIT, 1);
	EXPECT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(7, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

/* It has to link before it can end, which takes many time-outs. */
TEST(a_thread_that_ends_waits_without_its_timeout)
{
	struct psmu_thread *self = start(&run, .period_ns = TIMEOUT);

	OK(psmu_set_timeout(self, MS) ?: psmu_unlink(self, 2));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
