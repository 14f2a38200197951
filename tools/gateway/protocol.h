/* SPDX-License-Identifier: MIT */
/*
 * Between a node's launcher, which is 'psmctl run', and its gateway, which is the one program that
 * links MPI. They share a socket, with messages as in runtime/launch/message.h.
 *
 * The gateway also carries messages between launchers. On the way in, their @node says whom they are
 * for; on the way out, whom they are from. Those from one node arrive in order.
 */
#ifndef GATEWAY_PROTOCOL_H
#define GATEWAY_PROTOCOL_H

#include "runtime/launch/message.h"
#include "uapi/psm.h"

#define GATEWAY_PROGRAM "psm-gateway"
#define GATEWAY_VERSION 1
/* Its name as a member, which no member of a rig file can have. */
#define GATEWAY_MEMBER "~gateway"
/* The node that has the clock, and prints the ordered text and the summary. */
#define FIRST_NODE 0
#define ALL_OTHER_NODES UINT32_MAX
#define NO_CROSSING UINT32_MAX
/* MPI counts in ints. */
#define MAX_CROSSING_BYTES (1U << 30)

/**
 * enum gateway_kind - a message
 * @GATEWAY_UP: from the gateway: MPI has started on all nodes
 * @GATEWAY_ERROR: from the gateway: the run cannot go on, for the reason that follows
 * @GATEWAY_LOST: from the gateway: the message's @node is gone, for the reason that follows
 * @GATEWAY_PORT: a struct gateway_port; all of them come before @GATEWAY_START
 * @GATEWAY_START: a struct gateway_start: join the node's domain, and run
 * @GATEWAY_FAIL: fail the node's domain, with the reason that follows
 * @GATEWAY_EXIT: send what is left, and exit with all the other gateways
 * @GATEWAY_ABORT: as @GATEWAY_EXIT, but some node will not take part
 * @FIRST_LAUNCHER_KIND: from here on, between launchers
 * @FIRST_PEER_KIND: from here on, between gateways
 */
enum gateway_kind {
	GATEWAY_UP = 1,
	GATEWAY_ERROR,
	GATEWAY_LOST,
	GATEWAY_PORT,
	GATEWAY_START,
	GATEWAY_FAIL,
	GATEWAY_EXIT,
	GATEWAY_ABORT,
	FIRST_LAUNCHER_KIND = 32,
	FIRST_PEER_KIND = 64,
};

/**
 * enum gateway_role - what the gateway does with a variable of its node's domain
 * @GATEWAY_EXPORTS: it reads it, and sends the value to other nodes
 * @GATEWAY_IMPORTS: it writes it in another member's name. The terms of one combined output come one
 *	after another, in program order.
 * @GATEWAY_SHARES: it keeps the parameter the same as on the first node
 */
enum gateway_role {
	GATEWAY_EXPORTS,
	GATEWAY_IMPORTS,
	GATEWAY_SHARES,
};

/**
 * struct gateway_port - one member's output or parameter, as the gateway is to declare it
 * @name: the name of the variable
 * @member: whose it is
 * @role: an enum gateway_role
 * @flags: PSMU_PORT_*
 * @op: an enum psmu_op
 * @node: where @member runs
 * @crossing: the number by which all nodes know its values; NO_CROSSING if none come here
 * @nr_readers: for an export, how many nodes get its values
 * @image_size: the bytes in the image of its layout
 * @initial_size: the bytes in its initial value, or 0 if none is stated
 * @rest: the readers' numbers in 8 bytes each; the image, padded to 8 bytes; the initial value
 */
struct gateway_port {
	char name[PSM_NAME_SIZE];
	char member[PSM_NAME_SIZE];
	u32 role;
	u32 flags;
	u32 op;
	u32 node;
	u32 crossing;
	u32 nr_readers;
	__aligned_u64 image_size;
	__aligned_u64 initial_size;
	__aligned_u64 rest[];
};

/* The name of the node's domain, and how many crossings the rig has. */
struct gateway_start {
	char domain[PSM_NAME_SIZE];
	u32 nr_crossings;
};

#endif /* GATEWAY_PROTOCOL_H */
