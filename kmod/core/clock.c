// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * When the next tick may begin.
 *
 * A tick in which no thread would run is idle. Such ticks count like any other,
 * and wait for the period and for steps too, but pass at no cost.
 */
#include "steps.h"

/* How long after an overrun the death of an expendable thread may still come to light. */
#define PSM_DEATH_GRACE_NS 250000000ULL

static bool psm_is_periodic(const struct psm_domain *dom)
{
	return dom->config.clock == PSM_CLOCK_PERIODIC;
}

static u64 psm_interval(const struct psm_domain *dom)
{
	return dom->config.interval_ns ?: dom->config.period_ns;
}

/* A tick that is too far off gets PSM_NEVER, and one from before time began gets 1. */
static u64 psm_due_time(const struct psm_domain *dom, u64 tick)
{
	bool past = tick < dom->clock.epoch_tick;
	u64 ticks = past ? dom->clock.epoch_tick - tick : tick - dom->clock.epoch_tick;
	u64 time;

	if (check_mul_overflow(ticks, psm_interval(dom), &time))
		return past ? 1 : PSM_NEVER;
	if (past)
		return time < dom->clock.epoch_ns ? dom->clock.epoch_ns - time : 1;
	return check_add_overflow(time, dom->clock.epoch_ns, &time) ? PSM_NEVER : time;
}

/* The first tick whose time has not come. */
static u64 psm_first_undue(const struct psm_domain *dom, u64 now)
{
	if (now < dom->clock.epoch_ns)
		return dom->clock.epoch_tick;
	return dom->clock.epoch_tick + div64_u64(now - dom->clock.epoch_ns, psm_interval(dom)) + 1;
}

/* Time in which the domain was set up or held is not made up for. */
static void psm_clock_restart(struct psm_domain *dom, u64 now)
{
	dom->clock.epoch_ns = max(now, psm_due_time(dom, dom->next_tick));
	dom->clock.epoch_tick = dom->next_tick;
	dom->clock.overrun_ns = 0;
}

void psm_clock_init(struct psm_domain *dom)
{
	dom->clock.fence = PSM_NEVER;
	dom->beat_ns = psm_host_coarse_now();
	dom->clock.stop_before = dom->config.clock == PSM_CLOCK_STEPPED ? 1 : PSM_NEVER;
	if (psm_is_periodic(dom))
		dom->clock.epoch_ns = psm_host_now();
}

static u64 psm_clock_stop(const struct psm_domain *dom)
{
	return min(dom->clock.stop_before, dom->clock.fence);
}

/*
 * The tick in which a thread that links now goes on. While a periodic clock idles, @next_tick lags
 * behind the time.
 */
u64 psm_clock_arrival(struct psm_domain *dom)
{
	u64 stop = psm_clock_stop(dom);

	if (!psm_is_periodic(dom) ||
	    (dom->clock.waits_for != PSM_WAITS_CLOCK && dom->clock.waits_for != PSM_WAITS_NOTHING))
		return dom->next_tick;
	/* A clock that does not catch up has got no further than its next busy tick. */
	if (dom->config.flags & PSM_OVERRUN_FLAGS)
		stop = min(stop, psm_parked_next_tick(dom));
	return max(dom->next_tick, min(psm_first_undue(dom, psm_host_now()), stop));
}

/* Blames the thread that the clock has waited for last. */
void psm_clock_overrun(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_table_find(&dom->tables.threads, dom->last_thread);

	if (!psm_is_periodic(dom))
		return;
	dom->totals.overruns++;
	if (thread && thread->overruns != U32_MAX)
		thread->overruns++;
}

static bool psm_is_overdue(const struct psm_thread *thread)
{
	return thread->state == PSM_THREAD_RUNNING || thread->state == PSM_THREAD_READY ||
	       thread->wait.late;
}

/* The first thread that keeps the next tick from beginning, or 0. */
static u32 psm_overdue_thread(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_ref_get(&dom->hooks.active);

	if (thread)
		return thread->id;
	thread = psm_top(dom);
	while ((thread = psm_thread_next(thread, psm_top(dom)))) {
		if (psm_is_overdue(thread))
			return thread->id;
	}
	return 0;
}

/*
 * The clock is late. Returns whether that must not fail the domain, since an observer is late too.
 * Any other thread may then be waiting for a lock that the observer has died with.
 */
