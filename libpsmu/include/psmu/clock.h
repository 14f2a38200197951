/* SPDX-License-Identifier: MIT */
/*
 * Threads that sit out ticks, or leave the clock for a while.
 *
 * Each function here that waits is a pause: the thread gives up its bookings, and
 * has those that it predicts in the tick in which it goes on.
 */
#ifndef PSMU_CLOCK_H
#define PSMU_CLOCK_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/* As a count of ticks: no limit. */
#define PSMU_FOREVER UINT64_MAX

/**
 * psmu_time() - logical time
 * @self: the thread
 *
 * Return: its tick times the domain's period_ns, modulo 2^64.
 */
uint64_t psmu_time(const struct psmu_thread *self);

/**
 * psmu_domain_set_speed() - run a periodic clock faster or slower than real time
 * @domain: the domain
 * @speed: 2 is twice as fast, so that a tick begins every half period; 1 is the default
 *
 * This holds for all members, from the next tick on, and any of them may call it at any time.
 * Logical time does not change. It does nothing to a free or stepped clock, or if 'psmctl run' has
 * been given a speed.
 *
 * Return: 0. It can fail with the control errors, and with:
 * * -EINVAL - @speed is not positive and finite, or puts ticks less than 1 ns or over 39 hours
 *   apart
 */
int psmu_domain_set_speed(struct psmu_domain *domain, double speed);

/**
 * psmu_sleep() - pause for several ticks, without being woken in them
 * @self: the thread
 * @ticks: 1 is psmu_pause(), and 0 does nothing. PSMU_FOREVER lasts until the
 *	domain ends or the thread is stopped.
 *
 * Return: 0. It can fail with the pause errors, and with:
 * * -EINVAL - @ticks would lead past tick 2^55
 */
int psmu_sleep(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_every() - sleep until the next tick whose number is a multiple of @ticks
 * @self: the thread
 * @ticks: at least 1
 *
 * Return: 0. It can fail with the pause errors, and with:
 * * -EINVAL - @ticks is 0 or PSMU_FOREVER, or would lead past tick 2^55
 */
int psmu_every(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_await() - go on in the first tick, this one too, in which a signal is present
 * @self: the thread
 * @signal: a variable in its scope, with the method PSMU_PRESENT
 * @ticks: give up so many ticks after this one, or PSMU_FOREVER
 *
 * This means psmu_present() and psmu_pause() in a loop, so in each tick the thread holds its
 * predictions until the signal is known to be absent. But the engine runs the loop, and wakes the
 * thread only at the end.
 *
 * Return: 1 if the signal is present, and 0 if the ticks have run out. It can fail with the pause
 * and call errors, and with:
 * * -EINVAL - @ticks would lead past tick 2^55
 */
int psmu_await(struct psmu_thread *self, struct psmu_var *signal, uint64_t ticks);

/* For psmu_unlink(): come back in the first tick after psmu_link(), so timing decides which. */
#define PSMU_WHEN_READY (PSMU_FOREVER - 1)

/**
 * psmu_unlink() - end the thread's part of this tick, and go on outside the clock
 * @self: the thread
 * @ticks: the thread comes back exactly so many ticks after this one, and the clock waits for
 *	it there; or PSMU_WHEN_READY
 *
 * This does not wait. Until psmu_link(), the thread can predict, and open or declare
 * variables; whatever else touches the domain gets -ENOLINK.
 *
 * Return: 0. It can fail with the state errors, and with:
 * * -EBUSY - the thread has a borrow open, or owns a variable whose tick hook is not lazy
 * * -EINTR, -ETIMEDOUT - with PSMU_DOMAIN_INTERRUPTIBLE, an interrupt or the deadline came while an
 *   outermost thread waited to print its output; the call is pending, and must be repeated
 * * -EINVAL - @ticks is 0 or PSMU_FOREVER, or would lead past tick 2^55
 */
int psmu_unlink(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_link() - wait for the tick in which an unlinked thread goes on
 * @self: the thread
 *
 * If this times out before tick 0, psmu_last_error() names the missing founders.
 *
 * Return: 0. It can fail with the wait and state errors except -ENOLINK, and with:
 * * -EISCONN - the thread is linked already
 */
int psmu_link(struct psmu_thread *self);

/**
 * psmu_move() - take an OS thread from one domain to another
 * @from: the caller's linked thread in the domain to leave; it unlinks with PSMU_WHEN_READY
 * @to: the caller's unlinked thread in the domain to enter; it links
 *
 * Return: 0. If the wait to link ends early, what is pending is psmu_link() of @to. It can fail
 * with the pause errors except -ENOLINK, and with:
 * * -EBUSY - @from owns a variable whose tick hook is not lazy
 * * -EISCONN - @to is linked already
 * * -ENOLINK - @from is unlinked already
 */
int psmu_move(struct psmu_thread *from, struct psmu_thread *to);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_CLOCK_H */
