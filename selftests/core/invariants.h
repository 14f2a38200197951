/* SPDX-License-Identifier: MIT */
/* What holds of a domain that has not failed, between any two calls of the core. */
#ifndef SELFTESTS_CORE_INVARIANTS_H
#define SELFTESTS_CORE_INVARIANTS_H

#include "bare-host.h"

struct tally {
	struct psm_census census;
	u32 holders[NR_VARS + 1][PSM_MAX_METHODS];
	u32 carried[NR_CARRIERS];
	u32 claims;
	u32 late;
	u32 sleepers;
};

static inline bool is_on(const struct psm_thread *thread, const struct psm_list *list)
{
	const struct psm_thread *other;

	psm_list_for_each(other, list, link) {
		if (other == thread)
			return true;
	}
	return false;
}

/* Whether @holder is @thread, or waits for it in a fork. Only those in the variable's scope count. */
static inline bool is_in_line(const struct psm_thread *holder, const struct psm_thread *thread,
			      const struct psm_var *var)
{
	bool beside = false;

	for (; thread && thread != holder; thread = psm_parent(thread)) {
		if (thread == psm_ref_get(&var->owner))
			return false;
		beside = thread->spawned;
	}
	return thread && !beside;
}

/* What it holds, less what it has withdrawn in operations that the core has not taken. */
static inline u16 really_held(const struct psm_claim *claim)
{
	const struct psm_thread *thread = psm_ref_get(&claim->thread);
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_var *var = psm_ref_get(&claim->var);
	const struct psm_queue *queue;
	u16 held = claim->held;

	if (!carrier)
		return held;
	queue = psm_ref_get(&carrier->queue);
	for (u32 at = carrier->op_head; at != queue->op_tail; at++) {
		const struct psm_op *op = &queue->ops[at % PSM_QUEUE_OPS];

		if (op->opcode == PSM_OP_WITHDRAW && op->thread == thread->id && op->var == var->id)
			held &= ~op->methods;
	}
	return held;
}

/* By the definition, without the counters. */
static inline u16 held_against(const struct psm_thread *thread, const struct psm_var *var)
{
	const struct psm_claim *claim;
	u16 methods = 0;

	psm_list_for_each(claim, &var->claims, var_link) {
		if (!is_in_line(psm_ref_get(&claim->thread), thread, var))
			methods |= really_held(claim);
	}
	return methods;
}

static inline bool is_enabled(const struct psm_thread *thread, const struct psm_var *var)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);
	u8 damage = thread->wait_flags & PSM_OP_F_AWAIT ? 0 : host.cells[var->id].damage;
	unsigned int state = psm_var_state(dom, var);

	if (damage && thread->wait_flags & PSM_OP_F_REPAIR) {
		if (!(thread->wait_arg & held_against(thread, var)))
			return true;
		if (damage == PSM_DAMAGE_DONE)
			return false;
	} else if (damage == PSM_DAMAGE_DONE || (damage && !psm_recovers(dom))) {
		return true;
	}
	if (thread->wait_flags & PSM_OP_F_CHANGE && host.cells[var->id].version == thread->wait_arg)
		return false;
	return policy->admissible[state] & psm_bit(thread->wait_method) &&
	       !(policy->blockers[state][thread->wait_method] & held_against(thread, var));
}

static inline void check_paused(const struct psm_thread *thread)
{
	bool next = is_on(thread, &dom->paused), awaits = is_on(thread, &dom->awaiting);

	MUST(!thread->abort && next + awaits == !psm_list_empty(&thread->link));
	if (thread->nr_suspended || thread->reaping)
		MUST(!next && !awaits && !thread->heap_place);
	else if (thread->wait_flags & PSM_OP_F_AWAIT || thread->queued)
		MUST(next + awaits == 1 && !thread->heap_place);
	else
		MUST(next + !!thread->heap_place == (thread->wake_tick != PSM_NEVER));
	MUST(!next || thread->wake_tick <= dom->next_tick || (thread->queued && !thread->declined));
	MUST(!thread->reaping || psm_has_spawned(thread));
}

