// SPDX-License-Identifier: MIT
/* Members that go without finishing. */
#include <pthread.h>

#include "slow.h"

/* A child that carries the root's only child, and then does @then. */
static pid_t member(const struct domain *domain, void (*then)(const struct carrier *))
{
	pid_t pid;

	fork_children(&domain->root, 1, 0);
	pid = spawn();
	if (!pid) {
		struct carrier self = adopt_child(domain, 0);

		then(&self);
		_exit(0);
	}
	return pid;
}

static void do_nothing(const struct carrier *self)
{
	MUST(enter(self) == 0);
}

TEST(exit_without_finishing)
{
	struct domain domain = start();
	pid_t pid = member(&domain, do_nothing);
	struct psm_thread_info *dead;
	struct psm_snapshot *snapshot;

	EXPECT_EQ(-EOWNERDEAD, await(&domain.root));
	EXPECT_EQ(0, reap(pid));

	snapshot = inspect(domain.fd);
	dead = record(snapshot, snapshot->threads, 1);
	EXPECT_EQ(PSM_CAUSE_DEATH, snapshot->failure.cause);
	EXPECT_EQ(dead->id, snapshot->failure.thread);
	EXPECT_EQ(pid, dead->pid);
	free(snapshot);
}

static void sleep_in_engine(const struct carrier *self)
{
	enter_wait(self);
}

TEST(sigkill_while_asleep)
{
	struct domain domain = start();
	pid_t pid = member(&domain, sleep_in_engine);

	EVENTUALLY(number(domain.id, "total_events") == 2 && task_state(pid) == 'S');
	EXPECT_EQ(-SIGKILL, slay(pid));
	EXPECT_EQ(-EOWNERDEAD, enter(&domain.root));
}

static void exec_with_descriptor(const struct carrier *self)
{
	MUST(dup(self->fd) >= 0);
	execlp("sleep", "sleep", "1000", NULL);
}

TEST(exec_with_the_descriptor_open)
{
	struct domain domain = start();
	pid_t pid = member(&domain, exec_with_descriptor);

	EXPECT_EQ(-EOWNERDEAD, await(&domain.root));
	EXPECT_EQ(-SIGKILL, slay(pid));
}

static int lifeline[2];

static void leave_an_heir(const struct carrier *self)
{
	char byte;

	close(lifeline[1]);
	if (!fork())
		_exit(read(lifeline[0], &byte, 1));
	do_nothing(self);
}

TEST(a_death_shows_while_a_forked_child_holds_the_descriptor)
{
	struct domain domain = start();

	ASSERT_EQ(0, pipe(lifeline));
	EXPECT_EQ(0, reap(member(&domain, leave_an_heir)));
	EXPECT_EQ(-EOWNERDEAD, enter(&domain.root));

	stop(&domain);
	EXPECT_TRUE(listed(domain.id));
	close(lifeline[1]);
	EVENTUALLY(!listed(domain.id));
}

static void queue_exit(const struct carrier *self)
{
	SEND(self, PSM_OP_EXIT, .arg = PSM_CODE_FINISH);
}

TEST(last_operations_still_count)
{
	struct domain domain = start();

	EXPECT_EQ(0, reap(member(&domain, queue_exit)));
	EXPECT_EQ(PSM_EVENT_JOINED, await(&domain.root));
	EXPECT_EQ(1, number(domain.id, "carriers"));
}

TEST(between_attach_and_mmap)
{
	struct domain domain = start();
	int own = carrier_request(domain.fd, PSM_IOC_ATTACH, 0);
	pid_t pid = spawn();

	if (!pid)
		_exit(carrier_request(domain.fd, PSM_IOC_ATTACH, 0));
	EXPECT_EQ(own + 1, reap(pid));
	/* Closing a copy of the descriptor is no death. */
	close(dup(domain.fd));
	EXPECT_EQ(2, number(domain.id, "carriers"));
	EXPECT_EQ(0, try_map(domain.fd, PSM_OFF_QUEUE(own), queue_size(), PROT_READ, MAP_SHARED));
	EXPECT_EQ(0, enter(&domain.root));
}

static void *attach_and_return(void *domain)
{
	static struct carrier carrier;

	carrier = adopt_child(domain, 0);
	return &carrier;
}

TEST(a_carrier_outlasts_the_pthread_that_made_it)
{
	struct domain domain = start();
	pthread_t thread;
	void *carrier;

	fork_children(&domain.root, 1, 0);
	ASSERT_EQ(0, pthread_create(&thread, NULL, attach_and_return, &domain));
	ASSERT_EQ(0, pthread_join(thread, &carrier));
	EXPECT_EQ(0, finish(carrier));
	EXPECT_EQ(PSM_EVENT_JOINED, await(&domain.root));
}

static void tick_until_failure(const struct domain *domain, int index)
{
	struct carrier self = adopt_child(domain, index);
	int ret;

	do {
		send_pause(&self);
		ret = await(&self);
	} while (ret == PSM_EVENT_TICK);
	_exit(-ret);
}

TEST_F_TIMEOUT(slow, sigkill_in_full_flight, SLOW_SECONDS)
{
	for (int round = 0; round < 20; round++) {
		struct domain domain = start();
		pid_t pids[3];

		fork_children(&domain.root, 3, 0);
		for (int i = 0; i < 3; i++) {
			pids[i] = spawn();
			if (!pids[i])
				tick_until_failure(&domain, i);
		}
		EVENTUALLY(number(domain.id, "tick") > round);
		ASSERT_EQ(-SIGKILL, slay(pids[round % 3]));
		ASSERT_EQ(EOWNERDEAD, reap(pids[(round + 1) % 3]));
		ASSERT_EQ(EOWNERDEAD, reap(pids[(round + 2) % 3]));
		stop(&domain);
		EVENTUALLY(!listed(domain.id));
	}
}

TEST_HARNESS_MAIN
