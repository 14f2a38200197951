// SPDX-License-Identifier: MIT
/* The cart and its pole, simulated by MuJoCo at 1 kHz. Its arguments are the model and a speed. */
#include <err.h>
#include <inttypes.h>
#include <mujoco/mujoco.h>
#include <stdlib.h>
#include <string.h>

#include "cartpole.h"

#define TICKS_PER_LINE 500

/* FNV-1a of every state, so that the last line shows a difference in any bit of the run. */
static uint64_t add_to_checksum(uint64_t sum, const struct state *state)
{
	unsigned char bytes[sizeof(*state)];

	memcpy(bytes, state, sizeof(bytes));
	for (size_t i = 0; i < sizeof(bytes); i++)
		sum = (sum ^ bytes[i]) * 0x100000001b3;
	return sum;
}

static void simulate(struct psmu_member *member, const mjModel *model, mjData *data)
{
	struct psmu_port *out = psmu_member_output(member, "state", &state_layout, NULL);
	struct psmu_port *force = psmu_member_input(member, "force", PSMU_SCALAR(double),
						    PSMU_OPTS(psmu_port_opts, .unit = "N"));
	struct psmu_thread *self = psmu_member_thread(member);
	uint64_t checksum = 0xcbf29ce484222325;

	mj_resetDataKeyframe(model, data, 0);
	while (psmu_member_next(member) > 0) {
		const struct state state = { data->qpos[0], data->qpos[1], data->qvel[0],
					     data->qvel[1] };

		/* The write comes before the read, so the loop needs no delay. */
		psmu_port_write(out, &state, sizeof(state));
		if (psmu_port_read(force, &data->ctrl[0], sizeof(data->ctrl[0])))
			break;
		checksum = add_to_checksum(checksum, &state);
		if (psmu_tick(self) % TICKS_PER_LINE == 0)
			psmu_printf(self, "%.1f s: x %+.3f m, theta %+.3f rad, force %+7.3f N\n",
				    (double)psmu_time(self) / 1e9, state.x, state.theta,
				    data->ctrl[0]);
		if (psmu_tick(self) == CARTPOLE_TICKS - 1)
			psmu_printf(self, "checksum %016" PRIx64 "\n", checksum);
		mj_step(model, data);
	}
}

int main(int argc, char **argv)
{
	static const char *const founders[] = { CARTPOLE_FOUNDERS, NULL };
	struct psmu_member *member;
	char problem[256] = "there is no memory";
	mjModel *model;
	mjData *data;

	if (argc != 3)
		errx(2, "give a model and a speed");
	if (psmu_member_open(NULL, "plant",
			     PSMU_OPTS(psmu_domain_opts, .founders = founders,
				       .ticks = CARTPOLE_TICKS, .period_ns = CARTPOLE_PERIOD_NS),
			     &member))
		errx(1, "%s", psmu_last_error());
	model = mj_loadXML(argv[1], NULL, problem, sizeof(problem));
	data = model ? mj_makeData(model) : NULL;
	if (!data)
		psmu_member_fail(member, "cannot load %s: %s", argv[1], problem);
	else if (psmu_domain_set_speed(psmu_member_domain(member), strtod(argv[2], NULL)))
		psmu_member_fail(member, "%s", psmu_last_error());
	else
		simulate(member, model, data);
	mj_deleteData(data);
	mj_deleteModel(model);
	if (psmu_member_close(member))
		errx(1, "%s", psmu_last_error());
}
