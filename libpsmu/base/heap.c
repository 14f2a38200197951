// SPDX-License-Identifier: MIT
#include <limits.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/error.h"
#include "base/heap.h"
#include "base/shared-lock.h"

#define HEAP_MAGIC 0x50534d4845415001ULL
#define MIN_SEGMENT (256ULL << 10)
/* A multiple of every page size. */
#define SEGMENT_UNIT (64ULL << 10)
#define MAX_HEAP_SIZE ((1ULL << 40) - HEAP_SPARE_SIZE)
/* How soon a wait for the lock sees that the domain has failed. */
#define FAILURE_CHECK_NS (20 * NSEC_PER_MSEC)

/**
 * struct heap_header - the start of the first segment; the same in 32-bit programs
 * @pool: the allocator's state
 * @magic: HEAP_MAGIC, once the other fields have been set up
 * @max_counted: the limit on the pool's @counted
 * @nr_segments: how many segments there are; only rises
 * @ends: by segment, its end's distance from the start of the first
 * @label: the offset of the text from heap_set_label(), or 0
 * @lock: robust; guards @pool, and the adding of segments
 * @boosts: priority inheritance for the domain's locks, unless the heap's user has its own
 */
struct heap_header {
	struct block_pool pool;
	__aligned_u64 magic;
	u64 max_counted;
	u64 nr_segments;
	u64 ends[HEAP_MAX_SEGMENTS];
	u64 label;

	_Alignas(64) struct boosts boosts;
	_Alignas(64) struct shared_lock lock;
};

_Static_assert(sizeof(struct heap_header) <= HEAP_ANCHOR, "the header overlaps the anchor");

static struct heap_header *header_of(const struct heap *heap)
{
	return heap_at(heap, 0);
}

/* Returns NULL, with the last error set, if it cannot be mapped. */
static char *map_range(const struct heap *heap, u64 start, u64 size)
{
	return map_memory(&heap->file, heap->file_start + start, size,
			  PROT_READ | (heap->read_only ? 0 : PROT_WRITE));
}

/* Publishes the mapping at @base, or unmaps it if another pthread has been quicker. */
static void install(struct heap *heap, u32 segment, char *base, u64 size)
{
	u32 before = segment;
	char *none = NULL;

	WRITE_ONCE(heap->sizes[segment], size);
	if (!try_cmpxchg(&heap->bases[segment], &none, base))
		munmap(base, size);
	try_cmpxchg(&heap->nr_mapped, &before, segment + 1);
}

/* To touch a mapping beyond the end of its file would raise SIGBUS. */
static bool file_reaches(const struct heap *heap, u64 end)
{
	struct stat status;

	return !heap->extends_file || fstat(heap->file.fd, &status) || (u64)status.st_size >= end;
}

/* The header is checked, since an observer cannot trust it. */
static int map_segment(struct heap *heap, u32 segment)
{
	const struct heap_header *header = header_of(heap);
	u64 start = READ_ONCE(header->ends[segment - 1]), end = READ_ONCE(header->ends[segment]);
	char *base;

	if (start >= end || end > MAX_HEAP_SIZE || (heap->read_only && !file_reaches(heap, end)))
		return set_error(-ENOMEM, "a member has overwritten the domain's memory");
	base = map_range(heap, start, end - start);
	if (!base)
		return -ENOMEM;
	install(heap, segment, base, end - start);
	return 0;
}

int heap_sync(struct heap *heap)
{
	/* Pairs with the release in add_segment(). */
	u64 count = min_u64(smp_load_acquire(&header_of(heap)->nr_segments), HEAP_MAX_SEGMENTS);
	u32 segment;

	/* Pairs with the exchange in install(). */
	while (unlikely((segment = smp_load_acquire(&heap->nr_mapped)) < count)) {
		if (map_segment(heap, segment))
			return -ENOMEM;
	}
	return 0;
}

int heap_open(struct heap *heap)
{
	char *base = map_range(heap, 0, MIN_SEGMENT);

	if (!base)
		return -ENOMEM;
	install(heap, 0, base, MIN_SEGMENT);
	if (!heap->boosts)
		heap->boosts = &header_of(heap)->boosts;
	return 0;
}

