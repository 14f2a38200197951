// SPDX-License-Identifier: GPL-2.0
/*
 * The domain's lock, and what is done whenever it is dropped.
 *
 * It inherits priority on every kernel, and any signal ends a wait for it. Those who must not wait,
 * a task that is exiting and the alarm, leave their work to the holder instead.
 */
#include <linux/cpumask.h>
#include <linux/freezer.h>
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

/* A few microseconds, which is as long as most requests hold it. */
#define PSM_LOCK_SPINS 200

/* An rt_mutex is handed over in order, so one waiter that sleeps makes all later ones sleep. */
static bool psm_lock_spin(struct psm_kdomain *kdom)
{
	unsigned int spins = PSM_LOCK_SPINS;

	while (!rt_mutex_trylock(&kdom->lock)) {
		if (!spins-- || need_resched() || num_online_cpus() == 1)
			return false;
		cpu_relax();
	}
	return true;
}

/* A request must not find a carrier whose queue was unmapped before it began. */
static void psm_locked(struct psm_kdomain *kdom)
{
	if (unlikely(!llist_empty(&kdom->departed)))
		psm_kcarrier_leave_departed(kdom);
}

/* Never sleeps for the lock. */
bool psm_kdomain_trylock(struct psm_kdomain *kdom)
{
	if (!psm_lock_spin(kdom))
		return false;
	psm_locked(kdom);
	return true;
}

/* Returns 0, or -ERESTARTNOINTR so that the task can die, stop or freeze, and then try again. */
int psm_kdomain_lock(struct psm_kdomain *kdom)
{
	if (!psm_lock_spin(kdom) && rt_mutex_lock_interruptible(&kdom->lock))
		return -ERESTARTNOINTR;
	psm_locked(kdom);
	return 0;
}

/*
 * A task that we wake may preempt us, and the rest would then wait for as long as it runs. So if
 * any is real-time, all are woken under the lock. The highest goes first, and lends us its priority
 * in psm_kdomain_help().
 */
static void psm_wake_under_lock(struct psm_kdomain *kdom)
{
	WRITE_ONCE(kdom->waking, true);
	psm_kcarrier_wake_list(kdom->wake_first);
	psm_kcarrier_wake_list(kdom->to_wake);
	WRITE_ONCE(kdom->waking, false);
	kdom->wake_first = NULL;
	kdom->to_wake = NULL;
}

static void psm_unlock_once(struct psm_kdomain *kdom)
{
	bool due = READ_ONCE(kdom->alarm.due);
	struct psm_kcarrier *to_wake;
	bool ended, held;
	u32 phase;

	lockdep_assert_held(&kdom->lock);
	if (unlikely(due))
		psm_domain_alarm(&kdom->core);
	if (kdom->wake_first)
		psm_wake_under_lock(kdom);
	/* Only now: until the wake-ups are done, the alarm must bring real-time waiters here. */
	if (unlikely(due))
		psm_alarm_answered(kdom);
	if (kdom->core.clock.alarm_ns != kdom->alarm.armed_ns)
		psm_alarm_update(kdom, false);

	to_wake = kdom->to_wake;
	kdom->to_wake = NULL;
	kdom->request_start_ns = 0;
	kdom->freezing_ns = 0;
	phase = kdom->core.phase;
	ended = phase >= PSM_PHASE_DONE && phase != kdom->announced_phase;
	held = kdom->core.clock.waits_for == PSM_WAITS_STEP &&
	       kdom->board->beat != kdom->announced_beat;
	if (held)
		kdom->announced_beat = kdom->board->beat;
	if (ended) {
		/* Pairs with the acquire in psm_poll(): the board says so too. */
		smp_store_release(&kdom->announced_phase, phase);
	}
	rt_mutex_unlock(&kdom->lock);

	if (to_wake)
		psm_kcarrier_wake_list(to_wake);
	if (ended || held)
		wake_up_all(&kdom->wait);
}

/* Drop the lock, and wake all for whom the core had news. */
void psm_kdomain_unlock(struct psm_kdomain *kdom)
{
	psm_unlock_once(kdom);
	psm_kdomain_kick(kdom);
}

/* Have the alarm and the departures seen to, without waiting: by us, or else by the holder. */
void psm_kdomain_kick(struct psm_kdomain *kdom)
{
	for (;;) {
		/*
		 * Pairs with itself: either the holder, who comes here after the unlock, sees the
		 * deferred work, or whoever has left it finds the lock free.
		 */
		smp_mb();
		if (likely(!psm_has_deferred_work(kdom)))
			return;
		/* Each domain may hold up the freezer for a while, and a task can have many. */
		if (freezing(current)) {
			psm_alarm_call_worker(kdom);
			return;
		}
		if (!rt_mutex_trylock(&kdom->lock))
			return;
		psm_locked(kdom);
		psm_unlock_once(kdom);
	}
}

/*
 * For a member that waits for an event, each time that it has been woken. If the alarm is due
 * it begins the tick, and if it is real-time it lets the holder finish waking the others.
 * Returns false if it should have and could not.
 */
bool psm_kdomain_help(struct psm_kdomain *kdom)
{
	if (likely(!READ_ONCE(kdom->alarm.due)) &&
	    likely(!READ_ONCE(kdom->waking) || !psm_caller_is_realtime()))
		return true;
	/* Workers poll for aio and vhost, and must not do a user's work outside its share. */
	if (current->flags & (PF_KTHREAD | PF_EXITING))
		return false;
	/*
	 * One call of poll() can come here for many domains, and checks for signals and the freezer
	 * only afterwards.
	 */
	if (fatal_signal_pending(current) || freezing(current))
		return false;
	if (psm_kdomain_lock(kdom) &&
	    (freezing(current) || psm_rt_mutex_lock_despite_task_work(&kdom->lock)))
		return false;
	psm_kdomain_unlock(kdom);
	return true;
}

/* After a carrier's departure, in the task that has caused it. */
void psm_kdomain_announce_departure(struct psm_kdomain *kdom)
{
	bool may_wait = !(current->flags & PF_KTHREAD) && !freezing(current);

	if (may_wait && !(current->flags & PF_EXITING) && !psm_kdomain_lock(kdom)) {
		psm_kdomain_unlock(kdom);
		return;
	}
	/*
	 * No signal could end the wait of a task that is exiting, so it leaves this to the holder.
	 * But a real-time one has to lend its priority, or the others would hear too late.
	 */
	if (may_wait && current->flags & PF_EXITING && psm_caller_is_realtime()) {
		rt_mutex_lock(&kdom->lock);
		psm_locked(kdom);
		psm_unlock_once(kdom);
	}
	psm_kdomain_kick(kdom);
}
