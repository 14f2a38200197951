// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Turns: running alone, at a moment that is the same under every schedule.
 *
 * When no thread can run, the one that has queued longest gets a turn. If it finds
 * nothing to do it declines, and gets no other until a thread calls on it. When all
 * have declined they carry over: they pause together, and queue again in each later
 * tick without being woken.
 */
#include "steps.h"

/* Rounds wrap, which could only upset the order behind a thread that waits for 2^31. */
static bool psm_is_senior(const struct psm_thread *a, const struct psm_thread *b)
{
	if (a->wait_arg != b->wait_arg)
		return (s32)(a->wait_arg - b->wait_arg) < 0;
	return psm_thread_precedes(a, b);
}

static void psm_line_up(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_list *before = thread->declined ? &dom->declined : &dom->queue;

	psm_list_del(&thread->link);
	/* From the back: threads mostly come in order. */
	while (!thread->declined && psm_list_prev(before) != &dom->queue &&
	       psm_is_senior(thread,
			     container_of(psm_list_prev(before), struct psm_thread, link)) &&
	       psm_toil(dom))
		before = psm_list_prev(before);
	psm_list_add_tail(&thread->link, before);
	psm_thread_set_state(dom, thread, PSM_THREAD_QUEUED);
}

int psm_queue(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op)
{
	/* The engine will pause in its name, in later ticks too. */
	if (!psm_may_pause(thread, op->codes) || op->cookie <= dom->tick ||
	    (op->cookie > PSM_MAX_TICK && op->cookie != PSM_NEVER) ||
	    !(op->flags & PSM_OP_F_ONCE || op->codes & psm_bit(PSM_CODE_PAUSE)))
		return -EPROTO;

	thread->queued = true;
	/* It may have declined for the sake of one who is dead now. */
	thread->declined = op->flags & PSM_OP_F_DECLINE && !dom->turn_is_stale;
	if (!(op->flags & PSM_OP_F_DECLINE))
		thread->wait_arg = dom->round;
	thread->wait_var = 0;
	thread->wait_flags = op->flags;
	thread->wake_tick = op->cookie;
	thread->next_codes = op->codes;
	dom->last_thread = thread->id;
	psm_line_up(dom, thread);
	return 0;
}

/* At the start of a tick, for one that has carried over. */
void psm_queue_again(struct psm_domain *dom, struct psm_thread *thread)
{
	if (dom->tick >= thread->wake_tick)
		thread->declined = false;
	psm_line_up(dom, thread);
}

/* Any number will do. One that has carried over gets its turn in a later tick. */
void psm_call_on(struct psm_domain *dom, u32 id)
{
	struct psm_thread *thread = psm_table_find(&dom->threads, id);

	if (!thread || !thread->queued || !thread->declined || thread->abort)
		return;
	thread->declined = false;
	if (thread->state == PSM_THREAD_QUEUED) {
		psm_line_up(dom, thread);
	} else {
		psm_unlist(dom, thread);
		psm_rest(dom, thread);
	}
}

/* The pairing holds, even if the thread dies before it can count that in its epitaph. */
static void psm_note_pairing(const struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_queue *queue = psm_ref_get(&carrier->queue);

	carrier->paired_step = READ_ONCE(queue->epitaph[1]) + 1;
}

void psm_pair(struct psm_domain *dom, struct psm_thread *thread, u32 id)
{
	struct psm_thread *partner = psm_table_find(&dom->threads, id);
	bool there = partner && partner->state == PSM_THREAD_QUEUED;

	if (there && psm_carries_on(dom) && psm_recovers(dom)) {
		psm_note_pairing(thread);
		psm_note_pairing(partner);
	}
	if (there)
		psm_thread_wake(dom, partner, PSM_EVENT_TURN, PSM_TURN_PAIRED);
	else
		psm_call_on(dom, id);
	psm_thread_wake(dom, thread, PSM_EVENT_TURN, there ? PSM_TURN_AGREED : PSM_TURN_MISSED);
}

static void psm_carry_over(struct psm_domain *dom, struct psm_thread *thread)
{
	if (thread->wait_flags & PSM_OP_F_ONCE) {
		thread->queued = false;
		thread->wake_tick = 0;
	}
	psm_pause(dom, thread);
}

/* Nothing can run. Someone is queued. */
void psm_turn_next(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_list_first(&dom->queue, struct psm_thread, link);

	dom->round++;
	dom->turn_is_stale = false;
	if (thread) {
		psm_thread_wake(dom, thread, PSM_EVENT_TURN, PSM_TURN_OWN);
		return;
	}
	while ((thread = psm_list_first(&dom->declined, struct psm_thread, link)) && psm_toil(dom))
		psm_carry_over(dom, thread);
}
