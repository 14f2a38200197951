/* SPDX-License-Identifier: MIT */
/*
 * Rules fire in round-robin order. Each keeps the outcome of its last try, which goes stale when
 * a register that it read changes. The sequential and the parallel scheduler differ only in who
 * tries a rule, and how early, and so they cannot differ in the result.
 */
#ifndef PSMU_RULES_SCHEDULE_H
#define PSMU_RULES_SCHEDULE_H

#include "rules/eval.h"

struct rule_outcome {
	/* The version of the state that it was tried on; 0 for none. */
	u64 version;
	enum eval_result result;
	struct eval_fault fault;
	size_t nr_reads;
	size_t nr_writes;
	u32 *reads;
	const struct psmu_register **written;
	/* The new values of the registers in @written, one after another. */
	char *values;
};

/*
 * One run. This and all its arrays are one block, which worker processes share. There is no lock:
 * while several workers run, they write only @nr_taken and the outcomes of the rules they took.
 */
struct schedule {
	const struct psmu_module *module;
	/* The size of the block if it is from mmap(), and otherwise 0. */
	size_t mapped;
	struct cost cost;
	u64 max_firings;
	u32 *trace;
	size_t trace_length;

	char *state;
	/* For each register, the version of the state in which it last changed. */
	u64 *changed;
	struct rule_outcome *outcomes;
	u64 firings;
	size_t next_rule;
	/* How many rules in a row a guard has refused. With all of them, the module has settled. */
	size_t idle;

	/* The rules for the workers to try before the next round, and how many they have taken. */
	u32 *stale;
	size_t nr_stale;
	size_t nr_taken;
};

struct schedule *schedule_create(const struct psmu_module *module,
				 const struct psmu_module_opts *opts);
void schedule_destroy(struct schedule *schedule);
bool schedule_is_stale(const struct schedule *schedule, size_t rule);
void schedule_try(struct schedule *schedule, struct evaluator *eval, size_t rule);
bool schedule_round(struct schedule *schedule, struct evaluator *eval);
int schedule_finish(const struct schedule *schedule, struct psmu_module *module, u32 *trace);

#endif /* PSMU_RULES_SCHEDULE_H */
