// SPDX-License-Identifier: MIT
/*
 * Getting back the shared memory of the dead, in a domain that carries on.
 *
 * All that a carrier's threads own there descends from one block, its account, whose tag is the
 * carrier's serial. Once the engine says that the carrier is gone, so are its threads and their
 * descendants, and any member may free the account.
 */
#include "runtime/thread/account.h"

/* Allocates shared memory that is freed if @thread dies. Returns 0 and sets the error if none. */
u64 account_alloc(struct psmu_thread *thread, u64 size)
{
	struct heap *heap = &thread->domain->engine.values;
	struct carrier *carrier = thread->carrier;

	if (thread->domain->carries_on && !carrier->account) {
		carrier->account =
			heap_take(heap, &(struct block_request){ .list = ANCHOR(accounts),
								 .tag = carrier->serial });
		if (!carrier->account)
			return 0;
	}
	return heap_alloc(heap, carrier->account, size);
}

/* Before the carrier detaches. If it still owns blocks, this is a death, and others free them. */
void account_close(struct carrier *carrier)
{
	struct heap *heap = &carrier->engine->values;

	if (carrier->account && !engine_error(carrier->engine) &&
	    !heap_list_first(heap, block_children(carrier->account)))
		heap_free(heap, carrier->account);
	carrier->account = 0;
}

/* Frees the accounts of carriers that are gone. If the caller dies here, the next waiter does. */
void accounts_reclaim(struct engine *engine)
{
	u32 departures = READ_ONCE(engine->board->departures);
	struct heap *heap = &engine->values;
	struct domain_shared *shared = heap_at(heap, HEAP_ANCHOR);
	u64 account, next;

	if (engine_error(engine) || heap_lock(heap))
		return;
	for (account = shared->accounts.first; account && shared->reclaimed != departures;
	     account = next) {
		const struct block *block = heap_block(heap, account);

		next = block->next;
		if (engine->ops->carrier_state(engine, block->tag) == PSM_CARRIER_GONE)
			heap_free_locked(heap, account);
	}
	WRITE_ONCE(shared->reclaimed, departures);
	heap_unlock(heap);
}
