// SPDX-License-Identifier: MIT
/* fifo: a ring of values, with one writer and one reader at a time. */
#include "types/common.h"

/* The head of the data; the values follow. */
struct fifo {
	size_t first;
	size_t count;
};

enum {
	FIFO_EMPTY,
	FIFO_PARTIAL,
	FIFO_FULL
};

static void *slot(const struct psmu_object *object, size_t from_first)
{
	size_t at = ((const struct fifo *)object->data)->first + from_first;

	if (at >= object->capacity)
		at -= object->capacity;
	return (char *)object->data + padded(object, sizeof(struct fifo)) + at * object->value_size;
}

static const char *fifo_configure(struct psmu_object *object)
{
	object->data_size =
		padded(object, sizeof(struct fifo)) + object->capacity * object->value_size;
	if (object->initial)
		return STARTS_EMPTY;
	return object->capacity ? NULL : NEEDS_CAPACITY;
}

static unsigned int fifo_state(const struct psmu_object *object)
{
	const struct fifo *fifo = object->data;

	if (!fifo->count)
		return FIFO_EMPTY;
	return fifo->count < object->capacity ? FIFO_PARTIAL : FIFO_FULL;
}

static void *fifo_lend_back(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return slot(object, ((const struct fifo *)object->data)->count);
}

static void *fifo_lend_front(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return slot(object, 0);
}

static void fifo_pushed(const struct psmu_object *object)
{
	((struct fifo *)object->data)->count++;
}

static void fifo_popped(const struct psmu_object *object)
{
	struct fifo *fifo = object->data;

	fifo->first = fifo->first + 1 < object->capacity ? fifo->first + 1 : 0;
	fifo->count--;
}

static int fifo_push(const struct psmu_object *object, const struct psmu_args *args)
{
	size_t size;

	copy_value(object, fifo_lend_back(object, &size), args->arg);
	fifo_pushed(object);
	return 0;
}

static int fifo_pop(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, args->result, slot(object, 0));
	fifo_popped(object);
	return 0;
}

static int64_t fifo_view(const struct psmu_object *object, void *to, size_t room)
{
	const struct fifo *fifo = object->data;
	const char *values = (char *)object->data + padded(object, sizeof(struct fifo));
	size_t all = object->capacity * object->value_size;
	size_t start = fifo->first % object->capacity * object->value_size;
	size_t size = fifo->count % (object->capacity + 1) * object->value_size;
	size_t to_end = size < all - start ? size : all - start;

	view_bytes(to, room, values + start, to_end);
	if (to_end < room)
		view_bytes((char *)to + to_end, room - to_end, values, size - to_end);
	return (int64_t)size;
}

static const struct psmu_method fifo_methods[] = {
	{ .id = PSMU_PUSH,
	  .name = "push",
	  .flags = PSMU_METHOD_LENDS_APART,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = fifo_push,
	  .lend = fifo_lend_back,
	  .settle = fifo_pushed },
	{ .id = PSMU_POP,
	  .name = "pop",
	  .flags = PSMU_METHOD_LENDS_APART,
	  .result_size = PSMU_VALUE_SIZE,
	  .call = fifo_pop,
	  .lend = fifo_lend_front,
	  .settle = fifo_popped },
};

const struct psmu_type *psmu_type_fifo(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "fifo",
		.states = "empty, partial, full",
		.policy = "push (empty, partial): push. pop (partial, full): pop",
		PSMU_METHODS(fifo_methods),
		.configure = fifo_configure,
		.state = fifo_state,
		.view = fifo_view,
	};

	return &type;
}
