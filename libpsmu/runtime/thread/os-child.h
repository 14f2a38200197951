/* SPDX-License-Identifier: MIT */
/* Children that have an OS thread of their own. */
#ifndef PSMU_RUNTIME_THREAD_OS_CHILD_H
#define PSMU_RUNTIME_THREAD_OS_CHILD_H

#include "runtime/thread/children.h"

#define OS_CHILD_REASON_SIZE 480

/**
 * struct os_child - a child's process or pthread; the parent fills in the fields up to @body
 * @parent: its parent, which has posted PSM_OP_JOIN or PSM_OP_SPAWN
 * @name: its name, or NULL
 * @index: its place in the fork
 * @spawned: 0 if it is forked; else its number from spawn_post()
 * @place: PSMU_PROCESS or PSMU_PTHREAD
 * @result_size: the bytes that it can hand back
 * @thread_size: the size of the struct that @body gets, which begins with a struct psmu_thread
 * @body: its code, which ends with thread_exit() and returns the status
 * @record: memory shared with the child, for its status and result
 * @started: there is a process or pthread to wait for
 * @lost: it has died, and the engine has ended its thread in an earlier tick
 * @deaths_seen: the domain's count of deaths when the child was last known not to be among them
 * @pid: its process, with PSMU_PROCESS
 * @pthread: its pthread, with PSMU_PTHREAD
 *
 * Only the parent changes it.
 */
struct os_child {
	struct psmu_thread *parent;
	const char *name;
	u32 index;
	u64 spawned;
	enum psmu_place place;
	size_t result_size;
	size_t thread_size;
	int (*body)(struct os_child *os, struct psmu_thread *thread);

	struct os_child_record *record;
	bool started;
	bool lost;
	u64 deaths_seen;
	pid_t pid;
	pthread_t pthread;
};

/* Each child given to os_children_start() needs an os_child_finish(), even after an error. */
int os_children_start(struct os_child *first, size_t count, size_t stride);
int os_child_finish(struct os_child *os, void *result, char reason[OS_CHILD_REASON_SIZE]);

bool os_child_ended_before(struct os_child *os, u64 tick);

/* For the child: @result_size bytes, zeros at first. */
void *os_child_result(const struct os_child *os);

#endif /* PSMU_RUNTIME_THREAD_OS_CHILD_H */
