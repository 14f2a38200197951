// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The tree of threads, and each thread's state. */
#include "steps.h"

/* With no @parent it is the top, which has no number and is in no census. */
struct psm_thread *psm_thread_new(struct psm_domain *dom, struct psm_thread *parent,
				  struct psm_list *siblings, u64 index)
{
	struct psm_thread *thread = psm_host_alloc(dom, sizeof(*thread));
	int id;

	if (!thread)
		return NULL;
	psm_list_init(&thread->link);
	psm_list_init(&thread->bookings);
	psm_list_init(&thread->tree.sibling);
	psm_list_init(&thread->vars);
	psm_list_init(&thread->hook_link);
	if (!parent)
		return thread;

	/* One more than the limit, which the caller then finds passed. */
	id = psm_table_add(dom, &dom->tables.threads, thread, dom->config.limits.threads + 1);
	if (id < 0) {
		psm_host_free(dom, thread, sizeof(*thread));
		return NULL;
	}
	thread->id = id;
	thread->depth = parent->depth + 1;
	thread->nr_suspended = parent->nr_suspended;
	thread->on_death = parent->on_death;
	thread->tree.index = index;
	psm_ref_set(&thread->tree.parent, parent);
	psm_list_add_tail(&thread->tree.sibling, siblings);
	dom->census.threads++;
	dom->census.running++;
	return thread;
}

/* Counts a new thread against the limits. Without a @carrier it will have its own. */
int psm_thread_admit(struct psm_domain *dom, struct psm_thread *thread, struct psm_carrier *carrier,
		     u64 cookie)
{
	int ret = psm_usage_add(dom, thread, PSM_LIMIT_THREADS, 1);

	if (psm_logs_threads(dom))
		psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_THREAD,
						      .detail = thread->spawned,
						      .id = thread->id,
						      .other = psm_parent(thread)->id,
						      .arg = thread->tree.index });
	if (psm_logs_threads(dom) && psm_ref_get(&thread->name))
		psm_log_name(dom, PSM_RECORD_THREAD_NAME, thread->id, psm_ref_get(&thread->name));
	if (ret)
		return ret;
	if (carrier) {
		psm_thread_bind(thread, carrier, cookie);
		return 0;
	}
	thread->life.own_carrier = true;
	return psm_usage_add(dom, thread, PSM_LIMIT_CARRIERS, 1);
}

/* Sets the state and keeps the census, without telling the log or the tracepoints. */
void psm_thread_set_state_quiet(struct psm_domain *dom, struct psm_thread *thread,
				enum psm_thread_state state)
{
	const struct psm_wait_group *wait_group = psm_wait_group_of(dom, thread);
	u32 weight = wait_group ? 1 + wait_group->nr_followers : 1;
	u32 *count = psm_census_of(dom, thread->state, thread->abort);

	if (count)
		*count -= weight;
	thread->state = state;
	count = psm_census_of(dom, thread->state, thread->abort);
	if (count)
		*count += weight;
}

static void psm_state_record(struct psm_domain *dom, const struct psm_thread *thread, u32 id)
{
	struct psm_record record = {
		.kind = PSM_RECORD_STATE, .detail = thread->state, .id = id, .cause = dom->actor
	};

	if (thread->state == PSM_THREAD_BLOCKED) {
		record.other = thread->wait.var;
		record.part = thread->wait.method;
	}
	trace_psm_thread_state(dom->id, &record);
	if (psm_logs_threads(dom))
		psm_log_add(dom, record);
}

static void psm_thread_announce(struct psm_domain *dom, const struct psm_thread *thread)
{
	const struct psm_wait_group *wait_group = psm_wait_group_of(dom, thread);
	const struct psm_thread *follower;

	psm_state_record(dom, thread, thread->id);
	if (!wait_group)
		return;
	psm_list_for_each(follower, &wait_group->followers, link) {
		psm_state_record(dom, thread, follower->id);
		psm_host_relax();
	}
}

/* Not for a follower in a waiter group. A leader's followers change with it. */
void psm_thread_set_state(struct psm_domain *dom, struct psm_thread *thread,
			  enum psm_thread_state state)
{
	psm_thread_set_state_quiet(dom, thread, state);
	if (psm_states_are_watched(dom))
		psm_thread_announce(dom, thread);
}

