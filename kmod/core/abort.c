// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Ending threads that have not chosen to end. Each has finished its tick, so it
 * holds nothing. The leaves hear first, and each parent when its children are
 * gone: scopes close from the inside.
 */
#include "steps.h"

static void psm_await_spawned(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_unlist(dom, thread);
	psm_thread_set_state(dom, thread, PSM_THREAD_ENDING);
	psm_list_add_tail(&thread->link, &dom->ending);
}

/*
 * Tells an aborted thread to exit, once its spawned children are gone. It is linked, and not in a
 * fork of its own.
 */
void psm_abort_after_spawned(struct psm_domain *dom, struct psm_thread *thread)
{
	if (psm_has_spawned(thread))
		psm_await_spawned(dom, thread);
	else
		psm_thread_wake(dom, thread, PSM_EVENT_ABORT, thread->abort);
}

static void psm_abort_one(struct psm_domain *dom, struct psm_thread *thread, enum psm_abort why)
{
	enum psm_thread_state state;

	if (thread->abort)
		return;
	psm_wait_group_leave(dom, thread);
	state = thread->state;
	/* An unlinked thread counts as running from now on, since its scope has to close. */
	psm_thread_set_state_quiet(dom, thread, PSM_THREAD_JOINING);
	thread->abort = why;
	psm_thread_set_state_quiet(dom, thread, state);

	thread->wait.reaping = false;
	psm_set_late(dom, thread, false);
	psm_unlist(dom, thread);
	if (state == PSM_THREAD_PAUSED)
		psm_abort_after_spawned(dom, thread);
}

/*
 * Aborts the children of a fork that has left a trap, but not yet what they have spawned, which may
 * still be running.
 */
void psm_abort_fork(struct psm_domain *dom, struct psm_thread *parent)
{
	struct psm_thread *thread = psm_thread_next(parent, parent);

	while (thread) {
		if (thread->spawned) {
			thread = psm_thread_after(thread, parent);
			continue;
		}
		psm_abort_one(dom, thread, PSM_ABORT_LEFT);
		thread = psm_thread_next(thread, parent);
	}
}

/* Aborts @root and its descendants, none of which is running or blocked. */
void psm_abort_tree(struct psm_domain *dom, struct psm_thread *root, enum psm_abort why)
{
	struct psm_thread *thread;

	for (thread = root; thread; thread = psm_thread_next(thread, root))
		psm_abort_one(dom, thread, why);
}

/* The thread gives up its bookings, and waits for its spawned threads to be aborted. */
void psm_disband(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_bookings_release(dom, thread);
	if (psm_has_spawned(thread))
		psm_await_spawned(dom, thread);
	else
		psm_thread_wake(dom, thread, PSM_EVENT_JOINED, 0);
}

static bool psm_tree_is_paused(const struct psm_domain *dom, struct psm_thread *root)
{
	struct psm_thread *thread;

	for (thread = root; thread; thread = psm_thread_next(thread, root)) {
		if (psm_leader_of(dom, thread)->state == PSM_THREAD_BLOCKED ||
		    thread->state == PSM_THREAD_QUEUED || thread->state == PSM_THREAD_ENDING ||
		    thread->abort)
			return false;
	}
	return true;
}

/*
 * Nothing can run. Aborts those spawned children of ending threads whose whole subtree has finished
 * its tick. Returns whether anything has changed.
 */
bool psm_abort_disbanded(struct psm_domain *dom)
{
	struct psm_thread *parent, *child;
	bool any = false;

	psm_list_for_each(parent, &dom->ending, link) {
		psm_list_for_each(child, &psm_spawned_set_of(parent)->children, tree.sibling) {
			if (!psm_resched_point(dom))
				return true;
			if (!psm_tree_is_paused(dom, child))
				continue;
			psm_abort_tree(dom, child, PSM_ABORT_LEFT);
			any = true;
		}
	}
	return any;
}
