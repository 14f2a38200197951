// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Deciding whether a call is enabled, and waking those whose call has become so.
 *
 * A carrier queues its withdrawals and publishes state changes without telling
 * the engine, unless the cell says that someone waits:
 *
 *	carrier				engine
 *	write the op or the state	set cell->waiters
 *	full barrier			full barrier
 *	read cell->waiters		read the queues and the state
 *
 * One of the two sees the other's write, so no wake-up is lost. Release and acquire
 * would not do: on x86 and arm64 alike they may let a load pass an earlier store.
 * Later waiters need no barrier, as the flag stays set until the last has gone.
 *
 * The state is read after the operations are taken, by the acquire in psm_drain().
 * So whoever counts as having withdrawn has its change of state seen too.
 *
 * selftests/model checks this protocol, and must change with it.
 */
#include "steps.h"

/* How many of @thread and the ancestors that wait for it hold one of @methods. */
static u32 psm_lineage_holders(const struct psm_domain *dom, const struct psm_thread *thread,
			       const struct psm_var *var, u16 methods)
{
	const struct psm_thread *owner = psm_ref_get(&var->owner);
	u32 holders = 0, kept_left = var->nr_kept;
	bool concurrent = false;

	/* An ancestor that waits in a fork holds only the bookings of its continuation. */
	for (; thread; thread = psm_parent(thread)) {
		const struct psm_booking *booking = psm_booking_find(dom, thread, var);

		if (booking) {
			holders += !concurrent && booking->held & methods;
			kept_left -= psm_ref_get(&booking->kept) != NULL;
		}
		if (!kept_left || thread == owner)
			break;
		concurrent = thread->spawned;
		psm_host_relax();
	}
	return holders;
}

/* Whether no concurrent thread holds one of @methods. */
static __always_inline bool psm_are_clear(const struct psm_domain *dom,
					  const struct psm_thread *thread,
					  const struct psm_var *var, u16 methods)
{
	const struct psm_counters *counters = psm_ref_get(&var->counters);
	unsigned int method;
	u64 rest;

	psm_for_each_bit(method, rest, methods) {
		u32 holders = counters->holders[method];

		if (holders > thread->wait.allowance)
			return false;
		if (holders && holders > psm_lineage_holders(dom, thread, var, psm_bit(method)))
			return false;
	}
	return true;
}

/*
 * For a cell with @damage. Wakes the thread, so that the library can refuse its call; but with
 * PSM_OP_F_REPAIR it first waits until the methods that could repair the variable are clear.
 * Returns whether it woke the thread.
 */
static noinline bool psm_wait_try_damaged(struct psm_domain *dom, struct psm_thread *thread,
					  const struct psm_var *var, u8 damage)
{
	u16 clear = 0;

	if (thread->wait.flags & PSM_OP_F_REPAIR) {
		clear = thread->wait.arg.repair_methods;
		if (!psm_are_clear(dom, thread, var, clear))
			return false;
	} else if (damage != PSM_DAMAGE_DONE && psm_recovers(dom)) {
		return false;
	}
	psm_thread_wake(dom, thread, thread->wait.event, clear);
	return true;
}

/* Ends the wait if its call is enabled, and says whether it did. */
static bool psm_wait_try(struct psm_domain *dom, struct psm_thread *thread,
			 const struct psm_var *var, unsigned int state)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);
	const struct psm_cell *cell = psm_ref_get(&var->cell);
	u16 blockers = policy->blockers[state][thread->wait.method];
	u8 damage = READ_ONCE(cell->damage);

	if (unlikely(damage) && !(thread->wait.flags & PSM_OP_F_AWAIT)) {
		if (psm_wait_try_damaged(dom, thread, var, damage))
			return true;
		/* The policy state of a damaged variable means nothing. */
		if (damage == PSM_DAMAGE_DONE)
			return false;
	}
	if (!(policy->admissible[state] & psm_bit(thread->wait.method)))
		return false;
	if (thread->wait.flags & PSM_OP_F_CHANGE &&
	    READ_ONCE(cell->version) == thread->wait.arg.version)
		return false;
	if (!psm_are_clear(dom, thread, var, blockers))
		return false;

	if (thread->wait.flags & PSM_OP_F_AWAIT && !(thread->wait.arg.states & psm_bit(state)) &&
	    dom->tick < thread->wait.until.tick)
		psm_pause(dom, thread);
	else
		psm_thread_wake(dom, thread, thread->wait.event, blockers);
	return true;
}

/* Have psm_settle() take the operations of all who may have withdrawn. */
static void psm_drain_holders(struct psm_domain *dom, const struct psm_var *var)
{
	const struct psm_booking *booking;

	if (var->nr_bookings > dom->tables.carriers.last) {
		psm_drain_all(dom);
		return;
	}
	psm_list_for_each(booking, &var->bookings, var_link) {
		const struct psm_thread *holder = psm_ref_get(&booking->thread);
		struct psm_carrier *carrier = psm_ref_get(&holder->carrier);

		if (booking->held && holder->state == PSM_THREAD_RUNNING)
			psm_list_add_once(&carrier->drain_link, &dom->to_drain);
		psm_relax_if_long(dom);
	}
}

/* The thread's @wait names the call. It gets @event when that is enabled. */
void psm_wait(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var,
	      enum psm_event_kind event)
{
	struct psm_cell *cell = psm_ref_get(&var->cell);

	thread->wait.event = event;
	thread->wait.allowance = psm_lineage_holders(dom, thread, var, PSM_ALL_METHODS);
	if (psm_wait_try(dom, thread, var, psm_var_state(dom, var)))
		return;

	if (psm_list_empty(&var->waiters)) {
		var->max_allowance = 0;
		WRITE_ONCE(cell->waiters, 1);
		/* Pairs with the barrier in var_notify_waiters(); see the top of the file. */
		smp_mb();
		psm_drain_holders(dom, var);
		var->releaser = 0;
		psm_list_add_once(&var->check_link, &dom->to_check);
	}
	if (thread->wait.allowance > var->max_allowance)
		var->max_allowance = thread->wait.allowance;

	dom->totals.waits++;
	psm_thread_move(dom, thread, PSM_THREAD_RUNNING, PSM_THREAD_BLOCKED);
	psm_list_move_tail(&thread->link, &var->waiters);
}

/* Wakes those of the variable's waiters whose call is enabled. */
void psm_wait_check(struct psm_domain *dom, struct psm_var *var)
{
	struct psm_cell *cell = psm_ref_get(&var->cell);
	unsigned int state = psm_var_state(dom, var);
	struct psm_thread *thread, *next;

	dom->actor = var->releaser;
	psm_list_for_each_safe(thread, next, &var->waiters, link) {
		if (psm_wait_try(dom, thread, var, state) && psm_list_empty(&var->waiters))
			psm_note_next(dom, thread);
		if (!psm_resched_point(dom))
			return;
	}
	if (psm_list_empty(&var->waiters))
		WRITE_ONCE(cell->waiters, 0);
}
