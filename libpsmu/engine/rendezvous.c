// SPDX-License-Identifier: MIT
/* Serving a domain's name, and joining by it; rendezvous.h has the outline. */
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/rendezvous.h"

#define GREETING_MAGIC 0x50534d03U
/* How often a hang-up renews the deadline. A member that turns us away hangs up every time. */
#define MAX_RENEWALS 1000
#define MEETING_KIND "domain"
/* For each domain in a folder. One whose members are stopped must not hide the others for long. */
#define LISTED_TIMEOUT (3 * NSEC_PER_SEC)
#define RETRY_USEC 1000
#define WORD_BITS (8 * (unsigned int)sizeof(long))

/*
 * What a caller is sent, with the engine's descriptors and, for a member, the listening socket.
 * @sent_ns is the sender's host_now_ns().
 */
struct greeting {
	u32 magic;
	u16 engine;
	u16 word_bits;
	__aligned_u64 id;
	__aligned_u64 sent_ns;
	struct shared_config shared_config;
};

/**
 * struct rendezvous - one process's share in serving a name
 * @engine: the domain
 * @meeting: its name, and whom this process admits
 * @folder: that of @meeting, as an absolute path; or NULL
 * @greeting: for each caller
 * @listener: the socket, or none once the domain has ended; released under rendezvous_list_lock
 * @stop: a pair of sockets; @pthread polls the first, and ends when the second is shut or closed
 * @pthread: serves @listener
 * @next: on rendezvous_list, under its lock
 */
struct rendezvous {
	const struct engine *engine;
	struct meeting meeting;
	char *folder;
	struct greeting greeting;
	struct held_fd listener;
	struct held_fd stop[2];
	pthread_t pthread;
	struct rendezvous *next;
};

static pthread_mutex_t rendezvous_list_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t rendezvous_list_once = PTHREAD_ONCE_INIT;
static struct rendezvous *rendezvous_list;

static void lock_rendezvous_list(void)
{
	pthread_mutex_lock(&rendezvous_list_lock);
}

static void unlock_rendezvous_list(void)
{
	pthread_mutex_unlock(&rendezvous_list_lock);
}

static void release_sockets(struct rendezvous *rendezvous)
{
	fd_release(&rendezvous->listener);
	fd_release(&rendezvous->stop[0]);
	fd_release(&rendezvous->stop[1]);
}

/* After fork(), the child has no pthread to answer with, so it must not keep the name taken. */
static void forget_rendezvous_list(void)
{
	for (; rendezvous_list; rendezvous_list = rendezvous_list->next)
		release_sockets(rendezvous_list);
	unlock_rendezvous_list();
}

static void watch_forks(void)
{
	pthread_atfork(lock_rendezvous_list, unlock_rendezvous_list, forget_rendezvous_list);
}

static gid_t group_of(const struct psm_create *config)
{
	return config->flags & PSM_CREATE_GROUP ? config->group : NO_GROUP;
}

struct meeting rendezvous_meeting(const struct psm_create *config, const char *folder)
{
	return (struct meeting){ MEETING_KIND, config->name, group_of(config), folder };
}

static void give_up_name(struct rendezvous *rendezvous)
{
	lock_rendezvous_list();
	fd_release(&rendezvous->listener);
	unlock_rendezvous_list();
}

/* The pthread must not hand out a file that the program has opened under one of our numbers. */
static bool can_serve(const struct rendezvous *rendezvous)
{
	return READ_ONCE(rendezvous->engine->board->phase) < PSM_PHASE_DONE &&
	       fd_is_held(&rendezvous->listener) && fd_is_held(&rendezvous->engine->file) &&
	       fd_is_held(&rendezvous->engine->values.file);
}

/*
 * A caller that an ended domain hangs up on tries again, until all members have let go. An observer
 * does not get the listening socket, since it could be stopped and keep the name.
 */
