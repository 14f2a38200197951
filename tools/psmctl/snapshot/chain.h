/* SPDX-License-Identifier: MIT */
/* Who waits for whom in a snapshot, traced back from the threads that wait for nobody. */
#ifndef PSMCTL_SNAPSHOT_CHAIN_H
#define PSMCTL_SNAPSHOT_CHAIN_H

#include "inspect/wait-for.h"

/*
 * Returns one edge of the wait-for graph for each thread, to be passed to free(). The edges form
 * chains that lead to the threads in @ends; a thread that waits for several of those is on the
 * chain to the first. For each end, @starts gets the first thread of the chain that is best to
 * show, which is the end if nobody waits for it. Threads go by their positions in the snapshot.
 */
struct wait_edge *chains_find(const struct psmu_snapshot *snapshot, const size_t *ends,
			      size_t *starts, size_t nr_ends);

#endif /* PSMCTL_SNAPSHOT_CHAIN_H */
