// SPDX-License-Identifier: GPL-2.0
/* poll() on a domain, and descriptors to poll a carrier with. */
#include <linux/anon_inodes.h>
#include <linux/module.h>

#include "driver.h"

__poll_t psm_poll(struct file *file, poll_table *table)
{
	struct psm_kdomain *kdom = psm_file_domain(file);
	__poll_t mask = 0;
	u32 phase;

	if (!kdom)
		return EPOLLERR;

	/* The queue's lock orders us against its wakers, who always take it. */
	poll_wait(file, &kdom->wait, table);
	/* Pairs with the release in psm_unlock_once(). */
	phase = smp_load_acquire(&kdom->announced_phase);
	if (phase == PSM_PHASE_FAILED)
		mask = EPOLLIN | EPOLLRDNORM | EPOLLERR;
	else if (phase != PSM_PHASE_RUNNING)
		mask = EPOLLHUP;
	if (!READ_ONCE(kdom->member_file))
		mask |= EPOLLHUP;
	return mask;
}

static __poll_t psm_carrier_poll(struct file *file, poll_table *table)
{
	struct psm_kcarrier *kc = file->private_data;

	poll_wait(file, &kc->wait, table);
	/* Pairs with the barriers in psm_host_wake() and psm_alarm_expire(). */
	smp_mb();
	psm_kdomain_help(kc->kdom);
	if (psm_enter_result(kc) == PSM_PENDING)
		return 0;
	return READ_ONCE(kc->gone) ? EPOLLHUP : EPOLLIN | EPOLLRDNORM;
}

static void psm_carrier_unpin(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;

	psm_kcarrier_put(kc);
	psm_kdomain_put(kdom);
}

static int psm_carrier_release(struct inode *inode, struct file *file)
{
	psm_carrier_unpin(file->private_data);
	return 0;
}

static const struct file_operations psm_carrier_fops = {
	.owner = THIS_MODULE,
	.poll = psm_carrier_poll,
	.release = psm_carrier_release,
};

static int psm_pass_alarm(struct wait_queue_entry *entry, unsigned int mode, int sync, void *key)
{
	wake_up_all(&container_of(entry, struct psm_kcarrier, poll_alarm)->wait);
	return 0;
}

/* Pollers cannot wait for the alarm themselves, since aio refuses a file with two wait queues. */
static void psm_follow_alarm(struct psm_kcarrier *kc)
{
	lockdep_assert_held(&kc->kdom->lock);
	if (kc->poll_alarm.func || !psm_kdomain_is_periodic(kc->kdom))
		return;
	init_waitqueue_func_entry(&kc->poll_alarm, psm_pass_alarm);
	add_wait_queue(&kc->kdom->alarm.wait, &kc->poll_alarm);
}

/* The descriptor holds memory only: neither carrier nor domain lives on for it. */
int psm_poll_fd(struct psm_kdomain *kdom, u32 carrier)
{
	struct psm_kcarrier *kc;
	int fd;

	fd = psm_kdomain_lock(kdom);
	if (fd)
		return fd;
	kc = psm_kcarrier_find(kdom, carrier);
	if (kc) {
		psm_kcarrier_get(kc);
		psm_follow_alarm(kc);
	}
	psm_kdomain_unlock(kdom);
	if (!kc)
		return -ENOENT;

	psm_kdomain_get(kdom);
	fd = anon_inode_getfd("[psm-carrier]", &psm_carrier_fops, kc, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		psm_carrier_unpin(kc);
	return fd;
}
