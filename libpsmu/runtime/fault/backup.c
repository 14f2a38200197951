// SPDX-License-Identifier: MIT
/*
 * In a named domain that carries on, a call that may write to one of the domain's vars, regs or
 * signals first saves what it could spoil. Only then does it mark the cell as being written. So if
 * the engine reports damage, in whichever tick that is seen, the backup is that of the very call
 * that was cut short. A replay kills the caller just after the mark, with the same result.
 *
 * Rolling back leaves the backup as it is. If the thread that does so dies, the next does it again.
 */
#include "runtime/fault/backup.h"

#include "runtime/var/call.h"

/* Some of a variable's data. */
struct span {
	u64 start;
	u64 size;
};

/* Sets *@backup to the variable's, or to NULL if it has none. */
static int find(const struct psmu_var *var, struct backup **backup)
{
	u64 offset = var_meta_of(var)->backup;

	*backup = NULL;
	if (offset && heap_sync(var->heap))
		return -ENOMEM;
	if (offset)
		*backup = heap_at(var->heap, offset);
	return 0;
}

/* A backup is read only after its maker's death, so only the compiler could upset the order. */
static void set_kind(struct backup *backup, enum backup_kind kind)
{
	barrier();
	WRITE_ONCE(backup->kind, kind);
	barrier();
}

/* For a change that cannot be undone. */
int backup_discard(const struct psmu_var *var)
{
	struct backup *backup;
	int ret = find(var, &backup);

	if (backup)
		set_kind(backup, BACKUP_NONE);
	return ret;
}

/* The call has written all that it had to. It now counts even if its thread dies with the lock. */
void backup_complete(const struct psmu_var *var)
{
	struct backup *backup;

	if (!find(var, &backup) && backup && backup->kind == BACKUP_OF_CALL)
		set_kind(backup, BACKUP_COMPLETE);
}

/* Returns a backup that is good for nothing yet, with room for @size bytes; or NULL. */
static struct backup *make_room(const struct psmu_var *var, u64 size)
{
	struct var_meta *meta = var_meta_of(var);
	u64 old = meta->backup, larger;
	struct backup *backup;

	if (find(var, &backup))
		return NULL;
	if (backup)
		set_kind(backup, BACKUP_NONE);
	if (backup && backup->room >= size)
		return backup;
	larger = heap_alloc(var->heap, var->meta, sizeof(*backup) + size);
	if (!larger)
		return NULL;
	backup = heap_at(var->heap, larger);
	backup->room = size;
	WRITE_ONCE(meta->backup, larger);
	heap_free(var->heap, old);
	return backup;
}

static int save(const struct psmu_var *var, enum backup_kind kind, struct span span)
{
	struct backup *backup = make_room(var, span.size);

	if (!backup)
		return -ENOMEM;
	backup->state = READ_ONCE(var->cell->state);
	backup->has_head = var->form == FORM_SIGNAL;
	if (backup->has_head)
		memcpy(&backup->head, var->object.data, sizeof(backup->head));
	backup->collections = collections_mark(var);
	backup->start = span.start;
	backup->size = span.size;
	memcpy(backup->bytes, (const char *)var->object.data + span.start, span.size);
	set_kind(backup, kind);
	return 0;
}

static const char *lent_by(const struct psmu_var *var, int method)
{
	size_t size;

	return var_method_at(var, var->policy->by_id[method]->index)->lend(&var->object, &size);
}

/* What a call may overwrite of a signal's data, beside the head and buffers that are not in use. */
static struct span signal_span(const struct psmu_var *var, bool is_init)
{
	const char *value;

	/* The sum of collected values can be worked out again, but not what they are added to. */
	if (var->collections)
		return (struct span){ 0, is_init ? var->object.data_size : 0 };
	value = lent_by(var, PSMU_READ);
	/* The first emit of a tick goes to a spare buffer, so a one-tick output is never copied. */
	if (!var->object.combine && value != lent_by(var, PSMU_EMIT))
		return (struct span){};
	return (struct span){ value - (const char *)var->object.data, var->object.value_size };
}

/* For a call that is enabled, and may write to the data. */
int backup_before_call(const struct psmu_thread *thread, const struct psmu_var *var,
		       const struct method_desc *desc)
{
	bool is_init = var_method_at(var, desc->index)->id == PSMU_INIT;
	/* An init frees the values that its own thread has emitted, and nothing brings them back. */
	bool can_undo = var->form != FORM_OTHER && !(is_init && collections_count(var));

	if (!can_undo || !thread->domain->may_die)
		return backup_discard(var);
	if (var->form == FORM_SIGNAL)
		return save(var, BACKUP_OF_CALL, signal_span(var, is_init));
	return save(var, BACKUP_OF_CALL, (struct span){ 0, var->object.data_size });
}

/* Writes what @backup has saved, with its @bytes, to a variable's @data or to a copy of that. */
void backup_apply(const struct backup *backup, const void *bytes, void *data)
{
	memcpy((char *)data + backup->start, bytes, backup->size);
	if (backup->has_head)
		memcpy(data, &backup->head, sizeof(backup->head));
}

/* For a signal that is behind: undoes what a dead thread has done of its tick hook, if anything. */
int backup_undo_tick_hook(const struct psmu_var *var)
{
	struct backup *backup;

	if (find(var, &backup))
		return -ENOMEM;
	if (!backup || backup->kind != BACKUP_OF_TICK_HOOK ||
	    backup->state != READ_ONCE(var->cell->state))
		return 0;
	backup_apply(backup, backup->bytes, var->object.data);
	return collections_rewind(var, backup->collections);
}

/*
 * Who runs a lazy tick hook is chance, so that is no step of a recording, and a death in it must
 * have no effect. It therefore leaves no damage, and the next caller starts the hook afresh.
 */
int backup_before_tick_hook(const struct psmu_var *var)
{
	return backup_undo_tick_hook(var) ?: save(var, BACKUP_OF_TICK_HOOK, (struct span){});
}

/* For a damaged variable. Returns 1 if its value is whole again, or 0 if there is no backup. */
int backup_roll_back(const struct psmu_var *var)
{
	struct backup *backup;

	if (find(var, &backup))
		return -ENOMEM;
	if (backup && backup->kind == BACKUP_COMPLETE)
		return var_publish(var, backup->state >> PSM_STATE_SHIFT) >= 0;
	if (!backup || backup->kind != BACKUP_OF_CALL)
		return 0;
	backup_apply(backup, backup->bytes, var->object.data);
	if (collections_rewind(var, backup->collections))
		return -ENOMEM;
	/* Pairs with psm_read_state(). */
	smp_store_release(&var->cell->state, backup->state);
	return 1;
}

/*
 * For a look from outside at a damaged variable, in a @heap that cannot be trusted. Returns whether
 * it can be rolled back. If so, fills in the arguments for backup_apply().
 */
bool backup_find(struct heap *heap, const struct var_meta *meta, u64 data_size,
		 struct backup *backup, const void **bytes)
{
	const void *shared = heap_range(heap, meta->backup, sizeof(*backup));

	if (!shared)
		return false;
	memcpy(backup, shared, sizeof(*backup));
	barrier();
	if ((backup->kind != BACKUP_OF_CALL && backup->kind != BACKUP_COMPLETE) ||
	    backup->start > data_size || backup->size > data_size - backup->start ||
	    (backup->has_head && data_size < sizeof(backup->head)))
		return false;
	*bytes = heap_range(heap, meta->backup + offsetof(struct backup, bytes), backup->size);
	return *bytes;
}
