/* SPDX-License-Identifier: MIT */
/* A variable's metadata: what its owner leaves in shared memory for those with only its number. */
#ifndef PSMU_RUNTIME_VAR_META_H
#define PSMU_RUNTIME_VAR_META_H

#include "runtime/var/value-log.h"

/**
 * struct var_meta - at the offset that is the variable's cookie; its other blocks are freed with it
 * @data: the offset of its data; 0 if that is in the cell
 * @collections: the offset of its collected values (collect.c), or 0
 * @initial: in a domain that carries on, the offset of its initial value, or 0
 * @layout: the offset of its newest struct shared_layout, or 0; changed by an exchange
 * @value_size: the bytes in a value
 * @key_size: the bytes in a key
 * @capacity: how many values it can hold
 * @overwritten_in: the tick in which a call has last repaired it
 * @sum_lent_until: in a recorded run, the tick after the last in which its emits' sum was borrowed
 * @written_in: for an output that other nodes read, 1 plus the last tick in which it was written;
 *	its writer sets it while it holds its booking
 * @backup: the offset of its struct backup, or 0
 * @writers: the offset of its struct writers, or 0; set under the heap's lock
 * @nr_logged: counts the values that were sent to the log
 * @kind: an enum psmu_kind
 * @flags: PSMU_ORDERED, or 0
 * @op: an enum psmu_op; PSMU_OP_DEFAULT for a function of the user's
 * @waits: the holder of its lock is waiting for a descriptor
 * @has_view: its type has a view, so its data may not be what it holds
 * @left_out: its last change went to the log without the value
 * @is_wanted_whole: a member has set @gives_whole for it, so tools show it as that one would get it
 *
 * The variable's lock guards @overwritten_in, @sum_lent_until, @backup, @nr_logged, @waits and
 * @left_out. The others are set once.
 */
struct var_meta {
	u64 data;
	u64 collections;
	u64 initial;
	__aligned_u64 layout;
	u64 value_size;
	u64 key_size;
	u64 capacity;
	u64 overwritten_in;
	u64 sum_lent_until;
	__aligned_u64 written_in;
	u64 backup;
	u64 writers;
	u32 nr_logged;
	u32 kind;
	u32 flags;
	u32 op;
	u32 waits;
	u16 has_view;
	u8 left_out;
	u8 is_wanted_whole;
};

static inline struct var_meta *var_meta_of(const struct psmu_var *var)
{
	return heap_at(var->heap, var->meta);
}

/* For an offset that cannot be trusted. Returns NULL if no metadata can be there. */
static inline struct var_meta *var_meta_find(struct heap *heap, u64 offset)
{
	return offset % BLOCK_UNIT ? NULL : heap_range(heap, offset, sizeof(struct var_meta));
}

int var_meta_fill(const struct psmu_var *var, bool keep_initial);
s64 var_view(const struct psmu_var *var, void *to, size_t room);
u64 var_view_size(const struct psmu_var *var);
enum psmu_kind var_view_kind(const struct psmu_var *var);

#endif /* PSMU_RUNTIME_VAR_META_H */