static void *rendezvous_serve(void *arg)
{
	struct rendezvous *rendezvous = arg;
	struct pollfd ready[] = { { rendezvous->stop[0].fd, POLLIN, 0 },
				  { rendezvous->listener.fd, POLLIN, 0 } };
	const int fds[] = { rendezvous->engine->file.fd, rendezvous->engine->values.file.fd,
			    rendezvous->listener.fd };

	while ((poll(ready, ARRAY_SIZE(ready), -1) < 0 || !ready[0].revents) &&
	       can_serve(rendezvous)) {
		int caller = meet_accept(rendezvous->listener.fd, &rendezvous->meeting);

		if (caller >= 0) {
			rendezvous->greeting.sent_ns = host_now_ns();
			meet_send(caller, &rendezvous->greeting, sizeof(rendezvous->greeting), fds,
				  NR_ENGINE_FDS + !meet_is_observer(caller));
			close(caller);
		} else if (caller != -EAGAIN && caller != -EACCES) {
			/* Short of descriptors or memory. Another member may do better. */
			usleep(RETRY_USEC);
		}
	}
	give_up_name(rendezvous);
	return NULL;
}

/* Returns 0 or -errno. */
static int rendezvous_start(struct rendezvous *rendezvous)
{
	int stop[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, stop))
		return -errno;
	if (fd_hold(&rendezvous->stop[0], stop[0]) | fd_hold(&rendezvous->stop[1], stop[1]))
		return -errno;
	return start_quiet_pthread(&rendezvous->pthread, OWN_STACK_SIZE, rendezvous_serve,
				   rendezvous);
}

/* Takes over @listener, also if it fails. */
static int rendezvous_open(const struct engine *engine, const struct shared_config *shared_config,
			   const struct meeting *meeting, int listener, struct rendezvous **result)
{
	struct rendezvous *rendezvous = malloc(sizeof(*rendezvous));
	char *folder = meeting->folder ? strdup(meeting->folder) : NULL;
	int ret;

	if (!rendezvous || (meeting->folder && !folder)) {
		free(rendezvous);
		free(folder);
		close(listener);
		return set_memory_error();
	}
	*rendezvous = (struct rendezvous){
		.engine = engine,
		.meeting = { meeting->kind, rendezvous->greeting.shared_config.config.name,
			     meeting->group, folder },
		.folder = folder,
		.greeting = { GREETING_MAGIC, engine->ops->kind, WORD_BITS, engine->id, 0,
			      *shared_config },
		.stop = { NO_HELD_FD, NO_HELD_FD },
	};

	pthread_once(&rendezvous_list_once, watch_forks);
	lock_rendezvous_list();
	ret = fd_hold(&rendezvous->listener, listener) ? -errno : rendezvous_start(rendezvous);
	if (!ret) {
		rendezvous->next = rendezvous_list;
		*result = rendezvous_list = rendezvous;
	}
	unlock_rendezvous_list();
	if (!ret)
		return 0;

	release_sockets(rendezvous);
	free(folder);
	free(rendezvous);
	errno = -ret;
	return set_start_error("cannot serve the domain's name");
}

void rendezvous_close(struct rendezvous *rendezvous)
{
	struct rendezvous **link;

	if (!rendezvous)
		return;
	/* If the program has closed this socket, that has ended the pthread. */
	if (fd_is_held(&rendezvous->stop[1]))
		shutdown(rendezvous->stop[1].fd, SHUT_RDWR);
	pthread_join(rendezvous->pthread, NULL);
	lock_rendezvous_list();
	for (link = &rendezvous_list; *link != rendezvous; link = &(*link)->next)
		continue;
	*link = rendezvous->next;
	release_sockets(rendezvous);
	unlock_rendezvous_list();
	meet_tidy(&rendezvous->meeting);
	free(rendezvous->folder);
	free(rendezvous);
}

static int check_same(const struct shared_config *theirs, const char *option,
		      const char *their_value, const char *own_value)
{
	if (!strcmp(their_value, own_value))
		return 0;
	return set_error(
		-EINVAL,
		"domain '%s' exists with %s: member '%s' made it with %s, and this one asks for %s; make them agree, or join with PSMU_DOMAIN_EXISTING",
		theirs->config.name, option, theirs->maker, their_value, own_value);
}

static int check_number(const struct shared_config *theirs, const char *option, u64 their_value,
			u64 own_value)
{
	char texts[2][24];

	snprintf(texts[0], sizeof(texts[0]), "%llu", their_value);
	snprintf(texts[1], sizeof(texts[1]), "%llu", own_value);
	return check_same(theirs, option, texts[0], texts[1]);
}

static const char *clock_name(const struct psm_create *config)
{
	if (config->clock == PSM_CLOCK_PERIODIC)
		return "a periodic one";
	return config->clock == PSM_CLOCK_STEPPED ? "a stepped one" : "a free one";
}

