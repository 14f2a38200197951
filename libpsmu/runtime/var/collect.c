// SPDX-License-Identifier: MIT
/* Values that a variable keeps in program order, for this tick and the last. */
#include "base/error.h"
#include "runtime/io/order.h"
#include "runtime/var/var.h"

/*
 * The values of a tick are the records among a block's children, in the order of arrival. If
 * they have been asked for since the last came, one more child, the array, has them in program
 * order. A reader that dies while it makes the array damages nothing, so a tag says if it is whole.
 */
enum {
	ARRAY_UNFINISHED = RECORD_UNFINISHED + 1,
	ARRAY_WHOLE
};

/**
 * struct collections - the values of two ticks, guarded by the variable's lock
 * @blocks: for each tick, the offset of the block whose children are its records
 * @counts: for each tick, the number of its records
 * @present: its lowest bit is this tick's index in @blocks and @counts
 */
struct collections {
	u64 blocks[2];
	u64 counts[2];
	u64 present;
};

static struct collections *collections_of(const struct psmu_var *var)
{
	return heap_at(var->heap, var->collections);
}

static unsigned int place_of(const struct psmu_var *var, bool previous)
{
	return (collections_of(var)->present + previous) % 2;
}

static u64 list_at(const struct psmu_var *var, unsigned int place)
{
	return block_children(collections_of(var)->blocks[place]);
}

/* Returns 0 or -ENOMEM. The collections are freed with the variable's metadata. */
int collections_create(struct psmu_var *var)
{
	unsigned int place;

	if (!(var->policy->type->flags & PSMU_TYPE_COLLECTS) || !(var->object.flags & PSMU_ORDERED))
		return 0;
	var->collections = heap_alloc(var->heap, var->meta, sizeof(struct collections));
	for (place = 0; var->collections && place < 2; place++) {
		collections_of(var)->blocks[place] = heap_alloc(var->heap, var->collections, 0);
		if (!collections_of(var)->blocks[place])
			return -ENOMEM;
	}
	return var->collections ? 0 : -ENOMEM;
}

static int clear(const struct psmu_var *var, unsigned int place)
{
	if (heap_free_list(var->heap, list_at(var, place)))
		return -ENOMEM;
	collections_of(var)->counts[place] = 0;
	return 0;
}

/* Returns 0 or -ENOMEM. With 2 @ticks or more, it forgets all; that is right after a death too. */
int collections_advance(const struct psmu_var *var, u64 ticks)
{
	if (!var->collections)
		return 0;
	if (clear(var, place_of(var, true)) || (ticks > 1 && clear(var, place_of(var, false))))
		return -ENOMEM;
	collections_of(var)->present++;
	return 0;
}

/* The number of values collected in this tick. */
u64 collections_count(const struct psmu_var *var)
{
	return var->collections ? collections_of(var)->counts[place_of(var, false)] : 0;
}

struct collections_mark collections_mark(const struct psmu_var *var)
{
	return (struct collections_mark){ var->collections ? collections_of(var)->present : 0,
					  collections_count(var) };
}

/* Goes back to the tick of @mark, and drops what has come since. Returns 0 or -ENOMEM. */
int collections_rewind(const struct psmu_var *var, struct collections_mark mark)
{
	u64 offset, next, kept = 0;

	if (!var->collections)
		return 0;
	if (heap_lock(var->heap))
		return -ENOMEM;
	collections_of(var)->present = mark.present;
	for (offset = heap_list_first(var->heap, list_at(var, place_of(var, false))); offset;
	     offset = next) {
		next = heap_block(var->heap, offset)->next;
		if (kept < mark.count && !heap_block(var->heap, offset)->tag)
			kept++;
		else
			heap_free_locked(var->heap, offset);
	}
	collections_of(var)->counts[place_of(var, false)] = kept;
	heap_unlock(var->heap);
	return 0;
}

/* Gives @var this tick's values from a heap that cannot be trusted. Returns 0 or -errno. */
int collections_copy(struct psmu_var *var, struct heap *from, u64 offset)
{
	const struct collections *theirs = heap_range(from, offset, sizeof(*theirs));
	u64 block;
	int count;

	if (!theirs || offset % BLOCK_UNIT || collections_create(var) || !var->collections)
		return -EINVAL;
	block = READ_ONCE(theirs->blocks[READ_ONCE(theirs->present) % 2]);
	count = block % BLOCK_UNIT ? -EINVAL :
				     records_copy(var->heap, list_at(var, 0), from,
						  block_children(block), var->object.value_size);
	if (count < 0)
		return count;
	collections_of(var)->counts[0] = count;
	return 0;
}

