/* SPDX-License-Identifier: MIT */
/*
 * The offer table: the syncs that wait for a partner, and the contents of mailboxes and semaphores.
 *
 * Entries are added only in a turn, so their order is the same in every run, and the thread
 * whose turn it is reads the table without a lock. A thread removes its own entries when its
 * sync is over. Other threads may be running by then, so it holds the heap's lock for that.
 *
 * Each heap block is tagged with its carrier's serial, so that others can free it if the thread
 * dies. A mailbox's message and a semaphore's count outlive it, and lose the tag once filled in.
 */
#ifndef PSMU_CHOICE_OFFERS_H
#define PSMU_CHOICE_OFFERS_H

#include "choice/evt.h"
#include "runtime/thread/thread.h"

#define NR_LISTS 4096

/**
 * struct offer_table - the head of the table, in the domain's heap
 * @serial: a counter that dates offers, and choices that needed no partner
 * @departures: the board's field of that name when dead carriers' entries were last purged
 * @offers: every struct offer
 * @lists: every struct offer_entry, oldest first, hashed by channel and kind
 */
struct offer_table {
	u64 serial;
	u64 departures;
	struct block_list offers;
	struct block_list lists[NR_LISTS];
};

/**
 * struct offer_entry - one branch of an offer, a message in a mailbox, or a semaphore's count
 * @epitaph: tells a replay whose entry this is; must be first, for owner_is_dead()
 * @offset: where this entry is in the heap
 * @chan: its channel, mailbox or semaphore
 * @serial: the age of its offer, lower being older; 0 without an offer
 * @offer: the offset of the struct offer that it is part of, or 0
 * @change: for EVT_UP, how far the count is from its initial one; never 0
 * @kind: the enum evt_kind that it comes from
 * @branch: the index of its leaf in the offering sync
 * @thread: the engine's number for the offer's thread
 * @selective: it is from psmu_evt_receive_if(), so only its own thread can tell what fits
 * @name_is_inherited: the thread has no name, so @name is its nearest named ancestor's
 * @name: the thread's name, for error messages
 * @message: what it sends, or room for what it receives
 */
struct offer_entry {
	u64 epitaph[2];
	u64 offset;
	struct psmu_chan chan;
	u64 serial;
	u64 offer;
	s64 change;
	u32 kind;
	u32 branch;
	u32 thread;
	bool selective;
	bool name_is_inherited;
	char name[PSM_NAME_SIZE];

	_Alignas(16) char message[];
};

/**
 * struct offer - a sync that has found no partner
 * @epitaph: tells a replay whose offer this is; must be first, for owner_is_dead()
 * @chosen: the branch that a partner has paired with
 * @refused_up_to: its selective branches have refused all messages up to this serial
 */
struct offer {
	u64 epitaph[2];
	u64 chosen;
	u64 refused_up_to;
};

/* Only in a turn. Short of memory, these set the last error and return -ENOMEM, 0 or NULL. */
int offer_table_prepare(struct psmu_thread *thread);
u64 offer_add(struct psmu_thread *thread);
struct offer_entry *entry_add(struct psmu_thread *thread, const struct psmu_evt *event, u64 serial);

void offer_table_purge_locked(struct psmu_thread *thread);

/* In a turn, or with the heap's lock. */
struct offer_entry *entry_first(struct psmu_thread *thread, const struct psmu_chan *chan,
				enum evt_kind kind);
struct offer_entry *entry_next(struct psmu_thread *thread, const struct offer_entry *entry);

static inline void *shared_at(const struct psmu_thread *thread, u64 offset)
{
	return heap_at(&thread->domain->engine.values, offset);
}

static inline struct offer_table *offer_table_of(const struct psmu_thread *thread)
{
	return shared_at(thread, domain_shared(thread->domain)->offer_table);
}

static inline struct heap *heap_of(const struct psmu_thread *thread)
{
	return &thread->domain->engine.values;
}

#endif /* PSMU_CHOICE_OFFERS_H */
