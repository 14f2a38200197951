// SPDX-License-Identifier: MIT
/*
 * Who may wait for whom. In a deadlock of admissible calls, each blocked call has a concurrent
 * thread that holds a blocker. That thread is blocked too, or is at a join with a child that is
 * stuck in turn. A join that leaves a trap also waits for all that was spawned below it to complete
 * the tick.
 *
 * So we suspect every such wait site in every tick that reaches it, and clear those that have no
 * suspect to wait for, until nothing changes. If none is left, there is no deadlock.
 */
#include <stdlib.h>

#include "program/check/check.h"

#define MAX_NODES (1U << 23)
#define NR_RANKS 32

/* A wait site in a list. @skip leads past the other sites of its branch. Node 0 is the end. */
struct list_node {
	u32 site;
	u32 next;
	u32 skip;
};

/**
 * struct resource - what can be waited for: a slot, or the children of a fork
 * @waiters: the list of sites that may wait for it
 * @holders: the list of sites that may keep those waiting
 * @size: the length of both lists together
 * @next_queued: the next resource in its queue, or NOWHERE
 * @queued: its holders have changed since its waiters were looked at
 */
struct resource {
	u32 waiters;
	u32 holders;
	u32 size;
	u32 next_queued;
	bool queued;
};

/* @depth counts a branch's ancestors. @copied is the outermost with copies, itself included. */
struct ancestry {
	u32 depth;
	u32 copied;
};

/**
 * struct waits - the graph of who may wait for whom
 * @sites: the wait sites, by branch, in the order of the text
 * @nodes: the storage of the resources' lists
 * @check: the check that it is part of
 * @code: the program being checked
 * @resources: the slots, then the parallel statements
 * @ancestries: one for each branch
 * @queues: the resources to recheck, by the logarithm of their size
 */
struct waits {
	VECTOR(struct wait_site) sites;
	VECTOR(struct list_node) nodes;
	struct check *check;
	const struct code *code;
	struct resource *resources;
	struct ancestry *ancestries;
	u32 queues[NR_RANKS];
};

typedef int (*visit_fn)(struct waits *waits, struct resource *resource, u32 site);

/* The methods that block @call in any state, among those that the program calls. */
static unsigned int blockers_of(const struct code *code, const struct instr *call)
{
	const struct psm_policy *table = &called_var(code, call)->policy->table;
	unsigned int state, blockers = 0;

	for (state = 0; state < table->nr_states; state++)
		blockers |= table->blockers[state][call->method];
	return blockers & code->vars.at[call->operand].booked;
}

static struct resource *slot_resource(struct waits *waits, const struct instr *call,
				      unsigned int method)
{
	return &waits->resources[slot_of(&waits->code->vars.at[call->operand], method)];
}

static struct resource *par_resource(struct waits *waits, u32 par)
{
	return &waits->resources[waits->code->slots.count + par];
}

static int add_site(struct waits *waits, struct wait_site site)
{
	if (!site.ticks)
		return 0;
	if (waits->sites.count == MAX_NODES)
		return -E2BIG;
	return vector_append(&waits->sites, site);
}

static int add_sites_at(struct waits *waits, u32 at)
{
	const struct code *code = waits->code;
	const struct instr *instr = &code->instrs.at[at];
	struct wait_site site = { instr, instr->calls, instr->codes, waits->check->reach[at], 0, 0,
				  0 };
	const struct par *par;
	int ret = 0;

	if (instr->opcode != OP_PAR)
		return is_call(instr) && blockers_of(code, instr) ? add_site(waits, site) : 0;

	par = &code->pars.at[instr->operand];
	for (; !ret && site.completion < par_nr_bits(par); site.completion++) {
		bool pauses = site.completion == PSM_CODE_PAUSE;

		site.calls = pauses ? &empty_set : par_calls_after(code, par, site.completion);
		site.codes = pauses ? code_bit(PSM_CODE_PAUSE) :
				      par_codes_after(code, par, site.completion);
		site.ticks = ticks_add(waits->check, waits->check->reach[at],
				       par_ends(waits->check, instr->operand, site.completion));
		ret = add_site(waits, site);
	}
	return ret;
}

/* Whether several threads of one parent may run @branch side by side. */
static bool has_copies(const struct waits *waits, u32 branch)
{
	return waits->code->branches.at[branch].copies > 1 || waits->check->overlaps[branch];
}

/* The root has no wait sites: it never spawns, so nothing is concurrent with it. */
static int add_sites(struct waits *waits)
{
	const struct code *code = waits->code;
	u32 branch, at;

	for (branch = ROOT_BRANCH + 1; branch < code->branches.count; branch++) {
		struct ancestry *ancestry = &waits->ancestries[branch];

		*ancestry = waits->ancestries[branch_parent(code, branch)];
		ancestry->depth++;
		if (!ancestry->copied && has_copies(waits, branch))
			ancestry->copied = branch;
		for_each_instr(at, waits->check, branch) {
			int ret = add_sites_at(waits, at) ?: check_budget(waits->check);

			if (ret)
				return ret;
		}
	}
	return 0;
}

