// SPDX-License-Identifier: GPL-2.0
/*
 * PSM_IOC_ENTER and PSM_IOC_INTERRUPT as io_uring commands.
 *
 * A command that has to wait joins its carrier's wait queue like any sleeper.
 * A wake-up, its timer and io_uring's cancellation race to take it off again.
 * The first two cannot take the ring's lock, and leave the CQE to task work.
 * The domain's alarm takes it off too, so that the task work begins the next tick.
 */
#include <linux/freezer.h>
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

/*
 * Where io_uring cannot cancel a command, a pending one holds up execve() and
 * the end of its ring. There it ends with -EINTR after this long.
 */
#define PSM_UNCANCELABLE_MS 250

/* The 16 bytes at the end of an SQE. */
union psm_payload {
	struct psm_enter enter;
	struct {
		struct psm_carrier_ref ref;
		u64 padding;
	};
};

static_assert(PSM_CARRIER_IDS <= U16_MAX);

/* For a command that waits. Before that, the pdu is psm_uring_read_payload()'s. */
static struct psm_kcarrier **psm_cmd_carrier(struct io_uring_cmd *cmd)
{
	return (struct psm_kcarrier **)cmd->pdu;
}

static void psm_command_queue(struct psm_kcarrier *kc, bool can_help);

static void psm_command_complete(struct io_uring_cmd *cmd, int result, unsigned int issue_flags)
{
	struct psm_kcarrier *kc = *psm_cmd_carrier(cmd);

	hrtimer_cancel(&kc->command.timer);
	if (psm_kdomain_is_periodic(kc->kdom))
		remove_wait_queue(&kc->kdom->alarm.wait, &kc->command.alarm_entry);
	/* Pairs with the acquire in psm_command_busy(). */
	smp_store_release(&kc->command.cmd, NULL);
	/* First, since the domain may go with the request's hold on the file. */
	psm_kcarrier_put(kc);
	psm_uring_done(cmd, result, issue_flags);
}

/* How the wait of a command ends, or PSM_PENDING. */
static int psm_command_result(const struct psm_kcarrier *kc)
{
	const struct psm_command *command = &kc->command;
	int result = psm_enter_result(kc);

	if (result == PSM_PENDING && command->deadline != KTIME_MAX &&
	    !ktime_before(ktime_get(), command->deadline))
		return command->timeout_result;
	return result;
}

/* Runs in the task that submitted the command, or in a kernel worker if that is exiting. */
static void psm_command_resume(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct psm_kcarrier *kc = *psm_cmd_carrier(cmd);
	bool can_help = psm_kdomain_help(kc->kdom);
	int result = kc->command.result;

	if (result == PSM_PENDING)
		result = psm_command_result(kc);
	if (result == PSM_PENDING)
		psm_command_queue(kc, can_help);
	else
		psm_command_complete(cmd, result, issue_flags);
}

PSM_DEFINE_URING_TASK_WORK(psm_command_task_work, psm_command_resume)

/*
 * Takes the command off the wait queue. Returns whether it was there. If so, the caller must
 * complete it.
 */
static bool psm_command_dequeue(struct psm_kcarrier *kc, int result)
{
	lockdep_assert_held(&kc->wait.lock);
	if (list_empty(&kc->command.entry.entry))
		return false;
	list_del_init(&kc->command.entry.entry);
	kc->command.result = result;
	return true;
}

static bool psm_command_defer(struct psm_kcarrier *kc, int result)
{
	if (!psm_command_dequeue(kc, result))
		return false;
	io_uring_cmd_complete_in_task(kc->command.cmd, psm_command_task_work);
	return true;
}

static void psm_command_check(struct psm_kcarrier *kc)
{
	int result = psm_command_result(kc);

	if (result != PSM_PENDING)
		psm_command_defer(kc, result);
}

static int psm_command_wake(struct wait_queue_entry *entry, unsigned int mode, int flags, void *key)
{
	psm_command_check(container_of(entry, struct psm_kcarrier, command.entry));
	return 0;
}

