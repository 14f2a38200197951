// SPDX-License-Identifier: MIT
#include "runtime/var/value-ring.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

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

/* With the module both are one file, but an observer lacks the heap at first. */
static int file_of(const struct engine *engine)
{
	return engine->values.file.fd >= 0 ? engine->values.file.fd : engine->file.fd;
}

static struct flock lock_of(const struct engine *engine, short type, u32 first, u64 count)
{
	return (struct flock){ .l_type = type,
			       .l_whence = SEEK_SET,
			       .l_start = (off_t)(engine->id % NR_KEYS << KEY_BITS | first),
			       .l_len = (off_t)count };
}

/* After an error the answer is yes, which only costs copies. */
bool value_ring_is_wanted(const struct engine *engine, u32 key)
{
	struct flock lock = lock_of(engine, F_WRLCK, key, 1);

	fcntl(file_of(engine), F_OFD_GETLK, &lock);
	return lock.l_type != F_UNLCK;
}

/*
 * Members do not see a lock of their own open file. They do see one of a process, but that is the
 * last resort: it ends when the process closes any descriptor of the file.
 */
static void set_keys(const struct ring_reader *reader, bool wanted, u32 first, u64 count)
{
	const struct engine *engine = reader->engine;
	struct flock lock = lock_of(engine, wanted ? F_RDLCK : F_UNLCK, first, count);

	if (reader->own_file >= 0)
		fcntl(reader->own_file, F_OFD_SETLK, &lock);
	else
		fcntl(file_of(engine), engine->shares_files ? F_SETLK : F_OFD_SETLK, &lock);
}

void value_ring_add_reader(struct ring_reader *reader, const struct engine *engine)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file_of(engine));
	reader->engine = engine;
	reader->own_file = engine->shares_files ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	set_keys(reader, true, 0, NR_KEYS);
}

void value_ring_remove_reader(struct ring_reader *reader)
{
	if (!reader->engine)
		return;
	set_keys(reader, false, 0, NR_KEYS);
	if (reader->own_file >= 0)
		close(reader->own_file);
}

void value_ring_want(const struct ring_reader *reader, u32 key, bool wanted)
{
	if (reader->engine)
		set_keys(reader, wanted, key, 1);
}
