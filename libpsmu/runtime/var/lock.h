/* SPDX-License-Identifier: MIT */
/* A lock in shared memory, zero when free. One who waits for it notices a failed domain. */
#ifndef PSMU_RUNTIME_LOCK_H
#define PSMU_RUNTIME_LOCK_H

#include "runtime/thread/thread.h"

/* It holds its carrier's number, under this bit. */
#define LOCK_SLEEPERS (1U << 31)

int lock_name_holder(struct psmu_domain *domain, u32 carrier);
int lock_contended(struct psmu_thread *thread, u32 *lock);
void lock_wake(struct engine *engine, u32 *lock);

/* Returns 0; an error of carrier_check_stall(); or the thread has ended. */
static inline int lock_take(struct psmu_thread *thread, u32 *lock)
{
	u32 unlocked = 0;

	if (likely(try_cmpxchg(lock, &unlocked, thread->carrier->link.id)))
		return 0;
	return lock_contended(thread, lock);
}

/* Returns whether lock_wake() is due. */
static inline bool lock_drop(u32 *lock)
{
	return __atomic_exchange_n(lock, 0, __ATOMIC_RELEASE) & LOCK_SLEEPERS;
}

#endif /* PSMU_RUNTIME_LOCK_H */
