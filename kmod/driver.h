/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The module's own objects, which wrap those of the core.
 *
 * Locks, outermost first:
 *
 *	an io_uring's uring_lock
 *	mmap_lock		so nothing below may touch user memory
 *	psm_kdomain.lock
 *	psm_kcarrier.wait.lock
 *
 * Domains share only the registry of ids and their owner's account. Neither is
 * touched by a domain that has stopped growing.
 */
#ifndef PSM_DRIVER_H
#define PSM_DRIVER_H

#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/kobject.h>
#include <linux/mutex.h>
#include <linux/poll.h>
#include <linux/refcount.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "core/core.h"

struct io_uring_cmd;
struct psm_account;

/* User space decides how much is asked for, so a refusal is no news. */
#define PSM_GFP (GFP_KERNEL_ACCOUNT | __GFP_NOWARN)

#define PSM_QUEUE_BYTES PAGE_ALIGN(PSM_QUEUE_SIZE)

/* Beside 0 and negative errnos, the result of a wait that is not over. */
#define PSM_PENDING 1

/**
 * struct psm_area - memory shared with user space, allocated on first use
 * @pages: by index; a page stays until the area goes, so readers need no lock
 * @nr_pages: the area's size
 * @account: pays for the pages
 * @file: the shmem file that the pages belong to, or NULL if they are our own
 */
struct psm_area {
	struct xarray pages;
	unsigned long nr_pages;
	struct psm_account *account;
	struct file *file;
};

/**
 * struct psm_kdomain - a domain in the kernel
 * @member_file: the file that created it, or NULL once that is released
 * @board: the first page of @board_area
 * @tally: at the start of @cell_area
 * @lock: serialises the core, and guards the fields from here to @unmapped
 * @to_wake: carriers to wake when @lock is dropped
 * @woken: the carriers that are unheard, and some that have been
 * @nr_unheard: the number of the former
 * @announced_unheard: that number, when @tally was last set
 * @announced_phase: PSM_PHASE_RUNNING, or the end that pollers have been told of
 * @announced_beat: the board's, when waiters were last told of a hold
 * @armed_ns: the core's alarm, when @alarm was last set
 * @toil_ns: the CPU time that the holder had used when the core first asked, or 0
 * @silenced: @alarm must not be set again
 * @core: the engine's state
 * @credit: bytes charged to @account that the core does not use at present
 * @unmapped: carriers whose queue has not been mapped yet
 * @wait: pollers of the files that are tied to it, and those who wait for a hold
 * @alarm: queues @alarm_work
 * @alarm_work: lets the clock go on; holds no reference, and is cancelled at the end
 * @group: may observe it, if this is valid
 * @board_area: the mapping at PSM_OFF_BOARD
 * @cell_area: the mapping at PSM_OFF_CELLS
 * @values: the shmem file behind PSM_OFF_VALUES
 * @account: its creator's
 * @memcg: its creator's; pays for what @alarm_work allocates
 * @cred: its creator's
 * @ipc_ns: its creator's
 * @id: its number in the registry and in sysfs
 * @kobj: its folder in sysfs, and its reference count
 *
 * All members share one struct file, which their mappings of board and queues
 * and their pending commands keep open. The domain is in the registry and in sysfs
 * until that file is released. Its memory stays for as long as any file refers
 * to it: that one, an observer's or a carrier's poll descriptor.
 */
struct psm_kdomain {
	struct file *member_file;
	struct psm_board *board;
	struct psm_tally *tally;

	struct mutex lock ____cacheline_aligned_in_smp;
	struct psm_kcarrier *to_wake;
	struct list_head woken;
	u32 nr_unheard;
	u32 announced_unheard;
	u32 announced_phase;
	u32 announced_beat;
	u64 armed_ns;
	u64 toil_ns;
	bool silenced;
	struct psm_domain core;
	size_t credit;
	struct list_head unmapped;

