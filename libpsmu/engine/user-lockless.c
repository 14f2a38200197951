// SPDX-License-Identifier: MIT
/*
 * Being a member of the user engine without its lock, since a death with that fails the domain.
 *
 * A lockless carrier marks its queue as posted, and the next member to take the lock drains it; see
 * user-proxy.c. If members are asleep, it wakes one for that. It joins through such a member too,
 * and leaves by unlocking its life mutex, which a liveness scan sees. It is never the alarm owner.
 *
 * The other members may all be unlinked, busy, stopped or dead. So if nobody has been inside for
 * DESERTED_NS, a lockless process does take the lock, but only once in that time. That keeps the
 * chance that a death catches it there tiny, at the price of crawling while it is alone.
 */
#include <unistd.h>

#include "base/error.h"
#include "engine/rendezvous.h"
#include "engine/user.h"

/* Well above the time between two liveness scans of the sleepers. */
#define DESERTED_NS (100 * NSEC_PER_MSEC)
/* The sleeper that we have woken may have got an event just then, and so not taken the lock. */
#define REMIND_NS (5 * NSEC_PER_MSEC)
#define NAP_USEC 50

/* Whether to take the lock although the members have not been away for long, or we just have. */
enum urgency {
	PATIENT,
	SETTING_UP,
	ALONE,
};

void user_avoid_lock(struct engine *engine)
{
	inheriting_mutex_init(&user_of(engine)->lockless.mutex);
	engine->asked = NULL;
	engine->ops = &user_lockless_engine;
}

/* Safe in a signal handler. */
static void ask_members(struct user_domain *domain, u32 what)
{
	__atomic_fetch_or(&domain->asked, what, __ATOMIC_SEQ_CST);
	/* Pairs with the barrier in user_sleep(): we see the sleeper, or it sees what we ask. */
	smp_mb();
	if (READ_ONCE(domain->nr_asleep))
		user_wake_any(domain);
}

static bool is_deserted(struct user_connection *own, u64 now, enum urgency urgency)
{
	u32 sequence = READ_ONCE(own->header->sequence);

	if (sequence != own->lockless.sequence || !own->lockless.seen_ns) {
		own->lockless.sequence = sequence;
		own->lockless.seen_ns = now;
	}
	return urgency == ALONE ||
	       (now - own->lockless.seen_ns >= DESERTED_NS &&
		(urgency == SETTING_UP || now - own->lockless.entered_ns >= DESERTED_NS));
}

/* Does what the members would, if they have stayed away. Taking the lock serves all requests. */
static void enter_if_deserted(struct engine *engine, u32 holder, enum urgency urgency)
{
	struct user_connection *own = user_of(engine);
	u64 now;
	int ret;

	pthread_mutex_lock(&own->lockless.mutex);
	now = now_ns();
	ret = is_deserted(own, now, urgency) ? user_trylock(engine, holder) : -EBUSY;
	if (!ret) {
		user_scan_liveness_if_due(engine, now);
		psm_domain_alarm(core_of(engine));
	}
	if (ret != -EBUSY) {
		/* What user_unlock() is about to leave, so that we do not count as a member. */
		own->lockless.sequence = (own->header->sequence + 1) & ~1U;
		own->lockless.entered_ns = now;
		user_unlock(engine);
	}
	pthread_mutex_unlock(&own->lockless.mutex);
}

void lockless_scan_liveness(struct engine *engine)
{
	enter_if_deserted(engine, USER_HOLDER_UNKNOWN, PATIENT);
}

/* One step of a rare wait for the members to do @what. Returns the domain's error. */
static int nap_for_members(struct engine *engine, u32 what)
{
	ask_members(user_of(engine)->header, what);
	usleep(NAP_USEC);
	enter_if_deserted(engine, USER_HOLDER_UNKNOWN, SETTING_UP);
	return engine_error(engine);
}

/* ---- Ticking ---- */

static u32 nr_queued(const struct engine_link *link)
{
	return READ_ONCE(link->queue->op_tail) - READ_ONCE(link->queue->op_head);
}

