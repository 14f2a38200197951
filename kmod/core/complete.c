// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Completion codes: how threads end their part of a tick, and what that means
 * for the forks above them.
 *
 * A fork completes with the highest code of its children. So a code is still
 * possible for it if some child may end with that code, and no child must end
 * with a higher one. That is tracked only in a fork on which some booking depends:
 * one with a continuation, or within such a fork.
 */
#include "steps.h"

/* Set a thread's codes, and its share of the counts in its parent's fork. */
void psm_codes_count(struct psm_thread *thread, u64 codes)
{
	struct psm_fork *fork = psm_fork_of(psm_parent(thread));
	u64 old = thread->codes, rest;
	unsigned int code;

	psm_for_each_bit(code, rest, old & ~codes) {
		if (!--fork->codes[code].nr_may)
			fork->may &= ~psm_bit(code);
	}
	psm_for_each_bit(code, rest, codes & ~old)
		fork->codes[code].nr_may++;
	fork->may |= codes;

	if (old && !--fork->codes[__ffs64(old)].nr_lowest)
		fork->lowest &= ~psm_bit(__ffs64(old));
	fork->codes[__ffs64(codes)].nr_lowest++;
	fork->lowest |= psm_bit(__ffs64(codes));
	thread->codes = codes;
}

/* The codes that the fork may still complete with. */
u64 psm_codes_possible(const struct psm_fork *fork)
{
	return fork->may & ~(psm_bit(fls64(fork->lowest | 1) - 1) - 1);
}

/* The codes that the fork's parent may end this tick with. */
u64 psm_codes_after(const struct psm_fork *fork)
{
	unsigned int code;
	u64 codes = 0, rest;

	psm_for_each_bit(code, rest, fork->possible)
		codes |= fork->codes[code].after;
	return codes;
}

/*
 * Sets a counted thread's codes, and updates the forks above it. Each ancestor then holds just the
 * part of its continuation that a possible code reaches. Within a tick that only shrinks; a new
 * tick books it again.
 */
void psm_codes_spread(struct psm_domain *dom, struct psm_thread *thread, u64 codes)
{
	while (codes != thread->codes && thread->counted) {
		struct psm_thread *parent = psm_parent(thread);
		struct psm_fork *fork = psm_fork_of(parent);
		struct psm_booking *booking;
		u64 possible;

		psm_codes_count(thread, codes);
		possible = psm_codes_possible(fork);
		if (possible == fork->possible)
			return;

		fork->possible = possible;
		psm_list_for_each(booking, &parent->bookings, thread_link)
			psm_booking_hold(dom, booking, psm_booking_kept(booking, possible));
		codes = psm_codes_after(fork);
		thread = parent;
		psm_relax_if_long(dom);
	}
	thread->codes = codes;
}

/* The last child is gone. What the parent holds now is its own again. */
static void psm_join(struct psm_domain *dom, struct psm_thread *parent, bool some_paused)
{
	const struct psm_fork *fork = psm_fork_of(parent);
	u16 code = fork->exit_code;
	u16 highest = some_paused && code == PSM_CODE_FINISH ? PSM_CODE_PAUSE : code;
	struct psm_booking *booking;

	if (!fork->counts)
		parent->codes = fork->codes[psm_code_index(highest)].after;
	psm_list_for_each(booking, &parent->bookings, thread_link) {
		psm_booking_unkeep(dom, booking);
		psm_host_relax();
	}
	psm_fork_free(dom, parent);
	psm_usage_join(dom, parent);
	if (parent->abort)
		psm_abort_after_spawned(dom, parent);
	else
		psm_thread_wake(dom, parent, PSM_EVENT_JOINED, code);
}

/* All the forked children of @parent have ended their part of this tick. */
void psm_fork_completed(struct psm_domain *dom, struct psm_thread *parent)
{
	for (;; parent = psm_parent(parent)) {
		const struct psm_fork *fork = psm_fork_of(parent);

		if (psm_list_empty(&fork->children)) {
			psm_join(dom, parent, false);
			return;
		}
		if (fork->exit_code >= PSM_CODE_EXIT) {
			psm_abort_fork(dom, parent);
			return;
		}
		/* The fork has paused, and its parent with it. */
		if (parent->spawned || --psm_fork_above(parent)->nr_pending)
			return;
		psm_relax_if_long(dom);
	}
}

/* Pauses a thread in its name. Its @next_codes and @wait say how it goes on. */
void psm_pause(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_list_del(&thread->link);
	psm_pause_running(dom, thread);
}

/* Gives back an exiting thread's bookings, variables and share of the limits. */
int psm_exit_release(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_var *var, *next;

	psm_bookings_drop(dom, thread);
	psm_list_for_each_safe(var, next, &thread->vars, owner_link) {
		if (psm_var_drop(dom, thread, var))
			return -EPROTO;
	}
	psm_usage_sub(dom, thread, PSM_LIMIT_THREADS, 1);
	if (thread->life.own_carrier)
		psm_usage_sub(dom, thread, PSM_LIMIT_CARRIERS, 1);
	if (thread->life.newcomer) {
		psm_usage_refund(dom, PSM_LIMIT_THREADS);
		psm_usage_refund(dom, PSM_LIMIT_CARRIERS);
	}
	return 0;
}

static bool psm_may_exit(const struct psm_thread *thread, u32 code)
{
	if (code >= psm_nr_codes(thread) || code == PSM_CODE_PAUSE || psm_has_spawned(thread))
		return false;
	/* No other thread counts on how or when an observer ends. */
	if (thread->life.observer)
		return true;
	if (thread->state == PSM_THREAD_RUNNING)
		return thread->abort || thread->codes & psm_bit(psm_code_index(code));
	/* Outside a tick, a member can leave: it is in no fork, and no hook waits for it. */
	return code == PSM_CODE_FINISH && thread->depth == 1 &&
	       (thread->state == PSM_THREAD_UNLINKED || thread->life.newcomer);
}

/* The code of an aborted thread does not count: its fork has completed. */
int psm_exit(struct psm_domain *dom, struct psm_thread *thread, u32 code)
{
	struct psm_thread *parent = psm_parent(thread);
	bool aborted = thread->abort, spawned = thread->spawned;
	struct psm_fork *fork = psm_fork_of(parent);
	u64 index = thread->tree.index;

	if (!psm_may_exit(thread, code))
		return -EPROTO;
	if (thread->life.observer) {
		psm_observer_leave(dom, thread);
		code = PSM_CODE_FINISH;
	}
	if (psm_member_vacate(dom, thread))
		return 0;
	if (psm_exit_release(dom, thread))
		return -EPROTO;

	if (!aborted && spawned) {
		dom->killed |= code != PSM_CODE_FINISH;
	} else if (!aborted) {
		/* This stays in the fork's counts when the thread is gone. */
		psm_codes_set(dom, thread, psm_bit(psm_code_index(code)));
		if (code > fork->exit_code)
			fork->exit_code = code;
	}
	psm_thread_free(dom, thread);

	if (spawned)
		psm_spawned_gone(dom, parent, index);
	else if (!aborted && !--fork->nr_pending)
		psm_fork_completed(dom, parent);
	else if (aborted && psm_list_empty(&fork->children))
		psm_join(dom, parent, true);
	return 0;
}
