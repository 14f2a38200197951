// SPDX-License-Identifier: MIT
/* Segregated free lists with boundary tags, and an undo journal. */
#include <sys/mman.h>

#include "base/blocks.h"
#include "base/os.h"

/* A flag in a block's size, beside BLOCK_FREE: the block is the last of its extent. */
#define BLOCK_LAST (1U << 1)
#define BLOCK_COUNTED (1U << 2)

/* Each power of two is divided into 2^CLASS_BITS size classes. */
#define CLASS_BITS 2
/* How far to look in the class of a request, whose blocks may be too small for it. */
#define MAX_MISFITS 8
/* Free pages stay, to be used again without a fault, up to a quarter of what is in use. */
#define MIN_DIRTY (1ULL << 20)
#define MAX_DIRTY (16ULL << 20)

_Static_assert(sizeof(struct block) == BLOCK_UNIT, "a header keeps its block aligned");

/* These give the offset of a field, for put() and add(). */
#define FIELD(block_, field) ((block_)-BLOCK_UNIT + offsetof(struct block, field))
#define POOL(field) offsetof(struct block_pool, field)
#define LIST(list, field) ((list) + offsetof(struct block_list, field))

/* Empty unless @start is below @end. */
struct range {
	u64 start;
	u64 end;
};

/*
 * Journals a word and changes it. All that a dead process has stored arrives, so only the compiler
 * could upset the order.
 */
static inline void put(char *const *bases, u64 offset, u64 value)
{
	struct block_pool *pool = blocks_pool(bases);
	u64 *word = blocks_at(bases, offset), count = pool->nr_changes;

	if (*word == value)
		return;
	pool->journal[count].offset = offset;
	pool->journal[count].old = *word;
	barrier();
	WRITE_ONCE(pool->nr_changes, count + 1);
	barrier();
	WRITE_ONCE(*word, value);
}

static inline void add(char *const *bases, u64 offset, u64 amount)
{
	put(bases, offset, *(u64 *)blocks_at(bases, offset) + amount);
}

static void commit(char *const *bases)
{
	/* Pairs with the acquire in heap_sync_and_recover(). */
	smp_store_release(&blocks_pool(bases)->nr_changes, 0);
	barrier();
}

/* Undoes the call that a process has died in. It can be repeated. */
void blocks_recover(char *const *bases)
{
	struct block_pool *pool = blocks_pool(bases);
	u64 i;

	for (i = pool->nr_changes; i--;)
		*(u64 *)blocks_at(bases, pool->journal[i].offset) = pool->journal[i].old;
	commit(bases);
}

static u64 size_of(char *const *bases, u64 block)
{
	return block_size(block_header(bases, block));
}

static unsigned int class_of(u64 size)
{
	u64 units = size / BLOCK_UNIT;
	unsigned int shift = fls64(units >> CLASS_BITS >> 1);

	return (shift << CLASS_BITS) + (units >> shift);
}

/* The whole pages of a free block that have something dirty in them. */
static struct range dirty_pages(char *const *bases, u64 block)
{
	const struct block *header = block_header(bases, block);
	u64 size = size_of(bases, block), page;
	struct range pages = { 0 };

	if (size < MIN_PAGE_SIZE || header->dirty_start >= header->dirty_end)
		return pages;
	page = page_size();
	pages.start = align_up(max_u64(header->dirty_start & -page, block), page);
	pages.end = min_u64(align_up(header->dirty_end, page), block - BLOCK_UNIT + size) & -page;
	pages.end = max_u64(pages.start, pages.end);
	return pages;
}

static void flip_class(char *const *bases, unsigned int size_class)
{
	put(bases, POOL(occupied) + size_class / 64 * sizeof(u64),
	    blocks_pool(bases)->occupied[size_class / 64] ^ 1ULL << size_class % 64);
}

