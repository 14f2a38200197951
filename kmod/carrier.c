// SPDX-License-Identifier: GPL-2.0
/* A carrier's life, and waking those who wait on it. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/gfp.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "compat.h"
#include "driver.h"

#define PSM_CARRIER_COST (sizeof(struct psm_kcarrier) + PSM_QUEUE_BYTES)
/* In a domain's @carriers: its queue has not been mapped yet. */
#define PSM_UNMAPPED XA_MARK_0

static_assert(sizeof(struct psm_queue) <= PSM_QUEUE_SIZE);

static struct psm_kcarrier *psm_kcarrier_new(struct psm_kdomain *kdom)
{
	struct psm_kcarrier *kc;

	if (!psm_charge(kdom->account, PSM_CARRIER_COST))
		return NULL;
	kc = kzalloc(sizeof(*kc), PSM_GFP);
	if (!kc)
		goto uncharge;
	kc->queue = alloc_pages_exact(PSM_QUEUE_BYTES, PSM_GFP_MAPPED);
	if (!kc->queue)
		goto free;

	kc->kdom = kdom;
	kc->pid = get_pid(task_tgid(current));
	kc->prio = MAX_PRIO;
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
	if (kc->poll_alarm.func)
		remove_wait_queue(&kc->kdom->alarm.wait, &kc->poll_alarm);
	psm_uncharge(kc->kdom->account, PSM_CARRIER_COST);
	put_pid(kc->pid);
	free_pages_exact(kc->queue, PSM_QUEUE_BYTES);
	kfree(kc);
}

/* This may free @kc. */
static void psm_kcarrier_leave(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;

	lockdep_assert_held(&kdom->lock);
	list_del_init(&kc->woken_link);
	psm_kcarrier_heard(kc);
	psm_host_wake(&kdom->core, &kc->core);
	psm_carrier_leave(&kdom->core, &kc->core);
}

/* Returns its number, or a negative errno after it has dropped the caller's reference. */
static int psm_kcarrier_add(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;
	int id = psm_carrier_add(&kdom->core, &kc->core, kc->queue);
	int ret;

	if (id < 0) {
		psm_kcarrier_put(kc);
		return id;
	}
	xa_lock(&kdom->carriers);
	ret = __xa_insert(&kdom->carriers, id, kc, PSM_GFP);
	if (!ret)
		__xa_set_mark(&kdom->carriers, id, PSM_UNMAPPED);
	xa_unlock(&kdom->carriers);
	if (ret) {
		WRITE_ONCE(kc->gone, true);
		psm_kcarrier_leave(kc);
	}
	return ret ?: id;
}

/* Returns the new carrier's number, or a negative errno. */
int psm_kcarrier_attach(struct psm_kdomain *kdom)
{
	struct psm_kcarrier *kc = psm_kcarrier_new(kdom);
	int ret;

	if (!kc)
		return -ENOMEM;
	ret = psm_kdomain_lock(kdom);
	if (ret) {
		psm_kcarrier_put(kc);
		return ret;
	}
	ret = psm_kcarrier_add(kc);
	psm_kdomain_unlock(kdom);
	return ret;
}

/*
 * Marks the carrier as ended, without the domain's lock. Whoever takes or drops it next tells the
 * core.
 */
static void psm_kcarrier_depart(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;

	lockdep_assert_held(&kdom->carriers.xa_lock);
	__xa_erase(&kdom->carriers, kc->core.id);
	WRITE_ONCE(kc->gone, true);
	/* Its full barrier pairs with the one in psm_kdomain_kick(). */
	llist_add(&kc->departed_link, &kdom->departed);
}

void psm_kcarrier_leave_departed(struct psm_kdomain *kdom)
{
	struct llist_node *first = llist_reverse_order(llist_del_all(&kdom->departed));
	struct psm_kcarrier *kc, *next;

	llist_for_each_entry_safe(kc, next, first, departed_link) {
		psm_kcarrier_leave(kc);
		psm_host_relax();
	}
}

