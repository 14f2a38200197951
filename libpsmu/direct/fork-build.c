// SPDX-License-Identifier: MIT
/* Describing a fork: its children, their bookings and its continuation. */
#include <psmu/extend.h>
#include <stdio.h>

#include "base/cache.h"
#include "direct/fork.h"

struct psmu_fork *psmu_fork_create(struct psmu_thread *self)
{
	struct psmu_fork *fork;

	if (direct_check_style(self))
		return NULL;
	fork = cached_calloc(1, sizeof(*fork));
	if (!fork) {
		thread_fail(self, set_memory_error());
		return NULL;
	}
	fork->parent = direct_of(self);
	fork->older = fork->parent->forks;
	fork->parent->forks = fork;
	return fork;
}

void psmu_fork_destroy(struct psmu_fork *fork)
{
	struct psmu_fork **link;

	if (!fork)
		return;
	/* In the child of a plain fork(), the children that run are the parent process's. */
	if (fork->spawned ||
	    (fork->parent->running_fork == fork && fork->parent->thread.flags & THREAD_COPIED)) {
		fork->detached = true;
		return;
	}
	if (fork->parent->running_fork == fork)
		fork_abandon(fork);
	for (link = &fork->parent->forks; *link != fork; link = &(*link)->older)
		continue;
	*link = fork->older;

	cached_free(fork->children.at);
	cached_free(fork->grants.at);
	cached_free(fork->kept.at);
	cached_free(fork->mistake.text);
	cached_free(fork);
}

void forks_destroy(struct direct *self)
{
	struct psmu_fork *fork, *older;

	for (fork = self->forks; fork; fork = older) {
		older = fork->older;
		psmu_fork_destroy(fork);
	}
}

/* For a thread that has died. Its children use what it leaves until the engine has stopped them. */
void forks_abandon(struct direct *self)
{
	struct psmu_fork *fork;
	size_t i;

	for (fork = self->forks; fork; fork = fork->older) {
		if (!fork->spawned && fork != self->running_fork)
			continue;
		for (i = 0; i < fork->children.count; i++)
			os_child_finish(&fork->children.at[i].os, NULL, NULL);
		fork->spawned = false;
	}
	self->running_fork = NULL;
	forks_destroy(self);
}

static bool names_var(const struct grant *grants, size_t count, const struct psmu_var *var)
{
	while (count && grants[count - 1].var != var)
		count--;
	return count;
}

/* A fork that books a destroyed variable can never run again. */
void forks_forget_var(struct direct *self, const struct psmu_var *var)
{
	struct psmu_fork *fork;

	for (fork = self->forks; fork; fork = fork->older) {
		if (!fork->mistake.error && (names_var(fork->grants.at, fork->grants.count, var) ||
					     names_var(fork->kept.at, fork->kept.count, var)))
			mistake_keep(&fork->mistake,
				     set_error(-EINVAL, "the fork books '%s', which is destroyed",
					       var->name));
	}
}

/* A running fork must not change, since its children read it. */
static bool can_change(struct psmu_fork *fork)
{
	if (fork && (fork->parent->running_fork == fork || fork->spawned))
		mistake_keep(&fork->mistake,
			     set_error(-EBUSY, "the fork was added to while it was running"));
	return fork && !fork->mistake.error;
}

static int add_child(struct psmu_fork *fork, const char *name, enum psmu_place place,
		     psmu_thread_fn fn, void *arg)
{
	struct fork_child *child;

	if (name && check_name("thread", name))
		return -EINVAL;
	if (place != PSMU_PROCESS && place != PSMU_PTHREAD)
		return set_error(-EINVAL, "a child with C code needs PSMU_PROCESS or PSMU_PTHREAD");
	if (!fn)
		return set_error(-EINVAL, "a child needs a function");
	child = vector_add(&fork->children);
	if (!child)
		return -ENOMEM;

	snprintf(child->name, sizeof(child->name), "%s", name ?: "");
	child->os.place = place;
	child->fork = fork;
	child->fn = fn;
	child->arg = arg;
	child->first_grant = fork->grants.count;
	child->status = -EOWNERDEAD;
	return 0;
}

void psmu_fork_add(struct psmu_fork *fork, const char *name, enum psmu_place place,
		   psmu_thread_fn fn, void *arg)
{
	if (can_change(fork))
		mistake_keep(&fork->mistake, add_child(fork, name, place, fn, arg));
}

static int check_has_child(const struct psmu_fork *fork)
{
	return fork->children.count ? 0 : set_error(-EINVAL, "call psmu_fork_add() first");
}

/* For the last child, or else for the continuation. Calls that need no booking are left out. */
static int add_grant(struct psmu_fork *fork, bool for_child, struct psmu_var *var, int method,
		     unsigned int count)
{
	int index = var_method(var, method);
	int ret = index < 0 ? index : var_check_scope(&fork->parent->thread, var);
	struct grant *grant;

	if (ret || !count || !(var->policy->booked & method_bit(index)))
		return ret;
	grant = for_child ? vector_add(&fork->grants) : vector_add(&fork->kept);
	if (!grant)
		return -ENOMEM;
	*grant = (struct grant){ .var = var, .index = index, .count = count };
	if (for_child)
		vector_last(&fork->children)->nr_grants++;
	return 0;
}

void psmu_fork_book(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count)
{
	if (can_change(fork))
		mistake_keep(&fork->mistake,
			     check_has_child(fork) ?: add_grant(fork, true, var, method, count));
}

void psmu_fork_keep(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count)
{
	if (can_change(fork))
		mistake_keep(&fork->mistake, add_grant(fork, false, var, method, count));
}

void psmu_fork_guard(struct psmu_fork *fork, struct psmu_var *var, int method)
{
	size_t i;

	psmu_fork_keep(fork, var, method, 1);
	if (!can_change(fork))
		return;
	/* The engine hears only of the first entry for a method. */
	for (i = 0; i < fork->kept.count; i++) {
		struct grant *grant = &fork->kept.at[i];

		if (grant->var == var && var_method_at(var, grant->index)->id == method)
			grant->guards = true;
	}
}

static void keep_booking(struct psmu_fork *fork, struct psmu_var *var)
{
	struct booking *booking;
	unsigned int rest;

	/* This brings the booking up to date, and cannot fail for one that exists. */
	if (booking_find_slowly(fork->parent, var, &booking))
		return;
	for (rest = booking->held; rest; rest &= rest - 1)
		psmu_fork_keep(fork, var, var_method_at(var, __ffs64(rest))->id,
			       booking->calls[__ffs64(rest)].left);
}

void psmu_fork_keep_all(struct psmu_fork *fork)
{
	const struct bookings *bookings;
	u32 i;

	if (!can_change(fork))
		return;
	bookings = &fork->parent->bookings;
	for (i = 0; bookings->slots && i <= bookings->mask; i++) {
		if (bookings->slots[i])
			keep_booking(fork, bookings->slots[i]->var);
	}
}

static int set_result(struct psmu_fork *fork, void *result, size_t size)
{
	if (check_has_child(fork))
		return -EINVAL;
	if (size && !result)
		return set_error(-EINVAL, "a child's result needs somewhere to go");
	if (size > fork->parent->thread.domain->max_value_bytes)
		return set_error(-EINVAL, "a child's result is larger than max_value_bytes");
	vector_last(&fork->children)->result = result;
	vector_last(&fork->children)->os.result_size = size;
	return 0;
}

void psmu_fork_result(struct psmu_fork *fork, void *result, size_t size)
{
	if (can_change(fork))
		mistake_keep(&fork->mistake, set_result(fork, result, size));
}
