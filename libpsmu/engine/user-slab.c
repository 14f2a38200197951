// SPDX-License-Identifier: MIT
/*
 * The core's memory on the user engine. Small objects of one size share a slab, which goes back
 * to the arena when the last of them is freed.
 *
 * Every block of the arena is a multiple of SLAB_SIZE with its header. So each starts at such
 * a multiple, and an object's address gives its slab.
 */
#include "engine/user.h"

#define SLAB_SIZE 4096
/* From the start of a block's header. Queues and counters are laid out for this alignment. */
#define FIRST_OBJECT 128
#define MAX_SLAB_OBJECT (NR_SLAB_CLASSES * BLOCK_UNIT)
/* What the operations of one full queue can allocate, and the ring of deaths. */
#define QUEUE_ROOM (144U << 10)

_Static_assert(ARENA_FIRST_BLOCK % SLAB_SIZE == 0 &&
		       FIRST_OBJECT + 2 * MAX_SLAB_OBJECT <= SLAB_SIZE,
	       "slabs are aligned, and hold two objects at least");

/**
 * struct slab - the start of a slab's block; all fields but @nr_used are offsets in the arena
 * @next: among those of its class that have room
 * @previous: on the same list, or 0 for the first
 * @first_free: an object that was freed, and starts with the offset of the next; or 0
 * @unused: from here on no object has been used yet
 * @nr_used: how many objects are in use
 */
struct slab {
	u32 next;
	u32 previous;
	u32 first_free;
	u32 unused;
	u32 nr_used;
};

/*
 * What the core may allocate before it next looks at @needs_room. Beside that of one queue, any
 * of its tables may double, and those take far less than the objects in them.
 */
u64 user_headroom(struct user_domain *domain)
{
	char *arena = user_arena_of(domain);

	return QUEUE_ROOM + blocks_pool(&arena)->used / 2;
}

static u32 take_block(struct user_domain *domain, u64 size)
{
	char *arena = user_arena_of(domain);
	struct block_request request = { .size = align_up(FIRST_OBJECT + size, SLAB_SIZE) -
						 BLOCK_UNIT };
	u32 block = blocks_alloc(&arena, &request);

	if (!blocks_can_hold(&arena, user_headroom(domain)))
		domain->core.needs_room = true;
	return block;
}

static void give_block(struct user_domain *domain, u32 block)
{
	char *arena = user_arena_of(domain);

	blocks_free(&arena, block);
	blocks_trim(&arena, &domain->refused);
}

static struct slab *slab_at(struct user_domain *domain, u32 offset)
{
	return (struct slab *)(user_arena_of(domain) + offset);
}

static unsigned int class_of(size_t size)
{
	return (size - 1) / BLOCK_UNIT;
}

static bool has_room(const struct slab *slab, u32 offset, unsigned int class)
{
	return slab->first_free ||
	       slab->unused + (class + 1) * BLOCK_UNIT <= offset - BLOCK_UNIT + SLAB_SIZE;
}

static void list_slab(struct user_domain *domain, u32 offset, unsigned int class)
{
	struct slab *slab = slab_at(domain, offset);

	slab->previous = 0;
	slab->next = domain->slabs[class];
	if (slab->next)
		slab_at(domain, slab->next)->previous = offset;
	domain->slabs[class] = offset;
}

static void unlist_slab(struct user_domain *domain, const struct slab *slab, unsigned int class)
{
	*(slab->previous ? &slab_at(domain, slab->previous)->next : &domain->slabs[class]) =
		slab->next;
	if (slab->next)
		slab_at(domain, slab->next)->previous = slab->previous;
}

void *psm_host_alloc(struct psm_domain *dom, size_t size)
{
	struct user_domain *domain = user_domain_around(dom);
	unsigned int class = class_of(size);
	char *arena = user_arena_of(domain);
	struct slab *slab;
	u32 offset, object;

	offset = size <= MAX_SLAB_OBJECT ? domain->slabs[class] : 0;
	if (!offset) {
		offset = take_block(domain, size);
		if (!offset)
			return NULL;
		object = offset - BLOCK_UNIT + FIRST_OBJECT;
		if (size > MAX_SLAB_OBJECT)
			return arena + object;
		slab_at(domain, offset)->unused = object;
		list_slab(domain, offset, class);
	}

	slab = slab_at(domain, offset);
	object = slab->first_free ?: slab->unused;
	if (slab->first_free) {
		slab->first_free = *(u32 *)(arena + object);
		memset(arena + object, 0, size);
	} else {
		slab->unused += (class + 1) * BLOCK_UNIT;
	}
	slab->nr_used++;
	if (!has_room(slab, offset, class))
		unlist_slab(domain, slab, class);
	return arena + object;
}

void psm_host_free(struct psm_domain *dom, void *ptr, size_t size)
{
	struct user_domain *domain = user_domain_around(dom);
	u32 object = (char *)ptr - user_arena_of(domain);
	u32 offset = object - object % SLAB_SIZE + BLOCK_UNIT;
	struct slab *slab = slab_at(domain, offset);
	unsigned int class = class_of(size);

	if (size > MAX_SLAB_OBJECT) {
		give_block(domain, offset);
		return;
	}
	if (!has_room(slab, offset, class))
		list_slab(domain, offset, class);
	*(u32 *)ptr = slab->first_free;
	slab->first_free = object;

	/* The last slab with room stays, for a thread that forks and joins in every tick. */
	if (!--slab->nr_used && (slab->next || slab->previous)) {
		unlist_slab(domain, slab, class);
		give_block(domain, offset);
	}
}
