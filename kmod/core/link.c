// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Threads outside the clock: those that have unlinked, and members as they come and go. */
#include "steps.h"

/* The next tick cannot begin before a late thread has linked. */
void psm_set_late(struct psm_domain *dom, struct psm_thread *thread, bool late)
{
	dom->clock.nr_late += late - thread->wait.late;
	thread->wait.late = late;
}

/* PSM_OP_UNLINK. With @due 0 the thread comes back when it is ready. */
int psm_unlink(struct psm_domain *dom, struct psm_thread *thread, u64 next_codes, u64 due)
{
	if ((due && due <= dom->tick) || due > PSM_MAX_TICK || !psm_may_pause(thread, next_codes))
		return -EPROTO;

	thread->next_codes = next_codes;
	thread->wait.var = 0;
	thread->wait.flags = 0;
	thread->wait.until.tick = due;
	thread->wait.away = true;
	psm_thread_set_state(dom, thread, PSM_THREAD_UNLINKED);
	psm_park(dom, thread);
	psm_thread_complete_tick(dom, thread);
	return 0;
}

void psm_link(struct psm_domain *dom, struct psm_thread *thread)
{
	if (thread->wait.late && dom->next_tick) {
		dom->last_thread = thread->id;
		if (dom->clock.nr_late == 1)
			psm_clock_overrun(dom);
	}
	psm_set_late(dom, thread, false);
	psm_unlist(dom, thread);
	psm_thread_set_state(dom, thread, PSM_THREAD_PAUSED);
	if (thread->abort) {
		psm_abort_after_spawned(dom, thread);
		return;
	}
	if (!thread->wait.until.tick)
		thread->wait.until.tick = psm_clock_arrival(dom);
	psm_park(dom, thread);
}

/* The member of that name, unless it is dead; or the first with a later name; or NULL. */
static struct psm_thread *psm_member_from(const struct psm_domain *dom, const char *name)
{
	struct psm_thread *member;

	psm_list_for_each(member, psm_members(dom), tree.sibling) {
		int order = strncmp(psm_ref_get(&member->name), name, PSM_NAME_SIZE);

		if (order > 0 || (!order && !member->life.dead))
			break;
		psm_host_relax();
	}
	return member;
}

/* Makes a member, before @next in program order. Returns NULL if the domain has failed. */
static struct psm_thread *psm_member_new(struct psm_domain *dom, const char *name,
					 struct psm_thread *next)
{
	struct psm_thread *member = psm_spawned_set_add(dom, psm_top(dom));
	char *copy = member ? psm_host_alloc(dom, PSM_NAME_SIZE) : NULL;
	u64 index = 0;

	if (!copy) {
		psm_fail_memory(dom);
		return NULL;
	}
	memcpy(copy, name, strnlen(name, PSM_NAME_SIZE));
	psm_ref_set(&member->name, copy);
	if (next)
		psm_list_move_tail(&member->tree.sibling, &next->tree.sibling);
	psm_list_for_each(next, psm_members(dom), tree.sibling)
		next->tree.index = index++;

	member->next_codes = member->codes;
	member->codes = psm_bit(PSM_CODE_PAUSE);
	member->life.newcomer = true;
	if (psm_thread_admit(dom, member, NULL, 0))
		return NULL;
	psm_losses_named(dom, member);
	psm_thread_set_state(dom, member, PSM_THREAD_UNLINKED);
	return member;
}

static bool psm_has_name(const struct psm_thread *member, const char *name)
{
	return member && !strncmp(psm_ref_get(&member->name), name, PSM_NAME_SIZE);
}

/*
 * The member @name has just died. Leaves a vacant place, if its flag @on_death asks for one and it
 * has not left a founder's. The place counts against the limits, beside the zombie.
 */
void psm_place_keep(struct psm_domain *dom, const char *name, u32 on_death)
{
	struct psm_thread *place;

	if (!(on_death & PSM_PLACE_FLAGS) || psm_has_ended(dom))
		return;
	place = psm_member_from(dom, name);
	place = psm_has_name(place, name) ? NULL : psm_member_new(dom, name, place);
	if (!place)
		return;
	place->life.kept = true;
	if (on_death != PSM_MEMBER_AWAIT)
		return;
	dom->clock.excused = true;
	place->wait.until.tick = psm_clock_arrival(dom);
	if (place->wait.until.tick)
		psm_park(dom, place);
	else
		psm_set_late(dom, place, true);
}

/* PSM_MEMBER_GIVE_UP, for the living or vacant @member of that name. Returns 0 or -EBUSY. */
static int psm_place_give_up(struct psm_domain *dom, struct psm_thread *member)
{
	/* Until all founders are named, to name this one again would count it twice. */
	if (psm_ref_get(&member->carrier) ||
	    (member->life.founder && dom->clock.nr_founders < dom->config.nr_founders))
		return -EBUSY;
	psm_exit_release(dom, member);
	psm_thread_free(dom, member);
	psm_settle(dom);
	return 0;
}

static bool psm_member_flags_ok(struct psm_domain *dom, const struct psm_add_member *request)
{
	switch (request->flags) {
	case PSM_MEMBER_FOUNDER:
	case PSM_MEMBER_GIVE_UP:
		return !request->carrier;
	case PSM_MEMBER_EXPENDABLE:
	case PSM_MEMBER_KEEP_PLACE:
	case PSM_MEMBER_AWAIT:
		return psm_carries_on(dom) && psm_carrier_find(dom, request->carrier);
	case 0:
	case PSM_MEMBER_OBSERVER:
	case PSM_MEMBER_VITAL:
		return psm_carrier_find(dom, request->carrier);
	default:
		return false;
	}
}

