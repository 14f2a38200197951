// SPDX-License-Identifier: MIT
/*
 * input: what a descriptor has ready, sampled by the first call of a tick.
 *
 * The start of an unfinished value stays in the shared data, since the next
 * sample may be taken by another process.
 */
#include "port/common.h"

/**
 * struct input - the head of the data, under the variable's lock; the buffer follows
 * @status: what PSMU_STATUS gives; final once it is negative
 * @filled: the bytes in the buffer: the sample's, and then part of a value
 * @sampled: this tick has had its sample
 * @sampling: a sample is being taken, so a death now may lose bytes
 */
struct input {
	int64_t status;
	uint64_t filled;
	bool sampled;
	bool sampling;
};

static char *buffer_of(const struct psmu_object *object)
{
	return (char *)object->data + sizeof(struct input);
}

static const char *input_configure(struct psmu_object *object)
{
	if (object->initial)
		return STARTS_EMPTY;
	if (object->context && !port_is_open(object, O_RDONLY))
		return "its context must come from PSMU_FD(), with a descriptor open for reading";
	if (object->capacity > INT_MAX)
		return "its capacity is above INT_MAX";
	if (!object->value_size)
		object->value_size = 1;
	if (!object->capacity)
		object->capacity = PSMU_INPUT_BYTES / object->value_size ?: 1;
	object->data_size = sizeof(struct input) + object->capacity * object->value_size;
	return NULL;
}

/* The init hook, also run after a death. If bytes were lost, so is the start of the next value. */
static int input_recover(const struct psmu_object *object)
{
	struct input *input = object->data;

	if (input->sampling)
		*input = (struct input){ .status = object->value_size > 1 ? -EBADMSG : 0 };
	return 0;
}

static int input_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct input *input = object->data;

	input->sampled = false;
	input->sampling = false;
	return 0;
}

/* Takes this tick's sample, unless it has been taken. Returns the status. */
static int64_t sample(const struct psmu_object *object)
{
	struct input *input = object->data;
	char *buffer = buffer_of(object);
	size_t used;
	int64_t ret;

	if (input->sampled || input->status < 0)
		return input->status;
	set_in_order(&input->sampling, true);
	used = input->status * object->value_size;
	input->status = 0;
	input->filled -= used;
	memmove(buffer, buffer + used, input->filled);

	ret = psmu_object_input(object, context_fd(object), buffer + input->filled,
				object->capacity * object->value_size - input->filled, false);
	if (ret > 0)
		input->filled += ret;
	if (ret > 0 || ret == -EAGAIN)
		input->status = input->filled / object->value_size;
	else
		input->status = ret ?: input->filled ? -EBADMSG : -ENODATA;
	input->sampled = true;
	set_in_order(&input->sampling, false);
	return input->status;
}

static int input_fetch(const struct psmu_object *object, const struct psmu_args *args)
{
	int ret = port_check_fd(object);

	if (!ret)
		sample(object);
	return ret;
}

static int input_read(const struct psmu_object *object, const struct psmu_args *args)
{
	int64_t status = sample(object);

	return give_values(object, args, buffer_of(object), status > 0 ? status : 0);
}

static int input_present(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, sample(object));
}

static int input_status(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_count(args, sample(object));
}

static int64_t input_view(const struct psmu_object *object, void *to, size_t room)
{
	int64_t status = ((const struct input *)object->data)->status;

	if (status < 0)
		return -1;
	return view_bytes(to, room, buffer_of(object),
			  status % (object->capacity + 1) * object->value_size);
}

/* Any of these may take the sample, so none has PSMU_METHOD_READS. */
static const struct psmu_method input_methods[] = {
	{ .id = PSMU_FETCH, .name = "fetch", .call = input_fetch },
	{ .id = PSMU_READ, .name = "read", .result_size = PSMU_ANY_SIZE, .call = input_read },
	{ .id = PSMU_PRESENT,
	  .name = "present",
	  .result_size = sizeof(bool),
	  .call = input_present },
	{ .id = PSMU_STATUS,
	  .name = "status",
	  .result_size = sizeof(int64_t),
	  .call = input_status },
};

const struct psmu_type *psmu_type_input(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "input",
		.policy = "fetch: fetch. read, present, status: fetch",
		PSMU_METHODS(input_methods),
		.flags = PSMU_TYPE_LAZY | PSMU_TYPE_RESUMES,
		.configure = input_configure,
		.init = input_recover,
		.tick = input_tick,
		.view = input_view,
	};

	return &type;
}
