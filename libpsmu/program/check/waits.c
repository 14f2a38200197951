// SPDX-License-Identifier: MIT
/*
 * Who may wait for whom. In a deadlock of admissible calls, each blocked call has
 * a concurrent thread that holds a blocker. That thread is blocked too, or is at
 * a join with a child that is stuck in turn. A join that leaves a trap also waits
 * for all that was spawned below it to complete the tick.
 *
 * So we suspect every such stall in every tick that reaches it, and clear those
 * that have no suspect to wait for, until nothing changes. If none is left, there
 * is no deadlock.
 */
#include <stdlib.h>

#include "program/check/check.h"

#define MAX_LINKS (1U << 23)
#define NR_RANKS 32

/* A stall in a list. @skip leads past the others of its branch. Link 0 is the end. */
struct link {
	u32 stall;
	u32 next;
	u32 skip;
};

/**
 * struct topic - what can be waited for: a slot, or the children of a fork
 * @waiters: a list of stalls
 * @holders: likewise
 * @size: the length of both
 * @next_due: in its queue
 * @due: its holders have changed since its waiters were looked at
 */
struct topic {
	u32 waiters;
	u32 holders;
	u32 size;
	u32 next_due;
	bool due;
};

/* A branch's ancestors: their number, and the outermost with twins, itself included. */
struct lineage {
	u32 depth;
	u32 copied;
};

/**
 * struct waits - the graph
 * @stalls: by branch, in the order of the text
 * @links: for the lists
 * @check: the check
 * @code: its code
 * @topics: the slots, then the parallel statements
 * @lineages: by branch
 * @queues: the topics that are due, by the logarithm of their size
 */
struct waits {
	VECTOR(struct stall) stalls;
	VECTOR(struct link) links;
	struct check *check;
	const struct code *code;
	struct topic *topics;
	struct lineage *lineages;
	u32 queues[NR_RANKS];
};

/* Those in any state, of the methods that the program calls. */
static unsigned int blockers_of(const struct code *code, const struct instr *call)
{
	const struct psm_policy *table = &called_var(code, call)->policy->table;
	unsigned int state, blockers = 0;

	for (state = 0; state < table->nr_states; state++)
		blockers |= table->blockers[state][call->method];
	return blockers & code->vars.at[call->operand].booked;
}

static struct topic *slot_topic(struct waits *waits, const struct instr *call, unsigned int method)
{
	return &waits->topics[slot_of(&waits->code->vars.at[call->operand], method)];
}

static struct topic *par_topic(struct waits *waits, u32 par)
{
	return &waits->topics[waits->code->slots.count + par];
}

static int add_stall(struct waits *waits, struct stall stall)
{
	if (!stall.ticks)
		return 0;
	if (waits->stalls.count == MAX_LINKS)
		return -E2BIG;
	if (!vector_add(&waits->stalls))
		return -ENOMEM;
	*vector_last(&waits->stalls) = stall;
	return 0;
}

static int add_stalls_at(struct waits *waits, u32 at)
{
	const struct code *code = waits->code;
	const struct instr *instr = &code->instrs.at[at];
	struct stall stall = { instr, instr->calls, instr->codes, waits->check->reach[at], 0, 0, 0 };
	const struct par *par;
	int ret = 0;

	if (instr->opcode != OP_PAR)
		return is_call(instr) && blockers_of(code, instr) ? add_stall(waits, stall) : 0;

	par = &code->pars.at[instr->operand];
	for (; !ret && stall.completion < par_nr_bits(par); stall.completion++) {
		bool pauses = stall.completion == PSM_CODE_PAUSE;

		stall.calls = pauses ? &empty_set : par_calls_after(code, par, stall.completion);
		stall.codes = pauses ? code_bit(PSM_CODE_PAUSE) :
				       par_codes_after(code, par, stall.completion);
		stall.ticks = ticks_add(waits->check, waits->check->reach[at],
					par_ends(waits->check, instr->operand, stall.completion));
		ret = add_stall(waits, stall);
	}
	return ret;
}