/* The thread's children, bookings and variables are gone. */
void psm_thread_free(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	struct psm_spawned_set *spawned_set = psm_spawned_set_of(thread);
	char *name = psm_ref_get(&thread->name);

	psm_unlist(dom, thread);
	psm_set_late(dom, thread, false);
	psm_set_failing(dom, thread, false);
	if (dom->last_thread == thread->id)
		dom->last_thread = 0;
	if (thread->id != PSM_THREAD_TOP) {
		if (psm_logs_threads(dom))
			psm_log_add(dom, (struct psm_record){ .kind = PSM_RECORD_EXIT,
							      .id = thread->id });
		psm_thread_set_state_quiet(dom, thread, PSM_THREAD_JOINING);
		psm_table_remove(&dom->tables.threads, thread->id);
		dom->census.threads--;
	}
	if (carrier)
		carrier->nr_threads--;
	if (thread->life.dead)
		psm_zombie_gone(dom, thread);
	if (name)
		psm_host_free(dom, name, PSM_NAME_SIZE);
	if (psm_fork_of(thread))
		psm_fork_free(dom, thread);
	if (spawned_set) {
		psm_list_del(&spawned_set->order_link);
		psm_host_free(dom, spawned_set, sizeof(*spawned_set));
	}
	psm_list_del(&thread->tree.sibling);
	psm_list_del(&thread->hook_link);
	psm_host_free(dom, thread, sizeof(*thread));
}

void psm_thread_bind(struct psm_thread *thread, struct psm_carrier *carrier, u64 cookie)
{
	psm_ref_set(&thread->carrier, carrier);
	thread->handle.cookie = cookie;
	carrier->nr_threads++;
}

/* Makes the thread ready with @event, and with it the followers of a waiter group that it leads. */
void psm_thread_wake(struct psm_domain *dom, struct psm_thread *thread, enum psm_event_kind event,
		     u16 arg)
{
	struct psm_thread *one;

	do {
		one = unlikely(thread->wait_group) ? psm_wait_group_release(dom, thread) : thread;
		psm_wake_one(dom, one, PSM_THREAD_BLOCKED, event, arg);
	} while (one != thread);
}

int psm_thread_name(struct psm_domain *dom, struct psm_thread *thread, const struct psm_op *op)
{
	char *name = psm_ref_get(&thread->name);
	bool tail = op->flags & PSM_OP_F_TAIL;

	if (tail && !psm_name_ok(op->name, sizeof(op->name)))
		return -EPROTO;
	/* A member's name is its place in program order. */
	if (thread->depth == 1 && dom->config.flags & PSM_CREATE_OPEN)
		return -EPROTO;
	if (!name) {
		name = psm_host_alloc(dom, PSM_NAME_SIZE);
		if (!name)
			return -ENOMEM;
		psm_ref_set(&thread->name, name);
	}
	memcpy(name + (tail ? sizeof(op->name) : 0), op->name, sizeof(op->name));
	psm_losses_named(dom, thread);
	if (psm_logs_threads(dom))
		psm_log_name(dom, PSM_RECORD_THREAD_NAME, thread->id, name);
	return 0;
}

static struct psm_thread *psm_first_spawned(const struct psm_thread *thread)
{
	const struct psm_spawned_set *spawned_set = psm_spawned_set_of(thread);

	return spawned_set ?
		       psm_list_first(&spawned_set->children, struct psm_thread, tree.sibling) :
		       NULL;
}

/* Forked children come before spawned ones. */
struct psm_thread *psm_thread_first_child(const struct psm_thread *thread)
{
	const struct psm_fork *fork = psm_fork_of(thread);

	if (fork && !psm_list_empty(&fork->children))
		return psm_list_first(&fork->children, struct psm_thread, tree.sibling);
	return psm_first_spawned(thread);
}

/* The descendant of @root that follows @thread and all of its own. */
struct psm_thread *psm_thread_after(struct psm_thread *thread, const struct psm_thread *root)
{
	struct psm_thread *next = NULL;

	for (; !next && thread != root; thread = psm_parent(thread)) {
		const struct psm_thread *parent = psm_parent(thread);
		const struct psm_list *siblings = thread->spawned ?
							  &psm_spawned_set_of(parent)->children :
							  &psm_fork_of(parent)->children;

		next = psm_list_after(siblings, thread, tree.sibling);
		if (!next && !thread->spawned)
			next = psm_first_spawned(parent);
	}
	psm_host_relax();
	return next;
}

/* Walks the descendants of @root in program order, parents first. */
struct psm_thread *psm_thread_next(struct psm_thread *thread, const struct psm_thread *root)
{
	return psm_thread_first_child(thread) ?: psm_thread_after(thread, root);
}

/* Whether @a comes before @b in program order, parents first. */
bool psm_thread_precedes(const struct psm_thread *a, const struct psm_thread *b)
{
	bool shallower = a->depth < b->depth;

	psm_host_relax();
	while (a->depth > b->depth)
		a = psm_parent(a);
	while (b->depth > a->depth)
		b = psm_parent(b);
	if (a == b)
		return shallower;

	while (psm_parent(a) != psm_parent(b)) {
		a = psm_parent(a);
		b = psm_parent(b);
	}
	return a->spawned == b->spawned ? a->tree.index < b->tree.index : b->spawned;
}
