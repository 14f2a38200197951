/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that differs between kernels from 5.10 on, or is hidden from modules. features.sh
 * defines the PSM_HAVE_* macros. The versions in comments are those of mainline.
 */
#ifndef PSM_COMPAT_H
#define PSM_COMPAT_H

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/ipc_namespace.h>
#include <linux/kobject.h>
#include <linux/kthread.h>
#include <linux/log2.h>
#include <linux/mm.h>
#include <linux/proc_ns.h>
#include <linux/rtmutex.h>
#include <linux/sched/mm.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>
#include <linux/time_namespace.h>
#include <uapi/linux/sched/types.h>

/* ---- Memory ---- */

/* For pages that user space maps. Before 5.11, one that is charged to a cgroup has no mapcount. */
#ifdef PSM_HAVE_KMEMCG_PAGE_TYPE
#define PSM_GFP_MAPPED ((PSM_GFP & ~__GFP_ACCOUNT) | __GFP_ZERO)
#else
#define PSM_GFP_MAPPED (PSM_GFP | __GFP_ZERO)
#endif

#ifdef PSM_HAVE_MAY_SPLIT
#define PSM_MAY_SPLIT may_split
#else
#define PSM_MAY_SPLIT split
#endif

/* Only 5.11 and 5.12 pass flags. */
#ifdef PSM_HAVE_MREMAP_FLAGS
#define PSM_MREMAP_PARAMETERS struct vm_area_struct *vma, unsigned long flags
#else
#define PSM_MREMAP_PARAMETERS struct vm_area_struct *vma
#endif

static inline void psm_vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
#ifdef PSM_HAVE_VM_FLAGS_MOD
	vm_flags_mod(vma, set, clear);
#else
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
#endif
}

/* For ->mmap(): make @vma a mapping of @file instead. */
static inline int psm_mmap_other_file(struct vm_area_struct *vma, struct file *file)
{
#if defined(PSM_HAVE_VFS_MMAP)
	vma_set_file(vma, file);
	return vfs_mmap(file, vma);
#elif defined(PSM_HAVE_VMA_SET_FILE)
	vma_set_file(vma, file);
	return call_mmap(file, vma);
#else
	/* After a failure, 5.10 drops the file that it has put there, and not the present one. */
	int ret = call_mmap(file, vma);

	if (!ret) {
		fput(vma->vm_file);
		vma->vm_file = get_file(file);
	}
	return ret;
#endif
}

/* A shmem file that reserves no swap space. */
static inline struct file *psm_shmem_file(const char *name, loff_t size)
{
#ifdef PSM_HAVE_SHMEM_VMA_FLAGS
	return shmem_file_setup(name, size, mk_vma_flags(VMA_NORESERVE_BIT));
#else
	return shmem_file_setup(name, size, VM_NORESERVE);
#endif
}

/* What kmalloc() takes for @size. Before 6.1 this overstates it for two of its sizes. */
static inline size_t psm_kmalloc_size(size_t size)
{
#ifdef PSM_HAVE_KMALLOC_SIZE_ROUNDUP
	return kmalloc_size_roundup(size);
#else
	return roundup_pow_of_two(size);
#endif
}

/*
 * set_active_memcg(), for task context. That inline function needs a variable that older kernels do
 * not export.
 */
static inline struct mem_cgroup *psm_set_active_memcg(struct mem_cgroup *memcg)
{
#if defined(CONFIG_MEMCG) && !defined(PSM_HAVE_SET_ACTIVE_MEMCG)
	swap(memcg, current->active_memcg);
	return memcg;
#else
	return set_active_memcg(memcg);
#endif
}

/* ---- Tasks, locks and time ---- */

static inline void psm_kobject_init(struct kobject *kobj, const struct kobj_type *ktype)
{
	/* Before 5.17 its parameter was not const, though it never wrote there. */
	kobject_init(kobj, (void *)ktype);
}

/*
 * For a task whose only pending signal is io_uring's notice of task work. Kernels without the
 * function take no commands, and there the wait is left out.
 */
static inline int psm_rt_mutex_lock_despite_task_work(struct rt_mutex *lock)
{
#ifdef PSM_HAVE_RT_MUTEX_KILLABLE
	return task_sigpending(current) ? -EINTR : rt_mutex_lock_killable(lock);
#else
	return -EINTR;
#endif
}

/* From 6.14 on, kthread_create_worker() does not start the thread. */
#ifndef PSM_HAVE_KTHREAD_RUN_WORKER
#define kthread_run_worker kthread_create_worker
#endif

/* @priority is that of sched_setscheduler(). Where modules cannot choose, it is 50. */
static inline void psm_set_fifo(struct task_struct *task, unsigned int priority)
{
#ifdef PSM_HAVE_SCHED_SETATTR
	const struct sched_attr attr = { .sched_policy = SCHED_FIFO, .sched_priority = priority };

	sched_setattr_nocheck(task, &attr);
#else
	sched_set_fifo(task);
#endif
}

static inline void psm_hrtimer_setup(struct hrtimer *timer,
				     enum hrtimer_restart (*function)(struct hrtimer *),
				     enum hrtimer_mode mode)
{
#ifdef PSM_HAVE_HRTIMER_SETUP
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, mode);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, mode);
	timer->function = function;
