/* SPDX-License-Identifier: MIT */
/*
 * A heap in a file that several processes map, and that grows as it is used.
 *
 * No address space is reserved, since that counts against a process's limits and is filled
 * in if it locks its memory. The heap grows by a segment at a time instead, and each process
 * maps the new ones when it next takes the lock or calls heap_sync().
 *
 * A process that dies in here holds up nobody, and loses nothing.
 */
#ifndef PSMU_BASE_HEAP_H
#define PSMU_BASE_HEAP_H

#include "base/blocks.h"
#include "base/boost.h"
#include "base/fd.h"

/* Each segment is at least a quarter as large as all before it, so these reach past 1 TiB. */
#define HEAP_MAX_SEGMENTS 96
/* The anchor, from here to HEAP_FIRST_BLOCK, is for the fixed data of the heap's user. */
#define HEAP_ANCHOR 4096
#define HEAP_FIRST_BLOCK 12288
/* The heap's file has so many bytes at its far end, for the heap's user; see heap_map_spare(). */
#define HEAP_SPARE_SIZE (128ULL << 20)

/**
 * struct heap - one process's mappings of a heap; its pthreads share them
 * @bases: by segment, where it is mapped; each is set once
 * @nr_mapped: how many of @bases are set
 * @file: the file that holds the heap, which stays the caller's; none for a private heap
 * @file_start: where in @file the heap begins
 * @extends_file: @file is only as long as the heap has made it
 * @read_only: the caller is an observer, who may use only heap_range()
 * @failed: if not NULL, a wait for the lock ends when this word is not 0
 * @boosts: for the lock; the heap's own, unless the caller has set another before it is mapped
 * @refused: the dirty bytes when the system last refused to take pages back; under the lock
 * @sizes: the sizes of the mappings at @bases
 */
struct heap {
	char *bases[HEAP_MAX_SEGMENTS];
	u32 nr_mapped;
	struct held_fd file;
	u64 file_start;
	bool extends_file;
	bool read_only;
	const u32 *failed;
	struct boosts *boosts;
	u64 refused;
	size_t sizes[HEAP_MAX_SEGMENTS];
};

/*
 * The caller has set the fields from @file to @boosts, and zeroed the others. Functions that
 * return an int give 0, or -ENOMEM with the last error set.
 */
int heap_create(struct heap *heap, u64 max_counted);
int heap_create_private(struct heap *heap, u64 max_counted);
int heap_open(struct heap *heap);
void heap_close(struct heap *heap);

/* Maps new segments. Call it before following an offset that another process may have allocated. */
int heap_sync(struct heap *heap);

/* Also undoes a dead process's half-made change. Call it before walking a list without the lock. */
int heap_sync_and_recover(struct heap *heap);

/* These return the offset of zeroed memory, aligned to 64 bytes; or 0, with the last error set. */
u64 heap_take(struct heap *heap, const struct block_request *request);
u64 heap_take_locked(struct heap *heap, const struct block_request *request);

/* These free the blocks' children too. Offset 0 is no block. */
void heap_free(struct heap *heap, u64 offset);
int heap_free_list(struct heap *heap, u64 list);
void heap_free_locked(struct heap *heap, u64 offset);

int heap_lock(struct heap *heap);
void heap_unlock(struct heap *heap);

int heap_set_label(struct heap *heap, const char *text);
const char *heap_label(struct heap *heap);

void *heap_range(struct heap *heap, u64 offset, u64 size);
void *heap_map_spare(const struct heap *heap, u64 offset, u64 size);

/* The block is freed with @parent, unless that is 0. */
static inline u64 heap_alloc(struct heap *heap, u64 parent, u64 size)
{
	return heap_take(heap,
			 &(struct block_request){ .size = size, .list = block_children(parent) });
}

static inline void *heap_at(const struct heap *heap, u64 offset)
{
	return blocks_at(heap->bases, offset);
}

static inline struct block *heap_block(const struct heap *heap, u64 offset)
{
	return block_header(heap->bases, offset);
}

static inline u64 heap_list_first(const struct heap *heap, u64 list)
{
	return READ_ONCE(((struct block_list *)heap_at(heap, list))->first);
}

/* A tag can say that a block is filled in, since it is stored after the contents. */
static inline void heap_set_tag(const struct heap *heap, u64 offset, u64 tag)
{
	barrier();
	WRITE_ONCE(heap_block(heap, offset)->tag, tag);
}

#endif /* PSMU_BASE_HEAP_H */
