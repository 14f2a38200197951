/* SPDX-License-Identifier: MIT */
/*
 * Going on after a death, in a domain with PSMU_DOMAIN_CARRIES_ON.
 *
 * A thread whose process or pthread is gone gives up its bookings at once, and finishes as the next
 * tick begins, at the latest. Its descendants are stopped, and its name is free. Until a thread of
 * that name takes its place, a call that would wait for it in vain is refused with -EPIPE.
 */
#ifndef PSMU_FAULT_H
#define PSMU_FAULT_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/* How many of the latest deaths a domain remembers. */
#define PSMU_MAX_DEATHS 1024

/**
 * struct psmu_death_info - the loss of a process or a pthread
 * @name: the name of the outermost thread that it carried, or of that thread's nearest named
 *	ancestor
 * @levels: how far up that ancestor is, or 0
 * @tick: the last tick that the thread was in
 * @damaging: not 0 if it was changing a variable, which is now marked as damaged
 * @reserved: zero
 */
struct psmu_death_info {
	char name[PSMU_NAME_MAX + 1];
	uint64_t tick;
	uint32_t levels;
	uint32_t damaging;
	uint64_t reserved[4];
};

/**
 * psmu_death_count() - how many deaths there had been when the present tick began
 * @self: the thread
 *
 * Return: a number that is the same for all threads in a tick. It makes no system call.
 */
uint64_t psmu_death_count(const struct psmu_thread *self);

/**
 * psmu_death_get() - describe one of the deaths in a domain
 * @self: the thread
 * @number: below psmu_death_count(); the first is 0
 * @death: gets the answer
 *
 * Return: 0. It can fail with the snapshot errors, and with:
 * * -ENOENT - there has been no such death, or it is not among the last PSMU_MAX_DEATHS
 */
int psmu_death_get(struct psmu_thread *self, uint64_t number, struct psmu_death_info *death);

/**
 * psmu_var_reset() - restore the initial value of a variable that a death left half written
 * @self: a direct-style thread; it needs no booking
 * @var: the variable
 *
 * From the death until the end of the tick of the reset, calls on the variable are refused with
 * -ENOTRECOVERABLE, unless one overwrites the whole value. A variable that no death has marked as
 * damaged is left alone. A channel, a console or an input port keeps its place in its stream. A
 * variable that a port of <psmu/rig.h> uses gets its last whole value, and not the initial one.
 *
 * Return: 1 if it is or was marked in this tick, and 0 if not. It can fail with the state errors,
 * and with:
 * * -EACCES - @var is not in the thread's scope
 * * -EBUSY - the thread has a borrow open
 * * -EINTR, -ETIMEDOUT - with PSMU_DOMAIN_INTERRUPTIBLE, an interrupt or the deadline came while it
 *   waited for the variable's lock; the call is pending, and must be repeated
 * * -EINVAL - @var is NULL
 * * -EPERM - the thread is an observer
 */
int psmu_var_reset(struct psmu_thread *self, struct psmu_var *var);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_FAULT_H */
