/* SPDX-License-Identifier: MIT */
/* One child of a task, forked or spawned. */
#ifndef PSMU_PROGRAM_EXECUTE_CHILD_H
#define PSMU_PROGRAM_EXECUTE_CHILD_H

#include "program/execute/task.h"
#include "runtime/thread/os-child.h"

/**
 * struct child_start - what a child starts from
 * @parent: the task that forks or spawns it
 * @branch: the branch that it runs
 * @index: its place in the fork
 * @spawned: its number among the parent's spawned children, from 1; 0 if it is forked
 * @state: a lightweight thread's own; any other copies it, so it must not change meanwhile
 * @frame: its variables
 */
struct child_start {
	const struct task *parent;
	u32 branch;
	u32 index;
	u64 spawned;
	void *state;
	struct frame *frame;
};

/* With its state, all that a lightweight thread is outside the engine. */
struct light_task {
	_Alignas(max_align_t) struct task task;
	struct psmu_thread thread;
};

/* A child with its own process or pthread: what it needs to set up its main task there. */
struct os_task {
	struct os_child os;
	const struct psmu_program *program;
	const void *state;
	struct frame *frame;
	u32 branch;
	bool reports_codes;
};

void light_task_init(struct light_task *light, const struct runner *runner,
		     const struct child_start *start, struct carrier *carrier);
void os_task_init(struct os_task *os_task, const struct runner *runner,
		  const struct child_start *start);

#endif /* PSMU_PROGRAM_EXECUTE_CHILD_H */