static inline bool is_follower(const struct psm_thread *thread)
{
	return psm_leader_of(dom, thread) != thread;
}

static inline void check_follower(const struct psm_thread *thread, struct psm_census *census)
{
	const struct psm_thread *leader = psm_leader_of(dom, thread);

	MUST(is_on(thread, &psm_flock_of(dom, thread)->followers) &&
	     leader->flock == thread->flock);
	MUST(psm_parent(thread) == psm_parent(leader) && thread->wait_var == leader->wait_var);
	MUST(psm_list_empty(&thread->claims) && psm_list_empty(&leader->claims));
	MUST(!thread->nr_suspended && !thread->abort && !thread->dead && !thread->heap_place);
	MUST(!leader->nr_suspended && !leader->abort && leader->wait_flags == PSM_OP_F_AWAIT);
	MUST(leader->state == PSM_THREAD_PAUSED || leader->state == PSM_THREAD_BLOCKED);
	census->paused += leader->state == PSM_THREAD_PAUSED;
	census->blocked += leader->state == PSM_THREAD_BLOCKED;
}

/* It is listed where its state says, and nowhere else. */
static inline void check_place(const struct psm_thread *thread, struct psm_census *census)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_var *var = psm_table_find(&dom->vars, thread->wait_var);

	MUST(!!psm_fork_of(thread) ==
	     (thread->state == PSM_THREAD_FORKING || thread->state == PSM_THREAD_JOINING));
	MUST(!thread->heap_place || thread->state == PSM_THREAD_PAUSED ||
	     thread->state == PSM_THREAD_UNLINKED);
	switch (thread->state) {
	case PSM_THREAD_READY:
		MUST(is_on(thread, &carrier->ready));
		census->running++;
		break;
	case PSM_THREAD_BLOCKED:
		MUST(var && is_on(thread, &var->waiters) && host.cells[var->id].waiters);
		MUST(!is_enabled(thread, var));
		census->blocked++;
		break;
	case PSM_THREAD_QUEUED:
		MUST(thread->queued &&
		     is_on(thread, thread->declined ? &dom->declined : &dom->queue));
		census->blocked++;
		break;
	case PSM_THREAD_PAUSED:
		check_paused(thread);
		census->paused++;
		break;
	case PSM_THREAD_ENDING:
		MUST(is_on(thread, &dom->ending) && psm_has_spawned(thread));
		break;
	default:
		MUST(psm_list_empty(&thread->link));
		if (thread->state == PSM_THREAD_UNLINKED && !thread->abort)
			census->unlinked++;
		else if (thread->state != PSM_THREAD_JOINING)
			census->running++;
	}
}

/* Whether its parent's fork still waits for it in this tick. */
static inline bool is_pending(const struct psm_thread *thread)
{
	const struct psm_fork *fork = psm_fork_of(thread);

	if (thread->abort)
		return false;
	if (thread->state == PSM_THREAD_JOINING)
		return fork->nr_pending || fork->exit_code >= PSM_CODE_EXIT;
	return thread->state != PSM_THREAD_PAUSED && thread->state != PSM_THREAD_UNLINKED;
}

static inline void check_fork(const struct psm_fork *fork)
{
	const struct psm_thread *child;
	u32 pending = 0;

	psm_list_for_each(child, &fork->children, sibling)
		pending += is_pending(child);
	MUST(pending == fork->nr_pending);
	for (u32 code = 0; code < min(fork->nr_codes, PSM_CODE_BITS); code++) {
		MUST(!fork->codes[code].nr_may == !(fork->may & psm_bit(code)));
		MUST(!fork->codes[code].nr_lowest == !(fork->lowest & psm_bit(code)));
	}
}

