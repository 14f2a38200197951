// SPDX-License-Identifier: MIT
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "inspect/anchor.h"
#include "psmctl/replay/supervisor.h"

/* So that one busy domain does not keep the others waiting. */
#define MESSAGES_PER_BATCH 4096

/* A member's connection stays open for as long as the member, or a child of it, exists. */
struct member {
	int socket;
	struct supervised *domain;
};

struct event_loop {
	struct supervisor *supervisor;

	VECTOR(struct supervised *) domains;
	VECTOR(struct member) members;
};

atomic_int interrupt_signal;
static atomic_int command_pid;

/* Passes on a signal that a process has sent. One from the terminal reaches the command anyway. */
static void interrupt(int number, siginfo_t *info, void *context)
{
	interrupt_signal = number;
	if (info->si_code <= 0 && command_pid)
		kill(command_pid, number);
}

void die_if_interrupted(void)
{
	if (interrupt_signal) {
		signal(interrupt_signal, SIG_DFL);
		raise(interrupt_signal);
	}
}

static void do_nothing(int number)
{
}

static void give_up(struct supervisor *supervisor, const char *why)
{
	if (!supervisor->done)
		complain("cannot follow a domain: %s", why);
	supervisor->status = STATUS_TROUBLE;
	supervisor->done = true;
}

static void domain_free(struct supervised *domain)
{
	const int fds[] = { domain->socket, domain->fds[0], domain->fds[1] };

	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		if (fds[i] > 0)
			close(fds[i]);
	if (domain->page && domain->page != MAP_FAILED)
		munmap(domain->page, sizeof(*domain->page));
	digests_release(&domain->digests);
	domain->engine.ops->close(&domain->engine);
	free(domain);
}

/* Returns NULL, or what is wrong. */
static const char *domain_connect(struct supervised *domain, enum rr_mode mode)
{
	/* Only a replay needs the deaths, and the memfd counts against RLIMIT_FSIZE. */
	off_t size = mode == RR_RECORD ? offsetof(struct rr_page, deaths) : sizeof(struct rr_page);
	struct psmu_snapshot *snapshot;
	int ends[2];

	if (snapshot_take(&domain->engine, &snapshot))
		return psmu_last_error();
	snprintf(domain->label, sizeof(domain->label), "%s", snapshot->info.name);
	psmu_snapshot_destroy(snapshot);
	if (!domain->engine.board)
		return psmu_last_error();
	domain->is_rig = anchor_has_launcher(&domain->engine.values);

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return strerror(errno);
	domain->socket = ends[0];
	domain->fds[0] = ends[1];
	domain->fds[1] = memfd_create("psm-tap", MFD_CLOEXEC);
	if (domain->fds[1] < 0 || ftruncate(domain->fds[1], size) ||
	    setsockopt(domain->socket, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)))
		return strerror(errno);
	domain->page = mmap(NULL, sizeof(*domain->page), PROT_READ | PROT_WRITE, MAP_SHARED,
			    domain->fds[1], 0);
	return domain->page == MAP_FAILED ? strerror(errno) : NULL;
}

static struct supervised *domain_open(struct event_loop *loop, struct connection *connection)
{
	struct supervised *domain = need(calloc(1, sizeof(*domain)));
	const char *fault;

	if (connection_take_engine(connection, &domain->engine)) {
		give_up(loop->supervisor, psmu_last_error());
		free(domain);
		return NULL;
	}
	fault = domain_connect(domain, loop->supervisor->session->mode);
	if (fault) {
		give_up(loop->supervisor, fault);
		domain_free(domain);
		return NULL;
	}
	domain->digests.format = loop->supervisor->format;
	domain->page->format = loop->supervisor->format;
	domain->page->wants_values = loop->supervisor->wants_values;
	*need_append(&loop->domains) = domain;
	loop->supervisor->open(loop->supervisor, domain);
	return domain;
}

/* A member that stops waiting for a stopped psmctl sends one more byte before it hangs up. */
static bool has_given_up(struct supervisor *supervisor, int socket)
{
	bool lost = recv(socket, &(char){ 0 }, 1, MSG_DONTWAIT) > 0;

	supervisor->left_behind |= lost;
	return lost;
}

