/* SPDX-License-Identifier: MIT */
/* The fixed data at the start of a domain's shared heap, where observers can find it too. */
#ifndef PSMU_INSPECT_ANCHOR_H
#define PSMU_INSPECT_ANCHOR_H

#include "base/heap.h"

#define NR_BUCKETS 256
/* The size of the text that PSM_OP_FAIL's cookie points at. */
#define REASON_SIZE 1024
#define MISTAKE_TEXT_SIZE 512
#define NR_FIRST_TASKS 256
/* The tag of a manifest or a change of parameters that is filled in. */
#define BLOCK_FINISHED 1

/**
 * struct domain_shared - at HEAP_ANCHOR; the same in 32-bit programs
 * @buckets: the domain's own variables, by a hash of their names; under the heap's lock
 * @accounts: a block for each carrier (runtime/thread/account.c); under the heap's lock
 * @manifests: a block for each member with ports (rig/shared.h), which begins with its name
 * @offer_table: the offset of the table of offers to sync (choice/offers.c), or 0
 * @cpu_records: the offset of each CPU's struct cpu_record, or 0
 * @all_tasks: the offset of a table like @first_tasks for the other carriers, or 0
 * @rig: the offset of what the members with ports share (rig/shared.h), or 0
 * @newest_visible: the latest tick from which one of the domain's variables can be opened
 * @wiring_report: the offset of the text of the founders' wiring mistakes, or 0; set before it
 *	becomes the cookie of PSM_OP_FAIL
 * @wiring_report_size: its length
 * @value_ring_head: the next position in the value ring (runtime/var/value-ring.h); only rises
 * @inline_budget: what this tick has logged in long messages (runtime/var/value-log.c); atomic
 * @ring_budget: and what it has put in the value ring; atomic
 * @first_tasks: by a carrier's number, its Linux task id, so that it can be boosted
 * @reclaimed: the engine's count of departures when @accounts were last looked through
 * @has_launcher: 'psmctl run' has made the domain
 * @held_texts: the texts that members have sent to a launcher, and that it has yet to print; atomic
 * @nr_leavers: how often a launcher's members have begun to leave; atomic
 * @founders_named: the engine has been told of all the founders
 * @has_reason: a thread has won the right to write @first_reason
 * @has_mistake: a thread has won the right to write @first_mistake
 * @first_reason: text for PSM_OP_FAIL, set aside so that a lack of memory can be explained
 * @first_mistake: its text, for tools to show; which thread's it is may be chance
 */
struct domain_shared {
	struct block_list buckets[NR_BUCKETS];
	struct block_list accounts;
	struct block_list manifests;
	__aligned_u64 offer_table;
	u64 cpu_records;
	u64 all_tasks;
	u64 rig;
	u64 newest_visible;
	u64 wiring_report;
	u64 wiring_report_size;
	u64 value_ring_head;
	u64 inline_budget;
	u64 ring_budget;
	s32 first_tasks[NR_FIRST_TASKS];
	u32 reclaimed;
	u32 has_launcher;
	u32 held_texts;
	u32 nr_leavers;
	u32 founders_named;
	u32 has_reason;
	u32 has_mistake;
	char first_reason[REASON_SIZE];
	char first_mistake[MISTAKE_TEXT_SIZE];
};

_Static_assert(HEAP_ANCHOR + sizeof(struct domain_shared) <= HEAP_FIRST_BLOCK,
	       "it does not fit at the anchor");

/* The offset of a field. */
#define ANCHOR(field) (HEAP_ANCHOR + offsetof(struct domain_shared, field))

/* For an observer, whose @heap may be anything. */
static inline bool anchor_has_launcher(struct heap *heap)
{
	const struct domain_shared *anchor = heap_range(heap, HEAP_ANCHOR, sizeof(*anchor));

	return anchor && READ_ONCE(anchor->has_launcher);
}

#endif /* PSMU_INSPECT_ANCHOR_H */
