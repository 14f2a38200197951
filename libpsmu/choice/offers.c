// SPDX-License-Identifier: MIT
#include "base/error.h"
#include "base/hash.h"
#include "choice/offers.h"

/* In a replay, one who is about to be killed counts as dead. It will not look at them again. */
static bool is_of_the_dead(const struct psmu_thread *thread, u64 offset)
{
	struct engine *engine = &thread->domain->engine;
	u64 serial = heap_block(&engine->values, offset)->tag;
	int state = serial ? engine->ops->carrier_state(engine, serial) : -ENOENT;

	if (state == PSM_CARRIER_PRESENT && thread->domain->tap &&
	    serial != thread->carrier->serial)
		return tap_is_doomed(thread->domain->tap, shared_at(thread, offset));
	return state == PSM_CARRIER_DEAD || state == PSM_CARRIER_GONE;
}

static void purge_list(const struct psmu_thread *thread, const struct block_list *list)
{
	u64 offset, next;

	for (offset = list->first; offset; offset = next) {
		next = heap_block(heap_of(thread), offset)->next;
		if (is_of_the_dead(thread, offset))
			heap_free_locked(heap_of(thread), offset);
	}
}

static bool needs_purge(const struct psmu_thread *thread)
{
	return board_of(thread)->departures !=
		       READ_ONCE(thread->domain->engine.board->departures) ||
	       (thread->domain->tap && tap_has_dooms(thread->domain->tap));
}

/* Takes down what the dead have pinned. Offers go first, so that no notice outlasts its own. */
void board_purge_locked(struct psmu_thread *thread)
{
	u32 departures = READ_ONCE(thread->domain->engine.board->departures);
	struct board *board = board_of(thread);
	size_t i;

	if (!needs_purge(thread))
		return;
	purge_list(thread, &board->offers);
	for (i = 0; i < NR_LISTS; i++)
		purge_list(thread, &board->lists[i]);
	board->departures = departures;
}

/* Due as a turn begins. The first in a domain makes the board. */
int board_prepare(struct psmu_thread *thread)
{
	struct domain_shared *shared = domain_shared(thread->domain);
	struct heap *heap = heap_of(thread);

	if (!shared->board)
		shared->board = heap_alloc(heap, 0, sizeof(struct board));
	if (!shared->board || heap_sync(heap))
		return -ENOMEM;
	if (!needs_purge(thread))
		return 0;
	if (heap_lock(heap))
		return -ENOMEM;
	board_purge_locked(thread);
	heap_unlock(heap);
	return 0;
}

static u64 pin(struct psmu_thread *thread, u64 list, u64 size)
{
	const struct block_request request = {
		.size = size, .list = list, .tag = thread->carrier->serial, .counted = true
	};
	const struct psm_queue *queue = thread->carrier->link.queue;
	u64 offset = heap_take(heap_of(thread), &request);

	if (offset && thread->domain->tap)
		memcpy(shared_at(thread, offset), queue->epitaph, sizeof(queue->epitaph));
	return offset;
}

static void sign(struct notice *notice, const struct psmu_thread *thread)
{
	notice->thread = thread->id;
	notice->is_below = !thread->name;
	while (!thread->name)
		thread = thread->parent;
	memcpy(notice->name, thread->name, strnlen(thread->name, PSMU_NAME_MAX));
}

u64 offer_pin(struct psmu_thread *thread)
{
	return pin(thread, domain_shared(thread->domain)->board + offsetof(struct board, offers),
		   sizeof(struct offer));
}

/* Senders and receivers of a channel are apart, so that neither looks through its own kind. */
static u64 list_of(struct psmu_thread *thread, const struct psmu_chan *chan, u32 kind)
{
	u64 hash = hash_mix(hash_u64(hash_u64(chan->id[0], chan->id[1]), kind));

	return domain_shared(thread->domain)->board + offsetof(struct board, lists) +
	       hash % NR_LISTS * sizeof(struct block_list);
}

struct notice *notice_pin(struct psmu_thread *thread, const struct psmu_evt *event, u64 serial)
{
	u64 offset = pin(thread, list_of(thread, &event->chan, event->kind),
			 sizeof(struct notice) + event->chan.size);
	struct notice *notice = shared_at(thread, offset);

	if (!offset)
		return NULL;
	notice->offset = offset;
	notice->chan = event->chan;
	notice->kind = event->kind;
	notice->serial = serial;
	sign(notice, thread);
	notice->choosy = event->kind == EVT_RECEIVE && event->accept;
	if (event->kind == EVT_TRANSMIT || event->kind == EVT_POST)
		memcpy(notice->message, event->message, event->chan.size);
	if (event->kind == EVT_POST || event->kind == EVT_UP)
		heap_set_tag(heap_of(thread), offset, 0);
	return notice;
}

static struct notice *find_from(struct psmu_thread *thread, u64 offset,
				const struct psmu_chan *chan, u32 kind)
{
	for (; offset; offset = heap_block(heap_of(thread), offset)->next) {
		struct notice *notice = shared_at(thread, offset);

		if (notice->kind == kind && notice->chan.id[0] == chan->id[0] &&
		    notice->chan.id[1] == chan->id[1])
			return notice;
	}
	return NULL;
}

/* The oldest of this kind about @chan, or NULL. */
struct notice *notice_first(struct psmu_thread *thread, const struct psmu_chan *chan,
			    enum evt_kind kind)
{
	return find_from(thread, heap_list_first(heap_of(thread), list_of(thread, chan, kind)),
			 chan, kind);
}

struct notice *notice_next(struct psmu_thread *thread, const struct notice *notice)
{
	return find_from(thread, heap_block(heap_of(thread), notice->offset)->next, &notice->chan,
			 notice->kind);
}
