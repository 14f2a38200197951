// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * What becomes of the threads of a carrier that goes away.
 *
 * By default the domain fails. If it is to carry on, the engine acts for them. A dead
 * thread pauses, since others may have relied on its not finishing in this tick. Its
 * descendants are aborted when the tick ends, and it finishes as the next begins.
 */
#include "steps.h"

#define PSM_DEATHS_BYTES (PSM_MAX_DEATHS * sizeof(struct psm_death))

void psm_deaths_destroy(struct psm_domain *dom)
{
	if (psm_ref_get(&dom->deaths))
		psm_host_free(dom, psm_ref_get(&dom->deaths), PSM_DEATHS_BYTES);
}

/* Returns NULL if there is no memory. */
static struct psm_death *psm_death_note(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_thread *named = thread;
	struct psm_death *death;

	if (!psm_ref_get(&dom->deaths))
		psm_ref_set(&dom->deaths, psm_host_alloc(dom, PSM_DEATHS_BYTES));
	death = psm_ref_get(&dom->deaths);
	if (!death)
		return NULL;

	death += dom->totals.deaths++ % PSM_MAX_DEATHS;
	*death = (struct psm_death){ .tick = max(psm_clock_arrival(dom), 1ULL) - 1,
				     .thread = thread->id };
	for (; named->depth > 1 && !psm_ref_get(&named->name); named = psm_parent(named))
		death->levels++;
	if (psm_ref_get(&named->name))
		memcpy(death->name, psm_ref_get(&named->name), sizeof(death->name));
	if (carrier)
		memcpy(death->epitaph, carrier->epitaph, sizeof(death->epitaph));
	return death;
}

/* Its children have not started. */
static void psm_fork_cancel(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_thread *child;

	while ((child = psm_fork_last_child(parent))) {
		psm_exit_release(dom, child);
		psm_thread_free(dom, child);
		psm_host_relax();
	}
	psm_fork_free(dom, parent);
	psm_usage_join(dom, parent);
}

/* For one that has completed its tick. */
static void psm_ghost_rest(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_unlist(dom, thread);
	psm_thread_set_state(dom, thread, PSM_THREAD_PAUSED);
	thread->wake_tick = psm_clock_arrival(dom);
	psm_rest(dom, thread);
}

/* It forgets all that it was waiting for. A fork's continuation stands until the join. */
static void psm_ghost_clear(struct psm_domain *dom, struct psm_thread *thread)
{
	if (thread->state != PSM_THREAD_JOINING)
		psm_claims_drop(dom, thread);
	psm_set_late(dom, thread, false);
	thread->next_codes = psm_bit(PSM_CODE_FINISH);
	thread->wake_tick = 0;
	thread->wait_var = 0;
	thread->wait_flags = 0;
	thread->reaping = false;
	thread->queued = false;
}

static void psm_ghost_make(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	psm_flock_leave(dom, thread);
	if (carrier) {
		carrier->nr_threads--;
		carrier->nr_dead++;
	}
	psm_ref_set(&thread->carrier, NULL);
	thread->dead = true;
	thread->lost_carrier = carrier ? carrier->id : 0;
	dom->bereaved = true;
	psm_hook_forget(dom, thread);
	if (thread->state == PSM_THREAD_FORKING)
		psm_fork_cancel(dom, thread);
	psm_ghost_clear(dom, thread);

	if (thread->state == PSM_THREAD_UNLINKED && thread->abort)
		psm_link(dom, thread);
	else if (thread->state == PSM_THREAD_UNLINKED || thread->state == PSM_THREAD_PAUSED)
		psm_ghost_rest(dom, thread);
	else if (thread->state == PSM_THREAD_JOINING || thread->state == PSM_THREAD_ENDING)
		return;
	else if (thread->spawned || psm_parent(thread)->state != PSM_THREAD_FORKING)
		psm_thread_wake(dom, thread, PSM_EVENT_START, 0);
}

static void psm_count_departure(struct psm_domain *dom)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	WRITE_ONCE(board->departures, board->departures + 1);
}

/* A dead thread has finished, and so nobody uses its variables any more. */
void psm_ghost_gone(struct psm_domain *dom, const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_table_find(&dom->carriers, thread->lost_carrier);

	if (!carrier || --carrier->nr_dead)
		return;
	psm_carrier_forget(dom, carrier);
	psm_count_departure(dom);
}