static const char *carry_on_name(const struct psm_create *config)
{
	return config->flags & PSM_CREATE_CARRY_ON ? "the flag" : "no flag";
}

static const char *overrun_name(const struct psm_create *config)
{
	if (config->flags & PSM_CREATE_OVERRUN_SLIP)
		return "PSMU_DOMAIN_OVERRUN_SLIPS";
	return config->flags & PSM_CREATE_OVERRUN_FAIL ? "PSMU_DOMAIN_OVERRUN_FAILS" : "no flag";
}

static int check_founders(const struct shared_config *own, const struct shared_config *theirs)
{
	if (own->config.nr_founders == theirs->config.nr_founders &&
	    own->founders == theirs->founders)
		return 0;
	/* The lists may differ only in names that did not fit. */
	return check_same(theirs, "other founders", theirs->founder_names, own->founder_names) ?:
		       check_same(theirs, "other founders", theirs->founder_names, "others");
}

/* Returns 0, or -EINVAL with the first difference. */
static int check_agreement(const struct shared_config *own, const struct shared_config *theirs)
{
	const struct psm_create *a = &theirs->config, *b = &own->config;
	const struct {
		const char *what;
		u64 theirs, own;
	} numbers[] = {
		{ "another number of ticks", a->ticks, b->ticks },
		{ "another clock or period (period_ns)", a->period_ns, b->period_ns },
		{ "another seed", theirs->seed, own->seed },
		{ "other limits (max_threads)", a->limits.threads, b->limits.threads },
		{ "other limits (max_os_threads)", a->limits.carriers, b->limits.carriers },
		{ "other limits (max_variables)", a->limits.variables, b->limits.variables },
		{ "other limits (max_depth)", a->limits.depth, b->limits.depth },
		{ "other limits (max_value_bytes)", a->limits.value_bytes, b->limits.value_bytes },
	};
	size_t i;

	for (i = 0; i < ARRAY_SIZE(numbers); i++) {
		if (check_number(theirs, numbers[i].what, numbers[i].theirs, numbers[i].own))
			return -EINVAL;
	}
	return check_same(theirs, "another clock", clock_name(a), clock_name(b)) ?:
		       check_founders(own, theirs)				 ?:
		       check_same(theirs, "another choice for overruns", overrun_name(a), overrun_name(b)) ?:
		       check_same(theirs, "another choice of PSMU_DOMAIN_CARRIES_ON",
				  carry_on_name(a), carry_on_name(b));
}

static bool makes_member(enum rendezvous_mode mode)
{
	return mode < RENDEZVOUS_OBSERVE;
}

/* Members share structures of the library's. With the module, an observer does not. */
static bool word_size_suits(const struct greeting *greeting, enum rendezvous_mode mode)
{
	return greeting->word_bits == WORD_BITS ||
	       (mode == RENDEZVOUS_OBSERVE && greeting->engine == PSMU_ENGINE_KERNEL &&
		greeting->word_bits < WORD_BITS);
}

static int check_greeting(const struct greeting *greeting, enum psmu_engine kind,
			  const struct shared_config *shared_config, enum rendezvous_mode mode)
{
	const char *name = shared_config->config.name;

	if (mode == RENDEZVOUS_CREATE)
		return set_error(-EEXIST, "there is a domain '%s' already", name);
	if (greeting->magic != GREETING_MAGIC)
		return -EPROTO;
	if (*name && strncmp(name, greeting->shared_config.config.name, PSM_NAME_SIZE) != 0)
		return set_error(-EADDRINUSE,
				 "the name '%s' collides with another domain's; choose another",
				 name);
	name = greeting->shared_config.config.name;
	if (kind != PSMU_ENGINE_AUTO && kind != greeting->engine)
		return set_error(
			-EXDEV,
			"domain '%s' runs on the %s engine, and this member asks for the %s one; give all members one PSM_ENGINE",
			name, psmu_engine_name(greeting->engine), psmu_engine_name(kind));
	if (makes_member(mode) && shared_config->rr != greeting->shared_config.rr)
		return set_error(
			-EXDEV,
			"the members of domain '%s' must all run under one 'psmctl record' or 'replay', or none may",
			name);
	/* Each member admits callers by its own option. Between user namespaces the ids may differ. */
	if (makes_member(mode) &&
	    (shared_config->config.flags ^ greeting->shared_config.config.flags) & PSM_CREATE_GROUP)
		return set_error(
			-EINVAL,
			"the members of domain '%s' must all have PSMU_DOMAIN_GROUP, or none may",
			name);
	if (!word_size_suits(greeting, mode))
		return set_error(-EXDEV,
				 "domain '%s' is of %u-bit programs, and this is a %u-bit one",
				 name, greeting->word_bits, WORD_BITS);
	if (mode == RENDEZVOUS_JOIN_OR_CREATE)
		return check_agreement(shared_config, &greeting->shared_config);
	return 0;
}

