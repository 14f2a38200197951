/* SPDX-License-Identifier: MIT */
/* A variable's lock: a futex word in shared memory. A wait for it notices a failed domain. */
#ifndef PSMU_RUNTIME_VAR_LOCK_H
#define PSMU_RUNTIME_VAR_LOCK_H

#include "runtime/thread/thread.h"

/* The word is 0 when free, else the holder's carrier number, with this bit if any sleep on it. */
#define LOCK_SLEEPERS (1U << 31)

int lock_register_task(struct psmu_domain *domain, u32 carrier);

/* The slow paths of var_lock() and var_unlock(), which are in call.h. */
int lock_contended(struct psmu_thread *thread, u32 *lock);
void lock_wake(struct engine *engine, u32 *lock);

#endif /* PSMU_RUNTIME_VAR_LOCK_H */
