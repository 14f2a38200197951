/* SPDX-License-Identifier: MIT */
/* A variable's metadata: what its owner leaves in shared memory for those with only its number. */
#ifndef PSMU_RUNTIME_VAR_META_H
#define PSMU_RUNTIME_VAR_META_H

#include "runtime/var/var.h"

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
 * @nr_logged: counts the values that were sent to the log
 * @kind: an enum psmu_kind
 * @flags: PSMU_ORDERED, or 0
 * @op: an enum psmu_op; PSMU_OP_DEFAULT for a function of the user's
 * @waits: the holder of its lock is waiting for a descriptor
 *
 * The variable's lock guards @overwritten_in, @sum_lent_until, @nr_logged and @waits. The others
 * are set once.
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
	u32 nr_logged;
	u32 kind;
	u32 flags;
	u32 op;
	u32 waits;
};

/*
 * A value goes to the log in parts of two words. The first word of all is a
 * struct value_head, and up to PSMU_MAX_VIEW bytes follow.
 */
struct value_head {
	u32 size;
	u8 state;
	u8 kind;
	bool known;
	u8 reserved;
};

#define VALUE_PART_SIZE (2 * sizeof(u64))

struct value_parts {
	struct value_head head;
	char bytes[PSMU_MAX_VIEW + sizeof(u64)];
};

static inline unsigned int value_nr_parts(const struct value_head *head)
{
	return align_up(sizeof(*head) + min_u64(head->size, PSMU_MAX_VIEW), VALUE_PART_SIZE) /
	       VALUE_PART_SIZE;
}

static inline struct var_meta *var_meta_of(const struct psmu_var *var)
{
	return heap_at(var->heap, var->meta);
}

int var_meta_fill(const struct psmu_var *var, bool keep_initial);
s64 var_view(const struct psmu_var *var, void *to);
enum psmu_kind var_view_kind(const struct psmu_var *var);
void var_post_value(struct psmu_thread *thread, const struct psmu_var *var, bool changed);

/* Logs the value if an observer wants that. Needs the lock, unless no other thread can use @var. */
static inline void var_log_value(struct psmu_thread *thread, const struct psmu_var *var,
				 bool changed)
{
	if (unlikely(READ_ONCE(var->board->logs) & PSM_LOG_VALUES))
		var_post_value(thread, var, changed);
}

#endif /* PSMU_RUNTIME_VAR_META_H */
