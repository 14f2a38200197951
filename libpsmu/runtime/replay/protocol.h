/* SPDX-License-Identifier: MIT */
/*
 * Between the library and a psmctl that has started the program.
 *
 * $PSM_TAP begins with a letter for the mode, and all of it names psmctl's socket (base/meet.h).
 * Each member connects there and sends a struct rr_hello with the engine's descriptors, since a
 * number may mean nothing in psmctl's namespaces. The answer is a struct rr_welcome and, for a
 * recording or a replay, two descriptors: a packet socket, and a struct rr_page to map. All members
 * of a domain share that socket, so one tick's messages all come before the next one's.
 *
 * A caller that will not wait for a stopped psmctl sends one more byte, and hangs up.
 */
#ifndef PSMU_RUNTIME_REPLAY_PROTOCOL_H
#define PSMU_RUNTIME_REPLAY_PROTOCOL_H

#include "base/util.h"
#include "uapi/psm.h"

#define RR_ENV_VARIABLE "PSM_TAP"
#define RR_SOCKET_NAME "psmctl"
#define RR_VERSION 4
#define RR_MAX_PAYLOAD 32768
/* No larger value is sent, nor a result above RR_MAX_PAYLOAD, which its writer has mostly sent. */
#define RR_MAX_VALUE (64U << 20)
#define RR_THREAD_NAME_SIZE 96
/* No recording has more deaths in a tick. */
#define RR_MAX_DEATHS PSM_MAX_DEATHS

/*
 * In the second word of a recorded carrier's epitaph, from a member's first link until it has sent
 * RR_ARRIVED. The engine notes only the deaths of members that have arrived.
 */
#define RR_EPITAPH_ARRIVING (1ULL << 63)

/* The names of steps that are on no variable. */
#define RR_OUTPUT "(printed text)"
#define RR_THREADS "(forks and exits)"
#define RR_CHOICE "(choices)"
/* The name of the inputs that change parameters. */
#define RR_PARAMETERS "(parameters)"

enum rr_mode {
	RR_OBSERVE = 'o',
	RR_RECORD = 'r',
	RR_REPLAY = 'p',
	RR_REPLAY_IN_TIME = 't',
};

/* Who connects: a member, or a controller that is about to step or to kill the domain. */
enum rr_role {
	RR_MEMBER,
	RR_STEPPER,
	RR_KILLER,
};

struct rr_hello {
	u32 version;
	u16 role;
	u16 engine;
	__aligned_u64 id;
	__aligned_u64 max_variables;
};

/* @error is an errno, or 0. @cannot_kill says that psmctl cannot send the member a signal. */
struct rr_welcome {
	u32 error;
	u32 cannot_kill;
};

/**
 * enum rr_kind - a message; a question comes with a socket for its answer
 * @RR_READ: the carrier @who has made step number @arg, on @name. @key is its digest, apart from
 *	the values that it has passed, and @step has the rest. It may also serve as an @RR_VALUE.
 * @RR_WRITE: as @RR_READ, for a step that may have changed the variable
 * @RR_CARRIER: the sender's process has the carrier @who; @arg is 0 for its main thread, else 1.
 *	If psmctl cannot kill it, this is a question. The answer is a byte if the carrier has a recorded
 *	death, and later a second one, for which the process kills itself.
 * @RR_INPUT: variable @key has got the result @arg, and with it the payload; one
 *	that is too long for one message goes on in the next for that variable
 * @RR_ASK_INPUT: for at most @arg bytes; the answer is an s64 result, and the bytes
 * @RR_ARRIVED: thread @who has linked when it was ready
 * @RR_ASK_ARRIVAL: the answer is a struct rr_arrival
 * @RR_LINKED: the engine knows of the arrival with ticket @key
 * @RR_ASK_DEATH_TICK: thread @who is unlinking; the answer is a u64: the tick in which it is to die
 *	before it links again, or PSM_NEVER
 * @RR_ASK_IF_INPUT: as @RR_ASK_INPUT, but the result is -ENOENT if there is none
 * @RR_MISTAKE: thread @name has made a mistake, and the payload is its text
 * @RR_SUM: as @RR_WRITE, but no thread's step: what the emits of signal @name combine to so far
 * @RR_VALUE: the payload is a piece of the value that @value describes, of the step before
 * @RR_LAYOUT: the payload is a piece of the image of the layout that @value describes
 * @RR_DECLARED: the carrier @who, in step number @arg, says that from tick @key on the domain's
 *	variable @name has a layout with padding, which is @value's
 */
