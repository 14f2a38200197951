/* SPDX-License-Identifier: MIT */
/*
 * One sync, as a machine that the engine's events drive. So it serves a thread with a
 * stack as well as one without.
 */
#ifndef PSMU_CHOICE_SYNC_H
#define PSMU_CHOICE_SYNC_H

#include "base/vector.h"
#include "choice/offers.h"

#define NO_NODE UINT32_MAX

/* One use of an event. With @owned, the sync has a reference to it. */
struct node {
	struct psmu_evt *event;
	u32 parent;
	bool owned;
	bool chosen;
};

/**
 * struct leaf - an event that can be chosen
 * @event: the event
 * @node: its place among the nodes
 * @pinned: its notice, or NULL
 * @candidate: in a turn, the oldest partner that has not been tried
 */
struct leaf {
	const struct psmu_evt *event;
	u32 node;
	struct notice *pinned;
	struct notice *candidate;
};

/**
 * struct sync - a sync
 * @thread: whose
 * @nodes: the event unfolded, with guards run; each after its parent
 * @leaves: from left to right
 * @start: the tick that it began in
 * @offer: the offset of its struct offer, or 0 while it has pinned nothing
 * @serial: of its notices
 * @chosen: the leaf that has been chosen, or is being tried; or NULL
 * @inbox: a partner's message, until the engine has agreed
 * @judged: in a turn, what its offer's field of that name will be if it declines
 * @counted: in a domain with a tap, its step has begun
 * @deferred: it has let choosy receivers go first once
 * @codes: those that the thread may end a later tick with
 * @flags: PSM_OP_F_ONCE if the thread must run in each tick, or 0
 */
struct sync {
	struct psmu_thread *thread;

	VECTOR(struct node) nodes;
	VECTOR(struct leaf) leaves;
	u64 start;
	u64 offer;
	u64 serial;
	struct leaf *chosen;
	void *inbox;
	u64 judged;
	bool counted;
	bool deferred;
	u64 codes;
	u8 flags;
};

/* unfold.c. The first uses @event up, and after it sync_end() is due in any case. */
int sync_begin(struct sync *sync, struct psmu_thread *thread, struct psmu_evt *event);
int sync_end(struct sync *sync, int error);
void sync_free(struct sync *sync);

/* turn.c */
void sync_queue(struct sync *sync);
bool sync_take_turn(struct sync *sync, enum psm_turn turn);
void sync_unpin(struct sync *sync);

#endif /* PSMU_CHOICE_SYNC_H */
