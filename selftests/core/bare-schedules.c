// SPDX-License-Identifier: MIT
/*
 * Random programs must get the same events under every schedule. What a thread
 * does next follows from all that it has heard, so no difference stays hidden.
 */
#include "seeded.h"

#define MAX_THREADS 512
#define MAX_DEPTH 4
#define SCHEDULES 4
#define SIGNAL 1

static struct actor {
	u64 mind;
	u32 steps_left;
	u32 forks_and_spawns_left;
	bool disbanded;
	bool has_asked;
} actors[MAX_THREADS + 1];

/* A sum, so that the order among threads does not count. */
static u64 digest;
static u32 events_seen;
static bool wait_groups_seen;
/* Whether to keep awaiters out of waiter groups, by a difference that has no other effect. */
static bool set_apart;

static u32 choose(const struct psm_thread *thread, u32 bound)
{
	return next_random(&actors[thread->id].mind) % bound;
}

static void note(struct actor *actor, u64 fact)
{
	actor->mind ^= fact;
	actor->mind = next_random(&actor->mind);
	digest += actor->mind;
}

static void post(const struct psm_thread *thread, struct psm_op op)
{
	op.thread = thread->id;
	host_post(host.carriers, op);
}

static bool holds_emit(const struct psm_thread *thread)
{
	const struct psm_booking *booking =
		psm_booking_find(dom, thread, psm_table_find(&dom->tables.vars, SIGNAL));

	return booking && booking->held & EMIT;
}

static void fork_some(const struct psm_thread *thread)
{
	bool emits = holds_emit(thread);

	post(thread, OP(FORK, .arg = 3));
	for (u32 count = 1 + choose(thread, 3); count; count--) {
		post(thread, OP(CHILD, .codes = 7, .arg = 1, .cookie = choose(thread, U32_MAX)));
		if (emits && choose(thread, 2))
			post(thread, OP(GRANT, .var = SIGNAL, .methods = EMIT));
	}
	if (emits && choose(thread, 2))
		post(thread, OP(KEEP, .var = SIGNAL, .methods = EMIT, .codes = FINISH));
	post(thread, OP(AFTER, .arg = PSM_CODE_FINISH, .codes = thread->codes));
	post(thread, OP(AFTER, .arg = PSM_CODE_EXIT, .codes = thread->codes));
	post(thread, OP(JOIN));
}

static void await_signal(const struct psm_thread *thread, u64 until)
{
	post(thread,
	     OP(PAUSE, .codes = all_codes(thread), .cookie = until, .flags = PSM_OP_F_AWAIT,
		.var = SIGNAL, .methods = PRESENT,
		.arg = 1 << STATE_PRESENT | (set_apart ? thread->id << PSM_MAX_STATES : 0)));
}

static void rest(const struct psm_thread *thread)
{
	u64 codes = all_codes(thread), tick = dom->tick + 1 + choose(thread, 5);

	/* In half of the programs, many await until the same tick. */
	if (seed % 2 && thread->depth > 1 && choose(thread, 4)) {
		await_signal(thread, (dom->tick / 8 + 1) * 8);
		return;
	}
	switch (choose(thread, 8)) {
	case 0:
		post(thread,
		     OP(PAUSE, .codes = codes, .cookie = choose(thread, 8) ? tick : PSM_NEVER));
		break;
	case 1:
		await_signal(thread, tick);
		break;
	case 2:
	case 3:
		post(thread, OP(UNLINK, .codes = codes, .cookie = tick));
		break;
	case 4:
		post(thread, OP(REAP, .codes = codes, .cookie = choose(thread, 2)));
		break;
	default:
		post(thread, OP(PAUSE, .codes = codes));
	}
}

/* A thread cannot know which of its spawned children are left, so it always waits for them. */
static void end(const struct psm_thread *thread, struct actor *actor)
{
	bool trap = thread->codes >> PSM_CODE_EXIT && !choose(thread, thread->spawned ? 30 : 3);

	if (actor->disbanded || thread->abort)
		post(thread, OP(EXIT, .arg = trap ? PSM_CODE_EXIT : PSM_CODE_FINISH));
	else if (thread->spawned && choose(thread, 2))
		post(thread,
		     OP(REAP, .codes = FINISH, .cookie = PSM_NEVER, .flags = PSM_OP_F_FINAL));
	else
		post(thread, OP(DISBAND));
	actor->disbanded = true;
}

