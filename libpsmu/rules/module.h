/* SPDX-License-Identifier: MIT */
/* A module as it is built. Nothing here changes while workers run, so they share it. */
#ifndef PSMU_RULES_MODULE_H
#define PSMU_RULES_MODULE_H

#include <psmu/rules.h>

#include "base/error.h"
#include "base/util.h"
#include "base/vector.h"

/* The common head of registers and actions. */
struct piece {
	/* The next on the module's list of pieces to free. */
	struct piece *older;
	const struct psmu_module *module;
	/* The file and line that built it. */
	const char *where;
	u32 depth;
	/* An upper bound on the stateful registers that it reads. */
	u32 max_reads;
};

enum register_kind {
	REGISTER_STATEFUL,
	REGISTER_CONSTANT,
	REGISTER_COMPUTED,
	REGISTER_AND,
	REGISTER_OR,
};

struct psmu_register {
	struct piece piece;
	enum register_kind kind;
	u32 index;
	size_t size;
	/* Of its value in the module's state; if it is computed, in an evaluator's results. */
	size_t offset;
	char name[PSMU_NAME_MAX + 1];
	psmu_compute_fn fn;
	void *arg;
	/* Where its inputs' values start in an evaluator's @inputs. */
	size_t first_input;
	size_t nr_inputs;
	const struct psmu_register *inputs[];
};

enum action_kind {
	ACTION_ASSIGN,
	ACTION_IN_ORDER,
	ACTION_AT_ONCE,
	ACTION_ONLY_IF,
	ACTION_WHEN,
};

/* Upper bounds for one try of an action: the parts visited, the writes, and their bytes. */
struct cost {
	u64 parts;
	u64 writes;
	u64 bytes;
};

struct psmu_action {
	struct piece piece;
	enum action_kind kind;
	struct cost cost;
	const struct psmu_register *to;
	/* The value written, the test or the guard. */
	const struct psmu_register *from;
	size_t nr_parts;
	const struct psmu_action *parts[];
};

struct module_rule {
	char name[PSMU_NAME_MAX + 1];
	const struct psmu_action *action;
};

/* An import or an export: a call that moves a value between @var and @reg in each run. */
struct transfer {
	const char *where;
	const struct psmu_register *reg;
	struct psmu_var *var;
	int method;
};

struct psmu_module {
	struct mistake mistake;
	struct piece *pieces;

	VECTOR(struct module_rule) rules;
	VECTOR(struct transfer) imports;
	VECTOR(struct transfer) exports;

	/* The values of the stateful registers and the constants. */
	char *state;
	size_t state_size;
	size_t state_capacity;
	size_t results_size;
	size_t nr_inputs;
	u32 nr_registers;
	/* The rule with which the next run begins. */
	size_t next_rule;
	u64 firings;
	/* The run in progress. It outlasts psmu_module_run() only if that must be repeated. */
	struct module_run *run;
};

/* Every value is aligned for any type. */
static inline u64 value_room(u64 size)
{
	return align_up(size, _Alignof(max_align_t));
}

/* module.c */
bool module_is_open(struct psmu_module *module, const char *where);
int module_ready(const struct psmu_module *module);
void *module_mistake(struct psmu_module *module, const char *where, int error);
void *module_new_piece(struct psmu_module *module, const char *where, size_t size);
int module_check_register(const struct psmu_module *module, const struct psmu_register *reg);
int module_check_stateful(const struct psmu_module *module, const struct psmu_register *reg);
int module_check_action(const struct psmu_module *module, const struct psmu_action *action);
int piece_include(struct piece *piece, const struct piece *part);

/* The length of a list that may end in PSMU_ACTIONS_END or PSMU_REGISTERS_END. */
#define list_length(list, count)                                                 \
	({                                                                       \
		size_t length = (count) == PSMU_TO_END ? 0 : (count);            \
		while ((count) == PSMU_TO_END && (intptr_t)(list)[length] != -1) \
			length++;                                                \
		length;                                                          \
	})

/* run.c */
void module_abandon_run(struct psmu_module *module);

#endif /* PSMU_RULES_MODULE_H */
