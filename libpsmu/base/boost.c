// SPDX-License-Identifier: MIT
#include <linux/futex.h>
#include <signal.h>
#include <unistd.h>

#include "base/boost.h"

/* How soon a task that waits for a mutex passes on a boost that it has got meanwhile. */
#define BOOST_CHECK_NS (10 * NSEC_PER_MSEC)

void boosts_init(struct boosts *boosts)
{
	boosts->pid_namespace = namespace_id("pid");
	boosts->off = !boosts->pid_namespace;
}

/* Each process must call this before it takes a lock. */
void boosts_admit(struct boosts *boosts)
{
	if (!READ_ONCE(boosts->off) && namespace_id("pid") != boosts->pid_namespace)
		WRITE_ONCE(boosts->off, true);
}

static u32 nr_used(const struct boosts *boosts)
{
	return min_u64(READ_ONCE(boosts->nr_used), NR_BOOST_SLOTS);
}

/* Whether @slot boosts the caller, whose id is looked up only if it could. */
static bool boosts_caller(const struct boost_slot *slot, u32 *self)
{
	u32 holder = READ_ONCE(slot->futex) & FUTEX_TID_MASK;

	if (holder && !*self)
		*self = gettid();
	return holder && holder == *self && READ_ONCE(slot->waiter) != *self;
}

/* Whether the caller, which has to wait, is real-time or holds a lock that such a task wants. */
bool boosts_are_needed(const struct boosts *boosts)
{
	u32 i, self = 0;

	if (READ_ONCE(boosts->off))
		return false;
	for (i = 0; i < nr_used(boosts); i++) {
		if (boosts_caller(&boosts->slots[i], &self))
			return true;
	}
	return realtime_priority();
}

/* Returns NULL if all are in use. A waiter that was killed has left its slot taken. */
static struct boost_slot *take_slot(struct boosts *boosts)
{
	u32 i, self = gettid();

	for (i = 0; i < 2 * NR_BOOST_SLOTS; i++) {
		struct boost_slot *slot = &boosts->slots[i % NR_BOOST_SLOTS];
		u32 waiter = READ_ONCE(slot->waiter), used = READ_ONCE(boosts->nr_used);

		if (waiter && (i < NR_BOOST_SLOTS || !kill((pid_t)waiter, 0) || errno != ESRCH))
			continue;
		if (!try_cmpxchg(&slot->waiter, &waiter, self))
			continue;
		while (used <= i % NR_BOOST_SLOTS &&
		       !try_cmpxchg(&boosts->nr_used, &used, i % NR_BOOST_SLOTS + 1))
			continue;
		return slot;
	}
	return NULL;
}

/**
 * boost_holder() - wait for a lock, and lend the caller's priority to its holder
 * @boosts: the domain's slots
 * @holder: the id of the task that seems to hold the lock, or 0
 * @holds: confirms that it does
 * @lock: passed to @holds
 * @deadline: Linux overlooks it for as long as the holder keeps running on another CPU
 *
 * Return: true if the lock is worth another try, or the deadline has passed. False if no
 * boost can be given, so that the caller has to wait in the ordinary way.
 */
bool boost_holder(struct boosts *boosts, pid_t holder, boost_check_fn holds, void *lock,
		  u64 deadline)
{
	struct boost_slot *slot = holder > 0 && !READ_ONCE(boosts->off) ? take_slot(boosts) : NULL;
	int ret = 0;

	if (!slot)
		return false;
	WRITE_ONCE(slot->priority, realtime_priority());
	WRITE_ONCE(slot->futex, holder);
	/* Pairs with the barrier in boosts_end(): the holder sees the slot, or we see it gone. */
	smp_mb();
	if (holds(lock, holder))
		ret = futex_lock_pi(&slot->futex, deadline);
	/* After an exec() its id is that of a program which will never let go. */
	if (READ_ONCE(slot->futex) & FUTEX_OWNER_DIED)
		ret = -EOWNERDEAD;
	/* Nobody else blocks on this futex, so the kernel has nothing left of it. */
	WRITE_ONCE(slot->futex, 0);
	/* Pairs with the exchange in take_slot(). */
	smp_store_release(&slot->waiter, 0);
	return !ret || ret == -ETIMEDOUT;
}

/* Of the slots in the mask @left that boost the caller, takes out the one of lowest priority. */
static struct boost_slot *take_lowest(struct boosts *boosts, u64 *left, u32 *self)
{
	struct boost_slot *lowest = NULL;
	u32 i;

	for (i = 0; i < nr_used(boosts); i++) {
		struct boost_slot *slot = &boosts->slots[i];

		if (*left >> i & 1 && boosts_caller(slot, self) &&
		    (!lowest || READ_ONCE(slot->priority) < READ_ONCE(lowest->priority)))
			lowest = slot;
	}
	if (lowest)
		*left &= ~(1ULL << (lowest - boosts->slots));
	return lowest;
}

/* Ends the caller's boosts, the highest last, so that it keeps that priority until the end. */
void boosts_end_slowly(struct boosts *boosts)
{
	struct boost_slot *slot;
	u64 left = UINT64_MAX;
	u32 self = 0;

	while ((slot = take_lowest(boosts, &left, &self))) {
		u32 unawaited = self;

		if (!try_cmpxchg(&slot->futex, &unawaited, 0))
			futex_unlock_pi(&slot->futex);
	}
}

static bool holds_mutex(void *mutex, pid_t holder)
{
	return robust_mutex_holder(mutex) == holder;
}

/* For a robust mutex, whose every unlock is followed by boosts_end(). Returns 0 or an errno. */
int mutex_lock_boosting(pthread_mutex_t *mutex, struct boosts *boosts, u64 deadline)
{
	int ret = EBUSY;

	while (ret == EBUSY || ret == ETIMEDOUT) {
		u64 now = now_ns(), until = min_u64(deadline, now + BOOST_CHECK_NS);
		pid_t holder = robust_mutex_holder(mutex);

		if (now >= deadline)
			return ETIMEDOUT;
		if (!holder || (boosts_are_needed(boosts) &&
				boost_holder(boosts, holder, holds_mutex, mutex, until)))
			ret = pthread_mutex_trylock(mutex);
		else
			ret = mutex_lock_until(mutex, until);
	}
	return ret;
}
