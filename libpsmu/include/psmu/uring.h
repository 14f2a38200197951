/* SPDX-License-Identifier: MIT */
/*
 * Blocking calls as io_uring requests, on either engine.
 *
 * Each helper fills in an SQE and leaves its user_data alone. Submit it, and
 * pass its CQE to psmu_uring_complete(). In between the call is pending, as
 * after a time-out. The thread's deadline and psmu_interrupt() apply, but
 * psmu_set_timeout() does not.
 *
 * A helper that returns an error has made the SQE a no-op.
 */
#ifndef PSMU_URING_H
#define PSMU_URING_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

struct io_uring_cqe;
struct io_uring_sqe;

/**
 * psmu_uring_prep_pause() - prepare an io_uring request that does psmu_pause()
 * @sqe: from io_uring_get_sqe()
 * @self: the thread
 *
 * Submit @sqe, and pass its CQE to psmu_uring_complete(). After an error @sqe is a no-op.
 *
 * Return: 0. It can fail with the state and system errors, and with:
 * * -EBUSY - the thread has a borrow open
 */
int psmu_uring_prep_pause(struct io_uring_sqe *sqe, struct psmu_thread *self);

/**
 * psmu_uring_prep_wait() - prepare an io_uring request that does psmu_wait()
 * @sqe: from io_uring_get_sqe()
 * @self: the thread
 * @var: a variable in its scope
 * @method: the method that it will then call without blocking
 *
 * Submit @sqe, and pass its CQE to psmu_uring_complete(). After an error @sqe is a no-op.
 *
 * Return: 0. It can fail with the access and system errors except -EPIPE.
 */
int psmu_uring_prep_wait(struct io_uring_sqe *sqe, struct psmu_thread *self, struct psmu_var *var,
			 int method);

/**
 * psmu_uring_prep_join() - prepare an io_uring request that does psmu_fork_join()
 * @sqe: from io_uring_get_sqe()
 * @fork: a fork that was started
 *
 * Submit @sqe, and pass its CQE to psmu_uring_complete(). After an error @sqe is a no-op.
 *
 * Return: 0. It can fail with the caller and system errors, and with:
 * * -EINVAL - @fork is NULL, has not been started with psmu_fork_start(), or has been joined
 */
int psmu_uring_prep_join(struct io_uring_sqe *sqe, struct psmu_fork *fork);

/**
 * psmu_uring_prep_pending() - prepare a wait for any call that has timed out
 * @sqe: from io_uring_get_sqe()
 * @self: a thread with a pending call, such as psmu_await() or psmu_program_run()
 *
 * The CQE comes when the call is worth repeating, whatever the thread's deadline.
 * Repeat it then, instead of calling psmu_uring_complete().
 *
 * Return: 0. It can fail with the caller, fatal and system errors, and with:
 * * -EINVAL - no call is pending
 */
int psmu_uring_prep_pending(struct io_uring_sqe *sqe, struct psmu_thread *self);

/**
 * psmu_uring_complete() - interpret the CQE of a prepared call
 * @self: the thread
 * @cqe: the CQE
 *
 * Return: 0 if the call is over. It can fail with the caller, wait and fatal errors, and with:
 * * -EAGAIN - the call is not over: prepare and submit it again
 * * -EALREADY - the pending call, such as a psmu_sync(), can only be ended by repeating it
 * * -EINTR - the request was cancelled; the call stays pending
 * * -EPIPE - in a domain that carries on, the call would wait in vain for a thread that has died
 * * other - the error in @cqe; the call stays pending
 */
int psmu_uring_complete(struct psmu_thread *self, const struct io_uring_cqe *cqe);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_URING_H */
