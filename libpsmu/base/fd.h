/* SPDX-License-Identifier: MIT */
/*
 * The library's own descriptors, in a process that belongs to the program.
 *
 * The program may have closed 0, 1 or 2, and still write to them. It may also close ours,
 * and get their numbers for files of its own.
 */
#ifndef PSMU_BASE_FD_H
#define PSMU_BASE_FD_H

#include <sys/types.h>

#include "base/util.h"

/* A descriptor that is kept for long, and the file that it must still stand for. */
struct held_fd {
	int fd;
	u64 device;
	u64 inode;
};

#define NO_HELD_FD ((struct held_fd){ .fd = -1 })

/* Every descriptor that outlives a call goes through one of these three. */
int fd_above_stdio(int fd);
int fd_pair_above_stdio(int fds[2]);
int fd_hold(struct held_fd *held, int fd);

bool fd_is_held(const struct held_fd *held);
int fd_check(const struct held_fd *held);
void fd_release(struct held_fd *held);

int file_extend(const struct held_fd *file, u64 size);
void *map_memory(const struct held_fd *file, u64 offset, u64 size, int protection);

#endif /* PSMU_BASE_FD_H */
