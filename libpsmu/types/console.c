// SPDX-License-Identifier: MIT
/*
 * console: one line of input a tick, which all threads see.
 *
 * What was read beyond the line stays in the shared data, since the next fetch
 * may come from another process.
 */
#include <unistd.h>

#include "types/common.h"

#define LEAST_READ 4096

/**
 * struct console - the head of the data, under the variable's lock; the line and a buffer follow
 * @status: what PSMU_STATUS gives
 * @start: the offset in the buffer of the input that no line has taken yet
 * @scanned: that input has no newline before this offset
 * @end: the offset at which that input ends
 * @fetched: this tick has had its line
 * @overflowed: the start of the next line did not fit, and was dropped
 * @lost: the start of the next line may be missing, since a thread died while it read
 * @reading: the buffer is being refilled, so a death now may lose bytes
 * @ended: the descriptor has reported its end, and is not read again
 */
struct console {
	int64_t status;
	size_t start;
	size_t scanned;
	size_t end;
	bool fetched;
	bool overflowed;
	bool lost;
	bool reading;
	bool ended;
};

static int descriptor(const struct psmu_object *object)
{
	return object->context ? context_fd(object) : STDIN_FILENO;
}

static char *line_of(const struct psmu_object *object)
{
	return (char *)object->data + sizeof(struct console);
}

static char *buffer_of(const struct psmu_object *object)
{
	return line_of(object) + object->capacity;
}

/* The longest line, a CR that may be the start of its end, and room to read. */
static size_t buffer_size(const struct psmu_object *object)
{
	return object->capacity + 1 + LEAST_READ;
}

static const char *console_configure(struct psmu_object *object)
{
	if (object->value_size || object->initial)
		return "it holds a line, so it takes no kind, value_size or initial value";
	if (descriptor(object) < 0)
		return "its context must come from PSMU_FD(), with an open descriptor";
	if (object->capacity > PSMU_CONSOLE_MAX_CAPACITY)
		return "its capacity is above PSMU_CONSOLE_MAX_CAPACITY";
	if (!object->capacity)
		object->capacity = PSMU_CONSOLE_CAPACITY;
	object->data_size = sizeof(struct console) + object->capacity + buffer_size(object);
	return NULL;
}

/* The init hook, which also runs on the data as a death has left it. */
static int console_recover(const struct psmu_object *object)
{
	struct console *console = object->data;

	if (console->reading)
		*console = (struct console){ .lost = true };
	console->scanned = console->start;
	return 0;
}

static int console_tick(const struct psmu_object *object, uint64_t ticks)
{
	struct console *console = object->data;

	console->fetched = false;
	console->reading = false;
	return 0;
}

/* Reads more input. Call this only when the buffer has no newline. */
static int refill(const struct psmu_object *object)
{
	struct console *console = object->data;
	size_t kept = console->end - console->start;
	char *buffer = buffer_of(object);
	int64_t count;

	set_in_order(&console->reading, true);
	if (kept > object->capacity + 1) {
		console->overflowed = true;
		kept = 0;
	}
	if (console->start)
		memmove(buffer, buffer + console->start, kept);
	console->start = 0;
	console->scanned = kept;
	console->end = kept;

	count = psmu_object_input(object, descriptor(object), buffer + kept,
				  buffer_size(object) - kept, true);
	console->end += count > 0 ? count : 0;
	console->ended = !count;
	set_in_order(&console->reading, false);
	return count < 0 ? (int)count : 0;
}

/* The line has @length bytes, and the one after it starts at @next. */
static void take_line(const struct psmu_object *object, size_t length, size_t next)
{
	struct console *console = object->data;

	if (console->lost) {
		console->status = -EBADMSG;
	} else if (console->overflowed || length > object->capacity) {
		console->status = -EMSGSIZE;
	} else if (next == console->start) {
		console->status = -ENODATA;
	} else {
		memcpy(line_of(object), buffer_of(object) + console->start, length);
		console->status = (int64_t)length;
	}
	console->start = next;
	console->scanned = next;
	console->overflowed = false;
	console->lost = false;
	console->fetched = true;
}

static int console_fetch(const struct psmu_object *object, const struct psmu_args *args)
{
	struct console *console = object->data;
	const char *buffer = buffer_of(object);
	int ret = 0;

	while (!console->fetched && !ret) {
		const char *text = buffer + console->start;
		const char *newline =
			memchr(buffer + console->scanned, '\n', console->end - console->scanned);

		if (newline)
			take_line(object, newline - text - (newline > text && newline[-1] == '\r'),
				  newline + 1 - buffer);
		else if (console->ended)
			take_line(object, console->end - console->start, console->end);
		else
			ret = refill(object);
	}
	if (!ret || ret == -ETIMEDOUT || ret == -EINTR || ret == -ECONNABORTED)
		return ret;
	errno = -ret;
	return psmu_object_refuse(
		object, ret, "cannot read descriptor %d: %m%s", descriptor(object),
		ret == -EBADF ? "; it must be open for reading in each process that fetches" : "");
}

/* Pads with zeros, so that nothing of an older line is left in a thread's state. */
static int console_read(const struct psmu_object *object, const struct psmu_args *args)
{
	int64_t status = ((const struct console *)object->data)->status;
	size_t length = status > 0 ? (size_t)status : 0;

	if (length >= args->result_size)
		return psmu_object_refuse(object, -ENOBUFS,
					  "has a line that needs %zu bytes, not %zu", length + 1,
					  args->result_size);
	memcpy(args->result, line_of(object), length);
	memset((char *)args->result + length, 0, args->result_size - length);
	return 0;
}

static int console_status(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_count(args, ((const struct console *)object->data)->status);
}

static int64_t console_view(const struct psmu_object *object, void *to, size_t room)
{
	int64_t status = ((const struct console *)object->data)->status;

	return status < 0 ? -1 :
			    view_bytes(to, room, line_of(object), status % (object->capacity + 1));
}

static const struct psmu_method console_methods[] = {
	{ .id = PSMU_FETCH, .name = "fetch", .call = console_fetch },
	{ READER(PSMU_READ, "read", PSMU_ANY_SIZE, console_read) },
	{ READER(PSMU_STATUS, "status", sizeof(int64_t), console_status) },
};

const struct psmu_type *psmu_type_console(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "console",
		.policy = "fetch: fetch. read, status: fetch",
		PSMU_METHODS(console_methods),
		.flags = PSMU_TYPE_LAZY | PSMU_TYPE_RESUMES,
		.configure = console_configure,
		.init = console_recover,
		.tick = console_tick,
		.view = console_view,
	};

	return &type;
}
