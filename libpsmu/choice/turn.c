// SPDX-License-Identifier: MIT
/*
 * What a sync does in its turn, while no other thread runs.
 *
 * It pairs with the oldest notice that fits any of its branches, or takes a branch that
 * needs no partner. Failing that it pins its own and declines. Whoever could be its
 * partner comes later and sees those, so as a rule it needs no second turn.
 */
#include "base/error.h"
#include "base/hash.h"
#include "choice/store.h"
#include "choice/sync.h"

static bool needs_partner(const struct psmu_evt *event)
{
	return event->kind == EVT_TRANSMIT || event->kind == EVT_RECEIVE;
}

static struct offer *offer_at(const struct sync *sync, u64 offset)
{
	return shared_at(sync->thread, offset);
}

/* When a time-out is ready, or PSM_NEVER. */
static u64 due_tick(const struct sync *sync, const struct psmu_evt *event)
{
	if (event->kind != EVT_TIMEOUT || event->number > PSM_MAX_TICK - sync->start)
		return PSM_NEVER;
	return sync->start + event->number;
}

static struct leaf *first_time_out(const struct sync *sync, u64 *tick)
{
	struct leaf *first = NULL;
	size_t i;

	*tick = PSM_NEVER;
	for (i = 0; i < sync->leaves.count; i++) {
		if (due_tick(sync, sync->leaves.at[i].event) < *tick) {
			first = &sync->leaves.at[i];
			*tick = due_tick(sync, first->event);
		}
	}
	return first;
}

static void post_queue(struct sync *sync, u8 flags)
{
	u64 tick;

	first_time_out(sync, &tick);
	thread_post(sync->thread, PSM_OP_QUEUE, .flags = sync->flags | flags, .codes = sync->codes,
		    .cookie = tick > sync->thread->tick ? tick : PSM_NEVER);
}

/* Asks for a turn, behind all who have. The answer is PSM_EVENT_TURN. */
void sync_queue(struct sync *sync)
{
	post_queue(sync, 0);
}

/* Returns 0, or fails the domain. */
static int pin(struct sync *sync)
{
	struct psmu_thread *thread = sync->thread;
	size_t i;

	if (sync->offer)
		return 0;
	sync->offer = offer_pin(thread);
	if (!sync->offer)
		return thread_fail(thread, -ENOMEM);
	sync->serial = ++board_of(thread)->serial;

	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];

		if (!needs_partner(leaf->event) && !is_store_take(leaf->event))
			continue;
		leaf->pinned = notice_pin(thread, leaf->event, sync->serial);
		if (!leaf->pinned)
			return thread_fail(thread, -ENOMEM);
		leaf->pinned->offer = sync->offer;
		leaf->pinned->branch = i;
	}
	return 0;
}

/* What was set aside for it in a store goes to the next in line. */
void sync_unpin(struct sync *sync)
{
	struct psmu_thread *thread = sync->thread;
	struct heap *heap = heap_of(thread);
	size_t i;

	if (!sync->offer || engine_error(&thread->domain->engine))
		return;
	if (thread->domain->tap && !sync->counted)
		tap_before_effect(thread);
	if (heap_lock(heap)) {
		thread_fail(thread, -ENOMEM);
		return;
	}
	board_purge_locked(thread);
	for (i = 0; i < sync->leaves.count; i++) {
		if (sync->leaves.at[i].pinned)
			heap_free_locked(heap, sync->leaves.at[i].pinned->offset);
	}
	for (i = 0; i < sync->leaves.count; i++) {
		if (is_store_take(sync->leaves.at[i].event))
			store_call_waiters(thread, sync->leaves.at[i].event);
	}
	heap_free_locked(heap, sync->offer);
	heap_unlock(heap);
	sync->offer = 0;
}

static bool fits(const struct sync *sync, const struct psmu_evt *event, const struct notice *notice)
{
	if (notice->offer == sync->offer)
		return false;
	/* One of another size is a mistake, which trying it brings out. */
	if (notice->chan.size != event->chan.size)
		return true;
	if (notice->choosy)
		return !sync->offer || offer_at(sync, notice->offer)->judged < sync->serial;
	return event->kind != EVT_RECEIVE || !event->accept ||
	       event->accept(notice->message, event->arg);
}

/* Sets the leaf's candidate to the first that fits, from @notice on. */
static void find_candidate(const struct sync *sync, struct leaf *leaf, struct notice *notice)
{
	while (notice && !fits(sync, leaf->event, notice))
		notice = notice_next(sync->thread, notice);
	leaf->candidate = notice;
}

static struct leaf *with_oldest_candidate(const struct sync *sync)
{
	struct leaf *best = NULL;
	size_t i;

	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];

		if (leaf->candidate && (!best || leaf->candidate->serial < best->candidate->serial))
			best = leaf;
	}
	return best;
}

static bool is_ready_alone(const struct sync *sync, const struct psmu_evt *event)
{
	if (is_store_take(event))
		return store_has_for(sync->thread, event, sync->offer);
	return !needs_partner(event) && event->kind != EVT_TIMEOUT;
}

