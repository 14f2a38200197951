/* SPDX-License-Identifier: MIT */
/* What a domain waits for, and whose fault that is. */
#ifndef PSMCTL_SNAPSHOT_WHY_H
#define PSMCTL_SNAPSHOT_WHY_H

#include "psmctl/snapshot/chain.h"
#include "psmctl/snapshot/process.h"

enum reason {
	REASON_THREADS,
	/* Every thread has paused, and a tick hook or the output is not done. */
	REASON_HOOK,
	REASON_LINK,
	REASON_MEMBERS,
	REASON_CLOCK,
	REASON_STEP,
	REASON_NOTHING,
	REASON_TOOL,
	REASON_ENDED,
	REASON_FAILED,
};

/**
 * struct culprit - a thread that the domain waits for, or that made it fail
 * @thread: the thread
 * @process: the state of the process that carries it
 * @start: the position of the first thread in the chain that ends in it
 */
struct culprit {
	const struct snapshot_thread *thread;
	struct process process;
	size_t start;
};

/**
 * struct why - the explanation of a snapshot
 * @snapshot: the snapshot
 * @reason: what the domain as a whole waits for, or how it has ended
 * @culprits: those whose process is halted, then the others, each in program order
 * @nr_culprits: how many
 * @edges: for each thread, its edge of the wait-for graph that leads towards a culprit
 * @cycles: for each thread, its edge along a cycle, if it is on one
 */
struct why {
	const struct psmu_snapshot *snapshot;
	enum reason reason;
	struct culprit *culprits;
	size_t nr_culprits;
	struct wait_edge *edges;
	struct wait_edge *cycles;
};

void why_find(struct why *why, const struct psmu_snapshot *snapshot);
void why_release(struct why *why);

char *why_missing_members(const struct why *why);
void why_text(const struct why *why);
void why_json(const struct why *why);

#endif /* PSMCTL_SNAPSHOT_WHY_H */