#endif
}

/* Not every kernel exports put_ipc_ns(), but the namespace's operations lead to it. */
static inline void psm_put_ipc_ns(struct ipc_namespace *ns)
{
	if (IS_ENABLED(CONFIG_IPC_NS))
		ns->ns.ops->put(&ns->ns);
}

/* timens_ktime_to_host() for CLOCK_MONOTONIC, which is not exported. */
static inline ktime_t psm_monotonic_to_host(ktime_t time)
{
	struct timespec64 offset = {};
	ktime_t host;

	timens_add_monotonic(&offset);
	if (check_sub_overflow(time, timespec64_to_ktime(offset), &host))
		return KTIME_MAX;
	return max_t(ktime_t, host, 0);
}

/* ---- io_uring commands ---- */

#ifndef PSM_HAVE_URING_CMD

#define PSM_FEATURES 0
#define PSM_URING_FOPS

#else

#define PSM_FEATURES PSM_FEATURE_URING_CMD
#define PSM_URING_FOPS .uring_cmd = psm_uring_cmd,

#ifdef PSM_HAVE_URING_CMD_H
#include <linux/io_uring/cmd.h>
#else
#include <linux/io_uring.h>
#endif

/* Defines @name, for io_uring_cmd_complete_in_task(), to call @function(cmd, issue_flags). */
#ifdef PSM_HAVE_URING_TW_REQ
#define PSM_DEFINE_URING_TASK_WORK(name, function)                                       \
	static void name(struct io_tw_req req, io_tw_token_t token)                      \
	{                                                                                \
		function(io_uring_cmd_from_tw(req), IO_URING_CMD_TASK_WORK_ISSUE_FLAGS); \
	}
#else
#define PSM_DEFINE_URING_TASK_WORK(name, function)                           \
	static void name(struct io_uring_cmd *cmd, unsigned int issue_flags) \
	{                                                                    \
		function(cmd, issue_flags);                                  \
	}
#endif

#ifdef PSM_HAVE_URING_LAZY_COPY

/* Among a command's flags, whose top bits are the kernel's: its pdu holds the payload. */
#define PSM_URING_CMD_SAVED BIT(24)

/* Whether the command's SQE is a slot of the ring that user space has been given back. */
static inline bool psm_uring_sqe_is_stale(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	const struct io_kiocb *req = cmd_to_io_kiocb(cmd);
	const struct io_ring_ctx *ctx = req->ctx;
	size_t slots = ctx->sq_entries << !!(ctx->flags & IORING_SETUP_SQE128);

	if (cmd->sqe < ctx->sq_sqes || cmd->sqe >= ctx->sq_sqes + slots)
		return false;
	/* A submission holds the ring's lock, and gives its slots back as its last step. */
	return issue_flags & IO_URING_F_UNLOCKED ||
	       ctx->cached_sq_head == READ_ONCE(ctx->rings->sq.head);
}

#endif

/*
 * Returns false if the payload is lost. From 6.10 to 6.13, io_uring keeps no copy of the SQE
 * of a command that is linked behind another, nor uses the one that it makes after -EAGAIN.
 */
static inline bool psm_uring_read_payload(struct io_uring_cmd *cmd, void *to, size_t size,
					  unsigned int issue_flags)
{
#if defined(PSM_HAVE_URING_LAZY_COPY)
	if (!(cmd->flags & PSM_URING_CMD_SAVED)) {
		if (psm_uring_sqe_is_stale(cmd, issue_flags))
			return false;
		memcpy(cmd->pdu, cmd->sqe->cmd, size);
		cmd->flags |= PSM_URING_CMD_SAVED;
	}
	memcpy(to, cmd->pdu, size);
#elif defined(PSM_HAVE_URING_SQE)
	memcpy(to, cmd->sqe->cmd, size);
#else
	memcpy(to, cmd->cmd, size);
#endif
	/* User space can still write to the SQE, so the compiler must use the copy. */
	barrier();
	return true;
}

/* From 7.2 on, such a ring passes a command without the flag to a file that cannot be polled. */
static inline bool psm_uring_is_polled(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
#ifdef PSM_HAVE_URING_TW_REQ
	return cmd_to_io_kiocb(cmd)->ctx->flags & IORING_SETUP_IOPOLL;
#else
	return issue_flags & IO_URING_F_IOPOLL;
#endif
}

static inline void psm_uring_done(struct io_uring_cmd *cmd, int result, unsigned int issue_flags)
{
#ifdef PSM_HAVE_URING_RES2
	io_uring_cmd_done(cmd, result, 0, issue_flags);
#else
	io_uring_cmd_done(cmd, result, issue_flags);
#endif
}

/* The flag by which io_uring takes a command back, or 0 if it cannot, as before 6.7. */
#ifdef PSM_HAVE_URING_CANCEL
#define PSM_URING_F_CANCEL IO_URING_F_CANCEL
#else
#define PSM_URING_F_CANCEL 0
#endif

static inline void psm_uring_mark_cancelable(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
#ifdef PSM_HAVE_URING_CANCEL
	io_uring_cmd_mark_cancelable(cmd, issue_flags);
#endif
}

#endif /* PSM_HAVE_URING_CMD */

#endif /* PSM_COMPAT_H */
