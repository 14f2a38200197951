// SPDX-License-Identifier: MIT
#include <malloc.h>
#include <stdlib.h>

#include "base/cache.h"
#include "base/util.h"

/* Sizes go up in steps of 16 bytes to 256, and from there in eight steps to each doubling. */
#define UNIT_BITS 4
#define STEP_BITS 3
#define MAX_SIZE_BITS 20
#define MAX_SIZE (1UL << MAX_SIZE_BITS)
#define NR_CLASSES (((MAX_SIZE_BITS - UNIT_BITS - STEP_BITS + 1) << STEP_BITS) + 1)
#define MAX_KEPT_BYTES (4UL << 20)

/* Under ASan, reuse would hide mistakes. */
#if defined(__SANITIZE_ADDRESS__)
#define KEEPS_BLOCKS false
#elif defined(__has_feature)
#define KEEPS_BLOCKS !__has_feature(address_sanitizer)
#else
#define KEEPS_BLOCKS true
#endif

/**
 * struct cache - one OS thread's free blocks
 * @users: the calls of cache_open() that are not closed yet
 * @bytes: the sum of the blocks' classes
 * @blocks: by class, a list through the first word of each
 */
struct cache {
	unsigned int users;
	size_t bytes;
	void *blocks[NR_CLASSES];
};

static _Thread_local struct cache cache;

/* The largest class whose size is at most @size. */
static unsigned int class_of(size_t size)
{
	size_t units = size >> UNIT_BITS;
	unsigned int shift = fls64(units >> (STEP_BITS + 1));

	return (shift << STEP_BITS) + (units >> shift);
}

static size_t size_of(unsigned int class)
{
	unsigned int shift = class >> STEP_BITS ? (class >> STEP_BITS) - 1 : 0;

	return (size_t)(class - (shift << STEP_BITS)) << shift << UNIT_BITS;
}

void cache_open(void)
{
	cache.users += KEEPS_BLOCKS;
}

static void free_all(void)
{
	size_t i;

	for (i = 0; i < NR_CLASSES; i++) {
		while (cache.blocks[i]) {
			void **block = cache.blocks[i];

			cache.blocks[i] = *block;
			free(block);
		}
	}
	cache.bytes = 0;
}

void cache_close(void)
{
	if (cache.users && !--cache.users)
		free_all();
}

static bool is_cached(size_t size)
{
	return size <= MAX_SIZE && cache.users;
}

void *cached_malloc(size_t size)
{
	struct cache *own = &cache;
	unsigned int class;
	void **block;

	if (!is_cached(size))
		return malloc(size);
	class = class_of(size - !!size) + 1;
	block = own->blocks[class];
	if (!block)
		return malloc(size_of(class));
	own->blocks[class] = *block;
	own->bytes -= size_of(class);
	return block;
}

void *cached_calloc(size_t count, size_t size)
{
	size_t bytes;
	void *block;

	if (__builtin_mul_overflow(count, size, &bytes) || !is_cached(bytes))
		return calloc(count, size);
	block = cached_malloc(bytes);
	return block ? memset(block, 0, bytes) : NULL;
}

/* Only to grow a block. If that fails, it stays as it is. */
void *cached_realloc(void *block, size_t old_size, size_t size)
{
	void *larger;

	if (!is_cached(size))
		return realloc(block, size);
	larger = cached_malloc(size);
	if (larger && block) {
		memcpy(larger, block, old_size);
		cached_free(block);
	}
	return larger;
}

void cached_free(void *block)
{
	struct cache *own = &cache;
	unsigned int class = block && own->users ? class_of(malloc_usable_size(block)) : 0;

	if (!class || class >= NR_CLASSES) {
		free(block);
		return;
	}
	/* Otherwise sizes that are no longer needed would keep all others out for good. */
	if (own->bytes >= MAX_KEPT_BYTES)
		free_all();
	*(void **)block = own->blocks[class];
	own->blocks[class] = block;
	own->bytes += size_of(class);
}
