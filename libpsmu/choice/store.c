// SPDX-License-Identifier: MIT

#include "base/error.h"
#include "choice/store.h"

/* A walk along a store's waiters. The next item is @mail, or one of a semaphore's @count. */
struct walk {
	const struct offer_entry *waiter;
	const struct offer_entry *mail;
	s64 count;
};

static bool is_semaphore(const struct psmu_evt *event)
{
	return event->kind == EVT_UP || event->kind == EVT_DOWN;
}

static struct walk walk_begin(struct psmu_thread *thread, const struct psmu_evt *event)
{
	struct walk walk = { 0 };
	const struct offer_entry *entry;

	walk.waiter =
		entry_first(thread, &event->chan, is_semaphore(event) ? EVT_DOWN : EVT_PICK_UP);
	if (is_semaphore(event)) {
		entry = entry_first(thread, &event->chan, EVT_UP);
		walk.count = (s64)event->number + (entry ? entry->change : 0);
	} else {
		walk.mail = entry_first(thread, &event->chan, EVT_POST);
	}
	return walk;
}

static bool walk_has_item(const struct walk *walk)
{
	return walk->mail || walk->count > 0;
}

/* An offer that waits on this store in several branches takes only one item. */
static void walk_next(struct psmu_thread *thread, struct walk *walk)
{
	u64 offer = walk->waiter->offer;

	while (walk->waiter && walk->waiter->offer == offer)
		walk->waiter = entry_next(thread, walk->waiter);
	walk->mail = walk->mail ? entry_next(thread, walk->mail) : NULL;
	walk->count--;
}

bool store_has_for(struct psmu_thread *thread, const struct psmu_evt *take, u64 offer)
{
	struct walk walk = walk_begin(thread, take);

	while (walk_has_item(&walk) && walk.waiter && walk.waiter->offer != offer)
		walk_next(thread, &walk);
	return walk_has_item(&walk);
}

void store_wake_waiters(struct psmu_thread *thread, const struct psmu_evt *event)
{
	struct walk walk;

	for (walk = walk_begin(thread, event); walk_has_item(&walk) && walk.waiter;
	     walk_next(thread, &walk))
		thread_post(thread, PSM_OP_CALL_ON, .arg = walk.waiter->thread);
}

int check_same_size(struct psmu_thread *thread, const struct psmu_evt *event,
		    const struct offer_entry *entry)
{
	if (entry->chan.size == event->chan.size)
		return 0;
	return thread_fail(
		thread,
		set_error(
			-EINVAL,
			"it takes a channel's messages for %llu bytes, and another thread for %llu: %s'%.*s'",
			(u64)event->chan.size, (u64)entry->chan.size,
			entry->name_is_inherited ? "a descendant of " : "", PSMU_NAME_MAX,
			entry->name));
}

/* A semaphore at its initial count takes no memory. */
static int add_to_count(struct psmu_thread *thread, const struct psmu_evt *event, int change)
{
	const struct psmu_evt up = { .kind = EVT_UP, .chan = event->chan };
	struct offer_entry *entry = entry_first(thread, &event->chan, EVT_UP) ?:
					    entry_add(thread, &up, 0);

	if (!entry)
		return thread_fail(thread, -ENOMEM);
	entry->change += change;
	if (!entry->change)
		heap_free(heap_of(thread), entry->offset);
	return 0;
}

int store_take(struct psmu_thread *thread, const struct psmu_evt *take)
{
	struct offer_entry *mail;

	if (is_semaphore(take))
		return add_to_count(thread, take, -1);
	mail = entry_first(thread, &take->chan, EVT_POST);
	if (check_same_size(thread, take, mail))
		return thread->ended;
	if (take->message)
		memcpy(take->message, mail->message, take->chan.size);
	heap_free(heap_of(thread), mail->offset);
	return 0;
}

int store_give(struct psmu_thread *thread, const struct psmu_evt *give)
{
	if (is_semaphore(give) && add_to_count(thread, give, 1))
		return thread->ended;
	if (!is_semaphore(give) && !entry_add(thread, give, 0))
		return thread_fail(thread, -ENOMEM);
	store_wake_waiters(thread, give);
	return 0;
}
