// SPDX-License-Identifier: MIT
/*
 * The user engine's operations.
 *
 * Sleeping carriers wake now and then for a liveness scan; see user-life.c. The more there are, the
 * more rarely each does, and they take turns, so that an idle domain costs little at any size. In a
 * busy one, whoever begins a tick scans when that is due.
 */
#include "base/error.h"
#include "engine/sqe.h"
#include "engine/user.h"

#define SCAN_PERIOD_PER_CARRIER (8 * NSEC_PER_MSEC)

/*
 * With the lock held. Any liveness scan may map a new view, so the result is never kept for long.
 */
static struct psm_carrier *core_carrier(const struct engine *engine, const struct engine_link *link)
{
	return &user_carrier_at(engine, user_link_of(link)->shared_offset)->core;
}

/* With the lock held. Goes by the core's time of the last beat, to save reading the clock. */
static __always_inline int enter(struct engine *engine, struct engine_link *link)
{
	struct user_domain *domain = user_of(engine)->header;
	struct psm_carrier *carrier;

	if (unlikely(domain->core.beat_ns > domain->last_scan + LIVENESS_SCAN_PERIOD / 2))
		user_scan_liveness_if_due(engine, domain->core.beat_ns);
	carrier = core_carrier(engine, link);
	user_take_interrupt(core_of(engine), carrier);
	psm_carrier_awake(carrier);
	psm_domain_enter(core_of(engine), carrier);
	if (unlikely(domain->core.needs_room))
		user_finish_changes(engine);
	return psm_error(&domain->core);
}

static void user_scan_liveness(struct engine *engine)
{
	if (!user_lock(engine, USER_HOLDER_UNKNOWN))
		user_scan_liveness_if_due(engine, host_now_ns());
	user_unlock(engine);
}

/*
 * With the lock held. When @carrier should wake for a liveness scan. Multiplying by the golden
 * ratio spreads any set of numbers evenly over the period.
 */
static u64 next_scan(const struct engine *engine, u32 carrier, u64 now)
{
	u64 period = max_u64(LIVENESS_SCAN_PERIOD,
			     user_domain_of(engine)->nr_asleep * SCAN_PERIOD_PER_CARRIER);
	u64 phase = period * (u16)(carrier * 40503) >> 16;

	return now + period - (now + phase) % period;
}

static int attach_locked(struct engine *engine, struct engine_link *link, const char *label,
			 u64 pid_namespace)
{
	struct psm_domain *dom = core_of(engine);
	struct user_carrier *carrier = psm_host_alloc(dom, sizeof(*carrier));
	int id = carrier ? user_carrier_add(dom, carrier) : -ENOMEM;

	if (id < 0) {
		if (carrier)
			psm_host_free(dom, carrier, sizeof(*carrier));
		return id;
	}

	user_carrier_begin(carrier, label, pid_namespace);
	link->id = id;
	link->queue = psm_ref_get(&carrier->core.queue);
	user_link_of(link)->shared = carrier;
	user_link_of(link)->shared_offset = (char *)carrier - user_of(engine)->arena.base;
	return 0;
}

/* Sets the last error, unless @error is 0. */
int user_explain_attach(const struct engine *engine, int error)
{
	if (error == -ENOMEM && *engine->failure_note)
		return set_error(error, "cannot attach to the domain: %s", engine->failure_note);
	errno = -error;
	return error ? set_system_error("cannot attach to the domain") : 0;
}

static int user_attach(struct engine *engine, struct engine_link *link, const char *label)
{
	u64 pid_namespace = user_pid_namespace(engine);
	int ret = user_lock(engine, USER_HOLDER_UNKNOWN) ?:
			  attach_locked(engine, link, label, pid_namespace);

	user_unlock(engine);
	return user_explain_attach(engine, ret);
}

static void user_detach(struct engine *engine, struct engine_link *link)
{
	int ret;

	bridge_close(link);
	ret = user_lock(engine, user_link_of(link)->shared_offset);
	user_life_end(user_link_of(link)->shared);
	if (!ret)
		user_carrier_leave(engine, link->id);
	user_unlock(engine);
}

/* With the lock held. NULL unless @link's partner is still a carrier, and takes the lock. */
static struct psm_carrier *partner_of(struct engine *engine, const struct engine_link *link)
{
	struct user_carrier *partner = user_carrier_at(engine, user_link_of(link)->partner);

	if (user_link_of(link)->partner == USER_HOLDER_UNKNOWN ||
	    psm_carrier_find(core_of(engine), partner->core.id) != &partner->core ||
	    partner->lockless)
		return NULL;
	return &partner->core;
}

/*
 * Of two carriers that alternate at the lock, the one with the lower number runs the core for both.
 */
static void pair_up(struct engine *engine, struct engine_link *link)
{
	const struct psm_carrier *partner;

	user_link_of(link)->partner = user_domain_of(engine)->last_holder;
	partner = partner_of(engine, link);
	link->has_server = partner && partner->id < link->id;
	link->client = partner && partner->id > link->id ? psm_ref_get(&partner->queue) : NULL;
}

