// SPDX-License-Identifier: MIT
/*
 * In which ticks each instruction can be reached. This follows every path that a
 * prediction does, so it also covers what a blocked thread is expected to do.
 */
#include <stdlib.h>

#include "program/check/check.h"

/**
 * struct flow - ticks on their way through one branch
 * @check: gets the result
 * @fresh: by instruction: the ticks that it has yet to pass on
 * @stack: the instructions that have any @fresh ticks
 * @depth: how many are on @stack
 * @suspendable: by branch: it or an ancestor may be suspended by an order
 */
struct flow {
	struct check *check;
	u64 *fresh;
	u32 *stack;
	u32 depth;
	bool *suspendable;
};

/* Each of @ticks, @delay later. Bits that run off the end wrap round to those of the period. */
static u64 ticks_shift(u64 ticks, unsigned int delay)
{
	u64 over = delay ? ticks >> (64 - delay) : 0;

	return ticks << delay | (over | over >> TICK_PERIOD) << EXACT_TICKS;
}

/* Every sum of one of @a and one of @b. */
u64 ticks_add(struct check *check, u64 a, u64 b)
{
	u64 sum = 0, few = a, many = b;

	if (!(b & (b - 1))) {
		few = b;
		many = a;
	}
	for (; few && ~sum; few &= few - 1) {
		sum |= ticks_shift(many, __ffs64(few));
		check->steps++;
	}
	return sum;
}

/* Those of @ticks that, with one of @offsets added, are in @goal. */
u64 ticks_meeting(struct check *check, u64 ticks, u64 offsets, u64 goal)
{
	u64 meeting = 0;

	if (offsets == FIRST_TICK)
		return ticks & goal;
	for (; ticks; ticks &= ticks - 1) {
		if (ticks_shift(offsets, __ffs64(ticks)) & goal)
			meeting |= ticks & -ticks;
		check->steps++;
	}
	return meeting;
}

/* All ticks from the earliest of @ticks on. A shared bit also stands for later ticks. */
static u64 ticks_from(u64 ticks)
{
	return ticks ? ~0ULL << min_u64(__ffs64(ticks), EXACT_TICKS) : 0;
}

static void arrive(struct flow *flow, u32 at, u64 ticks)
{
	flow->check->steps++;
	ticks &= ~flow->check->reach[at];
	if (ticks && !flow->fresh[at])
		flow->stack[flow->depth++] = at;
	flow->fresh[at] |= ticks;
	flow->check->reach[at] |= ticks;
}

/* How many ticks a pause or a link takes; 0 if that varies. */
static u64 length_of(const struct flow *flow, const struct instr *instr)
{
	const u64 *count = instr->stmt->from.constant;

	if (flow->suspendable[instr->branch] || instr->pause_kind == PAUSE_REAP)
		return 0;
	/* The other dormant pauses are in loops that stand for their ticks. */
	if (instr->opcode == OP_PAUSE && instr->pause_kind != PAUSE_SLEEP)
		return 1;
	return count && *count <= PSM_MAX_TICK ? *count : 0;
}

static void pass_pause(struct flow *flow, const struct instr *instr, u64 ticks, u64 *ends)
{
	u64 length = length_of(flow, instr), away = ~0ULL, back = ~FIRST_TICK;

	if (length >= 64) {
		back = 1ULL << (EXACT_TICKS + (length - EXACT_TICKS) % TICK_PERIOD);
	} else if (length) {
		back = 1ULL << length;
		away = back - 1;
	}
	ends[PSM_CODE_PAUSE] |= ticks_add(flow->check, ticks, away);
	arrive(flow, instr->next, ticks_add(flow->check, ticks, back));
}

/* Passes @ticks to what follows @instr. @ends gets the ticks that the branch ends, by code. */
static void pass_on(struct flow *flow, const struct instr *instr, u64 ticks, u64 *ends)
{
	struct check *check = flow->check;
	u32 next, cursor = 0, completion;
	const struct par *par;

	switch (instr->opcode) {
	case OP_END:
		ends[min_u64(instr->operand, SHARED_CODE)] |= ticks;
		break;
	case OP_PAUSE:
	case OP_LINK:
		pass_pause(flow, instr, ticks, ends);
		break;
	case OP_UNLINK:
		/* The OP_LINK accounts for all the ticks in which the thread is unlinked. */
		arrive(flow, instr->next, ticks);
		break;
	case OP_PAR:
		par = &check->code->pars.at[instr->operand];
		for (completion = 0; completion < par_nr_codes(par); completion++) {
			u64 then = ticks_add(check, ticks,
					     par_ends(check, instr->operand, completion));

			if (completion == PSM_CODE_PAUSE)
				ends[PSM_CODE_PAUSE] |= then;
			else
				arrive(flow, par_target(check->code, par, completion), then);
		}
		break;
	default:
		while ((next = code_successor(check->code, instr, &cursor)) != NOWHERE)
			arrive(flow, next, ticks);
	}
}

