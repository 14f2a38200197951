/* SPDX-License-Identifier: MIT */
/* What the tactics have in common: when each is possible, whether it pays, and the two loops. */
#ifndef PSMU_RUNTIME_WAIT_TACTIC_H
#define PSMU_RUNTIME_WAIT_TACTIC_H

#include "runtime/thread/carrier.h"
#include "runtime/wait/neighbour.h"

/* A mask of the tactics to leave out of the build, which "make WITHOUT=..." sets. */
#ifndef WITHOUT_TACTICS
#define WITHOUT_TACTICS 0
#endif

#define SPINS_PER_CLOCK_READ 32
/* A tactic that keeps failing is still tried once in this many waits. */
#define MAX_BACKOFF 1024
/*
 * Keep this low. A CPU on which carriers keep yielding never goes idle, so the kernel moves no
 * carrier to it from a CPU that a neighbour keeps busy.
 */
#define MAX_YIELDS 3

/* What one look at the condition of a wait has found. */
enum look_result {
	LOOK_NOT_YET,
	LOOK_DONE,
	LOOK_GIVE_UP
};

typedef enum look_result (*look_fn)(struct carrier *carrier, const void *arg);

int poll_for_call(struct carrier *carrier, const struct wait *wait);

static inline bool tactic_is_built(enum tactic tactic)
{
	return !((WITHOUT_TACTICS) >> tactic & 1);
}

/* Whether to try @tactic in this wait. If so, tactic_record() must get the outcome. */
static inline bool tactic_is_due(struct carrier *carrier, enum tactic tactic)
{
	struct backoff *backoff = &carrier->waiter.backoffs[tactic];

	if (!backoff->skip)
		return tactic_is_built(tactic);
	backoff->skip--;
	return false;
}

/* Each failure doubles the back-off and adds @penalty waits. Returns @success. */
static inline bool tactic_record(struct carrier *carrier, enum tactic tactic, bool success,
				 unsigned int penalty)
{
	struct backoff *backoff = &carrier->waiter.backoffs[tactic];

	if (success) {
		backoff->next_skip = backoff->next_skip * 7 / 8;
	} else {
		backoff->skip = min_u64(backoff->next_skip + penalty, MAX_BACKOFF);
		backoff->next_skip = 2 * backoff->skip + 1;
	}
	return success;
}

static inline u32 nr_running(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->running);
}

/* The carriers that lack a CPU of their own. A spin that fails may have held up any of them. */
static inline u32 nr_surplus(const struct carrier *carrier)
{
	u32 cpus = carrier->waiter.cpus;

	return max_u64(READ_ONCE(carrier->link.queue->carriers), cpus) - cpus;
}

static inline bool cpus_are_short(const struct carrier *carrier)
{
	return carrier->waiter.cpus == 1 || nr_running(carrier) > carrier->waiter.cpus;
}

static inline struct cpu_record *this_cpu(const struct carrier *carrier)
{
	return &carrier->waiter.cpu_records[(unsigned int)sched_getcpu() % NR_CPU_RECORDS];
}

/* Nothing bounds how long a yield takes, so a wait with a deadline makes none. */
static inline bool may_yield(struct carrier *carrier, u64 deadline)
{
	return deadline == NO_DEADLINE && !cpu_avoids_yield(this_cpu(carrier));
}

/* Returns whether the carrier may yield again. */
static inline bool yield_once(struct carrier *carrier)
{
	struct cpu_record *cpu = this_cpu(carrier);
	u64 before = now_ns();

	if (cpu_avoids_yield(cpu))
		return false;
	cpu_note_leaving(cpu, before);
	sched_yield();
	return !tactic_is_built(TACTIC_NEIGHBOUR) || cpu != this_cpu(carrier) ||
	       cpu_note_return(cpu, before, now_ns(), carrier->waiter.sleep_ns);
}

/* Spins for at most the cost of a sleep. A short spin reads no clock. */
static __always_inline enum look_result spin_until(struct carrier *carrier, look_fn look,
						   const void *arg, u64 deadline)
{
	enum look_result result;
	unsigned int spins = 0;
	u64 now, end = 0;

	while ((result = look(carrier, arg)) == LOOK_NOT_YET) {
		cpu_relax();
		if (++spins % SPINS_PER_CLOCK_READ)
			continue;
		now = now_ns();
		end = end ?: min_u64(now + carrier->waiter.sleep_ns, deadline);
		if (now > end)
			break;
	}
	return result;
}

/* Yields up to @times, and looks after each. */
static __always_inline enum look_result yield_until(struct carrier *carrier, look_fn look,
						    const void *arg, unsigned int times)
{
	enum look_result result = LOOK_NOT_YET;
	bool again = true;

	for (; again && times && result == LOOK_NOT_YET; times--) {
		again = yield_once(carrier);
		result = look(carrier, arg);
	}
	return result;
}

#endif /* PSMU_RUNTIME_WAIT_TACTIC_H */