static void go_on(const struct psm_thread *thread, struct actor *actor)
{
	u32 choice = choose(thread, 12);

	if (choice < 3 && thread->depth < MAX_DEPTH && actor->forks_and_spawns_left) {
		actor->forks_and_spawns_left--;
		if (choice)
			post(thread, OP(SPAWN, .arg = 1, .cookie = choose(thread, U32_MAX)));
		else
			fork_some(thread);
	} else if (choice < 5) {
		u32 order = 1 + choose(thread, 3);

		post(thread, OP(ORDER, .arg = order, .cookie = choose(thread, 2)));
	} else if (choice == 5) {
		post(thread, OP(PREDICT, .var = SIGNAL, .methods = choose(thread, 2) ? EMIT : 0));
	} else if (choice == 6) {
		post(thread, OP(HOOK, .arg = choose(thread, 2) ? PSM_HOOK_ALWAYS : PSM_HOOK_NEVER));
	} else if (choice < 9 && holds_emit(thread)) {
		host.cells[SIGNAL].state = PSM_STATE_WORD(dom->tick, STATE_PRESENT);
		post(thread, OP(TOUCH, .var = SIGNAL));
	} else if (choice == 7) {
		actor->has_asked = true;
		post(thread, OP(WAIT, .var = SIGNAL, .methods = PRESENT));
	} else {
		rest(thread);
	}
}

/* Returns false if the thread cannot act. */
static bool act(const struct psm_thread *thread)
{
	struct actor *actor = &actors[thread->id];

	if (psm_ref_get(&dom->hooks.active) == thread) {
		post(thread, OP(HOOK_DONE));
	} else if (thread->state == PSM_THREAD_UNLINKED) {
		post(thread, OP(LINK));
	} else if (thread->state != PSM_THREAD_RUNNING) {
		return false;
	} else if (actor->has_asked) {
		actor->has_asked = false;
		note(actor, psm_var_state(dom, psm_table_find(&dom->tables.vars, SIGNAL)));
	} else if (thread->abort || !actor->steps_left) {
		end(thread, actor);
	} else {
		actor->steps_left--;
		go_on(thread, actor);
	}
	return true;
}

static void hear(struct psm_event event)
{
	struct actor *actor = &actors[event.thread];

	if (event.kind == PSM_EVENT_START) {
		*actor = (struct actor){ .mind = event.cookie, .forks_and_spawns_left = 3 };
		actor->steps_left = event.thread == 1 ? 30 : next_random(&actor->mind) % 16;
	}
	/* With a wait, @arg may come from either state of the signal. */
	note(actor,
	     dom->tick << 24 | event.kind << 16 |
		     (event.kind == PSM_EVENT_JOINED || event.kind == PSM_EVENT_ABORT ? event.arg :
											0));
	events_seen |= 1U << event.kind;
}

static void exchange(void)
{
	struct psm_queue *queue = host.queues;

	psm_domain_enter(dom, host.carriers);
	while (psm_queue_has_event(queue))
		hear(queue->events[queue->event_head++ % PSM_QUEUE_EVENTS]);
}

/* With @lazy, a thread links only when nothing else can be done. */
static void step(u64 *schedule, bool lazy)
{
	u32 count = dom->tables.threads.last, first = next_random(schedule) % count;

	for (u32 i = 0; i < 2 * count; i++) {
		const struct psm_thread *thread =
			psm_table_find(&dom->tables.threads, 1 + (first + i) % count);

		if (!thread || (lazy && i < count && thread->state == PSM_THREAD_UNLINKED))
			continue;
		if (act(thread))
			return;
	}
	MUST(!"some thread can act");
}

static u64 run_under(u64 schedule)
{
	const struct psm_add_var signal = {
		.carrier = 1, .thread = 1, .policy = 1, .flags = PSM_VAR_SHARED
	};
	struct psm_create config = host_config();
	bool lazy = schedule % 2;
	struct actor outcome = {};

	config.limits.threads = MAX_THREADS;
	config.ticks = seed % 4 ? 0 : 12;
	host_start(config);
	digest = 0;
	set_apart = !schedule;
	host_post(host.carriers, OP(ADOPT, .cookie = seed));
	MUST(psm_policy_add(dom, &signal_policy) == 1 && psm_var_add(dom, &signal) == SIGNAL);
	for (exchange(); !psm_failed(dom) && dom->census.threads; exchange())
		step(&schedule, lazy);

	MUST(!psm_failed(dom) || dom->failure.error == EDEADLK);
	MUST(!set_apart || !dom->tables.wait_groups.last);
	wait_groups_seen |= dom->tables.wait_groups.last;
	note(&outcome, dom->tick << 16 | dom->phase << 8 | dom->failure.cause);
	host_stop();
	return digest;
}

static void compare_schedules(void)
{
	u64 first = run_under(0);

	for (u64 schedule = 1; schedule < SCHEDULES; schedule++)
		MUST(run_under(schedule) == first);
}

TEST(events_do_not_depend_on_the_schedule)
{
	run_seeds("1 1000", compare_schedules);
	/* Or the programs no longer reach what they are meant to. */
	EXPECT_EQ((1U << PSM_EVENT_INTERRUPT) - (1U << PSM_EVENT_START), events_seen);
	EXPECT_TRUE(wait_groups_seen);
}

TEST_HARNESS_MAIN
