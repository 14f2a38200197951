/* SPDX-License-Identifier: MIT */
/*
 * An allocator for memory that several processes map, each at addresses of its own.
 *
 * It deals in offsets, whose high bits choose a segment. Free blocks are kept by size, merge
 * with their neighbours at once, and give their pages back to the system.
 *
 * A block in use can be on a list, and has a list of its own, for the blocks that go when
 * it does. So all that a dead process had can be found from one block.
 *
 * The caller serialises all calls. Each is undone as a whole by blocks_recover() if its
 * process dies in the middle.
 */
#ifndef PSMU_BASE_BLOCKS_H
#define PSMU_BASE_BLOCKS_H

#include "base/util.h"

#define SEGMENT_SHIFT 40
#define SEGMENT_MASK ((1ULL << SEGMENT_SHIFT) - 1)
/* The size of a block's header, and the unit of sizes and offsets. */
#define BLOCK_UNIT 64
#define BLOCK_FREE (1U << 0)
#define NR_SIZE_CLASSES 192
#define JOURNAL_LENGTH 48

/* The offsets of its oldest and its newest block. A list is known by its own offset. */
struct block_list {
	__aligned_u64 first;
	__aligned_u64 last;
};

/**
 * struct block - the header that lies just before a block's offset
 * @size: its size with the header; the low bits are flags
 * @size_below: the size of the block before it in memory, or 0 at the start of an extent
 * @next: the next block on @list or, if it is free, in its size class
 * @previous: the previous block there
 * @list: the list that it is on, or 0
 * @tag: for the block's user; set in one step with the allocation
 * @children: the blocks that are freed with it
 * @dirty_start: if it is free, all of it before this offset is zero
 * @dirty_end: and so is all from this offset on
 */
struct block {
	u64 size;
	u64 size_below;
	u64 next;
	u64 previous;
	union {
		struct {
			u64 list;
			u64 tag;
			struct block_list children;
		};
		struct {
			u64 dirty_start;
			u64 dirty_end;
		};
	};
};

/**
 * struct block_pool - the allocator's state, at offset 0; all zeros when it has no memory
 * @used: the bytes in use, with headers
 * @counted: the bytes in blocks that were requested as @counted, without headers
 * @dirty: the bytes in free pages that have not been given back
 * @occupied: a bit for each of @free that is not 0
 * @free: the first block of each size class
 * @nr_changes: the length of @journal; 0 between calls
 * @journal: the words that the present call has changed, and what they held
 */
struct block_pool {
	__aligned_u64 used;
	u64 counted;
	u64 dirty;
	u64 occupied[NR_SIZE_CLASSES / 64];
	u64 free[NR_SIZE_CLASSES];
	u64 nr_changes;
	struct {
		u64 offset;
		u64 old;
	} journal[JOURNAL_LENGTH];
};

/* A request for @size bytes, at the end of @list unless that is 0. */
struct block_request {
	u64 size;
	u64 list;
	u64 tag;
	bool counted;
};

/* In all of these, @bases are where the calling process has mapped the segments. */
void blocks_add_extent(char *const *bases, u64 start, u64 size);
bool blocks_can_hold(char *const *bases, u64 size);
u64 blocks_alloc(char *const *bases, const struct block_request *request);
void blocks_free(char *const *bases, u64 offset);
void blocks_trim(char *const *bases, u64 *refused);
void blocks_recover(char *const *bases);

static inline void *blocks_at(char *const *bases, u64 offset)
{
	return READ_ONCE(bases[offset >> SEGMENT_SHIFT]) + (offset & SEGMENT_MASK);
}

static inline struct block_pool *blocks_pool(char *const *bases)
{
	return blocks_at(bases, 0);
}

static inline struct block *block_header(char *const *bases, u64 offset)
{
	return blocks_at(bases, offset - BLOCK_UNIT);
}

static inline u64 block_size(const struct block *header)
{
	return header->size & -(u64)BLOCK_UNIT;
}

static inline bool block_is_free(const struct block *header)
{
	return header->size & BLOCK_FREE;
}

/* The list of the blocks that go with the one at @offset; 0 for 0. */
static inline u64 block_children(u64 offset)
{
	return offset ? offset - BLOCK_UNIT + offsetof(struct block, children) : 0;
}

#endif /* PSMU_BASE_BLOCKS_H */
