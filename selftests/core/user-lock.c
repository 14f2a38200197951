// SPDX-License-Identifier: MIT
/* The user engine's lock, when its holder dies or stops. */
#include "engine/user.h"
#include "runtime/thread/thread.h"

#include "libpsmu/helpers.h"

static struct run run;

static struct psmu_thread *begin(void)
{
	return start(&run, .engine = PSMU_ENGINE_USER);
}

static int die_with_the_lock(struct psmu_thread *self, void *arg)
{
	EVENTUALLY(census(run.domain).nr_paused == 1);
	OK(user_lock(&run.domain->engine, user_link_of(&self->carrier->link)->shared_offset));
	return raise(SIGKILL);
}

static int sleep_meanwhile(struct psmu_thread *self, void *arg)
{
	return is_error(psmu_pause(self), -EOWNERDEAD, "thread 'victim' (pid");
}

TEST(dead_member_is_named_without_the_core)
{
	struct psmu_fork *fork = psmu_fork_create(begin());

	psmu_fork_add(fork, "victim", PSMU_PROCESS, die_with_the_lock, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, sleep_meanwhile, NULL);
	REFUSED(-EOWNERDEAD, "thread 'victim' (pid", psmu_fork_run(fork));
	EXPECT_EQ(1, psmu_fork_status(fork, 1));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

/* A process that is no member takes the lock, and raises @number. */
static pid_t hold_the_lock(int number)
{
	pid_t pid = fork();

	if (pid)
		return pid;
	OK(user_lock(&run.domain->engine, USER_HOLDER_UNKNOWN));
	raise(number);
	user_unlock(&run.domain->engine);
	_exit(0);
}

TEST(a_death_with_the_lock_is_reported_as_the_reason_not_to_carry_on)
{
	struct psmu_fork *fork = psmu_fork_create(
		start(&run, .engine = PSMU_ENGINE_USER, .flags = PSMU_DOMAIN_CARRIES_ON));

	psmu_fork_add(fork, "victim", PSMU_PROCESS, die_with_the_lock, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, sleep_meanwhile, NULL);
	REFUSED(-EOWNERDEAD, "it held the user engine's lock", psmu_fork_run(fork));
	REFUSED(-EOWNERDEAD, "the kernel module has no such window", stop(&run));
}

TEST(dead_writer_without_a_name_fails_the_domain)
{
	begin();
	EXPECT_EQ(-SIGKILL, reap(hold_the_lock(SIGKILL)));
	REFUSED(-EOWNERDEAD, "a member was killed", psmu_pause(run.root));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
}

TEST(a_death_with_the_lock_keeps_an_earlier_failure_report)
{
	psmu_fail(begin(), "first");
	EXPECT_EQ(-SIGKILL, reap(hold_the_lock(SIGKILL)));
	EXPECT_EQ(-ECONNABORTED, census(run.domain).error);
	REFUSED(-ECONNABORTED, "first", stop(&run));
}

TEST(stopped_holder_does_not_hang_an_observer)
{
	struct psmu_snapshot *snapshot;
	pid_t pid;

	begin();
	pid = hold_the_lock(SIGSTOP);
	ASSERT_EQ(pid, waitpid(pid, NULL, WUNTRACED));
	REFUSED(-EBUSY, "a member that is stopped", psmu_snapshot_take(run.domain, &snapshot));
	ASSERT_EQ(0, kill(pid, SIGCONT));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
}

static void try_the_lock(void *result)
{
	*(int *)result = pthread_mutex_trylock(&user_domain_of(&run.domain->engine)->lock.mutex);
}

static void die(void *arg)
{
	raise(SIGKILL);
}

TEST(an_observer_may_die_while_it_keeps_members_out)
{
	int result = 0;
	pid_t pid;

	begin();
	ASSERT_EQ(0, user_exclude(&run.domain->engine, try_the_lock, &result));
	EXPECT_EQ(EBUSY, result);
	pid = fork();
	if (!pid)
		_exit(user_exclude(&run.domain->engine, die, NULL));
	EXPECT_EQ(-SIGKILL, reap(pid));
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
