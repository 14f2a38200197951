// SPDX-License-Identifier: MIT
/*
 * How an observer acts on a domain of the user engine: it leaves a request, and the next member
 * to take the lock carries that out before anything else. So no tick can begin in between.
 *
 * A request is one word, which is there whole or not at all. A slot of the ring that is free
 * holds the number of the lap in which it will next be used.
 */
#include <sys/mman.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

/* A command, and below it its argument. */
#define REQUEST_CONTROL (1ULL << 63)
#define ARG_BITS 56
#define ARG_MASK ((1ULL << ARG_BITS) - 1)
/* A reader's flags, how many records it has read, and the low bits of where it has got to. */
#define REQUEST_LOG (1ULL << 62)
#define POSITION_BITS 45
#define POSITION_MASK ((1ULL << POSITION_BITS) - 1)
#define COUNT_BITS 13
#define LOG_FLAGS (PSM_LOG_THREADS | PSM_LOG_VALUES | PSM_LOG_BRAKE)

_Static_assert(!(PSM_MAX_TICK >> ARG_BITS) && !(PSM_MAX_READ >> COUNT_BITS),
	       "a request is one word");

/* A sleeper answers at once, unless it is stopped. */
#define ANSWER_TIMEOUT (100 * NSEC_PER_MSEC)
#define NAP_USEC 100
/* After this long without a liveness scan, there may be no member left to end the log. */
#define SCAN_OVERDUE_NS (100 * NSEC_PER_MSEC)

/* ---- The member's side, with the lock held ---- */

static void carry_out(struct psm_domain *dom, u64 request)
{
	u64 arg = request & ARG_MASK, head = dom->log.head;
	u64 to = head - ((head - request) & POSITION_MASK);
	u64 count = request >> POSITION_BITS & ((1U << COUNT_BITS) - 1);

	if (request & REQUEST_CONTROL)
		psm_domain_control(dom, &(struct psm_control){
						.command = (request & ~REQUEST_CONTROL) >> ARG_BITS,
						.arg = arg == ARG_MASK ? PSM_NEVER : arg });
	else
		psm_log_advance(dom, request >> (POSITION_BITS + COUNT_BITS) & LOG_FLAGS,
				to - count, to);
}

void user_serve_requests(struct engine *engine)
{
	struct user_domain *domain = user_of(engine)->header;
	int left;

	for (left = USER_NR_REQUESTS; left; left--) {
		u64 done = domain->requests_done;
		u64 *slot = &domain->requests[done % USER_NR_REQUESTS];
		u64 request = READ_ONCE(*slot);

		if (request < REQUEST_LOG)
			return;
		/*
		 * A replay may have killed a member, or seen a lockless one post its link. That must
		 * take effect before the replay's fence moves.
		 */
		if (request & REQUEST_CONTROL) {
			user_scan_liveness_locked(engine);
			user_take_posted(engine);
		}
		carry_out(core_of(engine), request);
		user_finish_changes(engine);
		WRITE_ONCE(*slot, done / USER_NR_REQUESTS + 1);
		/* Pairs with the acquire in is_done(): the board shows the effect. */
		smp_store_release(&domain->requests_done, done + 1);
	}
}

/*
 * Being watched must not cost a member its limit on locked memory. A mapping that was unlocked
 * while it was small does not count, however it grows.
 */
static bool map_log_ring(struct engine *engine)
{
	const int protection = PROT_READ | PROT_WRITE;
	void *page, *ring;

	if (user_of(engine)->log_ring)
		return true;
	page = map_memory(&engine->file, LOG_RING_OFFSET, page_size(), protection);
	if (!page)
		return false;
	munlock(page, page_size());
	ring = mremap(page, page_size(), LOG_RING_SIZE, MREMAP_MAYMOVE);
	if (ring == MAP_FAILED)
		munmap(page, page_size());
	else
		user_of(engine)->log_ring = ring;
	return user_of(engine)->log_ring;
}

/* First thing under the lock. A member that cannot map the log's records stops the log. */
void user_serve_observers(struct engine *engine)
{
	u32 asked = __atomic_exchange_n(&user_of(engine)->header->asked, 0, __ATOMIC_ACQUIRE);
	struct psm_read_log start = { .position = PSM_NEVER, .flags = asked & LOG_FLAGS };
	struct psm_domain *dom = core_of(engine);

	if ((start.flags || dom->log.kinds) && !map_log_ring(engine)) {
		psm_log_stop(dom);
	} else if (start.flags) {
		dom->log.ring = user_of(engine)->log_ring;
		user_of(engine)->header->log_is_resident = true;
		psm_log_read(dom, &start, NULL);
		user_finish_changes(engine);
	} else {
		dom->log.ring = user_of(engine)->log_ring;
	}
	if (asked & USER_ASKED_SCAN)
		user_scan_liveness_locked(engine);
	if (asked & USER_ASKED_POSTED)
		user_take_posted(engine);
	if (asked & USER_ASKED_CALL)
		user_serve_mailbox(engine);
	if (asked)
		user_serve_requests(engine);
}

