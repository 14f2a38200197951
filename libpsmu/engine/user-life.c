// SPDX-License-Identifier: MIT
/*
 * A carrier's life on the user engine, and noticing its death.
 *
 * Nothing tells us when a member dies. But the kernel marks the robust mutexes that its OS thread
 * held, and a liveness scan tries them all.
 */
#include <stdio.h>
#include <unistd.h>

#include "engine/user.h"

/* The least time between two scans. */
#define SCAN_GAP (10 * NSEC_PER_MSEC)
/* Bytes for the record that a death may leave on each variable that the thread had booked. */
#define LOSS_ROOM 160
#define NO_SUCH_NAMESPACE UINT64_MAX

/*
 * A pthread that calls exec() takes its process's id before the kernel looks for mutexes that
 * are held under its id. So it holds a second one under that.
 */
static void watch_exec(struct user_carrier *carrier)
{
	robust_mutex_init(&carrier->exec_watch);
	(void)pthread_mutex_trylock(&carrier->exec_watch);
	carrier->exec_word = robust_mutex_word(&carrier->exec_watch);
	*carrier->exec_word = carrier->pid;
}

/* With the lock held. Gives @carrier a queue, and makes it known. Returns its number or -errno. */
int user_carrier_add(struct psm_domain *dom, struct user_carrier *carrier)
{
	struct psm_queue *queue = psm_host_alloc(dom, sizeof(*queue));
	int id = queue ? psm_carrier_add(dom, &carrier->core, queue) : -ENOMEM;

	if (id < 0 && queue)
		psm_host_free(dom, queue, sizeof(*queue));
	return id;
}

/*
 * Without /proc the namespace is not known. Members that meet in a folder may well be in several,
 * so then nobody may take the pid for one of its own, and kill that.
 */
u64 user_pid_namespace(struct engine *engine)
{
	return namespace_id("pid") ?: heap_label(&engine->values) ? NO_SUCH_NAMESPACE : 0;
}

/* By the carrier's OS thread, before any liveness scan can see it. */
void user_carrier_begin(struct user_carrier *carrier, const char *label, u64 pid_namespace)
{
	carrier->pid = getpid();
	carrier->pid_namespace = pid_namespace;
	snprintf(carrier->label, sizeof(carrier->label), "%s", label);
	/* Neither call can fail: the domain's lock is of the same kind, and this mutex is new. */
	robust_mutex_init(&carrier->life);
	(void)pthread_mutex_trylock(&carrier->life);
	if (gettid() != carrier->pid)
		watch_exec(carrier);
}

/*
 * By the carrier's OS thread, through the view of user_carrier_begin(). Without the domain's lock,
 * a scan may free the carrier as soon as this has unlocked its life mutex.
 */
void user_life_end(struct user_carrier *carrier)
{
	if (carrier->exec_word) {
		*carrier->exec_word = gettid();
		pthread_mutex_unlock(&carrier->exec_watch);
	}
	pthread_mutex_unlock(&carrier->life);
}

/* Returns what trying it gave. Afterwards it is held only if a living thread holds it. */
static int try_mutex(pthread_mutex_t *mutex)
{
	int ret = pthread_mutex_trylock(mutex);

	if (ret == EOWNERDEAD)
		pthread_mutex_consistent(mutex);
	if (!ret || ret == EOWNERDEAD)
		pthread_mutex_unlock(mutex);
	return ret;
}

/* As try_mutex(), but leaves the kernel's mark of a dead holder. */
static int try_copy(const pthread_mutex_t *mutex)
{
	pthread_mutex_t copy;

	memcpy(&copy, mutex, sizeof(copy));
	return try_mutex(&copy);
}

/* Whether its holder has died. */
bool user_mutex_looks_abandoned(const pthread_mutex_t *mutex)
{
	return try_copy(mutex) == EOWNERDEAD;
}

/* Needs no lock. Whether a server is alive, though it may be stopped. */
bool user_server_lives(const struct user_domain *domain)
{
	return READ_ONCE(domain->server.carrier) && try_copy(&domain->server.life) == EBUSY;
}

