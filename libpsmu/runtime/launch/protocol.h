/* SPDX-License-Identifier: MIT */
/*
 * Between the library and the *launcher*, which is 'psmctl run'.
 *
 * $PSM_RIG names the launcher's socket in $PSM_SOCKET_DIR, and $PSM_MEMBER is the program's key in
 * the rig file. Each connection begins with a struct launch_call, and gets an answer or a refusal.
 * Only a member of the rig's domain stays connected after that.
 *
 * The launcher answers a LAUNCH_JOIN when all members have sent theirs, since it makes the domain
 * from all their options; and a LAUNCH_PORTS when all are ready, since it resolves all their names.
 */
#ifndef PSMU_RUNTIME_LAUNCH_PROTOCOL_H
#define PSMU_RUNTIME_LAUNCH_PROTOCOL_H

#include "engine/rendezvous.h"
#include "runtime/launch/message.h"

#define LAUNCH_RIG_VARIABLE "PSM_RIG"
#define LAUNCH_MEMBER_VARIABLE "PSM_MEMBER"
#define LAUNCH_SOCKET_KIND "rig"
#define LAUNCH_VERSION 1

/**
 * enum launch_kind - a message
 * @LAUNCH_ANSWER: from the launcher; its body is empty unless the request says otherwise
 * @LAUNCH_REFUSAL: from the launcher: a struct launch_refusal
 * @LAUNCH_JOIN: a call to join the domain @name, with a struct launch_join after it. An empty answer
 *	says that this is not the rig's domain. Otherwise it is a struct launch_welcome, with the
 *	engine's descriptors and the launcher's standard output.
 * @LAUNCH_FIND: a call to look at the domain @name; the answer is the name that this is served under
 * @LAUNCH_OWN_DOMAIN: a call to say that the program has made a domain without a name
 * @LAUNCH_VARIABLE: a call to say that it uses the domain's variable @name without a port; the name
 *	that the rig has for that follows
 * @LAUNCH_CHANNEL: a call to say that it opens the channel @name
 * @LAUNCH_FAILURE: a call to say that the member has failed alone; the reason follows
 * @LAUNCH_RECORDER: a call for a socket that is connected to the psmctl of $PSM_TAP
 * @LAUNCH_PARAMETER: a manifest (rig/shared.h) of one parameter. The answer is its value in this run,
 *	or is empty if that is the default.
 * @LAUNCH_PORTS: the member's manifest, under its own names. The answer has a struct launch_binding
 *	for each port.
 * @LAUNCH_READY: a member without ports is about to link
 * @LAUNCH_TEXT: a struct launch_text; there is no answer
 * @LAUNCH_ENDED: the run is over, and the member has sent all its text; there is no answer
 * @LAUNCH_LEAVE: a struct launch_leave; it is answered once the member's text has been printed
 */
enum launch_kind {
	LAUNCH_ANSWER = 1,
	LAUNCH_REFUSAL,
	LAUNCH_JOIN,
	LAUNCH_FIND,
	LAUNCH_OWN_DOMAIN,
	LAUNCH_VARIABLE,
	LAUNCH_CHANNEL,
	LAUNCH_FAILURE,
	LAUNCH_RECORDER,
	LAUNCH_PARAMETER,
	LAUNCH_PORTS,
	LAUNCH_READY,
	LAUNCH_TEXT,
	LAUNCH_ENDED,
	LAUNCH_LEAVE,
};

/* The first two fields, and a refusal, stay the same in every version. */
struct launch_call {
	u32 version;
	u32 word_bits;
	char key[PSM_NAME_SIZE];
	char name[PSM_NAME_SIZE];
	__aligned_u64 rest[];
};

/* A negative errno, and a text with its NUL. */
struct launch_refusal {
	s32 error;
	char text[];
};

/* As in struct psmu_domain_opts, so that 0 means that the program does not mind. */
struct launch_options {
	__aligned_u64 ticks;
	__aligned_u64 period_ns;
	__aligned_u64 seed;
	__aligned_u64 max_value_bytes;
	__aligned_u64 max_threads;
	__aligned_u64 max_os_threads;
	__aligned_u64 max_variables;
	__aligned_u64 max_depth;
	__aligned_u64 engine;
	__aligned_u64 clock;
	__aligned_u64 group;
	__aligned_u64 flags;
};

/* @member is what the program calls itself, and @rr is as in struct shared_config. */
struct launch_join {
	char member[PSM_NAME_SIZE];
	__aligned_u64 rr;
	struct launch_options options;
};

/* The rig has other nodes, so all text goes through the launcher, which hears of all sharing. */
#define LAUNCH_HAS_NODES (1U << 0)
/* The user has chosen the clock's speed, and the program may not change it. */
#define LAUNCH_FIXES_SPEED (1U << 1)
/* The user has given parameters values. */
#define LAUNCH_HAS_SETTINGS (1U << 2)
/* Some member may fail alone, and its readers are to get its last whole value. */
#define LAUNCH_KEEPS_WHOLE (1U << 3)
/* The file connects inputs, so the launcher must know who uses which variable. */
#define LAUNCH_HAS_INPUTS (1U << 4)

struct launch_rename {
	char own[PSM_NAME_SIZE];
	char name[PSM_NAME_SIZE];
};

/**
 * struct launch_welcome - the answer to a member of the rig's domain
 * @member: the name that it has there
 * @shared_config: the domain's
 * @id: the domain's number
 * @engine: an enum psmu_engine
 * @on_death: an enum on_death
 * @flags: LAUNCH_*
 * @nr_renames: the length of @renames
 * @renames: for the variables that it uses without ports; sorted by its own names
 */
struct launch_welcome {
	char member[PSM_NAME_SIZE];
	struct shared_config shared_config;
	__aligned_u64 id;
	u32 engine;
	u32 on_death;
	u32 flags;
	u32 nr_renames;
	struct launch_rename renames[];
};

/* An output's value is read on another node. */
#define BINDING_CROSSES (1U << 0)
/* A combined output goes to a variable of its own, and the gateways combine those. */
#define BINDING_IS_TERM (1U << 1)

/**
 * struct launch_binding - what a port is connected to; the next one follows @image
 * @name: the name of its variable
 * @flags: BINDING_*
 * @offset: for an input that reads one field of the variable, where that begins
 * @image_size: the bytes in @image, which is padded to a multiple of 8; 0 for the whole variable
 * @image: the image of that field's layout
 */
struct launch_binding {
	char name[PSM_NAME_SIZE];
	__aligned_u64 flags;
	__aligned_u64 offset;
	__aligned_u64 image_size;
	__aligned_u64 image[];
};

/* What a member has printed in one tick. Each counts in the anchor's @held_texts until it is out. */
struct launch_text {
	__aligned_u64 tick;
	char text[];
};

/* The @tick that the member was last in, or PSM_NEVER; and whether the domain was still running. */
struct launch_leave {
	__aligned_u64 tick;
	__aligned_u64 is_early;
};

#endif /* PSMU_RUNTIME_LAUNCH_PROTOCOL_H */
