// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Waiter groups. Siblings that await the same thing, and have no bookings, fare alike in every
 * tick. So one of them leads: it alone is tested, and counted in their parent's fork, where a
 * second child with the same codes would change nothing. The followers count in the census as it
 * does. Their own @state and @codes mean nothing until they leave. A tick then costs one test for
 * the group, instead of one for each thread.
 */
#include "steps.h"

static bool psm_can_group(const struct psm_thread *thread)
{
	return !thread->wait.queued && psm_list_empty(&thread->bookings);
}

static bool psm_are_alike(const struct psm_thread *a, const struct psm_thread *b)
{
	return a->wait.var == b->wait.var && a->wait.method == b->wait.method &&
	       a->wait.arg.states == b->wait.arg.states &&
	       a->wait.until.tick == b->wait.until.tick && a->next_codes == b->next_codes &&
	       psm_parent(a) == psm_parent(b) && a->spawned == b->spawned;
}

static struct psm_wait_group *psm_wait_group_new(struct psm_domain *dom, struct psm_thread *leader)
{
	struct psm_wait_group *wait_group = psm_host_alloc(dom, sizeof(*wait_group));
	int id = wait_group ?
			 psm_table_add(dom, &dom->tables.wait_groups, wait_group, PSM_MAX_THREADS) :
			 -ENOMEM;

	if (id < 0) {
		if (wait_group)
			psm_host_free(dom, wait_group, sizeof(*wait_group));
		psm_fail_memory(dom);
		return NULL;
	}
	psm_ref_set(&wait_group->leader, leader);
	psm_list_init(&wait_group->followers);
	leader->wait_group = id;
	return wait_group;
}

/* Both are paused, so the leader keeps the fork's counts for that code above 0. */
static void psm_follow(struct psm_domain *dom, struct psm_thread *leader, struct psm_thread *thread)
{
	struct psm_wait_group *wait_group = psm_wait_group_of(dom, leader) ?:
						    psm_wait_group_new(dom, leader);

	if (!wait_group)
		return;
	if (thread->counted) {
		struct psm_fork *fork = psm_fork_of(psm_parent(thread));

		fork->codes[PSM_CODE_PAUSE].nr_may--;
		fork->codes[PSM_CODE_PAUSE].nr_lowest--;
	}
	thread->codes = 0;
	thread->wait_group = leader->wait_group;
	psm_list_move_tail(&thread->link, &wait_group->followers);
	wait_group->nr_followers++;
}

/* Between two ticks. Those who await one variable have paused one after another. */
void psm_wait_groups_form(struct psm_domain *dom)
{
	struct psm_thread *leader = NULL, *thread, *next;

	psm_list_for_each_safe(thread, next, &dom->awaiting, link) {
		if (!psm_resched_point(dom))
			return;
		if (!psm_can_group(thread))
			continue;
		if (!leader || !psm_are_alike(leader, thread)) {
			leader = thread;
			continue;
		}
		/* If it leads a group, that breaks up, and its followers join in the next tick. */
		psm_wait_group_leave(dom, thread);
		psm_follow(dom, leader, thread);
	}
}

/*
 * A follower leaves its group, and goes beside the leader on that one's list. With @pending, their
 * fork still waits for the leader in this tick, and so for the follower too.
 */
static void psm_unfollow(struct psm_domain *dom, struct psm_thread *thread, bool pending)
{
	struct psm_wait_group *wait_group = psm_wait_group_of(dom, thread);
	struct psm_thread *leader = psm_ref_get(&wait_group->leader);

	thread->wait_group = 0;
	thread->state = leader->state;
	thread->wait.event = leader->wait.event;
	thread->wait.allowance = leader->wait.allowance;
	if (thread->counted)
		psm_codes_count(thread, leader->codes);
	thread->codes = leader->codes;
	if (!thread->spawned)
		psm_fork_above(thread)->nr_pending += pending;
	psm_list_move_tail(&thread->link, &leader->link);

	if (--wait_group->nr_followers)
		return;
	psm_table_remove(&dom->tables.wait_groups, leader->wait_group);
	psm_host_free(dom, wait_group, sizeof(*wait_group));
	leader->wait_group = 0;
}

static struct psm_thread *psm_first_follower(const struct psm_domain *dom,
					     const struct psm_thread *leader)
{
	return psm_list_first(&psm_wait_group_of(dom, leader)->followers, struct psm_thread, link);
}

/* For a leader that is about to be woken. Gives a follower, to be woken too. */
struct psm_thread *psm_wait_group_release(struct psm_domain *dom, struct psm_thread *leader)
{
	struct psm_thread *follower = psm_first_follower(dom, leader);

	psm_unfollow(dom, follower, true);
	psm_host_relax();
	return follower;
}

/* Something is to happen to @thread alone. Without its leader a group breaks up. */
void psm_wait_group_leave(struct psm_domain *dom, struct psm_thread *thread)
{
	const struct psm_thread *leader = psm_leader_of(dom, thread);
	bool pending = leader->state == PSM_THREAD_BLOCKED;

	while (thread->wait_group) {
		psm_unfollow(dom, thread == leader ? psm_first_follower(dom, leader) : thread,
			     pending);
		psm_host_relax();
	}
}
