// SPDX-License-Identifier: GPL-2.0
/* PSM_IOC_CONTROL: commands for the clock, and waiting until it is held. */
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

static int psm_await_hold(struct psm_kdomain *kdom, u64 until)
{
	ktime_t deadline = until >= KTIME_MAX ? KTIME_MAX : psm_monotonic_to_host(until);
	bool expired = false;
	DEFINE_WAIT(entry);
	int ret;

	for (;;) {
		/* The queue's lock orders us against its wakers, who always take it. */
		prepare_to_wait(&kdom->wait, &entry, TASK_INTERRUPTIBLE);
		ret = READ_ONCE(kdom->member_file) ? psm_board_held(kdom->board) : -ESHUTDOWN;
		if (ret != PSM_PENDING)
			break;
		if (expired || signal_pending(current)) {
			ret = expired ? -ETIMEDOUT : -ERESTARTSYS;
			break;
		}
		expired = !schedule_hrtimeout(deadline == KTIME_MAX ? NULL : &deadline,
					      HRTIMER_MODE_ABS);
	}
	finish_wait(&kdom->wait, &entry);
	return ret;
}

int psm_control(struct psm_kdomain *kdom, const struct psm_control *request)
{
	int ret;

	if (request->command == PSM_CONTROL_WAIT)
		return request->flags ? -EINVAL : psm_await_hold(kdom, request->arg);

	ret = psm_kdomain_lock(kdom);
	if (ret)
		return ret;
	ret = psm_domain_control(&kdom->core, request);
	psm_kdomain_unlock(kdom);
	return ret;
}
