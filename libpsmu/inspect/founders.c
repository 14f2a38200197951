// SPDX-License-Identifier: MIT
/*
 * Whom tick 0 waits for. The engine knows only who has not linked. But a founder with ports links
 * only when all the others have declared theirs, so it may be ready and waiting itself.
 */
#include <stdlib.h>

#include "base/error.h"
#include "base/vector.h"
#include "engine/rendezvous.h"
#include "inspect/snapshot.h"

#define MAX_LISTED 16

static int compare_with_member(const void *name, const void *member)
{
	return strncmp(name, (*(struct snapshot_thread *const *)member)->info.name, PSM_NAME_SIZE);
}

/* @members are sorted by name. The list may be changing, or be anything, so each step is checked. */
static void mark_manifests(struct heap *heap, struct snapshot_thread **members, size_t count)
{
	const struct domain_shared *anchor = heap_range(heap, HEAP_ANCHOR, sizeof(*anchor));
	u64 offset = anchor ? READ_ONCE(anchor->manifests.first) : 0;
	int left;

	for (left = PSM_CARRIER_IDS; left && offset && !(offset % BLOCK_UNIT); left--) {
		const struct block *block =
			heap_range(heap, offset - BLOCK_UNIT, BLOCK_UNIT + PSM_NAME_SIZE);
		struct snapshot_thread **found = NULL;

		if (!block)
			return;
		/* Pairs with the release in manifest_publish(). */
		if (smp_load_acquire(&block->tag) == BLOCK_FINISHED)
			found = bsearch((const char *)block + BLOCK_UNIT, members, count,
					sizeof(struct snapshot_thread *), compare_with_member);
		if (found && !((*found)->raw->flags & PSM_THREAD_F_VACANT))
			(*found)->has_ports = true;
		offset = READ_ONCE(block->next);
	}
}

/* Whether the wiring cannot be checked before this thread has come, or has declared its part. */
bool founder_is_missing(const struct snapshot_thread *thread)
{
	return thread->info.late && !thread->info.observer && !thread->has_ports;
}

/* Sets @has_ports and @is_ready in the snapshot's threads. Returns 0 or -ENOMEM. */
int snapshot_find_ports(struct psmu_snapshot *snapshot, struct engine *engine)
{
	const struct psm_snapshot *raw = snapshot->raw;
	bool is_starting = !raw->tick && raw->census.unlinked, lacks_one = false;

	VECTOR(struct snapshot_thread *) members = {};
	size_t i;

	if (!(raw->config.flags & PSM_CREATE_OPEN) ||
	    (!is_starting && raw->failure.cause != PSM_CAUSE_DEADLOCK))
		return 0;
	for (i = 0; i < snapshot->info.nr_threads; i = snapshot->threads[i].end) {
		if (vector_append(&members, &snapshot->threads[i])) {
			free(members.at);
			return -ENOMEM;
		}
	}
	if (members.count)
		mark_manifests(&engine->values, members.at, members.count);
	for (i = 0; i < members.count && raw->waits_for == PSM_WAITS_MEMBERS; i++)
		lacks_one |= founder_is_missing(members.at[i]);
	for (i = 0; i < members.count && lacks_one; i++)
		members.at[i]->is_ready = members.at[i]->info.late &&
					  !founder_is_missing(members.at[i]);
	free(members.at);
	return 0;
}

static void list_members(const struct psmu_snapshot *snapshot, bool missing, const char *separator)
{
	size_t i, left = MAX_LISTED;

	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *member = &snapshot->threads[i];

		if ((member->info.late && !member->is_ready) != missing)
			continue;
		if (!left--) {
			set_error(0, "%s and more", psmu_last_error());
			return;
		}
		set_error(0, "%s%s '%s'", psmu_last_error(), separator, member->info.name);
		separator = ",";
	}
}

/* Adds to the last error whom tick 0 waits for, and why they may not have come. */
void explain_missing_founders(const struct psmu_snapshot *snapshot)
{
	const struct meeting meeting = rendezvous_meeting(&snapshot->raw->config, snapshot->folder);

	list_members(snapshot, true, "; tick 0 waits for");
	list_members(snapshot, false, "; it has");
	meet_explain_absence(&meeting);
}
