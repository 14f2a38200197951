/* SPDX-License-Identifier: MIT */
/*
 * The notice board: what threads offer, and what lies in mailboxes and semaphores.
 *
 * Notices are pinned only in a turn, so their order is the same in every run, and the
 * thread whose turn it is reads the board without a lock. A thread takes its own down
 * when its sync is over, perhaps beside others that do so. It holds the heap's lock for that.
 *
 * What a thread pins has its carrier's serial for a tag, so that others can take it down if
 * the thread dies. A message in a mailbox and a count lose theirs once they are whole.
 */
#ifndef PSMU_CHOICE_BOARD_H
#define PSMU_CHOICE_BOARD_H

#include "choice/evt.h"
#include "runtime/thread/thread.h"

#define NR_LISTS 4096

/**
 * struct board - in the domain's heap
 * @serial: the last that was given out
 * @departures: the engine's count when the notices of the dead were last taken down
 * @offers: a block for each struct offer
 * @lists: a block for each notice, by a hash
 */
struct board {
	u64 serial;
	u64 departures;
	struct block_list offers;
	struct block_list lists[NR_LISTS];
};

/**
 * struct notice - one branch of an offer, a message in a mailbox, or a semaphore's count
 * @epitaph: its carrier's, for a replay; first, as in struct offer
 * @offset: its own
 * @chan: what it is about
 * @serial: orders it among all notices; the branches of one offer share it
 * @offer: the offset of the struct offer that it is part of, or 0
 * @change: for EVT_UP, how far the count is from its initial one; never 0
 * @kind: the enum evt_kind that it comes from
 * @branch: its place in its offer
 * @thread: the engine's number for the offer's thread
 * @choosy: it receives only what a function accepts
 * @is_below: @name is that of an ancestor
 * @name: its thread's, for messages
 * @message: what it sends, or room for what it receives
 */
struct notice {
	u64 epitaph[2];
	u64 offset;
	struct psmu_chan chan;
	u64 serial;
	u64 offer;
	s64 change;
	u32 kind;
	u32 branch;
	u32 thread;
	bool choosy;
	bool is_below;
	char name[PSM_NAME_SIZE];

	_Alignas(16) char message[];
};

/**
 * struct offer - a sync that has found no partner
 * @epitaph: as in struct notice
 * @chosen: the branch that a partner has paired with
 * @judged: its choosy branches have refused all messages up to this serial
 */
struct offer {
	u64 epitaph[2];
	u64 chosen;
	u64 judged;
};

/* In a turn. These return -ENOMEM, 0 or NULL, with the last error set, if memory is short. */
int board_prepare(struct psmu_thread *thread);
u64 offer_pin(struct psmu_thread *thread);
struct notice *notice_pin(struct psmu_thread *thread, const struct psmu_evt *event, u64 serial);

void board_purge_locked(struct psmu_thread *thread);

/* In a turn, or with the heap's lock. */
struct notice *notice_first(struct psmu_thread *thread, const struct psmu_chan *chan,
			    enum evt_kind kind);
struct notice *notice_next(struct psmu_thread *thread, const struct notice *notice);

static inline void *shared_at(const struct psmu_thread *thread, u64 offset)
{
	return heap_at(&thread->domain->engine.values, offset);
}

static inline struct board *board_of(const struct psmu_thread *thread)
{
	return shared_at(thread, domain_shared(thread->domain)->board);
}

static inline struct heap *heap_of(const struct psmu_thread *thread)
{
	return &thread->domain->engine.values;
}

#endif /* PSMU_CHOICE_BOARD_H */
