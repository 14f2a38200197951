/* SPDX-License-Identifier: MIT */
/* For tests that make up their operations. PSM_SEEDS="FIRST LAST" chooses the runs. */
#ifndef SELFTESTS_CORE_SEEDED_H
#define SELFTESTS_CORE_SEEDED_H

#include "bare-host.h"

#define OP(opcode_, ...) ((struct psm_op){ .opcode = PSM_OP_##opcode_, __VA_ARGS__ })

#define LAST_OPCODE PSM_OP_DIE

#define EMIT (1U << 0)
#define PRESENT (1U << 1)
#define STATE_PRESENT 1

static const struct psm_policy signal_policy = {
	.nr_methods = 2,
	.nr_states = 2,
	.admissible = { EMIT | PRESENT, EMIT | PRESENT },
	.blockers = { { 0, EMIT } },
};

/* splitmix64 */
static inline u64 next_random(u64 *state)
{
	u64 word = *state += 0x9e3779b97f4a7c15ULL;

	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9ULL;
	word = (word ^ word >> 27) * 0x94d049bb133111ebULL;
	return word ^ word >> 31;
}

static inline void run_seeds(char *usual, void (*run)(void))
{
	char *range = getenv("PSM_SEEDS") ?: usual;
	unsigned long first = strtoul(range, &range, 10), last = strtoul(range, NULL, 10);

	for (seed = first; seed <= last; seed++)
		run();
}

static inline u64 all_codes(const struct psm_thread *thread)
{
	return psm_codes_below(thread->spawned ? PSM_SPAWNED_CODES :
						 psm_fork_of(psm_parent(thread))->nr_codes);
}

#endif /* SELFTESTS_CORE_SEEDED_H */