enum rr_kind {
	RR_READ = 1,
	RR_WRITE,
	RR_CARRIER,
	RR_INPUT,
	RR_ASK_INPUT,
	RR_ARRIVED,
	RR_ASK_ARRIVAL,
	RR_LINKED,
	RR_ASK_DEATH_TICK,
	RR_ASK_IF_INPUT,
	RR_MISTAKE,
	RR_SUM,
	RR_VALUE,
	RR_LAYOUT,
	RR_DECLARED,
};

/* The step has given the thread a result. */
#define RR_STEP_TAKES (1U << 0)
/* The step ends a borrow of the sum of a signal's emits, so what it has written is in an RR_SUM. */
#define RR_STEP_ADDS (1U << 1)

/**
 * struct rr_step - more about a step; all zeros for a recording of format 1
 * @thread: the key of the thread; for an RR_SUM, of the variable
 * @values: the digest of the values that it has passed; 0 if it is on no variable
 * @unpadded: as @values, but without the padding of a layout that only another member has given.
 *	Whether a thread sees such a layout yet is chance, so psmctl chooses between the two by
 *	RR_DECLARED, once the tick is over.
 * @flags: RR_STEP_*
 * @thread_name: for reports; empty for an RR_SUM
 */
struct rr_step {
	__aligned_u64 thread;
	__aligned_u64 values;
	__aligned_u64 unpadded;
	__aligned_u64 flags;
	char thread_name[RR_THREAD_NAME_SIZE];
};

/* What the bytes are that a step has passed. */
enum rr_content {
	RR_NO_CONTENT,
	/* Not of the variable's kind or layout: a count, for example. */
	RR_PLAIN_BYTES,
	/* One of the variable's values, or the key at the start of one. */
	RR_ONE_VALUE,
	RR_SEVERAL_VALUES,
};

/* The thread has got the value, not given it. */
#define RR_VALUE_IS_RESULT (1U << 0)
/* The variable is the domain's. */
#define RR_VALUE_SHARED (1U << 1)
/* The variable is a part of an array, and its name ends with the range of its cells. */
#define RR_VALUE_IN_ARRAY (1U << 2)

/**
 * struct rr_value - a value, which is sent in pieces of RR_MAX_PAYLOAD with its padding cleared;
 *	all zeros unless the page has @wants_values
 * @size: its bytes in all, even if it is too large to be sent
 * @offset: where in it this message's payload belongs
 * @layout: the hash of the image of the variable's layout, as far as the thread knows one; or 0
 * @value_size: the bytes in one value of the variable
 * @content: an enum rr_content
 * @kind: the variable's enum psmu_kind
 * @flags: RR_VALUE_*
 */
struct rr_value {
	__aligned_u64 size;
	__aligned_u64 offset;
	__aligned_u64 layout;
	__aligned_u64 value_size;
	u16 content;
	u16 kind;
	u32 flags;
};

/* Threads, carriers and variables go by hashes that are the same in every run. */
struct rr_message {
	__aligned_u64 kind;
	__aligned_u64 next_tick;
	__aligned_u64 who;
	__aligned_u64 key;
	__aligned_u64 arg;
	char name[PSM_NAME_SIZE];
	struct rr_step step;
	struct rr_value value;
};

struct rr_arrival {
	__aligned_u64 tick;
	__aligned_u64 ticket;
};

/*
 * A recorded death: carrier @who dies after step number @steps or, with @inside, in that step. With
 * @exact, the recording has counted a sync from when it took effect, and a kill or a failure too.
 */
struct rr_death {
	__aligned_u64 who;
	__aligned_u64 steps;
	u32 inside;
	u32 exact;
};

/**
 * struct rr_page - what psmctl and the members share
 * @format: the version of the recording, which decides what is a step and how it is hashed
 * @wants_values: psmctl is to be sent the values that steps pass; like @format, it never changes
 * @abandoned: set by a member that has stopped waiting for a recorder, which then has a gap
 * @next_tick: the tick after the one in which @deaths happen
 * @nr_deaths: how many of @deaths are set
 * @deaths: the deaths to repeat; psmctl changes the last three fields only between ticks, or before
 *	the tick of the deaths
 */
struct rr_page {
	u32 format;
	u32 wants_values;
	__aligned_u64 abandoned;
	__aligned_u64 next_tick;
	__aligned_u64 nr_deaths;
	struct rr_death deaths[RR_MAX_DEATHS];
};

#endif /* PSMU_RUNTIME_REPLAY_PROTOCOL_H */
