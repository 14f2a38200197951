/* SPDX-License-Identifier: MIT */
/*
 * Between the library and a psmctl that has started the program.
 *
 * $PSM_TAP holds a letter for the mode, and then makes the name of a meeting unique.
 * Each member calls there and sends a struct tap_hello. The answer is a struct
 * tap_welcome and, for a recording or a replay, two descriptors: a packet socket that
 * all members of the domain share, and a struct tap_page to map.
 *
 * A caller that will not wait for a stopped psmctl sends one more byte, and hangs up.
 *
 * Since they share it, the messages of one tick all come before those of the next.
 */
#ifndef PSMU_RUNTIME_TAP_PROTOCOL_H
#define PSMU_RUNTIME_TAP_PROTOCOL_H

#include "base/util.h"
#include "uapi/psm.h"

#define TAP_VARIABLE "PSM_TAP"
#define TAP_MEETING "psmctl"
#define TAP_VERSION 2
#define TAP_MAX_PAYLOAD 32768
/* No recording has more deaths in a tick. */
#define TAP_MAX_DOOMS PSM_MAX_DEATHS

/* The names of steps that are on no variable. */
#define TAP_OUTPUT "(printed text)"
#define TAP_THREADS "(forks and exits)"
#define TAP_CHOICE "(choices)"

enum tap_mode {
	TAP_OBSERVE = 'o',
	TAP_RECORD = 'r',
	TAP_REPLAY = 'p',
	TAP_REPLAY_IN_TIME = 't',
};

/* A member; one who is about to step the domain; and one who would kill it. */
enum tap_role {
	TAP_MEMBER,
	TAP_STEPPER,
	TAP_KILLER,
};

struct tap_hello {
	u32 version;
	u16 role;
	u16 engine;
	__aligned_u64 id;
};

/* An errno, or 0. */
struct tap_welcome {
	u32 error;
};

/**
 * enum tap_kind - a message; a question comes with a socket for its answer
 * @TAP_READ: the carrier @who has made step number @arg, on @name; @key is its digest
 * @TAP_WRITE: the same, and may have changed the variable
 * @TAP_CARRIER: the sender's process has the carrier @who; @arg is 1 unless it is its first thread
 * @TAP_INPUT: variable @key has got the result @arg, and with it the payload; one
 *	that is too long for one message goes on in the next for that variable
 * @TAP_ASK_INPUT: for at most @arg bytes; the answer is an s64 result, and the bytes
 * @TAP_ARRIVED: thread @who has linked when it was ready
 * @TAP_ASK_ARRIVAL: the answer is a struct tap_arrival
 * @TAP_LINKED: the engine knows of the arrival with ticket @key
 * @TAP_ASK_FATE: thread @who is unlinking; the answer is a u64: the tick in which it is to die
 *	before it is back, or PSM_NEVER
 * @TAP_ASK_IF_INPUT: as @TAP_ASK_INPUT, but the result is -ENOENT if there is none
 * @TAP_MISTAKE: thread @name has made one, and the payload is its text
 */
enum tap_kind {
	TAP_READ = 1,
	TAP_WRITE,
	TAP_CARRIER,
	TAP_INPUT,
	TAP_ASK_INPUT,
	TAP_ARRIVED,
	TAP_ASK_ARRIVAL,
	TAP_LINKED,
	TAP_ASK_FATE,
	TAP_ASK_IF_INPUT,
	TAP_MISTAKE,
};

/* Threads, carriers and variables go by hashes that are the same in every run. */
struct tap_message {
	__aligned_u64 kind;
	__aligned_u64 next_tick;
	__aligned_u64 who;
	__aligned_u64 key;
	__aligned_u64 arg;
	char name[PSM_NAME_SIZE];
};

struct tap_arrival {
	__aligned_u64 tick;
	__aligned_u64 ticket;
};

/*
 * The carrier @who is to die before the step after number @steps, or @inside that one. With
 * @exact, a sync has counted from when it took effect, and so have a kill and a failure.
 */
struct tap_doom {
	__aligned_u64 who;
	__aligned_u64 steps;
	u32 inside;
	u32 exact;
};

/**
 * struct tap_page - what psmctl and the members share
 * @abandoned: set by a member that has stopped waiting for a recorder, which then has a gap
 * @next_tick: the one after that of @dooms
 * @nr_dooms: how many
 * @dooms: these three change only while the domain is between ticks, or before that one
 */
struct tap_page {
	__aligned_u64 abandoned;
	__aligned_u64 next_tick;
	__aligned_u64 nr_dooms;
	struct tap_doom dooms[TAP_MAX_DOOMS];
};

#endif /* PSMU_RUNTIME_TAP_PROTOCOL_H */
