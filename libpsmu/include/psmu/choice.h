/* SPDX-License-Identifier: MIT */
/*
 * The events of Concurrent ML, with one outcome in every run.
 *
 * An event describes a communication, and psmu_sync() makes one happen:
 *
 *	psmu_sync(self, PSMU_CHOOSE(psmu_evt_tag(psmu_evt_receive(jobs, &job), 0),
 *				    psmu_evt_tag(psmu_evt_timeout(10), 1)));
 *
 * Each function that takes an event uses it up; psmu_evt_hold() gives another use. None needs a
 * check: after a mistake they return NULL, which psmu_sync() reports. An event belongs to one
 * process, and any of its threads may use it. It is no variable, and is unrelated to the type
 * PSMU_EVENT.
 */
#ifndef PSMU_CHOICE_H
#define PSMU_CHOICE_H

#include <psmu.h>

#ifdef __cplusplus
#include <initializer_list>

extern "C" {
#endif

struct psmu_evt;

#define PSMU_MAX_MESSAGE (1U << 24)
/* The most events that one psmu_sync() looks at, counting each use. */
#define PSMU_MAX_EVENTS (1U << 20)

/**
 * struct psmu_chan - a channel on which a sender and a receiver meet
 * @id: the channel's identity, which only the library interprets
 * @size: the bytes in a message
 *
 * A struct psmu_chan is only a name. So it needs no booking and no freeing, and can be copied, sent
 * in a message, and used by any thread of the domain.
 *
 * It has no buffer, and connects threads of one domain. The channels of <psmu/port.h> are something
 * else: sockets between domains, from psmu_channel_open() or psmu_channel_pair().
 */
struct psmu_chan {
	uint64_t id[2];
	uint64_t size;
};

/**
 * psmu_chan_create() - make a new channel, on which threads of the domain can meet
 * @self: the thread
 * @size: the bytes in a message; at most PSMU_MAX_MESSAGE, or events on it are mistakes
 *
 * For a channel to another domain, see psmu_channel_open() instead.
 *
 * Return: the channel.
 */
struct psmu_chan psmu_chan_create(struct psmu_thread *self, size_t size);

/**
 * psmu_chan_named() - the channel of a name, on which unrelated members can agree
 * @name: the name; with NULL, events on the channel are mistakes
 * @size: the bytes in a message, at most PSMU_MAX_MESSAGE. If a sender and a receiver that
 *	meet differ in it, the domain fails.
 *
 * The name counts within one domain. For a channel to another, see psmu_channel_open() instead.
 *
 * Return: the channel.
 */
struct psmu_chan psmu_chan_named(const char *name, size_t size);

/**
 * DOC: event errors
 *
 * Return: NULL needs no check: an event that is built from it is NULL too, and psmu_sync() then
 * returns the error and explains it in psmu_last_error(). Making an event can fail with:
 * * -ENOMEM - there is no memory; the sync then fails the domain
 */

/**
 * DOC: message errors
 *
 * Sending or receiving can fail with:
 * * -EINVAL - the struct psmu_chan was never made (its id is zeros), or its size is above
 *   PSMU_MAX_MESSAGE
 */

/**
 * psmu_evt_transmit() - the event of handing a message to a receiver
 * @chan: the channel
 * @message: the message, which is copied now
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event and message errors, and
 * with:
 * * -EINVAL - @message is NULL, and the channel's size is not 0
 */
struct psmu_evt *psmu_evt_transmit(struct psmu_chan chan, const void *message);

/**
 * psmu_evt_receive() - the event of taking a message from a sender
 * @chan: the channel
 * @message: gets the message when the event is chosen; or NULL to drop it
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event and message errors.
 */
struct psmu_evt *psmu_evt_receive(struct psmu_chan chan, void *message);

/* Runs in the receiver, any number of times, and must not call the library. */
typedef bool (*psmu_accept_fn)(const void *message, void *arg);

/**
 * psmu_evt_receive_if() - psmu_evt_receive() for some messages only
 * @chan: the channel
 * @message: gets the message when the event is chosen; or NULL to drop it
 * @accept: tells whether to take a message; its answer must not change during a sync
 * @arg: for @accept
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event and message errors, and
 * with:
 * * -EINVAL - @accept is NULL
 */
struct psmu_evt *psmu_evt_receive_if(struct psmu_chan chan, void *message, psmu_accept_fn accept,
				     void *arg);

/**
 * psmu_evt_always() - the event that is always ready
 * @result: its result, at least 0
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @result is negative
 */
struct psmu_evt *psmu_evt_always(int result);

/**
 * psmu_evt_never() - the event that is never ready
 *
 * Return: the event, or NULL. It can fail with the event errors.
 */
struct psmu_evt *psmu_evt_never(void);

/**
 * psmu_evt_timeout() - the event that is chosen if no other is ready after some ticks
 * @ticks: how many, from the start of the sync; with 0 it gives up in this tick
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event errors.
 */
struct psmu_evt *psmu_evt_timeout(uint64_t ticks);

/**
 * psmu_evt_choose() - the event of exactly one of several; see also PSMU_CHOOSE()
 * @events: the events to choose from, which may mix sends and receives
 * @count: how many
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @events or one of them is NULL
 */
struct psmu_evt *psmu_evt_choose(struct psmu_evt *const *events, size_t count);

/* These three run in the thread that syncs. In direct style they may sync too. */
typedef struct psmu_evt *(*psmu_guard_evt_fn)(struct psmu_thread *self, void *arg);
typedef int (*psmu_wrap_fn)(struct psmu_thread *self, int result, void *arg);
typedef void (*psmu_abort_fn)(struct psmu_thread *self, void *arg);

/**
 * psmu_evt_guard() - the event that a function makes anew at the start of each sync
 * @make_event: the function
 * @arg: for @make_event
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @make_event is NULL
 */
struct psmu_evt *psmu_evt_guard(psmu_guard_evt_fn make_event, void *arg);

/**
 * psmu_evt_wrap() - an event with a function that runs after it is chosen
 * @event: the event
 * @then: gets the event's result and returns a new one; a negative one skips outer wraps
 * @arg: for @then
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @event or @then is NULL
 */
struct psmu_evt *psmu_evt_wrap(struct psmu_evt *event, psmu_wrap_fn then, void *arg);

/**
 * psmu_evt_tag() - an event with another result, to tell the branches of a choice apart
 * @event: the event
 * @result: the new result, at least 0
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @event is NULL, or @result is negative
 */
struct psmu_evt *psmu_evt_tag(struct psmu_evt *event, int result);

/**
 * psmu_evt_wrapabort() - an event with a function that runs if it is not chosen
 * @event: the event
 * @otherwise: runs before the chosen event's wraps, and also if the sync fails
 * @arg: for @otherwise
 *
 * Return: the event, or NULL. It can fail with the event errors, and with:
 * * -EINVAL - @event or @otherwise is NULL
 */
struct psmu_evt *psmu_evt_wrapabort(struct psmu_evt *event, psmu_abort_fn otherwise, void *arg);

/**
 * psmu_evt_hold() - get one more use of an event
 * @event: the event, or NULL to do nothing
 *
 * Return: @event.
 */
struct psmu_evt *psmu_evt_hold(struct psmu_evt *event);

/**
 * psmu_evt_drop() - give up a use of an event
 * @event: the event, or NULL to do nothing
 */
void psmu_evt_drop(struct psmu_evt *event);

/**
 * psmu_sync() - wait until one of an event's communications can happen, and do it
 * @self: a direct-style thread: one in plain C, not in a program
 * @event: the event, which is used up even on failure; the repeat of a pending call ignores it
 *
 * The thread keeps its bookings. If it has no partner when nothing else can happen in
 * this tick, it pauses, and holds what it predicts in each later one.
 *
 * A struct psmu_evt describes a communication, and is made by psmu_evt_receive(), psmu_evt_choose()
 * and the like. It is unrelated to PSMU_EVENT, the type of variable from psmu_type_event().
 *
 * Return: the chosen event's result. It can fail with the pause errors, and with:
 * * -E2BIG - the event has more than PSMU_MAX_EVENTS parts
 * * -EINVAL - @event is NULL or a guard returned NULL, as after a wrong argument to a constructor
 * * -EPERM - the thread is an observer
 * * other - a negative result of a function given to psmu_evt_wrap()
 */
int psmu_sync(struct psmu_thread *self, struct psmu_evt *event);

/**
 * psmu_transmit() - wait for a receiver on a channel, and hand it a message
 * @self: the thread
 * @chan: the channel
 * @message: the message
 *
 * This is psmu_sync() on psmu_evt_transmit().
 *
 * Return: 0. It can fail with the message and pause errors, and with:
 * * -EINVAL - @message is NULL, and the channel's size is not 0
 */
static inline int psmu_transmit(struct psmu_thread *self, struct psmu_chan chan,
				const void *message)
{
	return psmu_sync(self, psmu_evt_transmit(chan, message));
}

/**
 * psmu_receive() - wait for a sender on a channel, and take its message
 * @self: the thread
 * @chan: the channel
 * @message: gets the message, or NULL
 *
 * This is psmu_sync() on psmu_evt_receive().
 *
 * Return: 0. It can fail with the message and pause errors.
 */
static inline int psmu_receive(struct psmu_thread *self, struct psmu_chan chan, void *message)
{
	return psmu_sync(self, psmu_evt_receive(chan, message));
}

#ifdef __cplusplus
}

typedef struct psmu_evt *psmu__evt_pointer;

static inline struct psmu_evt *
psmu__evt_choose_list(std::initializer_list<psmu__evt_pointer> events)
{
	return psmu_evt_choose(events.begin(), events.size());
}

#define PSMU_CHOOSE(...) psmu__evt_choose_list({ __VA_ARGS__ })
#else
#define PSMU_CHOOSE(...)                                      \
	psmu_evt_choose((struct psmu_evt *[]){ __VA_ARGS__ }, \
			sizeof((struct psmu_evt *[]){ __VA_ARGS__ }) / sizeof(struct psmu_evt *))
#endif

#endif /* PSMU_CHOICE_H */
