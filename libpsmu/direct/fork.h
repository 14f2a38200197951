/* SPDX-License-Identifier: MIT */
/* A fork in plain C: fork-build.c describes it, and fork.c runs it or spawn.c spawns it. */
#ifndef PSMU_DIRECT_FORK_H
#define PSMU_DIRECT_FORK_H

#include "base/error.h"
#include "base/vector.h"
#include "direct/direct.h"
#include "runtime/thread/os-child.h"

/* @count calls of method @index. @guards is set by psmu_fork_guard(): it outlasts a kill. */
struct grant {
	struct psmu_var *var;
	unsigned int index;
	unsigned int count;
	bool guards;
};

/* A child's grants are @nr_grants of the fork's, from @first_grant on. */
struct fork_child {
	struct os_child os;
	struct psmu_fork *fork;
	psmu_thread_fn fn;
	void *arg;
	void *result;
	size_t first_grant;
	size_t nr_grants;
	int status;
	char name[PSM_NAME_SIZE];
	char reason[OS_CHILD_REASON_SIZE];
};

/**
 * struct psmu_fork - the description of some children, and their present run
 * @parent: the thread that made it, and that alone changes it
 * @children: in program order
 * @grants: the bookings that the children start with
 * @kept: the continuation: what @parent holds after the join
 * @spawned: its children run beside @parent, and have not been joined
 * @detached: the user has destroyed it while @spawned; it stays until its children have ended
 * @mistake: the first error in describing it, which starting it reports
 * @older: the next in the parent's list of forks
 */
struct psmu_fork {
	struct direct *parent;

	VECTOR(struct fork_child) children;
	VECTOR(struct grant) grants;
	VECTOR(struct grant) kept;
	bool spawned;
	bool detached;
	struct mistake mistake;
	struct psmu_fork *older;
};

/* fork.c */
int fork_check_start(struct psmu_fork *fork, const struct pending *intent);
void fork_prepare_child(struct psmu_fork *fork, size_t index);
void fork_start_children(struct psmu_fork *fork);
void fork_finish_children(struct psmu_fork *fork);
int fork_begin_join(struct psmu_fork *fork);
int fork_end_join(struct direct *self, u64 deadline);
void fork_abandon(struct psmu_fork *fork);

static inline int fork_blame(const struct psmu_fork *fork, int error)
{
	return thread_blame(fork ? &fork->parent->thread : NULL, error);
}

/* spawn.c */
int spawned_join(struct psmu_fork *fork);

#endif /* PSMU_DIRECT_FORK_H */
