/* SPDX-License-Identifier: MIT */
/*
 * Running a command for its log. Its first domain waits until the log is open; any other member
 * that connects is let go at once.
 */
#ifndef PSMCTL_LOG_LAUNCH_H
#define PSMCTL_LOG_LAUNCH_H

#include "psmctl/replay/session.h"

/**
 * struct launch - the command
 * @session: its process, and the socket to which its members connect
 * @first: the first member to connect
 * @others: a member of another domain has connected
 */
struct launch {
	struct session session;
	struct connection first;
	bool others;
};

/*
 * Returns once the command has made a domain, in which nothing happens before launch_proceed().
 * Reports its errors. After one, do not call launch_finish().
 */
enum status launch_start(struct launch *launch, char *const *argv);
void launch_proceed(struct launch *launch);
/* Answers the members that have connected since the last call. Never waits. */
void launch_serve(struct launch *launch);
/* Waits for the command to end, and reports a failure. */
enum status launch_finish(struct launch *launch);

#endif /* PSMCTL_LOG_LAUNCH_H */
