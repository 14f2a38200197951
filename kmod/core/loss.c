// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Calls that are refused, so that they are no causality error.
 *
 * A variable remembers the dead threads that had booked it, until one of the same name
 * begins a tick. If nothing can run, a call on it that is not admissible is then refused,
 * where it would otherwise be a causality error. So is any call of an observer's.
 */
#include "internal.h"

/* For one variable, so that deaths under ever new names take no more memory. */
#define PSM_MAX_LOSSES 16

/**
 * struct psm_loss - a dead thread that had booked a variable
 * @link: on the domain's @deaths.losses
 * @var_link: on the variable's @losses
 * @var: the variable
 * @levels: how far above the dead thread the one with @name is, or 0
 * @lasting: it also stands for some that were forgotten, so no replacement ends it
 * @name: of the dead carrier's first thread, or else of its nearest ancestor that has one
 */
struct psm_loss {
	struct psm_list link;
	struct psm_list var_link;
	struct psm_ref var;
	u16 levels;
	bool lasting;
	char name[PSM_NAME_SIZE];
};

static void psm_loss_free(struct psm_domain *dom, struct psm_loss *loss)
{
	psm_list_del(&loss->link);
	psm_list_del(&loss->var_link);
	psm_host_free(dom, loss, sizeof(*loss));
}

static struct psm_loss *psm_first_loss(const struct psm_var *var)
{
	return psm_list_first(&var->losses, struct psm_loss, var_link);
}

static bool psm_loss_has_name(const struct psm_loss *loss, const char *name)
{
	return !strncmp(loss->name, name, sizeof(loss->name));
}

static void psm_loss_add(struct psm_domain *dom, struct psm_var *var, const struct psm_death *death)
{
	unsigned int count = 0;
	struct psm_loss *loss;

	psm_list_for_each(loss, &var->losses, var_link) {
		if (psm_loss_has_name(loss, death->name))
			return;
		count++;
	}
	loss = psm_host_alloc(dom, sizeof(*loss));
	if (!loss) {
		psm_fail_memory(dom);
		return;
	}
	if (count == PSM_MAX_LOSSES) {
		psm_loss_free(dom, psm_first_loss(var));
		psm_first_loss(var)->lasting = true;
	}
	memcpy(loss->name, death->name, sizeof(loss->name));
	loss->levels = death->levels;
	psm_ref_set(&loss->var, var);
	psm_list_add_tail(&loss->link, &dom->deaths.losses);
	psm_list_add_tail(&loss->var_link, &var->losses);
}

/* @thread, which still has its bookings, ends because of @death. */
void psm_losses_note(struct psm_domain *dom, const struct psm_thread *thread,
		     const struct psm_death *death)
{
	const struct psm_booking *booking;

	if (!psm_recovers(dom) || thread->life.observer)
		return;
	psm_list_for_each(booking, &thread->bookings, thread_link) {
		if (psm_resched_point(dom))
			psm_loss_add(dom, psm_ref_get(&booking->var), death);
	}
}

/* The thread has just got its name. Only a process or a pthread can replace one. */
void psm_losses_named(struct psm_domain *dom, struct psm_thread *thread)
{
	const struct psm_loss *loss;

	thread->life.replaces = false;
	if (!thread->life.own_carrier)
		return;
	psm_list_for_each(loss, &dom->deaths.losses, link) {
		thread->life.replaces |= psm_loss_has_name(loss, psm_ref_get(&thread->name));
		if (!psm_resched_point(dom))
			return;
	}
}

/* A thread with the name of a dead one begins a tick, which ends the losses of that name. */
void psm_losses_replaced(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_loss *loss, *next;

	thread->life.replaces = false;
	if (thread->life.dead || thread->life.observer)
		return;
	psm_list_for_each_safe(loss, next, &dom->deaths.losses, link) {
		if (!loss->lasting && psm_loss_has_name(loss, psm_ref_get(&thread->name)))
			psm_loss_free(dom, loss);
		if (!psm_resched_point(dom))
			return;
	}
}

