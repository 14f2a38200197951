// SPDX-License-Identifier: MIT
/* What ends a PSM_IOC_ENTER that sleeps, and what does not. */
#include <sched.h>

#include "helpers.h"

#define TIMED (PSM_ENTER_WAIT | PSM_ENTER_DEADLINE)

/* A child that sleeps on @carrier, and exits with the errno. */
static pid_t sleeper(const struct carrier *carrier)
{
	pid_t pid = spawn();

	if (!pid)
		_exit(-enter_wait(carrier));
	EVENTUALLY(task_state(pid) == 'S');
	return pid;
}

TEST(a_deadline)
{
	struct domain domain = start();
	uint64_t deadline = now() + 50 * MS;

	EXPECT_EQ(-ETIMEDOUT, enter_until(&domain.root, TIMED, deadline));
	EXPECT_LE(deadline, now());
	EXPECT_EQ(-ETIMEDOUT, enter_until(&domain.root, TIMED, 0));

	/* An event comes before a deadline that has passed. */
	send_pause(&domain.root);
	EXPECT_EQ(0, enter_until(&domain.root, TIMED, 0));
}

TEST(the_furthest_deadlines_never_come)
{
	const uint64_t deadlines[] = { INT64_MAX - 1, INT64_MAX, UINT64_MAX };
	struct domain domain = start();

	for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
		pid_t pid = spawn();

		if (!pid)
			_exit(-enter_until(&domain.root, TIMED, deadlines[i]));
		EVENTUALLY(task_state(pid) == 'S');
		EXPECT_EQ(-SIGKILL, slay(pid));
	}
}

TEST(a_deadline_is_on_the_callers_clock)
{
	struct domain domain = start();
	pid_t pid;

	ASSERT_EQ(0, unshare(CLONE_NEWTIME));
	write_file("/proc/self/timens_offsets", "monotonic 100000 0");
	pid = spawn();
	if (!pid) {
		uint64_t deadline = now() + 50 * MS;
		int ret = enter_until(&domain.root, TIMED, deadline);

		MUST(now() >= deadline);
		_exit(-ret);
	}
	EXPECT_EQ(ETIMEDOUT, reap(pid));
}

static pid_t notice_taker(const struct carrier *carrier, uint32_t flags)
{
	pid_t pid = spawn();

	if (!pid) {
		MUST(enter_until(carrier, PSM_ENTER_WAIT | flags, 0) == 0);
		_exit(0);
	}
	EVENTUALLY(task_state(pid) == 'S');
	return pid;
}

/* Child 0 may write the first variable. Child 1 reads that, and may write what child 2 reads. */
static void begin_chain(struct domain *domain, struct carrier links[3])
{
	uint32_t vars[] = { add_var(&domain->root), add_var(&domain->root) };

	SEND(&domain->root, PSM_OP_FORK, .arg = 2);
	for (int i = 0; i < 3; i++) {
		SEND(&domain->root, PSM_OP_CHILD, .codes = FINISH | PAUSE);
		if (i < 2)
			SEND(&domain->root, PSM_OP_GRANT, .var = vars[i], .methods = WRITE);
	}
	MUST(join(&domain->root) == 0);
	for (int i = 0; i < 3; i++) {
		links[i] = adopt_child(domain, i);
		if (i)
			SEND(&links[i], PSM_OP_WAIT, .var = vars[i - 1], .methods = READ);
		MUST(enter(&links[i]) == 0);
	}
}

TEST(the_next_in_a_chain_gets_notice_only_if_it_asks)
{
	for (int asks = 0; asks < 2; asks++) {
		struct domain domain = start();
		struct carrier links[3];
		pid_t pid;

		begin_chain(&domain, links);
		pid = notice_taker(&links[2], asks ? PSM_ENTER_NOTICE : 0);
		send_pause(&links[0]);
		ASSERT_EQ(-ETIMEDOUT, enter_until(&links[0], TIMED | PSM_ENTER_NOTICE, now() + MS));
		EXPECT_TRUE(asks ? reap(pid) == 0 : task_state(pid) == 'S');
		/* It has no event, and gets no second notice. */
		EXPECT_EQ(-ETIMEDOUT,
			  enter_until(&links[2], TIMED | PSM_ENTER_NOTICE, now() + 20 * MS));

		EXPECT_EQ(PSM_EVENT_ENABLED, take_event(&links[1]).kind);
		send_pause(&links[1]);
		ASSERT_EQ(0, enter(&links[1]));
		EXPECT_TRUE(asks || reap(pid) == 0);
		EXPECT_EQ(PSM_EVENT_ENABLED, take_event(&links[2]).kind);
	}
}