/* Of several, one by lot. No order would be fair to a thread that alternates between choices. */
static struct leaf *ready_alone(const struct sync *sync)
{
	u64 lot = hash_u64(sync->thread->seed, sync->thread->last_alone), count = 0;
	struct leaf *best = NULL;
	size_t i;

	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];

		if (is_ready_alone(sync, leaf->event) && random_next(&lot) % ++count == 0)
			best = leaf;
	}
	return best;
}

static bool go_alone(struct sync *sync, struct leaf *leaf)
{
	const struct psmu_evt *event = leaf->event;

	sync->chosen = leaf;
	sync->counted = sync->thread->domain->tap;
	if (sync->counted)
		tap_step_begin(sync->thread, NULL);
	sync->thread->last_alone = ++board_of(sync->thread)->serial;
	if (is_store_take(event))
		store_take(sync->thread, event);
	else if (event->kind == EVT_POST || event->kind == EVT_UP)
		store_give(sync->thread, event);
	return true;
}

/* The partner may go on as soon as the engine has this, so the message changes hands first. */
static bool try_pair(struct sync *sync, struct leaf *leaf)
{
	struct notice *notice = leaf->candidate;
	struct offer *partner = offer_at(sync, notice->offer);
	const struct psmu_evt *event = leaf->event;

	if (check_same_size(sync->thread, event, notice))
		return true;
	if (event->kind == EVT_TRANSMIT)
		memcpy(notice->message, event->message, event->chan.size);
	else if (event->chan.size)
		memcpy(sync->inbox, notice->message, event->chan.size);
	partner->chosen = notice->branch;
	sync->chosen = leaf;
	thread_post(sync->thread, PSM_OP_PAIR, .arg = notice->thread);
	return false;
}

static bool decline(struct sync *sync, bool defers)
{
	if (pin(sync))
		return true;
	offer_at(sync, sync->offer)->judged = sync->judged;
	sync->deferred |= defers;
	post_queue(sync, defers ? 0 : PSM_OP_F_DECLINE);
	return false;
}

/*
 * A branch that needs no partner counts as old as the thread's last such choice, so
 * neither kind starves the other. Only a choosy receiver itself can judge a message:
 * the sender calls on it, and once queues again behind it.
 */
static bool choose(struct sync *sync)
{
	struct leaf *leaf, *alone = ready_alone(sync);
	bool defers = false;
	u64 due;

	while ((leaf = with_oldest_candidate(sync))) {
		struct notice *notice = leaf->candidate;

		if (alone && notice->serial > sync->thread->last_alone)
			break;
		if (!notice->choosy && defers)
			break;
		if (!notice->choosy || notice->chan.size != leaf->event->chan.size)
			return try_pair(sync, leaf);
		thread_post(sync->thread, PSM_OP_CALL_ON, .arg = notice->thread);
		defers = !sync->deferred;
		find_candidate(sync, leaf, notice_next(sync->thread, notice));
	}
	if (defers)
		return decline(sync, true);
	if (alone)
		return go_alone(sync, alone);
	leaf = first_time_out(sync, &due);
	return due <= sync->thread->tick ? go_alone(sync, leaf) : decline(sync, false);
}

static bool begin_turn(struct sync *sync)
{
	size_t i;

	if (sync->thread->domain->tap)
		tap_before_effect(sync->thread);
	if (board_prepare(sync->thread))
		return thread_fail(sync->thread, -ENOMEM);
	sync->judged = board_of(sync->thread)->serial;
	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];
		const struct psmu_evt *event = leaf->event;

		if (needs_partner(event))
			find_candidate(sync, leaf,
				       notice_first(sync->thread, &event->chan,
						    event->kind == EVT_RECEIVE ? EVT_TRANSMIT :
										 EVT_RECEIVE));
	}
	return choose(sync);
}

static bool deliver(const struct leaf *leaf, const void *message)
{
	const struct psmu_evt *event = leaf->event;

	if (event->kind == EVT_RECEIVE && event->message && event->chan.size)
		memcpy(event->message, message, event->chan.size);
	return true;
}

/* The partner has carried over, or is suspended. It gets a turn when it is back, and finds us. */
static bool try_next(struct sync *sync)
{
	struct leaf *leaf = sync->chosen;

	sync->chosen = NULL;
	sync->judged = min_u64(sync->judged, leaf->candidate->serial - 1);
	find_candidate(sync, leaf, notice_next(sync->thread, leaf->candidate));
	return choose(sync);
}

/* The answer to PSM_EVENT_TURN. Returns whether the sync is over, or the domain has failed. */
bool sync_take_turn(struct sync *sync, enum psm_turn turn)
{
	switch (turn) {
	case PSM_TURN_OWN:
		return begin_turn(sync);
	case PSM_TURN_MISSED:
		return try_next(sync);
	case PSM_TURN_AGREED:
		return deliver(sync->chosen, sync->inbox);
	default:
		sync->chosen = &sync->leaves.at[offer_at(sync, sync->offer)->chosen];
		return deliver(sync->chosen, sync->chosen->pinned->message);
	}
}