/* Returns whether a task will see to the alarm. */
static int psm_command_alarm(struct wait_queue_entry *entry, unsigned int mode, int sync, void *key)
{
	struct psm_kcarrier *kc = container_of(entry, struct psm_kcarrier, command.alarm_entry);
	unsigned long flags;
	bool deferred;

	spin_lock_irqsave(&kc->wait.lock, flags);
	deferred = psm_command_defer(kc, PSM_PENDING);
	spin_unlock_irqrestore(&kc->wait.lock, flags);
	return deferred;
}

/* psm_command_complete() waits for this, which keeps the carrier alive. */
static enum hrtimer_restart psm_command_expire(struct hrtimer *timer)
{
	struct psm_kcarrier *kc = container_of(timer, struct psm_kcarrier, command.timer);
	unsigned long flags;

	spin_lock_irqsave(&kc->wait.lock, flags);
	psm_command_check(kc);
	spin_unlock_irqrestore(&kc->wait.lock, flags);
	return HRTIMER_NORESTART;
}

/* Puts the command on its carrier's wait queue, unless its wait is over. */
static void psm_command_queue(struct psm_kcarrier *kc, bool can_help)
{
	spin_lock_irq(&kc->wait.lock);
	__add_wait_queue(&kc->wait, &kc->command.entry);
	/* Pairs with the barriers in psm_host_wake() and psm_alarm_expire(). */
	smp_mb();
	psm_command_check(kc);
	/* The alarm may have gone off while the command was not queued. */
	if (can_help && READ_ONCE(kc->kdom->alarm.due))
		psm_command_defer(kc, PSM_PENDING);
	spin_unlock_irq(&kc->wait.lock);
}

/*
 * The ring's lock is held, so the command's task work is not running. If the
 * command is not waiting yet, io_uring will ask again.
 *
 * The caller may be the worker that ends the ring, and with DEFER_TASKRUN only
 * the submitter may post a CQE; 6.12 asserts that even of a dying ring. Without
 * IO_URING_F_COMPLETE_DEFER, io_uring passes the CQE on to the right task.
 */
static void psm_command_cancel(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct psm_kcarrier *kc = *psm_cmd_carrier(cmd);
	bool dequeued;

	spin_lock_irq(&kc->wait.lock);
	dequeued = psm_command_dequeue(kc, -ECANCELED);
	spin_unlock_irq(&kc->wait.lock);
	if (dequeued)
		psm_command_complete(cmd, -ECANCELED, issue_flags & ~IO_URING_F_COMPLETE_DEFER);
}

/* The caller has made @cmd the carrier's command, and holds a reference of its own. */
static void psm_command_start(struct psm_kcarrier *kc, struct io_uring_cmd *cmd, ktime_t deadline,
			      unsigned int issue_flags)
{
	struct psm_command *command = &kc->command;

	command->timeout_result = -ETIMEDOUT;
	if (!PSM_URING_F_CANCEL) {
		ktime_t bound = ktime_add_ms(ktime_get(), PSM_UNCANCELABLE_MS);

		if (ktime_before(bound, deadline)) {
			deadline = bound;
			command->timeout_result = -EINTR;
		}
	}
	command->deadline = deadline;
	psm_hrtimer_setup(&command->timer, psm_command_expire, HRTIMER_MODE_ABS);
	init_waitqueue_func_entry(&command->entry, psm_command_wake);
	INIT_LIST_HEAD(&command->entry.entry);
	*psm_cmd_carrier(cmd) = psm_kcarrier_get(kc);
	psm_uring_mark_cancelable(cmd, issue_flags);

	/* Until the command is queued, the timer and the alarm find nothing to dequeue. */
	if (deadline != KTIME_MAX)
		hrtimer_start(&command->timer, deadline, HRTIMER_MODE_ABS);
	if (psm_kdomain_is_periodic(kc->kdom)) {
		init_waitqueue_func_entry(&command->alarm_entry, psm_command_alarm);
		psm_alarm_add_waiter(kc, &command->alarm_entry);
	}
	psm_command_queue(kc, true);
}

