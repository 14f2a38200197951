// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The end of a tick: what happens when every thread has ended its part.
 * The work is in proportion to the threads that paused, whatever else exists.
 */
#include "steps.h"

int psm_hook_set(struct psm_domain *dom, struct psm_thread *thread, u32 when)
{
	struct psm_list *before = &dom->hooks.threads;

	switch (when) {
	case PSM_HOOK_NEVER:
		/* A hook that was asked for this tick alone may still be due. */
		thread->hook_always = false;
		return 0;
	case PSM_HOOK_ALWAYS:
		thread->hook_always = true;
		break;
	case PSM_HOOK_OUTERMOST:
		while (thread->depth > 1)
			thread = psm_parent(thread);
		psm_host_relax();
		break;
	default:
		return -EPROTO;
	}
	if (!psm_list_empty(&thread->hook_link))
		return 0;

	/* From the back: threads mostly start in program order. */
	while (psm_list_prev(before) != &dom->hooks.threads &&
	       psm_thread_precedes(thread, container_of(psm_list_prev(before), struct psm_thread,
							hook_link)) &&
	       psm_resched_point(dom))
		before = psm_list_prev(before);
	psm_list_add_tail(&thread->hook_link, before);
	return 0;
}

/*
 * Sends PSM_EVENT_HOOK to the first thread, from @thread on, that can take it. An unlinked one
 * could not answer. One that has linked but not yet run is skipped too, or the time at which it
 * linked would decide whether its hook runs.
 */
static void psm_hook_call(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_carrier *carrier;

	while (thread && (thread->wait.away || thread->life.dead)) {
		thread = psm_list_after(&dom->hooks.threads, thread, hook_link);
		psm_host_relax();
	}
	psm_ref_set(&dom->hooks.active, thread);
	if (!thread)
		return;
	carrier = psm_ref_get(&thread->carrier);
	carrier->hook_due = true;
	psm_need_delivery(dom, carrier);
}

/* For a thread that has died or an observer that leaves, perhaps in its hook. */
void psm_hook_forget(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	if (psm_ref_get(&dom->hooks.active) != thread)
		return;
	if (carrier)
		carrier->hook_due = false;
	psm_hook_call(dom, psm_list_after(&dom->hooks.threads, thread, hook_link));
}

int psm_hook_done(struct psm_domain *dom, struct psm_thread *thread)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);

	if (psm_ref_get(&dom->hooks.active) != thread || carrier->hook_due)
		return -EPROTO;
	psm_hook_call(dom, psm_list_after(&dom->hooks.threads, thread, hook_link));
	if (!thread->hook_always)
		psm_list_del(&thread->hook_link);
	return 0;
}

/*
 * Books a paused thread's prediction, and counts it in its fork's @nr_pending again. The first
 * child to be counted also counts the parent, and so on upwards.
 */
static void psm_tick_install(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_booking *booking, *next;

	psm_list_for_each_safe(booking, next, &thread->bookings, thread_link) {
		if (booking->predicted)
			psm_booking_hold(dom, booking, booking->predicted);
		else
			psm_booking_free(dom, booking);
	}
	if (unlikely(thread->life.replaces))
		psm_losses_replaced(dom, thread);
	psm_codes_set(dom, thread, thread->next_codes);
	while (!thread->spawned && !psm_fork_above(thread)->nr_pending++) {
		thread = psm_parent(thread);
		psm_relax_if_long(dom);
	}
}

/* Shows progress on the board, for watchdogs and for those who wait for a hold. */
static inline void psm_beat(struct psm_domain *dom)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	WRITE_ONCE(board->beat, board->beat + 1);
	dom->beat_ns = psm_host_coarse_now();
}

/* Publishes what keeps the domain from its next tick, and cancels the alarm. */
void psm_set_waits(struct psm_domain *dom, enum psm_waits reason)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	dom->clock.alarm_ns = 0;
	if (reason == dom->clock.waits_for)
		return;
	dom->clock.waits_for = reason;
	psm_beat(dom);
	/* Pairs with the acquire in psm_board_held(): the tick's values are there. */
	smp_store_release(&board->waits_for, reason);
}

