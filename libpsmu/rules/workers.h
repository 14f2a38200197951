/* SPDX-License-Identifier: MIT */
/* The parallel scheduler's workers, which are forked once for a run. */
#ifndef PSMU_RULES_WORKERS_H
#define PSMU_RULES_WORKERS_H

#include "rules/schedule.h"

struct workers {
	struct psmu_thread *parent;
	struct schedule *schedule;
	struct psmu_fork *fork;
	unsigned int count;
	/* Fifos between the leader, worker 0, and each follower. A false on @go ends a follower. */
	struct psmu_var *go[PSMU_MAX_WORKERS];
	struct psmu_var *done[PSMU_MAX_WORKERS];
};

int workers_run(struct workers *workers, enum psmu_place place);
void workers_destroy(struct workers *workers);

#endif /* PSMU_RULES_WORKERS_H */
