// SPDX-License-Identifier: MIT
#include "base/cache.h"
#include "base/error.h"
#include "runtime/io/order.h"

#define INDEX_BITS 21

_Static_assert(PSM_MAX_THREADS < 1 << INDEX_BITS, "a child's place must fit in a key");

static u64 record_size(u64 key_length, u64 size)
{
	return sizeof(struct record) + key_length * sizeof(u64) + size;
}

/* Spawned threads come after all that their parent does, which may still be running. */
static u64 key_of_child(const struct psmu_thread *child, u64 tick)
{
	const struct psmu_thread *parent = child->parent;

	if (thread_is_spawned(child))
		return 1ULL << 63 | child->spawned;
	/* A fork from an earlier tick comes before all that its parent does in this one. */
	return (parent->tick == tick ? parent->step : 0) << INDEX_BITS | child->index;
}

/* Packs @name so that the words compare as the names do. */
static void key_of_member(u64 *key, const char *name)
{
	size_t i;

	for (i = 0; name[i]; i++)
		key[i / 8] |= (u64)(unsigned char)name[i] << (56 - 8 * (i % 8));
}

static u64 take_record(struct heap *heap, u64 list, u64 size)
{
	const struct block_request request = {
		.size = size, .list = list, .tag = RECORD_UNFINISHED, .counted = true
	};

	return heap_take(heap, &request);
}

/*
 * Adds a record at @author's present place in program order. Returns its offset; or 0, with the
 * last error set. It counts once the caller has written its bytes and set its tag to 0.
 */
u64 record_new(struct heap *heap, u64 list, struct psmu_thread *author, size_t size)
{
	bool named = author->domain && author->domain->named;
	u64 start = 1 + (named ? PSM_NAME_SIZE / sizeof(u64) : 0);
	u64 offset = take_record(heap, list, record_size(start + author->depth + 1, size));
	const struct psmu_thread *thread;
	struct record *record;

	if (!offset)
		return 0;
	record = heap_at(heap, offset);
	record->size = size;
	record->key_length = start + author->depth + 1;
	record->key[0] = author->tick;
	record->key[start + author->depth] = author->step++ << INDEX_BITS;
	for (thread = author; thread->parent; thread = thread->parent)
		record->key[start + thread->depth - 1] = key_of_child(thread, author->tick);
	if (named)
		key_of_member(&record->key[1], thread->name);
	return offset;
}

static bool copy_record(struct heap *heap, u64 list, struct heap *from, u64 offset, u64 size)
{
	const struct record *theirs = heap_range(from, offset, sizeof(*theirs));
	u64 key_length = theirs ? (u32)READ_ONCE(theirs->key_length) : 0;
	u64 own, total = record_size(key_length, size);
	struct record *copy;

	own = key_length && heap_range(from, offset, total) ? take_record(heap, list, total) : 0;
	if (!own)
		return false;
	copy = memcpy(heap_at(heap, own), theirs, total);
	copy->key_length = key_length;
	copy->size = size;
	heap_set_tag(heap, own, 0);
	return true;
}

/*
 * Copies records of @size bytes from a heap that cannot be trusted. Returns how many there were, or
 * -EINVAL. A list that runs in a circle ends at the limit of @heap.
 */
int records_copy(struct heap *heap, u64 list, struct heap *from, u64 from_list, u64 size)
{
	const struct block_list *theirs = heap_range(from, from_list, sizeof(*theirs));
	const struct block *block;
	int count = 0;
	u64 offset;

	if (!theirs)
		return -EINVAL;
	for (offset = READ_ONCE(theirs->first); offset; offset = READ_ONCE(block->next), count++) {
		block = offset % BLOCK_UNIT ? NULL :
					      heap_range(from, offset - BLOCK_UNIT, BLOCK_UNIT);
		if (!block || READ_ONCE(block->list) != from_list)
			return -EINVAL;
		if (READ_ONCE(block->tag))
			break;
		if (!copy_record(heap, list, from, offset, size))
			return -EINVAL;
	}
	return count;
}

/* No key is the beginning of another. */
static int compare_records(const struct record *a, const struct record *b)
{
	u64 i, length = min_u64(a->key_length, b->key_length);

	for (i = 0; i < length; i++) {
		if (a->key[i] != b->key[i])
			return compare_u64(a->key[i], b->key[i]);
	}
	return 0;
}

/* @spare has room for half of @count. Not qsort(), since glibc's would allocate that. */
static void merge_sort(struct record **records, size_t count, struct record **spare)
{
	size_t half = count / 2, left = 0, right = half, to = 0;

	if (!half)
		return;
	merge_sort(records, half, spare);
	merge_sort(records + half, count - half, spare);
	memcpy(spare, records, half * sizeof(struct record *));
	while (left < half) {
		if (right < count && compare_records(records[right], spare[left]) < 0)
			records[to++] = records[right++];
		else
			records[to++] = spare[left++];
	}
}

/* Call heap_sync_and_recover() first. No thread may be adding to @list. */
size_t records_count(const struct heap *heap, u64 list)
{
	size_t count = 0;
	u64 offset;

	for (offset = heap_list_first(heap, list); offset; offset = heap_block(heap, offset)->next)
		count += !heap_block(heap, offset)->tag;
	return count;
}

/* @count is from records_count(), and @sorted has records_sort_size() bytes for it. */
void records_sort_into(const struct heap *heap, u64 list, struct record **sorted, size_t count)
{
	size_t found = 0;
	u64 offset;

	for (offset = heap_list_first(heap, list); found < count;
	     offset = heap_block(heap, offset)->next) {
		if (!heap_block(heap, offset)->tag)
			sorted[found++] = heap_at(heap, offset);
	}
	merge_sort(sorted, count, sorted + count);
}

/* No thread may be adding to @list. Returns 0 or -ENOMEM; *@sorted is to be passed to free(). */
int records_sort(struct heap *heap, u64 list, struct record ***sorted, size_t *count)
{
	size_t length;

	*sorted = NULL;
	*count = 0;
	if (heap_sync_and_recover(heap))
		return -ENOMEM;
	length = records_count(heap, list);
	*sorted = cached_malloc(records_sort_size(length));
	if (!*sorted)
		return set_memory_error();
	records_sort_into(heap, list, *sorted, length);
	*count = length;
	return 0;
}
