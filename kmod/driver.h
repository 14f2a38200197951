/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The module's own objects, which wrap those of the core.
 *
 * Locks, outermost first:
 *
 *	an io_uring's uring_lock, or an epoll set's mutex
 *	psm_kdomain.lock	never with mmap_lock, so user memory is copied outside it
 *	psm_kdomain.alarm.wait.lock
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
#include <linux/kthread.h>
#include <linux/llist.h>
#include <linux/poll.h>
#include <linux/refcount.h>
#include <linux/rtmutex.h>
#include <linux/sched/prio.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "core/core.h"

struct io_uring_cmd;
struct psm_account;

/* User space decides how much is asked for, so a refusal needs no warning. */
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

/* The core's objects of up to this size are kept for reuse, by multiples of the step. */
#define PSM_SPARE_MAX_SIZE 1024
#define PSM_SPARE_STEP 32

/**
 * struct psm_alarm - what makes somebody call the core at the time that it has asked for
 * @armed_ns: the core's time that @timer was last set for, or 0; under the domain's lock
 * @top_prio: the highest priority that a member has had, as in task_struct; set under that lock
 * @disabled: @timer must not be set again; under that lock
 * @due: the time has come, and the core has not been called since
 * @timer: sets @due
 * @wait: the tasks that @timer wakes
 * @fallback: calls the core if none of them does, or for a task that is being frozen
 * @waker: on PREEMPT_RT, a thread at @top_prio, once that is a real-time one
 * @waker_setup: starts @waker and sets its priority
 * @wake_rt: wakes @wait from @waker
 * @wake_normal: wakes @wait on PREEMPT_RT while there is no @waker
 *
 * Timer and work items hold no reference, and are cancelled when the domain goes.
 */
struct psm_alarm {
	u64 armed_ns;
	int top_prio;
	bool disabled;
	bool due;
	struct hrtimer timer;
	wait_queue_head_t wait;
	struct delayed_work fallback;
	struct kthread_worker *waker;
	struct work_struct waker_setup;
	struct kthread_work wake_rt;
	struct work_struct wake_normal;
};

/**
 * struct psm_kdomain - a domain in the kernel
 * @member_file: the file that created it, or NULL once that is released
 * @board: the first page of @board_area
 * @tally: at the start of @cell_area
 * @lock: serialises the core, and guards the fields from here to @spare_bytes
 * @to_wake: carriers to wake when @lock is dropped
 * @wake_first: the carrier to wake with the highest real-time priority, which is kept off that list
 * @waking: the holder is waking real-time tasks; read without the lock
 * @woken: the carriers whose @unheard is set, and some in which it was; see gather.c
 * @nr_unheard: how many carriers have @unheard set
 * @announced_unheard: @nr_unheard, when @tally was last set
 * @announced_phase: PSM_PHASE_RUNNING, or the end that pollers have been told of
 * @announced_beat: the board's beat, when waiters were last told of a hold
 * @request_start_ns: the holder's CPU time at its first psm_host_gives_up(), or 0
 * @last_nap_ns: the holder's CPU time when it last slept for a moment in there
 * @freezing_ns: when the holder was first found wanted by the freezer, or 0
 * @core: the engine's state
 * @credit: bytes charged to @account that the core does not use at present
 * @spares: by size, the objects that the core has freed; each points to the next
 * @spare_bytes: what @spares cost
 * @carriers: those that have not departed, by number; mmap() finds them here without @lock
 * @departed: carriers that have ended, of which the core has yet to hear
 * @wait: pollers of the files that are tied to it, and those who wait for a hold
 * @alarm: lets the clock go on
 * @group: may observe it, if this is valid
 * @board_area: the mapping at PSM_OFF_BOARD
 * @cell_area: the mapping at PSM_OFF_CELLS
 * @values: the shmem file behind PSM_OFF_VALUES
 * @account: its creator's, which its kernel memory is charged to
 * @memcg: its creator's; pays for what the alarm's fallback allocates
 * @cred: its creator's, which decide who may observe it
 * @ipc_ns: its creator's; it is hidden from other namespaces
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

	struct rt_mutex lock ____cacheline_aligned_in_smp;
	struct psm_kcarrier *to_wake;
	struct psm_kcarrier *wake_first;
	bool waking;
	struct list_head woken;
	u32 nr_unheard;
	u32 announced_unheard;
	u32 announced_phase;
	u32 announced_beat;
	u64 request_start_ns;
	u64 last_nap_ns;
	u64 freezing_ns;
	struct psm_domain core;
	size_t credit;
	void *spares[PSM_SPARE_MAX_SIZE / PSM_SPARE_STEP];
	size_t spare_bytes;

	struct xarray carriers;
	struct llist_head departed;
	wait_queue_head_t wait;
	struct psm_alarm alarm;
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
 * @alarm_entry: on the wait queue of a periodic domain's alarm
 * @deadline: of @timer, or KTIME_MAX
 * @timer: ends the wait with @timeout_result
 * @timeout_result: a negative errno
 * @result: for the CQE, or PSM_PENDING if it has only been woken to answer the alarm
 */
