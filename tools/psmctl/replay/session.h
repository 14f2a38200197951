/* SPDX-License-Identifier: MIT */
/*
 * A command that psmctl runs. Each member of each of its domains connects to psmctl, as
 * runtime/replay/protocol.h describes, and does nothing until session_welcome().
 */
#ifndef PSMCTL_REPLAY_SESSION_H
#define PSMCTL_REPLAY_SESSION_H

#include <sys/types.h>

#include "base/meet.h"
#include "engine/engine.h"
#include "runtime/replay/protocol.h"
#include "psmctl/psmctl.h"

/**
 * struct session - the command; the caller sets the first four members
 * @mode: what the library in the command is to do
 * @argv: the command and its arguments
 * @streams: descriptors for its standard input, output and error; 0 lets it inherit one
 * @jitter: its $PSM_JITTER, or NULL to leave that alone
 * @name: its $PSM_TAP
 * @meeting: where @listener is
 * @listener: readable when a member connects
 * @pidfd: readable when the command has ended; -1 on a kernel without pidfds
 * @pid: its process
 * @ended: that process has been reaped
 * @wait_status: once @ended, as from waitpid()
 */
struct session {
	enum rr_mode mode;
	char *const *argv;
	int streams[3];
	const char *jitter;

	char name[64];
	struct meeting meeting;
	int listener;
	int pidfd;
	pid_t pid;
	bool ended;
	int wait_status;
};

/* @fds are those of the caller's engine, until they are taken or dropped; then -1. */
struct connection {
	int socket;
	int fds[NR_ENGINE_FDS];
	struct rr_hello hello;
};

/* Reports its errors. Call session_close() only after a success. */
enum status session_start(struct session *session);
void session_close(struct session *session);

/*
 * Returns false if nobody is connecting. Otherwise the caller must close the new socket, and
 * call one of the next two functions.
 */
bool session_accept(struct session *session, struct connection *connection);
/* Connects to the caller's domain as an observer. Returns 0, or an error with the last error set. */
int connection_take_engine(struct connection *connection, struct engine *engine);
void connection_drop_engine(struct connection *connection);
void session_welcome(const struct connection *connection, const int *fds, size_t nr_fds);

/* Never waits. */
bool session_has_ended(struct session *session);
/* Kills the command and all that it has started, and waits for them. */
void session_kill(struct session *session);
/* Once it has ended: its exit status, as a shell gives it. */
int session_status(const struct session *session);

/* The COMMAND that follows the options. Exits with a usage error if there is none. */
char *const *session_command(const struct command *command, int argc, char **argv);

#endif /* PSMCTL_REPLAY_SESSION_H */
