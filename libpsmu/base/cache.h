/* SPDX-License-Identifier: MIT */
/*
 * malloc() for what comes and goes in every tick. An OS thread keeps the blocks that it frees,
 * by size, so that a tick like the last one does not enter the C library's allocator.
 *
 * The blocks are ordinary ones: free() takes them, and cached_free() takes any from malloc().
 */
#ifndef PSMU_BASE_CACHE_H
#define PSMU_BASE_CACHE_H

#include <stddef.h>

/* The calling OS thread keeps blocks from cache_open() until as many calls of cache_close(). */
void cache_open(void);
void cache_close(void);

void *cached_malloc(size_t size);
void *cached_calloc(size_t count, size_t size);
void *cached_realloc(void *block, size_t old_size, size_t size);
void cached_free(void *block);

#endif /* PSMU_BASE_CACHE_H */
