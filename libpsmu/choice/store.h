/* SPDX-License-Identifier: MIT */
/*
 * Mailboxes and semaphores, which are both stores of something to take. The first n
 * things in one are set aside for its first n waiters, so that nobody is overtaken.
 */
#ifndef PSMU_CHOICE_STORE_H
#define PSMU_CHOICE_STORE_H

#include "choice/offers.h"

/* In a turn. @offer is the caller's, or 0. The last two return 0, or fail the domain. */
bool store_has_for(struct psmu_thread *thread, const struct psmu_evt *take, u64 offer);
int store_take(struct psmu_thread *thread, const struct psmu_evt *take);
int store_give(struct psmu_thread *thread, const struct psmu_evt *give);

/* In a turn, or with the heap's lock. */
void store_call_waiters(struct psmu_thread *thread, const struct psmu_evt *event);

/* Returns 0, or fails the domain. */
int check_same_size(struct psmu_thread *thread, const struct psmu_evt *event,
		    const struct notice *notice);

static inline bool is_store_take(const struct psmu_evt *event)
{
	return event->kind == EVT_PICK_UP || event->kind == EVT_DOWN;
}

#endif /* PSMU_CHOICE_STORE_H */
