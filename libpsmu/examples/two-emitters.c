// SPDX-License-Identifier: MIT
/*
 * The worked example of Mendler and Pouzet's paper on PSM. Two processes share
 * a signal that adds up what they emit, and each read gets the tick's whole sum:
 *
 *	tick	left		right		the reads give
 *	0	emit 1, read	read		1 and 1
 *	1	emit 21		emit 21, read	42
 *	2	read				0
 */
#include <err.h>
#include <inttypes.h>
#include <psmu.h>

static int show(struct psmu_thread *self, struct psmu_var *sum, const char *who)
{
	int64_t value;
	int ret;

	ret = psmu_read_i64(self, sum, &value);
	if (ret)
		return ret;
	return psmu_printf(self, "tick %" PRIu64 ": %s reads %" PRId64 "\n", psmu_tick(self), who,
			   value);
}

/* Pause, and say how often the thread emits in the next tick. */
static int next_tick(struct psmu_thread *self, struct psmu_var *sum, unsigned int emits)
{
	int ret = psmu_predict(self, sum, PSMU_EMIT, emits);

	return ret ? ret : psmu_pause(self);
}

static int give_up(struct psmu_thread *self)
{
	return psmu_fail(self, "%s", psmu_last_error());
}

static int left(struct psmu_thread *self, void *sum)
{
	if (psmu_emit_i64(self, sum, 1) || show(self, sum, "left"))
		return give_up(self);
	if (next_tick(self, sum, 1) || psmu_emit_i64(self, sum, 21))
		return give_up(self);
	if (next_tick(self, sum, 0) || show(self, sum, "left"))
		return give_up(self);
	return 0;
}

static int right(struct psmu_thread *self, void *sum)
{
	if (show(self, sum, "right"))
		return give_up(self);
	if (next_tick(self, sum, 1) || psmu_emit_i64(self, sum, 21) || show(self, sum, "right"))
		return give_up(self);
	return 0;
}

int main(void)
{
	struct psmu_domain *domain;
	struct psmu_fork *fork;
	struct psmu_var *sum;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_STRICT), &domain) ||
	    psmu_var_create_i64(psmu_domain_root(domain), "sum", PSMU_SIGNAL, 0, &sum))
		errx(1, "%s", psmu_last_error());

	/* Only the left one emits in tick 0. A read needs no booking. */
	fork = psmu_fork_create(psmu_domain_root(domain));
	psmu_fork_add(fork, "left", PSMU_PROCESS, left, sum);
	psmu_fork_book(fork, sum, PSMU_EMIT, 1);
	psmu_fork_add(fork, "right", PSMU_PROCESS, right, sum);

	if (psmu_fork_run(fork) || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	return 0;
}