static u32 branch_of(const struct waits *waits, u32 site)
{
	return waits->sites.at[site].instr->branch;
}

static int prepend(struct waits *waits, struct resource *resource, u32 *list, u32 site)
{
	struct list_node node = { site, *list, *list };

	if (*list && branch_of(waits, waits->nodes.at[*list].site) == branch_of(waits, site))
		node.skip = waits->nodes.at[*list].skip;
	if (waits->nodes.count == MAX_NODES)
		return -E2BIG;
	if (vector_append(&waits->nodes, node))
		return -ENOMEM;
	*list = waits->nodes.count - 1;
	resource->size++;
	return 0;
}

static int add_waiter(struct waits *waits, u32 index)
{
	const struct instr *instr = waits->sites.at[index].instr;
	struct resource *resource;
	unsigned int rest;
	int ret = 0;

	if (!is_call(instr)) {
		resource = par_resource(waits, instr->operand);
		return prepend(waits, resource, &resource->waiters, index);
	}
	for (rest = blockers_of(waits->code, instr); !ret && rest; rest &= rest - 1) {
		resource = slot_resource(waits, instr, __ffs64(rest));
		ret = prepend(waits, resource, &resource->waiters, index);
	}
	return ret;
}

/* Small resources go first, so that a large one is not rechecked for each small change. */
static int queue_resource(struct waits *waits, struct resource *resource, u32 site)
{
	u32 *queue = &waits->queues[fls64(resource->size)];

	if (!resource->queued) {
		resource->queued = true;
		resource->next_queued = *queue;
		*queue = resource - waits->resources;
	}
	return 0;
}

static int add_holder(struct waits *waits, struct resource *resource, u32 site)
{
	return prepend(waits, resource, &resource->holders, site);
}

/* Calls @visit for each join that site @index, in @branch, can hold up. */
static int for_held_joins(struct waits *waits, u32 branch, u32 index, visit_fn visit)
{
	const struct code *code = waits->code;
	bool spawned = branch_is_spawned(code, branch);
	int ret = 0;

	do {
		u32 par = code->branches.at[branch].par;

		waits->check->steps++;
		if (par_resource(waits, par)->waiters &&
		    (!spawned || code->pars.at[par].exits.count))
			ret = visit(waits, par_resource(waits, par), index);
		branch = branch_parent(code, branch);
	} while (!ret && spawned && branch != ROOT_BRANCH);
	return ret;
}

/* Calls @visit for each resource that site @index holds and that has waiters. */
static int for_held_resources(struct waits *waits, u32 index, visit_fn visit)
{
	const struct set *calls = waits->sites.at[index].calls;
	int ret = for_held_joins(waits, branch_of(waits, index), index, visit);
	u32 run, slot;

	for (run = 0; run < calls->count; run += 2) {
		for (slot = calls->bounds[run]; !ret && slot < calls->bounds[run + 1]; slot++) {
			waits->check->steps++;
			if (waits->resources[slot].waiters)
				ret = visit(waits, &waits->resources[slot], index);
		}
	}
	return ret ?: check_budget(waits->check);
}