/* Once the log has stopped, its records go back to the system. */
void user_tidy_log(struct engine *engine)
{
	struct psm_log *log = &core_of(engine)->log;

	if (log->kinds || !user_of(engine)->log_ring)
		return;
	if (user_of(engine)->header->log_is_resident) {
		/* So that a reader that has fallen behind finds a gap. */
		log->start = log->head;
		madvise(user_of(engine)->log_ring, LOG_RING_SIZE, MADV_REMOVE);
		user_of(engine)->header->log_is_resident = false;
	}
	/* In this order, for a fork() by another pthread. */
	munmap(__atomic_exchange_n(&user_of(engine)->log_ring, NULL, __ATOMIC_SEQ_CST),
	       LOG_RING_SIZE);
}

/* ---- The observer's side ---- */

static void notify_members(struct user_domain *domain, u32 asked)
{
	__atomic_fetch_or(&domain->asked, asked, __ATOMIC_SEQ_CST);
	user_wake_any(domain);
}

/* Returns how many requests will have been done after this one, or 0 if the ring is full. */
static u64 post(struct user_domain *domain, u64 request)
{
	u64 first, number;

	do {
		first = READ_ONCE(domain->requests_done);
		for (number = first; number < first + USER_NR_REQUESTS; number++) {
			u64 lap = number / USER_NR_REQUESTS;

			if (try_cmpxchg(&domain->requests[number % USER_NR_REQUESTS], &lap,
					request))
				return number + 1;
		}
	} while (READ_ONCE(domain->requests_done) != first);
	return 0;
}

static bool is_done(const struct user_domain *domain, u64 number)
{
	/* Pairs with the release in user_serve_requests(). */
	return smp_load_acquire(&domain->requests_done) >= number;
}

static bool has_requests(const struct user_domain *domain)
{
	/* Pairs with the release in user_serve_requests(). */
	u64 done = smp_load_acquire(&domain->requests_done);

	return READ_ONCE(domain->requests[done % USER_NR_REQUESTS]) != done / USER_NR_REQUESTS;
}

/* What psm_board_held() will say when a member has next been inside. */
static int simulate_hold(struct engine *engine)
{
	struct engine copy;
	int ret = user_copy_take(engine, &copy);

	if (!ret) {
		user_copy_catch_up(&copy);
		ret = psm_board_held(copy.board);
	}
	user_copy_free(&copy);
	return ret == -EBUSY ? 1 : ret;
}

static bool scan_is_overdue(const struct engine *engine)
{
	return host_now_ns() - READ_ONCE(user_of(engine)->header->last_scan) > SCAN_OVERDUE_NS;
}

static int await_hold(struct engine *engine, u64 deadline)
{
	for (;;) {
		u32 beat = READ_ONCE(engine->board->beat);
		u64 now;
		int ret;

		WRITE_ONCE(user_of(engine)->header->watched, true);
		/* Pairs with the lock before user_unlock()'s look. A miss costs one period. */
		smp_mb();
		if (has_requests(user_of(engine)->header))
			ret = simulate_hold(engine);
		else
			ret = psm_board_held(engine->board);
		if (ret > 0 && scan_is_overdue(engine))
			ret = simulate_hold(engine);
		if (ret <= 0)
			return ret;
		now = now_ns();
		if (now >= deadline)
			return -ETIMEDOUT;
		futex_wait((u32 *)&engine->board->beat, beat,
			   min_u64(deadline, now + LIVENESS_SCAN_PERIOD));
	}
}

static int ask(struct engine *engine, const struct psm_control *request)
{
	struct user_domain *domain = user_of(engine)->header;
	u64 word = REQUEST_CONTROL | (u64)request->command << ARG_BITS | (request->arg & ARG_MASK);
	u64 number, deadline = now_ns() + USER_LOCK_TIMEOUT;
	int ret = psm_board_held(engine->board);

	if (!psm_control_ok(request))
		return -EINVAL;
	if (ret < 0)
		return ret;
	while (!(number = post(domain, word))) {
		if (now_ns() > deadline)
			return set_error(
				-EBUSY,
				"domain %llu has %d requests that no member has seen yet; see 'psmctl why'",
				engine->id, USER_NR_REQUESTS);
		notify_members(domain, USER_ASKED_REQUEST);
		usleep(NAP_USEC);
	}
	notify_members(domain, USER_ASKED_REQUEST);
	/* A member need not wait for another, since whoever takes the lock carries it out. */
	if (!user_stays_outside(engine)) {
		user_lock(engine, USER_HOLDER_UNKNOWN);
		user_unlock(engine);
		return 0;
	}

	/* An expendable member's request must come before its next operation, so in this tick. */
	if (engine->member_error) {
		while (!is_done(domain, number) &&
		       !lockless_await(engine, USER_ASKED_REQUEST, NULL, 0))
			continue;
		return 0;
	}

	deadline = now_ns() + ANSWER_TIMEOUT;
	while (!is_done(domain, number) && READ_ONCE(domain->nr_asleep) && now_ns() < deadline &&
	       !engine_error(engine))
		usleep(NAP_USEC);
	return 0;
}

