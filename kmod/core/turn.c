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

/* Whether @a has waited longer. Rounds wrap, which matters only after a wait of 2^31 of them. */
static bool psm_is_senior(const struct psm_thread *a, const struct psm_thread *b)
{
	if (a->wait.arg.round != b->wait.arg.round)
		return (s32)(a->wait.arg.round - b->wait.arg.round) < 0;
	return psm_thread_precedes(a, b);
}

static void psm_turn_enqueue(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_list *before = thread->wait.declined ? &dom->turns.declined : &dom->turns.queue;

	psm_list_del(&thread->link);
	/* From the back: threads mostly come in order. */
	while (!thread->wait.declined && psm_list_prev(before) != &dom->turns.queue &&
	       psm_is_senior(thread,
			     container_of(psm_list_prev(before), struct psm_thread, link)) &&
	       psm_resched_point(dom))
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

	thread->wait.queued = true;
	/* It may have declined to give way to a thread that has died since. */
	thread->wait.declined = op->flags & PSM_OP_F_DECLINE && !dom->turns.is_stale;
	if (!(op->flags & PSM_OP_F_DECLINE))
		thread->wait.arg.round = dom->turns.round;
	thread->wait.var = 0;
	thread->wait.flags = op->flags;
	thread->wait.until.tick = op->cookie;
	thread->next_codes = op->codes;
	dom->last_thread = thread->id;
	psm_turn_enqueue(dom, thread);
	return 0;
}

/* At the start of a tick, for a thread that has carried over. */
void psm_queue_again(struct psm_domain *dom, struct psm_thread *thread)
{
	if (dom->tick >= thread->wait.until.tick)
		thread->wait.declined = false;
	psm_turn_enqueue(dom, thread);
}

/* PSM_OP_CALL_ON, for any @id. A thread that has carried over gets its turn in a later tick. */
void psm_call_on(struct psm_domain *dom, u32 id)
{
	struct psm_thread *thread = psm_table_find(&dom->tables.threads, id);

	if (!thread || !thread->wait.queued || !thread->wait.declined || thread->abort)
		return;
	thread->wait.declined = false;
	if (thread->state == PSM_THREAD_QUEUED) {
		psm_turn_enqueue(dom, thread);
	} else {
		psm_unlist(dom, thread);
		psm_park(dom, thread);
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
	struct psm_thread *partner = psm_table_find(&dom->tables.threads, id);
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
	if (thread->wait.flags & PSM_OP_F_ONCE) {
		thread->wait.queued = false;
		thread->wait.until.tick = 0;
	}
	psm_pause(dom, thread);
}

/*
 * Nothing can run. Gives the next turn or, if all queued threads have declined, carries them over.
 */
void psm_turn_next(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_list_first(&dom->turns.queue, struct psm_thread, link);

	dom->turns.round++;
	dom->turns.is_stale = false;
	if (thread) {
		psm_thread_wake(dom, thread, PSM_EVENT_TURN, PSM_TURN_OWN);
		return;
	}
	while ((thread = psm_list_first(&dom->turns.declined, struct psm_thread, link)) &&
	       psm_resched_point(dom))
		psm_carry_over(dom, thread);
}
