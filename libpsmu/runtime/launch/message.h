/* SPDX-License-Identifier: MIT */
/* Messages of any length on a byte stream. Nothing here blocks, or sets the last error. */
#ifndef PSMU_RUNTIME_LAUNCH_MESSAGE_H
#define PSMU_RUNTIME_LAUNCH_MESSAGE_H

#include "base/util.h"

#define MESSAGE_MAX_FDS 3

/**
 * struct message - the head of a message, which is padded to a multiple of 8 bytes
 * @kind: what it says, in the protocol of the stream
 * @node: between the nodes of a rig, whom it is for or from; otherwise 0
 * @size: the bytes in @body
 * @body: aligned for any of our structs
 */
struct message {
	u32 kind;
	u32 node;
	__aligned_u64 size;
	__aligned_u64 body[];
};

/* The @bytes from @start up to @end have yet to be sent, or to be taken. All zeros is empty. */
struct message_queue {
	char *bytes;
	size_t start;
	size_t end;
	size_t capacity;
};

/* Descriptors that go with the first byte of a message. */
struct message_fds {
	int at[MESSAGE_MAX_FDS];
	size_t count;
};

/* Whatever adds to a queue moves the messages in it. These return NULL if memory is short. */
void *message_reserve(struct message_queue *queue, size_t size);
void *message_add(struct message_queue *queue, u32 kind, u32 node, size_t size);
void *message_put(struct message_queue *queue, u32 kind, u32 node, const void *body, size_t size);

const struct message *message_take(struct message_queue *queue);
void message_queue_release(struct message_queue *queue);

int messages_send(int socket, struct message_queue *queue, const struct message_fds *fds);
int messages_receive(int socket, struct message_queue *queue, struct message_fds *fds);
void message_fds_close(struct message_fds *fds);

static inline size_t message_queue_size(const struct message_queue *queue)
{
	return queue->end - queue->start;
}

/* The body, if it has at least @size bytes; otherwise NULL. */
static inline const void *message_body(const struct message *message, size_t size)
{
	return message->size >= size ? message->body : NULL;
}

#endif /* PSMU_RUNTIME_LAUNCH_MESSAGE_H */
