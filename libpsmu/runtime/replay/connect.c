// SPDX-License-Identifier: MIT
/* Finding the psmctl that has started the program. */
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/launch/launch.h"
#include "runtime/replay/hook.h"

#define RETRY_USEC 1000

/* The value of $PSM_TAP; empty if no psmctl has started the program. */
static const char *session(void)
{
	return secure_getenv(RR_ENV_VARIABLE) ?: "";
}

bool rr_replays(void)
{
	return *session() == RR_REPLAY || *session() == RR_REPLAY_IN_TIME;
}

bool rr_records_or_replays(void)
{
	return *session() == RR_RECORD || rr_replays();
}

/* A recording needs every member, so all must agree on the session. A replay changes the clock. */
void rr_amend_config(struct shared_config *shared_config)
{
	if (rr_records_or_replays())
		shared_config->rr = hash_bytes(HASH_START, session(), strlen(session()));
	if (*session() == RR_REPLAY && shared_config->config.clock == PSM_CLOCK_PERIODIC)
		shared_config->config.clock = PSM_CLOCK_FREE;
	/* How long a tick takes in a replay says nothing about the run. */
	if (rr_replays() && shared_config->config.flags & PSM_CREATE_OVERRUN_FAIL)
		shared_config->config.flags ^= PSM_CREATE_OVERRUN_FAIL | PSM_CREATE_OVERRUN_SLIP;
}

/* Whether the psmctl at the other end of @call has been stopped, by a signal or a debugger. */
bool rr_peer_is_stopped(int call)
{
	struct ucred peer;

	return !getsockopt(call, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) &&
	       pid_is_stopped(peer.pid);
}

/* Waits while psmctl is only slow, not stopped. Returns 0 or an error of meet_receive(). */
static int await_welcome(int socket, struct rr_welcome *welcome, int *fds, size_t nr_fds)
{
	unsigned int looks = 0;
	int ret;

	do {
		ret = meet_receive(socket, welcome, sizeof(*welcome), fds, nr_fds,
				   now_ns() + RR_LOOK_NS);
		if (ret == -ETIMEDOUT)
			looks = !rr_replays() && rr_peer_is_stopped(socket) ? looks + 1 : 0;
	} while (ret == -ETIMEDOUT && looks < RR_STOPPED_LOOKS);
	return ret;
}

/* A psmctl that has no socket folder is in the abstract namespace, even if its command has one. */
int rr_call_psmctl(void)
{
	struct meeting meeting = { RR_SOCKET_NAME, session(), NO_GROUP, meet_default_folder() };

	for (;;) {
		int socket = meet_connect(&meeting);

		if (socket == -EAGAIN)
			usleep(RETRY_USEC);
		else if (socket < 0 && socket != -EACCES && meeting.folder)
			meeting.folder = NULL;
		else
			return socket;
	}
}

/* Returns the connected socket; -ETIMEDOUT if psmctl is stopped; or -ECONNREFUSED. */
static int connect_psmctl(const struct engine *engine, enum rr_role role,
			  struct rr_welcome *welcome, int *fds, size_t nr_fds)
{
	const struct rr_hello hello = { RR_VERSION, role, engine->ops->kind, engine->id,
					engine->max_variables };
	/* With the module both are one file, but an observer lacks the heap at first. */
	const int own[NR_ENGINE_FDS] = { engine->file.fd, engine->values.file.fd < 0 ?
								  engine->file.fd :
								  engine->values.file.fd };
	int socket = launcher_is_present() ? launcher_connect_recorder() : rr_call_psmctl();
	int ret = socket;

	if (socket >= 0) {
		ret = meet_send(socket, &hello, sizeof(hello), own, ARRAY_SIZE(own)) ?:
			      await_welcome(socket, welcome, fds, nr_fds);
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
		-ECONNREFUSED, RR_ENV_VARIABLE
		" is set, but the psmctl that set it does not answer (%m); unset it to run without, or in a container give both one " MEET_FOLDER_VARIABLE);
}

static bool connect_briefly(const struct engine *engine, enum rr_role role)
{
	int socket = connect_psmctl(engine, role, &(struct rr_welcome){ 0 }, NULL, 0);

	return socket >= 0 && !close(socket);
}

/* Sets *@rr only for a recording or a replay. */
int rr_open(struct engine *engine, struct rr_hook **rr)
{
	struct rr_welcome welcome = { 0 };
	struct rr_page *page;
	int ret, fds[2] = { -1, -1 };

	if (!rr_records_or_replays()) {
		/* The program does not depend on a psmctl that only observes. */
		if (*session())
			connect_briefly(engine, RR_MEMBER);
		return 0;
	}
	ret = connect_psmctl(engine, RR_MEMBER, &welcome, fds, ARRAY_SIZE(fds));
	if (ret < 0)
		return ret == -ETIMEDOUT ? 0 : ret;
	page = mmap(NULL, sizeof(*page), PROT_READ | PROT_WRITE, MAP_SHARED, fds[1], 0);
	close(fds[1]);
	*rr = page == MAP_FAILED ? NULL : malloc(sizeof(**rr));
	if (*rr) {
		**rr = (struct rr_hook){ .replays = rr_replays(),
					 .format_1 = page->format == 1,
					 .sends_values = page->wants_values,
					 .kills_itself = welcome.cannot_kill,
					 .page = page,
					 .engine = engine };
		/* Neither can fail: they are open, and above 2. */
		fd_hold(&(*rr)->call, ret);
		fd_hold(&(*rr)->socket, fds[0]);
		return 0;
	}
	if (page != MAP_FAILED)
		munmap(page, sizeof(*page));
	close(fds[0]);
	close(ret);
	return set_memory_error();
}

void rr_close(struct rr_hook *rr)
{
	if (!rr)
		return;
	munmap(rr->page, sizeof(*rr->page));
	fd_release(&rr->socket);
	fd_release(&rr->call);
	free(rr);
}

/*
 * Tells psmctl that the caller will step or kill a domain. Returns 1 if a replay's psmctl kills it
 * instead, at the tick that it has recorded.
 */
int rr_announce(const struct engine *engine, enum rr_role role)
{
	return rr_records_or_replays() && connect_briefly(engine, role) && rr_replays() &&
	       role == RR_KILLER;
}
