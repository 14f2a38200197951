// SPDX-License-Identifier: GPL-2.0
/*
 * Calling the core at the time that it asks for, which is how a periodic clock ticks.
 *
 * That needs the domain's lock, so only a task can do it. It should be a member, which has
 * the right priority and pays for the time. In order of preference:
 *
 * 1. The alarm owner: the member that ended the last tick, if it sleeps in PSM_IOC_ENTER. It
 *    sets its own time-out to the alarm.
 * 2. Those who wait in any way. The timer wakes all that are real-time or poll, and one of the
 *    others. It goes off late if there is an owner and no member has a higher priority.
 * 3. A kernel worker, if nobody waits or none of them acts. It is in no member's cgroup, so
 *    each user has only a small share of it.
 */
#include <linux/sched/clock.h>

#include "compat.h"
#include "driver.h"

/* How long the timer leaves an alarm to its owner. */
#define PSM_OWNER_GRACE_NS (500 * NSEC_PER_USEC)
/* How long the fallback leaves an alarm to the waiters: at least one whole jiffy. */
#define PSM_WAITER_GRACE_JIFFIES 2
/* Charged for waking the worker, a cost that it cannot measure. */
#define PSM_WORKER_OVERHEAD_NS (2 * NSEC_PER_USEC)

/* On PREEMPT_RT the timer must run in the interrupt; psm_alarm_wake() says why. */
#define PSM_ALARM_MODE (IS_ENABLED(CONFIG_PREEMPT_RT) ? HRTIMER_MODE_ABS_HARD : HRTIMER_MODE_ABS)

static struct workqueue_struct *psm_alarm_queue;

int psm_alarms_init(void)
{
	psm_alarm_queue = alloc_workqueue("psm", WQ_UNBOUND | WQ_FREEZABLE, 0);
	return psm_alarm_queue ? 0 : -ENOMEM;
}

void psm_alarms_exit(void)
{
	destroy_workqueue(psm_alarm_queue);
}

u64 psm_host_now(void)
{
	return ktime_get_ns();
}

/* The caller must take @entry off the alarm's @wait again. */
void psm_alarm_add_waiter(struct psm_kcarrier *kc, struct wait_queue_entry *entry)
{
	if (psm_prio_is_realtime(READ_ONCE(kc->prio)))
		add_wait_queue(&kc->kdom->alarm.wait, entry);
	else
		add_wait_queue_exclusive(&kc->kdom->alarm.wait, entry);
}

void psm_alarm_call_worker(struct psm_kdomain *kdom)
{
	queue_delayed_work(psm_alarm_queue, &kdom->alarm.fallback, 0);
}

static void psm_alarm_wake_rt(struct kthread_work *work)
{
	wake_up(&container_of(work, struct psm_alarm, wake_rt)->wait);
}

static void psm_alarm_wake_normal(struct work_struct *work)
{
	wake_up(&container_of(work, struct psm_alarm, wake_normal)->wait);
}

/*
 * On PREEMPT_RT an interrupt cannot take a wait queue's lock. An ordinary timer would run in
 * the thread for soft interrupts, which any real-time task keeps off the CPU.
 */
static void psm_alarm_wake(struct psm_alarm *alarm)
{
	/* Pairs with the release in psm_alarm_setup_waker(). */
	struct kthread_worker *waker = smp_load_acquire(&alarm->waker);

	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		wake_up(&alarm->wait);
	else if (waker)
		kthread_queue_work(waker, &alarm->wake_rt);
	else
		queue_work(psm_alarm_queue, &alarm->wake_normal);
}

static enum hrtimer_restart psm_alarm_expire(struct hrtimer *timer)
{
	struct psm_alarm *alarm = container_of(timer, struct psm_alarm, timer);
	bool awaited;

	WRITE_ONCE(alarm->due, true);
	/* The barrier in here pairs with each waiter's, between joining @wait and reading @due. */
	awaited = wq_has_sleeper(&alarm->wait);
	queue_delayed_work(psm_alarm_queue, &alarm->fallback,
			   awaited ? PSM_WAITER_GRACE_JIFFIES : 0);
	if (awaited)
		psm_alarm_wake(alarm);
	return HRTIMER_NORESTART;
}

/* Without the thread, the clock works but may be late. */
static void psm_alarm_setup_waker(struct work_struct *work)
{
	struct psm_alarm *alarm = container_of(work, struct psm_alarm, waker_setup);
	struct psm_kdomain *kdom = container_of(alarm, struct psm_kdomain, alarm);
	struct kthread_worker *waker = alarm->waker ?: kthread_run_worker(0, "psm/%u", kdom->id);

	if (IS_ERR(waker))
		return;
	/* A deadline task's priority is -1. */
	psm_set_fifo(waker->task, MAX_RT_PRIO - 1 - max(READ_ONCE(alarm->top_prio), 0));
	/* Pairs with the acquire in psm_alarm_wake(). */
	smp_store_release(&alarm->waker, waker);
}

