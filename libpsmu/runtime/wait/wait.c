// SPDX-License-Identifier: MIT
/* Choosing a tactic for each wait, and going to sleep when none has ended it. */
#include <unistd.h>

#include "runtime/wait/delegate.h"

/* To sleep and be woken costs about as much as this many system calls. */
#define CALLS_PER_SLEEP 100
#define MIN_SLEEP_NS (15 * NSEC_PER_USEC)
#define MAX_SLEEP_NS (250 * NSEC_PER_USEC)
/* A chain is short if at most this many of its carriers for each CPU lack a CPU of their own. */
#define SHORT_CHAIN 4
/* A hand-off may last as long as this many sleeps would. */
#define HANDOFF_SLEEPS 6
/* After a notice: spin for a sleep's cost over the divisor, then yield this many times. */
#define NOTICE_SPIN_DIVISOR 5
#define YIELDS_ON_NOTICE 64

/* This is measured, since a small computer is many times slower than a server. */
static u64 sleep_cost(void)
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

/* For the calling OS thread. Returns 0 or -ENOMEM. */
int waiter_init(struct waiter *waiter, struct psmu_domain *domain)
{
	/* Most waits for a periodic clock are long. Under SCHED_DEADLINE a yield costs a period. */
	bool sleeps_at_once = domain->periodic || realtime_priority() == DEADLINE_PRIORITY;

	*waiter = (struct waiter){
		.cpus = sleeps_at_once ? 0 : usable_cpus(),
		.sleep_ns = sleep_cost(),
		.cpu_records = domain_shared_block(domain, &domain_shared(domain)->cpu_records,
						   NR_CPU_RECORDS * sizeof(struct cpu_record)),
		/* No yield in the first wait: starting the siblings would pass for a neighbour. */
		.backoffs = { [TACTIC_POLL].skip = 1,
			      [TACTIC_YIELD].skip = 1,
			      [TACTIC_NOTICE].skip = 1 },
	};
	return waiter->cpu_records ? 0 : -ENOMEM;
}

static inline enum look_result look_while_spinning(struct carrier *carrier, const void *unused)
{
	prefetch_event(carrier);
	if (!carrier_has_event(carrier) && (client_has_ops(carrier) || engine_is_asked(carrier)))
		carrier->engine->ops->serve(carrier->engine, &carrier->link);
	return carrier_has_event(carrier) ? LOOK_DONE : LOOK_NOT_YET;
}

/* Operations that were left to another carrier have waited long enough after one yield. */
static inline enum look_result look_after_yield(struct carrier *carrier, const void *unused)
{
	if (!carrier_has_event(carrier) && !ops_are_taken(carrier))
		carrier_submit(carrier);
	if (!carrier_has_event(carrier) && engine_is_asked(carrier))
		carrier->engine->ops->serve(carrier->engine, &carrier->link);
	return carrier_has_event(carrier) ? LOOK_DONE : LOOK_NOT_YET;
}

/* From here to wait_asleep(), a function's bool says whether there is an event. */

static bool spin_for_event(struct carrier *carrier, u64 deadline)
{
	return spin_until(carrier, look_while_spinning, NULL, deadline) == LOOK_DONE;
}

static bool yield_for_event(struct carrier *carrier, unsigned int times)
{
	return carrier_has_event(carrier) ||
	       yield_until(carrier, look_after_yield, NULL, times) == LOOK_DONE;
}

static bool wait_spinning(struct carrier *carrier, u64 deadline)
{
	delegate_or_submit(carrier, has_server(carrier) || count_down(carrier));
	return carrier_has_event(carrier) ||
	       tactic_record(carrier, TACTIC_SPIN, spin_for_event(carrier, deadline),
			     nr_surplus(carrier));
}

static bool wait_yielding(struct carrier *carrier)
{
	if (!count_down(carrier))
		carrier_submit(carrier);
	return carrier_has_event(carrier) ||
	       tactic_record(carrier, TACTIC_YIELD, yield_for_event(carrier, MAX_YIELDS), 0);
}

/*
 * The stages of a chain run in the same order in each tick. So a carrier spins once the stage
 * that it has followed on this CPU before is done, and yields until then. A wrong guess costs
 * at most HANDOFF_SLEEPS sleeps.
 */
