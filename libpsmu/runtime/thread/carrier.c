// SPDX-License-Identifier: MIT
#include <unistd.h>

#include "base/cache.h"
#include "base/error.h"
#include "runtime/thread/account.h"
#include "runtime/var/lock.h"

#define GONE_POLL_USEC 200

/* Holds each OS thread's first carrier, so that we hear when a pthread exits. */
static pthread_key_t carriers_key;
static pthread_once_t carriers_once = PTHREAD_ONCE_INIT;
static int carriers_key_error;

static void disconnect(struct carrier *carrier)
{
	account_close(carrier);
	cache_close();
	/* As in carrier_post(): its leaving may lead to events. */
	tsan_release(carrier->engine->board);
	carrier->engine->ops->detach(carrier->engine, &carrier->link);
	/* Pairs with the acquire in carrier_is_callers(). */
	smp_store_release(&carrier->link.queue, NULL);
}

static void pthread_has_exited(void *first)
{
	struct carrier *carrier, *next;

	for (carrier = first; carrier; carrier = next) {
		next = carrier->next;
		if (carrier->pid == getpid())
			disconnect(carrier);
	}
}

/* In the child of a fork(). Its copies of the rings would be a second writer's, or not there. */
static void disown_threads(void)
{
	struct carrier *carrier;

	for (carrier = pthread_getspecific(carriers_key); carrier; carrier = carrier->next) {
		if (carrier->thread)
			carrier->thread->flags |= THREAD_COPIED;
	}
}

static void make_key(void)
{
	carriers_key_error = pthread_key_create(&carriers_key, pthread_has_exited) ?:
				     pthread_atfork(NULL, NULL, disown_threads);
}

/* Most waits for a periodic clock are long. Under SCHED_DEADLINE a yield costs a period. */
static bool sleeps_at_once(const struct psmu_domain *domain)
{
	return domain->periodic || realtime_priority() == DEADLINE_PRIORITY;
}

/* @carrier must outlast a pthread_exit(), which detaches it. */
int carrier_attach(struct carrier *carrier, struct psmu_domain *domain, const char *label)
{
	struct engine *engine = &domain->engine;
	int ret;

	*carrier = (struct carrier){
		.link.poll_fd = -1,
		.engine = engine,
		.reclaims = domain->carries_on,
		.cpus = sleeps_at_once(domain) ? 0 : usable_cpus(),
		.sleep_ns = wait_sleep_cost(),
		/* Its siblings are still being made, and that work would pass for a stranger's. */
		.yielding.rest = 1,
		.notices.rest = 1,
		.lingering.rest = 1,
		.cpu_records = domain->cpu_records,
		.pid = getpid(),
		.pthread = pthread_self(),
	};
	pthread_once(&carriers_once, make_key);
	if (carriers_key_error)
		return set_error(-carriers_key_error,
				 "the process has no pthread key or memory left");
	boosts_admit(engine->values.boosts);
	ret = engine->ops->attach(engine, &carrier->link, label);
	if (ret)
		return ret;
	cache_open();
	if (lock_name_holder(domain, carrier->link.id)) {
		disconnect(carrier);
		return -ENOMEM;
	}

	carrier->serial = carrier->link.queue->serial;
	carrier->next = pthread_getspecific(carriers_key);
	if (pthread_setspecific(carriers_key, carrier)) {
		disconnect(carrier);
		return set_memory_error();
	}
	jitter_init(&carrier->jitter, &domain->jitter, carrier->link.id);
	return 0;
}

/* Whether the caller may detach it: it is the caller's, or nobody's any more. */
bool carrier_is_callers(const struct carrier *carrier)
{
	if (carrier->pid != getpid())
		return false;
	/* Pairs with the release in disconnect(). */
	return !smp_load_acquire(&carrier->link.queue) ||
	       pthread_equal(carrier->pthread, pthread_self());
}

/* The engine still takes the queued operations. */
void carrier_detach(struct carrier *carrier)
{
	struct carrier *other;

	if (!carrier->link.queue || carrier->pid != getpid())
		return;
	other = pthread_getspecific(carriers_key);
	if (other == carrier) {
		pthread_setspecific(carriers_key, carrier->next);
	} else {
		while (other->next != carrier)
			other = other->next;
		other->next = carrier->next;
	}
	disconnect(carrier);
}

/* For one that has left with threads: until they and their descendants are gone, or all has failed. */
void carrier_await_gone(const struct carrier *carrier)
{
	struct engine *engine = carrier->engine;

	while (!engine_look_for_failure(engine) &&
	       engine->ops->carrier_state(engine, carrier->serial) > 0)
		usleep(GONE_POLL_USEC);
}

static bool has_room(struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	carrier->op_limit = smp_load_acquire(&carrier->link.queue->op_head) + PSM_QUEUE_OPS;
	return carrier->op_tail != carrier->op_limit;
}

bool carrier_make_room(struct carrier *carrier)
{
	if (has_room(carrier))
		return true;
	carrier_submit(carrier);
	return has_room(carrier);
}

/* The calling OS thread's in the domain of @engine or, with NULL, its latest; or NULL. */
struct carrier *carrier_of_caller(const struct engine *engine)
{
	struct carrier *carrier;

	pthread_once(&carriers_once, make_key);
	carrier = carriers_key_error ? NULL : pthread_getspecific(carriers_key);
	while (carrier && engine && carrier->engine != engine)
		carrier = carrier->next;
	return carrier && carrier->pid == getpid() ? carrier : NULL;
}

/*
 * For a wait outside the engine: for @descriptor or, with NULL, a lock. @carrier may be NULL.
 * Returns 0, or -EINTR or -ETIMEDOUT.
 */
int carrier_check_stall(struct carrier *carrier, const struct pollfd *descriptor)
{
	int error = 0;

	if (!carrier || !carrier->stall_deadline)
		return 0;
	if (carrier_take_interrupt(carrier, true))
		error = -EINTR;
	else if (now_ns() >= *carrier->stall_deadline)
		error = -ETIMEDOUT;
	else
		return 0;
	carrier->stall = descriptor ? STALL_DESCRIPTOR : STALL_LOCK;
	carrier->stalled_on = descriptor ? *descriptor : (struct pollfd){ .fd = -1 };
	return error;
}

/* When such a wait should next call carrier_check_stall(), and look whether the domain has failed. */
u64 carrier_next_look(const struct carrier *carrier, u64 patience)
{
	u64 time = now_ns() + patience;

	return carrier && carrier->stall_deadline ? min_u64(time, *carrier->stall_deadline) : time;
}
