// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Siblings that await the same thing, and have no claims, fare alike in every tick.
 * So one of them leads: it alone is tested, and counted in their parent's fork, where
 * a second child with the same codes would change nothing. The followers count in
 * the census as it does. Their own @state and @codes mean nothing until they leave.
 */
#include "steps.h"

static bool psm_can_flock(const struct psm_thread *thread)
{
	return !thread->queued && psm_list_empty(&thread->claims);
}

static bool psm_are_alike(const struct psm_thread *a, const struct psm_thread *b)
{
	return a->wait_var == b->wait_var && a->wait_method == b->wait_method &&
	       a->wait_arg == b->wait_arg && a->wake_tick == b->wake_tick &&
	       a->next_codes == b->next_codes && psm_parent(a) == psm_parent(b) &&
	       a->spawned == b->spawned;
}

static struct psm_flock *psm_flock_new(struct psm_domain *dom, struct psm_thread *leader)
{
	struct psm_flock *flock = psm_host_alloc(dom, sizeof(*flock));
	int id = flock ? psm_table_add(dom, &dom->flocks, flock, PSM_MAX_THREADS) : -ENOMEM;

	if (id < 0) {
		if (flock)
			psm_host_free(dom, flock, sizeof(*flock));
		psm_fail_memory(dom);
		return NULL;
	}
	psm_ref_set(&flock->leader, leader);
	psm_list_init(&flock->followers);
	leader->flock = id;
	return flock;
}

/* Both are paused, so the leader keeps the fork's counts for that code above 0. */
static void psm_follow(struct psm_domain *dom, struct psm_thread *leader, struct psm_thread *thread)
{
	struct psm_flock *flock = psm_flock_of(dom, leader) ?: psm_flock_new(dom, leader);

	if (!flock)
		return;
	if (thread->counted) {
		struct psm_fork *fork = psm_fork_of(psm_parent(thread));

		fork->codes[PSM_CODE_PAUSE].nr_may--;
		fork->codes[PSM_CODE_PAUSE].nr_lowest--;
	}
	thread->codes = 0;
	thread->flock = leader->flock;
	psm_list_move_tail(&thread->link, &flock->followers);
	flock->nr_followers++;
}

/* Between two ticks. Those who await one variable have paused one after another. */
void psm_flocks_gather(struct psm_domain *dom)
{
	struct psm_thread *leader = NULL, *thread, *next;

	psm_list_for_each_safe(thread, next, &dom->awaiting, link) {
		if (!psm_toil(dom))
			return;
		if (!psm_can_flock(thread))
			continue;
		if (!leader || !psm_are_alike(leader, thread)) {
			leader = thread;
			continue;
		}
		/* If it leads, its followers come along in the next tick. */
		psm_flock_leave(dom, thread);
		psm_follow(dom, leader, thread);
	}
}

/* It takes its place beside the leader. @pending: their fork waits for that one in this tick. */
static void psm_unfollow(struct psm_domain *dom, struct psm_thread *thread, bool pending)
{
	struct psm_flock *flock = psm_flock_of(dom, thread);
	struct psm_thread *leader = psm_ref_get(&flock->leader);

	thread->flock = 0;
	thread->state = leader->state;
	thread->event = leader->event;
	thread->allowance = leader->allowance;
	if (thread->counted)
		psm_codes_count(thread, leader->codes);
	thread->codes = leader->codes;
	if (!thread->spawned)
		psm_fork_above(thread)->nr_pending += pending;
	psm_list_move_tail(&thread->link, &leader->link);

	if (--flock->nr_followers)
		return;
	psm_table_remove(&dom->flocks, leader->flock);
	psm_host_free(dom, flock, sizeof(*flock));
	leader->flock = 0;
}

static struct psm_thread *psm_first_follower(const struct psm_domain *dom,
					     const struct psm_thread *leader)
{
	return psm_list_first(&psm_flock_of(dom, leader)->followers, struct psm_thread, link);
}

/* For a leader that is about to be woken. Gives a follower, to be woken too. */
struct psm_thread *psm_flock_release(struct psm_domain *dom, struct psm_thread *leader)
{
	struct psm_thread *follower = psm_first_follower(dom, leader);

	psm_unfollow(dom, follower, true);
	psm_host_relax();
	return follower;
}

/* Something is to happen to @thread alone. Without its leader a flock breaks up. */
void psm_flock_leave(struct psm_domain *dom, struct psm_thread *thread)
{
	const struct psm_thread *leader = psm_leader_of(dom, thread);
	bool pending = leader->state == PSM_THREAD_BLOCKED;

	while (thread->flock) {
		psm_unfollow(dom, thread == leader ? psm_first_follower(dom, leader) : thread,
			     pending);
		psm_host_relax();
	}
}
