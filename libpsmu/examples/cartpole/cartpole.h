/* SPDX-License-Identifier: MIT */
/* What the members in C and C++ have in common. */
#ifndef CARTPOLE_H
#define CARTPOLE_H

#include <psmu/rig.h>

struct state {
	double x;
	double theta;
	double speed;
	double spin;
};

PSMU_LAYOUT(state_layout, struct state, (x, "m"), (theta, "rad"), (speed, "m/s"), (spin, "rad/s"));

#endif /* CARTPOLE_H */
