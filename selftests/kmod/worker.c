// SPDX-License-Identifier: MIT
/* The kernel worker that begins a tick if no member waits for it. */
#include <glob.h>

#include "slow.h"

/* A user of its own, as the debt outlasts the test. */
#define DEBTOR 4711

/* A task that has just exited counts as 0. */
static uint64_t cpu_ns(clockid_t clock)
{
	struct timespec time = {};

	clock_gettime(clock, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

/* The CPU time of all unbound workers that there are. */
static uint64_t worker_ns(void)
{
	uint64_t sum = 0;
	char path[64];
	glob_t tasks;

	MUST(glob("/proc/[0-9]*", 0, NULL, &tasks) == 0);
	for (size_t i = 0; i < tasks.gl_pathc; i++) {
		pid_t pid = (pid_t)strtol(tasks.gl_pathv[i] + strlen("/proc/"), NULL, 10);
		char name[16] = "";
		clockid_t clock;
		int fd;

		snprintf(path, sizeof(path), "%s/comm", tasks.gl_pathv[i]);
		fd = open(path, O_RDONLY);
		if (read(fd, name, sizeof(name) - 1) > 0 && !strncmp(name, "kworker/u", 9) &&
		    !clock_getcpuclockid(pid, &clock))
			sum += cpu_ns(clock);
		close(fd);
	}
	globfree(&tasks);
	MUST(sum > 0);
	return sum;
}

/* Each of its ticks begins with much work: a booking for each of many variables. */
static struct domain start_heavy(void)
{
	struct psm_create config = default_config();
	struct domain domain;

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = 1;
	/* One that caught up would do so in our own requests. */
	config.flags = PSM_CREATE_OVERRUN_SLIP;
	config.limits.variables = 5000;
	domain = start_with(config);
	for (uint32_t i = 0; i < config.limits.variables; i++)
		SEND(&domain.root, PSM_OP_PREDICT, .var = add_var(&domain.root), .methods = WRITE);
	return domain;
}

/* Looks at the queue alone, as one that spins would. */
static void tick_unseen(const struct carrier *root)
{
	send_pause(root);
	MUST(enter(root) == 0);
	EVENTUALLY(take_event(root).kind == PSM_EVENT_TICK);
}

/* Ticks for 2 s. Returns the workers' share of that in percent, less one tick that may overshoot. */
static uint64_t worker_percent(const struct carrier *root, uint64_t tick_ns)
{
	uint64_t before = worker_ns() + tick_ns, begun = now(), after;

	while (now() - begun < 2000 * MS)
		tick_unseen(root);
	after = worker_ns();
	return after > before ? 100 * (after - before) / (now() - begun) : 0;
}

TEST_F_TIMEOUT(slow, a_user_gets_a_small_share_of_it, SLOW_SECONDS)
{
	uint64_t used, tick_ns, percent = 100;
	struct domain domain;

	become(DEBTOR);
	domain = start_heavy();
	/* At a period of 1 ns each tick is due at once, and begins in our own request. */
	tick_unseen(&domain.root);
	used = cpu_ns(CLOCK_THREAD_CPUTIME_ID);
	for (int i = 0; i < 10; i++)
		tick_unseen(&domain.root);
	tick_ns = (cpu_ns(CLOCK_THREAD_CPUTIME_ID) - used) / 10;

	/* Now the worker would have to do a sixth of a CPU's work, or more. */
	ASSERT_EQ(0, control(domain.fd, PSM_CONTROL_INTERVAL, 3 * tick_ns));
	/* A guest's task is also billed for time in which the host has taken its CPU away. */
	for (int i = 0; i < 5 && percent >= 5; i++)
		percent = worker_percent(&domain.root, tick_ns);
	EXPECT_LT(percent, 5);

	/* One who waits needs no worker. */
	send_pause(&domain.root);
	EXPECT_EQ(PSM_EVENT_TICK, await(&domain.root));
}

TEST_HARNESS_MAIN