static void unlist_free(char *const *bases, u64 block)
{
	const struct block *header = block_header(bases, block);
	unsigned int size_class = class_of(size_of(bases, block));
	struct range pages = dirty_pages(bases, block);

	put(bases,
	    header->previous ? FIELD(header->previous, next) :
			       POOL(free) + size_class * sizeof(u64),
	    header->next);
	if (header->next)
		put(bases, FIELD(header->next, previous), header->previous);
	else if (!header->previous)
		flip_class(bases, size_class);
	add(bases, POOL(dirty), pages.start - pages.end);
}

/* Writes all of a free block's header but its @size_below. @last is BLOCK_LAST or 0. */
static void make_free(char *const *bases, u64 block, u64 size, u64 last, struct range dirty)
{
	unsigned int size_class = class_of(size);
	u64 next = blocks_pool(bases)->free[size_class];
	struct range pages;

	put(bases, FIELD(block, size), size | last | BLOCK_FREE);
	put(bases, FIELD(block, dirty_start), dirty.start);
	put(bases, FIELD(block, dirty_end), dirty.end);
	if (!last)
		put(bases, FIELD(block + size, size_below), size);

	put(bases, FIELD(block, next), next);
	put(bases, FIELD(block, previous), 0);
	put(bases, POOL(free) + size_class * sizeof(u64), block);
	if (next)
		put(bases, FIELD(next, previous), block);
	else
		flip_class(bases, size_class);
	pages = dirty_pages(bases, block);
	add(bases, POOL(dirty), pages.end - pages.start);
}

/* Adds @size zeroed bytes from offset @start as free memory. No block ever spans two extents. */
void blocks_add_extent(char *const *bases, u64 start, u64 size)
{
	make_free(bases, start + BLOCK_UNIT, size, BLOCK_LAST, (struct range){ 0 });
	commit(bases);
}

/* Returns a free block of at least @size bytes with its header, or 0. */
static u64 find_free(char *const *bases, u64 size)
{
	const struct block_pool *pool = blocks_pool(bases);
	unsigned int size_class = class_of(size), tries = MAX_MISFITS;
	u64 block;

	for (block = pool->free[size_class]; block && tries--;
	     block = block_header(bases, block)->next) {
		if (size_of(bases, block) >= size)
			return block;
	}
	for (size_class++; size_class < NR_SIZE_CLASSES; size_class = (size_class | 63) + 1) {
		u64 larger = pool->occupied[size_class / 64] >> size_class % 64;

		if (larger)
			return pool->free[size_class + __ffs64(larger)];
	}
	return 0;
}

/* The size of a block for @size bytes, with its header. @size is below 2^SEGMENT_SHIFT. */
static u64 gross_size(u64 size)
{
	return BLOCK_UNIT + align_up(size ?: 1, BLOCK_UNIT);
}

/* Whether blocks_alloc() would succeed. */
bool blocks_can_hold(char *const *bases, u64 size)
{
	return size <= SEGMENT_MASK && find_free(bases, gross_size(size));
}

static void list_append(char *const *bases, u64 list, u64 block)
{
	u64 last = list ? ((struct block_list *)blocks_at(bases, list))->last : 0;

	put(bases, FIELD(block, list), list);
	put(bases, FIELD(block, next), 0);
	put(bases, FIELD(block, previous), last);
	if (!list)
		return;
	put(bases, last ? FIELD(last, next) : LIST(list, first), block);
	put(bases, LIST(list, last), block);
}

static void list_remove(char *const *bases, u64 block)
{
	const struct block *header = block_header(bases, block);

	if (!header->list)
		return;
	put(bases, header->previous ? FIELD(header->previous, next) : LIST(header->list, first),
	    header->next);
	put(bases, header->next ? FIELD(header->next, previous) : LIST(header->list, last),
	    header->previous);
}

static void zero(char *const *bases, u64 start, u64 end)
{
	if (start < end)
		memset(blocks_at(bases, start), 0, end - start);
}

/*
 * Returns the offset of zeroed memory, or 0. If the caller dies in here, the block may be
 * there and not be zeroed.
 */
