/* SPDX-License-Identifier: MIT */
/* Finding the cycles among the threads of a domain that cannot go on. */
#ifndef PSMU_INSPECT_CYCLE_H
#define PSMU_INSPECT_CYCLE_H

#include "inspect/snapshot.h"

/**
 * struct wait_node - what the search has found out about one thread
 * @next: on a cycle, the thread that it waits for
 * @booking: if it is blocked, the booking of @next that holds it back
 * @on_cycle: it is on one of the cycles, which share no thread
 * @mark: private
 * @caller: private
 * @cursor: private
 */
struct wait_node {
	size_t next;
	const struct snapshot_booking *booking;
	bool on_cycle;
	u8 mark;
	size_t caller;
	size_t cursor;
};

/* Returns one node for each thread, to be passed to free(); or NULL. */
struct wait_node *find_cycles(const struct psmu_snapshot *snapshot);
bool call_is_admissible(const struct psmu_snapshot *snapshot, const struct snapshot_thread *thread);

#endif /* PSMU_INSPECT_CYCLE_H */
