// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Carriers: their coming and going, and the events that they are sent. */
#include "steps.h"

/**
 * psm_carrier_add() - make a carrier known
 * @dom: the domain
 * @carrier: zeroed; on success the core's until psm_host_release()
 * @queue: zeroed, and valid until psm_carrier_leave() returns
 *
 * Return: its number, -ENOSPC, -ENOMEM or the domain's error.
 */
int psm_carrier_add(struct psm_domain *dom, struct psm_carrier *carrier, struct psm_queue *queue)
{
	int id;

	if (psm_failed(dom))
		return psm_error(dom);
	id = psm_table_add(dom, &dom->tables.carriers, carrier, PSM_CARRIER_IDS - 1);
	if (id < 0)
		return id;

	carrier->id = id;
	carrier->serial = ++dom->nr_attached * PSM_CARRIER_IDS + id;
	if (psm_recovers(dom))
		WRITE_ONCE(queue->serial, carrier->serial);
	psm_ref_set(&carrier->queue, queue);
	psm_list_init(&carrier->ready);
	psm_list_init(&carrier->drain_link);
	psm_list_init(&carrier->deliver_link);
	psm_list_init(&carrier->deferred_link);
	dom->census.carriers++;
	return id;
}

/**
 * psm_carrier_state() - what has become of a carrier
 * @dom: the domain
 * @serial: any number
 *
 * Return: its state, which only goes from present to dead to gone.
 */
enum psm_carrier_state psm_carrier_state(const struct psm_domain *dom, u64 serial)
{
	const struct psm_carrier *carrier;

	carrier = psm_table_find(&dom->tables.carriers, serial & (PSM_CARRIER_IDS - 1));
	if (!carrier || carrier->serial != serial)
		return PSM_CARRIER_GONE;
	return carrier->gone || carrier->has_died ? PSM_CARRIER_DEAD : PSM_CARRIER_PRESENT;
}

/* A carrier's number is free once it has left, and no thread refers to it. */
void psm_carrier_forget(struct psm_domain *dom, struct psm_carrier *carrier)
{
	if (!carrier->gone || carrier->nr_threads || carrier->nr_dead)
		return;
	psm_table_remove(&dom->tables.carriers, carrier->id);
	psm_host_release(dom, carrier);
}

void psm_drain_all(struct psm_domain *dom)
{
	u32 id;

	for (id = 1; id <= dom->tables.carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(dom, id);

		if (carrier)
			psm_list_add_once(&carrier->drain_link, &dom->to_drain);
		psm_relax_if_long(dom);
	}
}

static bool psm_take_event(struct psm_domain *dom, struct psm_carrier *carrier,
			   struct psm_event *event)
{
	struct psm_thread *thread = psm_list_first(&carrier->ready, struct psm_thread, link);

	if (likely(thread)) {
		psm_list_del(&thread->link);
		thread->state = PSM_THREAD_RUNNING;
		thread->life.newcomer = false;
		event->kind = thread->wait.event;
		event->arg = thread->wait.event_arg;
	} else if (carrier->hook_due) {
		carrier->hook_due = false;
		thread = psm_ref_get(&dom->hooks.active);
		event->kind = PSM_EVENT_HOOK;
		event->arg = 0;
	} else if (carrier->interrupted) {
		carrier->interrupted = false;
		*event = (struct psm_event){ .kind = PSM_EVENT_INTERRUPT };
		return true;
	} else {
		return false;
	}
	event->cookie = thread->handle.cookie;
	event->thread = thread->id;
	return true;
}

