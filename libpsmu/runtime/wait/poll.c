// SPDX-License-Identifier: MIT
/*
 * Waiting for withdrawals without the engine.
 *
 * A thread that has used up a booking queues its withdrawal, and then counts it in the
 * cell. The engine counts it on the board when it takes it. So the holders, less the
 * difference between those counts, are the bookings that still stand:
 *
 *	holder		engine			one who lingers
 *	queue the op	raise counters->spent	read cell->spent
 *	raise		lower the holders	read the holders
 *	cell->spent				read counters->spent
 *
 * In this order a race can only give too many. The counts are for all methods together,
 * so they tell when nobody else holds any. selftests/model checks this.
 */
#include "runtime/var/call.h"
#include "runtime/wait/tactic.h"

enum outlook {
	OUTLOOK_WAIT,
	OUTLOOK_GO,
	OUTLOOK_GIVE_UP
};

/**
 * struct lingerer - a call that is blocked
 * @var: on which
 * @way: its method's
 * @attempt: its last try
 * @bookings: var_bookings() at first
 */
struct lingerer {
	const struct psmu_var *var;
	const struct way *way;
	struct attempt *attempt;
	u32 bookings;
};

/* Those of others that stand, and all that are spent. Spending one does not change this. */
static inline u32 var_bookings(const struct psmu_var *var, u16 own)
{
	u32 sum = 0;
	u64 rest;

	for (rest = var->policy->booked; rest; rest &= rest - 1) {
		/* Pairs with the release in psm_claim_hold(). */
		sum += smp_load_acquire(&var->counters->holders[__ffs64(rest)]);
		sum -= !!(own & rest & -rest);
	}
	return sum + READ_ONCE(var->counters->spent);
}

/* A guess, without the lock. */
static inline bool seems_enabled(const struct lingerer *self)
{
	return !(self->way->obstacles[READ_ONCE(self->var->cell->state) % PSM_MAX_STATES] &
		 ~(u32)self->attempt->clear);
}

static inline enum outlook look(const struct lingerer *self)
{
	/* Pairs with the release in var_spend(). */
	u32 spent = smp_load_acquire(&self->var->cell->spent);
	u32 bookings = var_bookings(self->var, self->attempt->held);

	if (bookings == spent) {
		/* Pairs with carrier_post(). */
		tsan_acquire(self->var->board);
		self->attempt->clear = ALL_METHODS;
	}
	/* One has paused, say, instead of calling. The engine is the better place to wait for that. */
	if ((s32)(bookings - self->bookings) < 0)
		return OUTLOOK_GIVE_UP;
	if (seems_enabled(self))
		return OUTLOOK_GO;
	return bookings == spent ? OUTLOOK_GIVE_UP : OUTLOOK_WAIT;
}

static enum outlook linger_spinning(const struct lingerer *self, struct carrier *carrier,
				    u64 deadline)
{
	enum outlook outlook;
	unsigned int turn = 0;
	u64 end = 0;

	do {
		cpu_relax();
		outlook = look(self);
	} while (outlook == OUTLOOK_WAIT && !spin_is_over(carrier, ++turn, deadline, &end));
	return outlook;
}

static enum outlook linger_yielding(const struct lingerer *self, struct carrier *carrier)
{
	enum outlook outlook = OUTLOOK_WAIT;
	bool again = true;
	int left;

	for (left = YIELDS; left && again && outlook == OUTLOOK_WAIT; left--) {
		again = yield_once(carrier);
		outlook = look(self);
	}
	/* It has had its yields for this wait. */
	if (outlook == OUTLOOK_WAIT)
		carrier->yielding.rest++;
	return outlook;
}

static void linger(const struct lingerer *self, struct carrier *carrier, u64 deadline)
{
	struct tactic *tactic = &carrier->lingering;

	if (!cpus_are_short(carrier)) {
		if (is_due(tactic))
			judge(tactic, linger_spinning(self, carrier, deadline) == OUTLOOK_GO,
			      nr_surplus(carrier));
	} else if (may_yield(carrier, deadline) && is_due(tactic)) {
		judge(tactic, linger_yielding(self, carrier) == OUTLOOK_GO, 0);
	}
}

/* After a try that was blocked. Returns whether another is likely to get through. */
bool var_linger(struct psmu_thread *thread, const struct psmu_var *var, const struct way *way,
		struct attempt *attempt, u64 deadline)
{
	const struct lingerer self = { var, way, attempt, var_bookings(var, attempt->held) };
	struct carrier *carrier = thread->carrier;

	if (attempt->unripe)
		return false;
	/* An event can only be an interrupt. And a profile should show who waits for whom. */
	if (look(&self) == OUTLOOK_WAIT && deadline && carrier->cpus &&
	    !carrier_has_event(carrier) && !(READ_ONCE(var->board->logs) & PSM_LOG_THREADS))
		linger(&self, carrier, deadline);
	return seems_enabled(&self);
}
