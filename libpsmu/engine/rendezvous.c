// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/rendezvous.h"

#define GREETING_MAGIC 0x50534d02U
/* A member that turns us away hangs up too, and for ever. */
#define MAX_RENEWALS 1000
#define RETRY_USEC 1000
#define WORD_BITS (8 * (unsigned int)sizeof(long))

/* It comes with the engine's descriptors and then, for a member, the listening socket. */
struct greeting {
	u32 magic;
	u16 engine;
	u16 word_bits;
	__aligned_u64 id;
	struct charter charter;
};

/**
 * struct door - one process's share in serving a name
 * @engine: the domain
 * @greeting: for each caller
 * @listener: the socket, or none once the domain has ended; released under doors_lock
 * @stop: a pair of sockets; @pthread polls the first, and ends when the second is shut or closed
 * @pthread: serves @listener
 * @next: among the doors of this process
 */
struct door {
	const struct engine *engine;
	struct greeting greeting;
	struct held_fd listener;
	struct held_fd stop[2];
	pthread_t pthread;
	struct door *next;
};

static pthread_mutex_t doors_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t doors_once = PTHREAD_ONCE_INIT;
static struct door *doors;

static void lock_doors(void)
{
	pthread_mutex_lock(&doors_lock);
}

static void unlock_doors(void)
{
	pthread_mutex_unlock(&doors_lock);
}

/* A child has no pthread to answer with, so it must not keep the name taken. */
static void forget_doors(void)
{
	for (; doors; doors = doors->next) {
		fd_release(&doors->listener);
		fd_release(&doors->stop[0]);
		fd_release(&doors->stop[1]);
	}
	unlock_doors();
}

static void watch_forks(void)
{
	pthread_atfork(lock_doors, unlock_doors, forget_doors);
}

static gid_t group_of(const struct psm_create *config)
{
	return config->flags & PSM_CREATE_GROUP ? config->group : NO_GROUP;
}

struct meeting door_meeting(const struct psm_create *config)
{
	return (struct meeting){ "domain", config->name, group_of(config) };
}

static void give_up_name(struct door *door)
{
	lock_doors();
	fd_release(&door->listener);
	unlock_doors();
}

/* It must not hand out a file that the program has opened under one of our numbers. */
static bool can_serve(const struct door *door)
{
	return READ_ONCE(door->engine->board->phase) < PSM_PHASE_DONE &&
	       fd_is_held(&door->listener) && fd_is_held(&door->engine->file) &&
	       fd_is_held(&door->engine->values.file);
}

/*
 * A caller that an ended domain hangs up on tries again, until all members have let go. One who
 * only looks does not get the listening socket, since it could be stopped and keep the name.
 */
static void *door_serve(void *arg)
{
	struct door *door = arg;
	struct pollfd ready[] = { { door->stop[0].fd, POLLIN, 0 },
				  { door->listener.fd, POLLIN, 0 } };
	const int fds[] = { door->engine->file.fd, door->engine->values.file.fd,
			    door->listener.fd };

	while ((poll(ready, ARRAY_SIZE(ready), -1) < 0 || !ready[0].revents) && can_serve(door)) {
		int caller =
			meet_accept(door->listener.fd, group_of(&door->greeting.charter.config));

		if (caller >= 0) {
			meet_send(caller, &door->greeting, sizeof(door->greeting), fds,
				  NR_ENGINE_FDS + !meet_is_visitor(caller));
			close(caller);
		} else if (caller != -EAGAIN && caller != -EACCES) {
			/* Short of descriptors or memory. Another member may do better. */
			usleep(RETRY_USEC);
		}
	}
	give_up_name(door);
	return NULL;
}

/* Returns 0 or -errno. */
static int door_start(struct door *door)
{
	int stop[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, stop))
		return -errno;
	if (fd_hold(&door->stop[0], stop[0]) | fd_hold(&door->stop[1], stop[1]))
		return -errno;
	return start_quiet_pthread(&door->pthread, OWN_STACK_SIZE, door_serve, door);
}