int user_control(struct engine *engine, const struct psm_control *request)
{
	int ret = request->command == PSM_CONTROL_WAIT ? await_hold(engine, request->arg) :
							 ask(engine, request);

	if (ret == -ETIMEDOUT)
		return set_error(ret, "the domain was not held in time; see 'psmctl why'");
	errno = -ret;
	return ret && ret != -EBUSY ? set_system_error("cannot control the domain") : ret;
}

static int start_log(struct engine *engine, u32 flags)
{
	if (file_extend(&engine->file, LOG_RING_OFFSET + LOG_RING_SIZE))
		return -ENOMEM;
	if (!user_of(engine)->log_ring)
		user_of(engine)->log_ring = map_memory(&engine->file, LOG_RING_OFFSET,
						       LOG_RING_SIZE, PROT_READ | PROT_WRITE);
	if (!user_of(engine)->log_ring)
		return -ENOMEM;
	notify_members(user_of(engine)->header, flags);
	/* A thread that runs now may write long before it enters the engine and starts the log. */
	__atomic_fetch_or((u32 *)&engine->board->logs, flags & PSM_LOG_VALUES, __ATOMIC_SEQ_CST);
	user_of(engine)->log_reader.starts = true;
	return 0;
}

/* The log as it stands, and whether a member has yet to start it. */
struct log_state {
	struct psm_log log;
	bool pending;
};

static int copy_log_state(struct engine *engine, u32 sequence, void *arg)
{
	struct log_state *state = arg;

	memcpy(&state->log, &user_of(engine)->header->core.log, sizeof(state->log));
	state->log.ring = user_of(engine)->log_ring;
	state->pending = !state->log.kinds && READ_ONCE(user_of(engine)->header->asked) & LOG_FLAGS;
	return 0;
}

/* The records may be overwritten while we copy them, which a second look shows. */
static int copy_records(struct engine *engine, const struct psm_read_log *request)
{
	struct psm_read_log none = { .position = request->position };
	struct log_state state;
	int ret = user_read_stable(engine, copy_log_state, &state), count;

	if (ret || state.pending)
		return ret;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): the request has it as a number. */
	count = psm_log_copy(&state.log, request, (void *)(uintptr_t)request->buffer);
	if (count <= 0)
		return count;
	/* The records before the second look; pairs with the barrier in begin_changes(). */
	smp_rmb();
	ret = user_read_stable(engine, copy_log_state, &state);
	return ret ?: psm_log_copy(&state.log, &none, NULL) < 0 ? -EOVERFLOW : count;
}

/* Whether the domain has ended without a member's being left to log that. */
static bool has_ended_unlogged(struct engine *engine, u64 position)
{
	struct engine copy;
	bool ended = false;
	int ret;

	if (!scan_is_overdue(engine) ||
	    now_ns() - user_of(engine)->log_reader.checked_ns < SCAN_OVERDUE_NS)
		return false;
	user_of(engine)->log_reader.checked_ns = now_ns();
	ret = user_copy_take(engine, &copy);
	if (!ret && user_of(&copy)->header->core.log.head <= position) {
		user_copy_catch_up(&copy);
		ended = copy.board->error || (user_of(&copy)->header->core.nr_attached &&
					      !user_of(&copy)->header->core.census.carriers);
	}
	user_copy_free(&copy);
	return ended;
}

/* Starting the log gives no position; the next snapshot has that. */
int user_read_log(struct engine *engine, struct psm_read_log *request)
{
	u64 flags = request->flags & LOG_FLAGS;
	int count;

	if (request->position == PSM_NEVER)
		return start_log(engine, flags);
	count = copy_records(engine, request);
	if (count == -EOVERFLOW)
		return set_error(count, "records of the domain's log were lost");
	if (count < 0)
		return count;
	if (!count && has_ended_unlogged(engine, request->position))
		return -EOWNERDEAD;

	request->position += count;
	/*
	 * Only members make records, so requests that report some cannot fill the ring. An empty
	 * read is reported only to keep the brake on.
	 */
	if ((count || (flags & PSM_LOG_BRAKE && !has_requests(user_of(engine)->header))) &&
	    post(user_of(engine)->header, REQUEST_LOG |
						  (flags << COUNT_BITS | count) << POSITION_BITS |
						  (request->position & POSITION_MASK)))
		notify_members(user_of(engine)->header, USER_ASKED_REQUEST);
	return count;
}
