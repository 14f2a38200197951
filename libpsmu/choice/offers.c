// SPDX-License-Identifier: MIT
#include "base/hash.h"
#include "choice/offers.h"

/* In a replay, a carrier whose recorded death is due counts too: it is done with the block. */
static bool owner_is_dead(const struct psmu_thread *thread, u64 offset)
{
	struct engine *engine = &thread->domain->engine;
	u64 serial = heap_block(&engine->values, offset)->tag;
	int state = serial ? engine->ops->carrier_state(engine, serial) : -ENOENT;

	if (state == PSM_CARRIER_PRESENT && thread->domain->rr && serial != thread->carrier->serial)
		return rr_death_is_due(thread->domain->rr, shared_at(thread, offset));
	return state == PSM_CARRIER_DEAD || state == PSM_CARRIER_GONE;
}

static void purge_list(const struct psmu_thread *thread, const struct block_list *list)
{
	u64 offset, next;

	for (offset = list->first; offset; offset = next) {
		next = heap_block(heap_of(thread), offset)->next;
		if (owner_is_dead(thread, offset))
			heap_free_locked(heap_of(thread), offset);
	}
}

static bool needs_purge(const struct psmu_thread *thread)
{
	return offer_table_of(thread)->departures !=
		       READ_ONCE(thread->domain->engine.board->departures) ||
	       (thread->domain->rr && rr_has_deaths(thread->domain->rr));
}

/* Frees the offers and entries of dead carriers. The caller holds the heap's lock. */
void offer_table_purge_locked(struct psmu_thread *thread)
{
	u32 departures = READ_ONCE(thread->domain->engine.board->departures);
	struct offer_table *table = offer_table_of(thread);
	size_t i;

	if (!needs_purge(thread))
		return;
	/* Offers first: a carrier that dies meanwhile then loses entries, and not their offer. */
	purge_list(thread, &table->offers);
	for (i = 0; i < NR_LISTS; i++)
		purge_list(thread, &table->lists[i]);
	table->departures = departures;
}

/* Call this at the start of each turn. The domain's first turn allocates the table. */
int offer_table_prepare(struct psmu_thread *thread)
{
	struct domain_shared *shared = domain_shared(thread->domain);
	struct heap *heap = heap_of(thread);

	if (!shared->offer_table)
		shared->offer_table = heap_alloc(heap, 0, sizeof(struct offer_table));
	if (!shared->offer_table || heap_sync(heap))
		return -ENOMEM;
	if (!needs_purge(thread))
		return 0;
	if (heap_lock(heap))
		return -ENOMEM;
	offer_table_purge_locked(thread);
	heap_unlock(heap);
	return 0;
}

static u64 alloc_on_list(struct psmu_thread *thread, u64 list, u64 size)
{
	const struct block_request request = {
		.size = size, .list = list, .tag = thread->carrier->serial, .counted = true
	};
	const struct psm_queue *queue = thread->carrier->link.queue;
	u64 offset = heap_take(heap_of(thread), &request);

	if (offset && thread->domain->rr)
		memcpy(shared_at(thread, offset), queue->epitaph, sizeof(queue->epitaph));
	return offset;
}

static void set_entry_thread(struct offer_entry *entry, const struct psmu_thread *thread)
{
	entry->thread = thread->id;
	entry->name_is_inherited = !thread->name;
	while (!thread->name)
		thread = thread->parent;
	memcpy(entry->name, thread->name, strnlen(thread->name, PSMU_NAME_MAX));
}

u64 offer_add(struct psmu_thread *thread)
{
	return alloc_on_list(thread,
			     domain_shared(thread->domain)->offer_table +
				     offsetof(struct offer_table, offers),
			     sizeof(struct offer));
}

/* The kind is hashed too, so that a sender need not skip other senders to find a receiver. */
static u64 list_of(struct psmu_thread *thread, const struct psmu_chan *chan, u32 kind)
{
	u64 hash = hash_mix(hash_u64(hash_u64(chan->id[0], chan->id[1]), kind));

	return domain_shared(thread->domain)->offer_table + offsetof(struct offer_table, lists) +
	       hash % NR_LISTS * sizeof(struct block_list);
}

struct offer_entry *entry_add(struct psmu_thread *thread, const struct psmu_evt *event, u64 serial)
{
	u64 offset = alloc_on_list(thread, list_of(thread, &event->chan, event->kind),
				   sizeof(struct offer_entry) + event->chan.size);
	struct offer_entry *entry = shared_at(thread, offset);

	if (!offset)
		return NULL;
	entry->offset = offset;
	entry->chan = event->chan;
	entry->kind = event->kind;
	entry->serial = serial;
	set_entry_thread(entry, thread);
	entry->selective = event->kind == EVT_RECEIVE && event->accept;
	if (event->kind == EVT_TRANSMIT || event->kind == EVT_POST)
		memcpy(entry->message, event->message, event->chan.size);
	if (event->kind == EVT_POST || event->kind == EVT_UP)
		heap_set_tag(heap_of(thread), offset, 0);
	return entry;
}

static struct offer_entry *find_from(struct psmu_thread *thread, u64 offset,
				     const struct psmu_chan *chan, u32 kind)
{
	for (; offset; offset = heap_block(heap_of(thread), offset)->next) {
		struct offer_entry *entry = shared_at(thread, offset);

		if (entry->kind == kind && entry->chan.id[0] == chan->id[0] &&
		    entry->chan.id[1] == chan->id[1])
			return entry;
	}
	return NULL;
}

/* The oldest entry of @kind on @chan, or NULL. */
struct offer_entry *entry_first(struct psmu_thread *thread, const struct psmu_chan *chan,
				enum evt_kind kind)
{
	return find_from(thread, heap_list_first(heap_of(thread), list_of(thread, chan, kind)),
			 chan, kind);
}

struct offer_entry *entry_next(struct psmu_thread *thread, const struct offer_entry *entry)
{
	return find_from(thread, heap_block(heap_of(thread), entry->offset)->next, &entry->chan,
			 entry->kind);
}
