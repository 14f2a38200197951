// SPDX-License-Identifier: MIT
/* Finding the psmctl that has started the program. */
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/replay/hook.h"

#define RETRY_USEC 1000

/* Empty if there is none. */
static const char *session(void)
{
	return secure_getenv(TAP_VARIABLE) ?: "";
}

bool tap_replays(void)
{
	return *session() == TAP_REPLAY || *session() == TAP_REPLAY_IN_TIME;
}

static bool listens(void)
{
	return *session() == TAP_RECORD || tap_replays();
}

/* A recording is whole only if every member takes part. */
void tap_amend(struct charter *charter)
{
	if (listens())
		charter->tap = hash_bytes(HASH_START, session(), strlen(session()));
	if (*session() == TAP_REPLAY && charter->config.clock == PSM_CLOCK_PERIODIC)
		charter->config.clock = PSM_CLOCK_FREE;
	/* How long a tick takes in a replay says nothing about the run. */
	if (tap_replays() && charter->config.flags & PSM_CREATE_OVERRUN_FAIL)
		charter->config.flags ^= PSM_CREATE_OVERRUN_FAIL | PSM_CREATE_OVERRUN_SLIP;
}

/* Whether the psmctl at the other end of @call has been stopped, by a signal or a debugger. */
bool tap_peer_is_stopped(int call)
{
	struct ucred peer;

	return !getsockopt(call, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) &&
	       pid_is_stopped(peer.pid);
}

/* A psmctl that is only slow is worth the wait. Returns as meet_receive(). */
static int await_welcome(int socket, int *fds, size_t nr_fds)
{
	struct tap_welcome welcome;
	unsigned int looks = 0;
	int ret;

	do {
		ret = meet_receive(socket, &welcome, sizeof(welcome), fds, nr_fds,
				   now_ns() + TAP_LOOK_NS);
		if (ret == -ETIMEDOUT)
			looks = !tap_replays() && tap_peer_is_stopped(socket) ? looks + 1 : 0;
	} while (ret == -ETIMEDOUT && looks < TAP_STOPPED_LOOKS);
	return ret;
}

/* Returns the call's socket; -ETIMEDOUT if psmctl is stopped; or -ECONNREFUSED. */
static int call(const struct engine *engine, enum tap_role role, int *fds, size_t nr_fds)
{
	const struct meeting meeting = { TAP_MEETING, session(), NO_GROUP };
	const struct tap_hello hello = { TAP_VERSION, role, engine->ops->kind, engine->id };
	int ret, socket;

	while ((socket = meet_connect(&meeting)) == -EAGAIN)
		usleep(RETRY_USEC);
	ret = socket;
	if (socket >= 0) {
		ret = meet_send(socket, &hello, sizeof(hello), NULL, 0) ?:
			      await_welcome(socket, fds, nr_fds);
		if (!ret)
			return socket;
		/* A recorder must know that it has missed something. */
		if (ret == -ETIMEDOUT)
			meet_send(socket, "", 1, NULL, 0);
		close(socket);
	}
	if (ret == -ETIMEDOUT)
		return ret;
	errno = -ret;
	return set_error(
		-ECONNREFUSED, TAP_VARIABLE
		" is set, but the psmctl that set it does not answer (%m); unset it to run without");
}

static bool call_briefly(const struct engine *engine, enum tap_role role)
{
	int socket = call(engine, role, NULL, 0);

	return socket >= 0 && !close(socket);
}

/* Sets *@tap only for a recording or a replay. */
int tap_open(struct engine *engine, struct tap **tap)
{
	struct tap_page *page;
	int ret, fds[2];

	if (!listens()) {
		/* The program does not depend on an onlooker. */
		if (*session())
			call_briefly(engine, TAP_MEMBER);
		return 0;
	}
	ret = call(engine, TAP_MEMBER, fds, ARRAY_SIZE(fds));
	if (ret < 0)
		return ret == -ETIMEDOUT ? 0 : ret;
	page = mmap(NULL, sizeof(*page), PROT_READ | PROT_WRITE, MAP_SHARED, fds[1], 0);
	close(fds[1]);
	*tap = page == MAP_FAILED ? NULL : malloc(sizeof(**tap));
	if (*tap) {
		**tap = (struct tap){ .replays = tap_replays(), .page = page, .engine = engine };
		/* Neither can fail: they are open, and above 2. */
		fd_hold(&(*tap)->call, ret);
		fd_hold(&(*tap)->socket, fds[0]);
		return 0;
	}
	if (page != MAP_FAILED)
		munmap(page, sizeof(*page));
	close(fds[0]);
	close(ret);
	return set_memory_error();
}

void tap_close(struct tap *tap)
{
	if (!tap)
		return;
	munmap(tap->page, sizeof(*tap->page));
	fd_release(&tap->socket);
	fd_release(&tap->call);
	free(tap);
}

/* For one who controls a domain. Returns 1 if psmctl does the deed, at the tick that it has recorded. */
int tap_announce(const struct engine *engine, enum tap_role role)
{
	return listens() && call_briefly(engine, role) && tap_replays() && role == TAP_KILLER;
}
