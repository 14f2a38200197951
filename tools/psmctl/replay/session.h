/* SPDX-License-Identifier: MIT */
/*
 * A command that psmctl runs. Each member of each of its domains calls in, and waits
 * for session_welcome() before it does anything.
 */
#ifndef PSMCTL_SESSION_H
#define PSMCTL_SESSION_H

#include <sys/types.h>

#include "psmctl/psmctl.h"
#include "runtime/replay/protocol.h"

/**
 * struct session - the command
 * @mode: what its library does
 * @argv: the command
 * @streams: where its standard input, output and error come from; 0 leaves one alone
 * @jitter: its $PSM_JITTER, or NULL to leave that alone
 * @listener: readable when someone calls
 * @ends: readable when it has ended
 * @pid: its process
 * @ended: it has
 * @wait_status: then, as from waitpid()
 *
 * The caller sets the first four.
 */
struct session {
	enum tap_mode mode;
	char *const *argv;
	int streams[3];
	const char *jitter;

	int listener;
	int ends;
	pid_t pid;
	bool ended;
	int wait_status;
};

struct caller {
	int socket;
	struct tap_hello hello;
};

/* A failure has been explained. Otherwise session_close() is due. */
enum status session_start(struct session *session);
void session_close(struct session *session);

/* Never waits for a call. If one has come, the caller's socket is to be closed. */
bool session_accept(struct session *session, struct caller *caller);
void session_welcome(const struct caller *caller, const int *fds, size_t nr_fds);

/* Never waits. */
bool session_has_ended(struct session *session);
/* Kills the command and all that it has started, and waits for them. */
void session_kill(struct session *session);
/* Once it has ended: its exit status, as a shell gives it. */
int session_status(const struct session *session);

/* The COMMAND that follows the options; a missing one ends the program. */
char *const *session_command(const struct command *command, int argc, char **argv);

#endif /* PSMCTL_SESSION_H */
