/* SPDX-License-Identifier: MIT */
/* What a library on top of libpsmu needs, such as the MPI gateway. */
#ifndef PSMU_EXTEND_H
#define PSMU_EXTEND_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_set_error() - set what psmu_last_error() gives in this OS thread
 * @error: a negative errno
 * @fmt: a printf() format
 * @...: the arguments for @fmt
 *
 * Return: @error.
 */
int psmu_set_error(int error, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_blame() - count the last error as a mistake, which in strict mode fails the domain
 * @self: the thread whose call is refused for a wrong argument or order of calls
 * @error: a negative errno
 *
 * Return: @error.
 */
int psmu_blame(struct psmu_thread *self, int error);

/**
 * psmu_fail_memory() - fail the domain for lack of memory, with the last error as the reason
 * @self: the thread that has run out
 *
 * A shortage of memory differs from run to run, so a program must not compute on after one.
 * psmu_fail() would report -ECONNABORTED instead.
 *
 * Return: always a negative errno, which is -ENOMEM unless the thread has ended or the domain has
 * failed before. It can fail with the fatal errors, and with:
 * * -EPERM - @self was copied into this process by fork(); the domain does not fail
 */
int psmu_fail_memory(struct psmu_thread *self);

/**
 * psmu_var_type() - a variable's type
 * @var: the variable
 *
 * Return: the type.
 */
const struct psmu_type *psmu_var_type(const struct psmu_var *var);

/**
 * psmu_var_digest() - a hash of a variable's name, and of all that psmu_var_open() compares
 * @var: the variable
 *
 * Return: a number that is the same in every process with this version of libpsmu.
 */
uint64_t psmu_var_digest(const struct psmu_var *var);

/**
 * psmu_is_last_tick() - whether the domain's ticks run out with the present one
 * @self: the thread
 *
 * Return: true if this is the last tick.
 */
bool psmu_is_last_tick(const struct psmu_thread *self);

/**
 * psmu_fork_guard() - keep one call until it is known how a fork ends each tick
 * @fork: the fork
 * @var: a variable on which the parent holds @method
 * @method: a method of the variable
 *
 * A booking from psmu_fork_keep() is lifted when one child pauses. This one lasts until all have
 * paused or ended. If the fork ends, by a kill too, it lasts until the parent goes on to call,
 * withdraw, pause or return.
 *
 * It can fail with the fork and variable errors.
 */
void psmu_fork_guard(struct psmu_fork *fork, struct psmu_var *var, int method);

/**
 * psmu_fork_keep_all() - psmu_fork_keep() for all the calls that the parent has left now
 * @fork: the fork
 *
 * A library can thus fork within a tick without taking its caller's bookings.
 *
 * It can fail with the fork errors.
 */
void psmu_fork_keep_all(struct psmu_fork *fork);

/**
 * psmu_check_ready() - whether a thread is free to fork or pause
 * @self: the thread
 *
 * Return: 0 if it is. It can fail with the state errors, and with:
 * * -EBUSY - the thread has a borrow open
 */
int psmu_check_ready(struct psmu_thread *self);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_EXTEND_H */
