/* SPDX-License-Identifier: MIT */
/*
 * Between the library and a psmctl that has started the program.
 *
 * $PSM_TAP begins with a letter for the mode, and all of it names psmctl's socket (base/meet.h).
 * Each member connects there and sends a struct rr_hello. The answer is a struct rr_welcome and,
 * for a recording or a replay, two descriptors: a packet socket, and a struct rr_page to map. All
 * members of a domain share that socket, so one tick's messages all come before the next one's.
 *
 * A caller that will not wait for a stopped psmctl sends one more byte, and hangs up.
 */
#ifndef PSMU_RUNTIME_REPLAY_PROTOCOL_H
#define PSMU_RUNTIME_REPLAY_PROTOCOL_H

#include "base/util.h"
#include "uapi/psm.h"

#define RR_ENV_VARIABLE "PSM_TAP"
#define RR_SOCKET_NAME "psmctl"
#define RR_VERSION 2
#define RR_MAX_PAYLOAD 32768
/* No recording has more deaths in a tick. */
#define RR_MAX_DEATHS PSM_MAX_DEATHS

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
};

/* An errno, or 0. */
struct rr_welcome {
	u32 error;
};

/**
 * enum rr_kind - a message; a question comes with a socket for its answer
 * @RR_READ: the carrier @who has made step number @arg, on @name; @key is its digest
 * @RR_WRITE: as @RR_READ, for a step that may have changed the variable
 * @RR_CARRIER: the sender's process has the carrier @who; @arg is 0 for its main thread, else 1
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
};

/* Threads, carriers and variables go by hashes that are the same in every run. */
struct rr_message {
	__aligned_u64 kind;
	__aligned_u64 next_tick;
	__aligned_u64 who;
	__aligned_u64 key;
	__aligned_u64 arg;
	char name[PSM_NAME_SIZE];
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
 * @abandoned: set by a member that has stopped waiting for a recorder, which then has a gap
 * @next_tick: the tick after the one in which @deaths happen
 * @nr_deaths: how many of @deaths are set
 * @deaths: the deaths to repeat; psmctl changes the last three fields only between ticks, or before
 *	the tick of the deaths
 */
struct rr_page {
	__aligned_u64 abandoned;
	__aligned_u64 next_tick;
	__aligned_u64 nr_deaths;
	struct rr_death deaths[RR_MAX_DEATHS];
};

#endif /* PSMU_RUNTIME_REPLAY_PROTOCOL_H */
