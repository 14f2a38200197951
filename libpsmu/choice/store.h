/* SPDX-License-Identifier: MIT */
/*
 * A store is a mailbox or a semaphore: both hold items to take. The first n items in a store
 * are set aside for its first n waiters, so that no waiter is overtaken.
 */
#ifndef PSMU_CHOICE_STORE_H
#define PSMU_CHOICE_STORE_H

#include "choice/offers.h"

/* Only in a turn. @offer is the caller's, or 0. Take and give return 0, or fail the domain. */
bool store_has_for(struct psmu_thread *thread, const struct psmu_evt *take, u64 offer);
int store_take(struct psmu_thread *thread, const struct psmu_evt *take);
int store_give(struct psmu_thread *thread, const struct psmu_evt *give);

/* Asks for a turn for each waiter that has an item. In a turn, or with the heap's lock. */
void store_wake_waiters(struct psmu_thread *thread, const struct psmu_evt *event);

/* Returns 0 if @event and @entry agree on the size of a message, or else fails the domain. */
int check_same_size(struct psmu_thread *thread, const struct psmu_evt *event,
		    const struct offer_entry *entry);

static inline bool is_store_take(const struct psmu_evt *event)
{
	return event->kind == EVT_PICK_UP || event->kind == EVT_DOWN;
}

#endif /* PSMU_CHOICE_STORE_H */
