// SPDX-License-Identifier: GPL-2.0
/* What a user may take: the cap on kernel memory, the core's allocations under it, and CPU time. */
#include <linux/delay.h>
#include <linux/freezer.h>
#include <linux/mm.h>
#include <linux/moduleparam.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uidgid.h>

#include "compat.h"
#include "driver.h"

/* A domain draws on its account in steps of this size. */
#define PSM_CREDIT_STEP SZ_16K
/* A domain keeps this much of what the core has freed. */
#define PSM_MAX_SPARE_BYTES SZ_4M

/* Kernel workers spend one part in this many of a CPU on one user, taken over that window. */
#define PSM_WORKER_SHARE 100
#define PSM_WORKER_WINDOW_NS (2 * NSEC_PER_SEC)
/* For one request of a task that has been killed, or of a kernel thread. */
#define PSM_SHORT_REQUEST_NS NSEC_PER_SEC
/* A long request sleeps for a moment after each stretch of this length. */
#define PSM_NAP_PERIOD_NS (10 * NSEC_PER_MSEC)
#define PSM_NAP_US 20
/* Suspend gives up after 20 seconds. */
#define PSM_FREEZER_TIMEOUT_NS (2 * NSEC_PER_SEC)

static unsigned int user_memory_kb = SZ_1G / SZ_1K;
module_param(user_memory_kb, uint, 0644);
MODULE_PARM_DESC(user_memory_kb, "Kernel memory for all domains of one user, in KiB");

static unsigned int request_ms = 30 * MSEC_PER_SEC;
module_param(request_ms, uint, 0644);
MODULE_PARM_DESC(request_ms,
		 "CPU time for one request, in milliseconds, past which its domain fails");

/**
 * struct psm_account - what one user's domains have taken
 * @bytes: charged at present
 * @worker_paid_ns: when the user's share will have paid for the time of kernel workers
 * @has_worker: bit 0 is set while a kernel worker acts for the user
 * @uid: the user
 * @nr_domains: those that refer to it, under psm_accounts_lock
 */
struct psm_account {
	atomic64_t bytes;
	atomic64_t worker_paid_ns;
	unsigned long has_worker;
	kuid_t uid;
	unsigned int nr_domains;
};

static DEFINE_XARRAY(psm_accounts);
static DEFINE_MUTEX(psm_accounts_lock);

static struct psm_account *psm_account_new(kuid_t uid)
{
	struct psm_account *account = kzalloc(sizeof(*account), PSM_GFP);

	lockdep_assert_held(&psm_accounts_lock);
	if (!account)
		return NULL;
	account->uid = uid;
	if (xa_insert(&psm_accounts, __kuid_val(uid), account, GFP_KERNEL)) {
		kfree(account);
		return NULL;
	}
	return account;
}

/* Returns NULL if there is no memory. */
struct psm_account *psm_account_get(kuid_t uid)
{
	struct psm_account *account;

	mutex_lock(&psm_accounts_lock);
	account = xa_load(&psm_accounts, __kuid_val(uid)) ?: psm_account_new(uid);
	if (account)
		account->nr_domains++;
	mutex_unlock(&psm_accounts_lock);
	return account;
}

static void psm_account_free(struct psm_account *account)
{
	WARN_ON_ONCE(atomic64_read(&account->bytes));
	xa_erase(&psm_accounts, __kuid_val(account->uid));
	kfree(account);
}

/* Returns how many nanoseconds it is until a kernel worker may act for this user again. */
static u64 psm_worker_delay(struct psm_account *account)
{
	s64 delay = atomic64_read(&account->worker_paid_ns) - ktime_get_ns() - PSM_WORKER_WINDOW_NS;

	return max_t(s64, delay, 0);
}

/* An account that is over its share of workers stays, or closing every domain would reset that. */
void psm_account_put(struct psm_account *account)
{
	mutex_lock(&psm_accounts_lock);
	if (!--account->nr_domains && !psm_worker_delay(account))
		psm_account_free(account);
	mutex_unlock(&psm_accounts_lock);
}

void psm_accounts_exit(void)
{
	struct psm_account *account;
	unsigned long uid;

	xa_for_each(&psm_accounts, uid, account)
		psm_account_free(account);
}

/*
 * Returns 0 if the calling worker may act for this user until psm_worker_end(), or else after how
 * many jiffies it should ask again. One acts at a time, since the cost is known only afterwards.
 */
unsigned long psm_worker_begin(struct psm_account *account)
{
	u64 delay;

	if (test_and_set_bit_lock(0, &account->has_worker))
		return 1;
	delay = psm_worker_delay(account);
	if (!delay)
		return 0;
	psm_worker_end(account);
	return nsecs_to_jiffies(delay) + 1;
}

void psm_worker_end(struct psm_account *account)
{
	clear_bit_unlock(0, &account->has_worker);
}

void psm_charge_worker(struct psm_account *account, u64 ns)
{
	s64 now = ktime_get_ns(), old = atomic64_read(&account->worker_paid_ns);

	while (!atomic64_try_cmpxchg(&account->worker_paid_ns, &old,
				     max(old, now) + ns * PSM_WORKER_SHARE))
		continue;
}

static u64 psm_user_cap(void)
{
	return (u64)READ_ONCE(user_memory_kb) * SZ_1K;
}

