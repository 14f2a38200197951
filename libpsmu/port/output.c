// SPDX-License-Identifier: MIT
/* output: bytes that the library keeps in program order, and that the owner writes. */
#include "port/common.h"

/* Collected values have one size, so a write is kept as a run of these. */
struct chunk {
	uint8_t length;
	char bytes[199];
};

static const char *output_configure(struct psmu_object *object)
{
	if (object->value_size || object->initial || object->capacity)
		return "it takes any bytes, and so no kind, value_size, capacity or initial value";
	if (!port_is_open(object, O_WRONLY))
		return "its context must come from PSMU_FD(), with a descriptor open for writing";
	object->value_size = sizeof(struct chunk);
	/* The data counts this tick's bytes written, so that a tick hook that stalls can go on. */
	object->data_size = sizeof(struct progress);
	object->flags |= PSMU_ORDERED;
	return NULL;
}

static int output_write(const struct psmu_object *object, const struct psmu_args *args)
{
	struct chunk chunk = { 0 };
	size_t done;
	int ret = 0;

	for (done = 0; !ret && done < args->arg_size; done += chunk.length) {
		chunk.length = min_u64(args->arg_size - done, sizeof(chunk.bytes));
		memcpy(chunk.bytes, (const char *)args->arg + done, chunk.length);
		ret = psmu_object_collect(object, args, &chunk);
	}
	return ret;
}

static int write_chunks(const struct psmu_object *object, const struct chunk *chunks, size_t count)
{
	char buffer[2 * PIPE_BUF];
	size_t i, filled = 0;
	u64 total = 0;
	int ret = 0;

	for (i = 0; !ret && i < count; i++) {
		memcpy(buffer + filled, chunks[i].bytes, chunks[i].length);
		filled += chunks[i].length;
		if (i + 1 == count || filled + sizeof(chunks->bytes) > sizeof(buffer)) {
			total += filled;
			ret = port_write_rest(object, buffer, filled, total, object->data);
			filled = 0;
		}
	}
	if (!ret)
		progress_set(object->data, 0);
	return ret;
}

/* Of several ticks, only the first can have had writes. */
static int output_tick(const struct psmu_object *object, uint64_t ticks)
{
	const void *chunks;
	size_t count;
	int ret = psmu_object_collected(object, false, &chunks, &count) ?:
			  write_chunks(object, chunks, count);

	if (!ret || ret == -ETIMEDOUT || ret == -EINTR)
		return ret;
	if (ret == -ENOMEM)
		return psmu_object_refuse(object, ret, "cannot be written: out of memory");
	if (ret == -EPIPE || ret == -ECONNRESET)
		return psmu_object_fail(object, "cannot be written: its reader has gone");
	errno = -ret;
	return psmu_object_fail(object, "cannot be written: %m");
}

/* Nothing is written after a failure, since how far the tick had got depends on timing. */
static void output_term(const struct psmu_object *object)
{
	if (!psmu_object_failed(object))
		output_tick(object, 1);
}

static const struct psmu_method output_methods[] = {
	{ .id = PSMU_WRITE, .name = "write", .arg_size = PSMU_ANY_SIZE, .call = output_write },
};

const struct psmu_type *psmu_type_output(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "output",
		.policy = "write: none",
		PSMU_METHODS(output_methods),
		.flags = PSMU_TYPE_COLLECTS,
		.configure = output_configure,
		.tick = output_tick,
		.term = output_term,
	};

	return &type;
}