/* Several threads of one parent may run it side by side. */
static bool has_twins(const struct waits *waits, u32 branch)
{
	return waits->code->branches.at[branch].copies > 1 || waits->check->overlaps[branch];
}

/* The root has none: it never spawns, so nothing is concurrent with it. */
static int add_stalls(struct waits *waits)
{
	const struct code *code = waits->code;
	u32 branch, at;

	for (branch = ROOT_BRANCH + 1; branch < code->branches.count; branch++) {
		struct lineage *lineage = &waits->lineages[branch];

		*lineage = waits->lineages[branch_parent(code, branch)];
		lineage->depth++;
		if (!lineage->copied && has_twins(waits, branch))
			lineage->copied = branch;
		for_each_instr(at, waits->check, branch) {
			int ret = add_stalls_at(waits, at) ?: check_budget(waits->check);

			if (ret)
				return ret;
		}
	}
	return 0;
}

static u32 branch_of(const struct waits *waits, u32 stall)
{
	return waits->stalls.at[stall].instr->branch;
}

static int prepend(struct waits *waits, struct topic *topic, u32 *list, u32 stall)
{
	struct link link = { stall, *list, *list };

	if (*list && branch_of(waits, waits->links.at[*list].stall) == branch_of(waits, stall))
		link.skip = waits->links.at[*list].skip;
	if (waits->links.count == MAX_LINKS)
		return -E2BIG;
	if (!vector_add(&waits->links))
		return -ENOMEM;
	*vector_last(&waits->links) = link;
	*list = waits->links.count - 1;
	topic->size++;
	return 0;
}

static int link_waiter(struct waits *waits, u32 index)
{
	const struct instr *instr = waits->stalls.at[index].instr;
	struct topic *topic;
	unsigned int rest;
	int ret = 0;

	if (!is_call(instr)) {
		topic = par_topic(waits, instr->operand);
		return prepend(waits, topic, &topic->waiters, index);
	}
	for (rest = blockers_of(waits->code, instr); !ret && rest; rest &= rest - 1) {
		topic = slot_topic(waits, instr, __ffs64(rest));
		ret = prepend(waits, topic, &topic->waiters, index);
	}
	return ret;
}

/* Small topics go first, so that a large one is not gone over for each small change. */
static int make_due(struct waits *waits, struct topic *topic, u32 stall)
{
	u32 *queue = &waits->queues[fls64(topic->size)];

	if (!topic->due) {
		topic->due = true;
		topic->next_due = *queue;
		*queue = topic - waits->topics;
	}
	return 0;
}

static int link_holder(struct waits *waits, struct topic *topic, u32 stall)
{
	return prepend(waits, topic, &topic->holders, stall);
}

/* The joins that a stall in @branch can hold up. */
static int for_held_joins(struct waits *waits, u32 branch, u32 index,
			  int (*visit)(struct waits *waits, struct topic *topic, u32 stall))
{
	const struct code *code = waits->code;
	bool spawned = branch_is_spawned(code, branch);
	int ret = 0;

	do {
		u32 par = code->branches.at[branch].par;

		waits->check->steps++;
		if (par_topic(waits, par)->waiters && (!spawned || code->pars.at[par].exits.count))
			ret = visit(waits, par_topic(waits, par), index);
		branch = branch_parent(code, branch);
	} while (!ret && spawned && branch != ROOT_BRANCH);
	return ret;
}

/* Calls @visit for each topic that the stall holds and that has waiters. */
static int for_held_topics(struct waits *waits, u32 index,
			   int (*visit)(struct waits *waits, struct topic *topic, u32 stall))
{
	const struct set *calls = waits->stalls.at[index].calls;
	int ret = for_held_joins(waits, branch_of(waits, index), index, visit);
	u32 run, slot;

	for (run = 0; run < calls->count; run += 2) {
		for (slot = calls->bounds[run]; !ret && slot < calls->bounds[run + 1]; slot++) {
			waits->check->steps++;
			if (waits->topics[slot].waiters)
				ret = visit(waits, &waits->topics[slot], index);
		}
	}
	return ret ?: check_budget(waits->check);
}

