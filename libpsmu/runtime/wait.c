// SPDX-License-Identifier: MIT
/*
 * Waiting for an event. To sleep and be woken costs many times what the rest of a
 * tick does, so four tactics try to avoid it, each for as long as it pays:
 *
 *	spinning	if all who can run have a CPU
 *	yielding	otherwise: one of them runs, and nobody needs waking
 *	relaying	along a short chain: yield only to one who has been woken on our CPU
 *	notices		if we have to sleep: the engine wakes us a little early in a chain
 *
 * Whoever can leaves its operations for another to take. On the user engine that is the
 * partner of one who spins, so that the core stays in one CPU's cache. On the kernel
 * engine it is the last to arrive, which saves all others the system call.
 */
#include <sched.h>
#include <unistd.h>

#include "runtime/carrier.h"

/* To sleep and be woken costs about as much as this many system calls. */
#define CALLS_PER_SLEEP 100
#define MIN_SLEEP_NS (15 * NSEC_PER_USEC)
#define MAX_SLEEP_NS (250 * NSEC_PER_USEC)
#define SPINS_PER_CLOCK_READ 32
#define SERVICE_SPINS 64
#define MAX_BACKOFF 1024
/* With more, a CPU beside a busy neighbour's never goes idle, and nobody is moved there. */
#define YIELDS 3
#define YIELDS_ON_NOTICE 64
#define YIELDS_IN_RELAY 2
/* How long a relay may last, in sleeps. */
#define RELAY_SLEEPS 4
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

static bool is_due(struct tactic *tactic)
{
	if (!tactic->rest)
		return true;
	tactic->rest--;
	return false;
}

/* After a failure it rests for @penalty waits more than its record calls for. */
static bool judge(struct tactic *tactic, bool success, unsigned int penalty)
{
	if (success) {
		tactic->backoff = tactic->backoff * 7 / 8;
	} else {
		tactic->rest = min_u64(tactic->backoff + penalty, MAX_BACKOFF);
		tactic->backoff = 2 * tactic->rest + 1;
	}
	return success;
}

static bool spin(struct carrier *carrier, u64 deadline)
{
	u64 end = 0;
	int i;

	for (;;) {
		for (i = 0; i < SPINS_PER_CLOCK_READ; i++) {
			if (carrier_has_event(carrier))
				return true;
			if (link_client_waits(&carrier->link))
				carrier->engine->ops->serve(carrier->engine, &carrier->link);
			else
				cpu_relax();
		}
		if (!end)
			end = min_u64(now_ns() + carrier->sleep_ns, deadline);
		else if (now_ns() > end)
			return false;
	}
}

static u32 nr_running(const struct carrier *carrier)
{
	return READ_ONCE(carrier->link.queue->running);
}

/* The carriers that lack a CPU of their own. A spin that fails may have held up any of them. */
static u32 nr_surplus(const struct carrier *carrier)
{
	return max_u64(READ_ONCE(carrier->link.queue->carriers), carrier->cpus) - carrier->cpus;
}

/* Nothing bounds how long a yield takes. */
static bool may_yield(struct carrier *carrier, u64 deadline)
{
	return deadline == NO_DEADLINE && !cpu_is_shy(cpu_here(carrier->cpu_records));
}

static bool is_heard(const struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	return smp_load_acquire(&carrier->link.queue->op_head) == carrier->op_tail;
}

/* Returns whether it may yield again. */
static bool yield_once(struct carrier *carrier)
{
	struct cpu_record *cpu = cpu_here(carrier->cpu_records);
	u64 before = now_ns();

	if (cpu_is_shy(cpu))
		return false;
	cpu_note_leaving(cpu, before);
	sched_yield();
	return cpu != cpu_here(carrier->cpu_records) ||
	       cpu_note_return(cpu, before, now_ns(), carrier->sleep_ns);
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

/* Returns whether the engine expects another carrier, who would take our operations along. */
static bool count_down(struct carrier *carrier)
{
	struct psm_tally *tally = carrier->engine->tally;

	if (!tally || carrier->urgent || carrier->event_answered == carrier->event_head)
		return false;
	carrier->event_answered = carrier->event_head;
	/* So that whoever sees the count, here or in psm_gather_and_enter(), sees the operations. */
	return (s32)__atomic_sub_fetch(&tally->unheard, 1, __ATOMIC_ACQ_REL) > 0;
}

static bool await_service(const struct carrier *carrier)
{
	int i;

	for (i = SERVICE_SPINS; i; i--) {
		if (is_heard(carrier))
			return true;
		cpu_relax();
	}
	return false;
}

static bool has_server(const struct carrier *carrier)
{
	return carrier->link.has_server && carrier->link.queue && nr_running(carrier) <= 2 &&
	       carrier->cpus > 1;
}

/* As carrier_submit(), but whoever has taken the operations may still be waking others. */
static inline void hand_in(struct carrier *carrier, bool other_comes)
{
	if (other_comes && is_due(&carrier->delegating) &&
	    judge(&carrier->delegating, await_service(carrier), 0))
		carrier->op_submitted = carrier->op_tail;
	carrier_submit(carrier);
}

void carrier_hand_in(struct carrier *carrier)
{
	hand_in(carrier, has_server(carrier));
}

/* Each of these returns whether there is an event. */

static bool wait_spinning(struct carrier *carrier, u64 deadline)
{
	hand_in(carrier, has_server(carrier) || count_down(carrier));
	return carrier_has_event(carrier) ||
	       judge(&carrier->spinning, spin(carrier, deadline), nr_surplus(carrier));
}

static bool wait_yielding(struct carrier *carrier)
{
	if (!count_down(carrier))
		carrier_submit(carrier);
	return carrier_has_event(carrier) || judge(&carrier->yielding, yield(carrier, YIELDS), 0);
}

static bool relay(struct carrier *carrier)
{
	u64 end = now_ns() + RELAY_SLEEPS * carrier->sleep_ns;
	unsigned int yields, spins = 0;

	for (yields = 0; yields < YIELDS_IN_RELAY; yields++) {
		if (carrier_has_event(carrier) || yield(carrier, 1))
			return true;
		while (READ_ONCE(*carrier->engine->woken_cpu) != (u32)sched_getcpu() + 1) {
			if (carrier_has_event(carrier))
				return true;
			if (!(++spins % SPINS_PER_CLOCK_READ) && now_ns() > end)
				return false;
			cpu_relax();
		}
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
	if (carrier->cpus == 1 || nr_running(carrier) > carrier->cpus)
		return may_yield(carrier, deadline) && is_due(&carrier->yielding) &&
		       wait_yielding(carrier);
	if (is_due(&carrier->spinning))
		return wait_spinning(carrier, deadline);
	return carrier->engine->woken_cpu && chain_is_short(carrier) &&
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

	if (carrier_has_event(carrier))
		return 0;
	if (carrier->op_submitted != carrier->op_tail && deadline && carrier->cpus &&
	    wait_awake(carrier, deadline))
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
