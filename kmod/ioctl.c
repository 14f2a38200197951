// SPDX-License-Identifier: GPL-2.0
/* The ioctls: each copies its argument in before it takes the domain's lock. */
#include <linux/cred.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "driver.h"

/* On success the file takes over the caller's reference. */
static bool psm_file_tie(struct file *file, struct psm_kdomain *kdom)
{
	/* Pairs with the acquire in psm_file_domain(). */
	return !cmpxchg(&file->private_data, NULL, kdom);
}

static int psm_ioctl_create(struct file *file, void __user *argp)
{
	struct psm_kdomain *kdom;
	struct psm_create config;

	if (!(file->f_mode & FMODE_WRITE))
		return -EBADF;
	if (psm_file_domain(file))
		return -EBUSY;
	if (copy_from_user(&config, argp, sizeof(config)))
		return -EFAULT;

	kdom = psm_kdomain_create(&config, file);
	if (IS_ERR(kdom))
		return PTR_ERR(kdom);
	if (!psm_file_tie(file, kdom)) {
		psm_kdomain_abandon(kdom);
		psm_kdomain_put(kdom);
		return -EBUSY;
	}
	return kdom->id;
}

static int psm_ioctl_open(struct file *file, void __user *argp)
{
	struct psm_kdomain *kdom;
	struct psm_open request;

	if (psm_file_domain(file))
		return -EBUSY;
	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	if (request.flags)
		return -EINVAL;

	kdom = psm_kdomain_open(request.id);
	if (IS_ERR(kdom))
		return PTR_ERR(kdom);
	if (!psm_file_tie(file, kdom)) {
		psm_kdomain_put(kdom);
		return -EBUSY;
	}
	return 0;
}

static int psm_ioctl_enter(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_enter request;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	return psm_enter(kdom, &request);
}

static int psm_ioctl_attach(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_carrier_ref request;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	if (request.carrier || request.flags)
		return -EINVAL;
	return psm_kcarrier_attach(kdom);
}

static int psm_ioctl_interrupt(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_carrier_ref request;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	return psm_interrupt(kdom, &request);
}

static int psm_ioctl_poll_fd(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_carrier_ref request;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	if (request.flags)
		return -EINVAL;
	return psm_poll_fd(kdom, request.carrier);
}

static int psm_ioctl_add_policy(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_policy *policy = memdup_user(argp, sizeof(*policy));
	int ret;

	if (IS_ERR(policy))
		return PTR_ERR(policy);

	ret = psm_kdomain_lock(kdom);
	if (!ret) {
		ret = psm_policy_add(&kdom->core, policy);
		psm_kdomain_unlock(kdom);
	}
	kfree(policy);
	return ret;
}

static int psm_ioctl_add_var(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_add_var request;
	int ret;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;

	ret = psm_kdomain_lock(kdom);
	if (ret)
		return ret;
	ret = psm_var_add(&kdom->core, &request);
	psm_kdomain_unlock(kdom);
	return ret;
}

static int psm_ioctl_add_member(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_add_member request;
	int ret;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;

	ret = psm_kdomain_lock(kdom);
	if (ret)
		return ret;
	ret = psm_member_add(&kdom->core, &request);
	psm_kdomain_unlock(kdom);
	return ret;
}

static int psm_ioctl_carrier_state(struct psm_kdomain *kdom, void __user *argp)
{
	struct psm_carrier_query request;
	int ret;

	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;

	ret = psm_kdomain_lock(kdom);
	if (ret)
		return ret;
	ret = psm_carrier_state(&kdom->core, request.serial);
	psm_kdomain_unlock(kdom);
	return ret;
}

static int psm_ioctl_control(struct file *file, void __user *argp)
{
	struct psm_kdomain *kdom = psm_file_domain(file);
	struct psm_control request;

	if (!kdom)
		return -EBADFD;
	if (!(file->f_mode & FMODE_WRITE))
		return -EBADF;
	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	return psm_control(kdom, &request);
}

/* Sets *@size to the room needed. Returns 0 if that was no more than @room, and else -ENOSPC. */
static int psm_take_snapshot(struct psm_kdomain *kdom, struct psm_snapshot *snapshot, u64 room,
			     u64 *size)
{
	int ret = psm_kdomain_lock(kdom);

	if (ret)
		return ret;
	psm_domain_catch_up(&kdom->core);
	*size = psm_snapshot_size(&kdom->core);
	if (*size <= room) {
		psm_snapshot_fill(&kdom->core, snapshot);
		snapshot->id = kdom->id;
		snapshot->owner = from_kuid_munged(current_user_ns(), kdom->cred->euid);
	}
	psm_kdomain_unlock(kdom);
	return *size <= room ? 0 : -ENOSPC;
}

