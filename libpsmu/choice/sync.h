/* SPDX-License-Identifier: MIT */
/*
 * One sync, as a state machine that the engine's events drive. So it serves both direct-style
 * threads and the stackless threads of a program.
 */
#ifndef PSMU_CHOICE_SYNC_H
#define PSMU_CHOICE_SYNC_H

#include "base/vector.h"
#include "choice/offers.h"

#define NO_NODE UINT32_MAX

/* One use of an event. @owned: the sync has a reference to it. @chosen: it has the chosen leaf. */
struct node {
	struct psmu_evt *event;
	u32 parent;
	bool owned;
	bool chosen;
};

/**
 * struct leaf - an event that can be chosen
 * @event: the event
 * @node: its index among the nodes
 * @entry: its entry in the offer table, or NULL
 * @candidate: in a turn, the oldest partner that has not been tried
 */
struct leaf {
	const struct psmu_evt *event;
	u32 node;
	struct offer_entry *entry;
	struct offer_entry *candidate;
};

/**
 * struct sync - one attempt to make an event happen; only its thread uses this
 * @thread: the thread that syncs
 * @nodes: the event unfolded, with guards run; each after its parent
 * @leaves: the branches to choose from, from left to right
 * @start: the tick that it began in
 * @offer: the offset of its struct offer, or 0 while it has left none
 * @serial: the serial in that offer's entries
 * @chosen: the leaf that has been chosen, or is being tried; or NULL
 * @inbox: holds a partner's message until the engine confirms the pairing
 * @refused_up_to: in a turn, what its offer's field of that name will be if it declines
 * @rr_step_begun: under record or replay, it has called rr_step_begin()
 * @deferred: it has queued again behind selective receivers, which it does only once
 * @codes: the completion codes that the thread may end a later tick with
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
	u64 refused_up_to;
	bool rr_step_begun;
	bool deferred;
	u64 codes;
	u8 flags;
};

/* unfold.c. sync_begin() consumes @event, and needs a sync_end() even if it fails. */
int sync_begin(struct sync *sync, struct psmu_thread *thread, struct psmu_evt *event);
int sync_end(struct sync *sync, int error);
void sync_free(struct sync *sync);

/* turn.c */
void sync_queue(struct sync *sync);
bool sync_take_turn(struct sync *sync, enum psm_turn turn);
void sync_remove_offer(struct sync *sync);

#endif /* PSMU_CHOICE_SYNC_H */
