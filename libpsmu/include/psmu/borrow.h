/* SPDX-License-Identifier: MIT */
/* Large values without copying: a call in two halves, with the value in hand between them. */
#ifndef PSMU_BORROW_H
#define PSMU_BORROW_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_borrow() - wait until a method is enabled, and begin it in place
 * @self: the thread
 * @var: a variable in its scope
 * @method: one that passes a value, such as PSMU_WRITE, PSMU_EMIT or PSMU_READ
 * @data: gets the variable's own memory, to fill in or to read
 * @size: gets the bytes there, or NULL
 *
 * The call counts as made at psmu_release(). Until then the thread gets -EBUSY
 * from a pause, a fork, a kill and any other use of @var, and fails the domain if
 * it ends. But a var's PSMU_LAST may be used within another borrow of that var, and any of its
 * methods within a borrow of PSMU_LAST. Of two borrows, psmu_release() ends the newer.
 *
 * The borrow is exclusive if the policy allows concurrent calls that would disturb the memory, as
 * with the emit of a signal that combines. Those calls wait for the release, and until then the
 * borrower's calls on all variables get -EBUSY.
 *
 * Return: 0. It can fail with the access errors, and with:
 * * -EINVAL - @data is NULL
 * * -EOPNOTSUPP - the method cannot be borrowed, or its type has no memory to lend at present
 * * -EPERM - PSMU_LAST of a var that was not asked in time to keep its last value
 */
int psmu_borrow(struct psmu_thread *self, struct psmu_var *var, int method, void **data,
		size_t *size);

/**
 * psmu_borrow_read() - psmu_borrow() with PSMU_READ, which many threads can hold at once
 * @self: the thread
 * @var: a variable in its scope
 * @data: gets the value
 * @size: gets the bytes there, or NULL
 *
 * Return: 0. It can fail with the access errors, and with:
 * * -EINVAL - @data is NULL
 * * -EOPNOTSUPP - the method cannot be borrowed, or its type has no memory to lend at present
 */
int psmu_borrow_read(struct psmu_thread *self, struct psmu_var *var, const void **data,
		     size_t *size);

/**
 * DOC: release errors
 *
 * The end of a borrow can fail with the caller and fatal errors, and with:
 * * -EALREADY - the thread has another call pending; the borrow stays open
 * * -ENOTRECOVERABLE - a thread died while changing the variable; the borrow ends with no effect
 */

/**
 * psmu_release() - end a borrow, and with it the call
 * @self: the thread
 * @var: the variable
 *
 * The borrow is over even if the domain has failed.
 *
 * Return: 0. It can fail with the release errors, and with:
 * * -EINVAL - the thread has not borrowed @var
 */
int psmu_release(struct psmu_thread *self, struct psmu_var *var);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_BORROW_H */
