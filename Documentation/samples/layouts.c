// SPDX-License-Identifier: MIT
#include <psmu/layout.h>
#include <psmu/member.h>
#include <unistd.h>

#include "sample.h"

/* sample: state */
struct state {
	double pos;
	double vel;
};

PSMU_LAYOUT(state_layout, struct state, (pos, "m"), (vel, "m/s"));

static int declare_state(struct psmu_thread *self, struct psmu_var **state)
{
	return psmu_var_declare(self, "state", PSMU_VAR,
				PSMU_OPTS(psmu_var_opts, .layout = &state_layout), state);
}

/* end of sample */

/* sample: arm */
struct arm {
	char name[16];
	struct state joints[7];
	float rotation[3][3];
	bool braked;
};

PSMU_LAYOUT(arm_layout, struct arm, name, (joints, &state_layout), rotation, braked);
PSMU_ARRAY_LAYOUT(frame_layout, uint8_t[480][640][3]);
PSMU_ARRAY_LAYOUT(force_layout, double, "N");
/* end of sample */

struct swapped {
	double vel;
	double pos;
};

PSMU_LAYOUT(swapped_layout, struct swapped, vel, pos);

int main(void)
{
	struct psmu_domain *plant, *controller;
	struct psmu_var *state;
	char name[32];

	snprintf(name, sizeof(name), "layouts-%d", (int)getpid());
	EXPECT(psmu_domain_join(name, "plant", NULL, &plant) == 0);
	EXPECT(psmu_domain_join(name, "controller", NULL, &controller) == 0);
	EXPECT(declare_state(psmu_domain_root(plant), &state) == 0);
	EXPECT(psmu_var_declare(psmu_domain_root(controller), "state", PSMU_VAR,
				PSMU_OPTS(psmu_var_opts, .layout = &swapped_layout),
				&state) == -EPROTOTYPE);
	EXPECT(!strcmp(
		psmu_last_error(),
		"the layouts of 'state' differ: 'plant' has state.pos at byte 0, and 'controller' has state.vel at byte 0"));
	EXPECT(psmu_domain_destroy(controller) == 0 && psmu_domain_destroy(plant) == 0);

	EXPECT(psmu_layout_check(&arm_layout) == 0 && psmu_layout_check(&frame_layout) == 0);
	EXPECT(psmu_layout_check(&force_layout) == 0);
	return 0;
}