/* End the carriers that @pid, or with NULL anyone, has attached and not mapped. */
void psm_kcarrier_end_unmapped(struct psm_kdomain *kdom, const struct pid *pid)
{
	struct psm_kcarrier *kc;
	unsigned long id;

	xa_for_each_marked(&kdom->carriers, id, kc, PSM_UNMAPPED) {
		xa_lock(&kdom->carriers);
		/* Only under the lock does the entry keep the carrier alive. */
		kc = xa_load(&kdom->carriers, id);
		if (xa_get_mark(&kdom->carriers, id, PSM_UNMAPPED) && (!pid || kc->pid == pid))
			psm_kcarrier_depart(kc);
		xa_unlock(&kdom->carriers);
		cond_resched();
	}
	psm_kdomain_kick(kdom);
}

/*
 * A VMA is closed under mmap_lock, where neither a wait for the domain nor the core's work
 * belongs. The last fput() of a file is put off until its task leaves the kernel or exits,
 * which is the right time and the right task to charge.
 */
static int psm_reaper_release(struct inode *inode, struct file *file)
{
	struct psm_kcarrier *kc = file->private_data;
	struct file *member_file;

	if (!kc)
		return 0;
	member_file = kc->mapped_file;
	psm_kdomain_announce_departure(kc->kdom);
	psm_kcarrier_put(kc);
	fput(member_file);
	return 0;
}

static const struct file_operations psm_reaper_fops = {
	.owner = THIS_MODULE,
	.release = psm_reaper_release,
};

/**
 * psm_kcarrier_map() - the calling process maps a carrier's queue
 * @kdom: the domain, whose lock is not taken
 * @id: any number
 *
 * Return: the carrier, which lives until psm_kcarrier_unmap(); or an error pointer.
 */
struct psm_kcarrier *psm_kcarrier_map(struct psm_kdomain *kdom, u32 id)
{
	struct file *reaper = anon_inode_getfile("[psm-reaper]", &psm_reaper_fops, NULL, O_RDONLY);
	struct psm_kcarrier *kc;

	if (IS_ERR(reaper))
		return ERR_CAST(reaper);

	xa_lock(&kdom->carriers);
	kc = xa_load(&kdom->carriers, id);
	if (!kc) {
		kc = ERR_PTR(-ENOENT);
	} else if (!xa_get_mark(&kdom->carriers, id, PSM_UNMAPPED)) {
		kc = ERR_PTR(-EBUSY);
	} else if (kc->pid != task_tgid(current)) {
		kc = ERR_PTR(-EPERM);
	} else {
		__xa_clear_mark(&kdom->carriers, id, PSM_UNMAPPED);
		reaper->private_data = psm_kcarrier_get(kc);
		kc->reaper = reaper;
	}
	xa_unlock(&kdom->carriers);

	if (IS_ERR(kc))
		fput(reaper);
	return kc;
}

/* The queue's last mapping has gone. @file, the members', keeps the domain until the core knows. */
void psm_kcarrier_unmap(struct psm_kcarrier *kc, struct file *file)
{
	struct xarray *carriers = &kc->kdom->carriers;

	kc->mapped_file = get_file(file);
	xa_lock(carriers);
	psm_kcarrier_depart(kc);
	xa_unlock(carriers);
	fput(kc->reaper);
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
	kc->wake_next = NULL;
	psm_kcarrier_get(kc);
	if (psm_prio_is_realtime(kc->prio) &&
	    (!kdom->wake_first || kc->prio < kdom->wake_first->prio))
		swap(kc, kdom->wake_first);
	if (kc) {
		kc->wake_next = kdom->to_wake;
		kdom->to_wake = kc;
	}
}

/*
 * Wake a list that psm_host_wake() has built, and drop its references. Only a long list gives up
 * the CPU, or the later carriers would wait while the first one runs.
 */
void psm_kcarrier_wake_list(struct psm_kcarrier *kc)
{
	unsigned int woken = 0;

	while (kc) {
		struct psm_kcarrier *next = kc->wake_next;

		clear_bit_unlock(0, &kc->wake_queued);
		/* Pairs with psm_host_wake(): a waker that saw the bit relies on this wake-up. */
		smp_mb__after_atomic();
		wake_up_all(&kc->wait);
		psm_kcarrier_put(kc);
		kc = next;
		if (++woken > PSM_SHORT_LOOP)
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
