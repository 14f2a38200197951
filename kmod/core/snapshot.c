// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A copy of a domain's state, for reports and tools. */
#include "internal.h"

/**
 * psm_domain_catch_up() - take the operations that carriers have only queued
 * @dom: the domain
 *
 * Without this, a snapshot may show bookings that are long withdrawn.
 */
void psm_domain_catch_up(struct psm_domain *dom)
{
	if (psm_failed(dom))
		return;
	psm_drain_all(dom);
	psm_settle(dom);
}

/* Returns the offset of the section's end. */
static u64 psm_section_place(struct psm_section *section, u64 offset, u32 count, u32 stride)
{
	*section = (struct psm_section){ .offset = offset, .count = count, .stride = stride };
	return offset + (u64)count * stride;
}

static u64 psm_snapshot_lay_out(const struct psm_domain *dom, struct psm_snapshot *snapshot)
{
	const u64 most_deaths = PSM_MAX_DEATHS;
	u64 end = sizeof(*snapshot);

	end = psm_section_place(&snapshot->threads, end, dom->census.threads,
				sizeof(struct psm_thread_info));
	end = psm_section_place(&snapshot->vars, end, dom->census.variables,
				sizeof(struct psm_var_info));
	end = psm_section_place(&snapshot->claims, end, dom->bookings.count,
				sizeof(struct psm_claim_info));
	end = psm_section_place(&snapshot->policies, end, dom->tables.policies.last,
				sizeof(struct psm_policy));
	return psm_section_place(&snapshot->deaths, end, min(dom->totals.deaths, most_deaths),
				 sizeof(struct psm_death));
}

/**
 * psm_snapshot_size() - the room that psm_snapshot_fill() needs
 * @dom: the domain
 *
 * Return: a number of bytes, which holds until the domain's lock is dropped.
 */
u64 psm_snapshot_size(const struct psm_domain *dom)
{
	struct psm_snapshot snapshot;

	return psm_snapshot_lay_out(dom, &snapshot);
}

static void psm_describe_thread(struct psm_domain *dom, const struct psm_thread *thread,
				struct psm_thread_info *info)
{
	struct psm_carrier *carrier = psm_ref_get(&thread->carrier);
	const struct psm_thread *leader = psm_leader_of(dom, thread);
	const struct psm_thread_wait *wait = &thread->wait;
	const char *name = psm_ref_get(&thread->name);

	if (name)
		memcpy(info->name, name, sizeof(info->name));
	info->id = thread->id;
	info->parent = psm_parent(thread)->id;
	info->index = thread->tree.index;
	info->depth = thread->depth - 1;
	info->pid = carrier ? psm_host_pid(dom, carrier) : 0;
	info->state = leader->state;
	info->codes = leader->codes;
	info->overruns = thread->overruns;
	info->mistakes = thread->mistakes;
	info->flags = (thread->spawned ? PSM_THREAD_F_SPAWNED : 0) |
		      (thread->nr_suspended ? PSM_THREAD_F_SUSPENDED : 0) |
		      (wait->late ? PSM_THREAD_F_LATE : 0) |
		      (wait->reaping ? PSM_THREAD_F_REAPING : 0) |
		      (wait->queued ? PSM_THREAD_F_QUEUED : 0) |
		      (thread->life.dead ? PSM_THREAD_F_DEAD : 0) |
		      (thread->life.observer ? PSM_THREAD_F_OBSERVER : 0) |
		      (thread->life.kept && thread->life.newcomer ? PSM_THREAD_F_KEPT : 0) |
		      (carrier || thread->life.dead ? 0 : PSM_THREAD_F_VACANT);
	if (info->state == PSM_THREAD_PAUSED)
		info->wake_tick = wait->reaping ? PSM_NEVER : max(wait->until.tick, dom->next_tick);
	if (info->state == PSM_THREAD_UNLINKED)
		info->wake_tick = wait->until.tick || wait->late ? wait->until.tick : PSM_NEVER;
	if (info->state == PSM_THREAD_BLOCKED ||
	    (info->state == PSM_THREAD_PAUSED && wait->flags & PSM_OP_F_AWAIT &&
	     psm_table_find(&dom->tables.vars, wait->var))) {
		info->wait_var = wait->var;
		info->wait_method = wait->method;
		info->wait_flags = wait->flags;
	}
}