/* A fork that was begun between two ticks still has to hear from its children. */
static bool psm_is_between_ticks(const struct psm_domain *dom, const struct psm_thread *thread)
{
	return dom->phase != PSM_PHASE_RUNNING &&
	       (thread->spawned || !psm_fork_of(psm_parent(thread))->nr_pending);
}

/* Does what a dead thread that has been woken would. There is one. */
void psm_ghost_next(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_list_first(&dom->ghosts, struct psm_thread, link);

	psm_list_del(&thread->link);
	psm_thread_set_state(dom, thread, PSM_THREAD_RUNNING);
	psm_ghost_clear(dom, thread);

	if (!thread->abort && psm_is_between_ticks(dom, thread))
		psm_ghost_rest(dom, thread);
	else if (!thread->abort && thread->codes & psm_bit(PSM_CODE_PAUSE))
		psm_pause(dom, thread);
	else if (psm_has_spawned(thread))
		psm_disband(dom, thread);
	else if (psm_exit(dom, thread, thread->abort ? PSM_CODE_FINISH : __ffs64(thread->codes)))
		psm_fail_protocol(dom, thread->id, PSM_OP_EXIT);
}

/* Between two ticks. */
void psm_ghosts_abort_children(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	dom->bereaved = false;
	/* While they clean up, the hosts would keep ringing for a time that has passed. */
	dom->alarm_ns = 0;
	while (thread) {
		if (thread->depth && psm_parent(thread)->dead) {
			psm_abort_tree(dom, thread, PSM_ABORT_ORPHANED);
			thread = psm_thread_after(thread, psm_top(dom));
		} else {
			thread = psm_thread_next(thread, psm_top(dom));
		}
	}
}

/* A new child whose process has died before adopting it. */
int psm_disown(struct psm_domain *dom, struct psm_thread *child)
{
	const struct psm_death *death;

	if (!psm_carries_on(dom))
		return -EPROTO;
	if (!child)
		return 0;
	death = psm_death_note(dom, child);
	if (!death)
		return -ENOMEM;
	psm_losses_note(dom, child, death);
	psm_ghost_make(dom, child);
	return 0;
}

static void psm_damage(struct psm_cell *cell, struct psm_death *death)
{
	WRITE_ONCE(cell->damage, PSM_DAMAGE_DONE);
	death->damaging = 1;
}

static void psm_mark_borrowed(const struct psm_thread *thread, struct psm_death *death)
{
	const struct psm_claim *claim;

	psm_list_for_each(claim, &thread->claims, thread_link) {
		const struct psm_var *var = psm_ref_get(&claim->var);
		struct psm_cell *cell = psm_ref_get(&var->cell);

		if (claim->borrowed)
			psm_damage(cell, death);
		psm_host_relax();
	}
}

/* It may also have changed a variable and not said so. */
static void psm_break_locks(struct psm_domain *dom, const struct psm_carrier *carrier,
			    struct psm_death *death)
{
	u32 id;

	for (id = 1; id <= dom->vars.last; id++) {
		struct psm_var *var = psm_table_find(&dom->vars, id);
		struct psm_cell *cell;

		psm_host_relax();
		if (!var)
			continue;
		cell = psm_ref_get(&var->cell);
		if (!psm_list_empty(&var->waiters))
			psm_list_add_once(&var->check_link, &dom->to_check);
		if ((READ_ONCE(cell->lock) & PSM_LOCK_HOLDER) != carrier->id)
			continue;
		if (READ_ONCE(cell->writing))
			psm_damage(cell, death);
		WRITE_ONCE(cell->writing, 0);
		/* Pairs with the acquire in lock_take(), after which the damage shows. */
		smp_store_release(&cell->lock, 0);
	}
}

/* The first of the carrier's threads after @thread, or NULL. */
static struct psm_thread *psm_next_of(struct psm_domain *dom, struct psm_thread *thread,
				      const struct psm_carrier *carrier)
{
	do
		thread = psm_thread_next(thread, psm_top(dom));
	while (thread && psm_ref_get(&thread->carrier) != carrier);
	return thread;
}

