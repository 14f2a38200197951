/* SPDX-License-Identifier: MIT */
/* Shared memory that belongs to a carrier, and that others free if it dies. */
#ifndef PSMU_RUNTIME_THREAD_ACCOUNT_H
#define PSMU_RUNTIME_THREAD_ACCOUNT_H

#include "runtime/thread/thread.h"

u64 account_alloc(struct psmu_thread *thread, u64 size);
void account_close(struct carrier *carrier);
void accounts_reclaim(struct engine *engine);

static inline void accounts_reclaim_if_due(struct engine *engine)
{
	const struct domain_shared *shared = heap_at(&engine->values, HEAP_ANCHOR);

	if (READ_ONCE(shared->reclaimed) != READ_ONCE(engine->board->departures))
		accounts_reclaim(engine);
}

#endif /* PSMU_RUNTIME_THREAD_ACCOUNT_H */
