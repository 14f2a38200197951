/* SPDX-License-Identifier: MIT */
/*
 * Everything by which the library gets a resource, made to fail on demand.
 *
 * malloc() and its kin are replaced, so that libc's own uses fail too. A sanitizer
 * could not bear that, so there the linker wraps them, as it does all the rest.
 */
#ifndef SELFTESTS_SHORTAGE_INJECT_H
#define SELFTESTS_SHORTAGE_INJECT_H

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <dirent.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "base/error.h"
#include "sanitizer.h"

/* In shared memory: the requests of all processes are numbered together, from 1. */
struct shortage {
	atomic_long requests;
	/* These fail. */
	long first, last;
	const char *first_refused;
};

static struct shortage *shortage;
/* What this process holds. */
static atomic_long live_blocks, live_mappings;

static bool refused(const char *what, int error)
{
	long number = shortage ? ++shortage->requests : 0;

	if (!number || number < shortage->first || number > shortage->last)
		return false;
	if (number == shortage->first)
		shortage->first_refused = what;
	errno = error;
	return true;
}

/* ---- The private heap ---- */

#if SANITIZED
#define OWN(name) __wrap_##name
#define NEXT(name) __real_##name
#else
#define OWN(name) name
#define NEXT(name) __libc_##name
#endif

void *NEXT(malloc)(size_t size);
void *NEXT(calloc)(size_t count, size_t size);
void *NEXT(realloc)(void *block, size_t size);
void NEXT(free)(void *block);

static void *counted(void *block)
{
	live_blocks += !!block;
	return block;
}

void *OWN(malloc)(size_t size)
{
	return refused("malloc", ENOMEM) ? NULL : counted(NEXT(malloc)(size));
}

void *OWN(calloc)(size_t nmemb, size_t size)
{
	return refused("calloc", ENOMEM) ? NULL : counted(NEXT(calloc)(nmemb, size));
}

void *OWN(aligned_alloc)(size_t alignment, size_t size)
{
	return refused("aligned_alloc", ENOMEM) ? NULL : counted(memalign(alignment, size));
}

void *OWN(realloc)(void *ptr, size_t size)
{
	if (!ptr)
		return OWN(malloc)(size);
	return refused("realloc", ENOMEM) ? NULL : NEXT(realloc)(ptr, size);
}

void OWN(free)(void *ptr)
{
	live_blocks -= !!ptr;
	NEXT(free)(ptr);
}

/* ---- The rest ---- */

struct block_request;
struct heap;

#define LIST(...) __VA_ARGS__
#define WRAP(name, type, error, failure, arguments, ...)                             \
	type __real_##name(__VA_ARGS__);                                             \
	type __wrap_##name(__VA_ARGS__)                                              \
	{                                                                            \
		return refused(#name, error) ? (failure) : __real_##name(arguments); \
	}

WRAP(heap_take, uint64_t, errno, !set_memory_error(), LIST(heap, request), struct heap *heap,
     const struct block_request *request)
WRAP(fork, pid_t, EAGAIN, -1, LIST(), void)
WRAP(pthread_create, int, errno, EAGAIN, LIST(pthread, attr, fn, arg), pthread_t *pthread,
     const pthread_attr_t *attr, void *(*fn)(void *), void *arg)
WRAP(ftruncate64, int, ENOMEM, -1, LIST(fd, size), int fd, off_t size)
WRAP(memfd_create, int, EMFILE, -1, LIST(name, flags), const char *name, unsigned int flags)
WRAP(eventfd, int, EMFILE, -1, LIST(count, flags), unsigned int count, int flags)
WRAP(open64, int, EMFILE, -1, LIST(path, flags), const char *path, int flags)
WRAP(openat64, int, EMFILE, -1, LIST(at, path, flags), int at, const char *path, int flags)
WRAP(fopen64, FILE *, EMFILE, NULL, LIST(path, mode), const char *path, const char *mode)
WRAP(opendir, DIR *, EMFILE, NULL, LIST(path), const char *path)
WRAP(socket, int, EMFILE, -1, LIST(family, type, protocol), int family, int type, int protocol)
WRAP(socketpair, int, EMFILE, -1, LIST(family, type, protocol, fds), int family, int type,
     int protocol, int *fds)
WRAP(accept4, int, EMFILE, -1, LIST(fd, from, length, flags), int fd, struct sockaddr *from,
     socklen_t *length, int flags)

void *__real_mmap64(void *at, size_t size, int protection, int flags, int fd, off_t offset);
int __real_munmap(void *at, size_t size);

void *__wrap_mmap64(void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
	if (refused("mmap", ENOMEM))
		return MAP_FAILED;
	at = __real_mmap64(at, size, protection, flags, fd, offset);
	live_mappings += at != MAP_FAILED && !(flags & MAP_FIXED);
	return at;
}

int __wrap_munmap(void *at, size_t size)
{
	int ret = __real_munmap(at, size);

	live_mappings -= !ret;
	return ret;
}

#endif /* SELFTESTS_SHORTAGE_INJECT_H */
