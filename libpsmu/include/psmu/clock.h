/* SPDX-License-Identifier: MIT */
/*
 * Threads that sit out ticks, or leave the clock for a while.
 *
 * Each function here that waits is a pause: the thread gives up its bookings, and
 * has those that it predicts in the tick in which it goes on. Each may return
 * -ETIMEDOUT or -EINTR (see psmu_set_deadline()). A count of ticks that would lead
 * past tick 2^55 gets -EINVAL.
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
 * Logical time does not change. It does nothing to a free or stepped clock.
 *
 * Return: 0; -EINVAL unless @speed is positive, and leaves from 1 ns to 39 hours between two
 * ticks; -ESHUTDOWN if the domain has ended; or the error that it has failed with.
 */
int psmu_domain_set_speed(struct psmu_domain *domain, double speed);

/**
 * psmu_sleep() - pause for several ticks, without being woken in them
 * @self: the thread
 * @ticks: 1 is psmu_pause(), and 0 does nothing. PSMU_FOREVER lasts until the
 *	domain ends or the thread is stopped.
 *
 * Return: as psmu_pause().
 */
int psmu_sleep(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_every() - sleep until the next tick whose number is a multiple of @ticks
 * @self: the thread
 * @ticks: at least 1
 *
 * Return: as psmu_pause().
 */
int psmu_every(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_await() - go on in the first tick, this one too, in which a signal is present
 * @self: the thread
 * @signal: a variable in its scope, with the method PSMU_PRESENT
 * @ticks: give up in the tick that comes so many after this, or PSMU_FOREVER
 *
 * This means psmu_present() and psmu_pause() in a loop, so in each tick the thread
 * holds its predictions until the signal is known to be absent. But the engine
 * does that for it, and it is woken only at the end.
 *
 * Return: 1 if the signal is present, 0 if not, or an error of psmu_call().
 */
int psmu_await(struct psmu_thread *self, struct psmu_var *signal, uint64_t ticks);

/* For psmu_unlink(): in whichever tick comes next when it links, which is an input. */
#define PSMU_WHEN_READY (PSMU_FOREVER - 1)

/**
 * psmu_unlink() - end the thread's part of this tick, and go on outside the clock
 * @self: the thread
 * @ticks: it comes back exactly so many after this, and the clock waits for it
 *	there; or PSMU_WHEN_READY
 *
 * This does not wait. Until psmu_link(), the thread can predict, and open or declare
 * variables; whatever else touches the domain gets -ENOLINK.
 *
 * Return: 0; -EBUSY during a borrow, or if the thread owns a variable whose tick
 * hook is not lazy; or -EINVAL.
 */
int psmu_unlink(struct psmu_thread *self, uint64_t ticks);

/**
 * psmu_link() - wait for the tick in which an unlinked thread goes on
 * @self: the thread
 *
 * If this times out before tick 0, psmu_last_error() names the missing founders.
 *
 * Return: as psmu_pause(); -EISCONN if it is linked.
 */
int psmu_link(struct psmu_thread *self);

/**
 * psmu_move() - take an OS thread from one domain to another
 * @from: its linked thread in the one, which unlinks with PSMU_WHEN_READY
 * @to: its unlinked thread in the other, which links
 *
 * Return: as psmu_unlink() and psmu_link(). After a time-out, repeat psmu_link().
 */
int psmu_move(struct psmu_thread *from, struct psmu_thread *to);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_CLOCK_H */
