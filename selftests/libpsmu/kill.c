// SPDX-License-Identifier: MIT
/* The ends of a domain that its members choose: kill, a number of ticks, and failure. */
#include "helpers.h"

static struct run run;
static enum psmu_place child_place;
static struct psmu_var *sig;
static atomic_bool *killed;

/* Returns the tick in which it was told. */
static int loop(struct psmu_thread *self, void *reason)
{
	int ret;

	while (!(ret = psmu_pause(self)))
		continue;
	REFUSED(-ECANCELED, reason, ret);
	REFUSED(-ECANCELED, reason, psmu_pause(self));
	return psmu_tick(self);
}

static int kill_in_tick(struct psmu_thread *self, void *tick)
{
	while (psmu_tick(self) < (uintptr_t)tick)
		OK(psmu_pause(self));
	OK(psmu_kill(self));
	if (killed)
		*killed = true;
	return 0;
}

static int work_after_the_kill(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	EVENTUALLY(*killed && census(run.domain).nr_threads == 2);
	OK(psmu_emit_i64(self, sig, 3));
	OK(psmu_printf(self, "read %" PRId64, read_i64(self, sig)));
	psmu_fork_add(fork, NULL, child_place, loop, "killed");
	REFUSED(-ECANCELED, "killed", psmu_fork_run(fork));
	return 1;
}

TEST_PLACES(others_finish_the_tick)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	child_place = place;
	killed = shared(sizeof(*killed));
	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, "killer", place, kill_in_tick, (void *)0);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	psmu_fork_add(fork, "worker", place, work_after_the_kill, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	EXPECT_EQ(PSMU_RUNNING, psmu_domain_outcome(run.domain));
	REFUSED(-ECANCELED, "the domain was killed", psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 1));
	EXPECT_EQ(PSMU_KILLED, psmu_domain_outcome(run.domain));
	EXPECT_STREQ("read 3", run.output);
	EXPECT_EQ(0, stop(&run));
}

static int kill_and_linger(struct psmu_thread *self, void *through)
{
	await_blocked(run.domain, 1);
	OK(psmu_kill(self));
	EVENTUALLY(*(atomic_bool *)through);
	return 0;
}

static int read_and_tell(struct psmu_thread *self, void *through)
{
	int value = read_i64(self, sig);

	*(atomic_bool *)through = true;
	return value;
}

TEST_PLACES(killer_holds_nobody_back_while_it_cleans_up)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	atomic_bool *through = shared(sizeof(*through));

	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 6);
	psmu_fork_add(fork, "reader", place, read_and_tell, through);
	psmu_fork_add(fork, "killer", place, kill_and_linger, through);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(6, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

static int fork_two(struct psmu_thread *self, void *with_killer)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	int tick;

	psmu_fork_add(fork, NULL, child_place, loop, "");
	if (with_killer)
		psmu_fork_add(fork, NULL, child_place, kill_in_tick, (void *)2);
	REFUSED(-ECANCELED, "", psmu_fork_run(fork));
	tick = psmu_fork_status(fork, 0);
	OK(psmu_set_result(self, &tick, sizeof(tick)));
	return psmu_tick(self);
}

TEST_PLACES(a_kill_from_deep_inside_reaches_every_branch)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	int ticks[2];

	child_place = place;
	for (intptr_t i = 0; i < 2; i++) {
		psmu_fork_add(fork, NULL, place, fork_two, (void *)i);
		psmu_fork_result(fork, &ticks[i], sizeof(*ticks));
	}
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(2, ticks[i]);
		EXPECT_EQ(2, psmu_fork_status(fork, i));
	}
	EXPECT_EQ(2, psmu_tick(run.root));
	EXPECT_EQ(0, stop(&run));
}

