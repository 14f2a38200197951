// SPDX-License-Identifier: MIT
/* The server of server.h: a carrier without threads, which waits as any other does. */
#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>

#include "base/error.h"
#include "engine/server.h"
#include "engine/user.h"

/* A death is noticed within about twice this time, since scans keep that far apart. */
#define SCAN_PERIOD (10 * NSEC_PER_MSEC)
/*
 * On a free clock the next request mostly follows within microseconds. To watch for it saves two
 * system calls and a wake-up for each, and costs at most this much of a CPU that nobody needs.
 */
#define SPIN_NS (30 * NSEC_PER_USEC)

/**
 * struct engine_server - the pthread and its carrier
 * @engine: the domain
 * @link: the carrier
 * @pthread: runs server_main()
 * @attached: posted once @error is set
 * @error: 0, or why it has no carrier
 * @cpus: how many CPUs the process may use; 0 if the server must never spin
 * @stopping: set by engine_server_stop()
 */
struct engine_server {
	struct engine *engine;
	struct engine_link link;
	pthread_t pthread;
	sem_t attached;
	int error;
	unsigned int cpus;
	bool stopping;
};

/* A guess, since it counts the carriers without the lock. */
static __attribute__((no_sanitize("thread"))) bool may_spin(const struct engine_server *server)
{
	const struct user_domain *domain = user_of(server->engine)->header;

	return domain->core.config.clock != PSM_CLOCK_PERIODIC &&
	       domain->core.census.carriers <= server->cpus;
}

/* Returns when user_sleep() would not sleep, or it has spun for long enough. */
static void spin(struct engine_server *server)
{
	struct user_domain *domain = user_of(server->engine)->header;
	const struct user_carrier *carrier = user_link_of(&server->link)->shared;
	u64 end = now_ns() + SPIN_NS;

	WRITE_ONCE(domain->server.spins, true);
	while (!READ_ONCE(domain->asked) && READ_ONCE(carrier->asleep) && now_ns() < end)
		cpu_relax();
	if (!READ_ONCE(domain->asked))
		WRITE_ONCE(domain->server.spins, false);
}

/* Each time that it takes the lock, it does all that is asked, and a scan if one is due. */
static void serve(struct engine_server *server)
{
	struct user_domain *domain = user_of(server->engine)->header;
	bool was_asked = false;

	for (;;) {
		u64 until = now_ns() + SCAN_PERIOD;
		int ret = user_prepare_sleep(server->engine, &server->link, &until,
					     &server->stopping, false);

		if (ret != -EAGAIN && ret != -ETIMEDOUT)
			break;
		if (was_asked && may_spin(server))
			spin(server);
		else
			WRITE_ONCE(domain->server.spins, false);
		/* The barrier in user_sleep() puts the end of @spins before the look at @asked. */
		if (ret == -EAGAIN && !domain->server.spins)
			user_sleep_prepared(server->engine, &server->link, until);
		was_asked = READ_ONCE(domain->asked);
	}
	WRITE_ONCE(domain->server.spins, false);
}

/* Returns 0 with @life locked, or -EEXIST. */
static int lock_life(struct user_server *shared)
{
	int ret = pthread_mutex_trylock(&shared->life);

	if (ret == EOWNERDEAD)
		pthread_mutex_consistent(&shared->life);
	return ret && ret != EOWNERDEAD ? -EEXIST : 0;
}

static void *server_main(void *arg)
{
	struct engine_server *server = arg;
	struct engine *engine = server->engine;
	struct user_server *shared = &user_of(engine)->header->server;
	int ret = lock_life(shared);

	if (!ret) {
		ret = engine->ops->attach(engine, &server->link, "the server");
		if (ret)
			pthread_mutex_unlock(&shared->life);
		else
			WRITE_ONCE(shared->carrier, server->link.id);
	}
	server->error = ret;
	sem_post(&server->attached);
	if (ret)
		return NULL;
	serve(server);
	engine->ops->detach(engine, &server->link);
	pthread_mutex_unlock(&shared->life);
	return NULL;
}

static int set_priority(struct engine_server *server, int priority)
{
	const struct sched_param param = { .sched_priority = priority };

	errno = priority ? pthread_setschedparam(server->pthread, SCHED_FIFO, &param) : 0;
	return errno ? set_system_error("cannot give the engine's server a real-time priority") : 0;
}

int engine_server_start(struct engine *engine, int priority, struct engine_server **result)
{
	struct engine_server *server;
	int ret;

	*result = NULL;
	if (engine->ops->kind != PSMU_ENGINE_USER)
		return 0;
	if (user_stays_outside(engine))
		return set_error(-EPERM, "a process that avoids the engine's lock cannot serve");
	server = malloc(sizeof(*server));
	if (!server)
		return set_memory_error();
	*server = (struct engine_server){
		.engine = engine,
		.link.poll_fd = -1,
		.cpus = priority || realtime_priority() ? 0 : usable_cpus(),
	};
	sem_init(&server->attached, 0, 0);
	ret = start_quiet_pthread(&server->pthread, OWN_STACK_SIZE, server_main, server);
	if (ret) {
		free(server);
		errno = -ret;
		return set_start_error("cannot start the engine's server");
	}
	while (sem_wait(&server->attached))
		continue;
	errno = -server->error;
	ret = server->error ? set_system_error("cannot start the engine's server") :
			      set_priority(server, priority);
	if (ret)
		engine_server_stop(server);
	else
		*result = server;
	return ret;
}

void engine_server_stop(struct engine_server *server)
{
	struct user_domain *domain;

	if (!server)
		return;
	domain = user_of(server->engine)->header;
	WRITE_ONCE(server->stopping, true);
	/* If a member takes this request first, the server wakes for its next scan. */
	__atomic_fetch_or(&domain->asked, USER_ASKED_SCAN, __ATOMIC_SEQ_CST);
	user_wake_id(domain, server->link.id);
	pthread_join(server->pthread, NULL);
	sem_destroy(&server->attached);
	free(server);
}