/* The user engine's members compare times, so each must know its time namespace's offset. */
static int check_clock(const struct greeting *greeting, u64 asked_ns)
{
	if (greeting->engine != PSMU_ENGINE_USER ||
	    greeting->sent_ns - asked_ns <= host_now_ns() - asked_ns)
		return 0;
	return set_error(
		-EXDEV,
		"domain '%s' has members in another time namespace; on the user engine each of them needs /proc",
		greeting->shared_config.config.name);
}

/*
 * Asks a member for the domain's descriptors, by @listed if that is a hash from meet_list(). Returns the listening socket, or 0 for an observer;
 * -ENOENT; -ECONNRESET if the domain has just ended; -EAGAIN if it is worth another try for another
 * reason; or an error.
 */
static int join_existing(struct engine *engine, const struct meeting *meeting, const u64 *listed,
			 enum psmu_engine kind, struct shared_config *shared_config,
			 enum rendezvous_mode mode, u64 deadline)
{
	bool looks = !makes_member(mode);
	int fds[NR_ENGINE_FDS + 1] = { -1, -1, -1 }, ret, socket;
	struct greeting greeting;
	u64 asked_ns;
	size_t i;

	time_namespace_look_up();
	asked_ns = host_now_ns();
	if (listed)
		socket = meet_connect_to_listed(meeting, *listed);
	else
		socket = looks ? meet_connect_as_observer(meeting) : meet_connect(meeting);
	if (socket < 0)
		return socket;
	ret = meet_receive(socket, &greeting, sizeof(greeting), fds, NR_ENGINE_FDS + !looks,
			   deadline);
	close(socket);
	if (ret == -ECONNRESET || ret == -ETIMEDOUT)
		return ret == -ETIMEDOUT ? -EAGAIN : ret;
	if (ret == -EACCES)
		return meet_refusal_error(meeting);
	errno = -ret;
	greeting.shared_config.config.name[PSM_NAME_SIZE - 1] = '\0';
	ret = ret ? meet_error(meeting) : check_greeting(&greeting, kind, shared_config, mode);
	ret = ret ?: check_clock(&greeting, asked_ns);
	if (ret == -EPROTO)
		ret = set_error(
			-EPROTONOSUPPORT,
			"domain '%s' was made by another version of libpsmu; run all members with one",
			meeting->name);

	for (i = 0; ret && i < NR_ENGINE_FDS && fds[i] >= 0; i++)
		close(fds[i]);
	if (!ret) {
		*shared_config = greeting.shared_config;
		ret = engine_adopt(engine, greeting.engine, fds, greeting.id,
				   &shared_config->config, mode == RENDEZVOUS_OBSERVE);
	}
	if (ret && fds[NR_ENGINE_FDS] >= 0)
		close(fds[NR_ENGINE_FDS]);
	return ret || looks ? ret : fds[NR_ENGINE_FDS];
}

/*
 * Takes the name and makes the domain. Returns the listening socket, -EAGAIN if another process has
 * just taken the name, or an error.
 */
static int create_new(struct engine *engine, const struct meeting *meeting, enum psmu_engine kind,
		      const struct shared_config *shared_config)
{
	int ret, listener = meet_listen(meeting);

	if (listener < 0)
		return listener == -EADDRINUSE ? -EAGAIN : listener;
	ret = engine_create(engine, kind, &shared_config->config);
	/* So that a tool which finds the domain by its number can find its name too. */
	if (!ret && meeting->folder && heap_set_label(&engine->values, meeting->folder)) {
		engine->ops->close(engine);
		ret = -ENOMEM;
	}
	if (!ret)
		return listener;
	close(listener);
	meet_tidy(meeting);
	return ret;
}

static int enter(struct engine *engine, enum psmu_engine kind, struct shared_config *shared_config,
		 const char *folder, enum rendezvous_mode mode, u64 deadline,
		 struct rendezvous **rendezvous)
{
	const struct meeting meeting = rendezvous_meeting(&shared_config->config, folder);
	int listener, ret = engine_choose(kind), renewals = MAX_RENEWALS;

