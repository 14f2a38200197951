// SPDX-License-Identifier: MIT
/* The cart and its pole, simulated by MuJoCo at 1 kHz. Its argument is the model. */
#include <err.h>
#include <inttypes.h>
#include <mujoco/mujoco.h>
#include <stdio.h>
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

/* Returns the checksum. */
static uint64_t simulate(struct psmu_member *member, const mjModel *model, mjData *data)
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
		mj_step(model, data);
	}
	return checksum;
}

int main(int argc, char **argv)
{
	struct psmu_member *member;
	char problem[256] = "there is no memory";
	uint64_t checksum = 0;
	mjModel *model;
	mjData *data;

	if (argc != 2)
		errx(2, "give a model");
	if (psmu_member_open(NULL, "plant", NULL, &member))
		errx(1, "%s", psmu_last_error());
	model = mj_loadXML(argv[1], NULL, problem, sizeof(problem));
	data = model ? mj_makeData(model) : NULL;
	if (!data)
		psmu_member_fail(member, "cannot load %s: %s", argv[1], problem);
	else
		checksum = simulate(member, model, data);
	mj_deleteData(data);
	mj_deleteModel(model);
	if (psmu_member_close(member))
		errx(1, "%s", psmu_last_error());
	printf("checksum %016" PRIx64 "\n", checksum);
}