/* Whether it has died or, if it is lockless, has left by choice. */
static bool has_ended(struct user_carrier *carrier)
{
	int ret = try_mutex(&carrier->life);

	return ret == EOWNERDEAD || (!ret && carrier->lockless) ||
	       (carrier->exec_word && try_mutex(&carrier->exec_watch) == EOWNERDEAD);
}

/* With the lock held. Takes the operations that carriers have only queued. */
void user_catch_up(struct engine *engine)
{
	user_finish_changes(engine);
	psm_domain_catch_up(core_of(engine));
	user_finish_changes(engine);
}

/* With the lock held: carrier @id has ended, by choice or not. */
void user_carrier_leave(struct engine *engine, u32 id)
{
	struct psm_carrier *carrier;

	user_finish_changes(engine);
	carrier = psm_carrier_find(core_of(engine), id);
	if (psm_carrier_take_along(core_of(engine), carrier))
		psm_domain_alarm(core_of(engine));
	user_finish_changes(engine);

	/* This is a death. What the core does about it cannot stop for room. */
	if (psm_carrier_find(core_of(engine), id)->nr_threads &&
	    (core_of(engine)->config.flags & PSM_CREATE_CARRY_ON ||
	     core_of(engine)->nr_observers)) {
		user_catch_up(engine);
		user_make_room(engine, (u64)core_of(engine)->bookings.count * LOSS_ROOM);
	}
	carrier = psm_carrier_find(core_of(engine), id);
	psm_host_wake(core_of(engine), carrier);
	if (user_carrier_of(carrier)->lockless) {
		user_count_lockless(user_of(engine)->header, id, false);
		user_cancel_call(user_of(engine)->header, id);
	}
	if (user_of(engine)->header->server.carrier == id)
		WRITE_ONCE(user_of(engine)->header->server.carrier, 0);
	psm_carrier_leave(core_of(engine), carrier);
	user_finish_changes(engine);
}

void user_scan_liveness_locked(struct engine *engine)
{
	bool any = false;
	u32 id;

	user_of(engine)->header->nr_postponed = 0;
	for (id = 1; id <= core_of(engine)->tables.carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(core_of(engine), id);

		if (carrier && has_ended(user_carrier_of(carrier))) {
			user_carrier_leave(engine, id);
			any = true;
		}
	}
	/* A carrier may have died between the unlock and its wakes. */
	if (any)
		user_wake_all(user_of(engine)->header);
}

/*
 * With the lock held, for a sleeper whose liveness scan may be due. Returns whether to put the scan
 * off, since ever more carriers are dying. The sleeper could be killed next, and would then
 * probably hold the lock, as dealing with deaths takes long.
 */
bool user_postpone_scan(struct engine *engine, u64 now)
{
	struct user_domain *domain = user_of(engine)->header;
	u32 id, count = 0;

	if (!(domain->core.config.flags & PSM_CREATE_CARRY_ON) ||
	    now - domain->last_scan < SCAN_GAP)
		return domain->nr_postponed;
	for (id = 1; id <= core_of(engine)->tables.carriers.last; id++) {
		struct psm_carrier *carrier = psm_carrier_find(core_of(engine), id);

		count += carrier && user_mutex_looks_abandoned(&user_carrier_of(carrier)->life);
	}
	/* The count must rise each time, and there are only so many carriers, so this ends. */
	domain->nr_postponed = count > 1 && count > domain->nr_postponed ? count : 0;
	if (domain->nr_postponed)
		WRITE_ONCE(domain->last_scan, now);
	return domain->nr_postponed;
}

void user_scan_liveness_if_due(struct engine *engine, u64 now)
{
	if (now - user_of(engine)->header->last_scan < SCAN_GAP)
		return;
	WRITE_ONCE(user_of(engine)->header->last_scan, now);
	user_scan_liveness_locked(engine);
	/* An observer may have been killed between posting a request and telling the members. */
	user_serve_requests(engine);
	user_tidy_log(engine);
}