static int user_submit(struct engine *engine, struct engine_link *link)
{
	const struct user_domain *domain = user_of(engine)->header;
	int ret = user_lock(engine, user_link_of(link)->shared_offset);

	if (!ret && domain->last_holder != domain->holder &&
	    domain->last_holder != user_link_of(link)->partner && domain->core.census.running <= 2)
		pair_up(engine, link);
	ret = ret ?: enter(engine, link);
	user_unlock(engine);
	return ret;
}

static void user_serve(struct engine *engine, struct engine_link *link)
{
	int ret = user_lock(engine, user_link_of(link)->shared_offset);
	struct psm_carrier *client = ret ? NULL : partner_of(engine, link);

	if (!client || psm_ref_get(&client->queue) != link->client ||
	    psm_domain_enter(core_of(engine), client)) {
		user_link_of(link)->partner = USER_HOLDER_UNKNOWN;
		link->client = NULL;
	}
	user_unlock(engine);
}

/* With the lock held, by the OS thread that is about to sleep for @carrier. */
static void note_priority(struct user_domain *domain, struct user_carrier *carrier, u64 now)
{
	if (carrier->priority_ns && now - carrier->priority_ns < PRIORITY_LIFETIME)
		return;
	carrier->priority_ns = now;
	WRITE_ONCE(carrier->priority, realtime_priority());
	if (carrier->priority > domain->top_priority)
		WRITE_ONCE(domain->top_priority, carrier->priority);
}

/* With the lock held. Returns -EAGAIN if it must sleep, and sets until when, on the host's clock. */
static int wait_locked(struct engine *engine, struct engine_link *link, u64 *until)
{
	struct user_domain *domain = user_of(engine)->header;
	struct user_carrier *carrier = user_link_of(link)->shared;
	u64 now, scan = NO_DEADLINE;
	int ret;

	ret = enter(engine, link);
	if (ret || psm_queue_has_event(link->queue))
		return ret;
	now = host_now_ns();
	if (user_postpone_scan(engine, now))
		scan = now + LIVENESS_SCAN_PERIOD;
	else
		user_scan_liveness_if_due(engine, now);
	ret = engine_error(engine);
	if (ret || psm_queue_has_event(link->queue))
		return ret;
	if (now >= *until) {
		/* If it stayed marked as asleep, it could be chosen as the alarm owner. */
		psm_host_wake(core_of(engine), core_carrier(engine, link));
		return -ETIMEDOUT;
	}

	domain->nr_asleep += !carrier->asleep;
	WRITE_ONCE(carrier->asleep, 1);
	carrier->deadline = *until;
	note_priority(domain, carrier, now);
	if (domain->core.clock.alarm_ns && domain->core.clock.alarm_ns <= *until &&
	    (domain->core.clock.alarm_ns != domain->owned_alarm_ns ||
	     carrier->priority > domain->alarm_owner_priority)) {
		*until = domain->owned_alarm_ns = domain->core.clock.alarm_ns;
		domain->alarm_owner = link->id;
		domain->alarm_owner_priority = carrier->priority;
	} else if (domain->core.clock.alarm_ns && domain->alarm_owner == link->id) {
		*until = min_u64(*until, domain->core.clock.alarm_ns);
	}
	*until = min_u64(*until, min_u64(scan, next_scan(engine, link->id, now)));
	return -EAGAIN;
}

/* Enters. Returns how the wait ends; or -EAGAIN if it must sleep, and then lowers *@until. */
int user_prepare_sleep(struct engine *engine, struct engine_link *link, u64 *until,
		       const bool *stop, bool notice)
{
	int ret = user_lock(engine, user_link_of(link)->shared_offset);
	struct psm_carrier *next = NULL;

	*until = deadline_to_host(*until);
	if (!ret)
		ret = stop && READ_ONCE(*stop) ? -EINTR : wait_locked(engine, link, until);
	*until = deadline_from_host(*until);
	if (ret == -EAGAIN)
		next = psm_carrier_will_sleep(core_of(engine), core_carrier(engine, link), notice);
	if (next)
		psm_host_wake(core_of(engine), next);
	user_unlock(engine);
	return engine_error(engine) ?: ret;
}

void user_sleep_prepared(struct engine *engine, struct engine_link *link, u64 until)
{
	user_sleep(engine, link, until);
	if (unlikely(READ_ONCE(user_of(engine)->header->waking)) &&
	    READ_ONCE(user_link_of(link)->shared->priority)) {
		/* We may have preempted the waker; see wake_under_lock(). */
		user_lock(engine, user_link_of(link)->shared_offset);
		user_unlock(engine);
	}
}

