// SPDX-License-Identifier: MIT
#include <psmu/program.h>

#include "sample.h"

/* sample: pulse */
static int show(struct psmu_thread *self, void *state, void *arg)
{
	return psmu_printf(self, "pulse in tick %d\n", (int)psmu_tick(self));
}

static int run_pulses(struct psmu_thread *self)
{
	struct psmu_program *p = psmu_program_create(NULL);
	struct psmu_var *pulse = PSMU_DECLARE(p, "pulse", PSMU_SIGNAL, NULL);
	struct psmu_stmt *timer =
		PSMU_EVERY(p, psmu_ticks(3), PSMU_CALL(p, pulse, PSMU_EMIT, PSMU_NONE));
	struct psmu_stmt *display = PSMU_LOOP(
		p, PSMU_SEQ(p, PSMU_AWAIT(p, pulse), PSMU_ACTION(p, show, NULL), PSMU_PAUSE(p)));
	int ret = psmu_program_compile(p, PSMU_LOCAL(p, pulse, PSMU_PAR(p, timer, display)));

	if (!ret)
		ret = psmu_program_run(self, p, NULL);
	psmu_program_destroy(p);
	return ret;
}

/* end of sample */

static void check_pulses(void)
{
	struct psmu_domain *domain = BEGIN(.ticks = 7);

	EXPECT(run_pulses(psmu_domain_root(domain)) == -ECANCELED);
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "pulse in tick 0\npulse in tick 3\npulse in tick 6\n"));
}

struct planner {
	int64_t position;
	int64_t route;
};

#define POSITION PSMU_FIELD(struct planner, position)
#define ROUTE PSMU_FIELD(struct planner, route)

static struct psmu_var *position, *route;

static int plan(struct psmu_thread *self, void *state, void *arg)
{
	struct planner *planner = state;

	planner->route = planner->position + 1000;
	return 0;
}

static struct psmu_stmt *build(struct psmu_program *p)
{
	struct psmu_stmt *body;

	/* sample: unlinked */
	body = PSMU_LOOP(p, PSMU_SEQ(p, PSMU_GET(p, position, PSMU_READ, POSITION),
				     PSMU_UNLINKED(p, psmu_i64(100), PSMU_ACTION(p, plan, NULL)),
				     PSMU_CALL(p, route, PSMU_EMIT, ROUTE)));
	/* end of sample */
	return body;
}

static int planner(struct psmu_thread *self, void *program)
{
	return psmu_program_run(self, program, NULL);
}

/* Emits the tick's number as its position. */
static int vehicle(struct psmu_thread *self, void *arg)
{
	do {
		int64_t value;

		EXPECT(psmu_emit_i64(self, position, (int64_t)psmu_tick(self)) == 0);
		if (psmu_present(self, route) == 1 && psmu_read_i64(self, route, &value) == 0)
			psmu_printf(self, "tick %d: %d\n", (int)psmu_tick(self), (int)value);
	} while (psmu_pause(self) == 0);
	return 0;
}

static void check_planner(void)
{
	struct psmu_program *p = psmu_program_create(
		PSMU_OPTS(psmu_program_opts, .state_size = sizeof(struct planner)));
	struct psmu_domain *domain = BEGIN(.ticks = 202);
	struct psmu_thread *self = psmu_domain_root(domain);
	struct psmu_fork *fork = psmu_fork_create(self);

	EXPECT(psmu_var_create_i64(self, "position", PSMU_SIGNAL, 0, &position) == 0);
	EXPECT(psmu_var_create_i64(self, "route", PSMU_SIGNAL, 0, &route) == 0);
	EXPECT(psmu_program_compile(p, build(p)) == 0);
	psmu_fork_add(fork, "planner", PSMU_PTHREAD, planner, p);
	psmu_fork_book_program(fork, p);
	psmu_fork_add(fork, "vehicle", PSMU_PTHREAD, vehicle, NULL);
	psmu_fork_book(fork, position, PSMU_EMIT, 1);
	EXPECT(psmu_fork_run(fork) == -ECANCELED);
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "tick 100: 1000\ntick 200: 1100\n"));
	psmu_program_destroy(p);
}

int main(void)
{
	check_pulses();
	check_planner();
	return 0;
}
