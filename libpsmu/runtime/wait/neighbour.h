/* SPDX-License-Identifier: MIT */
/*
 * Noticing a busy neighbour: another program on the same CPU, to which a yield gives away a
 * whole time slice.
 *
 * The length of a yield does not tell, since among many carriers it is long anyway. So carriers
 * note when the last of them left each CPU, and blame a neighbour for a long gap until one is back.
 * Long work of their own can pass for a neighbour too; then a sleep costs little beside it.
 */
#ifndef PSMU_RUNTIME_WAIT_NEIGHBOUR_H
#define PSMU_RUNTIME_WAIT_NEIGHBOUR_H

#include <sched.h>

#include "base/os.h"

#define NR_CPU_RECORDS 1024

/**
 * struct cpu_record - what the carriers of a domain have seen on one CPU
 * @left_at: when the last of them left it; UINT64_MAX once one is back from a yield
 * @gap_ended_at: when the last gap ended
 * @quick_yields: how many yields have begun and ended since then
 * @avoid_until: none of them yields here before this time; or 0
 * @avoid_ns: the length of that back-off; 0 after a gap that the yields had paid for
 * @last_handoff: the number of the last carrier to begin a yield hand-off here
 *
 * These are hints. No lock guards them, and no value in them does lasting harm.
 */
struct cpu_record {
	_Alignas(64) u64 left_at;
	u64 gap_ended_at;
	u64 quick_yields;
	u64 avoid_until;
	u64 avoid_ns;
	u32 last_handoff;
};

bool cpu_avoids_yield_at(struct cpu_record *cpu, u64 now);
bool cpu_note_return(struct cpu_record *cpu, u64 yielded_at, u64 now, u64 sleep_ns);

static inline bool cpu_avoids_yield(struct cpu_record *cpu)
{
	return READ_ONCE(cpu->avoid_until) && cpu_avoids_yield_at(cpu, now_ns());
}

static inline void cpu_note_leaving(struct cpu_record *cpu, u64 now)
{
	WRITE_ONCE(cpu->left_at, now);
}

#endif /* PSMU_RUNTIME_WAIT_NEIGHBOUR_H */
