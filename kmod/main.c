// SPDX-License-Identifier: GPL-2.0
/* /dev/psm: the device and its files. Documentation/reference/kernel-abi.rst is the manual. */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

static int psm_open(struct inode *inode, struct file *file)
{
	/* The device shows a moment before psm_module_init() is sure to succeed. */
	if (!psm_sysfs_root())
		return -ENODEV;
	file->private_data = NULL;
	return nonseekable_open(inode, file);
}

/* A process that dies between PSM_IOC_ATTACH and mmap() has no VMA to tell of it. */
static int psm_flush(struct file *file, fl_owner_t id)
{
	struct psm_kdomain *kdom = psm_member_domain(file);

	if (!IS_ERR(kdom) && current->flags & PF_EXITING)
		psm_kcarrier_end_unmapped(kdom, task_tgid(current));
	return 0;
}

static int psm_release(struct inode *inode, struct file *file)
{
	struct psm_kdomain *kdom = psm_file_domain(file);

	if (!kdom)
		return 0;
	if (psm_is_member(kdom, file))
		psm_kdomain_abandon(kdom);
	psm_kdomain_put(kdom);
	return 0;
}

static const struct file_operations psm_fops = { .owner = THIS_MODULE,
						 .open = psm_open,
						 .flush = psm_flush,
						 .release = psm_release,
						 .unlocked_ioctl = psm_ioctl,
						 .compat_ioctl = compat_ptr_ioctl,
						 .mmap = psm_mmap,
						 .poll = psm_poll,
						 PSM_URING_FOPS };

static struct miscdevice psm_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "psm",
	.fops = &psm_fops,
	.mode = 0666,
};

static int __init psm_module_init(void)
{
	int ret;

	ret = psm_alarms_init();
	if (ret)
		return ret;
	ret = misc_register(&psm_device);
	if (ret)
		goto exit_alarms;
	ret = psm_sysfs_init(psm_device.this_device);
	if (ret)
		goto deregister;
	return 0;

deregister:
	misc_deregister(&psm_device);
exit_alarms:
	psm_alarms_exit();
	return ret;
}
module_init(psm_module_init);

/* Every domain is held by a file, and every file holds the module. */
static void __exit psm_module_exit(void)
{
	psm_sysfs_exit();
	misc_deregister(&psm_device);
	psm_alarms_exit();
	psm_accounts_exit();
}
module_exit(psm_module_exit);

MODULE_DESCRIPTION("Policy-synchronised memory: deterministic sharing between processes");
MODULE_LICENSE("GPL");
