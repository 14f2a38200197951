// SPDX-License-Identifier: MIT
/* What the interpreter would otherwise work out anew for each thread in each tick. */
#include "program/compile/code.h"

/* A jump does something only if it may leave a scope or a sync. No loop is only jumps. */
static u32 past_jumps(const struct code *code, u32 at)
{
	while (code->instrs.at[at].opcode == OP_JUMP &&
	       !code->branches.at[code->instrs.at[at].branch].needs_cleanup)
		at = code->instrs.at[at].next;
	return at;
}

static void shorten_call(const struct code *code, struct instr *instr)
{
	const struct code_var *used = &code->vars.at[instr->operand];

	instr->var = is_local(used) ? NULL : used->var;
	instr->desc = &used->var->policy->descs[instr->method];
	instr->blockers = used->booked & instr->desc->possible_blockers;
}

static bool pause_is_bare(const struct code *code, const struct instr *pause)
{
	const struct instr *first = &code->instrs.at[past_jumps(code, pause->next)];

	return pause->pause_kind == PAUSE_TICK && first->opcode != OP_JUMP && !is_call(first);
}

/* For code that has passed all checks. */
void code_find_shortcuts(struct code *code)
{
	struct instr *instr, *end = code->instrs.at + code->instrs.count;

	for (instr = code->instrs.at; instr < end; instr++) {
		if (instr->opcode == OP_ENTER || instr->opcode == OP_SYNC)
			code->branches.at[instr->branch].needs_cleanup = true;
	}
	for (instr = code->instrs.at; instr < end; instr++) {
		if (is_call(instr))
			shorten_call(code, instr);
		if (is_call(instr) || instr->opcode == OP_ACTION || instr->opcode == OP_TEST)
			instr->onward[true] = past_jumps(code, instr->next);
		if (instr->opcode == OP_PRESENT || instr->opcode == OP_TEST)
			instr->onward[false] = past_jumps(code, instr->other);
		else
			instr->onward[false] = instr->onward[true];
		instr->bare_pause = instr->opcode == OP_PAUSE && pause_is_bare(code, instr);
	}
}
