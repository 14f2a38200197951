/* SPDX-License-Identifier: MIT */
/* What the members with ports keep in the domain's heap. */
#ifndef PSMU_RIG_SHARED_H
#define PSMU_RIG_SHARED_H

#include "base/shared-lock.h"
#include "rig/member.h"

/* A manifest or change whose tag is not BLOCK_FINISHED, seen under its lock, is a dead one's. */

/**
 * struct rig_shared - at the offset in the anchor's @rig
 * @has_changes: @changes may not be empty; under the heap's lock, and read without in each tick
 * @is_replay: the run is a replay, so changes come from the recording alone
 * @changes: the struct change that have yet to take effect, oldest first; under the heap's lock.
 *	Removing one takes @lock too.
 * @nr_applied: how many of those have taken effect; changed under @lock
 * @forwards: another node decides when changes take effect; set before tick 0
 * @outbox: with @forwards, the struct change that the gateway has yet to send there; under the
 *	heap's lock
 * @lock: robust; held to check the wiring and make its variables, and to apply changes. It is taken
 *	before a variable's lock or the heap's.
 * @is_wired: a futex word: the founders' ports have been checked, and their variables made; set
 *	under @lock
 * @nr_missing: the founders that the last look has missed, less the manifests since; under @lock
 * @next_look_ns: when a founder with ports should next look whether all have come; set under @lock
 * @asked_for: in a replay, 1 plus the last tick whose changes have been applied; under @lock
 */
struct rig_shared {
	u32 has_changes;
	u32 is_replay;
	struct block_list changes;
	u32 nr_applied;
	u32 forwards;
	struct block_list outbox;

	_Alignas(BLOCK_UNIT) struct shared_lock lock;
	u32 is_wired;
	u32 nr_missing;
	u64 next_look_ns;
	u64 asked_for;
};

/**
 * struct manifest_port - a struct port_spec in a manifest
 * @name: the name of its variable
 * @member: whose it is, which in a gateway's manifest is another member
 * @role: an enum port_role
 * @flags: PSMU_PORT_*
 * @op: an enum psmu_op
 * @image: where the image of its layout begins in the manifest
 * @image_size: the bytes of that image; 0 for no layout
 * @initial: where its initial value begins in the manifest, or 0
 */
struct manifest_port {
	char name[PSM_NAME_SIZE];
	char member[PSM_NAME_SIZE];
	u32 role;
	u32 flags;
	u32 op;
	u64 image;
	u64 image_size;
	u64 initial;
};

/**
 * struct manifest - the ports of one member that is no observer, on the anchor's @manifests
 * @member: its name; first, since snapshots look for it
 * @serial: that of its carrier
 * @is_wired: its ports have passed the check; otherwise it is a founder's that waits for that
 * @nr_ports: the length of @ports
 * @ports: followed by their layouts and initial values
 *
 * Adding or removing one takes both the rig's lock and the heap's, so either will do for reading.
 */
struct manifest {
	char member[PSM_NAME_SIZE];
	u64 serial;
	u32 is_wired;
	u32 nr_ports;
	struct manifest_port ports[];
};

/* Part of a change: the @size bytes that follow go to @offset in a parameter. Padded to 8 bytes. */
struct change_item {
	char name[PSM_NAME_SIZE];
	__aligned_u64 offset;
	__aligned_u64 size;
};

/* From an item with a value of @size bytes to the next. */
static inline u64 change_item_size(u64 size)
{
	return sizeof(struct change_item) + align_up(size, sizeof(u64));
}

/* Items one after another, in @size @bytes that are to be passed to free(). All zeros is none. */
struct change_items {
	char *bytes;
	size_t size;
	size_t capacity;
};

/* One psmu_control_set(): @size bytes of items, which take effect together in tick @due. */
struct change {
	u64 due;
	u64 size;
	u64 items[];
};

#define for_each_manifest(offset, heap)                                     \
	for ((offset) = heap_list_first(heap, ANCHOR(manifests)); (offset); \
	     (offset) = heap_block(heap, offset)->next)

/* shared.c. Unless they say otherwise, those that return an int give 0, or the thread has ended. */
int rig_shared_open(struct psmu_member *member);
int rig_lock(struct psmu_member *member);
int rig_try_lock(struct psmu_member *member);
void rig_unlock(struct psmu_member *member);
u64 manifest_lay_out(struct psmu_port *const *ports, size_t count, struct manifest *manifest);
int manifest_publish(struct psmu_member *member, bool is_wired);
void manifest_withdraw(struct psmu_member *member);
int manifests_tidy(struct psmu_member *member);

/* set.c */
void *change_items_add(struct change_items *items, const char *name, u64 offset, u64 size);
int change_post(struct engine *engine, const void *items, size_t size);

#endif /* PSMU_RIG_SHARED_H */
