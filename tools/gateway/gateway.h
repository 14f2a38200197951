/* SPDX-License-Identifier: MIT */
/*
 * psm-gateway joins the domains of a rig's nodes into one run. 'psmctl run' starts one on each node.
 *
 * It is a member of its node's domain, and stands in for the members elsewhere: it holds the bookings
 * of their outputs until their values come, and sends its own members' as soon as those are written.
 * It must do both in any order, so it never blocks on a variable, but watches the counts of bookings.
 *
 * The first node has the clock. Its gateway stays in a tick until all other nodes have finished that,
 * and these begin the next only when it has. To the engine a gateway that waits is running, so a
 * cycle through it is found by the gateways together (cycle.c).
 */
#ifndef GATEWAY_GATEWAY_H
#define GATEWAY_GATEWAY_H

#include "gateway/protocol.h"
#include "rig/shared.h"

/**
 * enum peer_kind - a message between gateways
 * @PEER_VALUE: a crossing's number in 8 bytes, and the value that it has got in this tick
 * @PEER_NO_VALUE: a crossing's number: it has got none in this tick
 * @PEER_GONE: a struct peer_gone, for the next tick; the first node passes it on as that begins
 * @PEER_CHANGE: struct change_item for the next tick: asked of the first node, or made there
 * @PEER_DONE: to the first node: a struct peer_done
 * @PEER_BEGIN: from the first node: begin the next tick
 * @PEER_END: from the first node: there is no next tick
 * @PEER_PROBE: from the first node: a number in 8 bytes, to be answered with @PEER_STATUS
 * @PEER_STATUS: a struct peer_status
 * @PEER_ALIVE: says only that
 * @PEER_GOODBYE: the sender's launcher has gone
 */
enum peer_kind {
	PEER_VALUE = FIRST_PEER_KIND,
	PEER_NO_VALUE,
	PEER_GONE,
	PEER_CHANGE,
	PEER_DONE,
	PEER_BEGIN,
	PEER_END,
	PEER_PROBE,
	PEER_STATUS,
	PEER_ALIVE,
	PEER_GOODBYE,
};

/* Whether the crossing's writer has died or left, as psmu_port_gone() says. */
struct peer_gone {
	u32 crossing;
	u32 is_gone;
};

/* A node has finished the tick, or before tick 0 its wiring. */
struct peer_done {
	u32 has_members;
	u32 was_killed;
};

/**
 * enum gateway_state - how far the gateway has got
 * @GATEWAY_IDLE: it has yet to join the domain
 * @GATEWAY_STARTING: the node's wiring is being checked, and its members are linking
 * @GATEWAY_WAITING: the domain stands between two ticks, for the other nodes
 * @GATEWAY_BEGINNING: it waits for the domain's next tick
 * @GATEWAY_EXCHANGING: it is in a tick
 * @GATEWAY_COMPLETING: it has ended its tick, and waits for the node's members to end theirs
 * @GATEWAY_OVER: the domain has ended, and only the launchers still talk
 */
enum gateway_state {
	GATEWAY_IDLE,
	GATEWAY_STARTING,
	GATEWAY_WAITING,
	GATEWAY_BEGINNING,
	GATEWAY_EXCHANGING,
	GATEWAY_COMPLETING,
	GATEWAY_OVER,
};

/**
 * struct gateway - all its state; it has one thread
 * @node: its rank
 * @nr_nodes: how many there are
 * @socket: to its launcher
 * @from_launcher: what has come on that
 * @to_launcher: what has yet to go
 * @plan: the launcher's struct gateway_port, as messages
 * @state: how far it has got
 * @member: its place in the domain, once it has joined
 * @active_ns: when it last had something to do
 * @moved_ns: when the ticks last got any further
 * @nr_sent: how many PEER_VALUE and PEER_NO_VALUE it has sent
 * @nr_received: and received
 * @transport: transport.c's
 * @crossings: crossings.c's
 * @parameters: parameters.c's
 * @ticks: ticks.c's
 * @probe: cycle.c's
 */
struct gateway {
	u32 node;
	u32 nr_nodes;
	int socket;
	struct message_queue from_launcher;
	struct message_queue to_launcher;
	struct message_queue plan;
	enum gateway_state state;
	struct psmu_member *member;
	u64 active_ns;
	u64 moved_ns;
	u64 nr_sent;
	u64 nr_received;

	struct transport *transport;
	struct crossings *crossings;
	struct parameters *parameters;
	struct ticks *ticks;
	struct probe *probe;
};

static inline struct engine *gateway_engine(const struct gateway *gateway)
{
	return &gateway->member->domain->engine;
}

/* main.c */
void *need(void *pointer) __attribute__((__returns_nonnull__));
void gateway_tell(struct gateway *gateway, enum gateway_kind kind, u32 node, const char *fmt, ...)
	PSMU__PRINTF(4, 5);
void gateway_receive(struct gateway *gateway, const struct message *message);

#define need_append(vector) ((typeof((vector)->at))need(vector_add(vector)))

/* transport.c */
void transport_open(struct gateway *gateway, u64 timeout_ns);
void transport_send(struct gateway *gateway, u32 kind, u32 node, const void *body, size_t size);
void *transport_begin(struct gateway *gateway, u32 kind, u32 node, size_t size);
void transport_flush(struct gateway *gateway);
void transport_poll(struct gateway *gateway);
void transport_lose(struct gateway *gateway, u32 node, const char *reason);
void transport_close(struct gateway *gateway, bool all_take_part);

/* port.c */
struct psmu_port *port_declare(struct gateway *gateway, const struct gateway_port *plan);

/* crossings.c. Those that return an int give 0, or the member has failed. */
void crossings_open(struct gateway *gateway, u32 nr_crossings);
void crossings_add(struct gateway *gateway, const struct gateway_port *plan,
		   struct psmu_port *port);
int crossings_begin_tick(struct gateway *gateway);
int crossings_export(struct gateway *gateway);
int crossings_receive(struct gateway *gateway, const struct message *message);
bool crossings_are_done(const struct gateway *gateway);
int crossings_tell_gone(struct gateway *gateway);
int crossings_take_gone(struct gateway *gateway, const struct message *message);
bool crossings_depend_on_own_terms(const struct gateway *gateway);
int crossings_check_own_terms(struct gateway *gateway);
const struct gateway_port *crossings_awaited(const struct gateway *gateway, const char *name);
void crossings_close(struct gateway *gateway);

/* parameters.c; likewise. */
void parameters_open(struct gateway *gateway);
void parameters_add(struct gateway *gateway, struct psmu_port *port);
void parameters_tell_changes(struct gateway *gateway);
int parameters_forward(struct gateway *gateway);
void parameters_close(struct gateway *gateway);

/* ticks.c */
void ticks_start(struct gateway *gateway, const struct gateway_start *start);
bool ticks_advance(struct gateway *gateway);
bool ticks_wait_for_output(const struct gateway *gateway);
void ticks_receive(struct gateway *gateway, const struct message *message);
void ticks_fail(struct gateway *gateway, const char *reason);
void ticks_close(struct gateway *gateway);

/* cycle.c */
void cycle_look(struct gateway *gateway);
void cycle_receive(struct gateway *gateway, const struct message *message);
void cycle_close(struct gateway *gateway);

#endif /* GATEWAY_GATEWAY_H */