static int link_stalls(struct waits *waits)
{
	int ret = vector_add(&waits->links) ? 0 : -ENOMEM;
	u32 i;

	for (i = waits->stalls.count; !ret && i--;)
		ret = link_waiter(waits, i);
	for (i = waits->stalls.count; !ret && i--;)
		ret = for_held_topics(waits, i, link_holder);
	return ret;
}

/* Moves to the parent, and counts @ticks from its start. Returns whether that is a spawner. */
static bool climb(struct waits *waits, u32 *branch, u64 *ticks)
{
	const struct code *code = waits->code;
	u32 fork = code->pars.at[code->branches.at[*branch].par].instr;

	*ticks = ticks_add(waits->check, *ticks, waits->check->reach[fork]);
	*branch = code->instrs.at[fork].branch;
	return code->instrs.at[fork].opcode == OP_SPAWN;
}

static bool declares(const struct code *code, u32 branch, u32 var)
{
	return is_local(&code->vars.at[var]) &&
	       var >= code->pars.at[code->branches.at[branch].par].first_var;
}

/* The outermost of @branch and its ancestors whose twins share @var, or 0. */
static u32 sharing_twins(struct waits *waits, u32 branch, u32 var)
{
	u32 copied = waits->lineages[branch].copied;

	if (!copied || !declares(waits->code, copied, var))
		return copied;
	for (copied = 0; !declares(waits->code, branch, var);
	     branch = branch_parent(waits->code, branch)) {
		waits->check->steps++;
		if (has_twins(waits, branch))
			copied = branch;
	}
	return copied;
}

/*
 * Returns whether two threads can stand at @call and @holder side by side, and
 * narrows @ticks, which are the call's, to those in which they may.
 *
 * No slot needs more care than that: a thread holds none of a variable that it
 * declares, and twins count only if they share it. So both mean one instance.
 */
static bool coincide(struct waits *waits, const struct stall *call, const struct stall *holder,
		     u64 *ticks)
{
	const struct branch *branches = waits->code->branches.at;
	const struct lineage *lineages = waits->lineages;
	u32 ours = call->instr->branch, theirs = holder->instr->branch;
	u32 copied = sharing_twins(waits, ours, call->instr->operand);
	u64 offsets = FIRST_TICK, goal = holder->ticks;
	bool we_are_spawned = false, they_are_spawned = false;

	if (copied && copied != sharing_twins(waits, theirs, call->instr->operand))
		copied = 0;
	while (copied ? ours != copied || theirs != copied :
			branches[ours].par != branches[theirs].par) {
		if (lineages[ours].depth > lineages[theirs].depth)
			we_are_spawned = climb(waits, &ours, &offsets);
		else
			they_are_spawned = climb(waits, &theirs, &goal);
	}
	if (ours == theirs && !copied && !we_are_spawned && !they_are_spawned)
		return false;
	/* Spawned twins start in different ticks, and have only their spawner's in common. */
	if (copied && waits->check->overlaps[copied]) {
		climb(waits, &ours, &offsets);
		climb(waits, &theirs, &goal);
	}
	*ticks = ticks_meeting(waits->check, *ticks, offsets, goal);
	return true;
}

/* A child that must end with a higher code rules out the join's. */
static u64 join_ticks(struct waits *waits, const struct stall *join, const struct stall *child)
{
	struct check *check = waits->check;

	if (branch_is_spawned(waits->code, child->instr->branch))
		return join->completion >= PSM_CODE_EXIT ? ~0ULL : 0;
	if (!child->codes || __ffs64(child->codes) > join->completion)
		return 0;
	return ticks_add(check, check->reach[join->instr - waits->code->instrs.at],
			 child->ticks & par_ends(check, join->instr->operand, join->completion));
}

