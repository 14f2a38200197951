/* SPDX-License-Identifier: MIT */
/* What a variable's owner leaves in shared memory, for those who have only its number. */
#ifndef PSMU_RUNTIME_CARD_H
#define PSMU_RUNTIME_CARD_H

#include "runtime/var/var.h"

/**
 * struct card - at the offset that is the variable's cookie; all its memory goes with this
 * @data: the offset of its data; 0 if that is in the cell
 * @collections: as in struct psmu_var
 * @initial: in a domain that carries on, the offset of its initial value, or 0
 * @value_size: from its object
 * @key_size: likewise
 * @capacity: likewise
 * @overwritten_in: the tick in which a call has last mended it
 * @shown: counts the values that were sent to the log, under the variable's lock
 * @kind: from its object
 * @flags: likewise
 * @op: as in struct psmu_var
 * @waits: the holder of its lock is waiting for a descriptor
 */
struct card {
	u64 data;
	u64 collections;
	u64 initial;
	u64 value_size;
	u64 key_size;
	u64 capacity;
	u64 overwritten_in;
	u32 shown;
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

static inline struct card *card_of(const struct psmu_var *var)
{
	return heap_at(var->heap, var->card);
}

int card_fill(const struct psmu_var *var, bool keep_initial);
s64 var_view(const struct psmu_var *var, void *to);
enum psmu_kind var_view_kind(const struct psmu_var *var);
void var_log_value(struct psmu_thread *thread, const struct psmu_var *var, bool changed);

/* With the lock held, or alone. */
static inline void var_show(struct psmu_thread *thread, const struct psmu_var *var, bool changed)
{
	if (unlikely(READ_ONCE(var->board->logs) & PSM_LOG_VALUES))
		var_log_value(thread, var, changed);
}

#endif /* PSMU_RUNTIME_CARD_H */