static inline void count_claims(const struct psm_thread *thread, struct tally *tally)
{
	const struct psm_claim *claim;
	unsigned int method;
	u64 rest;

	psm_list_for_each(claim, &thread->claims, thread_link) {
		const struct psm_var *var = psm_ref_get(&claim->var);

		MUST(psm_claim_find(dom, thread, var) == claim);
		MUST(!claim->held ||
		     (thread->state != PSM_THREAD_PAUSED && thread->state != PSM_THREAD_UNLINKED));
		psm_for_each_bit(method, rest, claim->held) {
			tally->holders[var->id][method]++;
			tally->census.predictions++;
		}
		tally->claims++;
	}
}

/* No sleeper is due before the one above it in the heap. */
static inline void check_heap_order(const struct psm_thread *thread)
{
	for (u32 id = 1; id <= dom->threads.last; id++) {
		const struct psm_thread *other = psm_table_find(&dom->threads, id);

		if (!other || other == thread || !other->heap_place)
			continue;
		MUST(other->heap_place != thread->heap_place);
		MUST(other->heap_place != thread->heap_place / 2 ||
		     other->wake_tick <= thread->wake_tick);
	}
}

/* Nothing waits for a word from it. */
static inline void check_dead(const struct psm_thread *thread)
{
	MUST(psm_carries_on(dom) && !psm_ref_get(&thread->carrier));
	MUST(psm_ref_get(&dom->hook_thread) != thread);
	MUST(thread->state == PSM_THREAD_PAUSED || thread->state == PSM_THREAD_JOINING ||
	     thread->state == PSM_THREAD_ENDING ||
	     (thread->state == PSM_THREAD_NEW && !thread->spawned &&
	      psm_parent(thread)->state == PSM_THREAD_FORKING));
}

static inline void check_thread(const struct psm_thread *thread, struct tally *tally)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	MUST(psm_table_find(&dom->threads, thread->id) == thread);
	MUST(thread->nr_suspended == psm_parent(thread)->nr_suspended + thread->suspended);
	MUST(!thread->late || thread->state == PSM_THREAD_UNLINKED);
	MUST(thread->heap_place <= dom->nr_sleepers);
	if (thread->dead)
		check_dead(thread);
	if (carrier)
		tally->carried[carrier - host.carriers]++;
	if (is_follower(thread))
		check_follower(thread, &tally->census);
	else
		check_place(thread, &tally->census);
	if (psm_fork_of(thread))
		check_fork(psm_fork_of(thread));
	if (thread->heap_place)
		check_heap_order(thread);
	count_claims(thread, tally);
	tally->census.threads++;
	tally->late += thread->late;
	tally->sleepers += !!thread->heap_place;
}

/* If no thread can run, the domain names something outside that it waits for. */
static inline void check_progress(void)
{
	MUST(!dom->alarm_ns || !dom->census.running || dom->config.flags & PSM_CREATE_OVERRUN_FAIL);
	if (dom->census.running || psm_ref_get(&dom->hook_thread))
		return;
	MUST(!dom->census.blocked && psm_list_empty(&dom->ending));
	MUST(dom->waits_for != PSM_WAITS_THREADS);
	MUST(!psm_has_ended(dom) || !dom->census.threads);
	MUST(dom->waits_for != PSM_WAITS_LINK || dom->nr_late);
	MUST(dom->waits_for != PSM_WAITS_STEP || dom->next_tick >= dom->stop_before);
	MUST(dom->waits_for != PSM_WAITS_TOOL || dom->next_tick >= dom->fence || dom->alarm_ns);
}

/* The order of the members is that of their names. */
static inline void check_members(void)
{
	const struct psm_list *members = &psm_brood_of(psm_top(dom))->children;
	const struct psm_thread *member, *next;

	psm_list_for_each_safe(member, next, members, sibling) {
		if (!next)
			break;
		MUST(member->index < next->index);
		/* One that is dead comes before its replacement. */
		MUST(strcmp(psm_ref_get(&member->name), psm_ref_get(&next->name)) < member->dead);
	}
}

static inline void check_hooks(void)
{
	const struct psm_thread *thread, *next;

	psm_list_for_each_safe(thread, next, &dom->hooks, hook_link)
		MUST(!next || psm_thread_precedes(thread, next));
}

