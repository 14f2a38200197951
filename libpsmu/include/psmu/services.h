/* SPDX-License-Identifier: MIT */
/*
 * Semaphores, mailboxes and yield, which serve their waiters first come, first served.
 *
 * Each operation is an event of <psmu/choice.h>, so it can be part of a choice. Like a
 * struct psmu_chan, a semaphore or a mailbox is only a name that can be copied, and needs
 * no freeing.
 */
#ifndef PSMU_SERVICES_H
#define PSMU_SERVICES_H

#include <psmu/choice.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * struct psmu_semaphore - a counting semaphore
 * @name: from psmu_chan_create() or psmu_chan_named(); its size does not matter
 * @initial: the count before anyone has used it; all users must give the same
 */
struct psmu_semaphore {
	struct psmu_chan name;
	uint32_t initial;
};

/**
 * struct psmu_mailbox - a queue of messages, bounded only by the domain's memory
 * @name: from psmu_chan_create() or psmu_chan_named(), with the size of a message
 */
struct psmu_mailbox {
	struct psmu_chan name;
};

/**
 * psmu_evt_down() - the event of taking 1 from a count that is above 0
 * @semaphore: the semaphore
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event errors, and with:
 * * -EINVAL - the semaphore's name was never made: its id is zeros
 */
struct psmu_evt *psmu_evt_down(struct psmu_semaphore semaphore);

/**
 * psmu_evt_up() - the event of adding 1 to a count, which is always ready
 * @semaphore: the semaphore
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event errors, and with:
 * * -EINVAL - the semaphore's name was never made: its id is zeros
 */
struct psmu_evt *psmu_evt_up(struct psmu_semaphore semaphore);

/**
 * psmu_evt_post() - the event of leaving a message, which is always ready
 * @mailbox: the mailbox
 * @message: the message, which is copied now
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event and message errors, and
 * with:
 * * -EINVAL - @message is NULL, and the mailbox's size is not 0
 */
struct psmu_evt *psmu_evt_post(struct psmu_mailbox mailbox, const void *message);

/**
 * psmu_evt_pick_up() - the event of taking the oldest message
 * @mailbox: the mailbox
 * @message: gets the message when the event is chosen; or NULL to drop it
 *
 * Return: the event, whose result is 0; or NULL. It can fail with the event and message errors.
 */
struct psmu_evt *psmu_evt_pick_up(struct psmu_mailbox mailbox, void *message);

/**
 * psmu_down() - wait until a semaphore's count is above 0, and take 1 from it
 * @self: the thread
 * @semaphore: the semaphore
 *
 * This is psmu_sync() on psmu_evt_down().
 *
 * Return: 0. It can fail with the pause errors, and with:
 * * -EINVAL - the semaphore's name was never made: its id is zeros
 */
static inline int psmu_down(struct psmu_thread *self, struct psmu_semaphore semaphore)
{
	return psmu_sync(self, psmu_evt_down(semaphore));
}

/**
 * psmu_up() - add 1 to a semaphore's count
 * @self: the thread
 * @semaphore: the semaphore
 *
 * This is psmu_sync() on psmu_evt_up().
 *
 * Return: 0. It can fail with the pause errors, and with:
 * * -EINVAL - the semaphore's name was never made: its id is zeros
 */
static inline int psmu_up(struct psmu_thread *self, struct psmu_semaphore semaphore)
{
	return psmu_sync(self, psmu_evt_up(semaphore));
}

/**
 * psmu_post() - leave a message in a mailbox
 * @self: the thread
 * @mailbox: the mailbox
 * @message: the message
 *
 * This is psmu_sync() on psmu_evt_post().
 *
 * Return: 0. It can fail with the message and pause errors, and with:
 * * -EINVAL - @message is NULL, and the mailbox's size is not 0
 */
static inline int psmu_post(struct psmu_thread *self, struct psmu_mailbox mailbox,
			    const void *message)
{
	return psmu_sync(self, psmu_evt_post(mailbox, message));
}

/**
 * psmu_pick_up() - wait until a mailbox has a message, and take the oldest
 * @self: the thread
 * @mailbox: the mailbox
 * @message: gets the message, or NULL
 *
 * This is psmu_sync() on psmu_evt_pick_up().
 *
 * Return: 0. It can fail with the message and pause errors.
 */
static inline int psmu_pick_up(struct psmu_thread *self, struct psmu_mailbox mailbox, void *message)
{
	return psmu_sync(self, psmu_evt_pick_up(mailbox, message));
}

/**
 * psmu_yield() - go on in this tick, after the threads that wait to sync have had their turns
 * @self: the thread
 *
 * This is psmu_sync() on psmu_evt_always().
 *
 * Return: 0. It can fail with the pause errors.
 */
static inline int psmu_yield(struct psmu_thread *self)
{
	return psmu_sync(self, psmu_evt_always(0));
}

#ifdef __cplusplus
}
#endif

#endif /* PSMU_SERVICES_H */
