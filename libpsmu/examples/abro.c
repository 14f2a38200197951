// SPDX-License-Identifier: MIT
/*
 * ABRO, the usual first program of synchronous languages: emit O as soon as both
 * A and B have come, and start over at each R. One process plays the inputs, one
 * reacts, and a lightweight thread reports. Nobody states a prediction.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu/program.h>
#include <string.h>

static const char *const script[] = { "", "A", "B", "A", "R", "AB", "R", "B", "AR", "B", "A" };

static int in_script(struct psmu_thread *self, void *state, void *signal)
{
	return strstr(script[psmu_tick(self)], psmu_var_name(signal)) != NULL;
}

static int report(struct psmu_thread *self, void *state, void *output)
{
	const char *input = script[psmu_tick(self)];

	return psmu_printf(self, "tick %2" PRIu64 ": %-2s -> %s\n", psmu_tick(self),
			   *input ? input : "-", (const char *)output);
}

static struct psmu_stmt *emit(struct psmu_program *p, struct psmu_var *signal)
{
	return PSMU_CALL(p, signal, PSMU_EMIT, PSMU_NONE);
}

static struct psmu_stmt *play(struct psmu_program *p, struct psmu_var *signal)
{
	return PSMU_IF(p, in_script, signal, emit(p, signal), PSMU_NOTHING(p));
}

static struct psmu_stmt *each_tick(struct psmu_program *p, struct psmu_stmt *body)
{
	return PSMU_LOOP(p, PSMU_SEQ(p, body, PSMU_PAUSE(p)));
}

static struct psmu_stmt *abro(struct psmu_program *p, struct psmu_var *a, struct psmu_var *b,
			      struct psmu_var *r, struct psmu_var *o)
{
	struct psmu_stmt *both = PSMU_PAR(p, PSMU_AWAIT(p, a), PSMU_AWAIT(p, b));
	struct psmu_stmt *halt = PSMU_LOOP(p, PSMU_PAUSE(p));

	return PSMU_LOOP(p, PSMU_ABORT(p, r, PSMU_SEQ(p, PSMU_PAUSE(p), both, emit(p, o), halt)));
}

static struct psmu_stmt *whole(struct psmu_program *p)
{
	struct psmu_var *a = PSMU_DECLARE(p, "A", PSMU_SIGNAL, NULL);
	struct psmu_var *b = PSMU_DECLARE(p, "B", PSMU_SIGNAL, NULL);
	struct psmu_var *r = PSMU_DECLARE(p, "R", PSMU_SIGNAL, NULL);
	struct psmu_var *o = PSMU_DECLARE(p, "O", PSMU_SIGNAL, NULL);
	struct psmu_stmt *inputs, *display, *all;

	inputs = each_tick(p, PSMU_SEQ(p, play(p, a), play(p, b), play(p, r)));
	display = each_tick(p, PSMU_IF_PRESENT(p, o, PSMU_ACTION(p, report, "O"),
					       PSMU_ACTION(p, report, "-")));
	all = PSMU_PAR(p, PSMU_PLACE(p, "inputs", PSMU_PROCESS, inputs),
		       PSMU_PLACE(p, "abro", PSMU_PROCESS, abro(p, a, b, r, o)), display);
	return PSMU_LOCAL(p, a, PSMU_LOCAL(p, b, PSMU_LOCAL(p, r, PSMU_LOCAL(p, o, all))));
}

int main(void)
{
	const size_t ticks = sizeof(script) / sizeof(script[0]);
	struct psmu_program *program = psmu_program_create(NULL);
	struct psmu_domain *domain;

	/* The one place where a mistake in building shows, and the proof that it cannot hang. */
	if (psmu_program_compile(program, whole(program)) ||
	    psmu_program_check(program, NULL, NULL))
		errx(1, "%s", psmu_last_error());

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = ticks,
					 .flags = PSMU_DOMAIN_STRICT),
			       &domain) ||
	    psmu_program_run(psmu_domain_root(domain), program, NULL) != -ECANCELED ||
	    psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	psmu_program_destroy(program);
	return 0;
}
