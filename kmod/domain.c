// SPDX-License-Identifier: GPL-2.0
/* A domain's life, the registry of domains, and who may open one. */
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/memcontrol.h>
#include <linux/nsproxy.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>

#include "compat.h"
#include "driver.h"

/* With an estimate for the nodes in sysfs and the two shmem files. */
#define PSM_DOMAIN_COST (sizeof(struct psm_kdomain) + SZ_8K)

/* Domains by id. An entry relies on the reference of the members' file. */
static DEFINE_XARRAY_ALLOC1(psm_registry);
static u32 psm_next_id;

static void psm_kdomain_release(struct kobject *kobj)
{
	struct psm_kdomain *kdom = container_of(kobj, struct psm_kdomain, kobj);

	psm_alarm_destroy(kdom);
	/* Nobody is left to contend, but the psm_host_*() functions assert the lock. */
	rt_mutex_lock(&kdom->lock);
	if (kdom->board)
		psm_domain_destroy(&kdom->core);
	psm_spares_free(kdom);
	rt_mutex_unlock(&kdom->lock);
	xa_destroy(&kdom->carriers);

	if (kdom->values)
		fput(kdom->values);
	psm_area_destroy(&kdom->cell_area);
	psm_area_destroy(&kdom->board_area);
	psm_uncharge(kdom->account, PSM_DOMAIN_COST + kdom->credit);
	psm_account_put(kdom->account);
	psm_put_ipc_ns(kdom->ipc_ns);
	put_cred(kdom->cred);
	mem_cgroup_put(kdom->memcg);
	kfree(kdom);
}

static const struct kobj_type psm_domain_ktype = {
	.release = psm_kdomain_release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = psm_domain_groups,
};

static kgid_t psm_config_group(const struct psm_create *config)
{
	if (!(config->flags & PSM_CREATE_GROUP))
		return INVALID_GID;
	return make_kgid(current_user_ns(), config->group);
}

static bool psm_in_group(kgid_t group)
{
	return gid_valid(group) && in_egroup_p(group);
}

/* A user who makes a namespace may have thousands of ids in it, and gets one cap for all. */
static kuid_t psm_payer(void)
{
	const struct user_namespace *ns;
	kuid_t payer = current_euid();

	for (ns = current_user_ns(); ns->parent; ns = ns->parent) {
		if (!uid_eq(ns->owner, GLOBAL_ROOT_UID))
			payer = ns->owner;
	}
	return payer;
}

/* Does just enough for psm_kdomain_release() to undo the rest, however far it got. */
static struct psm_kdomain *psm_kdomain_new(const struct psm_create *config)
{
	struct psm_account *account = psm_account_get(psm_payer());
	size_t slots = config->limits.variables + 1;
	struct psm_kdomain *kdom;

	if (!account)
		return NULL;
	if (!psm_charge(account, PSM_DOMAIN_COST))
		goto put_account;
	kdom = kzalloc(sizeof(*kdom), PSM_GFP);
	if (!kdom)
		goto uncharge;

	rt_mutex_init(&kdom->lock);
	INIT_LIST_HEAD(&kdom->woken);
	xa_init_flags(&kdom->carriers, XA_FLAGS_ACCOUNT);
	init_llist_head(&kdom->departed);
	init_waitqueue_head(&kdom->wait);
	psm_alarm_init(kdom);
	kdom->group = psm_config_group(config);
	psm_area_init(&kdom->board_area, struct_size(kdom->board, counters, slots), account);
	psm_area_init(&kdom->cell_area, slots * sizeof(struct psm_cell), account);
	kdom->account = account;
	kdom->memcg = get_mem_cgroup_from_mm(current->mm);
	kdom->cred = get_current_cred();
	kdom->ipc_ns = get_ipc_ns(current->nsproxy->ipc_ns);
	psm_kobject_init(&kdom->kobj, &psm_domain_ktype);
	return kdom;

uncharge:
	psm_uncharge(account, PSM_DOMAIN_COST);
put_account:
	psm_account_put(account);
	return NULL;
}