/* Takes over @listener, also if it fails. */
static int door_open(const struct engine *engine, const struct charter *charter, int listener,
		     struct door **result)
{
	struct door *door = malloc(sizeof(*door));
	int ret;

	if (!door) {
		close(listener);
		return set_memory_error();
	}
	*door = (struct door){
		.engine = engine,
		.greeting = { GREETING_MAGIC, engine->ops->kind, WORD_BITS, engine->id, *charter },
		.stop = { NO_HELD_FD, NO_HELD_FD },
	};

	pthread_once(&doors_once, watch_forks);
	lock_doors();
	ret = fd_hold(&door->listener, listener) ? -errno : door_start(door);
	if (!ret) {
		door->next = doors;
		*result = doors = door;
	}
	unlock_doors();
	if (!ret)
		return 0;

	fd_release(&door->listener);
	fd_release(&door->stop[0]);
	fd_release(&door->stop[1]);
	free(door);
	errno = -ret;
	return set_start_error("cannot serve the domain's name");
}

void door_close(struct door *door)
{
	struct door **link;

	if (!door)
		return;
	/* If the program has closed it, that has ended the pthread. */
	if (fd_is_held(&door->stop[1]))
		shutdown(door->stop[1].fd, SHUT_RDWR);
	pthread_join(door->pthread, NULL);
	lock_doors();
	for (link = &doors; *link != door; link = &(*link)->next)
		continue;
	*link = door->next;
	fd_release(&door->stop[0]);
	fd_release(&door->stop[1]);
	unlock_doors();
	free(door);
}

static int check_same(const struct charter *theirs, const char *option, const char *their_value,
		      const char *own_value)
{
	if (!strcmp(their_value, own_value))
		return 0;
	return set_error(
		-EINVAL,
		"domain '%s' exists with %s: member '%s' made it with %s, and this one asks for %s; make them agree, or join with PSMU_DOMAIN_EXISTING",
		theirs->config.name, option, theirs->maker, their_value, own_value);
}

