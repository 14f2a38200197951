/* SPDX-License-Identifier: MIT */
/*
 * Priority inheritance for locks that have none of their own.
 *
 * A priority-inheriting futex hands its lock over in order, which is slow among ordinary
 * tasks, and is wrong between PID namespaces. So the locks stay plain. A real-time task that
 * has to wait writes the holder's id into a spare futex of that kind, and blocks on it. The
 * kernel then boosts the holder, which lets go of all such futexes whenever it drops a lock.
 *
 * Only the lock itself excludes. If anything here fails, a wait merely lacks the boost.
 */
#ifndef PSMU_BASE_BOOST_H
#define PSMU_BASE_BOOST_H

#include "base/os.h"

/* So many waiters at a time can boost. */
#define NR_BOOST_SLOTS 32

/**
 * struct boost_slot - one waiter's futex
 * @waiter: the id of the task that uses it, or 0
 * @futex: the holder's id, as FUTEX_LOCK_PI expects it, or 0
 * @priority: the waiter's real-time priority
 */
struct boost_slot {
	u32 waiter;
	u32 futex;
	u32 priority;
};

/**
 * struct boosts - in shared memory, for all the locks of one domain
 * @pid_namespace: the namespace in which the ids hold
 * @off: a process that takes locks is in another namespace, so that no id can be trusted;
 *	never cleared. Then the locks use their gates (shared-lock.h).
 * @nr_used: the slots from here on have never been used
 * @slots: taken atomically, from the first on
 */
struct boosts {
	__aligned_u64 pid_namespace;
	u32 off;
	u32 nr_used;
	struct boost_slot slots[NR_BOOST_SLOTS];
};

/* Whether @holder still has the lock, and is sure to call boosts_end() when it drops that. */
typedef bool (*boost_check_fn)(void *lock, pid_t holder);

void boosts_init(struct boosts *boosts);
void boosts_admit(struct boosts *boosts);
bool boosts_are_needed(const struct boosts *boosts);
bool boost_holder(struct boosts *boosts, pid_t holder, boost_check_fn holds, void *lock,
		  u64 deadline);
void boosts_end_slowly(struct boosts *boosts);
int mutex_lock_boosting(pthread_mutex_t *mutex, struct boosts *boosts, u64 deadline);

/* Call it after the atomic operation that drops a lock. */
static inline void boosts_end(struct boosts *boosts)
{
#if defined(__x86_64__) || defined(__i386__)
	/* That operation was a full barrier already. */
	barrier();
#else
	/* Pairs with the barrier in boost_holder(). */
	smp_mb();
#endif
	if (unlikely(READ_ONCE(boosts->nr_used)))
		boosts_end_slowly(boosts);
}

#endif /* PSMU_BASE_BOOST_H */