int heap_create(struct heap *heap, u64 max_counted)
{
	struct heap_header *header;

	if ((heap->extends_file && file_extend(&heap->file, MIN_SEGMENT)) || heap_open(heap))
		return -ENOMEM;
	header = header_of(heap);
	if (robust_mutex_init(&header->lock.mutex))
		return -ENOMEM;
	/* A private heap has only one user. */
	if (heap->file.fd >= 0)
		boosts_init(heap->boosts);
	header->max_counted = max_counted;
	header->ends[0] = MIN_SEGMENT;
	header->nr_segments = 1;
	blocks_add_extent(heap->bases, HEAP_FIRST_BLOCK, MIN_SEGMENT - HEAP_FIRST_BLOCK);
	/* Pairs with the acquire in heap_range(). */
	smp_store_release(&header->magic, HEAP_MAGIC);
	return 0;
}

/* Makes a heap that only the calling process has. @heap need not be initialised. */
int heap_create_private(struct heap *heap, u64 max_counted)
{
	*heap = (struct heap){ .file = NO_HELD_FD };
	return heap_create(heap, max_counted);
}

void heap_close(struct heap *heap)
{
	size_t i;

	for (i = 0; i < HEAP_MAX_SEGMENTS && heap->bases[i]; i++)
		munmap(heap->bases[i], heap->sizes[i]);
}

static int add_segment(struct heap *heap, u64 size)
{
	struct heap_header *header = header_of(heap);
	u64 segment = header->nr_segments, start = header->ends[segment - 1];
	char *base;

	size = align_up(size, SEGMENT_UNIT);
	if (segment == HEAP_MAX_SEGMENTS || size > MAX_HEAP_SIZE - start)
		return set_error(
			-ENOMEM,
			"the domain's memory, of %llu MiB, cannot grow further; lower max_value_bytes to find what takes it",
			start >> 20);
	if (heap->extends_file && file_extend(&heap->file, start + size))
		return -ENOMEM;
	base = map_range(heap, start, size);
	if (!base)
		return -ENOMEM;

	WRITE_ONCE(header->ends[segment], start + size);
	/* Pairs with the acquire in heap_sync(). */
	smp_store_release(&header->nr_segments, segment + 1);
	install(heap, segment, base, size);
	blocks_add_extent(heap->bases, segment << SEGMENT_SHIFT, size);
	return 0;
}

/* Adds a quarter or, if a limit of the process forbids that, only what @size needs. */
static int grow(struct heap *heap, u64 size)
{
	const struct heap_header *header = header_of(heap);
	u64 needed = min_u64(size, MAX_HEAP_SIZE) + 2ULL * BLOCK_UNIT;
	u64 ample = max_u64(header->ends[header->nr_segments - 1] / 4, MIN_SEGMENT);

	return needed < ample && !add_segment(heap, ample) ? 0 : add_segment(heap, needed);
}

int heap_lock(struct heap *heap)
{
	struct shared_lock *lock = &header_of(heap)->lock;
	int ret = shared_trylock(lock, heap->boosts);

	while (unlikely(ret == EBUSY || ret == ETIMEDOUT)) {
		if (heap->failed && READ_ONCE(*heap->failed))
			return set_error(-ENOMEM, "the domain has failed");
		ret = shared_lock_until(lock, heap->boosts, now_ns() + FAILURE_CHECK_NS);
	}
	if (unlikely(ret == EOWNERDEAD))
		pthread_mutex_consistent(&lock->mutex);
	if (unlikely(heap_sync(heap))) {
		shared_unlock(lock);
		boosts_end(heap->boosts);
		return -ENOMEM;
	}
	if (unlikely(header_of(heap)->pool.nr_changes))
		blocks_recover(heap->bases);
	return 0;
}

void heap_unlock(struct heap *heap)
{
	blocks_trim(heap->bases, &heap->refused);
	shared_unlock(&header_of(heap)->lock);
	boosts_end(heap->boosts);
}