static int check_number(const struct charter *theirs, const char *option, u64 their_value,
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

static int check_founders(const struct charter *own, const struct charter *theirs)
{
	if (own->config.nr_founders == theirs->config.nr_founders &&
	    own->founders == theirs->founders)
		return 0;
	/* They may differ only in names that did not fit. */
	return check_same(theirs, "other founders", theirs->founder_names, own->founder_names) ?:
		       check_same(theirs, "other founders", theirs->founder_names, "others");
}

/* Returns 0, or -EINVAL with the first difference. */
static int check_agreement(const struct charter *own, const struct charter *theirs)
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

/* Members share structures of the library's. With the module, one who only looks does not. */
static bool word_size_suits(const struct greeting *greeting, enum door_mode mode)
{
	return greeting->word_bits == WORD_BITS ||
	       (mode == DOOR_LOOK && greeting->engine == PSMU_ENGINE_KERNEL &&
		greeting->word_bits < WORD_BITS);
}

static int check_greeting(const struct greeting *greeting, enum psmu_engine kind,
			  const struct charter *charter, enum door_mode mode)
{
	const char *name = charter->config.name;

	if (greeting->magic != GREETING_MAGIC)
		return -EPROTO;
	if (strncmp(name, greeting->charter.config.name, PSM_NAME_SIZE) != 0)
		return set_error(-EADDRINUSE,
				 "the name '%s' collides with another domain's; choose another",
				 name);
	if (kind != PSMU_ENGINE_AUTO && kind != greeting->engine)
		return set_error(
			-EXDEV,
			"domain '%s' runs on the %s engine, and this member asks for the %s one; give all members one PSM_ENGINE",
			name, psmu_engine_name(greeting->engine), psmu_engine_name(kind));
	if (mode != DOOR_LOOK && charter->tap != greeting->charter.tap)
		return set_error(
			-EXDEV,
			"the members of domain '%s' must all run under one 'psmctl record' or 'replay', or none may",
			name);
	if (!word_size_suits(greeting, mode))
		return set_error(-EXDEV,
				 "domain '%s' is of %u-bit programs, and this is a %u-bit one",
				 name, greeting->word_bits, WORD_BITS);
	return mode == DOOR_JOIN_OR_CREATE ? check_agreement(charter, &greeting->charter) : 0;
}

/*
 * Returns the listening socket, or 0 for one who only looks; -ENOENT; -ECONNRESET if the
 * domain has just ended; -EAGAIN if it is worth another try for another reason; or an error.
 */
static int knock(struct engine *engine, const struct meeting *meeting, enum psmu_engine kind,
		 struct charter *charter, enum door_mode mode, u64 deadline)
{
	bool looks = mode == DOOR_LOOK;
	int socket = looks ? meet_connect_as_visitor(meeting) : meet_connect(meeting);
	int fds[NR_ENGINE_FDS + 1] = { -1, -1, -1 }, ret;
	struct greeting greeting;
	size_t i;

	if (socket < 0)
		return socket;
	ret = meet_receive(socket, &greeting, sizeof(greeting), fds, NR_ENGINE_FDS + !looks,
			   deadline);
	close(socket);
	if (ret == -ECONNRESET || ret == -ETIMEDOUT)
		return ret == -ETIMEDOUT ? -EAGAIN : ret;
	errno = -ret;
	ret = ret ? meet_error(meeting) : check_greeting(&greeting, kind, charter, mode);
	if (ret == -EPROTO)
		ret = set_error(
			-EPROTONOSUPPORT,
			"domain '%s' was made by another version of libpsmu; run all members with one",
			meeting->name);

	for (i = 0; ret && i < NR_ENGINE_FDS && fds[i] >= 0; i++)
		close(fds[i]);
	if (!ret) {
		*charter = greeting.charter;
		ret = engine_adopt(engine, greeting.engine, fds, greeting.id, &charter->config,
				   looks);
	}
	if (ret && fds[NR_ENGINE_FDS] >= 0)
		close(fds[NR_ENGINE_FDS]);
	return ret || looks ? ret : fds[NR_ENGINE_FDS];
}

/* Likewise, but never -ENOENT. */
static int found(struct engine *engine, const struct meeting *meeting, enum psmu_engine kind,
		 const struct charter *charter)
{
	int ret, listener = meet_listen(meeting);

	if (listener < 0)
		return listener == -EADDRINUSE ? -EAGAIN : listener;
	ret = engine_create(engine, kind, &charter->config);
	if (ret)
		close(listener);
	return ret ?: listener;
}

/**
 * door_enter() - connect to a domain by its name
 * @engine: gets the connection
 * @kind: which engine it must be
 * @charter: has the name and the group; gets all the rest, as the domain has it
 * @mode: with DOOR_LOOK this process does not serve the name, and @door gets NULL
 * @deadline: for the members' answer
 * @door: gets what is to be closed before @engine
 *
 * Return: 0, or an error with the last error set.
 */
int door_enter(struct engine *engine, enum psmu_engine kind, struct charter *charter,
	       enum door_mode mode, u64 deadline, struct door **door)
{
	const struct meeting meeting = door_meeting(&charter->config);
	int listener, ret = engine_choose(kind), renewals = MAX_RENEWALS;

	if (ret < 0)
		return ret;
	kind = mode == DOOR_LOOK ? PSMU_ENGINE_AUTO : ret;
	for (;;) {
		listener = knock(engine, &meeting, kind, charter, mode, deadline);
		if (listener == -ENOENT && mode == DOOR_JOIN_OR_CREATE)
			listener = found(engine, &meeting, kind, charter);
		if (listener != -EAGAIN && listener != -ECONNRESET)
			break;
		/* Those who have hung up were not stopped, and the next domain has others. */
		if (listener == -ECONNRESET && renewals-- > 0)
			deadline = now_ns() + DOOR_PATIENCE;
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

	*door = NULL;
	ret = mode == DOOR_LOOK ? 0 : door_open(engine, charter, listener, door);
	if (ret)
		engine->ops->close(engine);
	return ret;
}
