// SPDX-License-Identifier: MIT
/*
 * sender and receiver: the ends of a Kahn channel, on a Unix stream socket.
 *
 * A message is a value's size and then the value. The receiver answers each with
 * one byte, its receipt. The sender learns that the receiver is gone only from a
 * receipt that never comes, not from a failed write. So which push is refused
 * depends on how many values were popped, and not on when.
 *
 * Each end counts the bytes of both directions in its data, and keeps the message in transit
 * there. So the next caller goes on from the place where a call has stalled or a thread died.
 */
#include <sys/socket.h>

#include "base/hash.h"
#include "port/common.h"
#include "runtime/thread/thread.h"

/* Sent in place of a value's size when the sender closes. */
#define END_OF_STREAM UINT64_MAX

/**
 * struct end - the data of a sender or a receiver; under the variable's lock
 * @error: once it is not 0, what each push or pop returns
 * @messages: in a sender, those begun; in a receiver, those handed to a caller
 * @pusher: in a sender, a hash of the last push's thread and tick, to recognise its repetition
 * @closing: in a sender, END_OF_STREAM follows the last message
 * @bytes_read: receipts in a sender, and bytes of messages in a receiver
 * @bytes_written: bytes of messages in a sender, and receipts in a receiver
 * @size: the header of the message in transit
 * @value: its body, which must follow @size directly
 */
struct end {
	int64_t error;
	uint64_t messages;
	uint64_t pusher;
	uint64_t closing;
	struct progress bytes_read;
	struct progress bytes_written;
	uint64_t size;
	char value[];
};

static bool socket_has(int fd, int option, int wanted)
{
	int value;

	return !getsockopt(fd, SOL_SOCKET, option, &value, &(socklen_t){ sizeof(value) }) &&
	       value == wanted;
}

static const char *end_configure(struct psmu_object *object)
{
	if (object->initial)
		return STARTS_EMPTY;
	/* TCP may drop what was sent when the peer dies. */
	if (object->context && !(socket_has(context_fd(object), SO_DOMAIN, AF_UNIX) &&
				 socket_has(context_fd(object), SO_TYPE, SOCK_STREAM)))
		return "its context must come from PSMU_FD(), with a Unix stream socket";
	object->data_size = sizeof(struct end) + object->value_size;
	return NULL;
}

/* Timing decides which of these a peer's exit gives, so they must mean the same. */
static bool is_gone(int64_t ret)
{
	return ret == -EPIPE || ret == -ECONNRESET;
}

static u64 message_size(const struct psmu_object *object)
{
	return sizeof(uint64_t) + object->value_size;
}

/* Reads at least one byte. Returns 0 or an error. */
static int read_some(const struct psmu_object *object, void *to, size_t size)
{
	struct end *end = object->data;
	s64 ret = stream_read(object, context_fd(object), to, size, true, &end->bytes_read);

	if (!ret || is_gone(ret))
		return -EPIPE;
	return ret < 0 ? (int)ret : 0;
}

/* Bytes for a peer that is gone count as written: only a read may report that it is gone. */
static int write_rest(const struct psmu_object *object, const void *bytes, size_t size, u64 until)
{
	struct end *end = object->data;
	int ret = port_write_rest(object, bytes, size, until, &end->bytes_written);

	if (!is_gone(ret))
		return ret;
	progress_set(&end->bytes_written, until);
	return 0;
}

/* Explains @error, and keeps it for all later calls unless this one was only cut short. */
static int report(const struct psmu_object *object, const char *peer, int error)
{
	struct end *end = object->data;

	if (stream_is_cut_short(error))
		return error;
	end->error = error;
	switch (error) {
	case 0:
		return 0;
	case -EPIPE:
		return psmu_object_refuse(object, error, "has lost its %s", peer);
	case -ENODATA:
		return psmu_object_refuse(object, error, "has had its last value");
	case -ESHUTDOWN:
		return psmu_object_refuse(object, error, "has been closed");
	case -EPROTOTYPE:
		return psmu_object_refuse(object, error, "takes values of %zu bytes, not %llu",
					  object->value_size, (unsigned long long)end->size);
	default:
		errno = -error;
		return psmu_object_refuse(object, error, "cannot reach its %s: %m", peer);
	}
}

/* ---- The sender ---- */

static const char *sender_configure(struct psmu_object *object)
{
	/* The unread receipts must fit in a socket's buffer, or a pop could wait for the sender. */
	if (object->capacity > PSMU_CHANNEL_MAX_CAPACITY)
		return "its capacity is above PSMU_CHANNEL_MAX_CAPACITY";
	if (!object->capacity)
		object->capacity = PSMU_CHANNEL_CAPACITY;
	return end_configure(object);
}

