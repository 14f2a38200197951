/* SPDX-License-Identifier: MIT */
/* What holds of a domain that has not failed, between any two calls of the core. */
#ifndef SELFTESTS_CORE_INVARIANTS_H
#define SELFTESTS_CORE_INVARIANTS_H

#include "bare-host.h"

struct recount {
	struct psm_census census;
	u32 holders[NR_VARS + 1][PSM_MAX_METHODS];
	u32 carried[NR_CARRIERS];
	u32 bookings;
	u32 late;
	u32 sleepers;
	u32 observers;
	u32 failing;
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
static inline bool is_in_lineage(const struct psm_thread *holder, const struct psm_thread *thread,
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
static inline u16 really_held(const struct psm_booking *booking)
{
	const struct psm_thread *thread = psm_ref_get(&booking->thread);
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_var *var = psm_ref_get(&booking->var);
	const struct psm_queue *queue;
	u16 held = booking->held;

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
	const struct psm_booking *booking;
	u16 methods = 0;

	psm_list_for_each(booking, &var->bookings, var_link) {
		if (!is_in_lineage(psm_ref_get(&booking->thread), thread, var))
			methods |= really_held(booking);
	}
	return methods;
}

static inline bool is_enabled(const struct psm_thread *thread, const struct psm_var *var)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);
	u8 damage = thread->wait.flags & PSM_OP_F_AWAIT ? 0 : host.cells[var->id].damage;
	unsigned int state = psm_var_state(dom, var);

	if (damage && thread->wait.flags & PSM_OP_F_REPAIR) {
		if (!(thread->wait.arg.repair_methods & held_against(thread, var)))
			return true;
		if (damage == PSM_DAMAGE_DONE)
			return false;
	} else if (damage == PSM_DAMAGE_DONE || (damage && !psm_recovers(dom))) {
		return true;
	}
	if (thread->wait.flags & PSM_OP_F_CHANGE &&
	    host.cells[var->id].version == thread->wait.arg.version)
		return false;
	return policy->admissible[state] & psm_bit(thread->wait.method) &&
	       !(policy->blockers[state][thread->wait.method] & held_against(thread, var));
}

static inline void check_paused(const struct psm_thread *thread)
{
	bool next = is_on(thread, &dom->paused), awaits = is_on(thread, &dom->awaiting);

	MUST(!thread->abort && next + awaits == !psm_list_empty(&thread->link));
	if (thread->nr_suspended || thread->wait.reaping)
		MUST(!next && !awaits && !thread->heap_place);
	else if (thread->wait.flags & PSM_OP_F_AWAIT || thread->wait.queued)
		MUST(next + awaits == 1 && !thread->heap_place);
	else
		MUST(next + !!thread->heap_place == (thread->wait.until.tick != PSM_NEVER));
	MUST(!next || thread->wait.until.tick <= dom->next_tick ||
	     (thread->wait.queued && !thread->wait.declined));
	MUST(!thread->wait.reaping || psm_has_spawned(thread));
}

static inline bool is_follower(const struct psm_thread *thread)
{
	return psm_leader_of(dom, thread) != thread;
}

static inline void check_follower(const struct psm_thread *thread, struct psm_census *census)
{
	const struct psm_thread *leader = psm_leader_of(dom, thread);

	MUST(is_on(thread, &psm_wait_group_of(dom, thread)->followers) &&
	     leader->wait_group == thread->wait_group);
	MUST(psm_parent(thread) == psm_parent(leader) && thread->wait.var == leader->wait.var);
	MUST(psm_list_empty(&thread->bookings) && psm_list_empty(&leader->bookings));
	MUST(!thread->nr_suspended && !thread->abort && !thread->life.dead && !thread->heap_place);
	MUST(!leader->nr_suspended && !leader->abort && leader->wait.flags == PSM_OP_F_AWAIT);
	MUST(leader->state == PSM_THREAD_PAUSED || leader->state == PSM_THREAD_BLOCKED);
	census->paused += leader->state == PSM_THREAD_PAUSED;
	census->blocked += leader->state == PSM_THREAD_BLOCKED;
}

/* It is listed where its state says, and nowhere else. */
static inline void check_place(const struct psm_thread *thread, struct psm_census *census)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_var *var = psm_table_find(&dom->tables.vars, thread->wait.var);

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
		MUST(!(thread->wait.flags & PSM_OP_F_GUESS) ||
		     (dom->has_guesses && thread->depth == 1));
		census->blocked++;
		break;
	case PSM_THREAD_QUEUED:
		MUST(thread->wait.queued &&
		     is_on(thread,
			   thread->wait.declined ? &dom->turns.declined : &dom->turns.queue));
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

	psm_list_for_each(child, &fork->children, tree.sibling)
		pending += is_pending(child);
	MUST(pending == fork->nr_pending);
	for (u32 code = 0; code < min(fork->nr_codes, PSM_CODE_BITS); code++) {
		MUST(!fork->codes[code].nr_may == !(fork->may & psm_bit(code)));
		MUST(!fork->codes[code].nr_lowest == !(fork->lowest & psm_bit(code)));
	}
}

