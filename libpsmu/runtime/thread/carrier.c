// SPDX-License-Identifier: MIT
/* Attaching and detaching carriers, and the slow paths of their queues and waits. */
#include <unistd.h>

#include "base/cache.h"
#include "base/error.h"
#include "runtime/thread/account.h"
#include "runtime/var/lock.h"

#define GONE_POLL_USEC 200

/* Holds each OS thread's list of carriers, so that they are detached when a pthread exits. */
static pthread_key_t carriers_key;
static pthread_once_t carriers_once = PTHREAD_ONCE_INIT;
static int carriers_key_error;

static void disconnect(struct carrier *carrier)
{
	account_close(carrier);
	cache_close();
	/* For TSan, as in carrier_post(): detaching may send events to other carriers. */
	tsan_release(carrier->engine->board);
	carrier->engine->ops->detach(carrier->engine, &carrier->link);
	/* Pairs with the acquire in carrier_may_detach(). */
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

/* In the child of a fork(), where the rings are unmapped or would get a second writer. */
static void mark_threads_copied(void)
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
				     pthread_atfork(NULL, NULL, mark_threads_copied);
}

/* Makes the caller a carrier. @carrier must outlast a pthread_exit(), which detaches it. */
int carrier_attach(struct carrier *carrier, struct psmu_domain *domain, const char *label)
{
	struct engine *engine = &domain->engine;
	int ret;

	*carrier = (struct carrier){
		.link.poll_fd = -1,
		.engine = engine,
		.reclaims = domain->carries_on && !domain->observes,
		.pid = getpid(),
		.pthread = pthread_self(),
	};
	pthread_once(&carriers_once, make_key);
	if (carriers_key_error)
		return set_error(-carriers_key_error,
				 "the process has no pthread key or memory left");
	/* A forked process may be in other namespaces than its parent. */
	boosts_admit(engine->values.boosts);
	time_namespace_look_up();
	ret = waiter_init(&carrier->waiter, domain) ?:
		      engine->ops->attach(engine, &carrier->link, label);
	if (ret)
		return ret;
	cache_open();
	if (lock_register_task(domain, carrier->link.id)) {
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

/* Whether the calling OS thread may detach @carrier: it is its own, or is detached already. */
bool carrier_may_detach(const struct carrier *carrier)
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

/* Submits the queued operations, which are the last. The carrier stays attached. */
void carrier_shut(struct carrier *carrier)
{
	carrier_submit(carrier);
	carrier->is_shut = true;
	carrier->op_limit = carrier->op_tail;
}

/* carrier_submit(), for operations that the engine must have taken before the caller goes on. */
void carrier_flush(struct carrier *carrier)
{
	carrier_submit(carrier);
	if (carrier->link.queue && carrier->engine->ops->flush)
		carrier->engine->ops->flush(carrier->engine, &carrier->link);
}

/* Waits until a detached carrier's threads and their descendants are gone, or the domain fails. */
void carrier_await_gone(const struct carrier *carrier)
{
	struct engine *engine = carrier->engine;

	while (!engine_look_for_failure(engine) &&
	       engine->ops->carrier_state(engine, carrier->serial) > 0)
		usleep(GONE_POLL_USEC);
}

/* An expendable member's failure ends the wait by PSM_EVENT_INTERRUPT, which stays in the ring. */
static int wait_carrying_on(struct carrier *carrier, const struct wait *wait)
{
	int ret;

	accounts_reclaim_if_due(carrier->engine);
	ret = engine_member_error(carrier->engine) ?: carrier_wait(carrier, wait);
	return engine_member_error(carrier->engine) ?: ret;
}

/* Returns 0 when there is an event; -ETIMEDOUT; or the error of the domain or the engine. */
int carrier_await_event(struct carrier *carrier, u64 deadline)
{
	const struct wait wait = { .goal = WAIT_FOR_EVENT, .deadline = deadline };

	return unlikely(carrier->reclaims) ? wait_carrying_on(carrier, &wait) :
					     carrier_wait(carrier, &wait);
}

static bool has_room(struct carrier *carrier)
{
	/* Pairs with the release in psm_drain(). */
	carrier->op_limit = smp_load_acquire(&carrier->link.queue->op_head) + PSM_QUEUE_OPS;
	return carrier->op_tail != carrier->op_limit;
}

/* The operation ring seems full. Returns false if it stays so, as in a failed domain. */
bool carrier_make_room(struct carrier *carrier)
{
	if (carrier->is_shut)
		return false;
	if (has_room(carrier))
		return true;
	carrier_submit(carrier);
	return has_room(carrier);
}

/* The calling OS thread's carrier for @engine or, if that is NULL, its latest; or NULL. */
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
 * Decides whether a wait outside the engine, for @descriptor or with NULL for a lock, must stall.
 * Returns 0 to wait on, or -EINTR or -ETIMEDOUT with the stall noted. @carrier may be NULL.
 */
int carrier_check_stall(struct carrier *carrier, const struct pollfd *descriptor)
{
	bool interrupted;

	if (!carrier || !carrier->stall_deadline)
		return 0;
	interrupted = carrier_take_interrupt(carrier, true);
	if (!interrupted && now_ns() < carrier_deadline(carrier, *carrier->stall_deadline))
		return 0;
	carrier->stall = descriptor ? STALL_DESCRIPTOR : STALL_LOCK;
	carrier->stalled_on = descriptor ? *descriptor : (struct pollfd){ .fd = -1 };
	return interrupted ? -EINTR : -ETIMEDOUT;
}

/* When a wait outside the engine should next check for a stall and for a failure of the domain. */
u64 carrier_next_check(struct carrier *carrier, u64 period_ns)
{
	u64 time = now_ns() + period_ns;

	if (!carrier || !carrier->stall_deadline)
		return time;
	return min_u64(time, carrier_start_timeout(carrier, *carrier->stall_deadline));
}

/* The carrier is about to sleep. Returns until when: @deadline, or the end of its time-out. */
u64 carrier_start_timeout(struct carrier *carrier, u64 deadline)
{
	if (deadline && carrier->timeout.ns && !carrier->timeout.expiry) {
		carrier->timeout.expiry = time_after(carrier->timeout.ns);
		carrier->thread->flags |= THREAD_SLEPT;
	}
	return carrier_deadline(carrier, deadline);
}

/* The call that has slept is over, or has returned early. The next gets a whole time-out. */
void carrier_reset_timeout(struct carrier *carrier)
{
	carrier->timeout.expiry = 0;
	carrier->thread->flags &= ~THREAD_SLEPT;
}