/* Another pthread can end this wait: it must set *@stop and call user_wake_carrier(). */
int user_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
		     const bool *stop, bool notice)
{
	struct user_carrier *carrier = user_link_of(link)->shared;

	if (unlikely(user_is_lockless(engine)))
		return lockless_wait_unless(engine, link, deadline, stop);
	for (;;) {
		u64 until = deadline;
		int ret = user_prepare_sleep(engine, link, &until, stop, notice);

		if (ret != -EAGAIN)
			return ret;
		user_sleep_prepared(engine, link, until);
		if (psm_queue_has_event(link->queue) || READ_ONCE(carrier->core.noticed))
			return 0;
	}
}

static int user_wait(struct engine *engine, struct engine_link *link, u64 deadline, bool notice)
{
	return user_wait_unless(engine, link, deadline, NULL, notice);
}

void user_wake_carrier(struct engine *engine, struct engine_link *link)
{
	struct user_carrier *carrier = user_link_of(link)->shared;

	if (user_is_lockless(engine)) {
		user_wake_id(user_of(engine)->header, link->id);
		return;
	}
	/* This much works in a broken domain too, and through any view. */
	user_lock(engine, user_link_of(link)->shared_offset);
	psm_host_wake(&user_of(engine)->header->core, &carrier->core);
	user_unlock(engine);
}

static int user_carrier_state(struct engine *engine, u64 serial)
{
	int ret = user_lock(engine, USER_HOLDER_UNKNOWN);

	if (!ret)
		ret = psm_carrier_state(core_of(engine), serial);
	user_unlock(engine);
	return ret;
}

/* Sets the last error if the core's @result for @call needs one. Returns @result. */
int user_explain_call(enum mailbox_call call, int result)
{
	if (call == CALL_ADD_MEMBER && result < 0) {
		errno = -result;
		return set_system_error("cannot join the domain");
	}
	if (result != -EINVAL)
		return result;
	return set_error(result, "the engine refuses the %s",
			 call == CALL_ADD_POLICY ? "policy" : "variable");
}

static int user_add_policy(struct engine *engine, const struct psm_policy *policy)
{
	int ret = user_lock(engine, USER_HOLDER_UNKNOWN) ?: psm_policy_add(core_of(engine), policy);

	user_unlock(engine);
	return user_explain_call(CALL_ADD_POLICY, ret);
}

static int user_add_var(struct engine *engine, const struct psm_add_var *request)
{
	int ret = user_lock(engine, USER_HOLDER_UNKNOWN) ?: user_add_var_locked(engine, request);

	user_unlock(engine);
	return user_explain_call(CALL_ADD_VAR, ret);
}

static int user_add_member(struct engine *engine, const struct psm_add_member *request)
{
	int ret = user_lock(engine, USER_HOLDER_UNKNOWN);

	if (!ret) {
		/* The member may come to replace one whose death has not been noticed yet. */
		user_scan_liveness_locked(engine);
		ret = psm_member_add(core_of(engine), request);
	}
	user_unlock(engine);
	return user_explain_call(CALL_ADD_MEMBER, ret);
}

static int user_prep_wait(struct engine *engine, struct engine_link *link, u64 deadline,
			  struct io_uring_sqe *sqe)
{
	int ret = user_link_of(link)->bridge ? 0 : bridge_open(engine, link);

	if (ret)
		return ret;
	bridge_watch(link, deadline);
	sqe_prep_poll(sqe, link->poll_fd);
	return 0;
}

static const struct psm_create *user_peek_config(const struct engine *engine)
{
	return &user_of(engine)->header->core.config;
}

const struct engine_ops user_engine = {
	.kind = PSMU_ENGINE_USER,
	.list = user_list,
	.create = user_create,
	.open = user_open,
	.adopt = user_adopt,
	.close = user_close,
	.avoid_lock = user_avoid_lock,
	.attach = user_attach,
	.detach = user_detach,
	.submit = user_submit,
	.serve = user_serve,
	.wait = user_wait,
	.interrupt = user_interrupt,
	.map_chunk = user_map_chunk,
	.carrier_state = user_carrier_state,
	.add_policy = user_add_policy,
	.add_var = user_add_var,
	.add_member = user_add_member,
	.control = user_control,
	.inspect = user_inspect,
	.read_log = user_read_log,
	.peek_config = user_peek_config,
	.exclude = user_exclude,
	.open_poll = bridge_open,
	.watch = bridge_watch,
	.prep_wait = user_prep_wait,
	.scan_liveness = user_scan_liveness,
};

const struct engine_ops user_lockless_engine = {
	.kind = PSMU_ENGINE_USER,
	.close = user_close,
	.attach = lockless_attach,
	.detach = lockless_detach,
	.submit = lockless_submit,
	.flush = lockless_flush,
	.wait = user_wait,
	.interrupt = lockless_interrupt,
	.map_chunk = lockless_map_chunk,
	.carrier_state = lockless_carrier_state,
	.add_policy = lockless_add_policy,
	.add_var = lockless_add_var,
	.add_member = lockless_add_member,
	.control = user_control,
	.inspect = user_inspect,
	.peek_config = user_peek_config,
	.open_poll = bridge_open,
	.watch = bridge_watch,
	.prep_wait = user_prep_wait,
	.scan_liveness = lockless_scan_liveness,
};
