// SPDX-License-Identifier: MIT
/*
 * What a sync does in its turn, while no other thread runs.
 *
 * It pairs with the oldest entry of the offer table that fits any of its branches, or takes a
 * branch that needs no partner. Failing that, it leaves an offer and declines the turn. A partner
 * whose turn comes later finds that offer, so as a rule a sync needs no second turn.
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

/* The tick in which a time-out becomes ready; PSM_NEVER for any other event. */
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

/* Asks for a turn, behind those that are queued already. The answer is PSM_EVENT_TURN. */
void sync_queue(struct sync *sync)
{
	post_queue(sync, 0);
}

/* Adds an entry for each branch that can wait, unless it has. Returns 0, or fails the domain. */
static int leave_offer(struct sync *sync)
{
	struct psmu_thread *thread = sync->thread;
	size_t i;

	if (sync->offer)
		return 0;
	sync->offer = offer_add(thread);
	if (!sync->offer)
		return thread_fail(thread, -ENOMEM);
	sync->serial = ++offer_table_of(thread)->serial;

	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];

		if (!needs_partner(leaf->event) && !is_store_take(leaf->event))
			continue;
		leaf->entry = entry_add(thread, leaf->event, sync->serial);
		if (!leaf->entry)
			return thread_fail(thread, -ENOMEM);
		leaf->entry->offer = sync->offer;
		leaf->entry->branch = i;
	}
	return 0;
}

/* An item that a store had set aside for this offer goes to the next waiter. */
void sync_remove_offer(struct sync *sync)
{
	struct psmu_thread *thread = sync->thread;
	struct heap *heap = heap_of(thread);
	size_t i;

	if (!sync->offer || engine_error(&thread->domain->engine))
		return;
	if (thread->domain->rr && !sync->rr_step_begun)
		rr_before_effect(thread);
	if (heap_lock(heap)) {
		thread_fail(thread, -ENOMEM);
		return;
	}
	offer_table_purge_locked(thread);
	for (i = 0; i < sync->leaves.count; i++) {
		if (sync->leaves.at[i].entry)
			heap_free_locked(heap, sync->leaves.at[i].entry->offset);
	}
	for (i = 0; i < sync->leaves.count; i++) {
		if (is_store_take(sync->leaves.at[i].event))
			store_wake_waiters(thread, sync->leaves.at[i].event);
	}
	heap_free_locked(heap, sync->offer);
	heap_unlock(heap);
	sync->offer = 0;
}

static bool fits(const struct sync *sync, const struct psmu_evt *event,
		 const struct offer_entry *entry)
{
	if (entry->offer == sync->offer)
		return false;
	/* A different size is a mistake. Let it fit, so that try_pair() reports it. */
	if (entry->chan.size != event->chan.size)
		return true;
	/* Such a receiver is worth a turn unless it has already refused our offer. */
	if (entry->selective)
		return !sync->offer || offer_at(sync, entry->offer)->refused_up_to < sync->serial;
	return event->kind != EVT_RECEIVE || !event->accept ||
	       event->accept(entry->message, event->arg);
}

/* Sets the leaf's candidate to the first that fits, from @entry on. */
static void find_candidate(const struct sync *sync, struct leaf *leaf, struct offer_entry *entry)
{
	while (entry && !fits(sync, leaf->event, entry))
		entry = entry_next(sync->thread, entry);
	leaf->candidate = entry;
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

/*
 * A branch that is ready without a partner, or NULL. The thread's random stream picks among
 * several, since no fixed order would be fair to a thread that alternates between choices.
 */
static struct leaf *ready_alone(const struct sync *sync)
{
	u64 random_state = hash_u64(sync->thread->seed, sync->thread->last_alone), count = 0;
	struct leaf *best = NULL;
	size_t i;

	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];

		if (is_ready_alone(sync, leaf->event) && random_next(&random_state) % ++count == 0)
			best = leaf;
	}
	return best;
}

