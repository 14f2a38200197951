// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Waiting for a thread that has died.
 *
 * A variable remembers the dead threads that had booked it, until one of the same name
 * begins a tick. If nothing can run, a call on it that is not admissible is then refused,
 * where it would otherwise be a causality error.
 */
#include "internal.h"

/* For one variable, so that deaths under ever new names take no more memory. */
#define PSM_MAX_LOSSES 16

/**
 * struct psm_loss - a dead thread that had booked a variable
 * @link: on the domain's @losses
 * @var_link: on the variable's @losses
 * @var: the variable
 * @levels: as in struct psm_death
 * @lasting: it also stands for some that were forgotten, so no replacement ends it
 * @name: as in struct psm_death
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
	psm_list_add_tail(&loss->link, &dom->losses);
	psm_list_add_tail(&loss->var_link, &var->losses);
}

/* @thread, which still has its claims, ends because of @death. */
void psm_losses_note(struct psm_domain *dom, const struct psm_thread *thread,
		     const struct psm_death *death)
{
	const struct psm_claim *claim;

	if (!psm_recovers(dom))
		return;
	psm_list_for_each(claim, &thread->claims, thread_link) {
		if (psm_toil(dom))
			psm_loss_add(dom, psm_ref_get(&claim->var), death);
	}
}

/* The thread has just got its name. Only a process or a pthread can replace one. */
void psm_losses_named(struct psm_domain *dom, struct psm_thread *thread)
{
	const struct psm_loss *loss;

	thread->replaces = false;
	if (!thread->own_carrier)
		return;
	psm_list_for_each(loss, &dom->losses, link) {
		thread->replaces |= psm_loss_has_name(loss, psm_ref_get(&thread->name));
		if (!psm_toil(dom))
			return;
	}
}

/* A thread that @replaces begins a tick. */
void psm_losses_replaced(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_loss *loss, *next;

	thread->replaces = false;
	if (thread->dead)
		return;
	psm_list_for_each_safe(loss, next, &dom->losses, link) {
		if (!loss->lasting && psm_loss_has_name(loss, psm_ref_get(&thread->name)))
			psm_loss_free(dom, loss);
		if (!psm_toil(dom))
			return;
	}
}

/* The variable goes. */
void psm_losses_drop(struct psm_domain *dom, struct psm_var *var)
{
	struct psm_loss *loss;

	while ((loss = psm_first_loss(var)))
		psm_loss_free(dom, loss);
}

/* Whether it waits for another state or value, rather than for a booking to go. */
static bool psm_is_inadmissible(const struct psm_domain *dom, const struct psm_thread *thread,
				const struct psm_var *var)
{
	const struct psm_policy *policy = psm_ref_get(&var->policy);

	if (thread->wait_flags & PSM_OP_F_AWAIT)
		return false;
	return thread->wait_flags & PSM_OP_F_CHANGE ||
	       !(policy->admissible[psm_var_state(dom, var)] & psm_bit(thread->wait_method));
}

static void psm_refuse(struct psm_domain *dom, struct psm_thread *thread, struct psm_var *var)
{
	const struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_loss *loss = psm_first_loss(var);
	struct psm_queue *queue = psm_ref_get(&carrier->queue);
	unsigned int i;

	/* No other is refused until this one has read them, and waits or pauses again. */
	for (i = 0; i < PSM_NAME_SIZE; i++)
		WRITE_ONCE(queue->lost_name[i], loss->name[i]);
	WRITE_ONCE(queue->lost_levels, loss->levels);
	/* One whose pause has named the call must hear of the tick first. It will call again. */
	psm_thread_wake(dom, thread,
			thread->event == PSM_EVENT_TICK ? PSM_EVENT_TICK : PSM_EVENT_REFUSED, 0);
	psm_var_stir(dom, var);
}

/* Nothing can run. Refuses the first such call in program order; returns whether there was one. */
bool psm_losses_refuse(struct psm_domain *dom)
{
	struct psm_thread *first = NULL, *thread;
	const struct psm_loss *loss;

	psm_list_for_each(loss, &dom->losses, link) {
		const struct psm_var *var = psm_ref_get(&loss->var);

		if (!psm_toil(dom))
			return false;
		if (loss != psm_first_loss(var))
			continue;
		psm_list_for_each(thread, &var->waiters, link) {
			if (psm_toil(dom) && psm_is_inadmissible(dom, thread, var) &&
			    (!first || psm_thread_precedes(thread, first)))
				first = thread;
		}
	}
	if (!first || psm_failed(dom))
		return false;
	psm_refuse(dom, first, psm_table_find(&dom->vars, first->wait_var));
	return true;
}
