// SPDX-License-Identifier: MIT
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "sample.h"

/* sample: prepare */
static int go_real_time(struct psmu_thread *self, int cpu, int priority)
{
	struct sched_param param = { .sched_priority = priority };
	cpu_set_t cpus;
	int error;

	CPU_ZERO(&cpus);
	CPU_SET(cpu, &cpus);
	if (mlockall(MCL_CURRENT | MCL_FUTURE) || sched_setaffinity(0, sizeof(cpus), &cpus))
		error = errno;
	else
		error = pthread_setschedparam(pthread_self(), SCHED_FIFO, &param);
	return error ? psmu_fail(self, "cannot go real-time: %s", strerror(error)) : 0;
}

/* end of sample */

static int controller(struct psmu_thread *self, void *arg)
{
	int ret = go_real_time(self, sched_getcpu(), 80);

	while (!ret)
		ret = psmu_pause(self);
	return sched_getscheduler(0);
}

int main(void)
{
	struct psmu_domain *domain;
	struct psmu_fork *fork;
	int ret;

	/* sample: create */
	ret = psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .period_ns = 1000000, .ticks = 20,
					   .flags = PSMU_DOMAIN_OVERRUN_SLIPS),
				 &domain);
	/* end of sample */
	EXPECT(!ret);
	fork = psmu_fork_create(psmu_domain_root(domain));
	psmu_fork_add(fork, "controller", PSMU_PROCESS, controller, NULL);
	EXPECT(psmu_fork_run(fork) == -ECANCELED && psmu_fork_status(fork, 0) == SCHED_FIFO);
	EXPECT(psmu_domain_destroy(domain) == 0);
	return 0;
}