static void must_refuse_all(struct psmu_thread *self, int error, const char *reason)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	struct psmu_var *var;

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, loop, "");
	REFUSED(error, reason, psmu_emit_i64(self, sig, 1));
	REFUSED(error, reason, psmu_present(self, sig));
	REFUSED(error, reason, psmu_wait(self, sig, PSMU_READ));
	REFUSED(error, reason, psmu_predict(self, sig, PSMU_EMIT, 1));
	REFUSED(error, reason, psmu_withdraw(self, sig, PSMU_EMIT));
	REFUSED(error, reason, psmu_printf(self, "too late"));
	REFUSED(error, reason, psmu_var_create(self, "x", PSMU_VAR, NULL, &var));
	REFUSED(error, reason, psmu_fork_run(fork));
	REFUSED(error, reason, psmu_pause(self));
	REFUSED(error, reason, psmu_kill(self));
	REFUSED(error, reason, psmu_fail(self, "another reason"));
	OK(psmu_var_destroy(self, sig));
}

TEST(a_kill_by_the_root)
{
	sig = new_i64(start(&run), "sig", PSMU_SIGNAL, 0);
	OK(psmu_printf(run.root, "last words"));
	EXPECT_EQ(0, psmu_kill(run.root));
	EXPECT_EQ(PSMU_KILLED, psmu_domain_outcome(run.domain));
	must_refuse_all(run.root, -ECANCELED, "the domain was killed");
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("last words", run.output);
}

TEST(ticks_of_the_root_alone)
{
	sig = new_i64(start(&run, .ticks = 1), "sig", PSMU_SIGNAL, 0);
	EXPECT_EQ(-ECANCELED, psmu_pause(run.root));
	EXPECT_EQ(PSMU_EXPIRED, psmu_domain_outcome(run.domain));
	must_refuse_all(run.root, -ECANCELED, "has run its 1 tick");
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(ticks_run_out_for_all_at_once)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 5));
	int tick;

	child_place = place;
	psmu_fork_add(fork, NULL, place, loop, "has run its 5 ticks");
	psmu_fork_add(fork, NULL, place, fork_two, NULL);
	psmu_fork_result(fork, &tick, sizeof(tick));
	REFUSED(-ECANCELED, "has run its 5 ticks", psmu_fork_run(fork));
	EXPECT_EQ(4, psmu_fork_status(fork, 0));
	EXPECT_EQ(4, tick);
	EXPECT_EQ(PSMU_EXPIRED, psmu_domain_outcome(run.domain));
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(kill_in_the_last_tick_is_a_kill)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .ticks = 2));

	psmu_fork_add(fork, NULL, place, loop, "killed");
	psmu_fork_add(fork, NULL, place, kill_in_tick, (void *)1);
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(PSMU_KILLED, psmu_domain_outcome(run.domain));
	EXPECT_EQ(0, stop(&run));
}

#define REASON "in tick 0 thread 'sensor' failed: no reading from probe 3"

static int give_up(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(census(run.domain).nr_running == 1);
	REFUSED(-ECONNABORTED, REASON, psmu_fail(self, "no reading from probe %d", 3));
	return 1;
}

static int hear_in_a_call(struct psmu_thread *self, void *arg)
{
	return is_error(psmu_present(self, sig), -ECONNABORTED, REASON);
}

static int hear_in_a_pause(struct psmu_thread *self, void *arg)
{
	return is_error(psmu_pause(self), -ECONNABORTED, REASON);
}

TEST_PLACES(failure_gives_its_reason_to_all)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	sig = new_i64(run.root, "sig", PSMU_SIGNAL, 0);
	psmu_fork_add(fork, NULL, place, hear_in_a_call, NULL);
	psmu_fork_add(fork, NULL, place, hear_in_a_pause, NULL);
	psmu_fork_add(fork, "sensor", place, give_up, NULL);
	psmu_fork_book(fork, sig, PSMU_EMIT, 1);
	REFUSED(-ECONNABORTED, REASON, psmu_fork_run(fork));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(1, psmu_fork_status(fork, i));
	EXPECT_EQ(PSMU_FAILED, psmu_domain_outcome(run.domain));
	must_refuse_all(run.root, -ECONNABORTED, REASON);
	REFUSED(-ECONNABORTED, REASON, stop(&run));
}

TEST_HARNESS_MAIN