/*
 * The buffer is allocated outside the lock, since that may have to wait for the observer's
 * cgroup. It gets some room to spare, as the domain may grow meanwhile.
 */
static int psm_copy_snapshot(struct psm_kdomain *kdom, const struct psm_inspect *request, u64 *size)
{
	u64 room = min_t(u64, *size + *size / 4, request->size);
	struct psm_snapshot *snapshot;
	int ret = -ENOMEM;

	if (room > INT_MAX || !psm_charge_snapshot(kdom->account, room))
		return ret;
	snapshot = kvzalloc(room, PSM_GFP);
	if (snapshot)
		ret = psm_take_snapshot(kdom, snapshot, room, size);
	if (!ret && copy_to_user(u64_to_user_ptr(request->buffer), snapshot, *size))
		ret = -EFAULT;
	kvfree(snapshot);
	psm_uncharge(kdom->account, room);
	return ret;
}

static int psm_ioctl_inspect(struct file *file, struct psm_inspect __user *argp)
{
	struct psm_kdomain *kdom = psm_file_domain(file);
	struct psm_inspect request;
	u64 size;
	int ret;

	if (!kdom)
		return -EBADFD;
	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;

	ret = psm_take_snapshot(kdom, NULL, 0, &size);
	/* The room grows by a quarter each time, so this ends. */
	while (ret == -ENOSPC && size <= request.size)
		ret = psm_copy_snapshot(kdom, &request, &size);
	if (ret == -ERESTARTNOINTR)
		return ret;
	return put_user(size, &argp->size) ?: ret;
}

static int psm_ioctl_read_log(struct file *file, struct psm_read_log __user *argp)
{
	struct psm_kdomain *kdom = psm_file_domain(file);
	struct psm_read_log request;
	struct psm_record *records;
	int ret;

	if (!kdom)
		return -EBADFD;
	if (copy_from_user(&request, argp, sizeof(request)))
		return -EFAULT;
	if (request.flags & PSM_LOG_BRAKE && !(file->f_mode & FMODE_WRITE))
		return -EBADF;
	if (request.count > PSM_MAX_READ)
		return -EINVAL;
	records = kvmalloc_array(request.count, sizeof(*records), PSM_GFP);
	if (!records)
		return -ENOMEM;

	ret = psm_kdomain_lock(kdom);
	if (!ret) {
		ret = psm_log_read(&kdom->core, &request, records);
		psm_kdomain_unlock(kdom);
	}
	if (ret >= 0 &&
	    (copy_to_user(u64_to_user_ptr(request.buffer), records, ret * sizeof(*records)) ||
	     put_user(request.position, &argp->position)))
		ret = -EFAULT;
	kvfree(records);
	return ret;
}

/* Inlined, so that the hot path makes no indirect call. */
static __always_inline int psm_as_member(struct file *file, void __user *argp,
					 int (*handler)(struct psm_kdomain *, void __user *))
{
	struct psm_kdomain *kdom = psm_member_domain(file);

	return IS_ERR(kdom) ? PTR_ERR(kdom) : handler(kdom, argp);
}

long psm_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	void __user *argp = (void __user *)arg;

	switch (cmd) {
	case PSM_IOC_CREATE:
		return psm_ioctl_create(file, argp);
	case PSM_IOC_OPEN:
		return psm_ioctl_open(file, argp);
	case PSM_IOC_ATTACH:
		return psm_as_member(file, argp, psm_ioctl_attach);
	case PSM_IOC_ADD_POLICY:
		return psm_as_member(file, argp, psm_ioctl_add_policy);
	case PSM_IOC_ADD_VAR:
		return psm_as_member(file, argp, psm_ioctl_add_var);
	case PSM_IOC_ENTER:
		return psm_as_member(file, argp, psm_ioctl_enter);
	case PSM_IOC_INTERRUPT:
		return psm_as_member(file, argp, psm_ioctl_interrupt);
	case PSM_IOC_POLL_FD:
		return psm_as_member(file, argp, psm_ioctl_poll_fd);
	case PSM_IOC_INSPECT:
		return psm_ioctl_inspect(file, argp);
	case PSM_IOC_ADD_MEMBER:
		return psm_as_member(file, argp, psm_ioctl_add_member);
	case PSM_IOC_CONTROL:
		return psm_ioctl_control(file, argp);
	case PSM_IOC_READ_LOG:
		return psm_ioctl_read_log(file, argp);
	case PSM_IOC_CARRIER_STATE:
		return psm_as_member(file, argp, psm_ioctl_carrier_state);
	default:
		return -ENOTTY;
	}
}
