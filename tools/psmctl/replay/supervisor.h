/* SPDX-License-Identifier: MIT */
/*
 * The event loop that recording and replay share. It runs a command, receives the messages from the
 * members of its domains (runtime/replay/protocol.h), and calls back for each.
 *
 * A step is one thing that a thread does and a recording must match: a call of a method, printed
 * text, a fork, an exit or a choice. Each is sent as a message with its hash.
 */
#ifndef PSMCTL_REPLAY_SUPERVISOR_H
#define PSMCTL_REPLAY_SUPERVISOR_H

#include <signal.h>
#include <stdatomic.h>

#include "inspect/snapshot.h"
#include "psmctl/replay/digests.h"
#include "psmctl/replay/session.h"

/**
 * struct supervised - a domain of the command
 * @engine: an observer's connection to it
 * @label: its name
 * @is_rig: 'psmctl run' has made it
 * @tick: that of the latest message
 * @digests: of the steps so far in @tick
 * @page: shared with its members
 * @data: for the callbacks
 * @fds: sent to each member: the other end of @socket, and the memfd of @page
 * @socket: on which the members' messages arrive
 * @nr_members: those whose connections are still open
 */
struct supervised {
	struct engine engine;
	char label[PSM_NAME_SIZE];
	bool is_rig;
	u64 tick;
	struct digest_set digests;
	struct rr_page *page;
	void *data;

	int fds[2];
	int socket;
	size_t nr_members;
};

/*
 * A message from process @pid. A question comes with a socket for the reply, and otherwise *@answer
 * is -1. The socket is closed after the callback, unless that takes it and stores -1.
 */
struct received {
	struct rr_message message;
	const char *payload;
	size_t size;
	pid_t pid;
	int *answer;
};

/**
 * struct supervisor - the callbacks and settings for supervise()
 * @open: there is a new domain, whose first member is still waiting
 * @advance: the domain's present tick is over, and it has reached @tick
 * @receive: a message has come; if it is a step, the domain's digests include it already
 * @control: the command is about to step or kill the domain
 * @idle: all messages have been handled that were sent before @board was read
 * @close: the domain's members are gone; @snapshot is NULL if @done was set
 * @session: the command
 * @format: the version of the recording that is made or replayed
 * @wants_values: the members are to send the values that their steps pass
 * @period_ms: the longest sleep between two calls of @idle
 * @deadline: when to give up with STATUS_TIMEOUT, or 0
 * @left_behind: a member has gone on without psmctl, which was stopped
 * @done: set by a callback or by supervise(), to give up and kill the command
 * @status: set with @done if something has failed
 */
struct supervisor {
	void (*open)(struct supervisor *supervisor, struct supervised *domain);
	void (*advance)(struct supervisor *supervisor, struct supervised *domain, u64 tick);
	void (*receive)(struct supervisor *supervisor, struct supervised *domain,
			const struct received *received);
	void (*control)(struct supervisor *supervisor, struct supervised *domain,
			enum rr_role role);
	void (*idle)(struct supervisor *supervisor, struct supervised *domain,
		     const struct psm_board *board);
	void (*close)(struct supervisor *supervisor, struct supervised *domain,
		      const struct psmu_snapshot *snapshot);
	struct session *session;
	u32 format;
	bool wants_values;
	int period_ms;
	u64 deadline;
	bool left_behind;
	bool done;
	enum status status;
};

/* Runs the command until it and its domains have ended; or gives up, and kills it. */
void supervise(struct supervisor *supervisor);

/* The signal by which the user has asked the command to end, or 0. */
extern atomic_int interrupt_signal;
/* Ends psmctl by that signal, if there was one. */
void die_if_interrupted(void);

#endif /* PSMCTL_REPLAY_SUPERVISOR_H */
