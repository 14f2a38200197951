/* SPDX-License-Identifier: MIT */
/* The parallel scheduler's workers, which are forked once for a run. */
#ifndef PSMU_RULES_CREW_H
#define PSMU_RULES_CREW_H

#include "rules/schedule.h"

struct crew {
	struct psmu_thread *parent;
	struct schedule *schedule;
	struct psmu_fork *fork;
	unsigned int count;
	/* Between the first worker, which leads, and each of the others. */
	struct psmu_var *go[PSMU_MAX_WORKERS];
	struct psmu_var *done[PSMU_MAX_WORKERS];
};

int crew_run(struct crew *crew, enum psmu_place place);
void crew_destroy(struct crew *crew);

#endif /* PSMU_RULES_CREW_H */
