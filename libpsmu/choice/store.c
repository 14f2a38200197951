// SPDX-License-Identifier: MIT

#include "base/error.h"
#include "choice/store.h"

/* A walk along a store's waiters, as far as there is something for each. */
struct line {
	const struct notice *waiter;
	const struct notice *letter;
	s64 count;
};

static bool is_semaphore(const struct psmu_evt *event)
{
	return event->kind == EVT_UP || event->kind == EVT_DOWN;
}

static struct line line_of(struct psmu_thread *thread, const struct psmu_evt *event)
{
	struct line line = { 0 };
	const struct notice *record;

	line.waiter =
		notice_first(thread, &event->chan, is_semaphore(event) ? EVT_DOWN : EVT_PICK_UP);
	if (is_semaphore(event)) {
		record = notice_first(thread, &event->chan, EVT_UP);
		line.count = (s64)event->number + (record ? record->change : 0);
	} else {
		line.letter = notice_first(thread, &event->chan, EVT_POST);
	}
	return line;
}

static bool line_has_one(const struct line *line)
{
	return line->letter || line->count > 0;
}

/* An offer that waits here in several branches takes only one. */
static void line_step(struct psmu_thread *thread, struct line *line)
{
	u64 offer = line->waiter->offer;

	while (line->waiter && line->waiter->offer == offer)
		line->waiter = notice_next(thread, line->waiter);
	line->letter = line->letter ? notice_next(thread, line->letter) : NULL;
	line->count--;
}

bool store_has_for(struct psmu_thread *thread, const struct psmu_evt *take, u64 offer)
{
	struct line line = line_of(thread, take);

	while (line_has_one(&line) && line.waiter && line.waiter->offer != offer)
		line_step(thread, &line);
	return line_has_one(&line);
}

void store_call_waiters(struct psmu_thread *thread, const struct psmu_evt *event)
{
	struct line line;

	for (line = line_of(thread, event); line_has_one(&line) && line.waiter;
	     line_step(thread, &line))
		thread_post(thread, PSM_OP_CALL_ON, .arg = line.waiter->thread);
}

int check_same_size(struct psmu_thread *thread, const struct psmu_evt *event,
		    const struct notice *notice)
{
	if (notice->chan.size == event->chan.size)
		return 0;
	return thread_fail(
		thread,
		set_error(
			-EINVAL,
			"it takes a channel's messages for %llu bytes, and another thread for %llu: %s'%.*s'",
			(u64)event->chan.size, (u64)notice->chan.size,
			notice->is_below ? "a descendant of " : "", PSMU_NAME_MAX, notice->name));
}

/* A semaphore at its initial count takes no memory. */
static int add_to_count(struct psmu_thread *thread, const struct psmu_evt *event, int change)
{
	const struct psmu_evt up = { .kind = EVT_UP, .chan = event->chan };
	struct notice *record = notice_first(thread, &event->chan, EVT_UP) ?:
					notice_pin(thread, &up, 0);

	if (!record)
		return thread_fail(thread, -ENOMEM);
	record->change += change;
	if (!record->change)
		heap_free(heap_of(thread), record->offset);
	return 0;
}

int store_take(struct psmu_thread *thread, const struct psmu_evt *take)
{
	struct notice *letter;

	if (is_semaphore(take))
		return add_to_count(thread, take, -1);
	letter = notice_first(thread, &take->chan, EVT_POST);
	if (check_same_size(thread, take, letter))
		return thread->ended;
	if (take->message)
		memcpy(take->message, letter->message, take->chan.size);
	heap_free(heap_of(thread), letter->offset);
	return 0;
}

int store_give(struct psmu_thread *thread, const struct psmu_evt *give)
{
	if (is_semaphore(give) && add_to_count(thread, give, 1))
		return thread->ended;
	if (!is_semaphore(give) && !notice_pin(thread, give, 0))
		return thread_fail(thread, -ENOMEM);
	store_call_waiters(thread, give);
	return 0;
}
