/* SPDX-License-Identifier: MIT */
/* Children that have an OS thread of their own. */
#ifndef PSMU_RUNTIME_SPAWN_H
#define PSMU_RUNTIME_SPAWN_H

#include "runtime/thread/thread.h"

#define SPAWN_REASON_SIZE 480

struct spawn_record;

/**
 * struct spawn - one such child
 * @parent: its parent, which has sent PSM_OP_JOIN or PSM_OP_SPAWN
 * @name: or NULL
 * @index: its place in the fork
 * @spawned: as in struct psmu_thread
 * @place: PSMU_PROCESS or PSMU_PTHREAD
 * @result_size: the bytes that it can hand back
 * @thread_size: of a struct that begins with its struct psmu_thread
 * @body: its code, which ends with thread_exit() and returns the status
 * @record: private: shared with the child
 * @started: private: there is a process or pthread to wait for
 * @lost: private: it has died, and finished in an earlier tick
 * @deaths_seen: private: it was not among this many
 * @pid: private
 * @pthread: private
 */
struct spawn {
	struct psmu_thread *parent;
	const char *name;
	u32 index;
	u64 spawned;
	enum psmu_place place;
	size_t result_size;
	size_t thread_size;
	int (*body)(struct spawn *spawn, struct psmu_thread *thread);

	struct spawn_record *record;
	bool started;
	bool lost;
	u64 deaths_seen;
	pid_t pid;
	pthread_t pthread;
};

/* In this order; the first two return 0 or fail the domain, the last is always due. */
int spawn_start(struct spawn *spawn);
int spawn_confirm(struct spawn *spawn);
int spawn_finish(struct spawn *spawn, void *result, char reason[SPAWN_REASON_SIZE]);

bool spawn_ended_before(struct spawn *spawn, u64 tick);

/* For the child: @result_size bytes, zeros at first. */
void *spawn_result(const struct spawn *spawn);

#endif /* PSMU_RUNTIME_SPAWN_H */
