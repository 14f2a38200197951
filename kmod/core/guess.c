// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Pauses that guess the thread's next call. The thread is blocked until that call is enabled, which
 * saves waking it twice. But it may in truth do something else first, which others wait for. So a
 * blocked guesser stands for a running thread that is slow: before the core concludes anything from
 * the fact that no thread can run, it wakes them all. A wrong guess thus costs only time.
 */
#include "steps.h"

static bool psm_is_blocked_on_guess(const struct psm_thread *thread)
{
	return thread->state == PSM_THREAD_BLOCKED && thread->wait.flags & PSM_OP_F_GUESS;
}

static void psm_guess_wake(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_thread_wake(dom, thread, PSM_EVENT_TICK, 0);
	/* That clears the cell's flag, if this was the last waiter. */
	psm_var_recheck(dom, psm_table_find(&dom->tables.vars, thread->wait.var));
}

/* PSM_OP_DROP_GUESS. The thread may have been woken since its carrier posted that. */
void psm_guess_drop(struct psm_domain *dom, struct psm_thread *thread)
{
	if (psm_is_blocked_on_guess(thread)) {
		psm_guess_wake(dom, thread);
	} else if (thread->state == PSM_THREAD_PAUSED && thread->wait.flags & PSM_OP_F_GUESS) {
		thread->wait.var = 0;
		thread->wait.flags = 0;
	}
}

/* Nothing can run. Guesses block only as a tick begins, so this walk is needed once in a tick. */
void psm_guesses_end(struct psm_domain *dom)
{
	struct psm_thread *member;

	dom->has_guesses = false;
	dom->actor = 0;
	psm_list_for_each(member, psm_members(dom), tree.sibling) {
		if (psm_is_blocked_on_guess(member))
			psm_guess_wake(dom, member);
		psm_relax_if_long(dom);
	}
}
