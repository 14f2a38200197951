// SPDX-License-Identifier: GPL-2.0
/*
 * /sys/class/misc/psm/domains/<id>/, as in Documentation/ABI/.
 *
 * Anyone may read these files, so they do not take the domain's lock: another user must not be able
 * to hold a domain up. Each shows one word, which may be from the middle of an operation.
 */
#include <linux/cred.h>
#include <linux/device.h>
#include <linux/sysfs.h>

#include "driver.h"

static struct kobject *psm_domains_kobj;

static struct psm_kdomain *kobj_to_kdomain(struct kobject *kobj)
{
	return container_of(kobj, struct psm_kdomain, kobj);
}

static ssize_t owner_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	kuid_t owner = kobj_to_kdomain(kobj)->cred->euid;

	return sysfs_emit(buf, "%u\n", from_kuid_munged(current_user_ns(), owner));
}

static struct kobj_attribute owner_attr = __ATTR_RO(owner);

static ssize_t phase_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	static const char *const names[] = {
		[PSM_PHASE_RUNNING] = "running", [PSM_PHASE_BOUNDARY] = "boundary",
		[PSM_PHASE_DONE] = "done",	 [PSM_PHASE_KILLED] = "killed",
		[PSM_PHASE_EXPIRED] = "expired", [PSM_PHASE_FAILED] = "failed",
	};
	/* No lock: a reader must not hold the domain up, and may be out of date. */
	u32 phase = data_race(READ_ONCE(kobj_to_kdomain(kobj)->core.phase));

	return sysfs_emit(buf, "%s\n", phase < ARRAY_SIZE(names) ? names[phase] : "unknown");
}

static struct kobj_attribute phase_attr = __ATTR_RO(phase);

#define PSM_NUMBER_ATTR(_name, _field)                                                            \
	static ssize_t _name##_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf) \
	{                                                                                         \
		/* No lock, so it may be out of date. */                                          \
		u64 value = data_race(READ_ONCE(kobj_to_kdomain(kobj)->core._field));             \
		return sysfs_emit(buf, "%llu\n", value);                                          \
	}                                                                                         \
	static struct kobj_attribute _name##_attr = __ATTR_RO(_name)

PSM_NUMBER_ATTR(tick, tick);
PSM_NUMBER_ATTR(running, census.running);
PSM_NUMBER_ATTR(blocked, census.blocked);
PSM_NUMBER_ATTR(paused, census.paused);
PSM_NUMBER_ATTR(unlinked, census.unlinked);
PSM_NUMBER_ATTR(threads, census.threads);
PSM_NUMBER_ATTR(carriers, census.carriers);
PSM_NUMBER_ATTR(variables, census.variables);
PSM_NUMBER_ATTR(predictions, census.predictions);
PSM_NUMBER_ATTR(total_operations, totals.operations);
PSM_NUMBER_ATTR(total_waits, totals.waits);
PSM_NUMBER_ATTR(total_events, totals.events);
PSM_NUMBER_ATTR(total_forks, totals.forks);
PSM_NUMBER_ATTR(total_overruns, totals.overruns);

static struct attribute *psm_domain_attrs[] = {
	&owner_attr.attr,
	&tick_attr.attr,
	&phase_attr.attr,
	&running_attr.attr,
	&blocked_attr.attr,
	&paused_attr.attr,
	&unlinked_attr.attr,
	&threads_attr.attr,
	&carriers_attr.attr,
	&variables_attr.attr,
	&predictions_attr.attr,
	&total_operations_attr.attr,
	&total_waits_attr.attr,
	&total_events_attr.attr,
	&total_forks_attr.attr,
	&total_overruns_attr.attr,
	NULL,
};

static const struct attribute_group psm_domain_group = {
	.attrs = psm_domain_attrs,
};

const struct attribute_group *psm_domain_groups[] = {
	&psm_domain_group,
	NULL,
};

/* The folder "domains", or NULL until the module is ready. */
struct kobject *psm_sysfs_root(void)
{
	/* Pairs with the release in psm_sysfs_init(). */
	return smp_load_acquire(&psm_domains_kobj);
}

int psm_sysfs_init(struct device *device)
{
	struct kobject *kobj = kobject_create_and_add("domains", &device->kobj);

	if (!kobj)
		return -ENOMEM;
	/* Pairs with the acquire in psm_sysfs_root(). */
	smp_store_release(&psm_domains_kobj, kobj);
	return 0;
}

void psm_sysfs_exit(void)
{
	kobject_put(psm_domains_kobj);
}
