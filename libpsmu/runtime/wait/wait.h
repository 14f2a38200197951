/* SPDX-License-Identifier: MIT */
/*
 * How a carrier waits. To sleep and be woken costs many times what the rest of a tick does,
 * so a carrier first tries tactics that keep it awake. They change only how soon a wait ends,
 * never a result. Documentation/internals/waiting.rst has what each is worth.
 *
 * A chain is a tick in which each carrier wakes the next, as the stages of a pipeline do.
 */
#ifndef PSMU_RUNTIME_WAIT_WAIT_H
#define PSMU_RUNTIME_WAIT_WAIT_H

#include "base/util.h"

struct attempt;
struct carrier;
struct cpu_record;
struct method_desc;
struct psmu_domain;
struct psmu_var;

/**
 * enum tactic - a way to avoid a sleep or a system call
 * @TACTIC_POLL: watch a variable's counters instead of asking the engine (poll.c)
 * @TACTIC_SPIN: spin, while every carrier that can run has a CPU
 * @TACTIC_YIELD: yield, while CPUs are short, so that nobody has to be woken
 * @TACTIC_HANDOFF: along a short chain, yield until the carrier that is next has the CPU
 * @TACTIC_NOTICE: along a chain, ask the engine to be woken one step early
 * @TACTIC_DELEGATE: leave the queued operations for another carrier to submit (delegate.h)
 * @TACTIC_NEIGHBOUR: stop yielding on a CPU that another program keeps busy (neighbour.c)
 */
enum tactic {
	TACTIC_POLL,
	TACTIC_SPIN,
	TACTIC_YIELD,
	TACTIC_HANDOFF,
	TACTIC_NOTICE,
	TACTIC_DELEGATE,
	TACTIC_NEIGHBOUR,
};

/* A tactic is left out of the next @skip waits, and of @next_skip after its next failure. */
struct backoff {
	unsigned int skip;
	unsigned int next_skip;
};

/**
 * struct waiter - what a carrier has learnt about waiting; only its own OS thread uses it
 * @cpus: how many CPUs the OS thread may run on; 0 if it should always sleep at once
 * @sleep_ns: about what it costs to sleep and be woken
 * @cpu_records: what all carriers of the domain have seen on each CPU, in shared memory
 * @backoffs: by tactic; TACTIC_NEIGHBOUR keeps its own in @cpu_records
 */
struct waiter {
	unsigned int cpus;
	u64 sleep_ns;
	struct cpu_record *cpu_records;
	struct backoff backoffs[TACTIC_NEIGHBOUR];
};

/**
 * enum wait_goal - what a carrier waits for, and what carrier_wait() returns
 * @WAIT_FOR_EVENT: an event in its queue. Returns 0, -ETIMEDOUT, or the error of the domain
 *	or the engine. This is the only wait that sleeps, and so heeds the carrier's time-outs.
 * @WAIT_FOR_SUBMIT: the engine to take its queued operations. Returns 0.
 * @WAIT_FOR_CALL: a blocked call to become enabled without the engine's help. Returns 0 if
 *	another try is likely to get through, or -EAGAIN if the engine must be asked.
 */
enum wait_goal {
	WAIT_FOR_EVENT,
	WAIT_FOR_SUBMIT,
	WAIT_FOR_CALL,
};

/**
 * struct wait - one wait
 * @goal: what ends it
 * @deadline: in nanoseconds on CLOCK_MONOTONIC, or NO_DEADLINE; 0 only looks
 * @var: for WAIT_FOR_CALL, the variable that is called
 * @desc: for WAIT_FOR_CALL, the method
 * @attempt: for WAIT_FOR_CALL, the try that was blocked; the wait adds to its clear methods
 */
struct wait {
	enum wait_goal goal;
	u64 deadline;
	const struct psmu_var *var;
	const struct method_desc *desc;
	struct attempt *attempt;
};

int waiter_init(struct waiter *waiter, struct psmu_domain *domain);
int carrier_wait(struct carrier *carrier, const struct wait *wait);

#endif /* PSMU_RUNTIME_WAIT_WAIT_H */
