// SPDX-License-Identifier: MIT
/*
 * Jacobi's method for the heat in a plate with one hot edge, on four processes.
 *
 * The plate is an array of rows, each a reg: all read a row before its worker
 * writes it. The residual is a sum of doubles, one for each row. They are added
 * in program order, so its bits depend neither on timing nor on WORKERS.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu/array.h>

enum {
	SIZE = 34,
	WORKERS = 4,
	STRIP = (SIZE - 2) / WORKERS,
	SHOW_EVERY = 100
};

#define HOT 100.0
#define TOLERANCE 0.01

struct row {
	double at[SIZE];
};

struct plate {
	struct psmu_array *rows;
	struct psmu_var *residual;
};

static size_t first_row(unsigned int worker)
{
	return 1 + (size_t)worker * STRIP;
}

/* Returns the sum of the squared changes. */
static double relax(const struct row *old, struct row *next)
{
	double sum = 0;

	*next = *old;
	for (int x = 1; x < SIZE - 1; x++) {
		next->at[x] = (old[-1].at[x] + old[1].at[x] + old->at[x - 1] + old->at[x + 1]) / 4;
		sum += (next->at[x] - old->at[x]) * (next->at[x] - old->at[x]);
	}
	return sum;
}

static int worker(struct psmu_thread *self, void *arg)
{
	const struct plate *plate = arg;
	size_t first = first_row(psmu_index(self));
	struct row next[STRIP];
	void *old;

	while (psmu_array_borrow(self, plate->rows, first - 1, STRIP + 2, PSMU_READ, &old) == 0) {
		for (int y = 0; y < STRIP; y++)
			psmu_emit_f64(self, plate->residual,
				      relax((const struct row *)old + y + 1, &next[y]));
		psmu_array_release(self, plate->rows, first - 1);
		psmu_array_write(self, plate->rows, first, STRIP, next);
		psmu_pause(self);
	}
	return 0;
}

static int monitor(struct psmu_thread *self, void *arg)
{
	const struct plate *plate = arg;

	for (double sum; psmu_read_f64(self, plate->residual, &sum) == 0; psmu_pause(self)) {
		if (psmu_tick(self) % SHOW_EVERY == 0 || sum < TOLERANCE)
			psmu_printf(self, "step %3" PRIu64 ": residual %.17g\n", psmu_tick(self),
				    sum);
		if (sum < TOLERANCE)
			return psmu_kill(self);
	}
	return 0;
}

static int make_plate(struct psmu_thread *self, struct plate *plate)
{
	struct row hot;

	for (int x = 0; x < SIZE; x++)
		hot.at[x] = HOT;
	return psmu_var_create_f64(self, "residual", PSMU_SIGNAL, 0, &plate->residual) ||
	       psmu_array_create(self, "rows", PSMU_REG,
				 PSMU_OPTS(psmu_var_opts, .value_size = sizeof(struct row)), SIZE,
				 1, &plate->rows) ||
	       psmu_array_write(self, plate->rows, 0, 1, &hot);
}

int main(void)
{
	struct psmu_domain *domain;
	struct psmu_fork *fork;
	struct plate plate;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_STRICT), &domain) ||
	    make_plate(psmu_domain_root(domain), &plate))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(psmu_domain_root(domain));
	for (unsigned int i = 0; i < WORKERS; i++) {
		psmu_fork_add(fork, NULL, PSMU_PROCESS, worker, &plate);
		psmu_array_book(fork, plate.rows, first_row(i) - 1, STRIP + 2, PSMU_READ, 1);
		psmu_array_book(fork, plate.rows, first_row(i), STRIP, PSMU_WRITE, 1);
		psmu_fork_book(fork, plate.residual, PSMU_EMIT, STRIP);
	}
	psmu_fork_add(fork, "monitor", PSMU_PROCESS, monitor, &plate);

	if (psmu_fork_run(fork) != -ECANCELED || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	return 0;
}