static int psm_member_check(struct psm_domain *dom, const struct psm_add_member *request)
{
	if (!(dom->config.flags & PSM_CREATE_OPEN) || !request->name[0] ||
	    !psm_name_ok(request->name, sizeof(request->name)) ||
	    !psm_member_flags_ok(dom, request))
		return -EINVAL;
	if (psm_failed(dom))
		return psm_error(dom);
	return psm_has_ended(dom) ? -ESHUTDOWN : 0;
}

/* Gives a new or vacant member its carrier. Returns as psm_member_add(). */
static int psm_member_bind(struct psm_domain *dom, struct psm_thread *member,
			   const struct psm_add_member *request)
{
	const struct psm_carrier *present = psm_ref_get(&member->carrier);
	struct psm_carrier *carrier = psm_carrier_find(dom, request->carrier);

	if (present)
		return present->gone || present->has_died ? -EBUSY : -EEXIST;
	/* The domain goes on for a kept place, and would not for an observer. */
	if (member->life.kept && request->flags & PSM_MEMBER_OBSERVER)
		return -EEXIST;
	psm_thread_bind(member, carrier, 0);
	member->on_death = request->flags & PSM_ON_DEATH_FLAGS;
	if (request->flags & PSM_MEMBER_OBSERVER) {
		member->life.observer = true;
		carrier->has_observed = true;
		dom->nr_observers++;
	}
	return (int)member->id;
}

/**
 * psm_member_add() - give an open domain another outermost thread, unlinked
 * @dom: the domain
 * @request: a private copy of what user space sent
 *
 * A founder is a place that is kept for a member of that name. Once all have been
 * named, to name one does nothing. Nor does it to give up a place that is not there.
 *
 * Return: the thread's number, or 0 for a place; -EINVAL; -EEXIST; -EBUSY if the
 * death of one with that name is deferred, or the place cannot go yet; -EUSERS at a limit;
 * -ESHUTDOWN if the domain has ended; or the error that it has failed with.
 */
int psm_member_add(struct psm_domain *dom, const struct psm_add_member *request)
{
	bool founder = request->flags & PSM_MEMBER_FOUNDER;
	struct psm_thread *member;
	int ret = psm_member_check(dom, request);

	if (ret || (founder && dom->clock.nr_founders == dom->config.nr_founders))
		return ret;

	member = psm_member_from(dom, request->name);
	if (request->flags == PSM_MEMBER_GIVE_UP)
		return psm_has_name(member, request->name) ? psm_place_give_up(dom, member) : 0;
	if (!psm_has_name(member, request->name)) {
		/* Those who are in already should not suffer for a latecomer. */
		if (psm_usage_is_full(dom, PSM_LIMIT_THREADS) ||
		    psm_usage_is_full(dom, PSM_LIMIT_CARRIERS))
			return -EUSERS;
		member = psm_member_new(dom, request->name, member);
		if (!member)
			return psm_error(dom);
	}

	if (!founder)
		return psm_member_bind(dom, member, request);
	if (!member->life.founder) {
		member->life.founder = true;
		dom->clock.nr_founders++;
		psm_set_late(dom, member, member->state == PSM_THREAD_UNLINKED);
		psm_settle(dom);
	}
	return 0;
}

/* An observer is about to exit, which it may do in any state. */
void psm_observer_leave(struct psm_domain *dom, struct psm_thread *observer)
{
	psm_unlist(dom, observer);
	/* That clears the cell's flag, if this was the last waiter. */
	if (observer->state == PSM_THREAD_BLOCKED)
		psm_var_recheck(dom, psm_table_find(&dom->tables.vars, observer->wait.var));
	psm_hook_forget(dom, observer);
	dom->clock.excused = true;
	dom->nr_observers--;
	observer->life.observer = false;
	/*
	 * Tick 0 does without it. But until all founders are named its place stays, or to name it
	 * again would count it twice.
	 */
	if (dom->clock.nr_founders == dom->config.nr_founders)
		observer->life.founder = false;
}

/* Between two ticks. Whether every thread that is not an observer is unlinked. */
bool psm_only_observers_are_linked(struct psm_domain *dom)
{
	const struct psm_thread *member;

	psm_list_for_each(member, psm_members(dom), tree.sibling) {
		if (!member->life.observer &&
		    (member->state != PSM_THREAD_UNLINKED || psm_has_spawned(member)))
			return false;
		psm_relax_if_long(dom);
	}
	return true;
}

/* Before tick 0, a founder that leaves keeps its place. Returns whether this was one. */
bool psm_member_vacate(struct psm_domain *dom, struct psm_thread *member)
{
	struct psm_carrier *carrier = psm_ref_get(&member->carrier);

	if (!member->life.founder || dom->next_tick || member->abort)
		return false;
	carrier->nr_threads--;
	psm_ref_set(&member->carrier, NULL);
	psm_bookings_drop(dom, member);
	psm_unlist(dom, member);
	psm_thread_set_state(dom, member, PSM_THREAD_UNLINKED);
	psm_set_late(dom, member, true);
	return true;
}
