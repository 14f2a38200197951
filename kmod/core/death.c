// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * What becomes of the threads of a carrier that goes away.
 *
 * By default the domain fails. If it is to carry on, they become zombies: the core acts for them. A
 * zombie pauses, since others may have relied on its not finishing in this tick. Its descendants
 * are aborted when the tick ends, and it finishes as the next begins.
 *
 * An observer becomes a zombie in any domain. It has changed nothing, and so leaves no damage.
 * A vital member, or a descendant of one, becomes a zombie in none.
 */
#include "steps.h"

#define PSM_DEATHS_BYTES (PSM_MAX_DEATHS * sizeof(struct psm_death))

void psm_deaths_destroy(struct psm_domain *dom)
{
	if (psm_ref_get(&dom->deaths.ring))
		psm_host_free(dom, psm_ref_get(&dom->deaths.ring), PSM_DEATHS_BYTES);
}

/* Adds the thread's death to the ring. Returns NULL if there is no memory. */
static struct psm_death *psm_death_note(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_thread *named = thread;
	struct psm_death *death;

	if (!psm_ref_get(&dom->deaths.ring))
		psm_ref_set(&dom->deaths.ring, psm_host_alloc(dom, PSM_DEATHS_BYTES));
	death = psm_ref_get(&dom->deaths.ring);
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

/* Undoes a fork whose children have not started. */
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

/* A zombie that has completed its tick waits for the next. */
static void psm_zombie_park(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_unlist(dom, thread);
	psm_thread_set_state(dom, thread, PSM_THREAD_PAUSED);
	thread->wait.until.tick = psm_clock_arrival(dom);
	psm_park(dom, thread);
}

/* The zombie forgets all that it was waiting for. A fork's continuation stands until the join. */
static void psm_zombie_clear(struct psm_domain *dom, struct psm_thread *thread)
{
	if (thread->state != PSM_THREAD_JOINING)
		psm_bookings_drop(dom, thread);
	psm_set_late(dom, thread, false);
	thread->next_codes = psm_bit(PSM_CODE_FINISH);
	thread->wait.until.tick = 0;
	thread->wait.var = 0;
	thread->wait.flags = 0;
	thread->wait.reaping = false;
	thread->wait.queued = false;
}

static void psm_zombie_make(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	psm_wait_group_leave(dom, thread);
	/* While it has its carrier, which still gets events after PSM_OP_DIE. */
	psm_hook_forget(dom, thread);
	if (carrier) {
		carrier->nr_threads--;
		carrier->nr_dead++;
	}
	psm_ref_set(&thread->carrier, NULL);
	thread->life.dead = true;
	thread->handle.lost_carrier = carrier ? carrier->id : 0;
	dom->deaths.has_orphans |= !thread->life.observer;
	dom->clock.excused |= thread->life.observer || psm_is_expendable(thread);
	psm_set_failing(dom, thread, false);
	if (thread->state == PSM_THREAD_FORKING)
		psm_fork_cancel(dom, thread);
	psm_zombie_clear(dom, thread);

	if (thread->state == PSM_THREAD_UNLINKED && thread->abort)
		psm_link(dom, thread);
	else if (thread->state == PSM_THREAD_UNLINKED || thread->state == PSM_THREAD_PAUSED)
		psm_zombie_park(dom, thread);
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
void psm_zombie_gone(struct psm_domain *dom, const struct psm_thread *thread)
{
	struct psm_carrier *carrier =
		psm_table_find(&dom->tables.carriers, thread->handle.lost_carrier);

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

/* Takes one step for the first woken zombie: it pauses if it may, and otherwise exits. */
void psm_zombie_next(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_list_first(&dom->deaths.zombies, struct psm_thread, link);

	psm_list_del(&thread->link);
	psm_thread_set_state(dom, thread, PSM_THREAD_RUNNING);
	psm_zombie_clear(dom, thread);

	if (!thread->abort && psm_is_between_ticks(dom, thread))
		psm_zombie_park(dom, thread);
	else if (!thread->abort && thread->codes & psm_bit(PSM_CODE_PAUSE))
		psm_pause(dom, thread);
	else if (psm_has_spawned(thread))
		psm_disband(dom, thread);
	else if (psm_exit(dom, thread, thread->abort ? PSM_CODE_FINISH : __ffs64(thread->codes)))
		psm_fail_protocol(dom, thread->id, PSM_OP_EXIT);
}

/* Between two ticks: aborts the descendants of zombies. */
void psm_zombies_abort_children(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	dom->deaths.has_orphans = false;
	/* While they clean up, a host would keep answering an alarm whose time has passed. */
	dom->clock.alarm_ns = 0;
	while (thread) {
		if (thread->depth && psm_parent(thread)->life.dead) {
			psm_abort_tree(dom, thread, PSM_ABORT_ORPHANED);
			thread = psm_thread_after(thread, psm_top(dom));
		} else {
			thread = psm_thread_next(thread, psm_top(dom));
		}
	}
}

static int psm_fail_death(struct psm_domain *dom, const struct psm_thread *thread)
{
	return psm_fail(dom, (struct psm_failure){ .error = EOWNERDEAD,
						   .cause = PSM_CAUSE_DEATH,
						   .thread = thread->id });
}

/* PSM_OP_DISOWN: the process that was to adopt @child has died. NULL if it was adopted in time. */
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
	if (child->on_death & PSM_MEMBER_VITAL)
		return psm_fail_death(dom, child);
	psm_losses_note(dom, child, death);
	psm_zombie_make(dom, child);
	return 0;
}

static void psm_damage(struct psm_cell *cell, struct psm_death *death)
{
	WRITE_ONCE(cell->damage, PSM_DAMAGE_DONE);
	death->damaging = 1;
}

static void psm_mark_borrowed(const struct psm_thread *thread, struct psm_death *death)
{
	const struct psm_booking *booking;

	psm_list_for_each(booking, &thread->bookings, thread_link) {
		const struct psm_var *var = psm_ref_get(&booking->var);
		struct psm_cell *cell = psm_ref_get(&var->cell);

		if (booking->borrowed && !thread->life.observer)
			psm_damage(cell, death);
		psm_host_relax();
	}
}

/*
 * Frees the cells' locks that the dead carrier holds. All waiters are tested again, since it may
 * have changed a variable and not said so. Without a @death to blame, nothing is damaged.
 */
void psm_break_locks(struct psm_domain *dom, const struct psm_carrier *carrier,
		     struct psm_death *death)
{
	u32 id;

	for (id = 1; id <= dom->tables.vars.last; id++) {
		struct psm_var *var = psm_table_find(&dom->tables.vars, id);
		struct psm_cell *cell;

		psm_host_relax();
		if (!var)
			continue;
		cell = psm_ref_get(&var->cell);
		if (!psm_list_empty(&var->waiters))
			psm_list_add_once(&var->check_link, &dom->to_check);
		if ((READ_ONCE(cell->lock) & PSM_LOCK_HOLDER) != carrier->id)
			continue;
		if (death && READ_ONCE(cell->writing))
			psm_damage(cell, death);
		WRITE_ONCE(cell->writing, 0);
		/* Pairs with the acquire in lock_take(), after which the damage shows. */
		smp_store_release(&cell->lock, 0);
	}
}

/* The first of the carrier's threads after @thread, or NULL. */
static struct psm_thread *psm_next_carried(struct psm_domain *dom, struct psm_thread *thread,
					   const struct psm_carrier *carrier)
{
	do
		thread = psm_thread_next(thread, psm_top(dom));
	while (thread && psm_ref_get(&thread->carrier) != carrier);
	return thread;
}

static bool psm_carries_only_observers(struct psm_domain *dom, const struct psm_carrier *carrier)
{
	struct psm_thread *thread = psm_top(dom);

	do
		thread = psm_next_carried(dom, thread, carrier);
	while (thread && thread->life.observer);
	return !thread;
}

static bool psm_death_is_survivable(struct psm_domain *dom, const struct psm_carrier *carrier)
{
	struct psm_thread *thread = psm_top(dom);

	if (!psm_carries_on(dom))
		return false;
	while ((thread = psm_next_carried(dom, thread, carrier))) {
		if (thread->life.critical || thread->on_death & PSM_MEMBER_VITAL ||
		    (thread->wait.queued && !psm_recovers(dom)))
			return false;
	}
	return true;
}

/* Makes zombies of the carrier's threads, and of their children that are yet to be adopted. */
static void psm_zombies_make(struct psm_domain *dom, const struct psm_carrier *carrier,
			     struct psm_death *death)
{
	struct psm_thread *thread = psm_top(dom);

	while (!psm_failed(dom) && (thread = psm_thread_next(thread, psm_top(dom)))) {
		if (psm_ref_get(&thread->carrier) == carrier) {
			psm_mark_borrowed(thread, death);
			psm_zombie_make(dom, thread);
			if (thread->depth == 1)
				psm_place_keep(dom, psm_ref_get(&thread->name), thread->on_death);
		} else if (thread->state == PSM_THREAD_NEW && psm_parent(thread)->life.dead) {
			psm_zombie_make(dom, thread);
		}
	}
}

/* The carrier's threads will end, and so will their descendants. */
static void psm_note_losses(struct psm_domain *dom, const struct psm_carrier *carrier,
			    const struct psm_death *death)
{
	struct psm_thread *thread = psm_top(dom), *root;

	while ((root = psm_next_carried(dom, thread, carrier))) {
		struct psm_thread *below;

		for (below = root; below; below = psm_thread_next(below, root)) {
			psm_losses_note(dom, below, death);
			thread = below;
		}
	}
}

/*
 * Offers a new turn to all who have declined: they may have given way to a dead thread, or it may
 * have been about to call on them.
 */
static void psm_call_on_all(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	dom->turns.is_stale = true;
	while ((thread = psm_thread_next(thread, psm_top(dom))))
		psm_call_on(dom, thread->id);
}

/* No tick has counted on a newcomer, so it just leaves. Returns whether it has. */
static bool psm_newcomer_dies(struct psm_domain *dom, struct psm_thread *thread)
{
	u32 on_death = thread->on_death;
	char name[PSM_NAME_SIZE];

	if (!thread->life.newcomer)
		return false;
	memcpy(name, psm_ref_get(&thread->name), sizeof(name));
	if (psm_exit(dom, thread, PSM_CODE_FINISH))
		return false;
	psm_place_keep(dom, name, on_death);
	return true;
}

/* Afterwards the carrier has no threads, or the domain has failed. */
static void psm_death_take_effect(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct psm_thread *first = psm_next_carried(dom, psm_top(dom), carrier);
	bool harmless = psm_carries_only_observers(dom, carrier);
	bool carries_on = harmless || psm_death_is_survivable(dom, carrier);
	struct psm_death *death;

	psm_count_departure(dom);
	while (carries_on && first && psm_newcomer_dies(dom, first)) {
		if (psm_failed(dom))
			return;
		first = psm_next_carried(dom, psm_top(dom), carrier);
	}
	if (!first) {
		psm_break_locks(dom, carrier, NULL);
		return;
	}

	death = psm_death_note(dom, first);
	if (!carries_on || !death) {
		psm_fail_death(dom, first);
		return;
	}
	psm_note_losses(dom, carrier, death);
	if (psm_failed(dom))
		return;
	psm_break_locks(dom, carrier, harmless ? NULL : death);
	psm_zombies_make(dom, carrier, death);
	if (psm_recovers(dom) && !harmless && !psm_failed(dom))
		psm_call_on_all(dom);
}

/* A death can be put off only while nobody waits for the carrier's one thread. */
static bool psm_death_is_due(struct psm_domain *dom, const struct psm_carrier *carrier)
{
	const struct psm_thread *thread =
		psm_table_find(&dom->tables.threads, carrier->death_thread);

	return psm_clock_arrival(dom) > carrier->death_tick || carrier->nr_threads != 1 ||
	       !thread || psm_ref_get(&thread->carrier) != carrier ||
	       thread->state != PSM_THREAD_UNLINKED || thread->abort || thread->wait.late;
}

/* The carrier is leaving, and still has threads or has sent PSM_OP_DIE. */
void psm_carrier_died(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_list_del(&carrier->deferred_link);
	if (psm_death_is_due(dom, carrier))
		psm_death_take_effect(dom, carrier);
	else
		psm_list_add_tail(&carrier->deferred_link, &dom->deaths.deferred);
}

/* PSM_OP_DIE. The death takes effect in psm_settle(), once the queues have been taken. */
int psm_die(struct psm_domain *dom, const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	if (!psm_is_expendable(thread))
		return -EPROTO;
	carrier->has_died = true;
	psm_carrier_take_epitaph(carrier);
	psm_list_add_once(&carrier->deferred_link, &dom->deaths.deferred);
	return 0;
}

void psm_set_failing(struct psm_domain *dom, struct psm_thread *member, bool failing)
{
	dom->deaths.nr_failing += failing - member->failing;
	member->failing = failing;
}

/*
 * PSM_OP_FAIL_MEMBER. If the tick did not wait, how soon the member's outermost thread hears of it
 * would decide in which tick that dies. One that is unlinked may not hear for a long time.
 */
int psm_fail_member(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_thread *member = thread, *other;

	if (!psm_is_expendable(thread))
		return -EPROTO;
	while (member->depth > 1)
		member = psm_parent(member);
	for (other = member; other && psm_resched_point(dom);
	     other = psm_thread_next(other, member)) {
		struct psm_carrier *carrier = psm_ref_get(&other->carrier);

		if (!carrier || carrier->gone || carrier == psm_ref_get(&thread->carrier))
			continue;
		carrier->interrupted = true;
		psm_need_delivery(dom, carrier);
	}
	if (member != thread && dom->phase == PSM_PHASE_RUNNING && !member->life.dead &&
	    member->state != PSM_THREAD_UNLINKED)
		psm_set_failing(dom, member, true);
	return 0;
}

/* Lets one deferred death take effect, if one is due. Returns whether so. */
bool psm_deferred_next(struct psm_domain *dom)
{
	struct psm_carrier *carrier;

	psm_list_for_each(carrier, &dom->deaths.deferred, deferred_link) {
		if (!psm_resched_point(dom))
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
