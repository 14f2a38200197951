/* SPDX-License-Identifier: MIT */
/* What the ways of waiting awake have in common: when each is possible, and whether it pays. */
#ifndef PSMU_RUNTIME_TACTIC_H
#define PSMU_RUNTIME_TACTIC_H

#include "runtime/thread/carrier.h"

#define SPINS_PER_CLOCK_READ 32
#define MAX_BACKOFF 1024
/* With more, a CPU beside a busy neighbour's never goes idle, and nobody is moved there. */
#define YIELDS 3

static inline bool is_due(struct tactic *tactic)
{
	if (!tactic->rest)
		return true;
	tactic->rest--;
	return false;
}

/* After a failure it rests for @penalty waits more than its record calls for. */
static inline bool judge(struct tactic *tactic, bool success, unsigned int penalty)
{
	if (success) {
		tactic->backoff = tactic->backoff * 7 / 8;
	} else {
		tactic->rest = min_u64(tactic->backoff + penalty, MAX_BACKOFF);
		tactic->backoff = 2 * tactic->rest + 1;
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
	return max_u64(READ_ONCE(carrier->link.queue->carriers), carrier->cpus) - carrier->cpus;
}

/* Nothing bounds how long a yield takes. */
static inline bool may_yield(struct carrier *carrier, u64 deadline)
{
	return deadline == NO_DEADLINE && !cpu_is_shy(cpu_here(carrier->cpu_records));
}

static inline bool cpus_are_short(const struct carrier *carrier)
{
	return carrier->cpus == 1 || nr_running(carrier) > carrier->cpus;
}

/* Call it in each turn of a spin, with *@end 0 at first. A short spin reads no clock. */
static inline bool spin_is_over(const struct carrier *carrier, unsigned int turn, u64 deadline,
				u64 *end)
{
	u64 now;

	if (turn % SPINS_PER_CLOCK_READ)
		return false;
	now = now_ns();
	*end = *end ?: min_u64(now + carrier->sleep_ns, deadline);
	return now > *end;
}

/* Returns whether it may yield again. */
static inline bool yield_once(struct carrier *carrier)
{
	struct cpu_record *cpu = cpu_here(carrier->cpu_records);
	u64 before = now_ns();

	if (cpu_is_shy(cpu))
		return false;
	cpu_note_leaving(cpu, before);
	sched_yield();
	return cpu != cpu_here(carrier->cpu_records) ||
	       cpu_note_return(cpu, before, now_ns(), carrier->sleep_ns);
}

#endif /* PSMU_RUNTIME_TACTIC_H */
