// SPDX-License-Identifier: MIT
/*
 * Five philosophers, each a process, share five forks, each a semaphore. They compete
 * for the forks, and think for random times, yet eat in the same order in every run.
 */
#include <err.h>
#include <inttypes.h>
#include <psmu/services.h>
#include <unistd.h>

enum {
	SEATS = 5,
	MEALS = 3
};

static const char *const names[SEATS] = { "Aristotle", "Hypatia", "Kant", "Laozi", "Spinoza" };

/* All take the fork with the lower number first, so they cannot each be left with one. */
static int philosopher(struct psmu_thread *self, void *arg)
{
	const struct psmu_semaphore *forks = arg;
	unsigned int seat = psmu_index(self), next = (seat + 1) % SEATS;
	struct psmu_semaphore first = forks[seat < next ? seat : next];
	struct psmu_semaphore second = forks[seat < next ? next : seat];

	for (int meal = 1; meal <= MEALS; meal++) {
		usleep(getpid() * meal % 3000);
		if (psmu_down(self, first) || psmu_down(self, second))
			break;
		psmu_printf(self, "tick %2" PRIu64 ": %s has meal %d\n", psmu_tick(self),
			    names[seat], meal);
		if (psmu_pause(self) || psmu_up(self, second) || psmu_up(self, first))
			break;
	}
	return 0;
}

int main(void)
{
	struct psmu_semaphore forks[SEATS];
	struct psmu_domain *domain;
	struct psmu_fork *table;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_STRICT), &domain))
		errx(1, "%s", psmu_last_error());
	table = psmu_fork_create(psmu_domain_root(domain));
	for (int i = 0; i < SEATS; i++) {
		forks[i] =
			(struct psmu_semaphore){ psmu_chan_create(psmu_domain_root(domain), 0), 1 };
		psmu_fork_add(table, names[i], PSMU_PROCESS, philosopher, forks);
	}
	if (psmu_fork_run(table) || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	return 0;
}