static bool needs_serving(const struct engine_link *link)
{
	return nr_queued(link) || READ_ONCE(user_link_of(link)->shared->interrupt);
}

static void post(struct engine *engine, const struct engine_link *link)
{
	struct user_domain *domain = user_of(engine)->header;

	/* Pairs with the exchange in user_take_posted(). */
	__atomic_fetch_or(&domain->posted[link->id / CARRIERS_PER_FUTEX], futex_bit(link->id),
			  __ATOMIC_RELEASE);
	ask_members(domain, USER_ASKED_POSTED);
}

/* Returns before the operations are taken, unless the caller needs room for more. */
int lockless_submit(struct engine *engine, struct engine_link *link)
{
	const struct user_domain *domain = user_of(engine)->header;

	post(engine, link);
	if (READ_ONCE(domain->core.census.carriers) == READ_ONCE(domain->nr_lockless))
		enter_if_deserted(engine, user_link_of(link)->shared_offset, ALONE);
	while (nr_queued(link) == PSM_QUEUE_OPS && !nap_for_members(engine, USER_ASKED_POSTED))
		continue;
	return engine_error(engine);
}

int lockless_interrupt(struct engine *engine, struct engine_link *link)
{
	/* Pairs with the exchange in user_take_interrupt(). */
	smp_store_release(&user_link_of(link)->shared->interrupt, 1);
	post(engine, link);
	return 0;
}

/* Returns how the wait ends, or -EAGAIN. */
static int wait_result(struct engine *engine, const struct engine_link *link, const bool *stop)
{
	if (engine_error(engine) || psm_queue_has_event(link->queue))
		return engine_error(engine);
	return stop && READ_ONCE(*stop) ? -EINTR : -EAGAIN;
}

static void sleep_until(struct engine *engine, struct engine_link *link, const bool *stop,
			u64 deadline)
{
	u32 *futex = &user_of(engine)->header->futexes[link->id / CARRIERS_PER_FUTEX];
	struct user_carrier *carrier = user_link_of(link)->shared;
	u32 seen;

	/* A count, since a bridge may still be leaving its wait when the carrier begins one. */
	__atomic_add_fetch(&carrier->nr_waiting, 1, __ATOMIC_SEQ_CST);
	/* Pairs with the barrier in psm_host_wake(): it sees us, or we see the event. */
	smp_mb();
	/* Pairs with the release in bump_futex(). */
	seen = smp_load_acquire(futex);
	if (wait_result(engine, link, stop) == -EAGAIN)
		futex_wait_bits(futex, seen, futex_bit(link->id), deadline);
	__atomic_sub_fetch(&carrier->nr_waiting, 1, __ATOMIC_RELAXED);
}

/* As user_wait_unless(). */
int lockless_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
			 const bool *stop)
{
	const struct user_domain *domain = user_of(engine)->header;

	for (;;) {
		bool posts = needs_serving(link);
		u64 now, period;
		int ret;

		if (posts)
			lockless_submit(engine, link);
		enter_if_deserted(engine, user_link_of(link)->shared_offset, PATIENT);
		ret = wait_result(engine, link, stop);
		if (ret != -EAGAIN)
			return ret;
		now = now_ns();
		if (now >= deadline)
			return -ETIMEDOUT;
		period = posts && READ_ONCE(domain->nr_asleep) ? REMIND_NS : DESERTED_NS;
		sleep_until(engine, link, stop, min_u64(deadline, now + period));
	}
}

/* ---- Joining and leaving ---- */

int lockless_map_chunk(struct engine *engine, unsigned int index)
{
	int ret;

	pthread_mutex_lock(&user_of(engine)->lockless.mutex);
	ret = user_map_chunk_unlocked(engine, index);
	pthread_mutex_unlock(&user_of(engine)->lockless.mutex);
	return ret;
}

