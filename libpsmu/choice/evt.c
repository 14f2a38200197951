// SPDX-License-Identifier: MIT
/* The constructors of events and of channels. */
#include "base/cache.h"
#include "base/error.h"
#include "base/hash.h"
#include "choice/evt.h"
#include "runtime/thread/thread.h"

/* Why a constructor in this OS thread has last returned NULL. */
static _Thread_local const char *last_fault;
static const char no_memory[] = "out of memory";

int evt_explain_null(void)
{
	const char *fault = last_fault ?: "it is NULL";

	last_fault = NULL;
	return set_error(fault == no_memory ? -ENOMEM : -EINVAL, "a mistake in the event: %s",
			 fault);
}

static struct psmu_evt *refuse(const char *fault)
{
	last_fault = fault;
	return NULL;
}

/* The tick is in the name because a member that joins again has the same seed as before. */
struct psmu_chan psmu_chan_create(struct psmu_thread *self, size_t size)
{
	return (struct psmu_chan){ { hash_u64(self->seed, self->tick), ++self->nr_channels },
				   size };
}

struct psmu_chan psmu_chan_named(const char *name, size_t size)
{
	if (!name)
		return (struct psmu_chan){ { 0, 0 }, size };
	return (struct psmu_chan){ { hash_bytes(HASH_START, name, strlen(name)), 0 }, size };
}

struct psmu_evt *psmu_evt_hold(struct psmu_evt *event)
{
	if (event)
		__atomic_add_fetch(&event->uses, 1, __ATOMIC_RELAXED);
	return event;
}

static void put(struct psmu_evt *event, struct psmu_evt **dead)
{
	if (event && !__atomic_sub_fetch(&event->uses, 1, __ATOMIC_ACQ_REL)) {
		event->next_dead = *dead;
		*dead = event;
	}
}

void psmu_evt_drop(struct psmu_evt *event)
{
	struct psmu_evt *dead = NULL;

	for (put(event, &dead); (event = dead); cached_free(event)) {
		dead = event->next_dead;
		while (event->nr_parts)
			put(event->parts[--event->nr_parts], &dead);
	}
}

/* Allocates @extra bytes after the parts. Fails if @fault is set. Always consumes @parts. */
static struct psmu_evt *make(const char *fault, enum evt_kind kind, struct psmu_evt *const *parts,
			     size_t count, size_t extra)
{
	struct psmu_evt *event = NULL;
	bool whole = true;
	size_t i;

	for (i = 0; i < count; i++)
		whole &= parts[i] != NULL;
	if (whole && !fault)
		event = cached_calloc(1,
				      sizeof(*event) + count * sizeof(struct psmu_evt *) + extra);
	if (!event) {
		for (i = 0; i < count; i++)
			psmu_evt_drop(parts[i]);
		/* A part that is NULL has its own explanation. */
		return whole ? refuse(fault ?: no_memory) : NULL;
	}
	event->uses = 1;
	event->kind = kind;
	event->nr_parts = count;
	for (i = 0; i < count; i++)
		event->parts[i] = parts[i];
	return event;
}

static struct psmu_evt *on_chan(enum evt_kind kind, struct psmu_chan chan, bool sends,
				void *message)
{
	const char *fault = NULL;
	struct psmu_evt *event;

	if (!chan.id[0] && !chan.id[1])
		fault = "its channel has not been made";
	else if (chan.size > PSMU_MAX_MESSAGE)
		fault = "its channel's messages are larger than PSMU_MAX_MESSAGE";
	else if (sends && chan.size && !message)
		fault = "its message is NULL";
	event = make(fault, kind, NULL, 0, sends && !fault ? chan.size : 0);
	if (!event)
		return NULL;
	event->chan = chan;
	event->message = sends ? event->parts : message;
	if (sends && message)
		memcpy(event->message, message, chan.size);
	return event;
}

static struct psmu_evt *with_number(struct psmu_evt *event, u64 number)
{
	if (event)
		event->number = number;
	return event;
}

static const char *function_fault(bool given)
{
	return given ? NULL : "its function is NULL";
}

static const char *result_fault(int result)
{
	return result < 0 ? "its result is negative" : NULL;
}

struct psmu_evt *psmu_evt_transmit(struct psmu_chan chan, const void *message)
{
	return on_chan(EVT_TRANSMIT, chan, true, (void *)message);
}

struct psmu_evt *psmu_evt_receive(struct psmu_chan chan, void *message)
{
	return on_chan(EVT_RECEIVE, chan, false, message);
}

struct psmu_evt *psmu_evt_receive_if(struct psmu_chan chan, void *message, psmu_accept_fn accept,
				     void *arg)
{
	struct psmu_evt *event = accept ? psmu_evt_receive(chan, message) :
					  refuse(function_fault(false));

	if (event) {
		event->accept = accept;
		event->arg = arg;
	}
	return event;
}

struct psmu_evt *psmu_evt_post(struct psmu_mailbox mailbox, const void *message)
{
	return on_chan(EVT_POST, mailbox.name, true, (void *)message);
}

struct psmu_evt *psmu_evt_pick_up(struct psmu_mailbox mailbox, void *message)
{
	return on_chan(EVT_PICK_UP, mailbox.name, false, message);
}

struct psmu_evt *psmu_evt_up(struct psmu_semaphore semaphore)
{
	semaphore.name.size = 0;
	return with_number(on_chan(EVT_UP, semaphore.name, false, NULL), semaphore.initial);
}

struct psmu_evt *psmu_evt_down(struct psmu_semaphore semaphore)
{
	semaphore.name.size = 0;
	return with_number(on_chan(EVT_DOWN, semaphore.name, false, NULL), semaphore.initial);
}

struct psmu_evt *psmu_evt_always(int result)
{
	return with_number(make(result_fault(result), EVT_ALWAYS, NULL, 0, 0), result);
}

struct psmu_evt *psmu_evt_never(void)
{
	return psmu_evt_choose(NULL, 0);
}

struct psmu_evt *psmu_evt_timeout(uint64_t ticks)
{
	return with_number(make(NULL, EVT_TIMEOUT, NULL, 0, 0), ticks);
}

struct psmu_evt *psmu_evt_choose(struct psmu_evt *const *events, size_t count)
{
	if (count && !events)
		return refuse("its list is NULL");
	return make(NULL, EVT_CHOOSE, events, count, 0);
}

struct psmu_evt *psmu_evt_guard(psmu_guard_evt_fn make_event, void *arg)
{
	struct psmu_evt *event = make(function_fault(make_event), EVT_GUARD, NULL, 0, 0);

	if (event) {
		event->make = make_event;
		event->arg = arg;
	}
	return event;
}

struct psmu_evt *psmu_evt_wrap(struct psmu_evt *event, psmu_wrap_fn then, void *arg)
{
	event = make(function_fault(then), EVT_WRAP, &event, 1, 0);
	if (event) {
		event->then = then;
		event->arg = arg;
	}
	return event;
}

struct psmu_evt *psmu_evt_tag(struct psmu_evt *event, int result)
{
	return with_number(make(result_fault(result), EVT_TAG, &event, 1, 0), result);
}

struct psmu_evt *psmu_evt_wrapabort(struct psmu_evt *event, psmu_abort_fn otherwise, void *arg)
{
	event = make(function_fault(otherwise), EVT_WRAPABORT, &event, 1, 0);
	if (event) {
		event->otherwise = otherwise;
		event->arg = arg;
	}
	return event;
}