static bool psm_clock_excuse(struct psm_domain *dom)
{
	const struct psm_thread *member;

	psm_list_for_each(member, psm_members(dom), tree.sibling) {
		if (member->life.observer &&
		    (psm_is_overdue(member) || psm_ref_get(&dom->hooks.active) == member))
			dom->clock.excused = true;
		psm_relax_if_long(dom);
	}
	return dom->clock.excused;
}

/* Whether an expendable thread is overdue. It may be dead, and the host not know it yet. */
static bool psm_may_await_death(struct psm_domain *dom)
{
	struct psm_thread *thread = psm_top(dom);

	while ((thread = psm_thread_next(thread, psm_top(dom)))) {
		if (psm_is_expendable(thread) && (psm_is_overdue(thread) || thread->failing ||
						  psm_ref_get(&dom->hooks.active) == thread))
			return true;
	}
	return false;
}

static bool psm_overrun_fails(const struct psm_domain *dom)
{
	return dom->config.flags & PSM_CREATE_OVERRUN_FAIL && !dom->clock.excused;
}

static bool psm_overrun_slips(const struct psm_domain *dom)
{
	return dom->config.flags & PSM_OVERRUN_FLAGS && !psm_overrun_fails(dom);
}

static void psm_fail_overrun(struct psm_domain *dom, u32 thread, u64 late_ns)
{
	dom->last_thread = thread;
	psm_clock_overrun(dom);
	psm_fail(dom, (struct psm_failure){ .error = ETIME,
					    .cause = PSM_CAUSE_OVERRUN,
					    .thread = thread,
					    .cookie = late_ns });
}

/* With PSM_CREATE_OVERRUN_FAIL, the others must not have to wait until a late tick ends. */
void psm_clock_enforce(struct psm_domain *dom)
{
	u64 now;

	if (!psm_is_periodic(dom) || psm_has_ended(dom))
		return;
	now = psm_host_now();
	/*
	 * Hooks after idle ticks, and orphans that clean up, run between ticks and get an interval.
	 */
	if (!dom->clock.overrun_ns && dom->next_tick > 1 &&
	    (dom->census.running || psm_ref_get(&dom->hooks.active)))
		dom->clock.overrun_ns = now + psm_interval(dom);
	if (!dom->clock.overrun_ns || dom->clock.overrun_ns == PSM_NEVER)
		return;
	if (now <= dom->clock.overrun_ns)
		dom->clock.alarm_ns = dom->clock.overrun_ns + 1;
	else if (dom->clock.excused || psm_clock_excuse(dom))
		dom->clock.alarm_ns = 0;
	else if (now - dom->clock.overrun_ns < PSM_DEATH_GRACE_NS && psm_may_await_death(dom))
		dom->clock.alarm_ns = dom->clock.overrun_ns + PSM_DEATH_GRACE_NS;
	else
		psm_fail_overrun(dom, psm_overdue_thread(dom), now - dom->clock.overrun_ns);
}

/* A tick and its hooks are over: deals with an overrun. Does nothing the second time. */
static void psm_clock_check_overrun(struct psm_domain *dom, u64 now)
{
	u64 deadline = dom->clock.overrun_ns;
	const struct psm_thread *last;

	dom->clock.overrun_ns = 0;
	if (dom->next_tick <= 1 && dom->clock.waits_for != PSM_WAITS_CLOCK &&
	    dom->clock.waits_for != PSM_WAITS_NOTHING) {
		psm_clock_restart(dom, now);
		return;
	}
	/* Neither a tool that has stopped the clock nor a faster pace is the members' fault. */
	if ((dom->clock.waits_for == PSM_WAITS_TOOL && dom->config.flags & PSM_OVERRUN_FLAGS) ||
	    dom->clock.retimed)
		psm_clock_restart(dom, now);
	dom->clock.retimed = false;
	if (!deadline || now <= deadline)
		return;
	last = psm_table_find(&dom->tables.threads, dom->last_thread);
	dom->clock.excused |= last && last->life.observer;
	if (psm_overrun_fails(dom)) {
		psm_fail_overrun(dom, dom->last_thread, now - deadline);
		return;
	}
	psm_clock_overrun(dom);
	if (psm_overrun_slips(dom))
		psm_clock_restart(dom, now);
}

