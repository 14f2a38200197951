// SPDX-License-Identifier: MIT
#include "base/shared-lock.h"

#define GATE_SHUT 1U
#define GATE_SLEEPERS 2U
#define GATE_FLAGS (GATE_SHUT | GATE_SLEEPERS)

/* Far longer than a dying task takes to have its mutexes marked, or a living one to lock them. */
#define ABANDONED_MS 100
/* How soon a waiter sees that, or makes up for a wake that a death has lost. */
#define CHECK_NS (10 * NSEC_PER_MSEC)

/* For a gate that is shut although the mutex is free. */
static bool is_abandoned(struct shared_lock *lock, u32 gate)
{
	u64 suspect = READ_ONCE(lock->suspect);
	u32 now = host_now_ns() / NSEC_PER_MSEC;

	gate &= ~GATE_SLEEPERS;
	if (suspect >> 32 == gate)
		return now - (u32)suspect >= ABANDONED_MS;
	WRITE_ONCE(lock->suspect, (u64)gate << 32 | now);
	return false;
}

/* Leaves it alone if another has taken it over. */
static void open_gate(struct shared_lock *lock, u32 ticket)
{
	u32 gate = READ_ONCE(lock->gate);

	do {
		if ((gate & ~GATE_SLEEPERS) != ticket)
			return;
	} while (!try_cmpxchg(&lock->gate, &gate, ticket & ~GATE_SHUT));
	if (gate & GATE_SLEEPERS)
		futex_wake(&lock->gate, 1);
}

/* One who has slept passes GATE_SLEEPERS in @flags, since others may be asleep still. */
static int try_gate(struct shared_lock *lock, u32 flags)
{
	u32 gate = READ_ONCE(lock->gate), ticket = (gate | GATE_FLAGS) + 1 + GATE_SHUT;
	int ret;

	if (robust_mutex_holder(&lock->mutex) || (gate & GATE_SHUT && !is_abandoned(lock, gate)) ||
	    !try_cmpxchg(&lock->gate, &gate, ticket | flags | (gate & GATE_SLEEPERS)))
		return EBUSY;
	ret = pthread_mutex_trylock(&lock->mutex);
	if (!ret || ret == EOWNERDEAD)
		lock->ticket = ticket;
	else
		open_gate(lock, ticket);
	return ret;
}

int gate_trylock(struct shared_lock *lock)
{
	return try_gate(lock, 0);
}

void gate_unlock(struct shared_lock *lock)
{
	u32 ticket = lock->ticket;

	lock->ticket = 0;
	pthread_mutex_unlock(&lock->mutex);
	open_gate(lock, ticket);
}

static int gate_lock_until(struct shared_lock *lock, u64 deadline)
{
	int ret;

	while ((ret = try_gate(lock, GATE_SLEEPERS)) == EBUSY) {
		u32 gate = READ_ONCE(lock->gate);
		u64 now = now_ns();

		if (now >= deadline)
			return ETIMEDOUT;
		/* Behind an open gate is a holder from before the domain spanned namespaces. */
		if ((gate & GATE_SHUT || robust_mutex_holder(&lock->mutex)) &&
		    try_cmpxchg(&lock->gate, &gate, gate | GATE_SLEEPERS))
			futex_wait(&lock->gate, gate | GATE_SLEEPERS,
				   min_u64(deadline, now + CHECK_NS));
	}
	return ret;
}

int shared_lock_until(struct shared_lock *lock, struct boosts *boosts, u64 deadline)
{
	if (READ_ONCE(boosts->off))
		return gate_lock_until(lock, deadline);
	return mutex_lock_boosting(&lock->mutex, boosts, deadline);
}