static void take_connection(struct event_loop *loop, struct connection *connection)
{
	const struct rr_hello *hello = &connection->hello;
	struct supervised *domain = NULL;

	if (has_given_up(loop->supervisor, connection->socket)) {
		close(connection->socket);
		return;
	}
	for (size_t i = 0; i < loop->domains.count; i++)
		if (loop->domains.at[i]->engine.id == hello->id &&
		    loop->domains.at[i]->engine.ops->kind == hello->engine)
			domain = loop->domains.at[i];
	if (!domain && hello->role == RR_MEMBER)
		domain = domain_open(loop, connection);

	if (domain && hello->role == RR_MEMBER) {
		if (!loop->supervisor->done)
			session_welcome(connection, domain->fds, ARRAY_SIZE(domain->fds));
		*need_append(&loop->members) = (struct member){ connection->socket, domain };
		domain->nr_members++;
		return;
	}
	if (domain) {
		loop->supervisor->control(loop->supervisor, domain, hello->role);
		session_welcome(connection, NULL, 0);
	}
	close(connection->socket);
}

static void advance_to(struct supervisor *supervisor, struct supervised *domain, u64 next_tick)
{
	if (next_tick <= domain->tick + 1 || supervisor->done)
		return;
	supervisor->advance(supervisor, domain, next_tick - 1);
	digests_clear(&domain->digests);
	domain->tick = next_tick - 1;
}

static void take_ancillary(struct msghdr *packet, struct received *received)
{
	for (struct cmsghdr *extra = CMSG_FIRSTHDR(packet); extra;
	     extra = CMSG_NXTHDR(packet, extra)) {
		struct ucred sender;

		if (extra->cmsg_type == SCM_RIGHTS)
			memcpy(received->answer, CMSG_DATA(extra), sizeof(int));
		if (extra->cmsg_type == SCM_CREDENTIALS) {
			memcpy(&sender, CMSG_DATA(extra), sizeof(sender));
			received->pid = sender.pid;
		}
	}
}