	if (ret < 0)
		return ret;
	kind = makes_member(mode) ? ret : PSMU_ENGINE_AUTO;
	for (;;) {
		listener =
			join_existing(engine, &meeting, NULL, kind, shared_config, mode, deadline);
		if (listener == -ENOENT && mode < RENDEZVOUS_JOIN)
			listener = create_new(engine, &meeting, kind, shared_config);
		if (listener != -EAGAIN && listener != -ECONNRESET)
			break;
		/* Members that hang up are not stopped, so the next domain's get the full time. */
		if (listener == -ECONNRESET && renewals-- > 0)
			deadline = now_ns() + RENDEZVOUS_TIMEOUT;
		if (now_ns() >= deadline)
			return set_error(-ETIMEDOUT,
					 "no member of domain '%s' answers; are they stopped?",
					 meeting.name);
		usleep(RETRY_USEC);
	}
	if (listener == -ENOENT)
		meet_explain_absence(&meeting);
	if (listener < 0)
		return listener;

	*rendezvous = NULL;
	if (!makes_member(mode))
		return 0;
	ret = rendezvous_open(engine, shared_config, &meeting, listener, rendezvous);
	if (ret)
		engine->ops->close(engine);
	return ret;
}

/**
 * rendezvous_enter() - connect to a domain by its name
 * @engine: gets the connection
 * @kind: which engine it must be
 * @shared_config: has the name and the group; gets all the rest, as the domain has it
 * @folder: where the domain's socket is, or NULL for the abstract namespace
 * @mode: unless it makes a member, this process does not serve the name, and @rendezvous gets NULL
 * @deadline: for the members' answer
 * @rendezvous: gets what is to be closed before @engine
 *
 * Return: 0, or an error with the last error set.
 */
int rendezvous_enter(struct engine *engine, enum psmu_engine kind,
		     struct shared_config *shared_config, const char *folder,
		     enum rendezvous_mode mode, u64 deadline, struct rendezvous **rendezvous)
{
	char *absolute;
	int ret = meet_resolve_folder(folder, &absolute);

	ret = ret ?: enter(engine, kind, shared_config, absolute, mode, deadline, rendezvous);
	free(absolute);
	return ret;
}

/* The folder in which a domain is served, as its maker saw it; or NULL. @folder has PATH_MAX bytes. */
const char *rendezvous_folder_of(struct engine *engine, char *folder)
{
	const char *label = heap_label(&engine->values);

	if (!label)
		return NULL;
	snprintf(folder, PATH_MAX, "%.*s", PATH_MAX - 1, label);
	return folder;
}

/* Fills in @list, to be freed also after an error, with the domains that @folder may have. */
int rendezvous_list_folder(const char *folder, struct meet_list *list)
{
	return meet_list(MEETING_KIND, folder, list);
}

/* Connects to one of those as an observer. -ENOENT says that it has ended, or is stale. */
int rendezvous_observe(struct engine *engine, const char *folder, u64 hash)
{
	char name[sizeof("#") + 2 * sizeof(hash)];
	const struct meeting meeting = { MEETING_KIND, name, NO_GROUP, folder };
	struct shared_config any = { 0 };
	int ret;

	snprintf(name, sizeof(name), "#%016llx", hash);
	ret = join_existing(engine, &meeting, &hash, PSMU_ENGINE_AUTO, &any, RENDEZVOUS_OBSERVE,
			    now_ns() + LISTED_TIMEOUT);
	if (ret == -EAGAIN)
		return set_error(-ETIMEDOUT, "no member of domain '%s' answers; are they stopped?",
				 name);
	return ret == -ECONNRESET ? -ENOENT : ret;
}

/* Connects as an observer to the domain in @folder that has this number. Returns whether it has. */
bool rendezvous_find(struct engine *engine, const char *folder, enum psmu_engine kind, u64 id)
{
	struct meet_list list;
	bool found = false;
	size_t i;

	rendezvous_list_folder(folder, &list);
	for (i = 0; !found && i < list.hashes.count; i++) {
		if (rendezvous_observe(engine, folder, list.hashes.at[i]))
			continue;
		found = engine->ops->kind == kind && engine->id == id;
		if (!found)
			engine->ops->close(engine);
	}
	free(list.hashes.at);
	return found;
}
