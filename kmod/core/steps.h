/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The steps that every thread takes in every tick. Their rare cases are out of line. */
#ifndef PSM_CORE_STEPS_H
#define PSM_CORE_STEPS_H

#include "internal.h"

/* The fork that a forked thread is a child in. */
static inline struct psm_fork *psm_fork_above(const struct psm_thread *thread)
{
	const struct psm_thread *parent = psm_ref_peek(&thread->tree.parent);

	return psm_ref_peek(&parent->tree.fork);
}

static inline void psm_need_delivery(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_list_add_once(&carrier->deliver_link, &dom->to_deliver);
}

/* The count that threads in @state belong to, or NULL if they wait for their children. */
static inline u32 *psm_census_of(struct psm_domain *dom, enum psm_thread_state state, bool aborted)
{
	if (likely(state <= PSM_THREAD_FORKING))
		return &dom->census.running;
	if (likely(state == PSM_THREAD_PAUSED))
		return &dom->census.paused;
	if (state == PSM_THREAD_BLOCKED || state == PSM_THREAD_QUEUED)
		return &dom->census.blocked;
	if (state == PSM_THREAD_UNLINKED)
		return aborted ? &dom->census.running : &dom->census.unlinked;
	return NULL;
}

static inline bool psm_states_are_watched(const struct psm_domain *dom)
{
	return psm_logs_threads(dom) || trace_psm_thread_state_enabled();
}

/*
 * psm_thread_set_state() without a call, if the thread is in the state @from, in no waiter group,
 * and not watched. A wrong guess costs only those tests.
 */
static __always_inline void psm_thread_move(struct psm_domain *dom, struct psm_thread *thread,
					    enum psm_thread_state from, enum psm_thread_state to)
{
	if (unlikely(thread->state != from || thread->wait_group || psm_states_are_watched(dom))) {
		psm_thread_set_state(dom, thread, to);
		return;
	}
	--*psm_census_of(dom, from, false);
	++*psm_census_of(dom, to, false);
	thread->state = to;
}

/*
 * Makes one thread ready with @event; psm_thread_wake() wakes its followers too. The thread is
 * likely to be in the state @from.
 */
static __always_inline void psm_wake_one(struct psm_domain *dom, struct psm_thread *thread,
					 enum psm_thread_state from, enum psm_event_kind event,
					 u16 arg)
{
	struct psm_carrier *carrier;

	dom->has_run = true;
	thread->wait.away = false;
	thread->wait.queued = false;
	thread->wait.event = event;
	thread->wait.event_arg = arg;
	psm_thread_move(dom, thread, from, PSM_THREAD_READY);
	if (unlikely(thread->life.dead)) {
		psm_list_move_tail(&thread->link, &dom->deaths.zombies);
		return;
	}
	carrier = psm_ref_peek(&thread->carrier);
	psm_list_move_tail(&thread->link, &carrier->ready);
	psm_need_delivery(dom, carrier);
}

static inline struct psm_booking *psm_booking_find(const struct psm_domain *dom,
						   const struct psm_thread *thread,
						   const struct psm_var *var)
{
	struct psm_booking *booking =
		psm_list_first(&thread->bookings, struct psm_booking, thread_link);

	/* Most threads have one booking or none, and need not touch the table. */
	if (!booking || psm_ref_peek(&booking->var) == var)
		return booking;
	return psm_booking_look_up(dom, thread, var);
}

