/* SPDX-License-Identifier: MIT */
/* An event as its user has built it: an immutable tree, whose subtrees may be shared. */
#ifndef PSMU_CHOICE_EVT_H
#define PSMU_CHOICE_EVT_H

#include <psmu/services.h>

#include "base/util.h"

/* The kinds before EVT_CHOOSE are the leaves: they have no parts, and a sync chooses one. */
enum evt_kind {
	EVT_TRANSMIT,
	EVT_RECEIVE,
	EVT_POST,
	EVT_PICK_UP,
	EVT_UP,
	EVT_DOWN,
	EVT_ALWAYS,
	EVT_TIMEOUT,
	EVT_CHOOSE,
	EVT_GUARD,
	EVT_WRAP,
	EVT_TAG,
	EVT_WRAPABORT,
};

/**
 * struct psmu_evt - an event
 * @uses: the reference count; atomic
 * @kind: which constructor made it
 * @chan: the name of its channel, mailbox or semaphore
 * @number: its result, its ticks, or its semaphore's initial count
 * @message: its own copy of what it sends, or the user's place for what it receives
 * @accept: for EVT_RECEIVE, the user's test of a message; or NULL
 * @make: for EVT_GUARD, makes the event to use in each sync
 * @then: for EVT_WRAP, maps the result if the part is chosen
 * @otherwise: for EVT_WRAPABORT, runs if the part is not chosen
 * @arg: the argument for that function
 * @next_dead: links the events that psmu_evt_drop() has yet to free, so it need not recurse
 * @nr_parts: the length of @parts
 * @parts: the events in it
 */
struct psmu_evt {
	size_t uses;
	enum evt_kind kind;
	struct psmu_chan chan;
	u64 number;
	void *message;
	union {
		psmu_accept_fn accept;
		psmu_guard_evt_fn make;
		psmu_wrap_fn then;
		psmu_abort_fn otherwise;
	};
	void *arg;
	struct psmu_evt *next_dead;
	size_t nr_parts;
	struct psmu_evt *parts[];
};

/* For an event that is NULL: sets the last error, and returns -EINVAL or -ENOMEM. */
int evt_explain_null(void);

#endif /* PSMU_CHOICE_EVT_H */