static bool wait_handing_off(struct carrier *carrier)
{
	u32 predecessor;
	u64 end;

	carrier_submit(carrier);
	if (carrier_has_event(carrier))
		return true;
	end = now_ns() + HANDOFF_SLEEPS * carrier->waiter.sleep_ns;
	predecessor = READ_ONCE(this_cpu(carrier)->last_handoff);
	WRITE_ONCE(this_cpu(carrier)->last_handoff, carrier->link.id);
	while (!carrier_has_event(carrier) && yield_once(carrier) && now_ns() < end) {
		if (READ_ONCE(this_cpu(carrier)->last_handoff) == predecessor)
			spin_for_event(carrier, end);
	}
	return tactic_record(carrier, TACTIC_HANDOFF, carrier_has_event(carrier), 0);
}

static bool chain_is_short(const struct carrier *carrier)
{
	return nr_surplus(carrier) && nr_surplus(carrier) <= SHORT_CHAIN * carrier->waiter.cpus;
}

static bool wait_awake(struct carrier *carrier, u64 deadline)
{
	if (cpus_are_short(carrier))
		return may_yield(carrier, deadline) && tactic_is_due(carrier, TACTIC_YIELD) &&
		       wait_yielding(carrier);
	if (tactic_is_due(carrier, TACTIC_SPIN))
		return wait_spinning(carrier, deadline);
	return carrier->engine->wakes_apart && chain_is_short(carrier) &&
	       may_yield(carrier, deadline) && tactic_is_due(carrier, TACTIC_HANDOFF) &&
	       wait_handing_off(carrier);
}

/* In a short chain, an early yield would mostly go to the carrier that has just woken us. */
static bool wait_on_notice(struct carrier *carrier)
{
	if (carrier_has_event(carrier) || !chain_is_short(carrier))
		return yield_for_event(carrier, YIELDS_ON_NOTICE);
	return spin_for_event(carrier, now_ns() + carrier->waiter.sleep_ns / NOTICE_SPIN_DIVISOR) ||
	       yield_for_event(carrier, SHORT_CHAIN * YIELDS_ON_NOTICE);
}

/* Starts the time-outs that the carrier has. Returns when its sleep must end. */
static u64 start_timeouts(struct carrier *carrier, u64 deadline)
{
	struct timeout *guess = &carrier->guess;

	if (guess->ns) {
		guess->expiry = guess->expiry ?: time_after(guess->ns);
		deadline = min_u64(deadline, guess->expiry);
	}
	return carrier_start_timeout(carrier, deadline);
}

/* The engine takes the queued operations as the carrier goes to sleep. */
static int wait_asleep(struct carrier *carrier, u64 deadline)
{
	bool notice = carrier->waiter.cpus > 1 && may_yield(carrier, deadline) &&
		      tactic_is_due(carrier, TACTIC_NOTICE);

	carrier->urgent = false;
	carrier->op_submitted = carrier->op_tail;
	carrier->event_answered = carrier->event_head;
	if (carrier->timeout.ns | carrier->guess.ns)
		deadline = start_timeouts(carrier, deadline);
	do {
		struct cpu_record *cpu = this_cpu(carrier);
		int ret;

		/* Else a carrier that has yielded to us would take our work for a neighbour's. */
		if (carrier->waiter.cpus && !READ_ONCE(cpu->avoid_until))
			cpu_note_leaving(cpu, now_ns());
		ret = carrier->engine->ops->wait(carrier->engine, &carrier->link, deadline, notice);
		if (ret)
			return ret;
		if (notice)
			tactic_record(carrier, TACTIC_NOTICE, wait_on_notice(carrier), 0);
		notice = false;
	} while (!carrier_has_event(carrier));
	return 0;
}

static int wait_for_event(struct carrier *carrier, u64 deadline)
{
	if (carrier_has_event(carrier))
		return 0;
	/* An interrupt arrives only when this carrier enters, so it cannot be delegated. */
	if (carrier->op_submitted != carrier->op_tail && deadline && carrier->waiter.cpus &&
	    likely(!READ_ONCE(carrier->interrupted)) && wait_awake(carrier, deadline))
		return 0;
	return wait_asleep(carrier, deadline);
}

/* The one way into this folder. enum wait_goal has the results. */
int carrier_wait(struct carrier *carrier, const struct wait *wait)
{
	if (wait->goal == WAIT_FOR_EVENT)
		return wait_for_event(carrier, wait->deadline);
	if (wait->goal == WAIT_FOR_CALL)
		return poll_for_call(carrier, wait);
	delegate_or_submit(carrier, has_server(carrier));
	return 0;
}
