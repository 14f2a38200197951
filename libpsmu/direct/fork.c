// SPDX-License-Identifier: MIT
/* Starting and joining a fork, and the life of a child in plain C. */
#include "direct/fork.h"

static const struct pending join = { .kind = PENDING_JOIN };

/* Two grants of one method add up. */
static int take_grant(struct direct *self, const struct grant *grant, struct booking **booking)
{
	int ret = booking_find_slowly(self, grant->var, booking);
	u64 count = grant->count;

	if (ret)
		return ret;
	if ((*booking)->held & method_bit(grant->index))
		count += (*booking)->calls[grant->index].left;
	booking_set(*booking, grant->index, min_u64(count, PSMU_MANY));
	return 0;
}

static void abandon_after_pthread_exit(void *self)
{
	direct_abandon(self);
}

static int run_user_code(const struct fork_child *child, struct direct *self)
{
	int status;

	pthread_cleanup_push(abandon_after_pthread_exit, self);
	status = child->fn(&self->thread, child->arg);
	pthread_cleanup_pop(false);
	return status;
}

static int child_body(struct os_child *os, struct psmu_thread *thread)
{
	const struct fork_child *child = container_of(os, struct fork_child, os);
	struct direct *self = direct_of(thread);
	struct booking *booking;
	int status = 0;
	size_t i;

	direct_begin(self);
	self->result = os_child_result(os);
	self->result_size = os->result_size;
	for (i = 0; !status && i < child->nr_grants; i++) {
		const struct grant *grant = &child->fork->grants.at[child->first_grant + i];

		status = take_grant(self, grant, &booking);
		if (!status)
			booking_predict(self, booking, grant->index,
					booking->calls[grant->index].left);
	}
	/*
	 * A spawned child starts at once, but its code begins in the next tick, with its bookings.
	 */
	if (!status && thread_is_spawned(thread))
		status = psmu_pause(thread);
	if (!status)
		status = run_user_code(child, self);
	if (!(thread->flags & THREAD_COPIED))
		direct_exit(self);
	return status;
}

int psmu_set_result(struct psmu_thread *self, const void *value, size_t size)
{
	if (direct_check_caller(self))
		return -EPERM;
	if (size != direct_of(self)->result_size || (size && !value))
		return thread_mistake(self, -EINVAL,
				      "owes its parent a result of %zu bytes, not %zu",
				      direct_of(self)->result_size, value ? size : 0);
	if (size)
		memcpy(direct_of(self)->result, value, size);
	return 0;
}

/* A parent can hand on or keep only the bookings that it holds. */
static int check_within(struct direct *parent, const struct grant *grants, size_t count,
			const char *verb)
{
	size_t i;

	for (i = 0; i < count; i++) {
		const struct grant *grant = &grants[i];
		struct booking *booking;
		int ret = booking_find(parent, grant->var, &booking);

		if (ret)
			return ret;
		if (booking && !(booking->held & method_bit(grant->index)))
			return thread_mistake(
				&parent->thread, -EPERM,
				"cannot %s %s.%s, which it does not hold in tick %llu; book it before the tick with psmu_predict(), or in its parent with psmu_fork_book()",
				verb, grant->var->name,
				var_method_at(grant->var, grant->index)->name, parent->thread.tick);
	}
	return 0;
}

/* The parent's bookings become the continuation, whatever tick the join is in. */
static void keep_continuation(const struct psmu_fork *fork)
{
	struct direct *parent = fork->parent;
	struct booking *booking;
	size_t i;

	bookings_new_epoch(&parent->bookings, false);
	for (i = 0; i < fork->kept.count; i++) {
		const struct grant *grant = &fork->kept.at[i];

		if (var_stays_private(&parent->thread, grant->var) ||
		    booking_find_slowly(parent, grant->var, &booking))
			continue;
		if (!(booking->held & method_bit(grant->index)))
			fork_post_keep(&parent->thread, grant->var, grant->index,
				       1U << PSM_CODE_FINISH | grant->guards << CODE_KILL);
		take_grant(parent, grant, &booking);
	}
}

void fork_prepare_child(struct psmu_fork *fork, size_t index)
{
	struct fork_child *child = &fork->children.at[index];

	child->os.parent = &fork->parent->thread;
	child->os.name = *child->name ? child->name : NULL;
	child->os.index = index;
	child->os.spawned = 0;
	child->os.thread_size = sizeof(struct direct);
	child->os.body = child_body;
}