	wait_queue_head_t wait;
	struct hrtimer alarm;
	struct work_struct alarm_work;
	kgid_t group;
	struct psm_area board_area;
	struct psm_area cell_area;
	struct file *values;
	struct psm_account *account;
	struct mem_cgroup *memcg;
	const struct cred *cred;
	struct ipc_namespace *ipc_ns;
	u32 id;
	struct kobject kobj;
};

/**
 * struct psm_command - a carrier's pending io_uring command
 * @cmd: set under the domain's lock, and cleared just before the CQE is posted
 * @entry: on the carrier's @wait; whoever takes it off, under that queue's
 *	lock, has the right to complete @cmd
 * @timer: ends the wait with @timeout_result
 * @timeout_result: a negative errno
 * @result: for the CQE
 */
struct psm_command {
	struct io_uring_cmd *cmd;
	struct wait_queue_entry entry;
	struct hrtimer timer;
	int timeout_result;
	int result;
};

/**
 * struct psm_kcarrier - a carrier in the kernel
 * @core: the engine's state, under the domain's lock
 * @kdom: its domain, which whoever has one of @refs must keep alive too
 * @queue: PSM_QUEUE_BYTES shared with user space
 * @refs: the core's, and one for each sleeper, waker, command and descriptor
 * @gone: @core.gone, for readers without the lock
 * @wake_queued: bit 0 is set while it is on a list of carriers to wake
 * @wake_next: the next on that list
 * @wait: sleepers, pollers and @command
 * @mappings: VMAs of @queue; more than one only while mremap() is being refused
 * @unheard: it has been woken, and has not entered or been gathered since
 * @woken_link: on the domain's @woken; both are under its lock
 * @unmapped_link: on the domain's @unmapped, under its lock
 * @pid: the process that attached it
 * @command: see there
 *
 * A carrier leaves its domain when @mappings drops to zero, which is how the
 * death of a process is seen. The structure and @queue stay until @refs does,
 * so a waiter may look at them without the lock.
 */
struct psm_kcarrier {
	struct psm_carrier core;
	struct psm_kdomain *kdom;
	struct psm_queue *queue;
	refcount_t refs;
	bool gone;
	unsigned long wake_queued;
	struct psm_kcarrier *wake_next;
	wait_queue_head_t wait;
	refcount_t mappings;
	bool unheard;
	struct list_head woken_link;
	struct list_head unmapped_link;
	struct pid *pid;
	struct psm_command command;
};

static inline struct psm_kdomain *to_kdomain(struct psm_domain *dom)
{
	return container_of(dom, struct psm_kdomain, core);
}

static inline struct psm_kcarrier *to_kcarrier(struct psm_carrier *carrier)
{
	return container_of(carrier, struct psm_kcarrier, core);
}

/* The domain that a file of /dev/psm is tied to, or NULL. */
static inline struct psm_kdomain *psm_file_domain(struct file *file)
{
	/* Pairs with the cmpxchg() in psm_file_tie(). */
	return smp_load_acquire(&file->private_data);
}

static inline bool psm_is_member(const struct psm_kdomain *kdom, const struct file *file)
{
	return READ_ONCE(kdom->member_file) == file;
}

/* The domain of a member's file, or an error pointer. */
static inline struct psm_kdomain *psm_member_domain(struct file *file)
{
	struct psm_kdomain *kdom = psm_file_domain(file);

	if (!kdom)
		return ERR_PTR(-EBADFD);
	return psm_is_member(kdom, file) ? kdom : ERR_PTR(-EPERM);
}

/* account.c */
struct psm_account *psm_account_get(kuid_t uid);
void psm_account_put(struct psm_account *account);
bool psm_charge(struct psm_account *account, size_t bytes);
bool psm_charge_snapshot(struct psm_account *account, size_t bytes);
void psm_uncharge(struct psm_account *account, size_t bytes);

