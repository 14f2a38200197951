// SPDX-License-Identifier: MIT
/* Forks whose children run beside their parent. */
#include <psmu/spawn.h>

#include "direct/fork.h"

/* The thread pauses until its child with the number @spawned has ended. */
static void post_reap(struct psmu_thread *thread, u64 spawned, u8 flags)
{
	struct psm_op pause = { .thread = thread->id, .flags = flags, .codes = CODES_ANY };

	spawn_set_reap(&pause, spawned);
	carrier_post(thread->carrier, pause);
}

/* The first child that had not ended when this tick began, or NULL. */
static struct fork_child *first_alive(const struct psmu_fork *fork)
{
	size_t i;

	for (i = 0; i < fork->children.count; i++) {
		if (!os_child_ended_before(&fork->children.at[i].os, fork->parent->thread.tick))
			return &fork->children.at[i];
	}
	return NULL;
}

/* Takes the children's results, once they have exited or the domain has failed. */
static void collect(struct psmu_fork *fork)
{
	struct direct *parent = fork->parent;

	fork_finish_children(fork);
	fork->spawned = false;
	if (!--parent->nr_spawned_forks)
		thread_unshare_vars(&parent->thread);
}

static void collect_detached(struct direct *parent)
{
	struct psmu_fork *fork, *older;

	for (fork = parent->forks; fork; fork = older) {
		older = fork->older;
		if (fork->detached && !first_alive(fork)) {
			collect(fork);
			psmu_fork_destroy(fork);
		}
	}
}

int psmu_fork_spawn(struct psmu_fork *fork)
{
	struct psmu_thread *parent;
	int ret = fork_check_start(fork, NULL);
	size_t i;

	if (ret)
		return ret;
	parent = &fork->parent->thread;
	if (fork->kept.count)
		return thread_mistake(
			parent, -EINVAL,
			"keeps its bookings when it spawns, and needs no psmu_fork_keep()");
	collect_detached(fork->parent);
	fork->spawned = true;
	fork->parent->nr_spawned_forks++;

	for (i = 0; i < fork->children.count; i++) {
		fork_prepare_child(fork, i);
		fork->children.at[i].os.spawned = spawn_post(parent, NULL, 0);
	}
	fork_start_children(fork);
	return 0;
}

static int order(struct psmu_fork *fork, enum psm_order which)
{
	struct psmu_thread *parent;
	size_t i;
	int ret;

	if (!fork || !fork->spawned)
		return fork_blame(fork, set_error(-EINVAL, "the fork has not been spawned"));
	parent = &fork->parent->thread;
	ret = direct_admit(parent, NULL);
	for (i = 0; !ret && i < fork->children.count; i++)
		spawn_post_order(parent, fork->children.at[i].os.spawned, which);
	return ret;
}

int psmu_fork_stop(struct psmu_fork *fork)
{
	return order(fork, PSM_ORDER_STOP);
}

int psmu_fork_suspend(struct psmu_fork *fork)
{
	return order(fork, PSM_ORDER_SUSPEND);
}

int psmu_fork_resume(struct psmu_fork *fork)
{
	return order(fork, PSM_ORDER_RESUME);
}

/* The thread is ending, so no deadline, time-out or interrupt stops this. */
static void await_uninterruptibly(struct direct *self)
{
	struct carrier *carrier = self->thread.carrier;
	u64 timeout_ns = carrier_forbid_timeouts(carrier);
	struct psm_event event;

	self->thread.flags |= THREAD_PENDING;
	while (direct_await(self, NO_DEADLINE, &event) == -EINTR)
		continue;
	carrier->timeout.ns = timeout_ns;
}

/* After a kill or an abort: the thread's spawned children finish this tick, and return. */
static void disband(struct direct *self)
{
	if (self->thread.ended == -ECANCELED && !engine_error(&self->thread.domain->engine)) {
		spawn_post_disband(&self->thread);
		await_uninterruptibly(self);
	}
}

/* psmu_fork_join() for a spawned fork: pauses until each child has ended. */
int spawned_join(struct psmu_fork *fork)
{
	const struct pending intent = { .kind = PENDING_REAP, .object = fork };
	struct direct *self = fork->parent;
	struct psmu_thread *thread = &self->thread;
	const struct fork_child *child;
	int ret = direct_admit(thread, &intent);

	while (!ret && (thread->flags & THREAD_PENDING || (child = first_alive(fork)))) {
		if (!(thread->flags & THREAD_PENDING)) {
			post_reap(thread, child->os.spawned, 0);
			direct_begin_wait(self, intent);
		}
		ret = direct_end_pause(self, self->deadline);
	}
	if (ret && (!thread->ended || thread->flags & THREAD_IN_PROGRAM))
		return ret;
	disband(self);
	collect(fork);
	return thread->ended ? thread_check(thread) : 0;
}

/* The thread is about to exit, and must first wait for the children that it has spawned. */
void spawned_finish(struct direct *self)
{
	struct psmu_thread *thread = &self->thread;
	struct psmu_fork *fork;
	bool alive = false;

	if (!self->nr_spawned_forks)
		return;
	for (fork = self->forks; fork; fork = fork->older)
		alive |= fork->spawned && first_alive(fork);
	if (alive && !thread_check(thread)) {
		post_reap(thread, ALL_SPAWNED,
			  thread_is_spawned(thread) || !thread->parent ? PSM_OP_F_FINAL : 0);
		await_uninterruptibly(self);
	}
	disband(self);
	for (fork = self->forks; fork; fork = fork->older) {
		if (fork->spawned)
			collect(fork);
	}
}