u64 blocks_alloc(char *const *bases, const struct block_request *request)
{
	u64 size = gross_size(request->size), spare, last;
	u64 block = request->size <= SEGMENT_MASK ? find_free(bases, size) : 0;
	const struct block *header;
	struct range dirty;

	if (!block)
		return 0;
	header = block_header(bases, block);
	dirty = (struct range){ header->dirty_start, header->dirty_end };
	spare = size_of(bases, block) - size;
	last = header->size & BLOCK_LAST;

	unlist_free(bases, block);
	if (spare) {
		put(bases, FIELD(block + size, size_below), size);
		make_free(bases, block + size, spare, last,
			  (struct range){ max_u64(dirty.start, block + size), dirty.end });
	}
	put(bases, FIELD(block, size),
	    size | (spare ? 0 : last) | (request->counted ? BLOCK_COUNTED : 0));
	put(bases, FIELD(block, tag), request->tag);
	put(bases, FIELD(block, children.first), 0);
	put(bases, FIELD(block, children.last), 0);
	list_append(bases, request->list, block);
	add(bases, POOL(used), size);
	if (request->counted)
		add(bases, POOL(counted), size - BLOCK_UNIT);
	commit(bases);

	zero(bases, dirty.start, min_u64(dirty.end, block - BLOCK_UNIT + size));
	return block;
}

/* Frees a block that has no children, and merges it with free neighbours. */
static void free_one(char *const *bases, u64 block)
{
	const struct block *header = block_header(bases, block), *other;
	u64 size = size_of(bases, block), last = header->size & BLOCK_LAST;
	struct range dirty = { block, block - BLOCK_UNIT + size };

	list_remove(bases, block);
	add(bases, POOL(used), -size);
	if (header->size & BLOCK_COUNTED)
		add(bases, POOL(counted), BLOCK_UNIT - size);

	if (!last && block_is_free(block_header(bases, block + size))) {
		other = block_header(bases, block + size);
		unlist_free(bases, block + size);
		dirty.end = other->dirty_start < other->dirty_end ? other->dirty_end : block + size;
		last = other->size & BLOCK_LAST;
		size += size_of(bases, block + size);
	}
	if (header->size_below && block_is_free(block_header(bases, block - header->size_below))) {
		dirty.start = block - BLOCK_UNIT;
		block -= header->size_below;
		size += header->size_below;
		other = block_header(bases, block);
		unlist_free(bases, block);
		if (other->dirty_start < other->dirty_end)
			dirty.start = other->dirty_start;
	}
	make_free(bases, block, size, last, dirty);
	commit(bases);
}

/* Frees its descendants first, one at a time, so that a death loses none of them. */
void blocks_free(char *const *bases, u64 offset)
{
	u64 child;

	while ((child = block_header(bases, offset)->children.first))
		blocks_free(bases, child);
	free_one(bases, offset);
}

static bool give_back(char *const *bases, u64 block)
{
	const struct block *header = block_header(bases, block);
	struct range pages = dirty_pages(bases, block);

	if (pages.start == pages.end)
		return true;
	if (madvise(blocks_at(bases, pages.start), pages.end - pages.start, MADV_REMOVE))
		return false;
	zero(bases, header->dirty_start, pages.start);
	zero(bases, pages.end, header->dirty_end);
	put(bases, FIELD(block, dirty_end), 0);
	add(bases, POOL(dirty), pages.start - pages.end);
	commit(bases);
	return true;
}

/*
 * Gives the free pages back to the system, if there are many. That is refused if the process
 * has locked them, and then they stay. *@refused, 0 at first, keeps it from asking often.
 */
void blocks_trim(char *const *bases, u64 *refused)
{
	const struct block_pool *pool = blocks_pool(bases);
	unsigned int size_class;
	u64 block;

	if (pool->dirty <= min_u64(max_u64(pool->used / 4, MIN_DIRTY), MAX_DIRTY) ||
	    pool->dirty <= 2 * *refused)
		return;
	*refused = 0;
	for (size_class = class_of(MIN_PAGE_SIZE); size_class < NR_SIZE_CLASSES; size_class++) {
		for (block = pool->free[size_class]; block;
		     block = block_header(bases, block)->next) {
			if (!give_back(bases, block)) {
				*refused = pool->dirty;
				return;
			}
		}
	}
}
