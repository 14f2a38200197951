/* SPDX-License-Identifier: MIT */
/* Who waits for whom in a snapshot, traced back from the threads that wait for nobody. */
#ifndef PSMCTL_CHAIN_H
#define PSMCTL_CHAIN_H

#include "inspect/snapshot.h"

enum link_kind {
	LINK_NONE,
	/* The next thread holds a method that blocks its call. */
	LINK_BLOCKED,
	/* Its call is not admissible, which the next thread may change. */
	LINK_INADMISSIBLE,
	LINK_JOIN,
	/* Turns come when no thread can run. */
	LINK_TURN,
};

/**
 * struct link - why one thread waits for another
 * @kind: LINK_NONE at the end of a chain, and for a thread that is on none
 * @next: the other thread's position
 * @booking: what that one holds, or NULL
 * @length: the number of links to the end of the chain
 */
struct link {
	enum link_kind kind;
	size_t next;
	const struct psmu_booking_info *booking;
	size_t length;
};

/*
 * Returns a link for each thread, to be passed to free(). A thread that waits for
 * several of @ends is linked towards the first. For each end, @starts gets the
 * thread at which its most telling chain starts, which may be the end itself.
 */
struct link *chains_find(const struct psmu_snapshot *snapshot, const size_t *ends, size_t *starts,
			 size_t nr_ends);

#endif /* PSMCTL_CHAIN_H */