/* With @var's lock held. Gives @copy its values of both ticks. Returns 0 or -ENOMEM. */
int collections_mirror(struct psmu_var *copy, const struct psmu_var *var)
{
	unsigned int place;

	heap_free(copy->heap, copy->collections);
	if (collections_create(copy) || heap_sync_and_recover(var->heap))
		return -ENOMEM;
	for (place = 0; place < 2; place++) {
		int count = records_copy(copy->heap, list_at(copy, place), var->heap,
					 list_at(var, place), var->object.value_size);

		if (count < 0)
			return set_memory_error();
		collections_of(copy)->counts[place] = count;
	}
	collections_of(copy)->present = collections_of(var)->present;
	return 0;
}

/* Call heap_sync_and_recover() first. Returns the offset of the array, whole or not; or 0. */
static u64 find_array(const struct psmu_var *var, unsigned int place)
{
	u64 last = heap_block(var->heap, collections_of(var)->blocks[place])->children.last;

	return last && heap_block(var->heap, last)->tag >= ARRAY_UNFINISHED ? last : 0;
}

static int check_collects(const struct psmu_var *var)
{
	if (var->collections)
		return 0;
	return set_error(-EINVAL, "'%s' lacks PSMU_ORDERED, or its type PSMU_TYPE_COLLECTS",
			 var->name);
}

int psmu_object_collect(const struct psmu_object *object, const struct psmu_args *args,
			const void *value)
{
	const struct psmu_var *var = var_of_object(object);
	unsigned int place;
	u64 record;

	if (check_collects(var))
		return -EINVAL;
	if (heap_sync_and_recover(var->heap))
		return type_error_set(object, -ENOMEM);
	place = place_of(var, false);
	heap_free(var->heap, find_array(var, place));
	record = record_new(var->heap, list_at(var, place), args->caller, object->value_size);
	if (!record)
		return type_error_set(object, -ENOMEM);
	if (object->value_size)
		memcpy(record_bytes(heap_at(var->heap, record)), value, object->value_size);
	heap_set_tag(var->heap, record, 0);
	collections_of(var)->counts[place]++;
	return 0;
}

/* Returns the offset of the whole array; or 0, with the last error set. */
static u64 make_array(const struct psmu_var *var, unsigned int place)
{
	struct block_request request = { .list = list_at(var, place),
					 .tag = ARRAY_UNFINISHED,
					 .counted = true };
	size_t i, count, size = var->object.value_size;
	u64 room, array = find_array(var, place);
	struct record **records;

	if (array && heap_block(var->heap, array)->tag == ARRAY_WHOLE)
		return array;
	heap_free(var->heap, array);
	count = records_count(var->heap, request.list);
	request.size = (u64)count * size;
	array = heap_take(var->heap, &request);
	/*
	 * Timing decides which process gets here first, so with malloc() each could make its first
	 * call in any tick. The room to sort in is the array's child instead, and goes with it.
	 */
	room = array ? heap_alloc(var->heap, array, records_sort_size(count)) : 0;
	if (!room)
		return 0;
	records = heap_at(var->heap, room);
	records_sort_into(var->heap, request.list, records, count);
	for (i = 0; i < count; i++)
		memcpy(heap_at(var->heap, array + i * size), record_bytes(records[i]), size);
	heap_set_tag(var->heap, array, ARRAY_WHOLE);
	return array;
}

int psmu_object_collected(const struct psmu_object *object, bool previous, const void **values,
			  size_t *count)
{
	const struct psmu_var *var = var_of_object(object);
	unsigned int place;
	u64 array;

	if (check_collects(var))
		return -EINVAL;
	place = place_of(var, previous);
	/* Any address but NULL will do for no values. */
	array = var->collections;
	if (collections_of(var)->counts[place])
		array = heap_sync_and_recover(var->heap) ? 0 : make_array(var, place);
	if (!array)
		return type_error_set(object, -ENOMEM);
	*values = heap_at(var->heap, array);
	*count = collections_of(var)->counts[place];
	return 0;
}

void psmu_object_discard(const struct psmu_object *object)
{
	const struct psmu_var *var = var_of_object(object);
	struct carrier *carrier;

	if (!var->collections || !clear(var, place_of(var, false)) || !var->engine)
		return;
	/* The values are still there, and the method cannot be told. */
	carrier = carrier_of_caller(var->engine);
	if (carrier && carrier->thread)
		thread_fail(carrier->thread, -ENOMEM);
}
