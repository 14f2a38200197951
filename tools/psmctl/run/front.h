/* SPDX-License-Identifier: MIT */
/*
 * Two processes, so that either can clean up after the other, even after SIGKILL. The *front* is the
 * one that the user has started. It only passes signals on. Its child is the launcher, in a session
 * of its own, where the terminal's signals reach neither it nor the members.
 */
#ifndef PSMCTL_RUN_FRONT_H
#define PSMCTL_RUN_FRONT_H

#include <stdbool.h>

#include "psmctl/psmctl.h"

/* What the launcher gets from the front, beside SIGCONT. */
#define SIGNAL_STOP SIGINT
#define SIGNAL_STOP_AT_ONCE SIGQUIT
#define SIGNAL_SUSPEND SIGTSTP

/*
 * Returns in the launcher, with those signals and SIGCHLD blocked; the front exits as that does.
 * Either removes @private_folder, unless that is NULL. With @has_debugger the launcher stays in the
 * terminal's session, and Ctrl-C is left to the debugger.
 */
void front_start(const char *private_folder, bool has_debugger);
void front_signals(sigset_t *signals);

/* If the front dies, the launcher shuts @socket, and gives its peer a moment to say goodbye. */
void front_set_gateway(int socket);
/* The process group that has the terminal. */
pid_t front_group(void);
/* Ends whatever the members have left running. */
void front_kill_descendants(void);
/* Does that, and removes the private folder. */
void front_clean_up(void);

#endif /* PSMCTL_RUN_FRONT_H */
