// SPDX-License-Identifier: MIT
/*
 * How many threads one spawn can have alive. More than one needs a path from the spawn back to
 * itself on which the thread is neither waited for nor stopped.
 */
#include <stdlib.h>

#include "program/check/check.h"

/**
 * struct search - a depth-first search for a path from a spawn back to itself
 * @check: the check that it is part of
 * @seen: by place: 1 plus the number of the last spawn whose search was there
 * @stack: places: twice an instruction's number, plus 1 if the handle may be overwritten
 * @depth: how many places are on @stack
 */
struct search {
	struct check *check;
	u32 *seen;
	u32 *stack;
	u32 depth;
};

static bool joins_or_stops(const struct instr *instr, const struct instr *spawn, bool overwritten)
{
	if (instr->opcode != OP_ENDED &&
	    (instr->opcode != OP_ORDER || instr->stmt->method != PSM_ORDER_STOP))
		return false;
	return !handle_of(instr) || (!overwritten && spawn_sets(spawn, handle_of(instr)));
}

static void visit(struct search *search, const struct instr *spawn, u32 at, bool overwritten)
{
	u32 place = 2 * at + overwritten;

	search->check->steps++;
	if (search->seen[place] != spawn->operand + 1)
		search->stack[search->depth++] = place;
	search->seen[place] = spawn->operand + 1;
}

static bool can_overlap(struct search *search, const struct instr *spawn)
{
	const struct code *code = search->check->code;

	search->depth = 0;
	visit(search, spawn, spawn->next, false);
	while (search->depth) {
		u32 place = search->stack[--search->depth], next, cursor = 0;
		const struct instr *instr = &code->instrs.at[place / 2];
		bool overwritten = place % 2;

		if (instr == spawn)
			return true;
		if (joins_or_stops(instr, spawn, overwritten)) {
			/* An abort can cut a wait short, so follow the wait until it ends. */
			if (instr->opcode == OP_ENDED &&
			    code->instrs.at[instr->other].pause_kind != PAUSE_REAP)
				visit(search, spawn, instr->other, overwritten);
			continue;
		}
		if (instr->opcode == OP_PAR)
			search->check->steps += code->pars.at[instr->operand].nr_branches;
		overwritten |= code_may_change(code, instr, &spawn->stmt->to);
		while ((next = code_follower(code, instr, &cursor)) != NOWHERE)
			visit(search, spawn, next, overwritten);
	}
	return false;
}

static int check_spawn(struct search *search, const struct instr *spawn)
{
	struct check *check = search->check;
	const struct code *code = check->code;

	if (!can_overlap(search, spawn))
		return 0;
	check->overlaps[code->pars.at[spawn->operand].first_branch] = true;
	/* Threads that end in bounded time pile up only in a loop that spins. */
	if (!spawn->stmt->unbounded && !code->branches.at[spawn->branch].suspends)
		return 0;
	return check_found(
		check, PSMU_FOUND_SPAWN,
		"%s: this can spawn without bound, as its earlier threads may still be alive",
		spawn->stmt->where);
}

static int check_branch(struct search *search, u32 branch)
{
	struct check *check = search->check;
	bool in_loop = false;
	int ret = 0;
	u32 at;

	/* The text of a loop begins with its head. */
	for_each_instr(at, check, branch) {
		const struct instr *instr = &check->code->instrs.at[at];

		in_loop |= is_loop_head(instr);
		if (!ret && in_loop && instr->opcode == OP_SPAWN && check->reach[at])
			ret = check_spawn(search, instr) ?: check_budget(check);
	}
	return ret;
}

/* Fills in the check's @overlaps, which the caller frees in any case. */
int check_spawns(struct check *check)
{
	const struct code *code = check->code;
	struct search search = {
		.check = check,
		.seen = calloc(2 * code->instrs.count, sizeof(*search.seen)),
		.stack = calloc(2 * code->instrs.count, sizeof(*search.stack)),
	};
	u32 branch;
	int ret;

	check->overlaps = calloc(code->branches.count, sizeof(*check->overlaps));
	ret = search.seen && search.stack && check->overlaps ? 0 : -ENOMEM;
	for (branch = 0; !ret && branch < code->branches.count; branch++)
		ret = check_branch(&search, branch);
	free(search.seen);
	free(search.stack);
	return ret;
}
