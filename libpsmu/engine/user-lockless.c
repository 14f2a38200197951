// SPDX-License-Identifier: MIT
/*
 * Being a member of the user engine without its lock, since a death with that fails the domain.
 *
 * A lockless carrier marks its queue as posted, and the next member to take the lock drains it; see
 * user-proxy.c. For that it wakes the server (user-server.c), or without one a sleeping member. Its
 * other calls of the core go through user-mailbox.c. It leaves by unlocking its life mutex, which a
 * liveness scan sees. It is never the alarm owner.
 *
 * While a server lives, that is all. Without one, the other members may all be unlinked, busy,
 * stopped or dead. So if nobody has been inside for DESERTED_NS, a lockless process does take the
 * lock, but only once in that time. That keeps the chance that a death catches it there tiny, at
 * the price of crawling while it is alone.
 *
 * These files go by the board's error. An expendable member's own failure must not cut a call short.
 */
#include <unistd.h>

#include "engine/user.h"

/* Well above the time between two liveness scans of the sleepers. */
#define DESERTED_NS (100 * NSEC_PER_MSEC)
/* The sleeper that we have woken may have got an event just then, and so not taken the lock. */
#define REMIND_NS (5 * NSEC_PER_MSEC)
#define NAP_NS (50 * NSEC_PER_USEC)
/* A member that spins takes a request within this many turns, which cost less than a wake-up. */
#define ASK_SPINS 32

/* Whether to take the lock although the members have not been away for long, or we just have. */
enum urgency {
	PATIENT,
	SETTING_UP,
	ALONE,
};

/* Before a process first uses its struct lockless_state, while no other pthread of it does. */
void lockless_adopt_state(struct engine *engine)
{
	struct lockless_state *state = &user_of(engine)->lockless;

	if (state->pid == getpid())
		return;
	state->pid = getpid();
	inheriting_mutex_init(&state->mutex);
}

void user_avoid_lock(struct engine *engine)
{
	lockless_adopt_state(engine);
	engine->asked = NULL;
	engine->ops = &user_lockless_engine;
}

/* Whether a member that is awake, and perhaps spinning, has taken the request at once. */
static bool is_taken_at_once(const struct engine *engine, u32 what)
{
	const struct user_domain *domain = user_of(engine)->header;
	u32 nr_absent = READ_ONCE(domain->nr_lockless) + READ_ONCE(domain->nr_asleep);
	int spins = ASK_SPINS;

	if (!engine->may_spin || READ_ONCE(domain->core.census.carriers) <= nr_absent)
		return false;
	while (READ_ONCE(domain->asked) & what && --spins)
		cpu_relax();
	return spins;
}

/* Has a holder of the lock do @what, a USER_ASKED_*. Safe in a signal handler. */
void lockless_ask(struct engine *engine, u32 what)
{
	struct user_domain *domain = user_of(engine)->header;
	u32 server;

	__atomic_fetch_or(&domain->asked, what, __ATOMIC_SEQ_CST);
	/* Pairs with the barrier in user_sleep(): we see the sleeper, or it sees what we ask. */
	smp_mb();
	server = READ_ONCE(domain->server.carrier);
	if (!server && READ_ONCE(domain->nr_asleep))
		user_wake_any(domain);
	else if (server && !READ_ONCE(domain->server.spins) && !is_taken_at_once(engine, what))
		user_wake_id(domain, server);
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

	if (user_server_lives(own->header))
		return;
	pthread_mutex_lock(&own->lockless.mutex);
	now = host_now_ns();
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

/*
 * One step of a rare wait for the members to do @what. If they wake the futex @word once it has
 * changed from @seen, pass that; otherwise NULL. Returns the domain's error.
 */
int lockless_await(struct engine *engine, u32 what, u32 *word, u32 seen)
{
	lockless_ask(engine, what);
	if (word)
		futex_wait(word, seen, now_ns() + REMIND_NS);
	else
		usleep(NAP_NS / NSEC_PER_USEC);
	enter_if_deserted(engine, USER_HOLDER_UNKNOWN, SETTING_UP);
	return board_error(engine->board);
}

/* ---- Ticking ---- */

static u32 nr_queued(const struct engine_link *link)
{
	return READ_ONCE(link->queue->op_tail) - READ_ONCE(link->queue->op_head);
}

/*
 * Whether the core may have events that did not fit in the ring. It set these fields before the
 * last event that did. A look while it is changing them costs one needless request.
 */
static __attribute__((no_sanitize("thread"))) bool has_backlog(const struct psm_carrier *carrier)
{
	return !psm_list_empty(&carrier->ready) || carrier->hook_due || carrier->interrupted;
}

static bool needs_serving(const struct engine_link *link)
{
	const struct user_carrier *carrier = user_link_of(link)->shared;

	return nr_queued(link) || READ_ONCE(carrier->interrupt) || has_backlog(&carrier->core);
}

static void post(struct engine *engine, const struct engine_link *link)
{
	struct user_domain *domain = user_of(engine)->header;

	/* Pairs with the exchange in user_take_posted(). */
	__atomic_fetch_or(&domain->posted[link->id / CARRIERS_PER_FUTEX], futex_bit(link->id),
			  __ATOMIC_RELEASE);
	lockless_ask(engine, USER_ASKED_POSTED);
}

/* Returns before the operations are taken, unless the caller needs room for more. */
int lockless_submit(struct engine *engine, struct engine_link *link)
{
	const struct user_domain *domain = user_of(engine)->header;

	post(engine, link);
	if (READ_ONCE(domain->core.census.carriers) == READ_ONCE(domain->nr_lockless))
		enter_if_deserted(engine, user_link_of(link)->shared_offset, ALONE);
	while (nr_queued(link) == PSM_QUEUE_OPS &&
	       !lockless_await(engine, USER_ASKED_POSTED, NULL, 0))
		continue;
	return board_error(engine->board);
}

void lockless_flush(struct engine *engine, struct engine_link *link)
{
	lockless_submit(engine, link);
	/* Pairs with the release in psm_drain(): a failure that they cause is on the board. */
	while (smp_load_acquire(&link->queue->op_head) != link->queue->op_tail &&
	       !lockless_await(engine, USER_ASKED_POSTED, NULL, 0))
		continue;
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
	if (board_error(engine->board) || psm_queue_has_event(link->queue))
		return board_error(engine->board);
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
		u64 now, period = DESERTED_NS;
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
		if (posts && !READ_ONCE(domain->server.carrier) && READ_ONCE(domain->nr_asleep))
			period = REMIND_NS;
		sleep_until(engine, link, stop, min_u64(deadline, now + period));
	}
}

/* ---- Mapping and leaving ---- */

int lockless_map_chunk(struct engine *engine, unsigned int index)
{
	int ret;

	pthread_mutex_lock(&user_of(engine)->lockless.mutex);
	ret = user_map_chunk_unlocked(engine, index);
	pthread_mutex_unlock(&user_of(engine)->lockless.mutex);
	return ret;
}

/* The scan takes the last operations, and frees the carrier. */
void lockless_detach(struct engine *engine, struct engine_link *link)
{
	bridge_close(link);
	user_life_end(user_link_of(link)->shared);
	lockless_ask(engine, USER_ASKED_SCAN);
}