static inline void count_bookings(const struct psm_thread *thread, struct recount *recount)
{
	const struct psm_booking *booking;
	unsigned int method;
	u64 rest;

	psm_list_for_each(booking, &thread->bookings, thread_link) {
		const struct psm_var *var = psm_ref_get(&booking->var);

		MUST(psm_booking_find(dom, thread, var) == booking);
		MUST(!booking->held ||
		     (thread->state != PSM_THREAD_PAUSED && thread->state != PSM_THREAD_UNLINKED));
		psm_for_each_bit(method, rest, booking->held) {
			recount->holders[var->id][method]++;
			recount->census.predictions++;
		}
		recount->bookings++;
	}
}

/* No sleeper is due before the one above it in the heap. */
static inline void check_heap_order(const struct psm_thread *thread)
{
	for (u32 id = 1; id <= dom->tables.threads.last; id++) {
		const struct psm_thread *other = psm_table_find(&dom->tables.threads, id);

		if (!other || other == thread || !other->heap_place)
			continue;
		MUST(other->heap_place != thread->heap_place);
		MUST(other->heap_place != thread->heap_place / 2 ||
		     other->wait.until.tick <= thread->wait.until.tick);
	}
}

/* Nothing waits for a word from it. */
static inline void check_dead(const struct psm_thread *thread)
{
	MUST((psm_carries_on(dom) || thread->life.observer) && !psm_ref_get(&thread->carrier));
	MUST(psm_ref_get(&dom->hooks.active) != thread);
	MUST(!(thread->on_death & PSM_MEMBER_VITAL) && !thread->failing);
	MUST(thread->state == PSM_THREAD_PAUSED || thread->state == PSM_THREAD_JOINING ||
	     thread->state == PSM_THREAD_ENDING ||
	     (thread->state == PSM_THREAD_NEW && !thread->spawned &&
	      psm_parent(thread)->state == PSM_THREAD_FORKING));
}

static inline void check_on_death(const struct psm_thread *thread)
{
	MUST(thread->depth == 1 || thread->on_death == psm_parent(thread)->on_death);
	MUST(!psm_is_expendable(thread) || psm_carries_on(dom));
	MUST(!thread->life.observer || !thread->on_death);
	MUST(!thread->failing ||
	     (thread->depth == 1 && psm_is_expendable(thread) && dom->phase == PSM_PHASE_RUNNING));
	/* A vacant place holds nothing. */
	if (thread->life.newcomer && !thread->life.dead && !psm_ref_get(&thread->carrier))
		MUST((thread->life.kept || thread->life.founder) &&
		     thread->state == PSM_THREAD_UNLINKED && psm_list_empty(&thread->bookings));
}

static inline void check_thread(const struct psm_thread *thread, struct recount *recount)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	MUST(psm_table_find(&dom->tables.threads, thread->id) == thread);
	MUST(thread->nr_suspended == psm_parent(thread)->nr_suspended + thread->suspended);
	MUST(!thread->wait.late || thread->state == PSM_THREAD_UNLINKED);
	MUST(thread->heap_place <= dom->sleepers.count);
	MUST(!thread->life.observer || (thread->depth == 1 && !psm_thread_first_child(thread) &&
					!thread->wait.queued && (carrier || thread->life.dead)));
	check_on_death(thread);
	if (thread->life.dead)
		check_dead(thread);
	if (carrier)
		recount->carried[carrier - host.carriers]++;
	if (is_follower(thread))
		check_follower(thread, &recount->census);
	else
		check_place(thread, &recount->census);
	if (psm_fork_of(thread))
		check_fork(psm_fork_of(thread));
	if (thread->heap_place)
		check_heap_order(thread);
	count_bookings(thread, recount);
	recount->census.threads++;
	recount->observers += thread->life.observer;
	recount->failing += thread->failing;
	recount->late += thread->wait.late;
	recount->sleepers += !!thread->heap_place;
}

/* If no thread can run, the domain names something outside that it waits for. */
static inline void check_progress(void)
{
	MUST(!dom->clock.alarm_ns || !dom->census.running ||
	     dom->config.flags & PSM_CREATE_OVERRUN_FAIL);
	if (dom->census.running || dom->deaths.nr_failing || psm_ref_get(&dom->hooks.active))
		return;
	MUST(!dom->census.blocked && psm_list_empty(&dom->ending));
	MUST(dom->clock.waits_for != PSM_WAITS_THREADS);
	MUST(!psm_has_ended(dom) || !dom->census.threads);
	MUST(psm_has_ended(dom) || !dom->next_tick || dom->census.threads > dom->nr_observers);
	MUST(dom->clock.waits_for != PSM_WAITS_LINK || dom->clock.nr_late);
	MUST(dom->clock.waits_for != PSM_WAITS_STEP || dom->next_tick >= dom->clock.stop_before);
	MUST(dom->clock.waits_for != PSM_WAITS_TOOL || dom->next_tick >= dom->clock.fence ||
	     dom->clock.alarm_ns);
}

