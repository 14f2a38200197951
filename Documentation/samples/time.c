// SPDX-License-Identifier: MIT
#include <psmu/clock.h>
#include <psmu/control.h>
#include <stdatomic.h>

#include "sample.h"

/* sample: every */
static void log_time(struct psmu_thread *self)
{
	while (psmu_every(self, 100) == 0)
		psmu_printf(self, "%d ms\n", (int)(psmu_time(self) / 1000000));
}

/* end of sample */

static void run_periodic(void)
{
	struct psmu_domain *domain = BEGIN(.period_ns = 1000000, .ticks = 201);

	log_time(psmu_domain_root(domain));
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "100 ms\n200 ms\n"));
}

static atomic_uint reached;

static int model(struct psmu_thread *self, void *arg)
{
	while (psmu_pause(self) == 0)
		reached = psmu_tick(self);
	return 0;
}

static void run_stepped(void)
{
	struct psmu_domain *domain = BEGIN(.clock = PSMU_CLOCK_STEPPED);
	struct psmu_fork *fork = psmu_fork_create(psmu_domain_root(domain));
	struct psmu_control *control;

	psmu_fork_add(fork, "model", PSMU_PTHREAD, model, NULL);
	EXPECT(psmu_fork_start(fork) == 0);
	EXPECT(!psmu_control_open(psmu_domain_engine(domain), psmu_domain_id(domain), &control));

	for (unsigned int tick = 1; tick <= 3; tick++) {
		/* sample: step */
		psmu_control_step(control, 1);
		psmu_control_wait(control, NULL); /* The tick is complete. */
		/* end of sample */
		EXPECT(reached == tick);
	}

	EXPECT(psmu_control_kill(control) == 0 && psmu_fork_join(fork) == -ECANCELED);
	psmu_control_close(control);
	EXPECT(psmu_domain_destroy(domain) == 0);
}

int main(void)
{
	run_periodic();
	run_stepped();
	return 0;
}