/* A member has entered at @prio. */
void psm_alarm_raise_priority(struct psm_kdomain *kdom, int prio)
{
	lockdep_assert_held(&kdom->lock);
	if (prio >= kdom->alarm.top_prio)
		return;
	WRITE_ONCE(kdom->alarm.top_prio, prio);
	if (IS_ENABLED(CONFIG_PREEMPT_RT) && psm_kdomain_is_periodic(kdom))
		queue_work(psm_alarm_queue, &kdom->alarm.waker_setup);
}

static void psm_alarm_kick_in_memcg(struct psm_kdomain *kdom)
{
	/* A new tick may take operations that were only queued, and they allocate. */
	struct mem_cgroup *old = psm_set_active_memcg(kdom->memcg);

	psm_kdomain_kick(kdom);
	psm_set_active_memcg(old);
}

static void psm_alarm_fallback(struct work_struct *work)
{
	struct psm_kdomain *kdom = container_of(work, struct psm_kdomain, alarm.fallback.work);
	unsigned long switches = current->nvcsw + current->nivcsw;
	u64 runtime = current->se.sum_exec_runtime;
	u64 start = local_clock(), spent;
	unsigned long delay;

	if (!psm_has_deferred_work(kdom))
		return;
	delay = psm_worker_begin(kdom->account);
	if (delay)
		queue_delayed_work(psm_alarm_queue, &kdom->alarm.fallback, delay);
	else
		psm_alarm_kick_in_memcg(kdom);

	/* The scheduler's count leaves out a preemption, but is up to date only after a switch. */
	if (switches == current->nvcsw + current->nivcsw)
		spent = local_clock() - start;
	else
		spent = READ_ONCE(current->se.sum_exec_runtime) - runtime;
	psm_charge_worker(kdom->account, spent + PSM_WORKER_OVERHEAD_NS);
	if (!delay)
		psm_worker_end(kdom->account);
}

void psm_alarm_init(struct psm_kdomain *kdom)
{
	struct psm_alarm *alarm = &kdom->alarm;

	alarm->top_prio = MAX_RT_PRIO;
	psm_hrtimer_setup(&alarm->timer, psm_alarm_expire, PSM_ALARM_MODE);
	init_waitqueue_head(&alarm->wait);
	INIT_DELAYED_WORK(&alarm->fallback, psm_alarm_fallback);
	INIT_WORK(&alarm->waker_setup, psm_alarm_setup_waker);
	kthread_init_work(&alarm->wake_rt, psm_alarm_wake_rt);
	INIT_WORK(&alarm->wake_normal, psm_alarm_wake_normal);
}

/* Only the fallback can still hold the lock. */
void psm_alarm_destroy(struct psm_kdomain *kdom)
{
	struct psm_alarm *alarm = &kdom->alarm;

	rt_mutex_lock(&kdom->lock);
	alarm->disabled = true;
	rt_mutex_unlock(&kdom->lock);
	hrtimer_cancel(&alarm->timer);
	cancel_delayed_work_sync(&alarm->fallback);
	cancel_work_sync(&alarm->wake_normal);
	cancel_work_sync(&alarm->waker_setup);
	if (alarm->waker)
		kthread_destroy_worker(alarm->waker);
}

/* The core has been called since @due was seen. The timer has to be set again. */
void psm_alarm_answered(struct psm_kdomain *kdom)
{
	lockdep_assert_held(&kdom->lock);
	/* In this order, so that a timer that goes off now keeps its fallback. */
	cancel_delayed_work(&kdom->alarm.fallback);
	WRITE_ONCE(kdom->alarm.due, false);
	kdom->alarm.armed_ns = 0;
}

/**
 * psm_alarm_update() - set the timer to the time that the core asks for
 * @kdom: the domain, locked
 * @offers: the caller is about to sleep, and offers to enter again at that time
 *
 * Return: the time if it is a new one, or else KTIME_MAX.
 */
ktime_t psm_alarm_update(struct psm_kdomain *kdom, bool offers)
{
	struct psm_alarm *alarm = &kdom->alarm;
	u64 time = kdom->core.clock.alarm_ns, grace = 0;

	lockdep_assert_held(&kdom->lock);
	if (likely(time == alarm->armed_ns) || alarm->disabled)
		return KTIME_MAX;
	alarm->armed_ns = time;
	if (!time || time >= KTIME_MAX - PSM_OWNER_GRACE_NS) {
		hrtimer_try_to_cancel(&alarm->timer);
		return KTIME_MAX;
	}
	if (offers && min(current->normal_prio, MAX_RT_PRIO) <= alarm->top_prio)
		grace = PSM_OWNER_GRACE_NS;
	hrtimer_start(&alarm->timer, time + grace, PSM_ALARM_MODE);
	return time;
}
