// SPDX-License-Identifier: MIT
#include "psmctl/replay/supervisor.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

/* So that one busy domain does not keep the others waiting. */
#define MESSAGES_PER_TURN 4096

/* A member's call stays open for as long as it, or a child of its, is there. */
struct member {
	int socket;
	struct followed *domain;
};

struct following {
	struct follower *follower;

	VECTOR(struct followed *) domains;
	VECTOR(struct member) members;
};

atomic_int follow_interrupted;
static atomic_int command_pid;

/* A terminal signals the command too. Whoever signals only us means the command. */
static void interrupt(int number, siginfo_t *info, void *context)
{
	follow_interrupted = number;
	if (info->si_code <= 0 && command_pid)
		kill(command_pid, number);
}

static void do_nothing(int number)
{
}

/* Handlers, since the command would inherit a signal that is ignored. */
static void catch_signals(void)
{
	const struct sigaction action = { .sa_sigaction = interrupt,
					  .sa_flags = SA_SIGINFO | SA_RESTART };
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };
	struct sigaction old;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
	signal(SIGXFSZ, do_nothing);
}

static void give_up(struct follower *follower, const char *why)
{
	if (!follower->done)
		complain("cannot follow a domain: %s", why);
	follower->status = STATUS_TROUBLE;
	follower->done = true;
}

static void domain_free(struct followed *domain)
{
	const int fds[] = { domain->socket, domain->fds[0], domain->fds[1] };

	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		if (fds[i] > 0)
			close(fds[i]);
	if (domain->page && domain->page != MAP_FAILED)
		munmap(domain->page, sizeof(*domain->page));
	tally_clear(&domain->tally);
	domain->engine.ops->close(&domain->engine);
	free(domain);
}