/* Make the booking hold exactly @methods. Only this writes the counters. */
static __always_inline void psm_booking_hold(struct psm_domain *dom, struct psm_booking *booking,
					     u16 methods)
{
	struct psm_var *var = psm_ref_peek(&booking->var);
	u16 held = booking->held;
	struct psm_counters *counters;
	unsigned int method;
	u64 rest;

	psm_relax_if_long(dom);
	if (methods == held)
		return;

	booking->held = methods;
	counters = psm_ref_peek(&var->counters);
	psm_for_each_bit(method, rest, methods & ~held) {
		/*
		 * A release, so that a reader who misses an earlier fall still gets its ordering.
		 */
		smp_store_release(&counters->holders[method], counters->holders[method] + 1);
		dom->census.predictions++;
	}
	psm_for_each_bit(method, rest, held & ~methods) {
		u32 holders = counters->holders[method] - 1;

		/*
		 * Pairs with the acquires in var_is_clear() and count_bookings(). So a thread that
		 * sees the counter fall also sees all that the holder did before it withdrew:
		 * psm_drain() has acquired that, and this release passes it on.
		 */
		smp_store_release(&counters->holders[method], holders);
		dom->census.predictions--;
		if (holders <= var->max_allowance && !psm_list_empty(&var->waiters))
			psm_var_recheck(dom, var);
	}
}

/* The thread holds nothing more in this tick. */
static __always_inline void psm_bookings_release(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_booking *booking;

	psm_list_for_each(booking, &thread->bookings, thread_link)
		psm_booking_hold(dom, booking, 0);
}

static inline u32 psm_nr_codes(const struct psm_thread *thread)
{
	return thread->spawned ? PSM_SPAWNED_CODES : psm_fork_above(thread)->nr_codes;
}

static inline bool psm_codes_ok(const struct psm_thread *thread, u64 codes)
{
	return codes && !(codes & ~psm_codes_below(psm_nr_codes(thread)));
}

/* Sets the codes that the thread may still end this tick with. */
static inline void psm_codes_set(struct psm_domain *dom, struct psm_thread *thread, u64 codes)
{
	if (likely(!thread->counted))
		thread->codes = codes;
	else
		psm_codes_spread(dom, thread, codes);
}

static inline bool psm_may_pause(const struct psm_thread *thread, u64 next_codes)
{
	/* If @next_codes are those of its last pause, they have been checked already. */
	return !thread->abort && thread->codes & psm_bit(PSM_CODE_PAUSE) &&
	       (likely(next_codes && next_codes == thread->next_codes) ||
		psm_codes_ok(thread, next_codes));
}

/* What a pause and an unlink have in common. This may abort the thread. */
static __always_inline void psm_thread_complete_tick(struct psm_domain *dom,
						     struct psm_thread *thread)
{
	psm_bookings_release(dom, thread);
	psm_codes_set(dom, thread, psm_bit(PSM_CODE_PAUSE));
	if (!thread->spawned && !--psm_fork_above(thread)->nr_pending)
		psm_fork_completed(dom, psm_parent(thread));
}

/* psm_pause(), for a thread that is on no list, and likely to be running. */
static __always_inline void psm_pause_running(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_thread_move(dom, thread, PSM_THREAD_RUNNING, PSM_THREAD_PAUSED);
	if (likely(!thread->wait.reaping && !thread->wait.until.tick && !thread->nr_suspended))
		psm_list_add_tail(&thread->link, &dom->paused);
	else
		psm_park(dom, thread);
	psm_thread_complete_tick(dom, thread);
}

static inline void psm_clock_set(struct psm_domain *dom, u64 next_tick)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	dom->next_tick = next_tick;
	WRITE_ONCE(board->next_tick, next_tick);
}

/* The usual case, in which psm_clock_advance() would do nothing and say PSM_ADVANCE_BEGIN. */
static inline bool psm_clock_runs_on(const struct psm_domain *dom)
{
	u64 tick = dom->next_tick;

	return dom->config.clock != PSM_CLOCK_PERIODIC && tick && tick != dom->config.ticks &&
	       tick < dom->clock.stop_before && tick < dom->clock.fence &&
	       !psm_list_empty(&dom->paused) && !dom->sleepers.count && !dom->clock.nr_late &&
	       !psm_logs(dom);
}

#endif /* PSM_CORE_STEPS_H */