/* Seldom reads the queue, whose cache line would have to come from the carrier's CPU. */
static bool psm_has_room(struct psm_carrier *carrier, const struct psm_queue *queue, u32 tail)
{
	u32 head;

	if (likely(tail != carrier->event_limit))
		return true;
	/* Pairs with the release in carrier_take_event(): it has read the slots we reuse. */
	head = smp_load_acquire(&queue->event_head);
	/*
	 * The head is checked against the published tail, so that a carrier cannot keep this
	 * delivery going by advancing it.
	 */
	if (carrier->event_tail - head > PSM_QUEUE_EVENTS || tail - head >= PSM_QUEUE_EVENTS)
		return false;
	carrier->event_limit = head + PSM_QUEUE_EVENTS;
	return true;
}

/* Puts the carrier's events in its queue. What does not fit waits for its next entry. */
void psm_deliver(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct psm_queue *queue = psm_ref_get(&carrier->queue);
	u32 tail = carrier->event_tail;

	while (psm_has_room(carrier, queue, tail) &&
	       psm_take_event(dom, carrier, &queue->events[tail % PSM_QUEUE_EVENTS]))
		tail++;

	WRITE_ONCE(queue->running, min(dom->census.running, dom->census.carriers));
	WRITE_ONCE(queue->carriers, dom->census.carriers);
	if (tail == carrier->event_tail)
		return;

	dom->totals.events += tail - carrier->event_tail;
	carrier->event_tail = tail;
	carrier->wants_notice = false;
	WRITE_ONCE(queue->tick, dom->tick);
	/*
	 * Pairs with the acquires in psm_queue_has_event() and carrier_has_event(). The
	 * thread then sees its event, this tick's counters, and what all before it did.
	 */
	smp_store_release(&queue->event_tail, tail);
	psm_host_wake(dom, carrier);
}

/**
 * psm_carrier_interrupt() - send PSM_EVENT_INTERRUPT
 * @dom: the domain
 * @carrier: from psm_carrier_find()
 */
void psm_carrier_interrupt(struct psm_domain *dom, struct psm_carrier *carrier)
{
	if (psm_failed(dom))
		return;
	carrier->interrupted = true;
	psm_deliver(dom, carrier);
}

/*
 * Takes the last operations of a carrier that leaves, and those of the others, which may have given
 * it threads. A host that sets @needs_room has taken those beforehand.
 */
static void psm_drain_for_leave(struct psm_domain *dom, struct psm_carrier *carrier)
{
	u32 id;

	psm_drain(dom, carrier);
	for (id = 1; psm_carries_on(dom) && carrier->nr_threads && id <= dom->tables.carriers.last;
	     id++) {
		struct psm_carrier *other = psm_carrier_find(dom, id);

		if (other && !psm_failed(dom) && !dom->needs_room)
			psm_drain(dom, other);
		psm_host_relax();
	}
}

void psm_carrier_take_epitaph(struct psm_carrier *carrier)
{
	const struct psm_queue *queue = psm_ref_get(&carrier->queue);

	carrier->epitaph[0] = READ_ONCE(queue->epitaph[0]);
	carrier->epitaph[1] = max(READ_ONCE(queue->epitaph[1]), carrier->paired_step);
}

/**
 * psm_carrier_leave() - a carrier has ended, by choice or not
 * @dom: the domain
 * @carrier: from psm_carrier_find(); it may be released at once
 *
 * Its last operations still count. If it then carries a thread other than an
 * observer, the domain fails with EOWNERDEAD, or carries on.
 */
void psm_carrier_leave(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_carrier_take_epitaph(carrier);
	if (!psm_failed(dom)) {
		psm_drain_for_leave(dom, carrier);
		if ((carrier->nr_threads || carrier->has_died) && !psm_failed(dom))
			psm_carrier_died(dom, carrier);
		/* An observer may exit in the middle of a call, and die before it has unlocked. */
		else if (carrier->has_observed && !psm_failed(dom))
			psm_break_locks(dom, carrier, NULL);
	}

	carrier->gone = true;
	dom->census.carriers--;
	psm_list_del(&carrier->drain_link);
	psm_list_del(&carrier->deliver_link);
	psm_carrier_forget(dom, carrier);
	psm_settle(dom);
}
