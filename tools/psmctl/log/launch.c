// SPDX-License-Identifier: MIT
#include <poll.h>
#include <unistd.h>

#include "psmctl/log/launch.h"

/* For a kernel that has no descriptors for processes. */
#define POLL_MS 100

static void await_news(const struct session *session)
{
	struct pollfd fds[] = { { .fd = session->listener, .events = POLLIN },
				{ .fd = session->ends, .events = POLLIN } };

	poll(fds, ARRAY_SIZE(fds), POLL_MS);
}

static void let_in(const struct caller *caller)
{
	session_welcome(caller, NULL, 0);
	close(caller->socket);
}

enum status launch_start(struct launch *launch, char *const *argv)
{
	struct session *session = &launch->session;
	enum status status;

	*launch = (struct launch){ .session = { .mode = TAP_OBSERVE, .argv = argv } };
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
		await_news(session);
	}
	return STATUS_OK;
}

void launch_release(struct launch *launch)
{
	let_in(&launch->first);
}

void launch_serve(struct launch *launch)
{
	const struct tap_hello *first = &launch->first.hello;
	struct caller caller;

	while (session_accept(&launch->session, &caller)) {
		launch->others |= caller.hello.id != first->id ||
				  caller.hello.engine != first->engine;
		let_in(&caller);
	}
}

enum status launch_finish(struct launch *launch)
{
	struct session *session = &launch->session;

	while (!session_has_ended(session)) {
		await_news(session);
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
