// SPDX-License-Identifier: MIT
/*
 * Each instruction's prediction: what it calls itself, and the predictions of
 * all that can follow it in the same tick. Loops make these equations circular,
 * so we go over a branch backwards until nothing changes. A branch's solution
 * does not depend on its parent's, so children come first.
 */
#include "program/compile/code.h"

static int add_slots(struct code *code, u32 index)
{
	struct code_var *var = &code->vars.at[index];
	unsigned int rest;

	var->first_slot = code->slots.count;
	for (rest = var->booked; rest; rest &= rest - 1) {
		if (vector_append(&code->slots, (struct slot){ index, __ffs64(rest) }))
			return -ENOMEM;
	}
	return 0;
}

/* In this order, the slots that a branch declares are above all that it sees from outside. */
static int number_slots(struct code *code)
{
	u32 i;

	for (i = 0; i < code->vars.count; i++) {
		if (!is_local(&code->vars.at[i]) && add_slots(code, i))
			return -ENOMEM;
	}
	for (i = 0; i < code->vars.count; i++) {
		code->vars.at[i].slots_before = code->slots.count;
		if (is_local(&code->vars.at[i]) && add_slots(code, i))
			return -ENOMEM;
	}
	return 0;
}

/* The slots below this are of variables that the branch does not declare. */
static u32 outer_slots(const struct code *code, u32 branch)
{
	u32 par = code->branches.at[branch].par;
	u32 first_var = par == NOWHERE ? 0 : code->pars.at[par].first_var;

	return first_var < code->vars.count ? code->vars.at[first_var].slots_before :
					      code->slots.count;
}

/* Sets @starts and @first_codes. The highest code wins, so none below a branch's lowest counts. */
static int start_par(struct code *code, struct par *par, u32 limit)
{
	u64 possible = ~0ULL;
	u32 i;

	for (i = 0; i < par->nr_branches; i++) {
		const struct instr *entry = branch_entry(code, par->first_branch + i);

		set_add_below(&code->sets, entry->calls, limit);
		par->first_codes |= entry->codes;
		possible &= entry->codes | -entry->codes;
	}
	par->first_codes &= possible;
	return set_finish(&code->sets, &par->starts);
}

static int finish_par(struct code *code, struct par *par)
{
	u32 completion;
	int ret;

	for (completion = SHARED_CODE; completion < par_nr_codes(par); completion++) {
		const struct instr *target = &code->instrs.at[par_target(code, par, completion)];

		set_add_below(&code->sets, target->calls, NO_MEMBER);
		par->shared_codes |= target->codes;
	}
	ret = set_finish(&code->sets, &par->shared_calls);
	if (ret)
		return ret;
	for_each_join_code(completion, par)
		set_add_below(&code->sets, par_calls_after(code, par, completion), NO_MEMBER);
	return set_finish(&code->sets, &par->kept);
}

/* Adds what the instruction itself calls to the set being made. Returns its own codes. */
static u64 own_part(struct code *code, const struct instr *instr, u32 limit)
{
	if (is_call(instr)) {
		const struct code_var *var = &code->vars.at[instr->operand];
		u32 slot = slot_of(var, instr->method);

		if (var->booked & method_bit(instr->method) && slot < limit)
			set_add_run(&code->sets, slot, slot + 1);
	} else if (instr->opcode == OP_PAR) {
		const struct par *par = &code->pars.at[instr->operand];

		set_add_below(&code->sets, par->starts, NO_MEMBER);
		return par->first_codes & code_bit(PSM_CODE_PAUSE);
	} else if (ends_tick(instr)) {
		return code_bit(PSM_CODE_PAUSE);
	} else if (instr->opcode == OP_END) {
		/* After the program, its thread goes on in direct style. */
		if (instr->branch == ROOT_BRANCH && instr->operand == PSM_CODE_FINISH)
			return CODES_ANY;
		return code_bit(instr->operand);
	}
	return 0;
}

/* Returns whether the prediction has grown, or an error. */
static int update(struct code *code, struct instr *instr, u32 limit)
{
	const struct set *calls = &empty_set;
	u64 codes = own_part(code, instr, limit);
	u32 next, cursor = 0;
	bool grown;

	/* Most instructions just pass on one set, which needs no copy. */
	while ((next = code_successor(code, instr, &cursor)) != NOWHERE) {
		const struct instr *successor = &code->instrs.at[next];

		codes |= successor->codes;
		if (calls == &empty_set)
			calls = successor->calls;
		else if (calls != successor->calls)
			set_add_below(&code->sets, successor->calls, NO_MEMBER);
	}
	if (code->sets.runs.count || code->sets.failed) {
		int ret;

		set_add_below(&code->sets, calls, NO_MEMBER);
		ret = set_finish(&code->sets, &calls);
		if (ret)
			return ret;
	}
	grown = calls != instr->calls || codes != instr->codes;
	instr->calls = calls;
	instr->codes = codes;
	return grown;
}

#define for_each_instr_backwards(instr, code, branch)                                 \
	for ((instr) = &(code)->instrs.at[(code)->branches.at[branch].last]; (instr); \
	     (instr) = (instr)->earlier == NOWHERE ? NULL : &(code)->instrs.at[(instr)->earlier])

static int predict_branch(struct code *code, u32 branch)
{
	u32 limit = outer_slots(code, branch);
	struct instr *instr;
	bool grown;
	int ret;

	for_each_instr_backwards(instr, code, branch) {
		if (instr->opcode != OP_PAR)
			continue;
		ret = start_par(code, &code->pars.at[instr->operand], limit);
		if (ret)
			return ret;
	}
	do {
		grown = false;
		for_each_instr_backwards(instr, code, branch) {
			ret = update(code, instr, limit);
			if (ret < 0)
				return ret;
			grown |= ret;
		}
	} while (grown);
	return 0;
}

int code_predict(struct code *code)
{
	int ret = number_slots(code);
	size_t i;

	for (i = code->branches.count; !ret && i--;)
		ret = predict_branch(code, i);
	for (i = 0; !ret && i < code->pars.count; i++)
		ret = finish_par(code, &code->pars.at[i]);
	return ret;
}
