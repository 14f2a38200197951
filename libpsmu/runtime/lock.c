// SPDX-License-Identifier: MIT
#include "runtime/lock.h"

#define LOCK_SPINS 100
/* How soon one who waits for a lock sees that its holder has died. */
#define LOCK_PATIENCE (10 * NSEC_PER_MSEC)

int lock_contended(struct psmu_thread *thread, u32 *lock)
{
	struct engine *engine = thread->carrier->engine;
	u32 self = thread->carrier->link.id, seen;
	int spins = engine->may_spin ? LOCK_SPINS : 0;

	while (spins--) {
		seen = 0;
		if (!READ_ONCE(*lock) && try_cmpxchg(lock, &seen, self))
			return 0;
		cpu_relax();
	}
	/* Others may be waiting for what we have withdrawn. */
	carrier_submit_urgent(thread->carrier);
	for (;;) {
		u64 until = carrier_next_look(thread->carrier, LOCK_PATIENCE);
		int stalled;

		seen = 0;
		if (try_cmpxchg(lock, &seen, self | LOCK_SLEEPERS))
			return 0;
		if (try_cmpxchg(lock, &seen, seen | LOCK_SLEEPERS))
			futex_wait(lock, seen | LOCK_SLEEPERS, until);
		if (engine->ops->patrol && now_ns() >= until)
			engine->ops->patrol(engine);
		if (thread_check(thread))
			return thread->ended;
		stalled = READ_ONCE(*lock) ? carrier_check_stall(thread->carrier, NULL) : 0;
		if (stalled)
			return stalled;
	}
}