static int psm_kdomain_fill(struct psm_kdomain *kdom, const struct psm_create *config)
{
	struct file *values;
	int ret;

	values = psm_shmem_file("psm-values", PAGE_ALIGN(config->values_size));
	if (IS_ERR(values))
		return PTR_ERR(values);
	kdom->values = values;
	ret = psm_area_use_shmem(&kdom->cell_area, "psm-cells");
	if (ret)
		return ret;

	kdom->board = psm_area_at(&kdom->board_area, 0);
	kdom->tally = psm_area_at(&kdom->cell_area, 0);
	if (!kdom->board || !kdom->tally)
		return -ENOMEM;
	if (config->flags & PSM_CREATE_RECOVER)
		kdom->board->features = PSM_FEATURES;
	/* Nobody else can reach it yet. */
	rt_mutex_lock(&kdom->lock);
	ret = psm_domain_init(&kdom->core, config, kdom->board);
	psm_kdomain_unlock(kdom);
	return ret;
}

static int psm_kdomain_publish(struct psm_kdomain *kdom)
{
	int ret;

	/* The id is only reserved, so that nobody opens a domain that then fails. */
	ret = xa_alloc_cyclic(&psm_registry, &kdom->id, NULL, XA_LIMIT(1, INT_MAX), &psm_next_id,
			      GFP_KERNEL);
	if (ret < 0)
		return ret;
	kdom->core.id = kdom->id;
	ret = kobject_add(&kdom->kobj, psm_sysfs_root(), "%u", kdom->id);
	if (ret) {
		xa_erase(&psm_registry, kdom->id);
		return ret;
	}
	/* A store to a reserved entry cannot fail. */
	xa_store(&psm_registry, kdom->id, kdom, GFP_KERNEL);
	return 0;
}

/**
 * psm_kdomain_create() - make a domain that the caller owns
 * @config: a private copy of what user space sent
 * @file: the members' file
 *
 * Return: a reference, or an error pointer. Call psm_kdomain_abandon() before dropping it.
 */
struct psm_kdomain *psm_kdomain_create(const struct psm_create *config, struct file *file)
{
	struct psm_kdomain *kdom;
	int ret;

	ret = psm_config_check(config);
	if (ret)
		return ERR_PTR(ret);
	if (config->flags & PSM_CREATE_GROUP && !psm_in_group(psm_config_group(config)))
		return ERR_PTR(-EPERM);
	kdom = psm_kdomain_new(config);
	if (!kdom)
		return ERR_PTR(-ENOMEM);

	kdom->member_file = file;
	ret = psm_kdomain_fill(kdom, config) ?: psm_kdomain_publish(kdom);
	if (ret) {
		psm_kdomain_put(kdom);
		return ERR_PTR(ret);
	}
	return kdom;
}

/* The last member has gone. Observers may still look at what is left. */
void psm_kdomain_abandon(struct psm_kdomain *kdom)
{
	/* In this order, so that the name in sysfs is free when the id is. */
	kobject_del(&kdom->kobj);
	xa_erase(&psm_registry, kdom->id);

	psm_kcarrier_end_unmapped(kdom, NULL);
	WRITE_ONCE(kdom->member_file, NULL);
	wake_up_all(&kdom->wait);
}

static int psm_kdomain_permission(const struct psm_kdomain *kdom)
{
	if (kdom->ipc_ns != current->nsproxy->ipc_ns)
		return -ENOENT;
	if (uid_eq(kdom->cred->euid, current_euid()) || psm_in_group(kdom->group) ||
	    ns_capable(kdom->cred->user_ns, CAP_SYS_ADMIN))
		return 0;
	return -EACCES;
}

/**
 * psm_kdomain_open() - find a domain that the caller may observe
 * @id: any number
 *
 * Return: a reference, or an error pointer.
 */
struct psm_kdomain *psm_kdomain_open(u32 id)
{
	struct psm_kdomain *kdom;
	int ret;

	xa_lock(&psm_registry);
	kdom = xa_load(&psm_registry, id);
	if (kdom)
		psm_kdomain_get(kdom);
	xa_unlock(&psm_registry);
	if (!kdom)
		return ERR_PTR(-ENOENT);

	ret = psm_kdomain_permission(kdom);
	if (ret) {
		psm_kdomain_put(kdom);
		return ERR_PTR(ret);
	}
	return kdom;
}
