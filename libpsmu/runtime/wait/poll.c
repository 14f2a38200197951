// SPDX-License-Identifier: MIT
/*
 * Polling: a blocked call watches for withdrawals that the engine has not yet taken. When many
 * threads emit a signal and then read it, each thus enters the engine once in a tick instead of
 * twice. If the withdrawals do not come, the call has lost one spin or MAX_YIELDS yields.
 *
 * A thread that has used up a booking queues its withdrawal, and then counts it in the
 * cell. The engine counts it on the board when it takes it. So the holders, less the
 * difference between those counts, are the bookings that still stand:
 *
 *	holder		engine			poller
 *	queue the op	raise counters->spent	read cell->spent
 *	raise		lower the holders	read the holders
 *	cell->spent				read counters->spent
 *
 * In this order a race can only give too many. The counts are for all methods together,
 * so they tell when nobody else holds any. selftests/model checks this.
 */
#include "runtime/var/call.h"
#include "runtime/wait/tactic.h"

/* A blocked call, and what count_bookings() gave when its @wait began. */
struct poller {
	const struct wait *wait;
	u32 bookings;
};

/* The bookings that others hold, and all that are spent. Spending one does not change this. */
static inline u32 count_bookings(const struct wait *wait)
{
	const struct psmu_var *var = wait->var;
	u32 sum = 0;
	u64 rest;

	for (rest = var->policy->booked; rest; rest &= rest - 1) {
		/* Pairs with the release in psm_booking_hold(). */
		sum += smp_load_acquire(&var->counters->holders[__ffs64(rest)]);
		sum -= !!(wait->attempt->held & rest & -rest);
	}
	return sum + READ_ONCE(var->counters->spent);
}

/* Only a guess, since it reads the variable's state without the lock. */
static inline bool seems_enabled(const struct wait *wait)
{
	return !(wait->desc->blockers[READ_ONCE(wait->var->cell->state) % PSM_MAX_STATES] &
		 ~(u32)wait->attempt->clear);
}

static inline enum look_result look_at_counters(struct carrier *carrier, const void *arg)
{
	const struct poller *poller = arg;
	const struct wait *wait = poller->wait;
	/* Pairs with the release in var_spend(). */
	u32 spent = smp_load_acquire(&wait->var->cell->spent);
	u32 bookings = count_bookings(wait);

	if (bookings == spent) {
		/* Pairs with carrier_post(). */
		tsan_acquire(wait->var->board);
		wait->attempt->clear = ALL_METHODS;
	}
	/* A holder has paused, say, instead of calling. Only the engine sees such withdrawals. */
	if ((s32)(bookings - poller->bookings) < 0)
		return LOOK_GIVE_UP;
	if (seems_enabled(wait))
		return LOOK_DONE;
	return bookings == spent ? LOOK_GIVE_UP : LOOK_NOT_YET;
}

static void spin_or_yield(struct carrier *carrier, const struct poller *poller, u64 deadline)
{
	bool spins = !cpus_are_short(carrier);
	enum look_result result;

	if (!(spins || may_yield(carrier, deadline)) || !tactic_is_due(carrier, TACTIC_POLL))
		return;
	result = spins ? spin_until(carrier, look_at_counters, poller, deadline) :
			 yield_until(carrier, look_at_counters, poller, MAX_YIELDS);
	/* The wait for the engine's answer that follows has had its yields. */
	if (!spins && result == LOOK_NOT_YET)
		carrier->waiter.backoffs[TACTIC_YIELD].skip++;
	tactic_record(carrier, TACTIC_POLL, result == LOOK_DONE, spins ? nr_surplus(carrier) : 0);
}

/* The part of carrier_wait() for WAIT_FOR_CALL. */
int poll_for_call(struct carrier *carrier, const struct wait *wait)
{
	const struct poller poller = { wait, count_bookings(wait) };

	if (!tactic_is_built(TACTIC_POLL) || wait->attempt->awaits_change)
		return -EAGAIN;
	/*
	 * No polling if there is an event, which can only be an interrupt; nor while states are
	 * logged, since the log would miss this wait.
	 */
	if (look_at_counters(carrier, &poller) == LOOK_NOT_YET && wait->deadline &&
	    carrier->waiter.cpus && !carrier_has_event(carrier) &&
	    !(READ_ONCE(wait->var->board->logs) & PSM_LOG_THREADS))
		spin_or_yield(carrier, &poller, wait->deadline);
	return seems_enabled(wait) ? 0 : -EAGAIN;
}
