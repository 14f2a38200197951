// SPDX-License-Identifier: MIT
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/os.h"
#include "psmctl/cli/children.h"
#include "psmctl/replay/session.h"

#define HELLO_TIMEOUT_NS (10 * NSEC_PER_SEC)

char *const *session_command(const struct command *command, int argc, char **argv)
{
	if (optind >= argc)
		usage_error(command, "a command to run is missing");
	return argv + optind;
}

/* Returns an errno. */
static int start_process(struct session *session)
{
	posix_spawn_file_actions_t actions;
	int ret = posix_spawn_file_actions_init(&actions);

	for (int fd = 0; !ret && fd < (int)ARRAY_SIZE(session->streams); fd++)
		if (session->streams[fd])
			ret = posix_spawn_file_actions_adddup2(&actions, session->streams[fd], fd);
	fflush(NULL);
	ret = ret   ?:
		      posix_spawnp(&session->pid, session->argv[0], &actions, NULL, session->argv,
				   environ);
	posix_spawn_file_actions_destroy(&actions);
	return ret;
}

enum status session_start(struct session *session)
{
	char *name = session->name;
	int ret;

	/* The command may change its folder before it looks for ours. */
	if (meet_default_folder())
		use_socket_folder(meet_default_folder());
	snprintf(name, sizeof(session->name), "%c%d-%llu", session->mode, (int)getpid(), now_ns());
	session->meeting =
		(struct meeting){ RR_SOCKET_NAME, name, NO_GROUP, meet_default_folder() };
	session->listener = meet_listen(&session->meeting);
	if (session->listener < 0) {
		complain("%s", psmu_last_error());
		return STATUS_TROUBLE;
	}
	/* So that session_kill() finds the orphans too. */
	if (!session->pid)
		children_adopt_orphans();
	signal(SIGCHLD, SIG_DFL);
	if (setenv(RR_ENV_VARIABLE, name, true) ||
	    (session->jitter && setenv("PSM_JITTER", session->jitter, true)))
		need(NULL);

	ret = start_process(session);
	if (ret) {
		complain("cannot run '%s': %s", session->argv[0], strerror(ret));
		close(session->listener);
		meet_tidy(&session->meeting);
		return STATUS_TROUBLE;
	}
	session->ended = false;
	session->pidfd = pidfd_open(session->pid, 0);
	return STATUS_OK;
}

void session_close(struct session *session)
{
	close(session->listener);
	meet_tidy(&session->meeting);
	if (session->pidfd >= 0)
		close(session->pidfd);
}

bool session_accept(struct session *session, struct connection *connection)
{
	while ((connection->socket = meet_accept(session->listener, &session->meeting)) >= 0) {
		int ret = meet_receive(connection->socket, &connection->hello,
				       sizeof(connection->hello), connection->fds, NR_ENGINE_FDS,
				       now_ns() + HELLO_TIMEOUT_NS);

		if (!ret && connection->hello.version == RR_VERSION)
			return true;
		if (!ret)
			connection_drop_engine(connection);
		if (!ret || ret == -EPROTO)
			complain("the command has a libpsmu that this psmctl does not know");
		close(connection->socket);
	}
	return false;
}

int connection_take_engine(struct connection *connection, struct engine *engine)
{
	const struct rr_hello *hello = &connection->hello;
	const struct psm_create config = { .limits.variables = min_u64(hello->max_variables,
								       PSM_MAX_VARIABLES) };
	int ret = engine_adopt(engine, hello->engine, connection->fds, hello->id, &config, true);

	connection->fds[0] = connection->fds[1] = -1;
	return ret;
}

void connection_drop_engine(struct connection *connection)
{
	for (size_t i = 0; i < NR_ENGINE_FDS; i++) {
		if (connection->fds[i] >= 0)
			close(connection->fds[i]);
		connection->fds[i] = -1;
	}
}

/* A process in a PID namespace that we cannot see has pid 0. */
static bool can_kill_peer(int socket)
{
	struct ucred peer;

	return !getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) &&
	       peer.pid > 0 && !kill(peer.pid, 0);
}

void session_welcome(const struct connection *connection, const int *fds, size_t nr_fds)
{
	const struct rr_welcome welcome = { .cannot_kill = !can_kill_peer(connection->socket) };

	meet_send(connection->socket, &welcome, sizeof(welcome), fds, nr_fds);
}

/* Returns false once there is no child left. */
static bool reap(struct session *session)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid != session->pid || session->ended)
			continue;
		session->ended = true;
		session->wait_status = status;
	}
	return !pid;
}

bool session_has_ended(struct session *session)
{
	reap(session);
	return session->ended;
}

void session_kill(struct session *session)
{
	if (!session_has_ended(session))
		kill(session->pid, SIGKILL);
	while (reap(session) && (children_kill() || !session->ended))
		usleep(1000);
}

int session_status(const struct session *session)
{
	int status = session->wait_status;

	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
