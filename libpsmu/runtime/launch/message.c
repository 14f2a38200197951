// SPDX-License-Identifier: MIT
#include "runtime/launch/message.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"

#define MIN_RECEIVE_ROOM 4096

union fd_space {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(MESSAGE_MAX_FDS * sizeof(int))];
};

static u64 padded_size(u64 size)
{
	return sizeof(struct message) + align_up(size, sizeof(u64));
}

/* Makes room for @size bytes at the queue's end, and returns where that is. */
void *message_reserve(struct message_queue *queue, size_t size)
{
	/* Messages stay aligned. Moving no more than has been used up keeps the cost linear. */
	size_t used_up = queue->start - queue->start % sizeof(u64), capacity;
	char *bytes;

	if (used_up && used_up >= queue->end - used_up) {
		memmove(queue->bytes, queue->bytes + used_up, queue->end - used_up);
		queue->start -= used_up;
		queue->end -= used_up;
	}
	if (queue->bytes && size <= queue->capacity - queue->end)
		return queue->bytes + queue->end;
	if (size > SIZE_MAX / 4 || queue->end > SIZE_MAX / 4)
		return NULL;
	capacity = max_u64(queue->end + size, 2 * queue->end) + 1;
	bytes = realloc(queue->bytes, capacity);
	if (!bytes)
		return NULL;
	queue->bytes = bytes;
	queue->capacity = capacity;
	return bytes + queue->end;
}

static void *add_head(struct message_queue *queue, u32 kind, u32 node, size_t size)
{
	struct message *message = message_reserve(queue, padded_size(size));

	if (!message)
		return NULL;
	*message = (struct message){ kind, node, size };
	memset((char *)message->body + size, 0, align_up(size, sizeof(u64)) - size);
	queue->end += padded_size(size);
	return message->body;
}

/* Adds a message of @size zeros, and returns its body to be filled in. */
void *message_add(struct message_queue *queue, u32 kind, u32 node, size_t size)
{
	void *body = add_head(queue, kind, node, size);

	return body ? memset(body, 0, size) : NULL;
}

/* Adds a message with a copy of @body, and returns that copy. */
void *message_put(struct message_queue *queue, u32 kind, u32 node, const void *body, size_t size)
{
	void *copy = add_head(queue, kind, node, size);

	return copy && size ? memcpy(copy, body, size) : copy;
}

/* The next message, or NULL if it has not come whole. */
const struct message *message_take(struct message_queue *queue)
{
	size_t there = message_queue_size(queue);
	const struct message *message;

	if (there < sizeof(*message))
		return NULL;
	message = (const void *)(queue->bytes + queue->start);
	if (message->size > there || padded_size(message->size) > there)
		return NULL;
	queue->start += padded_size(message->size);
	return message;
}

void message_queue_release(struct message_queue *queue)
{
	free(queue->bytes);
	*queue = (struct message_queue){ 0 };
}

/* Sends what the socket takes, with @fds unless that is NULL. Returns 0 for all, or -errno. */
int messages_send(int socket, struct message_queue *queue, const struct message_fds *fds)
{
	while (message_queue_size(queue)) {
		struct iovec piece = { queue->bytes + queue->start, message_queue_size(queue) };
		struct msghdr packet = { .msg_iov = &piece, .msg_iovlen = 1 };
		union fd_space space = { .bytes = { 0 } };
		ssize_t count;

		if (fds && fds->count) {
			space.header.cmsg_level = SOL_SOCKET;
			space.header.cmsg_type = SCM_RIGHTS;
			space.header.cmsg_len = CMSG_LEN(fds->count * sizeof(int));
			memcpy(CMSG_DATA(&space.header), fds->at, fds->count * sizeof(int));
			packet.msg_control = &space;
			packet.msg_controllen = CMSG_SPACE(fds->count * sizeof(int));
		}
		count = sendmsg(socket, &packet, MSG_NOSIGNAL | MSG_DONTWAIT);
		if (count < 0)
			return -errno;
		queue->start += count;
		fds = NULL;
	}
	return 0;
}

static int take_fds(const union fd_space *space, struct message_fds *fds)
{
	size_t i, count = (space->header.cmsg_len - CMSG_LEN(0)) / sizeof(int);
	int ret = 0;

	message_fds_close(fds);
	fds->count = min_u64(count, MESSAGE_MAX_FDS);
	memcpy(fds->at, CMSG_DATA(&space->header), fds->count * sizeof(int));
	for (i = 0; i < fds->count; i++) {
		fds->at[i] = fd_above_stdio(fds->at[i]);
		ret = fds->at[i] < 0 ? -EMFILE : ret;
	}
	return ret;
}

/*
 * Adds some of the bytes that have come to the queue. Descriptors go in @fds, or are dropped if that
 * is NULL. Returns 0; -EAGAIN; -ECONNRESET once the peer has hung up; or another -errno.
 */
int messages_receive(int socket, struct message_queue *queue, struct message_fds *fds)
{
	struct iovec piece = { message_reserve(queue, MIN_RECEIVE_ROOM), 0 };
	union fd_space space = { .bytes = { 0 } };
	struct msghdr packet = { .msg_iov = &piece,
				 .msg_iovlen = 1,
				 .msg_control = fds ? &space : NULL,
				 .msg_controllen = fds ? sizeof(space) : 0 };
	ssize_t count;

	if (!piece.iov_base)
		return -ENOMEM;
	piece.iov_len = queue->capacity - queue->end;
	count = recvmsg(socket, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
	if (count <= 0)
		return count ? -errno : -ECONNRESET;
	queue->end += count;
	if (!fds)
		return 0;
	if (packet.msg_controllen && space.header.cmsg_type == SCM_RIGHTS && take_fds(&space, fds))
		return -EMFILE;
	return packet.msg_flags & MSG_CTRUNC ? -EMFILE : 0;
}

void message_fds_close(struct message_fds *fds)
{
	while (fds->count) {
		if (fds->at[--fds->count] >= 0)
			close(fds->at[fds->count]);
	}
}
