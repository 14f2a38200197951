/* SPDX-License-Identifier: MIT */
/* Reading and writing the program's descriptors, without sleeping through a failure. */
#ifndef PSMU_RUNTIME_IO_DESCRIPTOR_H
#define PSMU_RUNTIME_IO_DESCRIPTOR_H

#include <sys/socket.h>

#include "runtime/thread/carrier.h"

/**
 * struct progress - how many bytes of a stream have been moved; zeros at first
 * @current: the index of the valid one of @slots
 * @slots: the count is a slot's base plus the length of its message
 *
 * It may be in shared memory, under its variable's lock. For a socket the kernel itself stores that
 * length, so the count is right at whatever instruction a process is killed.
 */
struct progress {
	u32 current;
	struct {
		u64 base;
		struct mmsghdr message;
	} slots[2];
};

/**
 * struct transfer - one direction of a descriptor
 * @fd: the descriptor, which may or may not be blocking
 * @writes: true to write, false to read
 * @raises_sigpipe: a write raises SIGPIPE if the reader has gone, as the program's own would
 * @progress: counts the bytes, or NULL
 */
struct transfer {
	int fd;
	bool writes;
	bool raises_sigpipe;
	struct progress *progress;
};

void progress_set(struct progress *progress, u64 count);

bool descriptor_is_ready(const struct transfer *transfer, u64 deadline);
ssize_t descriptor_move(const struct transfer *transfer, void *bytes, size_t size);
int descriptor_await(const struct transfer *transfer, struct engine *engine,
		     struct carrier *carrier);

static inline struct pollfd transfer_pollfd(const struct transfer *transfer)
{
	return (struct pollfd){ .fd = transfer->fd, .events = transfer->writes ? POLLOUT : POLLIN };
}

static inline u64 progress_of(const struct progress *progress)
{
	u32 current = progress->current % 2;

	return progress->slots[current].base + progress->slots[current].message.msg_len;
}

#endif /* PSMU_RUNTIME_IO_DESCRIPTOR_H */
