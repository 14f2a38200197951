// SPDX-License-Identifier: MIT
#include <poll.h>
#include <unistd.h>

#include "psmctl/log/launch.h"

/* A kernel without pidfds gives no wake-up when the command ends. */
#define POLL_MS 100

static void poll_sockets(const struct session *session)
{
	struct pollfd fds[] = { { .fd = session->listener, .events = POLLIN },
				{ .fd = session->pidfd, .events = POLLIN } };

	poll(fds, ARRAY_SIZE(fds), POLL_MS);
}

static void welcome_and_close(struct connection *connection)
{
	connection_drop_engine(connection);
	session_welcome(connection, NULL, 0);
	close(connection->socket);
}

enum status launch_start(struct launch *launch, char *const *argv)
{
	struct session *session = &launch->session;
	enum status status;

	*launch = (struct launch){ .session = { .mode = RR_OBSERVE, .argv = argv } };
	status = session_start(session);
	if (status)
		return status;
	while (!session_accept(session, &launch->first)) {
		if (session_has_ended(session)) {
			complain("'%s' has ended with status %d, and made no domain", argv[0],
				 session_status(session));
			session_close(session);
			return STATUS_NOT_FOUND;
		}
		poll_sockets(session);
	}
	return STATUS_OK;
}

void launch_proceed(struct launch *launch)
{
	welcome_and_close(&launch->first);
}

void launch_serve(struct launch *launch)
{
	const struct rr_hello *first = &launch->first.hello;
	struct connection connection;

	while (session_accept(&launch->session, &connection)) {
		launch->others |= connection.hello.id != first->id ||
				  connection.hello.engine != first->engine;
		welcome_and_close(&connection);
	}
}

enum status launch_finish(struct launch *launch)
{
	struct session *session = &launch->session;

	while (!session_has_ended(session)) {
		poll_sockets(session);
		launch_serve(launch);
	}
	session_close(session);
	if (launch->others)
		complain("only the command's first domain was followed");
	if (!session_status(session))
		return STATUS_OK;
	complain("'%s' has ended with status %d", session->argv[0], session_status(session));
	return STATUS_TROUBLE;
}