static struct psm_var_info *psm_describe_vars(const struct psm_domain *dom,
					      const struct psm_thread *thread,
					      struct psm_var_info *info)
{
	const struct psm_var *var;

	psm_list_for_each(var, &thread->vars, owner_link) {
		memcpy(info->name, var->name, sizeof(info->name));
		info->id = var->id;
		info->owner = thread->id;
		info->policy = var->policy_id;
		info->state = psm_var_state(dom, var);
		info->bytes = var->bytes;
		info->cookie = var->cookie;
		info++;
		psm_host_relax();
	}
	return info;
}

static struct psm_claim_info *psm_describe_bookings(const struct psm_thread *thread,
						    struct psm_claim_info *info)
{
	const struct psm_booking *booking;

	psm_list_for_each(booking, &thread->bookings, thread_link) {
		const struct psm_var *var = psm_ref_get(&booking->var);

		info->thread = thread->id;
		info->var = var->id;
		info->held = booking->held;
		info->predicted = booking->predicted;
		info++;
		psm_host_relax();
	}
	return info;
}

static void *psm_section_start(struct psm_snapshot *snapshot, const struct psm_section *section)
{
	return (char *)snapshot + section->offset;
}

static void psm_describe_deaths(const struct psm_domain *dom, struct psm_snapshot *snapshot)
{
	struct psm_death *to = psm_section_start(snapshot, &snapshot->deaths);
	const struct psm_death *ring = psm_ref_get(&dom->deaths.ring);
	u64 number;

	for (number = dom->totals.deaths - snapshot->deaths.count; number < dom->totals.deaths;
	     number++)
		*to++ = ring[number % PSM_MAX_DEATHS];
}

/**
 * psm_snapshot_fill() - describe the domain
 * @dom: the domain
 * @snapshot: psm_snapshot_size() zeroed bytes of the host's own memory
 *
 * The host fills in @id and @owner.
 */
void psm_snapshot_fill(struct psm_domain *dom, struct psm_snapshot *snapshot)
{
	struct psm_thread *thread = psm_top(dom);
	struct psm_thread_info *threads;
	struct psm_claim_info *claims;
	struct psm_policy *policies;
	struct psm_var_info *vars;
	u32 id;

	psm_snapshot_lay_out(dom, snapshot);
	snapshot->config = dom->config;
	snapshot->phase = dom->phase;
	snapshot->waits_for = dom->clock.waits_for;
	snapshot->tick = dom->tick;
	snapshot->stop_before = dom->clock.stop_before;
	snapshot->log_position = dom->log.head;
	snapshot->waiting_ns = psm_host_coarse_now() - dom->beat_ns;
	snapshot->flags = dom->killed_by_observer ? PSM_SNAPSHOT_CONDEMNED : 0;
	snapshot->mistakes = dom->mistakes;
	snapshot->failure = dom->failure;
	snapshot->census = dom->census;
	snapshot->totals = dom->totals;

	threads = psm_section_start(snapshot, &snapshot->threads);
	vars = psm_describe_vars(dom, thread, psm_section_start(snapshot, &snapshot->vars));
	claims = psm_section_start(snapshot, &snapshot->claims);
	while ((thread = psm_thread_next(thread, psm_top(dom)))) {
		psm_describe_thread(dom, thread, threads++);
		vars = psm_describe_vars(dom, thread, vars);
		claims = psm_describe_bookings(thread, claims);
	}

	policies = psm_section_start(snapshot, &snapshot->policies);
	for (id = 1; id <= dom->tables.policies.last; id++)
		memcpy(policies++, psm_table_find(&dom->tables.policies, id), sizeof(*policies));
	psm_describe_deaths(dom, snapshot);
}
