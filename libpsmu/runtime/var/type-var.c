// SPDX-License-Identifier: MIT
/*
 * var: one value, which in each tick is written before it is read.
 *
 * Its method last needs a second value. Most vars never use that, so a var has none, and no tick
 * hook, until a thread asks. That is why this type is here, with access to the cell, and not with
 * the other built-in ones.
 *
 * The second value is brought up to date by the first write or last of a tick, and only if there
 * has been a write since. It then stays as it is for the rest of that tick, so a borrow of it needs
 * no lock; and the present value stays in place, where a writer that borrows it finds it.
 */
#include "base/error.h"
#include "runtime/var/call.h"

static const char policy_text[] = "write: write. read: write. last: none";

/**
 * struct var_cell - what a var has in the members' part of its cell, under the cell's lock
 * @small_value: the present value, if that fits here
 * @asked: 0 until it keeps a last value; then the first tick that has one, plus 1
 * @due: from this tick on, the last value must be copied from the present one; or PSM_NEVER
 * @small_last: the last value, if that fits here
 * @last_offset: otherwise its offset in the heap
 */
struct var_cell {
	u64 small_value;
	u64 asked;
	u64 due;
	u64 small_last;
	u64 last_offset;
};

_Static_assert(sizeof(struct var_cell) <= sizeof(((struct psm_cell *)0)->user), "it does not fit");

static const char *configure(struct psmu_object *object)
{
	object->data_size = object->value_size;
	return object->capacity ? "it holds one value, so it takes no capacity" : NULL;
}

/* A type that a program has derived from var may have its own data in the cell, or policy. */
bool var_can_keep_last(const struct psmu_var *var)
{
	return var->policy->type->configure == configure && var->policy->text == policy_text;
}

static struct var_cell *cell_of(const struct psmu_object *object)
{
	return (struct var_cell *)var_of_object(object)->cell->user;
}

/* Only for a running thread: the board's tick changes while none runs. */
static u64 present_tick(const struct psmu_object *object)
{
	return READ_ONCE(var_of_object(object)->board->next_tick) - 1;
}

static inline void copy_value(const struct psmu_object *object, void *to, const void *from)
{
	if (object->value_size == sizeof(u64))
		memcpy(to, from, sizeof(u64));
	else if (object->value_size)
		memcpy(to, from, object->value_size);
}

/* Returns the last value, up to date; or NULL if this process cannot map it. */
static void *update_last(const struct psmu_object *object)
{
	struct heap *heap = var_of_object(object)->heap;
	struct var_cell *cell = cell_of(object);
	void *last = &cell->small_last;

	if (cell->last_offset) {
		if (heap_sync(heap)) {
			type_error_set(object, -ENOMEM);
			return NULL;
		}
		last = heap_at(heap, cell->last_offset);
	}
	if (cell->due <= present_tick(object)) {
		copy_value(object, last, object->data);
		/* If we die before this store, the next caller copies again. */
		barrier();
		cell->due = PSM_NEVER;
	}
	return last;
}

static bool save_before_write(const struct psmu_object *object)
{
	if (!var_can_keep_last(var_of_object(object)))
		return true;
	if (!update_last(object))
		return false;
	cell_of(object)->due = present_tick(object) + 1;
	return true;
}

static void *lend_present(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return object->data;
}

/* Out of line, as save_and_write() is, so that a var without a last value pays only a test. */
static __attribute__((noinline)) void *save_and_lend(const struct psmu_object *object, size_t *size)
{
	return save_before_write(object) ? lend_present(object, size) : NULL;
}

static void *lend_to_writer(const struct psmu_object *object, size_t *size)
{
	if (unlikely(cell_of(object)->asked))
		return save_and_lend(object, size);
	return lend_present(object, size);
}

static bool has_last(const struct psmu_object *object)
{
	u64 asked = cell_of(object)->asked;

	return asked && asked - 1 <= present_tick(object) &&
	       var_can_keep_last(var_of_object(object));
}

static void *lend_last(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	if (has_last(object))
		return update_last(object);
	psmu_object_refuse(
		object, -EPERM,
		"has not kept its last value for tick %llu; create it with PSMU_KEEPS_LAST, or in an earlier tick give that flag to psmu_var_declare() or psmu_var_open(), or call psmu_predict() for PSMU_LAST",
		present_tick(object));
	return NULL;
}

