/* SPDX-License-Identifier: MIT */
#ifndef PSMU_OBSERVE_CONTROL_H
#define PSMU_OBSERVE_CONTROL_H

#include "engine/engine.h"

/*
 * A handle to a domain. @has_stepped says that a recording has been told that it steps the clock.
 * @folder is where it has found the domain's name, or NULL.
 */
struct psmu_control {
	struct engine engine;
	bool has_stepped;
	char *folder;
};

#endif /* PSMU_OBSERVE_CONTROL_H */
