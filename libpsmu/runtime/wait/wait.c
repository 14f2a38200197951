// SPDX-License-Identifier: MIT
/*
 * Waiting for an event. To sleep and be woken costs many times what the rest of a
 * tick does, so four tactics try to avoid it, each for as long as it pays:
 *
 *	spinning	if all who can run have a CPU
 *	yielding	otherwise: one of them runs, and nobody needs waking
 *	relaying	along a short chain: yield until whoever is next on this CPU has it
 *	notices		if we have to sleep: the engine wakes us a little early in a chain
 */
#include <unistd.h>

#include "runtime/thread/account.h"
#include "runtime/wait/delegate.h"

/* To sleep and be woken costs about as much as this many system calls. */
#define CALLS_PER_SLEEP 100
#define MIN_SLEEP_NS (15 * NSEC_PER_USEC)
#define MAX_SLEEP_NS (250 * NSEC_PER_USEC)
#define YIELDS_ON_NOTICE 64
/* How long a relay may last, in sleeps. */
#define RELAY_SLEEPS 6
/* A chain is short if it has up to this many for each CPU who lack one. */
#define SHORT_CHAIN 4
/* After a notice it spins for this part of a sleep before it yields. */
#define NOTICE_SPIN_SHARE 5

/* Measured, as an emulator or a small board is many times slower than a server. */
u64 wait_sleep_cost(void)
{
	u64 least = MAX_SLEEP_NS / CALLS_PER_SLEEP;
	int i;

	for (i = 0; i < 4; i++) {
		u64 before = now_ns();

		getppid();
		least = min_u64(least, now_ns() - before);
	}
	return max_u64(least * CALLS_PER_SLEEP, MIN_SLEEP_NS);
}

static bool spin(struct carrier *carrier, u64 deadline)
{
	unsigned int turn = 0;
	u64 end = 0;

	do {
		carrier_prefetch_event(carrier);
		if (carrier_has_event(carrier))
			return true;
		if (link_client_waits(&carrier->link))
			carrier->engine->ops->serve(carrier->engine, &carrier->link);
		else
			cpu_relax();
	} while (!spin_is_over(carrier, ++turn, deadline, &end));
	return false;
}

static bool yield(struct carrier *carrier, unsigned int times)
{
	bool again = true;

	for (; again && times && !carrier_has_event(carrier); times--) {
		again = yield_once(carrier);
		if (!carrier_has_event(carrier) && !is_heard(carrier))
			carrier_submit(carrier);
	}
	return carrier_has_event(carrier);
}

void carrier_hand_in(struct carrier *carrier)
{
	hand_in(carrier, has_server(carrier));
}

/* Each of these returns whether there is an event. */

static bool wait_spinning(struct carrier *carrier, u64 deadline)
{
	hand_in(carrier, has_server(carrier) || count_down_in_turn(carrier));
	return carrier_has_event(carrier) ||
	       judge(&carrier->spinning, spin(carrier, deadline), nr_surplus(carrier));
}

static bool wait_yielding(struct carrier *carrier)
{
	if (!count_down(carrier))
		carrier_submit(carrier);
	return carrier_has_event(carrier) || judge(&carrier->yielding, yield(carrier, YIELDS), 0);
}

/* It takes itself to be next on a CPU if it has followed the same carrier there before. */
static bool relay(struct carrier *carrier)
{
	struct cpu_record *cpu = cpu_here(carrier->cpu_records);
	u64 end = now_ns() + RELAY_SLEEPS * carrier->sleep_ns;
	u32 before_us = READ_ONCE(cpu->last_to_relay);

	WRITE_ONCE(cpu->last_to_relay, carrier->link.id);
	while (!carrier_has_event(carrier) && yield_once(carrier) && now_ns() < end) {
		if (READ_ONCE(cpu_here(carrier->cpu_records)->last_to_relay) == before_us)
			spin(carrier, end);
	}
	return carrier_has_event(carrier);
}

static bool wait_relaying(struct carrier *carrier)
{
	carrier_submit(carrier);
	return carrier_has_event(carrier) || judge(&carrier->relaying, relay(carrier), 0);
}

static bool chain_is_short(const struct carrier *carrier)
{
	return nr_surplus(carrier) && nr_surplus(carrier) <= SHORT_CHAIN * carrier->cpus;
}

static bool wait_awake(struct carrier *carrier, u64 deadline)
{
	if (cpus_are_short(carrier))
		return may_yield(carrier, deadline) && is_due(&carrier->yielding) &&
		       wait_yielding(carrier);
	if (is_due(&carrier->spinning))
		return wait_spinning(carrier, deadline);
	return carrier->engine->wakes_apart && chain_is_short(carrier) &&
	       may_yield(carrier, deadline) && is_due(&carrier->relaying) && wait_relaying(carrier);
}

/* In a short chain, a yield would mostly go to the one who has woken us and wants to sleep. */
static bool wait_on_notice(struct carrier *carrier)
{
	if (carrier_has_event(carrier))
		return true;
	if (!chain_is_short(carrier))
		return yield(carrier, YIELDS_ON_NOTICE);
	return spin(carrier, now_ns() + carrier->sleep_ns / NOTICE_SPIN_SHARE) ||
	       yield(carrier, SHORT_CHAIN * YIELDS_ON_NOTICE);
}

static int wait_asleep(struct carrier *carrier, u64 deadline, bool notice)
{
	struct cpu_record *cpu = cpu_here(carrier->cpu_records);

	/* Or one who has yielded to us would take our work for a stranger's. */
	if (carrier->cpus && !READ_ONCE(cpu->shy_until))
		cpu_note_leaving(cpu, now_ns());
	return carrier->engine->ops->wait(carrier->engine, &carrier->link, deadline, notice);
}

/* Returns 0 when there is an event; -ETIMEDOUT; or the domain's or host's error. */
int carrier_wait(struct carrier *carrier, u64 deadline)
{
	bool notice;

	if (unlikely(carrier->reclaims))
		accounts_reclaim_if_due(carrier->engine);
	if (carrier_has_event(carrier))
		return 0;
	/* Another may take its operations for it, but only it can fetch its interrupt. */
	if (carrier->op_submitted != carrier->op_tail && deadline && carrier->cpus &&
	    likely(!READ_ONCE(carrier->interrupted)) && wait_awake(carrier, deadline))
		return 0;

	carrier->urgent = false;
	carrier->op_submitted = carrier->op_tail;
	carrier->event_answered = carrier->event_head;
	notice = carrier->cpus > 1 && may_yield(carrier, deadline) && is_due(&carrier->notices);
	for (;; notice = false) {
		int ret = wait_asleep(carrier, deadline, notice);

		if (ret)
			return ret;
		if (notice)
			judge(&carrier->notices, wait_on_notice(carrier), 0);
		if (carrier_has_event(carrier))
			return 0;
	}
}
