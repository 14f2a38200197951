/* SPDX-License-Identifier: MIT */
/* One child of a task, forked or spawned. */
#ifndef PSMU_PROGRAM_CHILD_H
#define PSMU_PROGRAM_CHILD_H

#include "program/execute/task.h"
#include "runtime/thread/os-child.h"

/**
 * struct birth - what a child starts from
 * @parent: its parent
 * @branch: its code
 * @index: its place in the fork
 * @spawned: as in struct psmu_thread
 * @state: a lightweight thread's own; any other copies it, some time before it ends
 * @frame: its variables
 */
struct birth {
	const struct task *parent;
	u32 branch;
	u32 index;
	u64 spawned;
	void *state;
	struct frame *frame;
};

/* With its state, all that a lightweight thread is outside the engine. */
struct light {
	_Alignas(max_align_t) struct task task;
	struct psmu_thread thread;
};

/* A child with an OS thread. */
struct placed {
	struct spawn spawn;
	const struct psmu_program *program;
	const void *state;
	struct frame *frame;
	u32 branch;
	bool watched;
};

void light_init(struct light *light, const struct runner *runner, const struct birth *birth,
		struct carrier *carrier);
void placed_init(struct placed *placed, const struct runner *runner, const struct birth *birth);

#endif /* PSMU_PROGRAM_CHILD_H */
