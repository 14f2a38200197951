// SPDX-License-Identifier: MIT
#include "runtime/var/value-ring.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "base/hash.h"
#include "inspect/anchor.h"

/* Each domain has a range of bytes of its own, since those of the module share one device. */
#define KEY_BITS 31
#define NR_KEYS (1ULL << KEY_BITS)

_Static_assert(VALUE_RING_SIZE + VALUE_RING_TICK_SIZE <= HEAP_SPARE_SIZE, "the ring does not fit");

static bool map_slot(struct heap *heap, struct ring_slot *slot)
{
	u64 offset = slot->position % VALUE_RING_SIZE, skipped = offset % page_size();
	char *pages = heap_map_spare(heap, offset - skipped, skipped + slot->size);

	slot->data = pages ? pages + skipped : NULL;
	return pages;
}

static void unmap_slot(const struct ring_slot *slot)
{
	u64 skipped = slot->position % page_size();

	munmap((char *)slot->data - skipped, skipped + slot->size);
}

/* Whether no later value has been given any of the bytes at @position. */
static bool is_intact(const u64 *head, u64 position)
{
	return READ_ONCE(*head) - position <= VALUE_RING_SIZE;
}

bool value_ring_begin(struct heap *heap, u64 size, struct ring_slot *slot)
{
	u64 *head = heap_at(heap, ANCHOR(value_ring_head));

	slot->size = size;
	slot->position = __atomic_fetch_add(head, align_up(size, BLOCK_UNIT), __ATOMIC_RELAXED) &
			 -(u64)BLOCK_UNIT;
	/* The head moves before any byte changes; pairs with the barrier in value_ring_read(). */
	smp_wmb();
	return map_slot(heap, slot);
}

void value_ring_end(struct heap *heap, const struct ring_slot *slot)
{
	u64 *head = heap_at(heap, ANCHOR(value_ring_head));

	/* Ticks do not wait for an unlinked thread, so it may have written over newer values. */
	if (!is_intact(head, slot->position))
		__atomic_fetch_add(head, VALUE_RING_SIZE, __ATOMIC_RELAXED);
	unmap_slot(slot);
}

bool value_ring_read(struct heap *heap, u64 position, u64 size, void *to)
{
	const u64 *head = heap_range(heap, ANCHOR(value_ring_head), sizeof(*head));
	struct ring_slot slot = { .position = position, .size = size };

	if (!head || size > VALUE_RING_TICK_SIZE || !is_intact(head, position) ||
	    !map_slot(heap, &slot))
		return false;
	memcpy(to, slot.data, size);
	unmap_slot(&slot);
	/* The copy comes before the second look; pairs with the barrier in value_ring_begin(). */
	smp_rmb();
	return is_intact(head, position);
}

/* The parts of an array share a key, as the kernel keeps a file's locks in a plain list. */
u32 value_ring_key(const char *name, u64 value_size)
{
	u64 hash = hash_u64(hash_bytes(HASH_START, name, strcspn(name, "[")), value_size);

	return hash_mix(hash) % NR_KEYS;
}

/* Returns the lock's type afterwards. After an error that is @type, which only costs copies. */
static int lock_keys(const struct engine *engine, int command, short type, u32 first, u64 count)
{
	struct flock lock = { .l_type = type,
			      .l_whence = SEEK_SET,
			      .l_start = (off_t)(engine->id % NR_KEYS << KEY_BITS | first),
			      .l_len = (off_t)count };

	/* With the module both are one file, but an observer lacks the heap at first. */
	fcntl(engine->values.file.fd >= 0 ? engine->values.file.fd : engine->file.fd, command,
	      &lock);
	return lock.l_type;
}

bool value_ring_is_wanted(const struct engine *engine, u32 key)
{
	return lock_keys(engine, F_OFD_GETLK, F_WRLCK, key, 1) != F_UNLCK;
}

/* The members would not see a lock of their own open file, but do see one of a process. */
static void set_keys(const struct engine *engine, bool wanted, u32 first, u64 count)
{
	lock_keys(engine, engine->shares_files ? F_SETLK : F_OFD_SETLK, wanted ? F_RDLCK : F_UNLCK,
		  first, count);
}

void value_ring_want_all(const struct engine *engine, bool wanted)
{
	set_keys(engine, wanted, 0, NR_KEYS);
}

void value_ring_want(const struct engine *engine, u32 key, bool wanted)
{
	set_keys(engine, wanted, key, 1);
}