/* Returns false if there is no message. */
static bool receive_one(struct supervisor *supervisor, struct supervised *domain)
{
	static char payload[RR_MAX_PAYLOAD];
	char extras[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(sizeof(int))]
		__attribute__((aligned));
	int answer = -1;
	struct received received = { .payload = payload, .answer = &answer };
	struct rr_message *message = &received.message;
	struct iovec pieces[] = { { message, sizeof(*message) }, { payload, sizeof(payload) } };
	struct msghdr packet = { .msg_iov = pieces,
				 .msg_iovlen = ARRAY_SIZE(pieces),
				 .msg_control = extras,
				 .msg_controllen = sizeof(extras) };
	ssize_t size = recvmsg(domain->socket, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

	if (size < (ssize_t)sizeof(*message))
		return false;
	take_ancillary(&packet, &received);
	received.size = size - sizeof(*message);
	message->name[sizeof(message->name) - 1] = '\0';
	message->step.thread_name[sizeof(message->step.thread_name) - 1] = '\0';

	advance_to(supervisor, domain, message->next_tick);
	digests_receive(&domain->digests, message);
	if (!supervisor->done)
		supervisor->receive(supervisor, domain, &received);
	/* Kill first, or the sender would see the socket close and print an error. */
	if (answer >= 0 && supervisor->done)
		session_kill(supervisor->session);
	if (answer >= 0)
		close(answer);
	return true;
}

/* Receives one batch of messages. Returns true if that has emptied the socket. */
static bool drain(struct supervisor *supervisor, struct supervised *domain)
{
	struct psm_board board = { 0 };

	/* Read first, so that waits_for below is not one from before this tick. */
	board.next_tick = smp_load_acquire(&domain->engine.board->next_tick);
	/* Pairs with the release in psm_set_waits(). */
	board.waits_for = smp_load_acquire(&domain->engine.board->waits_for);
	board.phase = READ_ONCE(domain->engine.board->phase);
	for (int i = 0; i < MESSAGES_PER_BATCH && !supervisor->done; i++) {
		if (receive_one(supervisor, domain))
			continue;
		if (board.phase == PSM_PHASE_RUNNING)
			advance_to(supervisor, domain, board.next_tick);
		if (!supervisor->done)
			supervisor->idle(supervisor, domain, &board);
		return true;
	}
	return false;
}

static void domain_close(struct event_loop *loop, size_t place)
{
	struct supervised *domain = loop->domains.at[place];
	struct psmu_snapshot *snapshot = NULL;

	if (!loop->supervisor->done && snapshot_take(&domain->engine, &snapshot))
		give_up(loop->supervisor, psmu_last_error());
	if (snapshot)
		advance_to(loop->supervisor, domain, snapshot->info.tick + 1);
	loop->supervisor->close(loop->supervisor, domain, loop->supervisor->done ? NULL : snapshot);
	psmu_snapshot_destroy(snapshot);

	for (size_t i = loop->members.count; i--;) {
		if (loop->members.at[i].domain != domain)
			continue;
		close(loop->members.at[i].socket);
		loop->members.at[i] = loop->members.at[--loop->members.count];
	}
	loop->domains.at[place] = loop->domains.at[--loop->domains.count];
	domain_free(domain);
}

/* Also forgets the members that have gone. */
static void poll_sockets(struct event_loop *loop, bool ended)
{
	const struct session *session = loop->supervisor->session;
	size_t nr_members = loop->members.count, count = 0;
	struct pollfd *fds = need(calloc(nr_members + loop->domains.count + 2, sizeof(*fds)));

	for (; count < nr_members; count++)
		fds[count] = (struct pollfd){ .fd = loop->members.at[count].socket };
	for (size_t i = 0; i < loop->domains.count; i++)
		fds[count++] =
			(struct pollfd){ .fd = loop->domains.at[i]->socket, .events = POLLIN };
	fds[count++] = (struct pollfd){ .fd = session->listener, .events = POLLIN };
	fds[count++] = (struct pollfd){ .fd = ended ? -1 : session->pidfd, .events = POLLIN };
	poll(fds, count, loop->supervisor->period_ms);

	while (nr_members--) {
		if (!fds[nr_members].revents)
			continue;
		has_given_up(loop->supervisor, fds[nr_members].fd);
		close(fds[nr_members].fd);
		loop->members.at[nr_members].domain->nr_members--;
		loop->members.at[nr_members] = loop->members.at[--loop->members.count];
	}
	free(fds);
}

/* After the command has ended, a process that it left behind may still hold a connection open. */
static bool is_over(const struct supervised *domain, bool ended)
{
	return !domain->nr_members ||
	       (ended && READ_ONCE(domain->engine.board->phase) >= PSM_PHASE_DONE);
}

/* Each member takes a descriptor. The limit is low while a command starts, which inherits it. */
static void raise_fd_limit(bool raised)
{
	static rlim_t usual;
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	usual = usual ?: limit.rlim_cur;
	limit.rlim_cur = raised ? limit.rlim_max : usual;
	setrlimit(RLIMIT_NOFILE, &limit);
}

void supervise(struct supervisor *supervisor)
{
	struct event_loop loop = { .supervisor = supervisor };
	struct session *session = supervisor->session;
	struct connection connection;
	bool ended = false;

	catch_interrupts(interrupt);
	/* Not SIG_IGN, which the command would inherit. */
	signal(SIGXFSZ, do_nothing);
	supervisor->status = session_start(session);
	if (supervisor->status)
		return;
	raise_fd_limit(true);
	command_pid = session->pid;

	while (!supervisor->done && (!ended || loop.domains.count)) {
		poll_sockets(&loop, ended);
		ended = session_has_ended(session);
		if (ended)
			command_pid = 0;
		while (!supervisor->done && session_accept(session, &connection)) {
			take_connection(&loop, &connection);
			connection_drop_engine(&connection);
		}
		for (size_t i = loop.domains.count; i--;) {
			bool over = is_over(loop.domains.at[i], ended);

			if (drain(supervisor, loop.domains.at[i]) && over && !supervisor->done)
				domain_close(&loop, i);
		}
		if (supervisor->deadline && now_ns() > supervisor->deadline && !supervisor->done) {
			supervisor->status = STATUS_TIMEOUT;
			supervisor->done = true;
		}
	}

	command_pid = 0;
	if (supervisor->done)
		session_kill(session);
	while (loop.domains.count)
		domain_close(&loop, 0);
	free(loop.domains.at);
	free(loop.members.at);
	raise_fd_limit(false);
	session_close(session);
}
