// SPDX-License-Identifier: MIT
/* output: bytes that the library keeps in program order, and that the owner writes. */
#include "port/common.h"
#include "runtime/io/stream.h"

/* Collected values have one size, so a write is kept as a run of these. */
struct piece {
	uint8_t length;
	char bytes[199];
};

static const char *output_configure(struct psmu_object *object)
{
	if (object->value_size || object->initial || object->capacity)
		return "it takes any bytes, and so no kind, value_size, capacity or initial value";
	if (!port_is_open(object, O_WRONLY))
		return "its context must come from PSMU_FD(), with a descriptor open for writing";
	object->value_size = sizeof(struct piece);
	/* How much of this tick's bytes are out, for a hook that has stalled. */
	object->data_size = sizeof(struct progress);
	object->flags |= PSMU_ORDERED;
	return NULL;
}

static int output_write(const struct psmu_object *object, const struct psmu_args *args)
{
	struct piece piece = { 0 };
	size_t done;
	int ret = 0;

	for (done = 0; !ret && done < args->arg_size; done += piece.length) {
		size_t left = args->arg_size - done;

		piece.length = left < sizeof(piece.bytes) ? left : sizeof(piece.bytes);
		memcpy(piece.bytes, (const char *)args->arg + done, piece.length);
		ret = psmu_object_collect(object, args, &piece);
	}
	return ret;
}

/* @bytes end at @until among those of this tick. */
static int write_rest(const struct psmu_object *object, const char *bytes, size_t size, u64 until)
{
	u64 left = until - min_u64(progress_of(object->data), until);

	return left ? stream_write(object, context_fd(object), bytes + size - left, left,
				   object->data) :
		      0;
}

static int write_pieces(const struct psmu_object *object, const struct piece *pieces, size_t count)
{
	char buffer[2 * PIPE_BUF];
	size_t i, filled = 0;
	u64 total = 0;
	int ret = 0;

	for (i = 0; !ret && i < count; i++) {
		memcpy(buffer + filled, pieces[i].bytes, pieces[i].length);
		filled += pieces[i].length;
		if (i + 1 == count || filled + sizeof(pieces->bytes) > sizeof(buffer)) {
			total += filled;
			ret = write_rest(object, buffer, filled, total);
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
	const void *pieces;
	size_t count;
	int ret = psmu_object_collected(object, false, &pieces, &count) ?:
			  write_pieces(object, pieces, count);

	if (!ret || ret == -ETIMEDOUT || ret == -EINTR)
		return ret;
	if (ret == -ENOMEM)
		return psmu_object_refuse(object, ret, "cannot be written: out of memory");
	if (ret == -EPIPE || ret == -ECONNRESET)
		return psmu_object_fail(object, "cannot be written: its reader has gone");
	errno = -ret;
	return psmu_object_fail(object, "cannot be written: %m");
}

/* What a tick had written when a failure cut it short would depend on timing. */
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
