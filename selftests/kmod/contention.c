// SPDX-License-Identifier: MIT
/* One request keeps the domain's lock for minutes. Nobody else may be stuck for that. */
#include <pthread.h>
#include <semaphore.h>

#include "endless.h"
#include "slow.h"

static pid_t spawn_waiter(const struct domain *domain)
{
	pid_t pid = spawn();

	if (!pid)
		_exit(-interrupt(&domain->root));
	EVENTUALLY(task_state(pid) == 'S');
	return pid;
}

static _Atomic pid_t unmapper;
static sem_t may_end;

/* Any signal, even a SIGCHLD, lets munmap() return and leave the rest to the holder. */
static void *unmap(void *carrier)
{
	unmapper = gettid();
	detach(carrier);
	while (sem_wait(&may_end))
		continue;
	return NULL;
}

/* Returns a process that has a queue mapped. */
static pid_t spawn_bystander(const struct domain *domain)
{
	pid_t pid = spawn();

	if (!pid) {
		attach(domain->fd);
		raise(SIGSTOP);
	}
	MUST(waitpid(pid, NULL, WUNTRACED) == pid);
	return pid;
}

TEST_F_TIMEOUT(slow, waiters_can_be_killed_and_stopped_and_leave_mmap_lock_free, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());
	struct carrier mapped = attach(domain.fd);
	int unmapped = carrier_request(domain.fd, PSM_IOC_ATTACH, 0);
	pid_t bystander = spawn_bystander(&domain), holder = spawn_holder(&domain), stopped;
	pthread_t pthread;

	EXPECT_EQ(-SIGKILL, slay(spawn_waiter(&domain)));
	EXPECT_EQ(-SIGKILL, slay(bystander));

	stopped = spawn_waiter(&domain);
	kill(stopped, SIGSTOP);
	EVENTUALLY(task_state(stopped) == 'T');
	kill(stopped, SIGCONT);

	map(domain.fd, PSM_OFF_QUEUE(unmapped), queue_size(), PROT_READ | PROT_WRITE);
	sem_init(&may_end, 0, 0);
	ASSERT_EQ(0, pthread_create(&pthread, NULL, unmap, &mapped));
	EVENTUALLY(unmapper && task_state(unmapper) == 'S');
	map(domain.fd, PSM_OFF_VALUES, page_size(), PROT_READ);

	ASSERT_TRUE(still_runs(holder));
	EXPECT_EQ(-SIGKILL, slay(holder));
	EXPECT_EQ(0, reap(stopped));
	sem_post(&may_end);
	ASSERT_EQ(0, pthread_join(pthread, NULL));
	/* The root's and the one that was mapped last; the two others have been seen to go. */
	EXPECT_EQ(2, summary(domain.fd).census.carriers);
}

/* With this setting, suspend goes as far as freezing all tasks. */
TEST_F_TIMEOUT(slow, suspend_is_not_held_up, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());
	pid_t holder, waiter;

	write_file("/sys/module/psm/parameters/request_ms", "4000000000");
	holder = spawn_holder(&domain);
	waiter = spawn_waiter(&domain);
	write_file("/sys/module/suspend/parameters/pm_test_delay", "0");
	write_file("/sys/power/pm_test", "freezer");
	write_file("/sys/power/state", "freeze");
	write_file("/sys/power/pm_test", "none");
	write_file("/sys/module/psm/parameters/request_ms", "30000");
	EXPECT_EQ(EDQUOT, reap(holder));
	EXPECT_EQ(0, reap(waiter));
}

TEST_HARNESS_MAIN
