// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Building a fork, one operation at a time.
 *
 * The children's bookings enter the counters while the parent still holds its
 * own, which it gives up last. So no counter passes through zero on the way,
 * and to other threads the exchange is one step.
 */
#include "steps.h"

static size_t psm_fork_size(u32 nr_codes)
{
	return sizeof(struct psm_fork) +
	       (psm_code_index(nr_codes - 1) + 1) * sizeof(struct psm_fork_code);
}

int psm_fork_begin(struct psm_domain *dom, struct psm_thread *parent, u32 nr_codes)
{
	struct psm_fork *fork;

	if (nr_codes <= PSM_CODE_PAUSE || nr_codes > PSM_MAX_CODES || parent->abort)
		return -EPROTO;
	if (parent->depth > dom->config.limits.depth)
		return psm_fail_limit(dom, PSM_LIMIT_DEPTH);

	fork = psm_host_alloc(dom, psm_fork_size(nr_codes));
	if (!fork)
		return -ENOMEM;
	fork->nr_codes = nr_codes;
	fork->codes[PSM_CODE_PAUSE].after = psm_bit(PSM_CODE_PAUSE);
	psm_list_init(&fork->children);
	psm_ref_set(&parent->tree.fork, fork);
	psm_thread_set_state(dom, parent, PSM_THREAD_FORKING);
	return 0;
}

void psm_fork_free(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_fork *fork = psm_fork_of(parent);

	psm_host_free(dom, fork, psm_fork_size(fork->nr_codes));
	psm_ref_set(&parent->tree.fork, NULL);
}

int psm_fork_child(struct psm_domain *dom, struct psm_thread *parent, const struct psm_op *op)
{
	struct psm_carrier *carrier = psm_carrier_find(dom, op->arg);
	struct psm_fork *fork = psm_fork_of(parent);
	struct psm_thread *child;

	if (!carrier && (op->arg || op->cookie))
		return -EPROTO;
	child = psm_thread_new(dom, parent, &fork->children, fork->nr_added++);
	if (!child)
		return -ENOMEM;
	if (!psm_codes_ok(child, op->codes))
		return -EPROTO;
	psm_codes_count(child, op->codes);
	fork->nr_pending++;
	return psm_thread_admit(dom, child, carrier, op->cookie);
}

/* For a parent that is forking. */
struct psm_thread *psm_fork_last_child(const struct psm_thread *parent)
{
	return psm_list_last(&psm_fork_of(parent)->children, struct psm_thread, tree.sibling);
}

int psm_fork_grant(struct psm_domain *dom, struct psm_thread *parent, struct psm_var *var,
		   u16 methods)
{
	struct psm_thread *child = psm_fork_last_child(parent);
	struct psm_booking *booking;

	if (!child)
		return -EPROTO;
	if (psm_ref_get(&var->owner) != parent) {
		booking = psm_booking_find(dom, parent, var);
		if (!booking || methods & ~booking->held)
			return -EPROTO;
	}
	booking = psm_booking_get(dom, child, var);
	if (!booking)
		return -ENOMEM;
	psm_booking_hold(dom, booking, booking->held | methods);
	return 0;
}

int psm_fork_after(struct psm_thread *parent, u32 code, u64 codes)
{
	struct psm_fork *fork = psm_fork_of(parent);

	if (code >= fork->nr_codes || code == PSM_CODE_PAUSE || !psm_codes_ok(parent, codes))
		return -EPROTO;
	fork->codes[array_index_nospec(psm_code_index(code), fork->nr_codes)].after |= codes;
	return 0;
}

/* The continuation takes the place of what the parent holds. */
static int psm_fork_narrow_parent(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_fork *fork = psm_fork_of(parent);
	struct psm_booking *booking;
	unsigned int code;
	u64 rest;

	psm_for_each_bit(code, rest, psm_codes_below(fork->nr_codes)) {
		if (!fork->codes[code].after)
			return -EPROTO;
	}
	if (psm_codes_after(fork) & ~parent->codes)
		return -EPROTO;

	psm_list_for_each(booking, &parent->bookings, thread_link) {
		const struct psm_var *var = psm_ref_get(&booking->var);
		u16 kept = psm_booking_kept(booking, fork->possible);

		/* An owner needs no booking in the tick in which it first spawns. */
		if (kept & ~booking->held && psm_ref_get(&var->owner) != parent)
			return -EPROTO;
		psm_booking_hold(dom, booking, kept);
		fork->counts |= !!psm_ref_get(&booking->kept);
	}
	fork->counts |= parent->counted;
	/* Without counts, the parent has the codes of every outcome until the join. */
	if (!fork->counts)
		fork->possible = psm_codes_below(fork->nr_codes);
	psm_codes_set(dom, parent, psm_codes_after(fork));
	return 0;
}

int psm_fork_start(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_fork *fork = psm_fork_of(parent);
	struct psm_thread *child;

	if (!fork->nr_added)
		return -EPROTO;
	fork->possible = psm_codes_possible(fork);
	if (psm_fork_narrow_parent(dom, parent))
		return -EPROTO;
	dom->totals.forks++;
	psm_thread_set_state(dom, parent, PSM_THREAD_JOINING);

	/* Children that are yet to be adopted stay new, and count as running meanwhile. */
	psm_list_for_each(child, &fork->children, tree.sibling) {
		child->counted = fork->counts;
		if (!child->life.own_carrier)
			psm_thread_wake(dom, child, PSM_EVENT_START, 0);
		psm_host_relax();
	}
	return 0;
}

/*
 * @index is only the low half of a spawned child's. That is enough, since the child is adopted
 * before its parent goes on, and so is among the last.
 */
static struct psm_thread *psm_child_at(const struct psm_thread *parent, u32 index, bool spawned)
{
	struct psm_thread *child;

	if (spawned && psm_spawned_set_of(parent)) {
		u64 count = psm_spawned_set_of(parent)->nr_added;

		return psm_spawned_find(parent, count - (u32)(count - index));
	}
	if (spawned || parent->state != PSM_THREAD_JOINING)
		return NULL;
	psm_list_for_each(child, &psm_fork_of(parent)->children, tree.sibling) {
		if (child->tree.index == index)
			break;
		psm_host_relax();
	}
	return child;
}

/* Returns NULL unless that child waits to be adopted. */
struct psm_thread *psm_new_child(const struct psm_thread *parent, u32 index, bool spawned)
{
	struct psm_thread *child = psm_child_at(parent, index, spawned);

	return child && child->state == PSM_THREAD_NEW ? child : NULL;
}

int psm_fork_adopt(struct psm_domain *dom, struct psm_carrier *carrier, const struct psm_op *op)
{
	bool outermost = op->thread == PSM_THREAD_TOP;
	struct psm_thread *parent, *child = NULL;

	parent = outermost ? psm_top(dom) : psm_table_find(&dom->tables.threads, op->thread);
	if (parent)
		child = psm_new_child(parent, op->arg, outermost || op->flags & PSM_OP_F_SPAWNED);
	/* Its parent may have died, and in a later tick another may have that number. */
	if (psm_carries_on(dom) && (!child || op->codes != dom->tick)) {
		carrier->interrupted = true;
		psm_need_delivery(dom, carrier);
		return 0;
	}
	if (!child)
		return -EPROTO;
	psm_thread_bind(child, carrier, op->cookie);
	psm_thread_wake(dom, child, PSM_EVENT_START, 0);
	return 0;
}