/* The address of @offset in a view of the whole arena; or NULL, with the last error set. */
static void *address_of(struct engine *engine, u32 offset)
{
	char *address = NULL;

	pthread_mutex_lock(&user_of(engine)->lockless.mutex);
	if (!user_update_view(engine))
		address = user_of(engine)->arena.base + offset;
	pthread_mutex_unlock(&user_of(engine)->lockless.mutex);
	return address;
}

/* Returns 0 once the members have no step of joining left to do, or the domain's error. */
static int await_answer(struct engine *engine)
{
	int ret = 0;

	/* Pairs with the release in user_serve_joiner(). */
	while (!ret && smp_load_acquire(&user_of(engine)->header->joiner.step))
		ret = nap_for_members(engine, USER_ASKED_JOIN);
	return ret;
}

/* With the joiner's lock held. Returns the step's result, or the domain's error. */
static int ask_for_step(struct engine *engine, enum join_step step)
{
	struct user_joiner *joiner = &user_of(engine)->header->joiner;

	/* Pairs with the acquire in user_serve_joiner(). */
	smp_store_release(&joiner->step, step);
	return await_answer(engine) ?: joiner->result;
}

/* Returns 0 with the joiner's lock held, or an error without it. */
static int lock_joiner(struct engine *engine)
{
	pthread_mutex_t *lock = &user_of(engine)->header->joiner.lock;
	int ret = mutex_lock_until(lock, now_ns() + RENDEZVOUS_TIMEOUT);

	if (ret == EOWNERDEAD)
		pthread_mutex_consistent(lock);
	else if (ret)
		return -ETIMEDOUT;
	/* Its last holder may have died while it waited. */
	ret = await_answer(engine);
	if (ret)
		pthread_mutex_unlock(lock);
	return ret;
}

/* With the joiner's lock held. The life mutex is locked before any scan can try it. */
static int attach_as_joiner(struct engine *engine, struct engine_link *link, const char *label)
{
	int offset = ask_for_step(engine, JOIN_RESERVE), id;
	struct user_carrier *carrier = offset < 0 ? NULL : address_of(engine, offset);

	if (!carrier)
		return offset < 0 ? offset : -ENOMEM;
	memset(carrier, 0, sizeof(*carrier));
	user_carrier_begin(carrier, label, namespace_id("pid"));
	id = ask_for_step(engine, JOIN_ATTACH);
	/* The arena may have grown meanwhile, so the queue may lie beyond @carrier's view. */
	link->queue = id < 0 ? NULL : address_of(engine, user_of(engine)->header->joiner.queue);
	if (!link->queue) {
		user_life_end(carrier);
		return id < 0 ? id : -ENOMEM;
	}
	link->id = id;
	user_of(engine)->lockless.serial = carrier->core.serial;
	user_link_of(link)->shared = carrier;
	user_link_of(link)->shared_offset = offset;
	return 0;
}

int lockless_attach(struct engine *engine, struct engine_link *link, const char *label)
{
	int ret = lock_joiner(engine);

	if (!ret) {
		ret = attach_as_joiner(engine, link, label);
		pthread_mutex_unlock(&user_of(engine)->header->joiner.lock);
	}
	return user_explain_attach(engine, ret);
}

int lockless_add_member(struct engine *engine, const struct psm_add_member *request)
{
	struct user_joiner *joiner = &user_of(engine)->header->joiner;
	int ret = lock_joiner(engine);

	if (!ret) {
		joiner->member = *request;
		joiner->serial = user_of(engine)->lockless.serial;
		ret = ask_for_step(engine, JOIN_ADD_MEMBER);
		pthread_mutex_unlock(&joiner->lock);
	}
	errno = -ret;
	return ret < 0 ? set_system_error("cannot join the domain") : ret;
}

/* The scan takes the last operations, and frees the carrier. */
void lockless_detach(struct engine *engine, struct engine_link *link)
{
	bridge_close(link);
	user_life_end(user_link_of(link)->shared);
	ask_members(user_of(engine)->header, USER_ASKED_SCAN);
}