/* The next tick is due. Returns whether it begins. */
static bool psm_clock_begin(struct psm_domain *dom, u64 now)
{
	u64 late = now - min(now, psm_due_time(dom, dom->next_tick));

	if (psm_overrun_fails(dom) && dom->next_tick && late >= psm_interval(dom)) {
		psm_fail_overrun(dom, 0, late);
		return false;
	}
	/* Every wake-up is a little late, and that must not add up. */
	if (psm_overrun_slips(dom) && late > psm_interval(dom) / 2)
		psm_clock_restart(dom, now);
	dom->clock.excused = false;

	dom->clock.overrun_ns = psm_due_time(dom, dom->next_tick + 1);
	/* A tick that begins when the next is already due gets a whole interval, and no blame. */
	if (dom->clock.overrun_ns <= now)
		dom->clock.overrun_ns = now + psm_interval(dom);
	/* Programs set things up in tick 0, which may take as long as it likes. */
	if (!dom->next_tick)
		dom->clock.overrun_ns = 0;
	return true;
}

/* Ticks that were due stay so. The next comes the new interval after the last of them. */
static void psm_clock_set_interval(struct psm_domain *dom, u64 interval_ns)
{
	u64 now, tick, last;

	if (!psm_is_periodic(dom))
		return;
	now = psm_host_now();
	tick = psm_first_undue(dom, now);
	last = tick ? min(now, psm_due_time(dom, tick - 1)) : now;
	dom->config.interval_ns = interval_ns;
	dom->clock.epoch_tick = tick;
	dom->clock.epoch_ns = max(now, last + psm_interval(dom));
	if (dom->clock.overrun_ns && tick == dom->next_tick) {
		dom->clock.overrun_ns = max(dom->clock.overrun_ns, dom->clock.epoch_ns);
		dom->clock.retimed = true;
	}
}

static enum psm_advance psm_clock_wait(struct psm_domain *dom, enum psm_waits reason, u64 alarm_ns)
{
	psm_set_waits(dom, reason);
	dom->clock.alarm_ns = alarm_ns == PSM_NEVER ? 0 : alarm_ns;
	return PSM_ADVANCE_WAIT;
}

/* Whether something from outside the ticks can make a thread run. */
static bool psm_allows_arrivals(const struct psm_domain *dom)
{
	return dom->census.unlinked || dom->config.flags & PSM_CREATE_OPEN;
}

/*
 * Whether idle ticks should wait for such an arrival. With founders and a last tick, the members
 * are known and the run is meant to end, so it does not wait for new ones.
 */
static bool psm_expects_arrivals(const struct psm_domain *dom)
{
	if (dom->config.nr_founders && dom->config.ticks)
		return dom->census.unlinked;
	return psm_allows_arrivals(dom);
}

/* Whether tick 0 must wait. Observers alone would use up ticks that no member has seen. */
static bool psm_lacks_members(struct psm_domain *dom)
{
	return dom->clock.nr_founders < dom->config.nr_founders || dom->clock.nr_late ||
	       psm_list_empty(&dom->paused) || psm_only_observers_are_linked(dom);
}

/* Between two ticks, with nothing else to do. May move @next_tick past idle ticks. */
enum psm_advance psm_clock_advance(struct psm_domain *dom)
{
	u64 busy, brake, stop = psm_clock_stop(dom), end = dom->config.ticks ?: PSM_NEVER;
	u64 now = psm_is_periodic(dom) ? psm_host_now() : 0;

	if (dom->next_tick == end)
		return PSM_ADVANCE_EXPIRE;
	if (!dom->next_tick && psm_lacks_members(dom))
		return psm_clock_wait(dom, PSM_WAITS_MEMBERS, 0);
	if (psm_is_periodic(dom)) {
		/* A host need not keep time exactly for observers alone. */
		if (dom->nr_observers && psm_only_observers_are_linked(dom))
			dom->clock.excused = true;
		psm_clock_check_overrun(dom, now);
		if (psm_failed(dom))
			return PSM_ADVANCE_WAIT;
	}

	busy = psm_parked_next_tick(dom);
	if (busy == PSM_NEVER && end == PSM_NEVER && !psm_allows_arrivals(dom))
		return PSM_ADVANCE_STALL;
	if (dom->next_tick >= dom->clock.stop_before)
		return psm_clock_wait(dom, PSM_WAITS_STEP, 0);
	if (dom->next_tick >= dom->clock.fence)
		return psm_clock_wait(
			dom, busy > dom->next_tick ? PSM_WAITS_NOTHING : PSM_WAITS_TOOL, 0);
	brake = psm_logs(dom) ? psm_log_brake(dom) : 0;
	if (brake)
		return psm_clock_wait(dom, PSM_WAITS_TOOL, brake);
	/* Without time or steps to measure the wait by, no ticks pass in it. */
	if (busy == PSM_NEVER && psm_expects_arrivals(dom) && !psm_is_periodic(dom) &&
	    stop == PSM_NEVER)
		return psm_clock_wait(dom, PSM_WAITS_NOTHING, 0);