TEST(notice_comes_from_one_who_goes_to_sleep_and_asks_too)
{
	struct domain domain = start();
	struct carrier links[3];
	pid_t pid;

	begin_chain(&domain, links);
	pid = notice_taker(&links[2], PSM_ENTER_NOTICE);
	send_pause(&links[0]);
	ASSERT_EQ(0, enter(&links[0]));
	EXPECT_EQ('S', task_state(pid));
	ASSERT_EQ(-ETIMEDOUT, enter_until(&domain.root, TIMED, now() + MS));
	EXPECT_EQ('S', task_state(pid));
	ASSERT_EQ(-ETIMEDOUT, enter_until(&links[0], TIMED | PSM_ENTER_NOTICE, now() + MS));
	EXPECT_EQ(0, reap(pid));
}

TEST(an_interrupt_wakes_every_sleeper)
{
	struct domain domain = start();
	pid_t first = sleeper(&domain.root), second = sleeper(&domain.root);

	ASSERT_EQ(0, interrupt(&domain.root));
	EXPECT_EQ(0, reap(first));
	EXPECT_EQ(0, reap(second));
	EXPECT_EQ(PSM_EVENT_INTERRUPT, take_event(&domain.root).kind);
	EXPECT_EQ(0, take_event(&domain.root).kind);
}

TEST(a_failure)
{
	struct domain domain = start();
	struct carrier idle = attach(domain.fd);
	pid_t pid = sleeper(&idle);

	ASSERT_EQ(-EIO, fail_with(&domain.root, EIO));
	EXPECT_EQ(EIO, reap(pid));
	EXPECT_EQ(-EIO, enter(&idle));
}

TEST(the_end_of_the_carrier)
{
	struct domain domain = start();
	pid_t pid = sleeper(&domain.root);

	detach(&domain.root);
	EXPECT_EQ(ENOENT, reap(pid));
}

static int handled[2];

static void note_signal(int number)
{
	if (write(handled[1], &number, 1) != 1)
		_exit(1);
}

static pid_t signalled_sleeper(const struct carrier *carrier, int flags)
{
	struct sigaction action = { .sa_handler = note_signal, .sa_flags = flags };
	pid_t pid;
	char byte;

	MUST(pipe(handled) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
	pid = sleeper(carrier);
	MUST(kill(pid, SIGUSR1) == 0 && read(handled[0], &byte, 1) == 1);
	return pid;
}

TEST(a_signal)
{
	struct domain domain = start();

	EXPECT_EQ(EINTR, reap(signalled_sleeper(&domain.root, 0)));
	EXPECT_EQ(0, enter(&domain.root));
}

TEST(a_restarting_signal_and_a_stop_go_unnoticed)
{
	struct domain domain = start();
	pid_t pid = signalled_sleeper(&domain.root, SA_RESTART);

	EVENTUALLY(task_state(pid) == 'S');
	ASSERT_EQ(0, kill(pid, SIGSTOP));
	EVENTUALLY(task_state(pid) == 'T');
	ASSERT_EQ(0, kill(pid, SIGCONT));
	EVENTUALLY(task_state(pid) == 'S');
	ASSERT_EQ(0, interrupt(&domain.root));
	EXPECT_EQ(0, reap(pid));
}

TEST(events_that_did_not_fit_come_later)
{
	const uint64_t count = 3 * PSM_QUEUE_EVENTS;
	struct domain domain = start();

	SEND(&domain.root, PSM_OP_FORK, .arg = 2);
	for (uint64_t i = 0; i < count; i++)
		SEND(&domain.root, PSM_OP_CHILD, .arg = domain.root.id, .codes = FINISH,
		     .cookie = i);
	ASSERT_EQ(0, join(&domain.root));
	for (uint64_t i = 0; i < count; i++) {
		if (i % PSM_QUEUE_EVENTS == 0)
			ASSERT_EQ(0, enter_wait(&domain.root));
		ASSERT_EQ(i, take_event(&domain.root).cookie);
	}
}

TEST_HARNESS_MAIN
