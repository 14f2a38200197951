// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Spawned threads. They run beside their spawner, which has to outlast them, and
 * take no part in the completion of any fork. The outermost threads are the top's.
 */
#include "steps.h"

/* A new last child, still to be counted against the limits; or NULL. */
struct psm_thread *psm_spawned_set_add(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_spawned_set *spawned_set = psm_spawned_set_get(dom, parent);
	struct psm_thread *child;

	if (!spawned_set)
		return NULL;
	child = psm_thread_new(dom, parent, &spawned_set->children, spawned_set->nr_added++);
	if (child) {
		child->spawned = true;
		child->codes = psm_codes_below(PSM_SPAWNED_CODES);
	}
	return child;
}

struct psm_spawned_set *psm_spawned_set_get(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_spawned_set *spawned_set = psm_spawned_set_of(parent);

	if (spawned_set)
		return spawned_set;
	spawned_set = psm_host_alloc(dom, sizeof(*spawned_set));
	if (spawned_set) {
		psm_list_init(&spawned_set->children);
		psm_list_init(&spawned_set->order_link);
		psm_ref_set(&parent->tree.spawned_set, spawned_set);
	}
	return spawned_set;
}

int psm_spawn(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op)
{
	struct psm_carrier *carrier = psm_carrier_find(dom, op->arg);
	struct psm_thread *child;
	int ret;

	if (parent->abort || (!carrier && (op->arg || op->cookie)))
		return -EPROTO;
	if (parent->depth > dom->config.limits.depth)
		return psm_fail_limit(dom, PSM_LIMIT_DEPTH);
	child = psm_spawned_set_add(dom, parent);
	if (!child)
		return -ENOMEM;
	ret = psm_thread_admit(dom, child, carrier, op->cookie);
	if (!ret && carrier)
		psm_thread_wake(dom, child, PSM_EVENT_START, 0);
	return ret;
}

/* The spawned child with @index, or NULL if it has ended. Both ends of the list are quick. */
struct psm_thread *psm_spawned_find(const struct psm_thread *parent, u64 index)
{
	const struct psm_spawned_set *spawned_set = psm_spawned_set_of(parent);
	const struct psm_list *front, *back;

	if (!psm_has_spawned(parent))
		return NULL;
	front = psm_list_next(&spawned_set->children);
	back = psm_list_prev(&spawned_set->children);
	for (;; front = psm_list_next(front), back = psm_list_prev(back)) {
		struct psm_thread *first = container_of(front, struct psm_thread, tree.sibling);
		struct psm_thread *last = container_of(back, struct psm_thread, tree.sibling);

		if (first->tree.index >= index)
			return first->tree.index == index ? first : NULL;
		if (last->tree.index <= index)
			return last->tree.index == index ? last : NULL;
		psm_host_relax();
	}
}

/* No fork counts on a spawned thread, so with PSM_OP_F_FINAL it can go on in mid-tick. */
static void psm_reap_end(struct psm_domain *dom, struct psm_thread *parent)
{
	parent->wait.reaping = false;
	parent->wait.until.tick = 0;
	if (parent->wait.flags & PSM_OP_F_FINAL) {
		parent->codes = psm_bit(PSM_CODE_FINISH);
		psm_thread_wake(dom, parent, PSM_EVENT_JOINED, 0);
	} else {
		psm_park(dom, parent);
	}
}

int psm_reap(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op)
{
	bool all = op->cookie == PSM_NEVER;

	if (!psm_may_pause(parent, op->codes) || (op->flags && !(parent->spawned && all)))
		return -EPROTO;
	parent->wait.reaping = true;
	parent->wait.until.child = op->cookie;
	parent->wait.var = 0;
	parent->wait.flags = op->flags;
	parent->next_codes = op->codes;
	psm_pause(dom, parent);
	/* The pause may have completed a fork that leaves a trap. */
	if (parent->wait.reaping &&
	    (all ? !psm_has_spawned(parent) : !psm_spawned_find(parent, op->cookie)))
		psm_reap_end(dom, parent);
	return 0;
}

/* The spawned child with @index has exited, which @parent may have been waiting for. */
void psm_spawned_gone(struct psm_domain *dom, struct psm_thread *parent, u64 index)
{
	if (parent->state == PSM_THREAD_ENDING && !psm_has_spawned(parent))
		psm_thread_wake(dom, parent, parent->abort ? PSM_EVENT_ABORT : PSM_EVENT_JOINED,
				parent->abort);
	else if (parent->wait.reaping &&
		 (parent->wait.until.child == index || !psm_has_spawned(parent)))
		psm_reap_end(dom, parent);
}

/* A stop is final; otherwise the last order of a tick counts. */
int psm_order(struct psm_domain *dom, struct psm_thread *parent, u32 order, u64 index)
{
	struct psm_thread *child = psm_spawned_find(parent, index);

	if (!order || order > PSM_ORDER_RESUME)
		return -EPROTO;
	if (child && child->order != PSM_ORDER_STOP) {
		child->order = order;
		psm_list_add_once(&psm_spawned_set_of(parent)->order_link, &dom->ordered);
	}
	return 0;
}

static void psm_suspend(struct psm_domain *dom, struct psm_thread *root, bool suspend)
{
	struct psm_thread *thread;

	if (root->suspended == suspend)
		return;
	root->suspended = suspend;
	dom->has_run = true;
	for (thread = root; thread; thread = psm_thread_next(thread, root)) {
		thread->nr_suspended += suspend ? 1 : -1;
		if (thread->abort ||
		    (thread->state != PSM_THREAD_PAUSED && thread->state != PSM_THREAD_UNLINKED))
			continue;
		psm_unlist(dom, thread);
		psm_park(dom, thread);
	}
}

/* Between two ticks. Stopped threads then run, to clean up. */
void psm_orders_apply(struct psm_domain *dom)
{
	struct psm_thread *child;
	struct psm_spawned_set *spawned_set;

	while ((spawned_set = psm_list_first(&dom->ordered, struct psm_spawned_set, order_link))) {
		psm_list_del(&spawned_set->order_link);
		psm_list_for_each(child, &spawned_set->children, tree.sibling) {
			if (child->order == PSM_ORDER_STOP)
				psm_abort_tree(dom, child, PSM_ABORT_STOPPED);
			else if (child->order && !child->abort)
				psm_suspend(dom, child, child->order == PSM_ORDER_SUSPEND);
			child->order = 0;
			if (!psm_resched_point(dom))
				return;
		}
	}
}