/*
 * Takes from @open the ticks in which a holder of @topic may keep @stall waiting.
 * The cause is the first for the earliest tick, so that causes tend to agree on it.
 */
static u64 explain(struct waits *waits, struct stall *stall, struct topic *topic, u8 blocker,
		   u64 open)
{
	u32 *place = &topic->holders;

	while (open && *place && !check_budget(waits->check)) {
		struct link *link = &waits->links.at[*place];
		const struct stall *holder = &waits->stalls.at[link->stall];
		u64 ticks = open;

		waits->check->steps++;
		if (!holder->ticks) {
			*place = link->next;
			continue;
		}
		place = &link->next;
		if (!is_call(stall->instr)) {
			ticks &= join_ticks(waits, stall, holder);
		} else if (!coincide(waits, stall, holder, &ticks)) {
			place = &link->skip;
			continue;
		}
		if (ticks & stall->ticks & -stall->ticks) {
			stall->cause = link->stall;
			stall->blocker = blocker;
		}
		open &= ~ticks;
	}
	return open;
}

/* Returns the ticks in which it has nobody to wait for. */
static u64 unexplained(struct waits *waits, struct stall *stall)
{
	const struct instr *instr = stall->instr;
	u64 open = stall->ticks;
	unsigned int rest;

	if (!is_call(instr))
		return explain(waits, stall, par_topic(waits, instr->operand), 0, open);
	for (rest = blockers_of(waits->code, instr); rest; rest &= rest - 1)
		open = explain(waits, stall, slot_topic(waits, instr, __ffs64(rest)), __ffs64(rest),
			       open);
	return open;
}

static int review(struct waits *waits, struct topic *topic)
{
	u32 at;
	int ret = 0;

	topic->due = false;
	for (at = topic->waiters; at && !ret; at = waits->links.at[at].next) {
		u32 index = waits->links.at[at].stall;
		struct stall *stall = &waits->stalls.at[index];
		u64 cleared = unexplained(waits, stall);

		waits->check->steps++;
		stall->ticks &= ~cleared;
		ret = cleared ? for_held_topics(waits, index, make_due) :
				check_budget(waits->check);
	}
	return ret;
}

static int clear_suspects(struct waits *waits)
{
	u32 i, rank = 0;
	int ret = 0;

	memset(waits->queues, 0xff, sizeof(waits->queues));
	for (i = waits->code->slots.count + waits->code->pars.count; i--;)
		make_due(waits, &waits->topics[i], NOWHERE);
	while (!ret && rank < NR_RANKS) {
		struct topic *topic;

		if (waits->queues[rank] == NOWHERE) {
			rank++;
			continue;
		}
		topic = &waits->topics[waits->queues[rank]];
		waits->queues[rank] = topic->next_due;
		ret = review(waits, topic);
		rank = 0;
	}
	/* A stall whose earliest tick was cleared last has no cause yet. */
	for (i = 0; !ret && i < waits->stalls.count; i++) {
		unexplained(waits, &waits->stalls.at[i]);
		ret = check_budget(waits->check);
	}
	return ret;
}

int check_waits(struct check *check)
{
	const struct code *code = check->code;
	struct waits waits = {
		.check = check,
		.code = code,
		.topics = calloc(code->slots.count + code->pars.count + 1, sizeof(*waits.topics)),
		.lineages = calloc(code->branches.count, sizeof(*waits.lineages)),
	};
	int ret = waits.topics && waits.lineages ? add_stalls(&waits) : -ENOMEM;

	if (!ret)
		ret = link_stalls(&waits) ?: clear_suspects(&waits);
	if (!ret)
		ret = check_report_cycles(check, waits.stalls.at, waits.stalls.count);
	free(waits.stalls.at);
	free(waits.links.at);
	free(waits.topics);
	free(waits.lineages);
	return ret;
}
