/* SPDX-License-Identifier: MIT */
/*
 * The value ring, which takes values that are too large for the log's records.
 *
 * It lies in the heap's file, beyond the heap, and is mapped only for one copy at a time. So being
 * watched takes no address space or locked memory from the other members. A *position* counts
 * the bytes that have ever been reserved in it. A value is never split: one that begins near the
 * ring's end goes on past it.
 */
#ifndef PSMU_RUNTIME_VAR_VALUE_RING_H
#define PSMU_RUNTIME_VAR_VALUE_RING_H

#include "engine/engine.h"

#define VALUE_RING_SIZE (64ULL << 20)
/* The most that one tick may put in the ring. */
#define VALUE_RING_TICK_SIZE (32ULL << 20)

/* A value's place in the ring, while it is mapped at @data. */
struct ring_slot {
	void *data;
	u64 position;
	u64 size;
};

/* For members. @size is at most VALUE_RING_TICK_SIZE. False if the ring cannot be mapped. */
bool value_ring_begin(struct heap *heap, u64 size, struct ring_slot *slot);
void value_ring_end(struct heap *heap, const struct ring_slot *slot);

/* For observers; the arguments may be anything. False if the value has been overwritten. */
bool value_ring_read(struct heap *heap, u64 position, u64 size, void *to);

/*
 * Members copy only what some reader wants. An observer cannot write to their memory, so it tells
 * them by read locks on the file, with one byte for each *key*. The locks end with the observer,
 * so the copies do too, although the log goes on for a while.
 */
u32 value_ring_key(const char *name, u64 value_size);
bool value_ring_is_wanted(const struct engine *engine, u32 key);

/* @engine is NULL until it is added. @own_file holds its locks if @engine's files are a member's. */
struct ring_reader {
	const struct engine *engine;
	int own_file;
};

/* A reader first wants all, and may then turn single keys off and on. */
void value_ring_add_reader(struct ring_reader *reader, const struct engine *engine);
void value_ring_remove_reader(struct ring_reader *reader);
void value_ring_want(const struct ring_reader *reader, u32 key, bool wanted);

#endif /* PSMU_RUNTIME_VAR_VALUE_RING_H */