static int flow_branch(struct flow *flow, u32 branch, u64 *ends)
{
	const struct code *code = flow->check->code;

	arrive(flow, code->branches.at[branch].entry, FIRST_TICK);
	while (flow->depth && !check_budget(flow->check)) {
		u32 at = flow->stack[--flow->depth];
		u64 ticks = flow->fresh[at];

		flow->fresh[at] = 0;
		pass_on(flow, &code->instrs.at[at], ticks, ends);
	}
	return check_budget(flow->check);
}

/* A parallel statement sees a tick only if it can pause in all before. */
static u64 lifetime(struct check *check, u64 pauses)
{
	u64 alive = FIRST_TICK, before = 0;

	while (alive != before) {
		before = alive;
		alive |= ticks_shift(alive & pauses, 1);
		check->steps++;
	}
	return alive;
}

/* A fork ends a tick with a code if one branch does, and the others can stay at or below it. */
static int flow_par(struct flow *flow, u32 index)
{
	struct check *check = flow->check;
	const struct par *par = &check->code->pars.at[index];
	u64 *some = &check->ends[check->first_end[index]], every[PSM_CODE_BITS], alive;
	u32 i, bit, nr_bits = par_nr_bits(par);

	memset(every, 0xff, sizeof(every));
	for (i = 0; i < par->nr_branches; i++) {
		u64 ends[PSM_CODE_BITS] = { 0 }, at_most;

		if (flow_branch(flow, par->first_branch + i, ends))
			return -E2BIG;
		at_most = ticks_from(ends[PSM_CODE_FINISH]);
		for (bit = 0; bit < nr_bits; bit++) {
			at_most |= ends[bit];
			some[bit] |= ends[bit];
			every[bit] &= at_most;
		}
	}
	alive = lifetime(check, some[PSM_CODE_PAUSE] & every[PSM_CODE_PAUSE]);
	for (bit = 0; bit < nr_bits; bit++)
		some[bit] &= every[bit] & alive;
	return 0;
}

/* flow_par() assumes that each branch starts and is never cut short. This drops the other ticks. */
static void trim_par(struct check *check, u32 index)
{
	const struct par *par = &check->code->pars.at[index];
	u64 alive = FIRST_TICK | ticks_shift(par_ends(check, index, PSM_CODE_PAUSE), 1);
	u32 i, at;

	for (i = 0; i < par->nr_branches; i++) {
		for_each_instr(at, check, par->first_branch + i)
			check->reach[at] &= check->reach[par->instr] ? alive : 0;
	}
}

static int flow_program(struct flow *flow)
{
	const struct code *code = flow->check->code;
	u32 i, nr_pars = code->pars.count;
	u64 ends[PSM_CODE_BITS] = { 0 };

	for (i = ROOT_BRANCH + 1; i < code->branches.count; i++) {
		u32 parent = branch_parent(code, i);

		flow->suspendable[i] =
			flow->suspendable[parent] ||
			(branch_is_spawned(code, i) && code->branches.at[parent].suspends);
	}
	for (i = nr_pars; i--;) {
		if (flow_par(flow, i))
			return -E2BIG;
	}
	if (flow_branch(flow, ROOT_BRANCH, ends))
		return -E2BIG;
	for (i = 0; i < nr_pars; i++)
		trim_par(flow->check, i);
	return 0;
}

static int make_tables(struct check *check)
{
	const struct code *code = check->code;
	u32 i, nr_ends = 0;

	check->later = calloc(code->instrs.count, sizeof(*check->later));
	check->reach = calloc(code->instrs.count, sizeof(*check->reach));
	check->first_end = calloc(code->pars.count + 1, sizeof(*check->first_end));
	if (!check->later || !check->reach || !check->first_end)
		return -ENOMEM;

	memset(check->later, 0xff, code->instrs.count * sizeof(*check->later));
	for (i = 0; i < code->instrs.count; i++) {
		if (code->instrs.at[i].earlier != NOWHERE)
			check->later[code->instrs.at[i].earlier] = i;
	}
	for (i = 0; i < code->pars.count; i++) {
		check->first_end[i] = nr_ends;
		nr_ends += par_nr_bits(&code->pars.at[i]);
	}
	check->ends = calloc(nr_ends + 1, sizeof(*check->ends));
	return check->ends ? 0 : -ENOMEM;
}

/* Fills in the tables of @check, which the caller frees in any case. */
int check_find_ticks(struct check *check)
{
	struct flow flow = {
		.check = check,
		.fresh = calloc(check->code->instrs.count, sizeof(*flow.fresh)),
		.stack = calloc(check->code->instrs.count, sizeof(*flow.stack)),
		.suspendable = calloc(check->code->branches.count, sizeof(*flow.suspendable)),
	};
	int ret = flow.fresh && flow.stack && flow.suspendable ? make_tables(check) : -ENOMEM;

	if (!ret)
		ret = flow_program(&flow);
	free(flow.fresh);
	free(flow.stack);
	free(flow.suspendable);
	return ret;
}
