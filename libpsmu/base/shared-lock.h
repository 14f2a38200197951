/* SPDX-License-Identifier: MIT */
/*
 * A robust mutex that processes of several PID namespaces can share.
 *
 * When a task dies, the kernel marks the mutex that it was locking, waiting for or unlocking, if
 * that holds the task's id. But ids repeat between namespaces, so a dying pid 1 would take the mutex
 * from a living pid 1. So once a domain spans namespaces, a task touches the mutex only while it
 * holds a gate, a plain futex of which the kernel knows nothing.
 *
 * Only the mutex excludes. A gate that stays shut while the mutex is free is taken to be a dead
 * task's, and is taken over.
 */
#ifndef PSMU_BASE_SHARED_LOCK_H
#define PSMU_BASE_SHARED_LOCK_H

#include "base/boost.h"

/**
 * struct shared_lock - in shared memory
 * @gate: GATE_* flags, and above them a count of the times that it was taken
 * @ticket: what the mutex's holder has set @gate to, or 0 if it has passed no gate; under @mutex
 * @suspect: in its upper half a value of @gate, and in its lower half the millisecond at which
 *	@mutex was first seen free behind that
 * @mutex: last, since its size differs in 32-bit programs
 */
struct shared_lock {
	u32 gate;
	u32 ticket;
	__aligned_u64 suspect;
	pthread_mutex_t mutex;
};

int gate_trylock(struct shared_lock *lock);
void gate_unlock(struct shared_lock *lock);

/* These two return 0 or an errno, as the mutex's functions do. */
int shared_lock_until(struct shared_lock *lock, struct boosts *boosts, u64 deadline);

static inline int shared_trylock(struct shared_lock *lock, const struct boosts *boosts)
{
	if (unlikely(READ_ONCE(boosts->off)))
		return gate_trylock(lock);
	return pthread_mutex_trylock(&lock->mutex);
}

/* Call boosts_end() afterwards. */
static inline void shared_unlock(struct shared_lock *lock)
{
	if (unlikely(lock->ticket))
		gate_unlock(lock);
	else
		pthread_mutex_unlock(&lock->mutex);
}

#endif /* PSMU_BASE_SHARED_LOCK_H */