/* The order of the members is that of their names. */
static inline void check_members(void)
{
	const struct psm_list *members = &psm_spawned_set_of(psm_top(dom))->children;
	const struct psm_thread *member, *next;

	psm_list_for_each_safe(member, next, members, tree.sibling) {
		if (!next)
			break;
		MUST(member->tree.index < next->tree.index);
		/* One that is dead comes before its replacement. */
		MUST(strcmp(psm_ref_get(&member->name), psm_ref_get(&next->name)) <
		     member->life.dead);
	}
}

static inline void check_hooks(void)
{
	const struct psm_thread *thread, *next;

	psm_list_for_each_safe(thread, next, &dom->hooks.threads, hook_link)
		MUST(!next || psm_thread_precedes(thread, next));
}

/* For an event that the last call has sent. */
static inline void check_event(const struct psm_carrier *carrier, const struct psm_event *event)
{
	const struct psm_thread *thread = psm_table_find(&dom->tables.threads, event->thread);
	const struct psm_var *var;

	if (event->kind == PSM_EVENT_INTERRUPT)
		return;
	MUST(thread && psm_ref_get(&thread->carrier) == carrier &&
	     thread->handle.cookie == event->cookie);
	if (event->kind == PSM_EVENT_HOOK) {
		MUST(!dom->census.running && !dom->census.blocked);
		return;
	}
	MUST(thread->state == PSM_THREAD_RUNNING);
	var = psm_table_find(&dom->tables.vars, thread->wait.var);
	/* A pause ends though its call is not enabled, if that is a guess or is to be refused. */
	if (event->kind == PSM_EVENT_TICK && var &&
	    (thread->wait.flags & PSM_OP_F_GUESS || thread->life.observer ||
	     !psm_list_empty(&var->losses)))
		MUST(!(event->arg & held_against(thread, var)));
	else if (event->kind == PSM_EVENT_ENABLED || (event->kind == PSM_EVENT_TICK && var))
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
		MUST(psm_table_find(&dom->tables.threads, threads[i].id));
		MUST(threads[i].depth <= (i ? threads[i - 1].depth + 1 : 0));
		MUST(psm_name_ok(threads[i].name, PSM_NAME_SIZE));
		MUST(snapshot->failure.cause != PSM_CAUSE_DEADLOCK ||
		     !(threads[i].wait_flags & PSM_OP_F_GUESS));
		MUST(!threads[i].wait_var ||
		     psm_table_find(&dom->tables.vars, threads[i].wait_var));
	}
	for (u32 i = 0; i < snapshot->vars.count; i++)
		MUST(psm_table_find(&dom->tables.vars, vars[i].id) &&
		     vars[i].state < PSM_MAX_STATES);
	for (u32 i = 0; i < snapshot->claims.count; i++) {
		MUST(psm_table_find(&dom->tables.threads, claims[i].thread));
		MUST(psm_table_find(&dom->tables.vars, claims[i].var));
	}
}

static inline void check_invariants(void)
{
	struct psm_thread *top = psm_top(dom), *thread = top;
	struct recount recount = {};

	while ((thread = psm_thread_next(thread, top)))
		check_thread(thread, &recount);
	recount.census.variables = dom->census.variables;
	recount.census.carriers = dom->census.carriers;
	MUST(!memcmp(&recount.census, &dom->census, sizeof(recount.census)));
	for (u32 id = 0; id <= NR_VARS; id++) {
		const struct psm_var *var = psm_table_find(&dom->tables.vars, id);

		MUST(!memcmp(recount.holders[id], host.counters[id].holders,
			     sizeof(*recount.holders)));
		MUST(host.counters[id].spent == (var ? var->spent : 0));
	}
	MUST(recount.bookings == dom->bookings.count && recount.late == dom->clock.nr_late);
	MUST(recount.sleepers == dom->sleepers.count && recount.observers == dom->nr_observers);
	MUST(recount.failing == dom->deaths.nr_failing);
	MUST(psm_has_ended(dom) || top->usage[PSM_LIMIT_THREADS].live == dom->census.threads);
	MUST(top->usage[PSM_LIMIT_THREADS].bound >= top->usage[PSM_LIMIT_THREADS].live);
	for (int i = 0; i < NR_CARRIERS; i++) {
		MUST(recount.carried[i] == host.carriers[i].nr_threads);
		MUST(!recount.carried[i] || !host.carriers[i].gone ||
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
