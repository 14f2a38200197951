/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The steps that every thread takes in every tick. Their rare cases are out of line. */
#ifndef PSM_CORE_STEPS_H
#define PSM_CORE_STEPS_H

#include "internal.h"

/* More threads than this are unlikely to stay in a CPU's own caches. */
#define PSM_CACHED_THREADS 1024

/* Siblings mostly take each step one after the other. */
static inline void psm_look_ahead(const struct psm_domain *dom, const struct psm_thread *thread)
{
	if (dom->census.threads > PSM_CACHED_THREADS)
		psm_host_prefetch_siblings(thread);
}

/* Not for the top. */
static inline struct psm_fork *psm_fork_above(const struct psm_thread *thread)
{
	const struct psm_thread *parent = psm_ref_peek(&thread->parent);

	return psm_ref_peek(&parent->fork);
}

static inline void psm_owe(struct psm_domain *dom, struct psm_carrier *carrier)
{
	psm_list_add_once(&carrier->deliver_link, &dom->to_deliver);
}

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

/* psm_thread_set_state(), for a thread that is likely to be in the state @from. */
static __always_inline void psm_thread_move(struct psm_domain *dom, struct psm_thread *thread,
					    enum psm_thread_state from, enum psm_thread_state to)
{
	if (unlikely(thread->state != from || thread->flock || psm_states_are_watched(dom))) {
		psm_thread_set_state(dom, thread, to);
		return;
	}
	--*psm_census_of(dom, from, false);
	++*psm_census_of(dom, to, false);
	thread->state = to;
}

/* Likewise psm_thread_wake(), for one that leads no flock. */
static __always_inline void psm_wake_one(struct psm_domain *dom, struct psm_thread *thread,
					 enum psm_thread_state from, enum psm_event_kind event,
					 u16 arg)
{
	struct psm_carrier *carrier;

	dom->stirred = true;
	thread->away = false;
	thread->queued = false;
	thread->event = event;
	thread->event_arg = arg;
	psm_thread_move(dom, thread, from, PSM_THREAD_READY);
	if (unlikely(thread->dead)) {
		psm_list_move_tail(&thread->link, &dom->ghosts);
		return;
	}
	carrier = psm_ref_peek(&thread->carrier);
	psm_list_move_tail(&thread->link, &carrier->ready);
	psm_owe(dom, carrier);
}

static inline struct psm_claim *psm_claim_find(const struct psm_domain *dom,
					       const struct psm_thread *thread,
					       const struct psm_var *var)
{
	struct psm_claim *claim = psm_list_first(&thread->claims, struct psm_claim, thread_link);

	/* Most threads have one claim or none, and need not touch the table. */
	if (!claim || psm_ref_peek(&claim->var) == var)
		return claim;
	return psm_claim_look_up(dom, thread, var);
}

/* Make the claim hold exactly @methods. Only this writes the counters. */
static __always_inline void psm_claim_hold(struct psm_domain *dom, struct psm_claim *claim,
					   u16 methods)
{
	struct psm_var *var = psm_ref_peek(&claim->var);
	u16 held = claim->held;
	struct psm_counters *counters;
	unsigned int method;
	u64 rest;

	psm_relax_if_long(dom);
	if (methods == held)
		return;

	claim->held = methods;
	counters = psm_ref_peek(&var->counters);
	psm_for_each_bit(method, rest, methods & ~held) {
		/* Whoever sees this instead of an earlier fall must get that one's ordering too. */
		smp_store_release(&counters->holders[method], counters->holders[method] + 1);
		dom->census.predictions++;
	}
	psm_for_each_bit(method, rest, held & ~methods) {
		u32 holders = counters->holders[method] - 1;

		/*
		 * Pairs with the acquire in var_is_enabled(). A release passes on what
		 * psm_drain() has acquired, under this lock too: so the caller comes
		 * after every load and store of the holder's body.
		 */
		smp_store_release(&counters->holders[method], holders);
		dom->census.predictions--;
		if (holders <= var->max_allowance && !psm_list_empty(&var->waiters))
			psm_var_stir(dom, var);
	}
}

/* The thread holds nothing more in this tick. */
static __always_inline void psm_claims_release(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_claim *claim;

	psm_list_for_each(claim, &thread->claims, thread_link)
		psm_claim_hold(dom, claim, 0);
}

static inline u32 psm_nr_codes(const struct psm_thread *thread)
{
	return thread->spawned ? PSM_SPAWNED_CODES : psm_fork_above(thread)->nr_codes;
}

static inline bool psm_codes_ok(const struct psm_thread *thread, u64 codes)
{
	return codes && !(codes & ~psm_codes_below(psm_nr_codes(thread)));
}

static inline void psm_codes_set(struct psm_domain *dom, struct psm_thread *thread, u64 codes)
{
	if (likely(!thread->counted))
		thread->codes = codes;
	else
		psm_codes_spread(dom, thread, codes);
}

static inline bool psm_may_pause(const struct psm_thread *thread, u64 next_codes)
{
	/* Its last pause has passed the same check. */
	return !thread->abort && thread->codes & psm_bit(PSM_CODE_PAUSE) &&
	       (likely(next_codes && next_codes == thread->next_codes) ||
		psm_codes_ok(thread, next_codes));
}

/* What a pause and an unlink have in common. This may abort the thread. */
static __always_inline void psm_tick_complete(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_claims_release(dom, thread);
	psm_codes_set(dom, thread, psm_bit(PSM_CODE_PAUSE));
	if (!thread->spawned && !--psm_fork_above(thread)->nr_pending)
		psm_fork_completed(dom, psm_parent(thread));
}

/* psm_pause(), for a thread that is on no list, and likely to be running. */
static __always_inline void psm_pause_unlisted(struct psm_domain *dom, struct psm_thread *thread)
{
	psm_thread_move(dom, thread, PSM_THREAD_RUNNING, PSM_THREAD_PAUSED);
	if (likely(!thread->wake_tick && !thread->nr_suspended && !thread->reaping))
		psm_list_add_tail(&thread->link, &dom->paused);
	else
		psm_rest(dom, thread);
	psm_tick_complete(dom, thread);
}

static inline void psm_clock_set(struct psm_domain *dom, u64 next_tick)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	dom->next_tick = next_tick;
	WRITE_ONCE(board->next_tick, next_tick);
}

/* The usual case, in which psm_clock_advance() would do nothing and say PSM_VERDICT_BEGIN. */
static inline bool psm_clock_runs_on(const struct psm_domain *dom)
{
	u64 tick = dom->next_tick;

	return dom->config.clock != PSM_CLOCK_PERIODIC && tick && tick != dom->config.ticks &&
	       tick < dom->stop_before && tick < dom->fence && !psm_list_empty(&dom->paused) &&
	       !dom->nr_sleepers && !dom->nr_late && !psm_logs(dom);
}

#endif /* PSM_CORE_STEPS_H */
