/* SPDX-License-Identifier: MIT */
/*
 * Noticing a busy neighbour, to whom a yield gives a whole time slice.
 *
 * How long a yield takes does not tell, as among many carriers it is long anyway. So they
 * note when the last of them left each CPU, and put a gap until one is back down to a
 * stranger. Long work of their own can pass for one; a sleep costs little beside that.
 */
#ifndef PSMU_RUNTIME_NEIGHBOUR_H
#define PSMU_RUNTIME_NEIGHBOUR_H

#include <sched.h>

#include "base/os.h"

#define NR_CPU_RECORDS 1024

/**
 * struct cpu_record - what the carriers of a domain have seen on one CPU
 * @left_at: when the last of them left it; UINT64_MAX once one is back from a yield
 * @gap_ended_at: the last one
 * @quick_yields: how many have begun and ended since then
 * @shy_until: none of them yields here before this time; or 0
 * @shy_ns: how long that was set for; 0 after a gap that was forgiven
 * @last_to_relay: the number of the last to begin a relay here; see wait.c
 *
 * These are hints. No lock guards them, and no value in them does lasting harm.
 */
struct cpu_record {
	_Alignas(64) u64 left_at;
	u64 gap_ended_at;
	u64 quick_yields;
	u64 shy_until;
	u64 shy_ns;
	u32 last_to_relay;
};

bool cpu_is_shy_at(struct cpu_record *cpu, u64 now);
bool cpu_note_return(struct cpu_record *cpu, u64 yielded_at, u64 now, u64 sleep_ns);

static inline struct cpu_record *cpu_here(struct cpu_record *records)
{
	return &records[(unsigned int)sched_getcpu() % NR_CPU_RECORDS];
}

static inline bool cpu_is_shy(struct cpu_record *cpu)
{
	return READ_ONCE(cpu->shy_until) && cpu_is_shy_at(cpu, now_ns());
}

static inline void cpu_note_leaving(struct cpu_record *cpu, u64 now)
{
	WRITE_ONCE(cpu->left_at, now);
}

#endif /* PSMU_RUNTIME_NEIGHBOUR_H */