static void post_fork(struct psmu_fork *fork)
{
	struct psmu_thread *parent = &fork->parent->thread;
	size_t i, j;

	fork_post_begin(parent, CODE_KILL + 1);
	for (i = 0; i < fork->children.count; i++) {
		struct fork_child *child = &fork->children.at[i];

		fork_prepare_child(fork, i);
		fork_post_child(parent, child->os.name, CODES_ANY, NULL, 0);
		for (j = child->first_grant; j < child->first_grant + child->nr_grants; j++)
			fork_post_grant(parent, fork->grants.at[j].var,
					method_bit(fork->grants.at[j].index));
	}
	keep_continuation(fork);
	fork_post_after(parent, PSM_CODE_FINISH, CODES_ANY);
	fork_post_after(parent, CODE_KILL, 1U << CODE_KILL);
	fork_post_join(parent);
}

void fork_finish_children(struct psmu_fork *fork)
{
	size_t i;

	for (i = 0; i < fork->children.count; i++) {
		struct fork_child *child = &fork->children.at[i];

		child->status = os_child_finish(&child->os, child->result, child->reason);
	}
}

static void finish_children(struct psmu_fork *fork)
{
	fork_finish_children(fork);
	fork->parent->running_fork = NULL;
	fork->parent->thread.flags &= ~(THREAD_FORKED | THREAD_PENDING);
}

void fork_start_children(struct psmu_fork *fork)
{
	os_children_start(&fork->children.at->os, fork->children.count, sizeof(*fork->children.at));
}

int fork_check_start(struct psmu_fork *fork, const struct pending *intent)
{
	struct psmu_thread *parent;
	int ret;

	if (!fork)
		return set_error(-ENOMEM, "the fork could not be made: out of memory");
	parent = &fork->parent->thread;
	ret = direct_admit(parent, intent);
	if (ret)
		return ret;
	if (parent->flags & THREAD_OBSERVES)
		return observer_refuse(parent, "have children");
	ret = mistake_report(&fork->mistake);
	if (ret)
		return ret == -ENOMEM ? thread_fail(parent, ret) : thread_blame(parent, ret);
	if (fork->spawned)
		return thread_mistake(parent, -EALREADY,
				      "must first join the children that it has spawned");
	return fork->children.count ?
		       0 :
		       thread_mistake(parent, -EINVAL, "cannot fork without children");
}

/*
 * Once the engine has the fork, this succeeds: whether a failure comes before or
 * after its end is chance, and so the join reports it in both cases.
 */
int psmu_fork_start(struct psmu_fork *fork)
{
	int ret = fork_check_start(fork, INTENT_LEAVE);

	if (ret || !fork)
		return ret;
	ret = check_within(fork->parent, fork->grants.at, fork->grants.count, "give a child") ?:
		      check_within(fork->parent, fork->kept.at, fork->kept.count, "keep");
	if (ret)
		return ret;
	post_fork(fork);
	fork->parent->running_fork = fork;
	fork->parent->pending = join;
	fork->parent->thread.flags |= THREAD_FORKED;
	fork_start_children(fork);
	return 0;
}

int fork_begin_join(struct psmu_fork *fork)
{
	if (!fork || fork->parent->running_fork != fork)
		return fork_blame(fork, set_error(-EINVAL, "the fork has not been started"));
	if (direct_check_caller(&fork->parent->thread))
		return -EPERM;
	direct_begin_wait(fork->parent, join);
	return 0;
}

int fork_end_join(struct direct *self, u64 deadline)
{
	struct psmu_thread *thread = &self->thread;
	struct psm_event event;
	int ret = thread_check(thread) ?: direct_await(self, deadline, &event);

	if (ret && !thread->ended)
		return ret;
	if (!ret && event.arg == CODE_KILL)
		thread_end(thread, -ECANCELED);
	finish_children(self->running_fork);
	return thread->ended ? thread_check(thread) : 0;
}

int psmu_fork_join(struct psmu_fork *fork)
{
	if (fork && fork->spawned)
		return spawned_join(fork);
	return fork_begin_join(fork) ?: fork_end_join(fork->parent, fork->parent->deadline);
}

int psmu_fork_run(struct psmu_fork *fork)
{
	if (!fork)
		return psmu_fork_start(fork);
	if (fork->parent->running_fork == fork)
		return psmu_fork_join(fork);
	return psmu_fork_start(fork) ?: psmu_fork_join(fork);
}

void fork_abandon(struct psmu_fork *fork)
{
	struct psmu_thread *parent = &fork->parent->thread;

	if (!thread_check(parent))
		thread_fail(parent,
			    set_error(-EBUSY, "it destroyed a fork that it had not joined"));
	finish_children(fork);
}

int psmu_fork_status(const struct psmu_fork *fork, unsigned int index)
{
	const struct fork_child *child;

	if (!fork || index >= fork->children.count || fork->parent->running_fork == fork ||
	    fork->spawned)
		return fork_blame(fork, set_error(-EINVAL,
						  "the fork has no child %u that has been joined",
						  index));
	child = &fork->children.at[index];
	if (child->status < 0 && *child->reason)
		set_error(child->status, "%s", child->reason);
	return child->status;
}
