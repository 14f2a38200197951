// SPDX-License-Identifier: MIT
/* A mass, pushed by the force that a controller has computed in the last tick. */
#include <err.h>
#include <inttypes.h>
#include <psmu/rig.h>

#define SECONDS 0.1

struct state {
	double x, v;
};

PSMU_LAYOUT(state_layout, struct state, (x, "m"), (v, "m/s"));

int main(void)
{
	struct psmu_port *state, *force;
	struct state now = { .x = 1 };
	struct psmu_member *m;

	if (psmu_member_open(NULL, "plant", NULL, &m))
		errx(1, "%s", psmu_last_error());
	state = psmu_member_output(m, "state", &state_layout, NULL);
	force = psmu_member_input(m, "force", PSMU_SCALAR(double),
				  PSMU_OPTS(psmu_port_opts, .flags = PSMU_PORT_DELAYED));
	while (psmu_member_next(m) > 0) {
		uint64_t tick = psmu_tick(psmu_member_thread(m));

		now.v += psmu_port_read_f64(force) * SECONDS;
		now.x += now.v * SECONDS;
		psmu_port_write(state, &now, sizeof(now));
		if (tick % 10 == 0)
			psmu_printf(psmu_member_thread(m), "tick %" PRIu64 ": x = %.4f\n", tick,
				    now.x);
	}
	if (psmu_member_close(m))
		errx(1, "%s", psmu_last_error());
}