static bool psm_command_busy(struct psm_kcarrier *kc)
{
	lockdep_assert_held(&kc->kdom->lock);
	/* Pairs with the release in psm_command_complete(). */
	return smp_load_acquire(&kc->command.cmd);
}

/* With -EAGAIN, io_uring issues the command again from a worker that may sleep. */
static int psm_uring_lock(struct psm_kdomain *kdom, unsigned int issue_flags)
{
	/* Nothing else checks for a kill or the freezer between the commands of a batch. */
	if (fatal_signal_pending(current) || freezing(current))
		return -EINTR;
	if (issue_flags & IO_URING_F_NONBLOCK)
		return psm_kdomain_trylock(kdom) ? 0 : -EAGAIN;
	return psm_kdomain_lock(kdom) ? -EINTR : 0;
}

/*
 * With @from_queue, the deadline is the one in the carrier's queue. If the domain has failed
 * with EAGAIN, io_uring issues the command once more before it believes us, which is harmless.
 */
static int psm_uring_enter(struct psm_kdomain *kdom, struct io_uring_cmd *cmd,
			   struct psm_enter request, bool from_queue, unsigned int issue_flags)
{
	struct psm_kcarrier *kc;
	int ret;

	ret = psm_enter_check(&request) ?: psm_uring_lock(kdom, issue_flags);
	if (ret)
		return ret;
	kc = psm_kcarrier_find(kdom, request.carrier);
	if (!kc)
		ret = -ENOENT;
	else if (request.flags & PSM_ENTER_WAIT && psm_command_busy(kc))
		ret = -EBUSY;
	else
		ret = psm_enter_locked(kc, request.flags);
	if (ret == PSM_PENDING) {
		kc->command.cmd = cmd;
		psm_kcarrier_get(kc);
	}
	psm_kdomain_unlock(kdom);
	if (ret != PSM_PENDING)
		return ret;

	if (from_queue)
		request.deadline = READ_ONCE(kc->queue->deadline);
	psm_command_start(kc, cmd, psm_enter_deadline(&request), issue_flags);
	psm_kcarrier_put(kc);
	return -EIOCBQUEUED;
}

static int psm_uring_interrupt(struct psm_kdomain *kdom, const union psm_payload *payload,
			       unsigned int issue_flags)
{
	int ret;

	if (payload->padding || payload->ref.flags)
		return -EINVAL;
	ret = psm_uring_lock(kdom, issue_flags);
	if (ret)
		return ret;
	ret = psm_interrupt_locked(kdom, payload->ref.carrier);
	psm_kdomain_unlock(kdom);
	return ret;
}

int psm_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	u16 carrier = cmd->cmd_op;
	bool wait = cmd->cmd_op == PSM_URING_WAIT(carrier);
	struct psm_kdomain *kdom;
	union psm_payload copy;

	if (issue_flags & PSM_URING_F_CANCEL) {
		psm_command_cancel(cmd, issue_flags);
		return 0;
	}
	if (!wait && cmd->cmd_op != PSM_URING_ENTER && cmd->cmd_op != PSM_URING_INTERRUPT)
		return -ENOTTY;
	/* A polled ring would never look for the completion. */
	if (psm_uring_is_polled(cmd, issue_flags))
		return -EOPNOTSUPP;
	kdom = psm_member_domain(cmd->file);
	if (IS_ERR(kdom))
		return PTR_ERR(kdom);

	/* The core keeps the CPU through a short request, and a batch can have many. */
	cond_resched();
	if (wait) {
		copy.enter = (struct psm_enter){ .carrier = carrier,
						 .flags = PSM_ENTER_WAIT | PSM_ENTER_DEADLINE };
	} else if (!psm_uring_read_payload(cmd, &copy, sizeof(copy), issue_flags)) {
		return -ESTALE;
	}
	if (cmd->cmd_op == PSM_URING_INTERRUPT)
		return psm_uring_interrupt(kdom, &copy, issue_flags);
	return psm_uring_enter(kdom, cmd, copy.enter, wait, issue_flags);
}