static int build_lists(struct waits *waits)
{
	int ret = vector_add(&waits->nodes) ? 0 : -ENOMEM;
	u32 i;

	for (i = waits->sites.count; !ret && i--;)
		ret = add_waiter(waits, i);
	for (i = waits->sites.count; !ret && i--;)
		ret = for_held_resources(waits, i, add_holder);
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

/* The outermost of @branch and its ancestors whose copies share @var, or 0. */
static u32 sharing_copies(struct waits *waits, u32 branch, u32 var)
{
	u32 copied = waits->ancestries[branch].copied;

	if (!copied || !declares(waits->code, copied, var))
		return copied;
	for (copied = 0; !declares(waits->code, branch, var);
	     branch = branch_parent(waits->code, branch)) {
		waits->check->steps++;
		if (has_copies(waits, branch))
			copied = branch;
	}
	return copied;
}

/*
 * Returns whether two threads can stand at @call and @holder side by side, and narrows @ticks,
 * which are the call's, to those in which they may.
 *
 * Both sites mean the same instance of the variable: a thread holds no slot of a variable that it
 * declares, and copies of a branch count only if they share it.
 */
static bool coincide(struct waits *waits, const struct wait_site *call,
		     const struct wait_site *holder, u64 *ticks)
{
	const struct branch *branches = waits->code->branches.at;
	const struct ancestry *ancestries = waits->ancestries;
	u32 ours = call->instr->branch, theirs = holder->instr->branch;
	u32 copied = sharing_copies(waits, ours, call->instr->operand);
	u64 offsets = FIRST_TICK, goal = holder->ticks;
	bool we_are_spawned = false, they_are_spawned = false;

	if (copied && copied != sharing_copies(waits, theirs, call->instr->operand))
		copied = 0;
	while (copied ? ours != copied || theirs != copied :
			branches[ours].par != branches[theirs].par) {
		if (ancestries[ours].depth > ancestries[theirs].depth)
			we_are_spawned = climb(waits, &ours, &offsets);
		else
			they_are_spawned = climb(waits, &theirs, &goal);
	}
	if (ours == theirs && !copied && !we_are_spawned && !they_are_spawned)
		return false;
	/* Spawned copies start in different ticks, so compare in their spawner's ticks. */
	if (copied && waits->check->overlaps[copied]) {
		climb(waits, &ours, &offsets);
		climb(waits, &theirs, &goal);
	}
	*ticks = ticks_meeting(waits->check, *ticks, offsets, goal);
	return true;
}

/* The ticks in which @child may hold up @join. A child that must end with a higher code cannot. */
static u64 join_ticks(struct waits *waits, const struct wait_site *join,
		      const struct wait_site *child)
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
 * Returns @open without the ticks in which a holder of @resource may keep @site waiting. The cause
 * is the first holder for the earliest tick, so that the causes in a cycle tend to share a tick.
 */
static u64 find_cause(struct waits *waits, struct wait_site *site, struct resource *resource,
		      u8 blocker, u64 open)
{
	u32 *place = &resource->holders;

	while (open && *place && !check_budget(waits->check)) {
		struct list_node *node = &waits->nodes.at[*place];
		const struct wait_site *holder = &waits->sites.at[node->site];
		u64 ticks = open;

		waits->check->steps++;
		if (!holder->ticks) {
			*place = node->next;
			continue;
		}
		place = &node->next;
		if (!is_call(site->instr)) {
			ticks &= join_ticks(waits, site, holder);
		} else if (!coincide(waits, site, holder, &ticks)) {
			place = &node->skip;
			continue;
		}
		if (ticks & site->ticks & -site->ticks) {
			site->cause = node->site;
			site->blocker = blocker;
		}
		open &= ~ticks;
	}
	return open;
}

/* Returns the ticks in which @site has nobody to wait for. */
static u64 ticks_without_cause(struct waits *waits, struct wait_site *site)
{
	const struct instr *instr = site->instr;
	u64 open = site->ticks;
	unsigned int rest;

	if (!is_call(instr))
		return find_cause(waits, site, par_resource(waits, instr->operand), 0, open);
	for (rest = blockers_of(waits->code, instr); rest; rest &= rest - 1)
		open = find_cause(waits, site, slot_resource(waits, instr, __ffs64(rest)),
				  __ffs64(rest), open);
	return open;
}

static int recheck_waiters(struct waits *waits, struct resource *resource)
{
	u32 at;
	int ret = 0;

	resource->queued = false;
	for (at = resource->waiters; at && !ret; at = waits->nodes.at[at].next) {
		u32 index = waits->nodes.at[at].site;
		struct wait_site *site = &waits->sites.at[index];
		u64 cleared = ticks_without_cause(waits, site);

		waits->check->steps++;
		site->ticks &= ~cleared;
		ret = cleared ? for_held_resources(waits, index, queue_resource) :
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
		queue_resource(waits, &waits->resources[i], NOWHERE);
	while (!ret && rank < NR_RANKS) {
		struct resource *resource;

		if (waits->queues[rank] == NOWHERE) {
			rank++;
			continue;
		}
		resource = &waits->resources[waits->queues[rank]];
		waits->queues[rank] = resource->next_queued;
		ret = recheck_waiters(waits, resource);
		rank = 0;
	}
	/* A site whose earliest tick was cleared last has no cause yet. */
	for (i = 0; !ret && i < waits->sites.count; i++) {
		ticks_without_cause(waits, &waits->sites.at[i]);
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
		.resources =
			calloc(code->slots.count + code->pars.count + 1, sizeof(*waits.resources)),
		.ancestries = calloc(code->branches.count, sizeof(*waits.ancestries)),
	};
	int ret = waits.resources && waits.ancestries ? add_sites(&waits) : -ENOMEM;

	if (!ret)
		ret = build_lists(&waits) ?: clear_suspects(&waits);
	if (!ret)
		ret = check_report_cycles(check, waits.sites.at, waits.sites.count);
	free(waits.sites.at);
	free(waits.nodes.at);
	free(waits.resources);
	free(waits.ancestries);
	return ret;
}
