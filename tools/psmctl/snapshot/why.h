/* SPDX-License-Identifier: MIT */
/* What a domain waits for, and whose fault that is. */
#ifndef PSMCTL_WHY_H
#define PSMCTL_WHY_H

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
 * @process: the one that carries it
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
 * @reason: in short
 * @culprits: those whose process is halted, then the others, each in program order
 * @nr_culprits: how many
 * @links: for each thread, the next step of its chain
 * @cycles: for each thread, the next step of its cycle, if it is on one
 */
struct why {
	const struct psmu_snapshot *snapshot;
	enum reason reason;
	struct culprit *culprits;
	size_t nr_culprits;
	struct link *links;
	struct link *cycles;
};

void why_find(struct why *why, const struct psmu_snapshot *snapshot);
void why_release(struct why *why);

/* These use up @why's cycles. */
char *why_absence(const struct why *why);
void why_text(struct why *why);
void why_json(struct why *why);

#endif /* PSMCTL_WHY_H */
