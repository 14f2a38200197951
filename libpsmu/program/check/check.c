// SPDX-License-Identifier: MIT
/* The static check: first what can be seen in one thread, and then what involves several. */
#include <search.h>
#include <stdlib.h>

#include "program/check/check.h"
#include "program/program.h"

enum visit {
	UNSEEN,
	ON_PATH,
	LEFT
};

struct path_entry {
	u32 at;
	u32 cursor;
};

static int check_scopes(struct check *check)
{
	size_t i;
	int ret = 0;

	for (i = 0; !ret && i < check->code->misplaced.count; i++) {
		const struct misplaced *misplaced = &check->code->misplaced.at[i];

		explain_misplaced(misplaced);
		ret = check_found(check,
				  misplaced->unlinked ? PSMU_FOUND_UNLINKED : PSMU_FOUND_SCOPE,
				  "%s", psmu_last_error());
	}
	return ret;
}

static int check_domains(struct check *check)
{
	const struct code_var *first = NULL;
	size_t i;
	int ret = 0;

	for (i = 0; !ret && i < check->code->vars.count; i++) {
		const struct code_var *used = &check->code->vars.at[i];

		if (is_local(used))
			continue;
		if (!first)
			first = used;
		if (used->var->engine != first->var->engine)
			ret = check_found(check, PSMU_FOUND_DOMAIN,
					  "%s: '%s' is in another domain than '%s' at %s",
					  used->stmt->where, used->var->name, first->var->name,
					  first->stmt->where);
	}
	return ret;
}

static int report_spin(struct check *check, u32 at)
{
	const struct instr *head = &check->code->instrs.at[at];

	/* A program with such a loop cannot be run, even if no thread gets there. */
	if (!head->codes)
		return check_found(check, PSMU_FOUND_SPIN, "%s: this loop can never pause or exit",
				   head->stmt->where);
	if (!check->reach[at])
		return 0;
	return check_found(check, PSMU_FOUND_SPIN, "%s: this loop can go round without pausing",
			   head->stmt->where);
}

/* A spin is a loop that can go round within one tick. This searches depth first for cycles. */
static int find_spins_from(struct check *check, u32 start, u8 *visits, struct path_entry *path)
{
	const struct code *code = check->code;
	u32 depth = 0;
	int ret = 0;

	path[depth++] = (struct path_entry){ start, 0 };
	visits[start] = ON_PATH;
	while (!ret && depth) {
		struct path_entry *point = &path[depth - 1];
		u32 next = code_successor(code, &code->instrs.at[point->at], &point->cursor);

		if (next == NOWHERE) {
			visits[point->at] = LEFT;
			depth--;
		} else if (visits[next] == UNSEEN) {
			path[depth++] = (struct path_entry){ next, 0 };
			visits[next] = ON_PATH;
		} else if (visits[next] == ON_PATH) {
			ret = report_spin(check, next);
		}
	}
	return ret;
}

/* Outer loops have lower numbers, so the search meets each cycle at the head of its loop. */
static int check_spins(struct check *check)
{
	size_t at, count = check->code->instrs.count;
	struct path_entry *path = calloc(count, sizeof(*path));
	u8 *visits = calloc(count, sizeof(*visits));
	int ret = path && visits ? 0 : -ENOMEM;

	for (at = 0; !ret && at < count; at++) {
		if (visits[at] == UNSEEN && is_loop_head(&check->code->instrs.at[at]))
			ret = find_spins_from(check, at, visits, path);
	}
	free(path);
	free(visits);
	return ret;
}

static int check_admissible(struct check *check, const struct instr *call)
{
	const struct psmu_var *var = called_var(check->code, call);
	const struct psmu_method *method = var_method_at(var, call->method);
	const struct psm_policy *table = &var->policy->table;
	unsigned int state;

	if (method->flags & PSMU_METHOD_WAITS)
		return check_found(check, PSMU_FOUND_DATA,
				   "%s: %s.%s waits for a value that may never come",
				   call->stmt->where, var->name, method->name);
	for (state = 0; state < table->nr_states; state++) {
		if (!(table->admissible[state] & method_bit(call->method)))
			return check_found(check, PSMU_FOUND_DATA,
					   "%s: %s.%s waits as long as '%s' is %s",
					   call->stmt->where, var->name, method->name, var->name,
					   table->state_names[state]);
	}
	return 0;
}

static int check_data(struct check *check)
{
	const struct code *code = check->code;
	u32 branch, at;
	int ret = 0;

	for (branch = 0; branch < code->branches.count; branch++) {
		for_each_instr(at, check, branch) {
			const struct instr *instr = &code->instrs.at[at];

			if (ret || !check->reach[at])
				continue;
			if (is_call(instr))
				ret = check_admissible(check, instr);
			else if (instr->opcode == OP_SYNC)
				ret = check_found(
					check, PSMU_FOUND_DATA,
					"%s: this sync waits for an event that may never come",
					instr->stmt->where);
		}
	}
	return ret;
}

static int check_all(struct check *check)
{
	int ret = check_scopes(check) ?: check_domains(check) ?: check_find_ticks(check);

	if (!ret)
		ret = check_spins(check) ?: check_data(check);
	if (!ret)
		ret = check_spawns(check) ?: check_waits(check);
	if (ret == -E2BIG)
		ret = check_found(check, PSMU_FOUND_TOO_LARGE, "the program is too large to check");
	return ret;
}

int psmu_program_check(const struct psmu_program *program, psmu_finding_fn report, void *context)
{
	struct check check = { .report = report, .context = context };
	int ret;

	if (!program || !program->predicted)
		return program_ready(program);
	check.code = &program->code;
	ret = check_all(&check) ? set_memory_error() : check.nr_findings;
	if (ret > 0)
		set_error(0, "%s", check.first_text);

	tdestroy(check.texts, free);
	free(check.later);
	free(check.reach);
	free(check.ends);
	free(check.first_end);
	free(check.overlaps);
	return ret;
}
