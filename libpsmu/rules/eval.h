/* SPDX-License-Identifier: MIT */
/*
 * A try of an action: working out what it would read and write, without changing the state.
 * A view is the set of the try's writes that are visible at one point. Each has its own number.
 */
#ifndef PSMU_RULES_EVAL_H
#define PSMU_RULES_EVAL_H

#include "rules/module.h"

/* What went wrong. It points only into the module, so any worker process can report it. */
struct eval_fault {
	/* The register that has no result, and what its function returned. */
	const struct psmu_register *reg;
	int error;
	/* Otherwise the two writes, and the composition that they met in. */
	const struct psmu_action *first;
	const struct psmu_action *second;
	const struct psmu_action *at_once;
};

enum eval_result {
	EVAL_DONE,
	EVAL_GUARDED,
	EVAL_FAULT,
};

struct eval_write {
	const struct psmu_action *action;
	const char *value;
	/* The register's latest write before this one, or NULL. */
	struct eval_write *hides;
	/* Which part made it, in the ACTION_AT_ONCE that last took it out of view. */
	size_t branch;
};

/* What the evaluator knows of one register. */
struct eval_slot {
	struct eval_write *latest;
	/* The view that it was computed in; if stateful, @first_view of the last try to read it. */
	u64 stamp;
};

/* The scratch space for tries. Each worker has its own. */
struct evaluator {
	const char *state;
	struct eval_slot *slots;
	char *results;
	const void **inputs;
	u64 nr_views;
	u64 first_view;
	u64 view;

	/* The log of this try, and the bytes that it has written. */
	struct eval_write *writes;
	size_t nr_writes;
	char *values;
	size_t values_used;
	/* The stateful registers whose values came from the state, each once. */
	u32 *reads;
	size_t nr_reads;
	struct eval_fault fault;
};

int eval_init(struct evaluator *eval, const struct psmu_module *module, const char *state,
	      const struct cost *cost);
void eval_destroy(struct evaluator *eval);
enum eval_result eval_action(struct evaluator *eval, const struct psmu_action *action);
const void *eval_register(struct evaluator *eval, const struct psmu_register *reg);
int eval_explain(const struct eval_fault *fault);

/* After EVAL_DONE: whether no later write replaces this one. */
static inline bool eval_is_final(const struct evaluator *eval, const struct eval_write *write)
{
	return eval->slots[write->action->to->index].latest == write;
}

#endif /* PSMU_RULES_EVAL_H */
