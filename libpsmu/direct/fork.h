/* SPDX-License-Identifier: MIT */
/* A fork: fork-build.c describes it, fork.c runs it. */
#ifndef PSMU_DIRECT_FORK_H
#define PSMU_DIRECT_FORK_H

#include "base/error.h"
#include "base/vector.h"
#include "direct/direct.h"
#include "runtime/thread/os-child.h"

/* So many calls of one method. One that is kept and @guards lasts through a kill too. */
struct grant {
	struct psmu_var *var;
	unsigned int index;
	unsigned int count;
	bool guards;
};

/* Its grants are the fork's from @first_grant on. */
struct fork_child {
	struct spawn spawn;
	struct psmu_fork *fork;
	psmu_thread_fn fn;
	void *arg;
	void *result;
	size_t first_grant;
	size_t nr_grants;
	int status;
	char name[PSM_NAME_SIZE];
	char reason[SPAWN_REASON_SIZE];
};

/**
 * struct psmu_fork - the description of some children, and their present run
 * @parent: who made it
 * @children: in program order
 * @grants: what they hold
 * @kept: what @parent holds after the join
 * @spawned: its children run beside @parent, and have not been joined
 * @detached: it has been destroyed since, and stays until they have ended
 * @mistake: the first in describing it
 * @older: among the parent's forks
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
int fork_check_start(struct psmu_fork *fork, const struct pending *wish);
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