/* Returns NULL, or what is wrong. */
static const char *domain_connect(struct followed *domain, enum tap_mode mode)
{
	/* A recording needs no dooms, and the file counts against a limit on the size of files. */
	off_t size = mode == TAP_RECORD ? offsetof(struct tap_page, dooms) :
					  sizeof(struct tap_page);
	struct psmu_snapshot *snapshot;
	int ends[2];

	if (snapshot_take(&domain->engine, &snapshot))
		return psmu_last_error();
	snprintf(domain->label, sizeof(domain->label), "%s", snapshot->info.name);
	psmu_snapshot_destroy(snapshot);
	if (!domain->engine.board)
		return psmu_last_error();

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

static struct followed *domain_open(struct following *all, const struct tap_hello *hello)
{
	struct followed *domain = need(calloc(1, sizeof(*domain)));
	const char *fault;

	if (engine_open(&domain->engine, hello->engine, hello->id)) {
		give_up(all->follower, psmu_last_error());
		free(domain);
		return NULL;
	}
	fault = domain_connect(domain, all->follower->session->mode);
	if (fault) {
		give_up(all->follower, fault);
		domain_free(domain);
		return NULL;
	}
	*(struct followed **)need(vector_add(&all->domains)) = domain;
	all->follower->open(all->follower, domain);
	return domain;
}

static bool has_lost_patience(struct follower *follower, int call)
{
	bool lost = recv(call, &(char){ 0 }, 1, MSG_DONTWAIT) > 0;

	follower->left_behind |= lost;
	return lost;
}

static void take_call(struct following *all, const struct caller *caller)
{
	const struct tap_hello *hello = &caller->hello;
	struct followed *domain = NULL;

	if (has_lost_patience(all->follower, caller->socket)) {
		close(caller->socket);
		return;
	}
	for (size_t i = 0; i < all->domains.count; i++)
		if (all->domains.at[i]->engine.id == hello->id &&
		    all->domains.at[i]->engine.ops->kind == hello->engine)
			domain = all->domains.at[i];
	if (!domain && hello->role == TAP_MEMBER)
		domain = domain_open(all, hello);

	if (domain && hello->role == TAP_MEMBER) {
		if (!all->follower->done)
			session_welcome(caller, domain->fds, ARRAY_SIZE(domain->fds));
		*(struct member *)need(vector_add(&all->members)) =
			(struct member){ caller->socket, domain };
		domain->nr_members++;
		return;
	}
	if (domain) {
		all->follower->control(all->follower, domain, hello->role);
		session_welcome(caller, NULL, 0);
	}
	close(caller->socket);
}

static void reach(struct follower *follower, struct followed *domain, u64 next_tick)
{
	if (next_tick <= domain->tick + 1 || follower->done)
		return;
	follower->advance(follower, domain, next_tick - 1);
	tally_clear(&domain->tally);
	domain->tick = next_tick - 1;
}

static void take_extras(struct msghdr *packet, struct heard *heard)
{
	for (struct cmsghdr *extra = CMSG_FIRSTHDR(packet); extra;
	     extra = CMSG_NXTHDR(packet, extra)) {
		struct ucred sender;

		if (extra->cmsg_type == SCM_RIGHTS)
			memcpy(heard->answer, CMSG_DATA(extra), sizeof(int));
		if (extra->cmsg_type == SCM_CREDENTIALS) {
			memcpy(&sender, CMSG_DATA(extra), sizeof(sender));
			heard->pid = sender.pid;
		}
	}
}

/* Returns false if there is no message. */
static bool hear(struct follower *follower, struct followed *domain)
{
	static char payload[TAP_MAX_PAYLOAD];
	char extras[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(sizeof(int))]
		__attribute__((aligned));
	int answer = -1;
	struct heard heard = { .payload = payload, .answer = &answer };
	struct tap_message *message = &heard.message;
	struct iovec pieces[] = { { message, sizeof(*message) }, { payload, sizeof(payload) } };
	struct msghdr packet = { .msg_iov = pieces,
				 .msg_iovlen = ARRAY_SIZE(pieces),
				 .msg_control = extras,
				 .msg_controllen = sizeof(extras) };
	ssize_t size = recvmsg(domain->socket, &packet, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

	if (size < (ssize_t)sizeof(*message))
		return false;
	take_extras(&packet, &heard);
	heard.size = size - sizeof(*message);
	message->name[sizeof(message->name) - 1] = '\0';

	reach(follower, domain, message->next_tick);
	if (message->kind == TAP_READ || message->kind == TAP_WRITE)
		tally_add(&domain->tally, message->name, message->key, message->kind == TAP_WRITE);
	if (!follower->done)
		follower->hear(follower, domain, &heard);
	/* Otherwise the asker would complain before it is killed. */
	if (answer >= 0 && follower->done)
		session_kill(follower->session);
	if (answer >= 0)
		close(answer);
	return true;
}

/* Returns whether all was heard that had been sent before. */
static bool listen_to(struct follower *follower, struct followed *domain)
{
	struct psm_board board = { 0 };

	/* First, so that the wait below is not one from before this tick. */
	board.next_tick = smp_load_acquire(&domain->engine.board->next_tick);
	/* Pairs with the release in psm_set_waits(). */
	board.waits_for = smp_load_acquire(&domain->engine.board->waits_for);
	board.phase = READ_ONCE(domain->engine.board->phase);
	for (int i = 0; i < MESSAGES_PER_TURN && !follower->done; i++) {
		if (hear(follower, domain))
			continue;
		if (board.phase == PSM_PHASE_RUNNING)
			reach(follower, domain, board.next_tick);
		if (!follower->done)
			follower->rest(follower, domain, &board);
		return true;
	}
	return false;
}

static void domain_close(struct following *all, size_t place)
{
	struct followed *domain = all->domains.at[place];
	struct psmu_snapshot *snapshot = NULL;

	if (!all->follower->done && snapshot_take(&domain->engine, &snapshot))
		give_up(all->follower, psmu_last_error());
	if (snapshot)
		reach(all->follower, domain, snapshot->info.tick + 1);
	all->follower->close(all->follower, domain, all->follower->done ? NULL : snapshot);
	psmu_snapshot_destroy(snapshot);

	for (size_t i = all->members.count; i--;) {
		if (all->members.at[i].domain != domain)
			continue;
		close(all->members.at[i].socket);
		all->members.at[i] = all->members.at[--all->members.count];
	}
	all->domains.at[place] = all->domains.at[--all->domains.count];
	domain_free(domain);
}

/* Also forgets the members that have gone. */
static void await_news(struct following *all, bool ended)
{
	const struct session *session = all->follower->session;
	size_t nr_members = all->members.count, count = 0;
	struct pollfd *fds = need(calloc(nr_members + all->domains.count + 2, sizeof(*fds)));

	for (; count < nr_members; count++)
		fds[count] = (struct pollfd){ .fd = all->members.at[count].socket };
	for (size_t i = 0; i < all->domains.count; i++)
		fds[count++] =
			(struct pollfd){ .fd = all->domains.at[i]->socket, .events = POLLIN };
	fds[count++] = (struct pollfd){ .fd = session->listener, .events = POLLIN };
	fds[count++] = (struct pollfd){ .fd = ended ? -1 : session->ends, .events = POLLIN };
	poll(fds, count, all->follower->period_ms);

	while (nr_members--) {
		if (!fds[nr_members].revents)
			continue;
		has_lost_patience(all->follower, fds[nr_members].fd);
		close(fds[nr_members].fd);
		all->members.at[nr_members].domain->nr_members--;
		all->members.at[nr_members] = all->members.at[--all->members.count];
	}
	free(fds);
}

/* After the command has ended, some process that it has left behind may still hold a call open. */
static bool is_over(const struct followed *domain, bool ended)
{
	return !domain->nr_members ||
	       (ended && READ_ONCE(domain->engine.board->phase) >= PSM_PHASE_DONE);
}

/* There is a descriptor for each member. The command has started with the limit as it was. */
static void allow_descriptors(bool all)
{
	static rlim_t usual;
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	usual = usual ?: limit.rlim_cur;
	limit.rlim_cur = all ? limit.rlim_max : usual;
	setrlimit(RLIMIT_NOFILE, &limit);
}

void follow(struct follower *follower)
{
	struct following all = { .follower = follower };
	struct session *session = follower->session;
	struct caller caller;
	bool ended = false;

	catch_signals();
	follower->status = session_start(session);
	if (follower->status)
		return;
	allow_descriptors(true);
	command_pid = session->pid;

	while (!follower->done && (!ended || all.domains.count)) {
		await_news(&all, ended);
		ended = session_has_ended(session);
		if (ended)
			command_pid = 0;
		while (!follower->done && session_accept(session, &caller))
			take_call(&all, &caller);
		for (size_t i = all.domains.count; i--;) {
			bool over = is_over(all.domains.at[i], ended);

			if (listen_to(follower, all.domains.at[i]) && over && !follower->done)
				domain_close(&all, i);
		}
		if (follower->deadline && now_ns() > follower->deadline && !follower->done) {
			follower->status = STATUS_TIMEOUT;
			follower->done = true;
		}
	}

	command_pid = 0;
	if (follower->done)
		session_kill(session);
	while (all.domains.count)
		domain_close(&all, 0);
	free(all.domains.at);
	free(all.members.at);
	allow_descriptors(false);
	session_close(session);
}
