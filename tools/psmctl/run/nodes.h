/* SPDX-License-Identifier: MIT */
/* The launcher's gateway, and through it the other nodes' launchers. Only for several nodes. */
#ifndef PSMCTL_RUN_NODES_H
#define PSMCTL_RUN_NODES_H

#include "gateway/protocol.h"
#include "psmctl/run/launcher.h"

/**
 * enum node_kind - a message between launchers
 * @NODE_HELLO: the first: a hash of the rig, in 8 bytes
 * @NODE_OPTIONS: a struct node_member, and a struct launch_options
 * @NODE_PORTS: a struct node_member, and its manifest if it has ports
 * @NODE_ABSENCE: a struct node_member
 * @NODE_SHARE: a struct node_member, whose @detail is an enum share_kind; and the name
 * @NODE_FAILING: the run has failed: a struct node_member whose @detail is the status, and the reason
 * @NODE_TEXT: for the first node: a struct node_text
 * @NODE_MARK: for the first node: the first tick of which more text may come, in 8 bytes
 * @NODE_STOP: for the first node: the user wants the run to stop
 * @NODE_NOTE: for the first node: a text for run_note()
 * @NODE_FAILURE: for the first node: as @NODE_FAILING, with a text for the summary
 * @NODE_FINISHED: for the first node: all programs here have exited, and all has been said
 * @NODE_STATUS: from the first node: a struct node_member whose @detail is the exit status, and
 *	whose @index is 1 if a node has been lost
 */
enum node_kind {
	NODE_HELLO = FIRST_LAUNCHER_KIND,
	NODE_OPTIONS,
	NODE_PORTS,
	NODE_ABSENCE,
	NODE_SHARE,
	NODE_FAILING,
	NODE_TEXT,
	NODE_MARK,
	NODE_STOP,
	NODE_NOTE,
	NODE_FAILURE,
	NODE_FINISHED,
	NODE_STATUS,
};

/* A member by its position in the rig. */
struct node_member {
	u32 index;
	u32 detail;
};

struct node_text {
	__aligned_u64 tick;
	char member[PSM_NAME_SIZE];
	char text[];
};

/* What is known of another node. */
struct peer {
	bool has_same_rig;
	bool has_finished;
};

/**
 * struct nodes - the launcher's side
 * @stream: the socket to the gateway
 * @errors: the gateway's standard error
 * @pid: its process; 0 once that is reaped
 * @started_ns: when it was started
 * @is_up: it has reached the other gateways
 * @is_alone: the first node cannot be reached, so this one prints its own summary
 * @has_lost_one: some node will not take part in MPI's end
 * @has_status: the first node has sent @status
 * @status: the run's exit status
 * @peers: by node
 */
struct nodes {
	struct stream stream;
	struct error_pipe errors;
	pid_t pid;
	u64 started_ns;
	bool is_up;
	bool is_alone;
	bool has_lost_one;
	bool has_status;
	enum status status;
	struct peer *peers;
};

/* gateway.c */
enum status nodes_detect(struct launcher *launcher);
void nodes_start(struct launcher *launcher);
void *nodes_begin_message(struct launcher *launcher, u32 kind, u32 node, size_t size);
void nodes_flush(struct launcher *launcher);
void nodes_note_exit(struct launcher *launcher, pid_t pid, int wait_status);
void nodes_check(struct launcher *launcher);
enum status nodes_finish(struct launcher *launcher);

/* nodes.c */
void nodes_receive(struct launcher *launcher, const struct message *message);
void nodes_lose(struct launcher *launcher, u32 node, const char *reason);
void nodes_send_hello(struct launcher *launcher);
void nodes_send_options(struct launcher *launcher, const struct run_member *member);
void nodes_send_ports(struct launcher *launcher, const struct run_member *member);
void nodes_send_absence(struct launcher *launcher, const struct run_member *member);
void nodes_send_share(struct launcher *launcher, const struct run_member *member,
		      enum share_kind kind, const char *name);
void nodes_send_text(struct launcher *launcher, const char *member, u64 tick, const char *bytes,
		     size_t size);
void nodes_send_mark(struct launcher *launcher, u64 tick);
void nodes_send_note(struct launcher *launcher, const char *text);
void nodes_send_status(struct launcher *launcher);
void nodes_ask_to_stop(struct launcher *launcher);
void nodes_fail(struct launcher *launcher, enum status status, const char *reason);
void nodes_report(struct launcher *launcher);
bool nodes_have_reported(const struct launcher *launcher);

static inline bool nodes_speaks_for_all(const struct launcher *launcher)
{
	return launcher->node == FIRST_NODE || launcher->nodes->is_alone;
}

#endif /* PSMCTL_RUN_NODES_H */