/* For an event that the last call has sent. */
static inline void check_event(const struct psm_carrier *carrier, const struct psm_event *event)
{
	const struct psm_thread *thread = psm_table_find(&dom->threads, event->thread);
	const struct psm_var *var;

	if (event->kind == PSM_EVENT_INTERRUPT)
		return;
	MUST(thread && psm_ref_get(&thread->carrier) == carrier && thread->cookie == event->cookie);
	if (event->kind == PSM_EVENT_HOOK) {
		MUST(!dom->census.running && !dom->census.blocked);
		return;
	}
	MUST(thread->state == PSM_THREAD_RUNNING);
	var = psm_table_find(&dom->vars, thread->wait_var);
	if (event->kind == PSM_EVENT_ENABLED || (event->kind == PSM_EVENT_TICK && var))
		MUST(is_enabled(thread, var) && !(event->arg & held_against(thread, var)));
}

/* This holds in a failed domain too. */
static inline void check_snapshot(const struct psm_snapshot *snapshot)
{
	const struct psm_thread_info *threads =
		(void *)((char *)snapshot + snapshot->threads.offset);
	const struct psm_var_info *vars = (void *)((char *)snapshot + snapshot->vars.offset);
	const struct psm_claim_info *claims = (void *)((char *)snapshot + snapshot->claims.offset);

	for (u32 i = 0; i < snapshot->threads.count; i++) {
		MUST(psm_table_find(&dom->threads, threads[i].id));
		MUST(threads[i].depth <= (i ? threads[i - 1].depth + 1 : 0));
		MUST(psm_name_ok(threads[i].name, PSM_NAME_SIZE));
		MUST(!threads[i].wait_var || psm_table_find(&dom->vars, threads[i].wait_var));
	}
	for (u32 i = 0; i < snapshot->vars.count; i++)
		MUST(psm_table_find(&dom->vars, vars[i].id) && vars[i].state < PSM_MAX_STATES);
	for (u32 i = 0; i < snapshot->claims.count; i++) {
		MUST(psm_table_find(&dom->threads, claims[i].thread));
		MUST(psm_table_find(&dom->vars, claims[i].var));
	}
}

static inline void check_invariants(void)
{
	struct psm_thread *top = psm_top(dom), *thread = top;
	struct tally tally = {};

	while ((thread = psm_thread_next(thread, top)))
		check_thread(thread, &tally);
	tally.census.variables = dom->census.variables;
	tally.census.carriers = dom->census.carriers;
	MUST(!memcmp(&tally.census, &dom->census, sizeof(tally.census)));
	for (u32 id = 0; id <= NR_VARS; id++) {
		const struct psm_var *var = psm_table_find(&dom->vars, id);

		MUST(!memcmp(tally.holders[id], host.counters[id].holders, sizeof(*tally.holders)));
		MUST(host.counters[id].spent == (var ? var->spent : 0));
	}
	MUST(tally.claims == dom->nr_claims && tally.late == dom->nr_late);
	MUST(tally.sleepers == dom->nr_sleepers);
	MUST(psm_has_ended(dom) || top->usage[PSM_LIMIT_THREADS].live == dom->census.threads);
	MUST(top->usage[PSM_LIMIT_THREADS].bound >= top->usage[PSM_LIMIT_THREADS].live);
	for (int i = 0; i < NR_CARRIERS; i++) {
		MUST(tally.carried[i] == host.carriers[i].nr_threads);
		MUST(!tally.carried[i] || !host.carriers[i].gone ||
		     !psm_list_empty(&host.carriers[i].deferred_link));
		MUST(host.carriers[i].event_limit - host.carriers[i].event_tail <=
		     PSM_QUEUE_EVENTS);
	}
	MUST(board.next_tick == dom->next_tick && board.logs == dom->log.kinds);
	check_members();
	check_hooks();
	check_progress();
}

#endif /* SELFTESTS_CORE_INVARIANTS_H */
