// SPDX-License-Identifier: MIT
/*
 * A signal whose emitted values go to the gateway, and come back with those of
 * the other ranks. Each value travels singly, since partial sums would round differently.
 */
#include <psmu/mpi.h>

#include "base/hash.h"
#include "mpi/signal.h"
#include "types/common.h"

#define POLICY "emit, pre, last, shape: none. count, export: emit. import, read, present: import"

/**
 * struct signal - the head of the data, under the variable's lock; the buffers follow
 * @count: the values emitted on this rank in this tick; must be first, for collected_emit()
 * @present: values have been imported in this tick, so BUFFER_NOW holds their sum
 * @was_present: values were imported in the last tick, so BUFFER_LAST holds their sum
 */
struct signal {
	uint64_t count;
	bool present;
	bool was_present;
};

enum {
	BUFFER_DEFAULT,
	BUFFER_NOW,
	BUFFER_LAST,
	NR_BUFFERS
};

static size_t buffer_offset(const struct psmu_object *object, unsigned int which)
{
	return padded(object, sizeof(struct signal)) + which * padded(object, object->value_size);
}

static char *buffer(const struct psmu_object *object, unsigned int which)
{
	return (char *)object->data + buffer_offset(object, which);
}

static const char *signal_configure(struct psmu_object *object)
{
	object->flags |= PSMU_ORDERED;
	object->data_size = buffer_offset(object, NR_BUFFERS);
	return object->capacity ? NO_CAPACITY : NULL;
}

static int signal_create(const struct psmu_object *object)
{
	if (object->initial)
		copy_value(object, buffer(object, BUFFER_DEFAULT), object->initial);
	return 0;
}

static int signal_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct signal *signal = object->data;

	*signal = (struct signal){ .was_present = ticks == 1 && signal->present };
	if (signal->was_present)
		copy_value(object, buffer(object, BUFFER_LAST), buffer(object, BUFFER_NOW));
	return 0;
}

static int signal_import(const struct psmu_object *object, const struct psmu_args *args)
{
	char *sum = buffer(object, BUFFER_NOW);
	size_t at, size = object->value_size;

	copy_value(object, sum, buffer(object, BUFFER_DEFAULT));
	for (at = 0; size && at + size <= args->arg_size; at += size)
		combine_value(object, sum, (const char *)args->arg + at);
	((struct signal *)object->data)->present = true;
	return 0;
}

static int signal_shape(const struct psmu_object *object, const struct psmu_args *args)
{
	struct signal_shape shape = { .value_size = object->value_size };

	shape.digest = hash_bytes(HASH_START, buffer(object, BUFFER_DEFAULT), object->value_size);
	memcpy(args->result, &shape, sizeof(shape));
	return 0;
}

static int signal_read(const struct psmu_object *object, const struct psmu_args *args)
{
	const struct signal *signal = object->data;

	copy_value(object, args->result,
		   buffer(object, signal->present ? BUFFER_NOW : BUFFER_DEFAULT));
	return 0;
}

static int signal_last(const struct psmu_object *object, const struct psmu_args *args)
{
	const struct signal *signal = object->data;

	copy_value(object, args->result,
		   buffer(object, signal->was_present ? BUFFER_LAST : BUFFER_DEFAULT));
	return 0;
}

static int signal_present(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct signal *)object->data)->present);
}

static int signal_pre(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, ((const struct signal *)object->data)->was_present);
}

static const struct psmu_method signal_methods[] = {
	{ .id = PSMU_EMIT, .name = "emit", .arg_size = PSMU_VALUE_SIZE, .call = collected_emit },
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, signal_read) },
	{ READER(PSMU_PRESENT, "present", sizeof(bool), signal_present) },
	{ READER(PSMU_PRE, "pre", sizeof(bool), signal_pre) },
	{ READER(PSMU_LAST, "last", PSMU_VALUE_SIZE, signal_last) },
	{ READER(PSMU_COUNT, "count", sizeof(uint64_t), collected_count) },
	{ READER(METHOD_EXPORT, "export", PSMU_ANY_SIZE, collected_read) },
	{ READER(METHOD_SHAPE, "shape", sizeof(struct signal_shape), signal_shape) },
	{ .id = METHOD_IMPORT, .name = "import", .arg_size = PSMU_ANY_SIZE, .call = signal_import },
};

const struct psmu_type *psmu_type_mpi_signal(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "mpi_signal",
		.policy = POLICY,
		PSMU_METHODS(signal_methods),
		.flags = PSMU_TYPE_LAZY | PSMU_TYPE_RESETS | PSMU_TYPE_COLLECTS,
		.configure = signal_configure,
		.init = signal_create,
		.tick = signal_tick,
	};

	return &type;
}