static void psm_tick_begin(struct psm_domain *dom)
{
	struct psm_board *board = psm_ref_get(&dom->board);
	struct psm_thread *thread, *next, *last, *woken = NULL;

	if (dom->clock.waits_for != PSM_WAITS_THREADS)
		psm_set_waits(dom, PSM_WAITS_THREADS);
	psm_beat(dom);
	dom->tick = dom->next_tick;
	psm_clock_set(dom, dom->tick + 1);
	WRITE_ONCE(board->deaths, dom->totals.deaths);
	trace_psm_tick_begin(dom->id, dom->tick);
	if (psm_logs(dom))
		psm_log_add(dom,
			    (struct psm_record){ .kind = PSM_RECORD_TICK_BEGIN, .arg = dom->tick });
	dom->actor = 0;
	dom->phase = PSM_PHASE_RUNNING;
	dom->has_run = false;
	if (!psm_list_empty(&dom->awaiting)) {
		psm_wait_groups_form(dom);
		psm_list_splice_tail(&dom->awaiting, &dom->paused);
	}
	psm_list_for_each_safe(thread, next, &dom->paused, link) {
		psm_tick_install(dom, thread);
		if (!thread->wait.var && !thread->wait.queued) {
			psm_wake_one(dom, thread, PSM_THREAD_PAUSED, PSM_EVENT_TICK, 0);
			woken = thread;
		}
		if (!psm_resched_point(dom))
			return;
	}

	/*
	 * Only now can we tell whether a thread's first call is enabled. An awaiter
	 * that pauses again may come back to the end of this list.
	 */
	last = psm_list_last(&dom->paused, struct psm_thread, link);
	for (thread = NULL; thread != last && psm_resched_point(dom);) {
		struct psm_var *var;

		thread = psm_list_first(&dom->paused, struct psm_thread, link);
		var = psm_table_find(&dom->tables.vars, thread->wait.var);
		if (thread->wait.flags & PSM_OP_F_GUESS)
			dom->has_guesses = true;
		if (thread->wait.queued)
			psm_queue_again(dom, thread);
		else if (var)
			psm_wait(dom, thread, var, PSM_EVENT_TICK);
		else
			psm_thread_wake(dom, thread, PSM_EVENT_TICK, 0);
		if (thread->state == PSM_THREAD_READY)
			woken = thread;
	}
	if (woken && dom->census.running == 1)
		psm_note_next(dom, woken);
}

static void psm_end(struct psm_domain *dom, enum psm_phase phase)
{
	struct psm_board *board = psm_ref_get(&dom->board);
	struct psm_thread *member, *next;

	dom->phase = phase;
	WRITE_ONCE(board->phase, phase);
	if (psm_logs(dom))
		psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_END, .detail = phase });
	psm_set_waits(dom, PSM_WAITS_NOTHING);
	psm_list_for_each_safe(member, next, psm_members(dom), tree.sibling) {
		if (psm_ref_get(&member->carrier) || member->life.dead)
			psm_abort_tree(dom, member, PSM_ABORT_LEFT);
		else
			psm_thread_free(dom, member);
	}
}

static void psm_hooks_begin(struct psm_domain *dom)
{
	psm_hook_call(dom, psm_list_first(&dom->hooks.threads, struct psm_thread, hook_link));
}

static bool psm_tick_next(struct psm_domain *dom)
{
	switch (likely(psm_clock_runs_on(dom)) ? PSM_ADVANCE_BEGIN : psm_clock_advance(dom)) {
	case PSM_ADVANCE_BEGIN:
		psm_tick_begin(dom);
		return true;
	case PSM_ADVANCE_IDLED:
		/* The hooks run once for all those ticks. */
		dom->tick = dom->next_tick - 1;
		psm_set_waits(dom, PSM_WAITS_THREADS);
		psm_hooks_begin(dom);
		return true;
	case PSM_ADVANCE_EXPIRE:
		psm_end(dom, PSM_PHASE_EXPIRED);
		return true;
	case PSM_ADVANCE_STALL:
		psm_fail(dom, (struct psm_failure){ .error = EDEADLK, .cause = PSM_CAUSE_STALL });
		return false;
	default:
		return false;
	}
}

/* No thread is running or blocked. Returns whether anything has changed. */
bool psm_tick_end(struct psm_domain *dom)
{
	bool just_over = dom->phase == PSM_PHASE_RUNNING;

	if (psm_has_ended(dom) || psm_ref_get(&dom->hooks.active))
		return false;

	if (just_over) {
		dom->phase = PSM_PHASE_BOUNDARY;
		trace_psm_tick_end(dom->id, dom->tick);
		if (psm_logs(dom))
			psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_TICK_END,
							      .cause = dom->actor,
							      .arg = dom->tick });
	}
	if (dom->killed)
		psm_end(dom, PSM_PHASE_KILLED);
	else if (dom->next_tick && dom->census.threads == dom->nr_observers)
		psm_end(dom, PSM_PHASE_DONE);
	else if (just_over && !psm_list_empty(&dom->hooks.threads))
		psm_hooks_begin(dom);
	else if (dom->deaths.has_orphans)
		psm_zombies_abort_children(dom);
	else if (!psm_list_empty(&dom->ordered))
		psm_orders_apply(dom);
	else
		return psm_tick_next(dom);
	return true;
}