static int finish_message(const struct psmu_object *object)
{
	struct end *end = object->data;

	return write_rest(object, &end->size, message_size(object),
			  end->messages * message_size(object));
}

static int finish_stream(const struct psmu_object *object)
{
	const struct end *end = object->data;
	const uint64_t mark = END_OF_STREAM;
	u64 until = end->messages * message_size(object) + sizeof(mark);
	int ret = finish_message(object) ?: write_rest(object, &mark, sizeof(mark), until);

	return ret ?: -ESHUTDOWN;
}

static int send_value(const struct psmu_object *object, const struct psmu_args *args)
{
	u64 pusher = hash_u64(args->caller->seed, args->caller->tick);
	char receipts[PSMU_CHANNEL_MAX_CAPACITY];
	struct end *end = object->data;
	bool repeats = end->pusher == pusher &&
		       progress_of(&end->bytes_written) < end->messages * message_size(object);
	int ret = end->closing ? finish_stream(object) : finish_message(object);

	if (!ret && !repeats && end->messages - progress_of(&end->bytes_read) == object->capacity)
		ret = read_some(object, receipts, object->capacity);
	if (ret || repeats)
		return ret;
	end->pusher = pusher;
	end->size = object->value_size;
	copy_value(object, end->value, args->arg);
	/* After a death, a message that is counted must be whole. */
	barrier();
	WRITE_ONCE(end->messages, end->messages + 1);
	return finish_message(object);
}

static int sender_push(const struct psmu_object *object, const struct psmu_args *args)
{
	struct end *end = object->data;

	if (port_check_fd(object))
		return -EBADF;
	return report(object, "receiver", (int)end->error ?: send_value(object, args));
}

static int sender_close(const struct psmu_object *object, const struct psmu_args *args)
{
	struct end *end = object->data;
	int ret;

	if (port_check_fd(object))
		return -EBADF;
	end->closing = true;
	ret = (int)end->error ?: finish_stream(object);
	if (ret != -ESHUTDOWN)
		return report(object, "receiver", ret);
	end->error = -ESHUTDOWN;
	return 0;
}

static const struct psmu_method sender_methods[] = {
	{ .id = PSMU_PUSH, .name = "push", .arg_size = PSMU_VALUE_SIZE, .call = sender_push },
	{ .id = PSMU_CLOSE, .name = "close", .call = sender_close },
};

const struct psmu_type *psmu_type_sender(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "sender",
		.policy = "push: push. close: push, close",
		PSMU_METHODS(sender_methods),
		.flags = PSMU_TYPE_RESUMES,
		.configure = sender_configure,
	};

	return &type;
}

/* ---- The receiver ---- */

static const char *receiver_configure(struct psmu_object *object)
{
	return object->capacity ? "the capacity is the sender's to set" : end_configure(object);
}

/* Reads until it has the first @size bytes of the next message. */
static int read_message(const struct psmu_object *object, size_t size)
{
	struct end *end = object->data;

	for (;;) {
		u64 done = progress_of(&end->bytes_read) - end->messages * message_size(object);
		int ret;

		if (done >= size)
			return 0;
		ret = read_some(object, (char *)&end->size + done, size - done);
		if (ret)
			return ret;
	}
}

static int receive_value(const struct psmu_object *object, void *value)
{
	struct end *end = object->data;
	int ret = read_message(object, sizeof(end->size));

	if (ret)
		return ret;
	if (end->size != object->value_size)
		return end->size == END_OF_STREAM ? -ENODATA : -EPROTOTYPE;
	ret = read_message(object, message_size(object)) ?:
		      write_rest(object, "", 1, end->messages + 1);
	if (ret)
		return ret;
	copy_value(object, value, end->value);
	end->messages++;
	return 0;
}

static int receiver_pop(const struct psmu_object *object, const struct psmu_args *args)
{
	struct end *end = object->data;

	if (port_check_fd(object))
		return -EBADF;
	return report(object, "sender", (int)end->error ?: receive_value(object, args->result));
}

static const struct psmu_method receiver_methods[] = {
	{ .id = PSMU_POP, .name = "pop", .result_size = PSMU_VALUE_SIZE, .call = receiver_pop },
};

const struct psmu_type *psmu_type_receiver(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "receiver",
		.policy = "pop: pop",
		PSMU_METHODS(receiver_methods),
		.flags = PSMU_TYPE_RESUMES,
		.configure = receiver_configure,
	};

	return &type;
}
