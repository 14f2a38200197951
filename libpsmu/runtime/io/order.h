/* SPDX-License-Identifier: MIT */
/*
 * Records that threads of any process leave in shared memory, and that are read
 * back by tick, and then in program order.
 */
#ifndef PSMU_RUNTIME_IO_ORDER_H
#define PSMU_RUNTIME_IO_ORDER_H

#include "runtime/thread/thread.h"

/**
 * struct record - some bytes with a place in program order
 * @size: the bytes after @key
 * @key_length: the words in @key
 * @key: the tick; in a named domain the member's name; for each ancestor, where
 *	it forked and to which child; and the step
 */
struct record {
	u64 size;
	u64 key_length;
	u64 key[];
};

/* The tag of a record whose author has not filled it in, and may have died. */
#define RECORD_UNFINISHED 1

/* Records are those blocks of a list in the heap whose tag is 0. They go with heap_free_list(). */
u64 record_new(struct heap *heap, u64 list, struct psmu_thread *author, size_t size);
int records_copy(struct heap *heap, u64 list, struct heap *from, u64 from_list, u64 size);
size_t records_count(const struct heap *heap, u64 list);
void records_sort_into(const struct heap *heap, u64 list, struct record **sorted, size_t count);
int records_sort(struct heap *heap, u64 list, struct record ***sorted, size_t *count);

/* The bytes that it takes to sort @count records. */
static inline size_t records_sort_size(size_t count)
{
	return (count + count / 2 + 1) * sizeof(struct record *);
}

static inline u64 record_tick(const struct record *record)
{
	return record->key[0];
}

static inline void *record_bytes(struct record *record)
{
	return &record->key[record->key_length];
}

#endif /* PSMU_RUNTIME_IO_ORDER_H */