struct psm_command {
	struct io_uring_cmd *cmd;
	struct wait_queue_entry entry;
	struct wait_queue_entry alarm_entry;
	ktime_t deadline;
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
 * @gone: it has departed; set before @core.gone, and read without the lock
 * @prio: of the task that has last entered for it, as in task_struct; set under the domain's lock
 * @wake_queued: bit 0 is set while it is on a list of carriers to wake
 * @wake_next: the next on that list
 * @wait: sleepers, pollers and @command
 * @mappings: VMAs of @queue; more than one only while mremap() is being refused
 * @unheard: it has been woken, and has not entered or been gathered since
 * @woken_link: on the domain's @woken; both are under its lock
 * @departed_link: on the domain's @departed
 * @reaper: while @queue is mapped, a file whose release has the core see the departure
 * @mapped_file: the members' file, held from the departure until that release
 * @pid: the process that attached it
 * @poll_alarm: from its first descriptor on, passes a periodic domain's alarm on to @wait
 * @command: its io_uring command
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
	int prio;
	unsigned long wake_queued;
	struct psm_kcarrier *wake_next;
	wait_queue_head_t wait;
	refcount_t mappings;
	bool unheard;
	struct list_head woken_link;
	struct llist_node departed_link;
	struct file *reaper;
	struct file *mapped_file;
	struct pid *pid;
	struct wait_queue_entry poll_alarm;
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

static inline bool psm_prio_is_realtime(int prio)
{
	return prio < MAX_RT_PRIO;
}

static inline bool psm_caller_is_realtime(void)
{
	return psm_prio_is_realtime(current->normal_prio);
}

static inline bool psm_kdomain_is_periodic(const struct psm_kdomain *kdom)
{
	return kdom->core.config.clock == PSM_CLOCK_PERIODIC;
}

/* Whether an alarm or a departure has been left to the holder of the lock; see lock.c. */
static inline bool psm_has_deferred_work(struct psm_kdomain *kdom)
{
	return READ_ONCE(kdom->alarm.due) || !llist_empty(&kdom->departed);
}

/* account.c */
struct psm_account *psm_account_get(kuid_t uid);
void psm_account_put(struct psm_account *account);
bool psm_charge(struct psm_account *account, size_t bytes);
bool psm_charge_snapshot(struct psm_account *account, size_t bytes);
void psm_uncharge(struct psm_account *account, size_t bytes);
void psm_accounts_exit(void);
unsigned long psm_worker_begin(struct psm_account *account);
void psm_worker_end(struct psm_account *account);
void psm_charge_worker(struct psm_account *account, u64 ns);
void psm_spares_free(struct psm_kdomain *kdom);

/* alarm.c */
int psm_alarms_init(void);
void psm_alarms_exit(void);
void psm_alarm_init(struct psm_kdomain *kdom);
void psm_alarm_destroy(struct psm_kdomain *kdom);
ktime_t psm_alarm_update(struct psm_kdomain *kdom, bool offers);
void psm_alarm_answered(struct psm_kdomain *kdom);
void psm_alarm_raise_priority(struct psm_kdomain *kdom, int prio);
void psm_alarm_add_waiter(struct psm_kcarrier *kc, struct wait_queue_entry *entry);
void psm_alarm_call_worker(struct psm_kdomain *kdom);

/* area.c */
void psm_area_init(struct psm_area *area, size_t size, struct psm_account *account);
int psm_area_use_shmem(struct psm_area *area, const char *name);
void psm_area_destroy(struct psm_area *area);
struct page *psm_area_page(struct psm_area *area, unsigned long index);
void *psm_area_at(struct psm_area *area, size_t offset);

/* carrier.c */
int psm_kcarrier_attach(struct psm_kdomain *kdom);
void psm_kcarrier_put(struct psm_kcarrier *kc);
struct psm_kcarrier *psm_kcarrier_map(struct psm_kdomain *kdom, u32 id);
void psm_kcarrier_unmap(struct psm_kcarrier *kc, struct file *file);
void psm_kcarrier_end_unmapped(struct psm_kdomain *kdom, const struct pid *pid);
void psm_kcarrier_leave_departed(struct psm_kdomain *kdom);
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

/* control.c */
int psm_control(struct psm_kdomain *kdom, const struct psm_control *request);

/* domain.c */
struct psm_kdomain *psm_kdomain_create(const struct psm_create *config, struct file *file);
struct psm_kdomain *psm_kdomain_open(u32 id);
void psm_kdomain_abandon(struct psm_kdomain *kdom);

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
int psm_interrupt_locked(struct psm_kdomain *kdom, u32 carrier);
int psm_interrupt(struct psm_kdomain *kdom, const struct psm_carrier_ref *request);

/* gather.c */
int psm_gather_and_enter(struct psm_kcarrier *kc);

/* @kc has been woken, so the tally counts it until it answers. */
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

/* @kc has answered, or has left. */
static inline void psm_kcarrier_heard(struct psm_kcarrier *kc)
{
	lockdep_assert_held(&kc->kdom->lock);
	kc->kdom->nr_unheard -= kc->unheard;
	kc->unheard = false;
}

/* ioctl.c */
long psm_ioctl(struct file *file, unsigned int cmd, unsigned long arg);

/* lock.c */
int psm_kdomain_lock(struct psm_kdomain *kdom);
bool psm_kdomain_trylock(struct psm_kdomain *kdom);
void psm_kdomain_unlock(struct psm_kdomain *kdom);
void psm_kdomain_kick(struct psm_kdomain *kdom);
bool psm_kdomain_help(struct psm_kdomain *kdom);
void psm_kdomain_announce_departure(struct psm_kdomain *kdom);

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
