// SPDX-License-Identifier: MIT
/* Forks whose children run beside their parent. */
#include <psmu/spawn.h>

#include "direct/fork.h"

/* Whether a child ends in this tick is chance until the next, so that does not count. */
static struct fork_child *first_alive(const struct psmu_fork *fork)
{
	size_t i;

	for (i = 0; i < fork->children.count; i++) {
		if (!spawn_ended_before(&fork->children.at[i].spawn, fork->parent->thread.tick))
			return &fork->children.at[i];
	}
	return NULL;
}

/* Its children have exited, or the domain has failed. */
static void collect(struct psmu_fork *fork)
{
	struct direct *parent = fork->parent;

	fork_finish_children(fork);
	fork->spawned = false;
	if (!--parent->nr_spawned_forks)
		thread_share_nothing(&parent->thread);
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
		fork->children.at[i].spawn.spawned = thread_spawn(parent, NULL, 0);
	}
	carrier_submit(parent->carrier);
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
		thread_post(parent, PSM_OP_ORDER, .arg = which,
			    .cookie = fork->children.at[i].spawn.spawned - 1);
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

/* The thread is ending, so neither a deadline nor a cancel stops this. */
static void await_regardless(struct direct *self)
{
	struct psm_event event;

	self->thread.flags |= THREAD_PENDING;
	while (direct_await(self, NO_DEADLINE, &event) == -EINTR)
		continue;
}

/* The thread has been told of the end. Its spawned threads finish this tick, and return. */
static void disband(struct direct *self)
{
	if (self->thread.ended == -ECANCELED && !engine_error(&self->thread.domain->engine)) {
		thread_post(&self->thread, PSM_OP_DISBAND);
		await_regardless(self);
	}
}

/* As psmu_fork_join(). */
int spawned_join(struct psmu_fork *fork)
{
	const struct pending wish = { .kind = PENDING_REAP, .object = fork };
	struct direct *self = fork->parent;
	struct psmu_thread *thread = &self->thread;
	const struct fork_child *child;
	int ret = direct_admit(thread, &wish);

	while (!ret && (thread->flags & THREAD_PENDING || (child = first_alive(fork)))) {
		if (!(thread->flags & THREAD_PENDING)) {
			thread_post(thread, PSM_OP_REAP, .codes = CODES_ANY,
				    .cookie = child->spawn.spawned - 1);
			direct_begin_wait(self, wish);
		}
		ret = direct_end_pause(self, self->deadline);
	}
	if (ret && (!thread->ended || thread->flags & THREAD_IN_PROGRAM))
		return ret;
	disband(self);
	collect(fork);
	return thread->ended ? thread_check(thread) : 0;
}

/* The thread is about to exit, which it cannot before those that it has spawned. */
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
		thread_post(thread, PSM_OP_REAP, .codes = CODES_ANY, .cookie = PSM_NEVER,
			    .flags = thread_is_spawned(thread) || !thread->parent ? PSM_OP_F_FINAL :
										    0);
		await_regardless(self);
	}
	disband(self);
	for (fork = self->forks; fork; fork = fork->older) {
		if (fork->spawned)
			collect(fork);
	}
}
