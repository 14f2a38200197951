/* SPDX-License-Identifier: MIT */
/* What the members in C and C++ have in common. policy.py repeats the options and the scale. */
#ifndef CARTPOLE_H
#define CARTPOLE_H

#include <psmu/rig.h>

#define CARTPOLE_FOUNDERS "plant", "controller", "camera", "policy"
#define CARTPOLE_TICKS 6000
#define CARTPOLE_PERIOD_NS 1000000

struct state {
	double x;
	double theta;
	double speed;
	double spin;
};

PSMU_LAYOUT(state_layout, struct state, (x, "m"), (theta, "rad"), (speed, "m/s"), (spin, "rad/s"));

#endif /* CARTPOLE_H */
