// SPDX-License-Identifier: MIT
/*
 * The planner unlinks from the clock to think, while the others run on. However long that takes,
 * the plan arrives exactly TICKS_PER_PLAN ticks after the measurement that it is based on.
 */
#include <unistd.h>

#include "loop.h"

#define DESTINATION 1.0

static double think(double x)
{
	/* Up to 80 ms, and a different time in each run. */
	usleep(10000 * (1 + getpid() % 8));
	return x + (DESTINATION - x) / 2;
}

int main(int argc, char **argv)
{
	struct psmu_domain *domain = join(argc, argv, "planner");
	struct psmu_thread *self = psmu_domain_root(domain);
	struct psmu_var *measured = declare(self, "measured", PSMU_SIGNAL);
	struct psmu_var *target = declare(self, "target", PSMU_VAR);
	double x, plan = 0;

	going(psmu_predict(self, target, PSMU_WRITE, 1));
	enter(self);
	while (going(psmu_write_f64(self, target, plan)) &&
	       going(psmu_read_f64(self, measured, &x))) {
		going(psmu_unlink(self, TICKS_PER_PLAN));
		plan = think(x);
		going(psmu_link(self));
	}
	return !going(psmu_domain_destroy(domain));
}
