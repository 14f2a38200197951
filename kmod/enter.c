// SPDX-License-Identifier: GPL-2.0
/* The hot path: take a carrier's operations, and sleep until it has an event. */
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

int psm_enter_check(const struct psm_enter *request)
{
	if (request->flags & ~(PSM_ENTER_WAIT | PSM_ENTER_DEADLINE | PSM_ENTER_NOTICE))
		return -EINVAL;
	if (request->deadline && !(request->flags & PSM_ENTER_DEADLINE))
		return -EINVAL;
	return 0;
}

/* On CLOCK_MONOTONIC, outside any time namespace; KTIME_MAX if there is none. */
ktime_t psm_enter_deadline(const struct psm_enter *request)
{
	if (!(request->flags & PSM_ENTER_DEADLINE) || request->deadline >= KTIME_MAX)
		return KTIME_MAX;
	return psm_monotonic_to_host(request->deadline);
}

/* How a wait on @kc ends, or PSM_PENDING. Needs a reference, and no lock. */
int psm_enter_result(const struct psm_kcarrier *kc)
{
	/*
	 * Pairs with the release in psm_fail(): if @kc's end has failed the domain, we see that it
	 * is gone, and return -ENOENT.
	 */
	int error = smp_load_acquire(&kc->kdom->board->error);

	if (READ_ONCE(kc->gone))
		return -ENOENT;
	if (error)
		return -error;
	return psm_queue_has_event(kc->queue) ? 0 : PSM_PENDING;
}

static void psm_note_priority(struct psm_kcarrier *kc)
{
	/* A worker of io_uring stands in for the member, and need not have its priority. */
	if (current->flags & PF_IO_WORKER && !psm_caller_is_realtime())
		return;
	WRITE_ONCE(kc->prio, current->normal_prio);
	psm_alarm_raise_priority(kc->kdom, kc->prio);
}

/* Returns the request's result, or PSM_PENDING if it has to wait for one. */
int psm_enter_locked(struct psm_kcarrier *kc, u32 flags)
{
	int ret;

	lockdep_assert_held(&kc->kdom->lock);
	if (unlikely(kc->prio != current->normal_prio))
		psm_note_priority(kc);
	ret = psm_gather_and_enter(kc);
	if (ret || !(flags & PSM_ENTER_WAIT))
		return ret;
	return psm_queue_has_event(kc->queue) ? 0 : PSM_PENDING;
}

/* A notice is only a hint, so nothing orders it but the wake-up. */
static int psm_sleep_result(const struct psm_kcarrier *kc)
{
	int ret = psm_enter_result(kc);

	return ret == PSM_PENDING && READ_ONCE(kc->core.noticed) ? 0 : ret;
}

/* Returns PSM_PENDING if the domain's alarm is due, which the caller has to see to. */
static int psm_sleep(struct psm_kcarrier *kc, ktime_t deadline, u64 slack)
{
	DEFINE_WAIT_FUNC(alarm_entry, default_wake_function);
	struct psm_kdomain *kdom = kc->kdom;
	bool periodic = psm_kdomain_is_periodic(kdom);
	bool expired = false;
	DEFINE_WAIT(entry);
	int ret;

	if (periodic)
		psm_alarm_add_waiter(kc, &alarm_entry);
	for (;;) {
		/* Its barrier pairs with those in psm_host_wake() and psm_alarm_expire(). */
		prepare_to_wait(&kc->wait, &entry, TASK_INTERRUPTIBLE);
		ret = psm_sleep_result(kc);
		if (ret != PSM_PENDING)
			break;
		if (expired || signal_pending(current)) {
			ret = expired ? -ETIMEDOUT : -ERESTARTSYS;
			break;
		}
		if (READ_ONCE(kdom->alarm.due))
			break;

		if (deadline == KTIME_MAX)
			schedule();
		else
			expired = !schedule_hrtimeout_range(&deadline, slack, HRTIMER_MODE_ABS);

		/* As a rule it is over now, and we need not queue up again. */
		ret = psm_sleep_result(kc);
		if (ret != PSM_PENDING)
			break;
	}
	finish_wait(&kc->wait, &entry);
	if (periodic)
		remove_wait_queue(&kdom->alarm.wait, &alarm_entry);
	if (ret != PSM_PENDING)
		psm_kdomain_help(kdom);
	return ret;
}

/* We are about to sleep, so @next may as well have this CPU. Drops a reference. */
static void psm_pass_cpu(struct psm_kcarrier *next)
{
	wake_up_interruptible_sync(&next->wait);
	psm_kcarrier_put(next);
}

/* Drops the lock. Returns PSM_PENDING if it has slept until the alarm, and should be repeated. */
static int psm_enter_once(struct psm_kdomain *kdom, const struct psm_enter *request)
{
	ktime_t deadline, alarm = KTIME_MAX;
	struct psm_carrier *next;
	struct psm_kcarrier *kc;
	int ret;

	kc = psm_kcarrier_find(kdom, request->carrier);
	if (kc)
		psm_carrier_awake(&kc->core);
	ret = kc ? psm_enter_locked(kc, request->flags) : -ENOENT;
	if (ret != PSM_PENDING) {
		psm_kdomain_unlock(kdom);
		return ret;
	}
	next = psm_carrier_will_sleep(&kdom->core, &kc->core, request->flags & PSM_ENTER_NOTICE);
	if (next)
		psm_kcarrier_get(to_kcarrier(next));
	deadline = psm_enter_deadline(request);
	if (kdom->core.clock.alarm_ns < deadline)
		alarm = psm_alarm_update(kdom, true);
	psm_kcarrier_get(kc);
	psm_kdomain_unlock(kdom);

	if (next)
		psm_pass_cpu(to_kcarrier(next));
	if (alarm == KTIME_MAX)
		ret = psm_sleep(kc, deadline, current->timer_slack_ns);
	else
		ret = psm_sleep(kc, alarm, 0);
	psm_kcarrier_put(kc);
	return alarm != KTIME_MAX && ret == -ETIMEDOUT ? PSM_PENDING : ret;
}

int psm_enter(struct psm_kdomain *kdom, const struct psm_enter *request)
{
	int ret = psm_enter_check(request) ?: psm_kdomain_lock(kdom);

	if (ret)
		return ret;
	while ((ret = psm_enter_once(kdom, request)) == PSM_PENDING) {
		/* The operations have been taken, so a signal now interrupts the wait itself. */
		if (psm_kdomain_lock(kdom))
			return -ERESTARTSYS;
	}
	return ret;
}

/* In a failed domain this does nothing, as no wait lasts there. */
int psm_interrupt_locked(struct psm_kdomain *kdom, u32 carrier)
{
	struct psm_kcarrier *kc = psm_kcarrier_find(kdom, carrier);

	if (!kc)
		return -ENOENT;
	psm_carrier_interrupt(&kdom->core, &kc->core);
	return 0;
}

int psm_interrupt(struct psm_kdomain *kdom, const struct psm_carrier_ref *request)
{
	int ret = request->flags ? -EINVAL : psm_kdomain_lock(kdom);

	if (ret)
		return ret;
	ret = psm_interrupt_locked(kdom, request->carrier);
	psm_kdomain_unlock(kdom);
	return ret;
}