	/* The last idle tick before the end or a hold is due a period before they are. */
	stop = min(stop, end);
	if (psm_is_periodic(dom) && psm_first_undue(dom, now) <= min(busy, stop - 1))
		return psm_clock_wait(dom, busy == PSM_NEVER ? PSM_WAITS_NOTHING : PSM_WAITS_CLOCK,
				      psm_due_time(dom, min(busy, stop - 1)));
	if (busy > dom->next_tick) {
		psm_clock_set(dom, min(busy, stop));
		return PSM_ADVANCE_IDLED;
	}

	psm_unpark_due(dom);
	if (dom->clock.nr_late && psm_is_periodic(dom) && psm_overrun_fails(dom) &&
	    !psm_clock_excuse(dom)) {
		psm_fail_overrun(dom, psm_overdue_thread(dom),
				 now - min(now, psm_due_time(dom, dom->next_tick)));
		return PSM_ADVANCE_WAIT;
	}
	if (dom->clock.nr_late)
		return psm_clock_wait(dom, PSM_WAITS_LINK, 0);
	return !psm_is_periodic(dom) || psm_clock_begin(dom, now) ? PSM_ADVANCE_BEGIN :
								    PSM_ADVANCE_WAIT;
}

/* Whether the time that passes now is not to be made up for. */
static bool psm_clock_is_stopped(const struct psm_domain *dom)
{
	/*
	 * At a fence before an idle tick, @waits_for is PSM_WAITS_NOTHING and not PSM_WAITS_TOOL.
	 */
	return dom->clock.waits_for == PSM_WAITS_STEP ||
	       (dom->config.flags & PSM_OVERRUN_FLAGS &&
		dom->clock.waits_for == PSM_WAITS_NOTHING && dom->next_tick >= dom->clock.fence);
}

/* Needs no lock. Whether psm_domain_control() would find the request valid. */
bool psm_control_ok(const struct psm_control *request)
{
	if (request->flags)
		return false;
	if (request->command == PSM_CONTROL_FENCE)
		return request->arg <= PSM_MAX_TICK || request->arg == PSM_NEVER;
	if (request->command == PSM_CONTROL_STEP)
		return request->arg <= PSM_MAX_TICK;
	if (request->command == PSM_CONTROL_INTERVAL)
		return request->arg && request->arg <= PSM_MAX_PERIOD_NS;
	return request->command <= PSM_CONTROL_KILL && !request->arg;
}

/**
 * psm_domain_control() - act on the clock from outside the ticks
 * @dom: the domain
 * @request: a private copy of what user space sent
 *
 * Return: 0, -EINVAL, -ESHUTDOWN if it has ended, or the error that it has failed with.
 */
int psm_domain_control(struct psm_domain *dom, const struct psm_control *request)
{
	u64 from = dom->clock.stop_before == PSM_NEVER ? psm_clock_arrival(dom) :
							 dom->clock.stop_before;

	if (!psm_control_ok(request))
		return -EINVAL;
	if (psm_has_ended(dom))
		return psm_error(dom) ?: -ESHUTDOWN;

	if (psm_is_periodic(dom) && psm_clock_is_stopped(dom))
		psm_clock_restart(dom, psm_host_now());
	if (request->command == PSM_CONTROL_HOLD)
		dom->clock.stop_before = psm_clock_arrival(dom);
	else if (request->command == PSM_CONTROL_STEP)
		dom->clock.stop_before = min(from + request->arg, PSM_MAX_TICK);
	else if (request->command == PSM_CONTROL_RESUME)
		dom->clock.stop_before = PSM_NEVER;
	else if (request->command == PSM_CONTROL_FENCE)
		dom->clock.fence = request->arg;
	else if (request->command == PSM_CONTROL_INTERVAL)
		psm_clock_set_interval(dom, request->arg);
	else
		dom->killed_by_observer = true;
	dom->killed |= dom->killed_by_observer;
	psm_settle(dom);
	return 0;
}
