// SPDX-License-Identifier: MIT
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu.h>

static struct psmu_var *speed;

static int sensor(struct psmu_thread *self, void *arg)
{
	for (int64_t value = 10; psmu_emit_i64(self, speed, value) == 0; value += 10)
		psmu_pause(self);
	return 0;
}

/* The read waits for this tick's emit, whichever process gets there first. */
static int display(struct psmu_thread *self, void *arg)
{
	for (int64_t value; psmu_read_i64(self, speed, &value) == 0; psmu_pause(self))
		psmu_printf(self, "tick %" PRIu64 ": speed %" PRId64 "\n", psmu_tick(self), value);
	return 0;
}

int main(void)
{
	struct psmu_domain *domain;
	struct psmu_fork *fork;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = 3, .flags = PSMU_DOMAIN_STRICT),
			       &domain) ||
	    psmu_var_create_i64(psmu_domain_root(domain), "speed", PSMU_SIGNAL, 0, &speed))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(psmu_domain_root(domain));
	psmu_fork_add(fork, "display", PSMU_PROCESS, display, NULL);
	psmu_fork_add(fork, "sensor", PSMU_PROCESS, sensor, NULL);
	psmu_fork_book(fork, speed, PSMU_EMIT, 1); /* The sensor emits once in each tick. */
	if (psmu_fork_run(fork) != -ECANCELED /* after 3 ticks */ || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
}