static bool choose_alone(struct sync *sync, struct leaf *leaf)
{
	const struct psmu_evt *event = leaf->event;

	sync->chosen = leaf;
	sync->rr_step_begun = sync->thread->domain->rr;
	if (sync->rr_step_begun)
		rr_step_begin(sync->thread, NULL);
	sync->thread->last_alone = ++offer_table_of(sync->thread)->serial;
	if (is_store_take(event))
		store_take(sync->thread, event);
	else if (event->kind == EVT_POST || event->kind == EVT_UP)
		store_give(sync->thread, event);
	return true;
}

/* The partner may go on as soon as the engine has this, so the message changes hands first. */
static bool try_pair(struct sync *sync, struct leaf *leaf)
{
	struct offer_entry *entry = leaf->candidate;
	struct offer *partner = offer_at(sync, entry->offer);
	const struct psmu_evt *event = leaf->event;

	if (check_same_size(sync->thread, event, entry))
		return true;
	if (event->kind == EVT_TRANSMIT)
		memcpy(entry->message, event->message, event->chan.size);
	else if (event->chan.size)
		memcpy(sync->inbox, entry->message, event->chan.size);
	partner->chosen = entry->branch;
	sync->chosen = leaf;
	thread_post(sync->thread, PSM_OP_PAIR, .arg = entry->thread);
	return false;
}

static bool decline(struct sync *sync, bool defers)
{
	if (leave_offer(sync))
		return true;
	offer_at(sync, sync->offer)->refused_up_to = sync->refused_up_to;
	sync->deferred |= defers;
	post_queue(sync, defers ? 0 : PSM_OP_F_DECLINE);
	return false;
}

/*
 * Returns whether the sync is over. A branch that needs no partner counts as old as the thread's
 * last such choice, so neither kind starves the other. Only a selective receiver can test a
 * message, so a sender asks for a turn for it, and the first time queues again behind it.
 */
static bool choose(struct sync *sync)
{
	struct leaf *leaf, *alone = ready_alone(sync);
	bool defers = false;
	u64 due;

	while ((leaf = with_oldest_candidate(sync))) {
		struct offer_entry *entry = leaf->candidate;

		if (alone && entry->serial > sync->thread->last_alone)
			break;
		if (!entry->selective && defers)
			break;
		if (!entry->selective || entry->chan.size != leaf->event->chan.size)
			return try_pair(sync, leaf);
		thread_post(sync->thread, PSM_OP_CALL_ON, .arg = entry->thread);
		defers = !sync->deferred;
		find_candidate(sync, leaf, entry_next(sync->thread, entry));
	}
	if (defers)
		return decline(sync, true);
	if (alone)
		return choose_alone(sync, alone);
	leaf = first_time_out(sync, &due);
	return due <= sync->thread->tick ? choose_alone(sync, leaf) : decline(sync, false);
}

static bool begin_turn(struct sync *sync)
{
	size_t i;

	if (sync->thread->domain->rr)
		rr_before_effect(sync->thread);
	if (offer_table_prepare(sync->thread))
		return thread_fail(sync->thread, -ENOMEM);
	sync->refused_up_to = offer_table_of(sync->thread)->serial;
	for (i = 0; i < sync->leaves.count; i++) {
		struct leaf *leaf = &sync->leaves.at[i];
		const struct psmu_evt *event = leaf->event;

		if (needs_partner(event))
			find_candidate(sync, leaf,
				       entry_first(sync->thread, &event->chan,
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

/* The partner has carried over, or is suspended. Once back, it gets a turn and finds our offer. */
static bool try_next(struct sync *sync)
{
	struct leaf *leaf = sync->chosen;

	sync->chosen = NULL;
	sync->refused_up_to = min_u64(sync->refused_up_to, leaf->candidate->serial - 1);
	find_candidate(sync, leaf, entry_next(sync->thread, leaf->candidate));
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
		return deliver(sync->chosen, sync->chosen->entry->message);
	}
}