/* For a variable that is being freed. */
void psm_losses_drop(struct psm_domain *dom, struct psm_var *var)
{
	struct psm_loss *loss;

	while ((loss = psm_first_loss(var)))
		psm_loss_free(dom, loss);
}

/* Whether the thread waits for another state or value, rather than for a booking to go. */
static bool psm_is_inadmissible(const struct psm_domain *dom, const struct psm_thread *thread,
				const struct psm_var *var)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);

	if (thread->wait.flags & PSM_OP_F_AWAIT)
		return false;
	return thread->wait.flags & PSM_OP_F_CHANGE ||
	       !(policy->admissible[psm_var_state(dom, var)] & psm_bit(thread->wait.method));
}

static void psm_refuse(struct psm_domain *dom, struct psm_thread *thread, enum psm_refusal why)
{
	/*
	 * A thread whose pause has named the call must hear of the tick first. It will call again.
	 */
	if (thread->wait.event == PSM_EVENT_TICK)
		psm_thread_wake(dom, thread, PSM_EVENT_TICK, 0);
	else
		psm_thread_wake(dom, thread, PSM_EVENT_REFUSED, why);
	psm_var_recheck(dom, psm_table_find(&dom->tables.vars, thread->wait.var));
}

static void psm_name_the_lost(const struct psm_thread *thread, const struct psm_var *var)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_loss *loss = psm_first_loss(var);
	struct psm_queue *queue = psm_ref_get(&carrier->queue);
	unsigned int i;

	/* The queue has room for one name: no other call is refused while this thread runs. */
	for (i = 0; i < PSM_NAME_SIZE; i++)
		WRITE_ONCE(queue->lost_name[i], loss->name[i]);
	WRITE_ONCE(queue->lost_levels, loss->levels);
}

/*
 * Nothing can run. Refuses the first inadmissible call, in program order, on a variable with a
 * loss. Returns whether there was one.
 */
bool psm_losses_refuse(struct psm_domain *dom)
{
	struct psm_thread *first = NULL, *thread;
	const struct psm_loss *loss;

	psm_list_for_each(loss, &dom->deaths.losses, link) {
		const struct psm_var *var = psm_ref_get(&loss->var);

		if (!psm_resched_point(dom))
			return false;
		if (loss != psm_first_loss(var))
			continue;
		psm_list_for_each(thread, &var->waiters, link) {
			if (psm_resched_point(dom) && psm_is_inadmissible(dom, thread, var) &&
			    (!first || psm_thread_precedes(thread, first)))
				first = thread;
		}
	}
	if (!first || psm_failed(dom))
		return false;
	psm_name_the_lost(first, psm_table_find(&dom->tables.vars, first->wait.var));
	psm_refuse(dom, first, PSM_REFUSAL_LOSS);
	return true;
}

static bool psm_holds_any(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_booking *booking;

	psm_list_for_each(booking, &thread->bookings, thread_link) {
		if (booking->held)
			return true;
		psm_relax_if_long(dom);
	}
	return false;
}

/*
 * Nothing can run. Refuses the call of the first blocked observer that may be the cause: one that
 * holds a booking or, if only observers are blocked, any. Returns whether there was one. The others
 * only wait behind a causality error of the members, and get its report.
 */
bool psm_observers_refuse(struct psm_domain *dom)
{
	struct psm_thread *first = NULL, *member;
	u32 nr_blocked = 0;

	psm_list_for_each(member, psm_members(dom), tree.sibling) {
		if (!psm_resched_point(dom))
			return false;
		if (!member->life.observer ||
		    psm_leader_of(dom, member)->state != PSM_THREAD_BLOCKED)
			continue;
		if (psm_holds_any(dom, member))
			break;
		first = first ?: member;
		nr_blocked++;
	}
	if (!member && nr_blocked == dom->census.blocked)
		member = first;
	if (!member)
		return false;
	psm_wait_group_leave(dom, member);
	psm_refuse(dom, member, PSM_REFUSAL_DEADLOCK);
	return true;
}
