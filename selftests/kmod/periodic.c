// SPDX-License-Identifier: MIT
/* The timer of a periodic domain. A tick may be late here, but never early. */
#include "helpers.h"

#define PERIOD (10 * MS)
#define TIMED (PSM_ENTER_WAIT | PSM_ENTER_DEADLINE)

TEST(a_sleeper_gets_every_tick)
{
	uint64_t begun = now();
	struct domain domain = start_clock(PSM_CLOCK_PERIODIC, PERIOD);

	for (uint64_t tick = 1; tick <= 10; tick++) {
		/* Falling behind must not skip a tick. */
		if (tick == 5)
			usleep(3 * PERIOD / 1000);
		send_pause(&domain.root);
		ASSERT_EQ(PSM_EVENT_TICK, await(&domain.root));
		EXPECT_EQ(tick, domain.root.queue->tick);
		EXPECT_LE(begun + tick * PERIOD, now());
	}
	EXPECT_LE(1, summary(domain.fd).totals.overruns);
	EXPECT_EQ(summary(domain.fd).totals.overruns, thread_info(domain.fd, 0).overruns);
}

TEST(a_poller_gets_every_tick)
{
	uint64_t begun = now();
	struct domain domain = start_clock(PSM_CLOCK_PERIODIC, PERIOD);
	int fd = carrier_request(domain.fd, PSM_IOC_POLL_FD, domain.root.id);

	for (uint64_t tick = 2; tick <= 10; tick += 2) {
		send_sleep(&domain.root, tick);
		ASSERT_EQ(0, enter(&domain.root));
		ASSERT_EQ(POLLIN, poll_events(fd, PATIENCE_MS));
		ASSERT_EQ(PSM_EVENT_TICK, take_event(&domain.root).kind);
		EXPECT_EQ(tick, domain.root.queue->tick);
		EXPECT_LE(begun + tick * PERIOD, now());
	}
}

TEST(the_tick_comes_though_the_last_to_pause_is_killed)
{
	struct domain domain = start_clock(PSM_CLOCK_PERIODIC, 30 * PERIOD);
	int fd = carrier_request(domain.fd, PSM_IOC_POLL_FD, domain.root.id);
	pid_t pid;

	send_pause(&domain.root);
	pid = spawn();
	if (!pid)
		_exit(-enter_wait(&domain.root));
	EVENTUALLY(number(domain.id, "total_operations") == 2);
	slay(pid);
	EXPECT_EQ(POLLIN, poll_events(fd, PATIENCE_MS));
}

TEST(a_deadline_before_the_tick)
{
	struct domain domain = start_clock(PSM_CLOCK_PERIODIC, PSM_MAX_PERIOD_NS);
	uint64_t deadline = now() + PERIOD;

	send_pause(&domain.root);
	EXPECT_EQ(-ETIMEDOUT, enter_until(&domain.root, TIMED, deadline));
	EXPECT_LE(deadline, now());
	EXPECT_EQ(PSM_WAITS_CLOCK, summary(domain.fd).waits_for);
}

TEST(a_tick_past_the_end_of_time_never_comes)
{
	/* The time of the first is past KTIME_MAX, and that of the second past 2^64. */
	const uint64_t ticks[] = { 1 << 16, PSM_MAX_TICK };

	for (size_t i = 0; i < ARRAY_SIZE(ticks); i++) {
		struct domain domain = start_clock(PSM_CLOCK_PERIODIC, PSM_MAX_PERIOD_NS);

		send_sleep(&domain.root, ticks[i]);
		EXPECT_EQ(-ETIMEDOUT, enter_until(&domain.root, TIMED, now() + PERIOD));
		ASSERT_EQ(0, control(domain.fd, PSM_CONTROL_KILL, 0));
		EXPECT_EQ(PSM_EVENT_ABORT, await(&domain.root));
	}
}

TEST(the_timer_ends_an_idle_domain)
{
	struct psm_create config = default_config();
	uint64_t begun = now();
	struct domain domain;

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	config.ticks = 6;
	domain = start_with(config);
	send_sleep(&domain.root, PSM_NEVER);
	ASSERT_EQ(0, enter(&domain.root));
	EXPECT_EQ(POLLHUP, poll_events(domain.fd, PATIENCE_MS));
	EXPECT_LE(begun + 5 * PERIOD, now());
	EXPECT_EQ(PSM_PHASE_EXPIRED, summary(domain.fd).phase);
}

/* The periods sweep the close across the timer and its work item, for the kernel to complain of. */
TEST(closing_with_the_timer_armed)
{
	for (uint64_t round = 0; round < 100; round++) {
		struct domain domain = start_clock(PSM_CLOCK_PERIODIC, 1 + round * round * 500);
		int observer = round % 2 ? open_observer(domain.id) : -1;

		send_pause(&domain.root);
		ASSERT_EQ(0, enter(&domain.root));
		stop(&domain);
		ASSERT_FALSE(listed(domain.id));
		if (observer >= 0) {
			EXPECT_EQ(PSM_CAUSE_DEATH, summary(observer).failure.cause);
			close(observer);
		}
	}
}

TEST_HARNESS_MAIN
