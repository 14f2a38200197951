/* SPDX-License-Identifier: MIT */
/* Backups, by which a write that a death has cut short is rolled back. */
#ifndef PSMU_RUNTIME_FAULT_BACKUP_H
#define PSMU_RUNTIME_FAULT_BACKUP_H

#include "runtime/var/meta.h"

/**
 * enum backup_kind - what a variable's backup is good for
 * @BACKUP_NONE: nothing; it is being made, or the last call has made none
 * @BACKUP_OF_CALL: undoing the last call that could write
 * @BACKUP_OF_TICK_HOOK: undoing a signal's tick hook, if the state word is still the one saved
 * @BACKUP_COMPLETE: the last call is to count, and may only have to publish its state
 */
enum backup_kind {
	BACKUP_NONE,
	BACKUP_OF_CALL,
	BACKUP_OF_TICK_HOOK,
	BACKUP_COMPLETE,
};

/**
 * struct backup - what a call may change of a variable, as it was before; under the variable's lock
 * @kind: an enum backup_kind; stored last
 * @has_head: the variable is a signal
 * @state: the cell's state word
 * @head: for a signal, the start of its data, which says what its buffers hold
 * @collections: how far its collected values had got
 * @start: where in the data @bytes belong
 * @size: how many of @bytes are used
 * @room: how many there are
 * @bytes: the value that the call may overwrite
 */
struct backup {
	u32 kind;
	u32 has_head;
	u64 state;
	u64 head;
	struct collections_mark collections;
	u64 start;
	u64 size;
	u64 room;
	char bytes[];
};

/* These need the variable's lock. Those that return an int can give -ENOMEM. */
int backup_before_call(const struct psmu_thread *thread, const struct psmu_var *var,
		       const struct method_desc *desc);
int backup_before_tick_hook(const struct psmu_var *var);
int backup_undo_tick_hook(const struct psmu_var *var);
int backup_roll_back(const struct psmu_var *var);
int backup_discard(const struct psmu_var *var);
void backup_complete(const struct psmu_var *var);

bool backup_find(struct heap *heap, const struct var_meta *meta, u64 data_size,
		 struct backup *backup, const void **bytes);
void backup_apply(const struct backup *backup, const void *bytes, void *data);

#endif /* PSMU_RUNTIME_FAULT_BACKUP_H */
