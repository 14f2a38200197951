// SPDX-License-Identifier: MIT
#include <unistd.h>

#include "runtime/var/lock.h"

#define LOCK_SPINS 100
/* How soon a carrier that waits for a lock sees that its holder has died. */
#define DEATH_CHECK_NS (10 * NSEC_PER_MSEC)

/* Where a carrier's Linux task id is kept. Returns NULL, with the last error set, for no memory. */
static s32 *task_of(struct psmu_domain *domain, u32 carrier)
{
	struct domain_shared *shared = domain_shared(domain);
	s32 *tasks = shared->first_tasks;

	if (carrier >= NR_FIRST_TASKS)
		tasks = domain_shared_block(domain, &shared->all_tasks,
					    PSM_CARRIER_IDS * sizeof(*tasks));
	return tasks ? &tasks[carrier % PSM_CARRIER_IDS] : NULL;
}

/* Notes the caller's task id, for boosting it when it holds a lock. Returns 0 or -ENOMEM. */
int lock_register_task(struct psmu_domain *domain, u32 carrier)
{
	s32 *task = task_of(domain, carrier);

	if (!task)
		return -ENOMEM;
	WRITE_ONCE(*task, gettid());
	return 0;
}

struct held_lock {
	u32 *lock;
	u32 word;
};

/* A boost_check_fn. If the word still has LOCK_SLEEPERS, its holder will call lock_wake(). */
static bool is_unchanged(void *arg, pid_t holder)
{
	struct held_lock *held = arg;

	return try_cmpxchg(held->lock, &held->word, held->word);
}

/*
 * Returns false if the caller must sleep without boosting. A deadline rules a boost out, since
 * Linux may overlook it while the holder runs.
 */
static bool wait_boosting(struct psmu_thread *thread, struct held_lock held, u64 until)
{
	struct boosts *boosts = thread->carrier->engine->values.boosts;
	const u64 *deadline = thread->carrier->stall_deadline;
	const s32 *task;

	if ((deadline && *deadline != NO_DEADLINE) || !boosts_are_needed(boosts))
		return false;
	task = task_of(thread->domain, held.word & PSM_LOCK_HOLDER);
	return task && boost_holder(boosts, READ_ONCE(*task), is_unchanged, &held, until);
}

void lock_wake(struct engine *engine, u32 *lock)
{
	boosts_end(engine->values.boosts);
	futex_wake(lock, 1);
}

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
		u64 until = carrier_next_check(thread->carrier, DEATH_CHECK_NS);
		int stalled;

		seen = 0;
		if (try_cmpxchg(lock, &seen, self | LOCK_SLEEPERS))
			return 0;
		if (try_cmpxchg(lock, &seen, seen | LOCK_SLEEPERS) &&
		    !wait_boosting(thread, (struct held_lock){ lock, seen | LOCK_SLEEPERS }, until))
			futex_wait(lock, seen | LOCK_SLEEPERS, until);
		if (engine->ops->scan_liveness && now_ns() >= until)
			engine->ops->scan_liveness(engine);
		if (thread_check(thread))
			return thread->ended;
		stalled = READ_ONCE(*lock) ? carrier_check_stall(thread->carrier, NULL) : 0;
		if (stalled)
			return stalled;
	}
}
