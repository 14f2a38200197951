/* SPDX-License-Identifier: MIT */
/* Counts the calls of malloc() and its kin, the C library's own too. */
#ifndef SELFTESTS_REALTIME_MALLOCS_H
#define SELFTESTS_REALTIME_MALLOCS_H

#include <stdint.h>
#include <stdlib.h>

/* glibc's own, under names that stay when the program defines these functions. */
void *libc_malloc(size_t size) __asm__("__libc_malloc");
void *libc_calloc(size_t nmemb, size_t size) __asm__("__libc_calloc");
void *libc_realloc(void *ptr, size_t size) __asm__("__libc_realloc");
void *libc_memalign(size_t alignment, size_t size) __asm__("__libc_memalign");

static _Atomic uint64_t mallocs;

void *malloc(size_t size)
{
	mallocs++;
	return libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
	mallocs++;
	return libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
	mallocs++;
	return libc_realloc(ptr, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
	mallocs++;
	return libc_memalign(alignment, size);
}

#endif /* SELFTESTS_REALTIME_MALLOCS_H */