static bool psm_can_do_without(struct psm_domain *dom, const struct psm_carrier *carrier)
{
	struct psm_thread *thread = psm_top(dom);

	if (!psm_carries_on(dom))
		return false;
	while ((thread = psm_next_of(dom, thread, carrier))) {
		if (thread->critical || (thread->queued && !psm_recovers(dom)))
			return false;
	}
	return true;
}

/* Nobody is left to see that a child of a dead thread is ever adopted. */
static void psm_bury(struct psm_domain *dom, const struct psm_carrier *carrier,
		     struct psm_death *death)
{
	struct psm_thread *thread = psm_top(dom);

	while ((thread = psm_thread_next(thread, psm_top(dom)))) {
		if (psm_ref_get(&thread->carrier) == carrier) {
			psm_mark_borrowed(thread, death);
			psm_ghost_make(dom, thread);
		} else if (thread->state == PSM_THREAD_NEW && psm_parent(thread)->dead) {
			psm_ghost_make(dom, thread);
		}
	}
}

/* The carrier's threads will end, and so will their descendants. */
static void psm_note_losses(struct psm_domain *dom, const struct psm_carrier *carrier,
			    const struct psm_death *death)
{
	struct psm_thread *thread = psm_top(dom), *root;

	while ((root = psm_next_of(dom, thread, carrier))) {
		struct psm_thread *below;

		for (below = root; below; below = psm_thread_next(below, root)) {
			psm_losses_note(dom, below, death);
			thread = below;
		}
	}
}

/* A dead thread may have stood before them in a line, or have been about to call on them. */
static void psm_call_on_all(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	dom->turn_is_stale = true;
	while ((thread = psm_thread_next(thread, psm_top(dom))))
		psm_call_on(dom, thread->id);
}

/* Afterwards the carrier has no threads, or the domain has failed. */
static void psm_death_take_effect(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct psm_thread *first = psm_next_of(dom, psm_top(dom), carrier);
	bool carries_on = psm_can_do_without(dom, carrier);
	struct psm_death *death;

	psm_count_departure(dom);
	/* No tick has counted on a newcomer. */
	while (carries_on && first && first->newcomer && !psm_exit(dom, first, PSM_CODE_FINISH))
		first = psm_next_of(dom, psm_top(dom), carrier);
	if (!first)
		return;

	death = psm_death_note(dom, first);
	if (!carries_on || !death) {
		psm_fail(dom, (struct psm_failure){ .error = EOWNERDEAD,
						    .cause = PSM_CAUSE_DEATH,
						    .thread = first->id });
		return;
	}
	psm_note_losses(dom, carrier, death);
	if (psm_failed(dom))
		return;
	psm_break_locks(dom, carrier, death);
	psm_bury(dom, carrier, death);
	if (psm_recovers(dom))
		psm_call_on_all(dom);
}

/* It can be put off only while nobody waits for the thread. */
static bool psm_death_is_due(struct psm_domain *dom, const struct psm_carrier *carrier)
{
	const struct psm_thread *thread = psm_table_find(&dom->threads, carrier->death_thread);

	return psm_clock_arrival(dom) > carrier->death_tick || carrier->nr_threads != 1 ||
	       !thread || psm_ref_get(&thread->carrier) != carrier ||
	       thread->state != PSM_THREAD_UNLINKED || thread->abort || thread->late;
}

/* The carrier is leaving, and still has threads. */
void psm_carrier_died(struct psm_domain *dom, struct psm_carrier *carrier)
{
	if (psm_death_is_due(dom, carrier))
		psm_death_take_effect(dom, carrier);
	else
		psm_list_add_tail(&carrier->deferred_link, &dom->deferred);
}

/* Lets one deferred death take effect, if one is due. Returns whether so. */
bool psm_deferred_next(struct psm_domain *dom)
{
	struct psm_carrier *carrier;

	psm_list_for_each(carrier, &dom->deferred, deferred_link) {
		if (!psm_toil(dom))
			return false;
		if (!psm_death_is_due(dom, carrier))
			continue;
		psm_list_del(&carrier->deferred_link);
		psm_death_take_effect(dom, carrier);
		psm_carrier_forget(dom, carrier);
		return true;
	}
	return false;
}
