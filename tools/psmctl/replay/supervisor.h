/* SPDX-License-Identifier: MIT */
/* Following the domains of a command, message by message: what a recording and a replay share. */
#ifndef PSMCTL_FOLLOW_H
#define PSMCTL_FOLLOW_H

#include <signal.h>
#include <stdatomic.h>

#include "inspect/snapshot.h"
#include "psmctl/replay/session.h"
#include "psmctl/replay/digests.h"

/**
 * struct followed - a domain
 * @engine: an observer's connection
 * @label: its name
 * @tick: that of the latest message
 * @tally: the steps of that tick
 * @page: shared with its members
 * @own: the follower's
 * @fds: private: for the members, the other end of @socket and the file of @page
 * @socket: private
 * @nr_members: private: those whose calls are still open
 */
struct followed {
	struct engine engine;
	char label[PSM_NAME_SIZE];
	u64 tick;
	struct tally tally;
	struct tap_page *page;
	void *own;

	int fds[2];
	int socket;
	size_t nr_members;
};

/* The socket at @answer, unless that is -1 or is set to it, is closed afterwards. */
struct heard {
	struct tap_message message;
	const char *payload;
	size_t size;
	pid_t pid;
	int *answer;
};

/**
 * struct follower - what to do with them
 * @open: before its first member goes on
 * @advance: its @tick is over, and it has reached a later @tick
 * @hear: a message; if it is a step, that is in the tally already
 * @control: the command is about to step or kill it
 * @rest: called now and then, when all that it had sent by @board has been heard
 * @close: its members are gone; @snapshot is NULL if they were given up on
 * @session: the command
 * @period_ms: the most between two calls of @rest
 * @deadline: on which to give up, or 0
 * @left_behind: a member has gone on without us, as we were stopped
 * @done: set by any of the above, to give up
 * @status: set with @done, or by follow(), if something has failed
 */
struct follower {
	void (*open)(struct follower *follower, struct followed *domain);
	void (*advance)(struct follower *follower, struct followed *domain, u64 tick);
	void (*hear)(struct follower *follower, struct followed *domain, const struct heard *heard);
	void (*control)(struct follower *follower, struct followed *domain, enum tap_role role);
	void (*rest)(struct follower *follower, struct followed *domain,
		     const struct psm_board *board);
	void (*close)(struct follower *follower, struct followed *domain,
		      const struct psmu_snapshot *snapshot);
	struct session *session;
	int period_ms;
	u64 deadline;
	bool left_behind;
	bool done;
	enum status status;
};

/* Runs the command until it and its domains have ended; or gives up, and kills it. */
void follow(struct follower *follower);

/* The signal by which the user has asked the command to end, or 0. */
extern atomic_int follow_interrupted;

#endif /* PSMCTL_FOLLOW_H */
