// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

/* Takes a new descriptor, or -1. Returns one above 2 for the same file, or -1 with errno set. */
int fd_above_stdio(int fd)
{
	int moved, error;

	if (fd < 0 || fd > STDERR_FILENO)
		return fd;
	moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	error = errno == EINVAL ? EMFILE : errno;
	close(fd);
	errno = error;
	return moved;
}

/* Moves both new descriptors above 2. Returns 0, or -1 with both closed. */
int fd_pair_above_stdio(int fds[2])
{
	int i;

	for (i = 0; i < 2; i++) {
		fds[i] = fd_above_stdio(fds[i]);
		if (fds[i] < 0) {
			close(fds[!i]);
			return -1;
		}
	}
	return 0;
}

/* Takes a new descriptor, or -1. Returns 0, or -1 with errno set and none held. */
int fd_hold(struct held_fd *held, int fd)
{
	struct stat status;

	*held = NO_HELD_FD;
	fd = fd_above_stdio(fd);
	if (fd < 0)
		return -1;
	if (fstat(fd, &status)) {
		close(fd);
		return -1;
	}
	*held = (struct held_fd){ fd, status.st_dev, status.st_ino };
	return 0;
}

bool fd_is_held(const struct held_fd *held)
{
	struct stat status;

	return held->fd >= 0 && !fstat(held->fd, &status) && status.st_dev == held->device &&
	       status.st_ino == held->inode;
}

/* Returns 0, or -EBADF with the last error set. */
int fd_check(const struct held_fd *held)
{
	if (fd_is_held(held))
		return 0;
	return set_error(
		-EBADF,
		"the program has closed descriptor %d, which is the domain's; close others' descriptors only before making or joining one",
		held->fd);
}

void fd_release(struct held_fd *held)
{
	if (fd_is_held(held))
		close(held->fd);
	*held = NO_HELD_FD;
}

/* For a file that is sealed against shrinking. Returns 0, or -ENOMEM with the last error set. */
int file_extend(const struct held_fd *file, u64 size)
{
	struct rlimit limit;
	struct stat status;

	if (fd_check(file))
		return -ENOMEM;
	if (!fstat(file->fd, &status) && (u64)status.st_size >= size)
		return 0;
	/* To try would raise SIGXFSZ. */
	if (!getrlimit(RLIMIT_FSIZE, &limit) && size > limit.rlim_cur)
		return set_error(
			-ENOMEM,
			"the domain's memory needs a file of %llu KiB, and the limit is %llu KiB; raise it with 'ulimit -f'",
			size >> 10, (u64)limit.rlim_cur >> 10);
	/* EPERM is the seal's: another process has made it longer still. */
	while (ftruncate(file->fd, (off_t)size) && errno != EPERM) {
		if (errno != EINTR) {
			set_system_error("cannot enlarge the domain's memory");
			return -ENOMEM;
		}
	}
	return 0;
}

/* Maps @file shared or, without one, private memory. On failure sets the error and returns NULL. */
void *map_memory(const struct held_fd *file, u64 offset, u64 size, int protection)
{
	int flags = file->fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
	void *memory = MAP_FAILED;

	if (file->fd >= 0 && fd_check(file))
		return NULL;
	errno = ENOMEM;
	if (size <= SIZE_MAX / 2)
		memory = mmap(NULL, size, protection, flags, file->fd,
			      file->fd < 0 ? 0 : (off_t)offset);
	if (memory == MAP_FAILED) {
		set_mapping_error(size);
		return NULL;
	}
	/* A core dump would fill in every page. */
	madvise(memory, size, MADV_DONTDUMP);
	return memory;
}