/* A request that is refused never shows in the sum, so it cannot fail another. */
static bool psm_charge_within(struct psm_account *account, size_t bytes, u64 cap)
{
	s64 old = atomic64_read(&account->bytes);

	do {
		if ((u64)old + bytes > cap)
			return false;
	} while (!atomic64_try_cmpxchg(&account->bytes, &old, old + bytes));
	return true;
}

bool psm_charge(struct psm_account *account, size_t bytes)
{
	return psm_charge_within(account, bytes, psm_user_cap());
}

/*
 * A domain that has failed at the cap must still be able to say so. A snapshot
 * is smaller than what it describes, so twice the cap has room for one.
 */
bool psm_charge_snapshot(struct psm_account *account, size_t bytes)
{
	return psm_charge_within(account, bytes, 2 * psm_user_cap());
}

void psm_uncharge(struct psm_account *account, size_t bytes)
{
	atomic64_sub(bytes, &account->bytes);
}

/* Returns NULL if objects of this size are not kept. Under KASAN, reuse would hide mistakes. */
static void **psm_spares_of(struct psm_kdomain *kdom, size_t size)
{
	if (IS_ENABLED(CONFIG_KASAN) || size - 1 >= PSM_SPARE_MAX_SIZE)
		return NULL;
	return &kdom->spares[(size - 1) / PSM_SPARE_STEP];
}

static size_t psm_object_cost(size_t size)
{
	return psm_kmalloc_size(round_up(size, PSM_SPARE_STEP));
}

void psm_spares_free(struct psm_kdomain *kdom)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(kdom->spares); i++) {
		while (kdom->spares[i]) {
			void **spare = kdom->spares[i];

			kdom->spares[i] = *spare;
			kvfree(spare);
			psm_host_relax();
		}
	}
	kdom->credit += kdom->spare_bytes;
	kdom->spare_bytes = 0;
}

/* Returns whether the domain's credit now covers @cost. */
static bool psm_draw_credit(struct psm_kdomain *kdom, size_t cost)
{
	size_t more = round_up(cost - kdom->credit, PSM_CREDIT_STEP);

	if (cost <= kdom->credit)
		return true;
	if (!psm_charge(kdom->account, more))
		return false;
	kdom->credit += more;
	return true;
}

/*
 * What the core frees is kept as a spare or becomes the domain's credit, and returns to the account
 * only when the domain goes. So a domain that forks and joins in every tick touches neither the
 * allocator nor the account, which other domains share, after the first.
 */
void *psm_host_alloc(struct psm_domain *dom, size_t size)
{
	struct psm_kdomain *kdom = to_kdomain(dom);
	void **spares = psm_spares_of(kdom, size);
	size_t cost = psm_object_cost(size);
	void *ptr;

	lockdep_assert_held(&kdom->lock);
	if (spares && *spares) {
		ptr = *spares;
		*spares = *(void **)ptr;
		kdom->spare_bytes -= cost;
		return memset(ptr, 0, size);
	}

	if (!psm_draw_credit(kdom, cost)) {
		psm_spares_free(kdom);
		if (!psm_draw_credit(kdom, cost))
			return NULL;
	}
	ptr = kvzalloc(spares ? round_up(size, PSM_SPARE_STEP) : size, PSM_GFP);
	if (ptr)
		kdom->credit -= cost;
	return ptr;
}

void psm_host_free(struct psm_domain *dom, void *ptr, size_t size)
{
	struct psm_kdomain *kdom = to_kdomain(dom);
	void **spares = psm_spares_of(kdom, size);
	size_t cost = psm_object_cost(size);

	lockdep_assert_held(&kdom->lock);
	if (spares && kdom->spare_bytes < PSM_MAX_SPARE_BYTES) {
		*(void **)ptr = *spares;
		*spares = ptr;
		kdom->spare_bytes += cost;
	} else {
		kdom->credit += cost;
		kvfree(ptr);
	}
}

/* The core cannot stop half way, and a task must not freeze with its callers' locks held. */
static bool psm_holds_up_freezer(struct psm_kdomain *kdom)
{
	if (!freezing(current))
		return false;
	if (!kdom->freezing_ns)
		kdom->freezing_ns = ktime_get_ns();
	return ktime_get_ns() - kdom->freezing_ns > PSM_FREEZER_TIMEOUT_NS;
}

/*
 * The limits are on CPU time, so that being preempted or throttled does not count. A task that has
 * been killed gets some too, since a domain that carries on should not fail for that.
 */
bool psm_host_gives_up(struct psm_domain *dom)
{
	struct psm_kdomain *kdom = to_kdomain(dom);
	u64 now = READ_ONCE(current->se.sum_exec_runtime) + 1;
	u64 limit = (u64)READ_ONCE(request_ms) * NSEC_PER_MSEC;

	lockdep_assert_held(&kdom->lock);
	if (!kdom->request_start_ns) {
		kdom->request_start_ns = now;
		kdom->last_nap_ns = now;
	}
	/* While we keep running, the first waiter for the lock spins and sees no signal. */
	if (now - kdom->last_nap_ns > PSM_NAP_PERIOD_NS) {
		kdom->last_nap_ns = now;
		usleep_range(PSM_NAP_US, 2 * PSM_NAP_US);
	}
	if (fatal_signal_pending(current) || current->flags & PF_KTHREAD)
		limit = min_t(u64, limit, PSM_SHORT_REQUEST_NS);
	return now - kdom->request_start_ns > limit || psm_holds_up_freezer(kdom);
}