static int call_read(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, args->result, object->data);
	return 0;
}

static __attribute__((noinline)) int save_and_write(const struct psmu_object *object,
						    const struct psmu_args *args)
{
	if (!save_before_write(object))
		return -ENOMEM;
	copy_value(object, object->data, args->arg);
	return 0;
}

static int call_write(const struct psmu_object *object, const struct psmu_args *args)
{
	if (unlikely(cell_of(object)->asked))
		return save_and_write(object, args);
	copy_value(object, object->data, args->arg);
	return 0;
}

static int call_last(const struct psmu_object *object, const struct psmu_args *args)
{
	size_t size;
	const void *last = lend_last(object, &size);

	if (!last)
		return has_last(object) ? -ENOMEM : -EPERM;
	copy_value(object, args->result, last);
	return 0;
}

static int init(const struct psmu_object *object)
{
	struct var_cell *cell = cell_of(object);

	/* A reset changes the value too, and the dead writer may not have got as far as @due. */
	if (var_can_keep_last(var_of_object(object)) && cell->due == PSM_NEVER)
		cell->due = present_tick(object) + 1;
	if (object->initial)
		copy_value(object, object->data, object->initial);
	return 0;
}

/* Recordings have the methods' places in this array. */
static const struct psmu_method methods[] = {
	{ .id = PSMU_READ,
	  .name = "read",
	  .flags = PSMU_METHOD_READS,
	  .result_size = PSMU_VALUE_SIZE,
	  .call = call_read,
	  .lend = lend_present },
	{ .id = PSMU_WRITE,
	  .name = "write",
	  .flags = PSMU_METHOD_OVERWRITES | PSMU_METHOD_LENDS_APART,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = call_write,
	  .lend = lend_to_writer },
	{ .id = PSMU_LAST,
	  .name = "last",
	  .flags = PSMU_METHOD_READS,
	  .result_size = PSMU_VALUE_SIZE,
	  .call = call_last,
	  .lend = lend_last },
};

const struct psmu_type *psmu_type_var(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "var",
		.policy = policy_text,
		PSMU_METHODS(methods),
		.configure = configure,
		.init = init,
	};

	return &type;
}

/* What the method last would give, or NULL. This changes nothing, and the heap must be mapped. */
const void *var_peek_last(const struct psmu_var *var)
{
	const struct var_cell *cell = cell_of(&var->object);

	if (!has_last(&var->object))
		return NULL;
	if (cell->due <= present_tick(&var->object))
		return var->object.data;
	return cell->last_offset ? heap_at(var->heap, cell->last_offset) : &cell->small_last;
}

/*
 * Makes a var keep its last value for @tick and later ones, in which it has not been written. Needs
 * the lock, unless no other thread can use @var. Returns 0 or -ENOMEM.
 */
int var_keep_last_locked(const struct psmu_var *var, u64 tick)
{
	struct var_cell *cell = cell_of(&var->object);

	if (!var_can_keep_last(var) || cell->asked)
		return 0;
	if (var->object.value_size > sizeof(cell->small_last) && !cell->last_offset) {
		cell->last_offset = heap_alloc(var->heap, var->meta, var->object.value_size);
		if (!cell->last_offset)
			return -ENOMEM;
	}
	cell->due = tick;
	/* If we die before this store, nothing has changed. */
	barrier();
	cell->asked = tick + 1;
	return 0;
}

/* Makes a var keep its last value from the next tick on. Returns 0, or the thread has ended. */
int var_keep_last(struct psmu_thread *thread, struct psmu_var *var)
{
	const u64 *deadline;
	int ret;

	if (!var_can_keep_last(var))
		return 0;
	/* No borrow of a var keeps its lock, so the wait is short. */
	deadline = carrier_forbid_stalls(thread->carrier);
	ret = var_lock(thread, var);
	thread->carrier->stall_deadline = deadline;
	if (ret)
		return ret;
	/* Whichever tick this reads, each write in it takes the lock after us. */
	ret = var_keep_last_locked(var, READ_ONCE(var->board->next_tick));
	var_unlock(var);
	return ret ? thread_fail(thread, ret) : 0;
}
