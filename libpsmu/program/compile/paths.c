// SPDX-License-Identifier: MIT
/* The paths through a branch's code, and what becomes of a spawned thread's handle on them. */
#include <stdlib.h>

#include "base/error.h"
#include "program/compile/code.h"

/* Keeps the work in proportion to the program. */
#define MAX_LOOK_BACK 64
#define SEVERAL (NOWHERE - 1)

/**
 * code_follower() - step through the instructions that can come next, in any tick
 * @code: the code
 * @instr: the one before them
 * @cursor: 0 at first
 *
 * Return: an instruction's number, or NOWHERE after the last.
 */
u32 code_follower(const struct code *code, const struct instr *instr, u32 *cursor)
{
	const struct par *par;
	u32 index = (*cursor)++;

	switch (instr->opcode) {
	case OP_END:
		return NOWHERE;
	case OP_TEST:
	case OP_PRESENT:
	case OP_COUNT:
	case OP_DUE:
	case OP_PERIOD:
	case OP_ENDED:
	case OP_SYNC:
		return index > 1 ? NOWHERE : index ? instr->other : instr->next;
	case OP_SWITCH:
		return index < instr->operand ? instr->next + index : NOWHERE;
	case OP_PAR:
		par = &code->pars.at[instr->operand];
		if (index == PSM_CODE_PAUSE)
			index = (*cursor)++;
		return index < par_nr_codes(par) ? par_target(code, par, index) : NOWHERE;
	default:
		return index ? NOWHERE : instr->next;
	}
}

/* code_follower() within one tick. The parallel statements must have their @first_codes. */
u32 code_successor(const struct code *code, const struct instr *instr, u32 *cursor)
{
	u32 next;

	if (ends_tick(instr))
		return NOWHERE;
	do
		next = code_follower(code, instr, cursor);
	while (next != NOWHERE && instr->opcode == OP_PAR &&
	       !(code->pars.at[instr->operand].first_codes & code_bit(*cursor - 1)));
	return next;
}

static bool overlap(const struct operand *a, const struct operand *b)
{
	return a->offset < b->offset + b->size && b->offset < a->offset + a->size;
}

/* Whether @instr may change @field. The user's functions may change all of the state. */
bool code_may_change(const struct code *code, const struct instr *instr,
		     const struct operand *field)
{
	const struct par *par;
	u32 i;

	switch (instr->opcode) {
	case OP_ACTION:
	case OP_TEST:
	case OP_SWITCH:
	case OP_SYNC:
		return true;
	case OP_CALL:
		return instr->stmt->use || overlap(&instr->stmt->to, field);
	case OP_SET:
	case OP_SPAWN:
		return overlap(&instr->stmt->to, field);
	case OP_PAR:
		par = &code->pars.at[instr->operand];
		for (i = 0; i < par->nr_branches; i++) {
			const struct psmu_stmt *branch =
				code->branches.at[par->first_branch + i].stmt;

			if (branch && overlap(&branch->to, field))
				return true;
		}
		return false;
	default:
		return false;
	}
}

/* Whether the only path to the OP_ENDED at @at spawns, in that tick, a thread that it waits for. */
static bool follows_spawn(const struct code *code, const u32 *before, u32 at)
{
	const struct operand *handle = handle_of(&code->instrs.at[at]);
	unsigned int left = MAX_LOOK_BACK;

	for (at = before[at]; at < SEVERAL && left--; at = before[at]) {
		const struct instr *instr = &code->instrs.at[at];

		if (instr->opcode == OP_SPAWN && (!handle || spawn_sets(instr, handle)))
			return true;
		if (ends_tick(instr) || instr->opcode == OP_PAR ||
		    (handle && code_may_change(code, instr, handle)))
			break;
	}
	return false;
}

/*
 * A wait for a thread that has yet to start is sure to pause, which keeps what follows out of this
 * tick's prediction. Returns 0 or -ENOMEM.
 */
int code_simplify_waits(struct code *code)
{
	u32 *before = malloc(code->instrs.count * sizeof(*before));
	u32 at, next, cursor;

	if (!before)
		return set_memory_error();
	memset(before, 0xff, code->instrs.count * sizeof(*before));
	for (at = 0; at < code->branches.count; at++)
		before[code->branches.at[at].entry] = SEVERAL;
	for (at = 0; at < code->instrs.count; at++) {
		cursor = 0;
		while ((next = code_follower(code, &code->instrs.at[at], &cursor)) != NOWHERE)
			before[next] = before[next] == NOWHERE ? at : SEVERAL;
	}
	for (at = 0; at < code->instrs.count; at++) {
		struct instr *instr = &code->instrs.at[at];

		if (instr->opcode == OP_ENDED && follows_spawn(code, before, at))
			instr->next = instr->other;
	}
	free(before);
	return 0;
}
