/* SPDX-License-Identifier: MIT */
/* The wait-for graph of a snapshot: which thread waits for which, and the cycles among them. */
#ifndef PSMU_INSPECT_WAIT_FOR_H
#define PSMU_INSPECT_WAIT_FOR_H

#include "inspect/snapshot.h"

/**
 * enum wait_kind - why one thread waits for another
 * @WAIT_NONE: it does not
 * @WAIT_BLOCKED: the other holds a method that blocks its call
 * @WAIT_INADMISSIBLE: its call is not admissible, which the other may change
 * @WAIT_JOIN: the other is a child whose end it waits for
 * @WAIT_TURN: it is queued, and turns come only when no thread can run
 */
enum wait_kind {
	WAIT_NONE,
	WAIT_BLOCKED,
	WAIT_INADMISSIBLE,
	WAIT_JOIN,
	WAIT_TURN,
};

/**
 * struct wait_edge - the step from one thread along a chain or a cycle
 * @kind: WAIT_NONE for a thread that is on none, and at the end of a chain
 * @next: the position of the thread that it waits for
 * @booking: what that thread holds, or NULL
 * @length: on a chain, the number of steps to its end. On a cycle, the number of its threads
 *	for the one that is first in program order, and 0 for the others.
 */
struct wait_edge {
	enum wait_kind kind;
	size_t next;
	const struct snapshot_booking *booking;
	size_t length;
};

/* Takes @at once round the cycle that begins at @first; if none begins there, nowhere. */
#define for_each_on_cycle(at, cycles, first)                                         \
	for (size_t at##_left = (cycles)[first].length, (at) = (first); at##_left--; \
	     (at) = (cycles)[at].next)

bool call_is_admissible(const struct psmu_snapshot *snapshot, const struct snapshot_thread *thread);
enum wait_kind booking_holds_back(const struct psmu_snapshot *snapshot,
				  const struct snapshot_booking *booking, size_t waiter);
struct wait_edge *find_cycles(const struct psmu_snapshot *snapshot);

/* The children whose end @parent waits for come before this position. */
static inline size_t awaited_children_end(const struct snapshot_thread *parent)
{
	return parent->raw->state == PSM_THREAD_ENDING ? parent->end : parent->fork_end;
}

#endif /* PSMU_INSPECT_WAIT_FOR_H */
