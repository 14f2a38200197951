// SPDX-License-Identifier: MIT
/* The choices for overruns, and the speed. core/bare-clock has the exact times. */
#include <math.h>
#include <psmu/clock.h>
#include <psmu/control.h>
#include <psmu/member.h>

#include "helpers.h"

#define HOUR (3600000 * MS)

static struct run run;

TEST(a_clock_that_slips_makes_nothing_up)
{
	struct psmu_thread *self =
		start(&run, .period_ns = 10 * MS, .flags = PSMU_DOMAIN_OVERRUN_SLIPS);
	uint64_t resumed;

	OK(psmu_pause(self));
	usleep(200000);
	resumed = now();
	for (int i = 0; i < 6; i++)
		OK(psmu_pause(self));
	EXPECT_GE(now() - resumed, 50 * MS);
	EXPECT_EQ(70 * MS, psmu_time(self));
	EXPECT_GE(census(run.domain).total_overruns, 1);
	EXPECT_EQ(0, stop(&run));
}

static _Atomic bool *released;

static int hang_in_tick_1(struct psmu_thread *self, void *arg)
{
	OK(psmu_pause(self));
	EVENTUALLY(*released);
	return psmu_pause(self) != -ETIME;
}

static int be_told(struct psmu_thread *self, void *arg)
{
	REFUSED(-ETIME, "in tick 1 thread 'slow' (pid ", psmu_sleep(self, 2));
	MUST(strstr(psmu_last_error(),
		    "was not done when the next tick was due; a tick has 500 ms"));
	*released = true;
	return 0;
}

TEST_PLACES(the_others_are_told_while_the_late_one_still_runs)
{
	struct psmu_fork *fork = psmu_fork_create(
		start(&run, .period_ns = 500 * MS, .flags = PSMU_DOMAIN_OVERRUN_FAILS));

	released = shared(sizeof(*released));
	psmu_fork_add(fork, "other", place, be_told, NULL);
	psmu_fork_add(fork, "slow", place, hang_in_tick_1, NULL);
	EXPECT_EQ(-ETIME, psmu_fork_run(fork));
	EXPECT_EQ(-ETIME, stop(&run));
}

TEST(a_faster_clock_keeps_logical_time)
{
	uint64_t began = now();
	struct psmu_thread *self = start(&run, .period_ns = HOUR);
	struct psmu_snapshot *snapshot;

	OK(psmu_domain_set_speed(run.domain, 360000));
	for (int i = 0; i < 5; i++)
		OK(psmu_pause(self));
	EXPECT_GE(now() - began, 50 * MS);
	EXPECT_EQ(5 * HOUR, psmu_time(self));
	OK(psmu_snapshot_take(run.domain, &snapshot));
	EXPECT_TRUE(psmu_snapshot_speed(snapshot) == 360000);
	psmu_snapshot_destroy(snapshot);
	EXPECT_EQ(0, stop(&run));
}

TEST(an_observer_changes_the_speed_during_a_wait)
{
	struct psmu_thread *self = start(&run, .period_ns = HOUR);
	pid_t pid = fork();

	if (!pid) {
		struct psmu_control *control;

		OK(psmu_control_open(psmu_domain_engine(run.domain), psmu_domain_id(run.domain),
				     &control));
		usleep(50000);
		OK(psmu_control_set_speed(control, 1e6));
		psmu_control_close(control);
		_exit(0);
	}
	EXPECT_EQ(0, psmu_sleep(self, 3));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, stop(&run));
}

TEST(wrong_speeds_change_nothing)
{
	const double speeds[] = { 0, -1, NAN, INFINITY };
	struct psmu_thread *self = start(&run, .period_ns = MS);

	for (size_t i = 0; i < ARRAY_SIZE(speeds); i++)
		REFUSED(-EINVAL, "must be a positive number",
			psmu_domain_set_speed(run.domain, speeds[i]));
	REFUSED(-EINVAL, "too little time", psmu_domain_set_speed(run.domain, 2e6));
	REFUSED(-EINVAL, "too long", psmu_domain_set_speed(run.domain, 1e-9));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, stop(&run));
}

TEST(members_must_make_one_choice)
{
	struct psmu_domain *first, *second;
	char name[32];

	REFUSED(-EINVAL, "choose one of",
		psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_OVERRUN_SLIPS |
									PSMU_DOMAIN_OVERRUN_FAILS),
				   &first));
	snprintf(name, sizeof(name), "overrun-%d", getpid());
	OK(psmu_domain_join(name, "a",
			    PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_OVERRUN_SLIPS),
			    &first));
	REFUSED(-EINVAL, "made it with PSMU_DOMAIN_OVERRUN_SLIPS, and this one asks for no flag",
		psmu_domain_join(name, "b", NULL, &second));
	EXPECT_EQ(0, psmu_domain_destroy(first));
}

TEST_HARNESS_MAIN
