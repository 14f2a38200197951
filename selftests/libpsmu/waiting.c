// SPDX-License-Identifier: MIT
/* When a waiter gives its CPU away instead of sleeping. The library's yields come here. */
#include <sched.h>
#include <sys/syscall.h>

#include "helpers.h"

#define QUICK_YIELDS 150

static atomic_int yields;
static int nr_ticks = 50;
static bool slows_down;

int sched_yield(void)
{
	/* As beside a neighbour who uses up its slice. */
	if (++yields > QUICK_YIELDS && slows_down)
		usleep(12000);
	return (int)syscall(SYS_sched_yield);
}

static int pause_often(struct psmu_thread *self, void *deadline)
{
	OK(psmu_set_deadline(self, deadline));
	while (slows_down && yields <= QUICK_YIELDS)
		OK(psmu_pause(self));
	for (int i = 0; i < nr_ticks; i++)
		OK(psmu_pause(self));
	return 0;
}

static int yields_on_one_cpu(uint64_t period_ns, struct timespec *deadline)
{
	static struct run run;
	struct psmu_fork *fork;
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	OK(sched_setaffinity(0, sizeof(cpus), &cpus));
	fork = psmu_fork_create(start(&run, .period_ns = period_ns));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, pause_often, deadline);
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, pause_often, deadline);
	OK(psmu_set_deadline(run.root, deadline));
	OK(psmu_fork_run(fork));
	OK(stop(&run));
	return yields;
}

TEST(a_waiter_yields_to_the_one_it_waits_for)
{
	EXPECT_LT(0, yields_on_one_cpu(0, NULL));
}

TEST(periodic_clock_disables_yielding)
{
	EXPECT_EQ(0, yields_on_one_cpu(MS / 10, NULL));
}

TEST(deadline_disables_yielding)
{
	struct timespec deadline = time_at(now() + PATIENCE_MS * MS);

	EXPECT_EQ(0, yields_on_one_cpu(0, &deadline));
}

TEST(first_wait_does_not_yield)
{
	nr_ticks = 0;
	EXPECT_EQ(0, yields_on_one_cpu(0, NULL));
}

TEST(slow_yields_disable_yielding)
{
	nr_ticks = 600;
	slows_down = true;
	EXPECT_GT(QUICK_YIELDS + 150, yields_on_one_cpu(0, NULL));
}

TEST_HARNESS_MAIN
