/* SPDX-License-Identifier: MIT */
/* A command that is only watched: its first domain waits for us, and then nothing does. */
#ifndef PSMCTL_LAUNCH_H
#define PSMCTL_LAUNCH_H

#include "psmctl/replay/session.h"

/**
 * struct launch - the command
 * @session: how it runs
 * @first: the first member to call
 * @others: a member of another domain has called
 */
struct launch {
	struct session session;
	struct caller first;
	bool others;
};

/*
 * Returns once the command has made a domain, in which nothing happens before
 * launch_release(). A failure has been explained, and needs no launch_finish().
 */
enum status launch_start(struct launch *launch, char *const *argv);
void launch_release(struct launch *launch);
/* Lets in those who have called since. Never waits. */
void launch_serve(struct launch *launch);
/* Waits for the command's end, and explains it if it is a failure. */
enum status launch_finish(struct launch *launch);

#endif /* PSMCTL_LAUNCH_H */