/* area.c */
void psm_area_init(struct psm_area *area, size_t size, struct psm_account *account);
int psm_area_use_shmem(struct psm_area *area, const char *name);
void psm_area_destroy(struct psm_area *area);
struct page *psm_area_page(struct psm_area *area, unsigned long index);
void *psm_area_at(struct psm_area *area, size_t offset);

/* carrier.c */
int psm_kcarrier_attach(struct psm_kdomain *kdom);
void psm_kcarrier_put(struct psm_kcarrier *kc);
void psm_kcarrier_leave(struct psm_kcarrier *kc);
void psm_kcarrier_reap(struct psm_kdomain *kdom, const struct pid *pid);
void psm_kcarrier_wake_list(struct psm_kcarrier *kc);

/* The result holds until the lock is dropped. */
static inline struct psm_kcarrier *psm_kcarrier_find(struct psm_kdomain *kdom, u32 id)
{
	struct psm_carrier *carrier;

	lockdep_assert_held(&kdom->lock);
	carrier = psm_carrier_find(&kdom->core, id);
	return carrier ? to_kcarrier(carrier) : NULL;
}

static inline struct psm_kcarrier *psm_kcarrier_get(struct psm_kcarrier *kc)
{
	refcount_inc(&kc->refs);
	return kc;
}

/* clock.c */
int psm_clocks_init(void);
void psm_clocks_exit(void);
void psm_alarm_init(struct psm_kdomain *kdom);
void psm_alarm_destroy(struct psm_kdomain *kdom);
ktime_t psm_alarm_update(struct psm_kdomain *kdom, bool keeper);
int psm_control(struct psm_kdomain *kdom, const struct psm_control *request);

/* domain.c */
struct psm_kdomain *psm_kdomain_create(const struct psm_create *config, struct file *file);
struct psm_kdomain *psm_kdomain_open(u32 id);
void psm_kdomain_abandon(struct psm_kdomain *kdom);
void psm_kdomain_unlock(struct psm_kdomain *kdom);

static inline void psm_kdomain_get(struct psm_kdomain *kdom)
{
	kobject_get(&kdom->kobj);
}

static inline void psm_kdomain_put(struct psm_kdomain *kdom)
{
	kobject_put(&kdom->kobj);
}

/* enter.c */
int psm_enter_check(const struct psm_enter *request);
ktime_t psm_enter_deadline(const struct psm_enter *request);
int psm_enter_locked(struct psm_kcarrier *kc, u32 flags);
int psm_enter_result(const struct psm_kcarrier *kc);
int psm_enter(struct psm_kdomain *kdom, const struct psm_enter *request);
int psm_interrupt(struct psm_kdomain *kdom, const struct psm_carrier_ref *request);

/* gather.c */
int psm_gather_and_enter(struct psm_kcarrier *kc);

static inline void psm_kcarrier_expect(struct psm_kcarrier *kc)
{
	lockdep_assert_held(&kc->kdom->lock);
	if (kc->unheard || kc->gone)
		return;
	kc->unheard = true;
	kc->kdom->nr_unheard++;
	if (list_empty(&kc->woken_link))
		list_add_tail(&kc->woken_link, &kc->kdom->woken);
}

static inline void psm_kcarrier_heard(struct psm_kcarrier *kc)
{
	lockdep_assert_held(&kc->kdom->lock);
	kc->kdom->nr_unheard -= kc->unheard;
	kc->unheard = false;
}

/* ioctl.c */
long psm_ioctl(struct file *file, unsigned int cmd, unsigned long arg);

/* mmap.c */
int psm_mmap(struct file *file, struct vm_area_struct *vma);

/* poll.c */
__poll_t psm_poll(struct file *file, poll_table *table);
int psm_poll_fd(struct psm_kdomain *kdom, u32 carrier);

/* sysfs.c */
extern const struct attribute_group *psm_domain_groups[];
int psm_sysfs_init(struct device *device);
void psm_sysfs_exit(void);
struct kobject *psm_sysfs_root(void);

/* uring.c */
int psm_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags);

#endif /* PSM_DRIVER_H */