int heap_sync_and_recover(struct heap *heap)
{
	/* Pairs with the store that ends a call or its undoing, in blocks.c. */
	if (likely(!smp_load_acquire(&header_of(heap)->pool.nr_changes)))
		return heap_sync(heap);
	if (heap_lock(heap))
		return -ENOMEM;
	heap_unlock(heap);
	return 0;
}

u64 heap_take_locked(struct heap *heap, const struct block_request *request)
{
	const struct heap_header *header = header_of(heap);
	u64 offset;

	if (request->counted && (request->size > header->max_counted ||
				 header->pool.counted > header->max_counted - request->size)) {
		set_error(
			-ENOMEM,
			"the memory for printed text, collected values and messages, %llu MiB, is full; raise max_value_bytes",
			header->max_counted >> 20);
		return 0;
	}
	offset = blocks_alloc(heap->bases, request);
	if (offset || grow(heap, request->size))
		return offset;
	return blocks_alloc(heap->bases, request);
}

u64 heap_take(struct heap *heap, const struct block_request *request)
{
	u64 offset;

	if (heap_lock(heap))
		return 0;
	offset = heap_take_locked(heap, request);
	heap_unlock(heap);
	return offset;
}

void heap_free_locked(struct heap *heap, u64 offset)
{
	if (offset)
		blocks_free(heap->bases, offset);
}

/* Only if the process cannot map the heap, or the domain has failed, does the block stay. */
void heap_free(struct heap *heap, u64 offset)
{
	if (!offset || heap_lock(heap))
		return;
	blocks_free(heap->bases, offset);
	heap_unlock(heap);
}

/* Returns 0, or -ENOMEM with nothing freed. */
int heap_free_list(struct heap *heap, u64 list)
{
	u64 first;

	if (heap_sync_and_recover(heap))
		return -ENOMEM;
	if (!heap_list_first(heap, list))
		return 0;
	if (heap_lock(heap))
		return -ENOMEM;
	while ((first = heap_list_first(heap, list)))
		blocks_free(heap->bases, first);
	heap_unlock(heap);
	return 0;
}

/* For an offset that cannot be trusted. Returns NULL unless @size bytes are there. */
void *heap_range(struct heap *heap, u64 offset, u64 size)
{
	u64 segment = offset >> SEGMENT_SHIFT, start = offset & SEGMENT_MASK;

	/* Pairs with the release in heap_create(). */
	if (!heap->bases[0] || smp_load_acquire(&header_of(heap)->magic) != HEAP_MAGIC)
		return NULL;
	if (segment >= READ_ONCE(heap->nr_mapped))
		heap_sync(heap);
	/* Pairs with the exchange in install(). */
	if (offset < HEAP_ANCHOR || segment >= smp_load_acquire(&heap->nr_mapped) ||
	    start > READ_ONCE(heap->sizes[segment]) ||
	    size > READ_ONCE(heap->sizes[segment]) - start)
		return NULL;
	return heap_at(heap, offset);
}

/* Maps some of the spare bytes, from the start of a page. Returns what munmap() takes, or NULL. */
void *heap_map_spare(const struct heap *heap, u64 offset, u64 size)
{
	u64 start = MAX_HEAP_SIZE + offset;

	if (heap->extends_file && !heap->read_only && file_extend(&heap->file, start + size))
		return NULL;
	return file_reaches(heap, start + size) ? map_range(heap, start, size) : NULL;
}

/* Leaves a text of under PATH_MAX bytes for all who map the heap. Only its maker may call this. */
int heap_set_label(struct heap *heap, const char *text)
{
	u64 offset = heap_alloc(heap, 0, PATH_MAX);

	if (!offset)
		return -ENOMEM;
	memcpy(heap_at(heap, offset), text, strnlen(text, PATH_MAX - 1));
	/* Pairs with the acquire in heap_label(). */
	smp_store_release(&header_of(heap)->label, offset);
	return 0;
}

/* That text, or NULL. Any member can overwrite it, so read at most PATH_MAX - 1 bytes. */
const char *heap_label(struct heap *heap)
{
	/* Pairs with the release in heap_set_label(). */
	u64 offset = heap->bases[0] ? smp_load_acquire(&header_of(heap)->label) : 0;

	return offset ? heap_range(heap, offset, PATH_MAX) : NULL;
}
