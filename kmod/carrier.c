// SPDX-License-Identifier: GPL-2.0
/* A carrier's life, and waking those who wait on it. */
#include <linux/gfp.h>
#include <linux/mm.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "driver.h"

#define PSM_CARRIER_COST (sizeof(struct psm_kcarrier) + PSM_QUEUE_BYTES)

static_assert(sizeof(struct psm_queue) <= PSM_QUEUE_SIZE);

static struct psm_kcarrier *psm_kcarrier_new(struct psm_kdomain *kdom)
{
	struct psm_kcarrier *kc;

	if (!psm_charge(kdom->account, PSM_CARRIER_COST))
		return NULL;
	kc = kzalloc(sizeof(*kc), PSM_GFP);
	if (!kc)
		goto uncharge;
	kc->queue = alloc_pages_exact(PSM_QUEUE_BYTES, PSM_GFP | __GFP_ZERO);
	if (!kc->queue)
		goto free;

	kc->kdom = kdom;
	kc->pid = get_pid(task_tgid(current));
	refcount_set(&kc->refs, 1);
	INIT_LIST_HEAD(&kc->woken_link);
	init_waitqueue_head(&kc->wait);
	return kc;

free:
	kfree(kc);
uncharge:
	psm_uncharge(kdom->account, PSM_CARRIER_COST);
	return NULL;
}

void psm_kcarrier_put(struct psm_kcarrier *kc)
{
	if (!refcount_dec_and_test(&kc->refs))
		return;
	psm_uncharge(kc->kdom->account, PSM_CARRIER_COST);
	put_pid(kc->pid);
	free_pages_exact(kc->queue, PSM_QUEUE_BYTES);
	kfree(kc);
}

/* Returns the new carrier's number, or a negative errno. */
int psm_kcarrier_attach(struct psm_kdomain *kdom)
{
	struct psm_kcarrier *kc = psm_kcarrier_new(kdom);
	int id;

	if (!kc)
		return -ENOMEM;

	mutex_lock(&kdom->lock);
	id = psm_carrier_add(&kdom->core, &kc->core, kc->queue);
	if (id > 0)
		list_add_tail(&kc->unmapped_link, &kdom->unmapped);
	else
		psm_kcarrier_put(kc);
	psm_kdomain_unlock(kdom);
	return id;
}

/* This may free @kc. */
void psm_kcarrier_leave(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;

	lockdep_assert_held(&kdom->lock);
	list_del_init(&kc->unmapped_link);
	list_del_init(&kc->woken_link);
	psm_kcarrier_heard(kc);
	WRITE_ONCE(kc->gone, true);
	psm_host_wake(&kdom->core, &kc->core);
	psm_carrier_leave(&kdom->core, &kc->core);
}

/* End the carriers that @pid, or with NULL anyone, has attached and not mapped. */
void psm_kcarrier_reap(struct psm_kdomain *kdom, const struct pid *pid)
{
	struct psm_kcarrier *kc, *next;

	mutex_lock(&kdom->lock);
	list_for_each_entry_safe(kc, next, &kdom->unmapped, unmapped_link) {
		if (!pid || kc->pid == pid)
			psm_kcarrier_leave(kc);
		cond_resched();
	}
	psm_kdomain_unlock(kdom);
}

/*
 * The wake-up itself is left to psm_kdomain_unlock(): a task woken here could
 * preempt us, only to block on the lock that we hold.
 */
void psm_host_wake(struct psm_domain *dom, struct psm_carrier *carrier)
{
	struct psm_kcarrier *kc = to_kcarrier(carrier);
	struct psm_kdomain *kdom = to_kdomain(dom);

	lockdep_assert_held(&kdom->lock);
	psm_kcarrier_expect(kc);
	/*
	 * The barrier in here pairs with the one that each waiter has between
	 * joining @wait and psm_enter_result(), and with the one below.
	 */
	if (!wq_has_sleeper(&kc->wait))
		return;
	/*
	 * If it is on an earlier holder's list, that wake-up is still to come. A set
	 * bit orders nothing on arm64, but the barrier above has put our event first.
	 */
	if (test_and_set_bit_lock(0, &kc->wake_queued))
		return;
	kc->wake_next = kdom->to_wake;
	kdom->to_wake = psm_kcarrier_get(kc);
}

/*
 * Wake a list that psm_host_wake() has built, and drop its references. It keeps the
 * CPU for a while, or the rest would have to wait for the first.
 */
void psm_kcarrier_wake_list(struct psm_kcarrier *kc)
{
	unsigned int woken = 0;

	while (kc) {
		struct psm_kcarrier *next = kc->wake_next;

		clear_bit_unlock(0, &kc->wake_queued);
		/* Pairs with psm_host_wake(): pass on the news of one that saw the bit. */
		smp_mb__after_atomic();
		wake_up_all(&kc->wait);
		psm_kcarrier_put(kc);
		kc = next;
		if (++woken > PSM_SHORT_TURNS)
			cond_resched();
	}
}

void psm_host_release(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_kcarrier_put(to_kcarrier(carrier));
}

s32 psm_host_pid(struct psm_domain *dom, struct psm_carrier *carrier)
{
	return pid_vnr(to_kcarrier(carrier)->pid);
}
