// SPDX-License-Identifier: MIT
#include <err.h>
#include <psmu/rig.h>

struct state {
	double x, v;
};

PSMU_LAYOUT(state_layout, struct state, x, v);

int main(void)
{
	struct psmu_port *state, *force;
	struct psmu_member *m;
	struct state now;

	if (psmu_member_open(NULL, "controller", NULL, &m))
		errx(1, "%s", psmu_last_error());
	state = psmu_member_input(m, "state", &state_layout, NULL);
	force = psmu_member_output(m, "force", PSMU_SCALAR(double), NULL);
	while (psmu_member_next(m) > 0 && !psmu_port_read(state, &now, sizeof(now)))
		psmu_port_write_f64(force, -4 * now.x - 3 * now.v);
	if (psmu_member_close(m))
		errx(1, "%s", psmu_last_error());
}
