// SPDX-License-Identifier: MIT
/* A domain that carries on. The second carrier is the one that dies. */
#include "script.h"

#define VICTIM (&host.carriers[1])
#define GRANDCHILD 3

static int victim_sends(struct psm_op op)
{
	op.thread = CHILD;
	host_post(VICTIM, op);
	return psm_domain_enter(dom, VICTIM);
}

static void start_with_victim(struct psm_create config)
{
	config.flags |= PSM_CREATE_CARRY_ON;
	start(config);
	MUST(add_signal(ROOT, PSM_VAR_SHARED) == SIGNAL);
	SEND(ROOT, SPAWN, .arg = VICTIM->id);
}

static void victim_dies(void)
{
	psm_carrier_leave(dom, VICTIM);
	if (!psm_failed(dom))
		check_invariants();
}

TEST(no_alarm_is_due_while_orphans_clean_up_between_ticks)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	start_with_victim(config);
	victim_sends(OP(SPAWN, .arg = 1));
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_START));
	victim_sends(OP(PAUSE, .codes = ANY));
	SEND(GRANDCHILD, PAUSE, .codes = ANY);
	SEND(ROOT, PAUSE, .codes = ANY);
	ASSERT_EQ(host.now + PERIOD, dom->clock.alarm_ns);

	victim_dies();
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_ABORT));
	EXPECT_EQ(0, dom->clock.alarm_ns);
	SEND(GRANDCHILD, EXIT);
	EXPECT_EQ(host.now + PERIOD, dom->clock.alarm_ns);
	host_stop();
}

TEST(a_forked_thread_that_dies_in_its_own_fork_finishes_in_the_next_tick)
{
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_CARRY_ON;
	start(config);
	SEND(ROOT, FORK, .arg = 2);
	SEND(ROOT, CHILD, .codes = ANY, .arg = VICTIM->id);
	SEND(ROOT, AFTER, .codes = ANY);
	SEND(ROOT, JOIN);
	victim_sends(OP(FORK, .arg = 2));
	victim_sends(OP(CHILD, .codes = ANY, .arg = 1));
	victim_sends(OP(AFTER, .codes = ANY));
	victim_sends(OP(JOIN));
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_START));

	victim_dies();
	SEND(GRANDCHILD, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_ABORT));
	SEND(GRANDCHILD, EXIT);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_JOINED));
	EXPECT_EQ(1, dom->tick);
	host_stop();
}

/* A final reap that a stop has ended lets a thread run between two ticks. */
TEST(a_child_that_is_forked_and_dies_between_ticks_completes_its_fork)
{
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_CARRY_ON;
	start_with_child(config);
	SEND(CHILD, SPAWN, .arg = 1);
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_START));
	SEND(GRANDCHILD, PAUSE, .codes = ANY);
	SEND(CHILD, ORDER, .arg = PSM_ORDER_STOP);
	SEND(CHILD, REAP, .codes = ANY, .cookie = PSM_NEVER, .flags = PSM_OP_F_FINAL);
	SEND(ROOT, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_ABORT));
	SEND(GRANDCHILD, EXIT);
	ASSERT_TRUE(hears(CHILD, PSM_EVENT_JOINED));

	SEND(CHILD, FORK, .arg = 2);
	SEND(CHILD, CHILD, .codes = FINISH, .arg = VICTIM->id);
	SEND(CHILD, AFTER, .codes = FINISH);
	SEND(CHILD, JOIN);
	victim_dies();
	EXPECT_TRUE(hears(CHILD, PSM_EVENT_JOINED));
	host_stop();
}

/* The core asks in every 256th iteration of a loop, so each start lets it stop at another place. */
TEST(a_host_that_gives_up_fails_the_domain_wherever_it_is)
{
	for (unsigned int left = 1; left < 16; left++) {
		start_with_victim(host_config());
		victim_sends(OP(PAUSE, .codes = ANY));
		host.gives_up = true;
		dom->resched_count = -left;
		for (int i = 0; i < 16 && !psm_failed(dom); i++) {
			host_post(&host.carriers[0], (struct psm_op){ .opcode = PSM_OP_PAUSE,
								      .thread = ROOT,
								      .codes = ANY });
			psm_domain_enter(dom, &host.carriers[0]);
			victim_sends(OP(PAUSE, .codes = ANY));
		}
		EXPECT_EQ(EDQUOT, dom->failure.error);
		EXPECT_EQ(PSM_LIMIT_WORK, dom->failure.detail);
		host.gives_up = false;
		host_stop();
	}
}

TEST(a_lock_is_broken_and_only_a_writer_leaves_damage)
{
	for (u16 writing = 0; writing < 2; writing++) {
		struct psm_cell *cell = &host.cells[SIGNAL];

		start_with_victim(host_config());
		cell->lock = VICTIM->id | ~PSM_LOCK_HOLDER;
		cell->writing = writing;
		victim_dies();
		EXPECT_EQ(0, cell->lock);
		EXPECT_EQ(writing ? PSM_DAMAGE_DONE : 0, cell->damage);
		host_stop();
	}
}

TEST(a_borrow_that_is_only_queued_leaves_damage_and_ends_a_wait)
{
	start_with_victim(host_config());
	SEND(ROOT, WAIT, .var = SIGNAL, .methods = EMIT, .flags = PSM_OP_F_CHANGE);
	host_post(VICTIM, OP(BUSY, .thread = CHILD, .var = SIGNAL, .arg = 1));
	victim_dies();
	EXPECT_EQ(PSM_DAMAGE_DONE, host.cells[SIGNAL].damage);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_ENABLED));
	host_stop();
}

TEST(the_death_of_a_busy_thread_fails_the_domain)
{
	start_with_victim(host_config());
	victim_sends(OP(BUSY, .arg = 1));
	victim_dies();
	EXPECT_EQ(PSM_CAUSE_DEATH, dom->failure.cause);
	EXPECT_EQ(CHILD, dom->failure.thread);
	host_stop();
}

TEST(a_death_that_cannot_be_noted_fails_the_domain)
{
	start_with_victim(host_config());
	host.fail_in = 1;
	victim_dies();
	EXPECT_EQ(PSM_CAUSE_DEATH, dom->failure.cause);
	host_stop();
}

TEST(a_snapshot_has_the_last_deaths_when_their_ring_has_wrapped)
{
	const u32 extra = 5;
	struct psm_create config = host_config();
	const struct psm_death *deaths;
	struct psm_snapshot *snapshot;

	config.flags = PSM_CREATE_CARRY_ON;
	start(config);
	for (u32 tick = 0; tick < PSM_MAX_DEATHS + extra; tick++) {
		SEND(ROOT, SPAWN);
		SEND(ROOT, DISOWN, .arg = tick, .flags = PSM_OP_F_SPAWNED);
		SEND(ROOT, PAUSE, .codes = ANY);
		ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
		ASSERT_EQ(tick + 1, board.deaths);
	}

	snapshot = calloc(1, psm_snapshot_size(dom));
	MUST(snapshot);
	psm_snapshot_fill(dom, snapshot);
	deaths = (void *)((char *)snapshot + snapshot->deaths.offset);
	EXPECT_EQ(PSM_MAX_DEATHS, snapshot->deaths.count);
	for (u32 i = 0; i < snapshot->deaths.count; i++)
		EXPECT_EQ(extra + i, deaths[i].tick);
	free(snapshot);
	host_stop();
}

/* In an open domain, the first carrier runs the member 'a', and the victim 'b'. */
static int add_member(char name, u32 carrier, u32 flags)
{
	return psm_member_add(dom, &(struct psm_add_member){ { name }, carrier, flags });
}

static void join_with_victim(struct psm_create config, u32 flags)
{
	config.flags |= PSM_CREATE_OPEN | PSM_CREATE_CARRY_ON | PSM_CREATE_RECOVER;
	host_start(config);
	MUST(add_member('a', 1, 0) == ROOT && add_member('b', VICTIM->id, flags) == CHILD);
	if (config.nr_founders)
		MUST(!add_member('a', 0, PSM_MEMBER_FOUNDER) &&
		     !add_member('b', 0, PSM_MEMBER_FOUNDER));
}

static void start_with_member(struct psm_create config, u32 flags)
{
	config.nr_founders = 2;
	join_with_victim(config, flags);
	victim_sends(OP(LINK));
	SEND(ROOT, LINK);
	MUST(hears(ROOT, PSM_EVENT_TICK));
}

static bool next_tick_begins(void)
{
	return !SEND(ROOT, PAUSE, .codes = ANY) && hears(ROOT, PSM_EVENT_TICK);
}

TEST(a_vital_members_death_fails_the_domain_even_before_tick_0)
{
	join_with_victim(host_config(), PSM_MEMBER_VITAL);
	victim_dies();
	EXPECT_EQ(PSM_CAUSE_DEATH, dom->failure.cause);
	EXPECT_EQ(CHILD, dom->failure.thread);
	host_stop();
}

TEST(a_vital_members_child_that_dies_as_it_starts_fails_the_domain)
{
	start_with_member(host_config(), PSM_MEMBER_VITAL);
	victim_sends(OP(SPAWN));
	EXPECT_EQ(-EOWNERDEAD, victim_sends(OP(DISOWN, .flags = PSM_OP_F_SPAWNED)));
	EXPECT_EQ(GRANDCHILD, dom->failure.thread);
	host_stop();
}

TEST(only_a_domain_that_carries_on_takes_expendable_members)
{
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_OPEN;
	host_start(config);
	EXPECT_EQ(-EINVAL, add_member('a', 1, PSM_MEMBER_EXPENDABLE));
	EXPECT_EQ(-EINVAL, add_member('a', 1, PSM_MEMBER_AWAIT));
	EXPECT_EQ(-EINVAL, add_member('a', 1, PSM_MEMBER_VITAL | PSM_MEMBER_OBSERVER));
	EXPECT_EQ(-EINVAL, add_member('a', 1, PSM_MEMBER_GIVE_UP));
	EXPECT_EQ(ROOT, add_member('a', 1, PSM_MEMBER_VITAL));
	host_stop();
}

TEST(a_kept_place_lets_ticks_go_on_and_keeps_the_domain_until_it_is_given_up)
{
	start_with_member(host_config(), PSM_MEMBER_KEEP_PLACE);
	EXPECT_EQ(-EBUSY, add_member('b', 0, PSM_MEMBER_GIVE_UP));
	victim_dies();
	EXPECT_TRUE(next_tick_begins() && next_tick_begins());
	SEND(ROOT, EXIT);
	EXPECT_EQ(PSM_WAITS_NOTHING, dom->clock.waits_for);
	EXPECT_EQ(0, add_member('c', 0, PSM_MEMBER_GIVE_UP));
	EXPECT_EQ(PSM_PHASE_BOUNDARY, dom->phase);
	EXPECT_EQ(0, add_member('b', 0, PSM_MEMBER_GIVE_UP));
	EXPECT_EQ(PSM_PHASE_DONE, dom->phase);
	host_stop();
}

TEST(the_tick_after_a_death_awaits_a_replacement_that_lives_to_link)
{
	int replacement;

	start_with_member(host_config(), PSM_MEMBER_AWAIT);
	victim_dies();
	EXPECT_FALSE(next_tick_begins());
	EXPECT_EQ(PSM_WAITS_LINK, dom->clock.waits_for);

	ASSERT_LT(0, add_member('b', 3, PSM_MEMBER_AWAIT));
	psm_carrier_leave(dom, &host.carriers[2]);
	check_invariants();
	EXPECT_EQ(PSM_WAITS_LINK, dom->clock.waits_for);

	replacement = add_member('b', 1, PSM_MEMBER_AWAIT);
	EXPECT_TRUE(quiet());
	SEND(replacement, LINK);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK) && hears(replacement, PSM_EVENT_TICK));
	EXPECT_EQ(1, dom->tick);
	host_stop();
}

TEST(tick_0_awaits_a_dead_founder_until_its_place_is_given_up)
{
	struct psm_create config = host_config();

	config.nr_founders = 2;
	join_with_victim(config, PSM_MEMBER_EXPENDABLE);
	victim_dies();
	SEND(ROOT, LINK);
	EXPECT_TRUE(quiet());
	EXPECT_EQ(0, add_member('b', 0, PSM_MEMBER_GIVE_UP));
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	host_stop();
}

TEST(a_carrier_that_says_it_dies_is_not_gone_until_it_leaves)
{
	u64 serial;
	u32 departures;

	start_with_member(host_config(), PSM_MEMBER_EXPENDABLE);
	serial = VICTIM->serial;
	victim_sends(OP(DIE));
	EXPECT_TRUE(next_tick_begins());
	EXPECT_EQ(1, dom->census.threads);
	EXPECT_EQ(PSM_CARRIER_DEAD, psm_carrier_state(dom, serial));
	departures = board.departures;
	victim_dies();
	EXPECT_EQ(PSM_CARRIER_GONE, psm_carrier_state(dom, serial));
	EXPECT_NE(departures, board.departures);
	EXPECT_EQ(1, dom->totals.deaths);
	host_stop();
}

TEST(a_descendants_failure_interrupts_its_member_and_the_tick_waits_for_that_to_die)
{
	struct psm_queue *queue = &host.queues[1];

	start_with_member(host_config(), PSM_MEMBER_EXPENDABLE);
	victim_sends(OP(SPAWN, .arg = 3));
	victim_sends(OP(PAUSE, .codes = ANY));
	queue->event_head = queue->event_tail;
	host_post(&host.carriers[2], OP(FAIL_MEMBER, .thread = GRANDCHILD));
	psm_carrier_leave(dom, &host.carriers[2]);
	ASSERT_TRUE(psm_queue_has_event(queue));
	EXPECT_EQ(PSM_EVENT_INTERRUPT, queue->events[queue->event_head % PSM_QUEUE_EVENTS].kind);
	EXPECT_FALSE(next_tick_begins());
	victim_dies();
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	host_stop();
}

/* Tick 1 is long over its time, and waits for the victim alone. */
static void overrun_by_expendable_member(void)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	config.flags = PSM_CREATE_OVERRUN_FAIL;
	start_with_member(config, PSM_MEMBER_EXPENDABLE);
	victim_sends(OP(PAUSE, .codes = ANY));
	SEND(ROOT, PAUSE, .codes = ANY);
	host.now += PERIOD;
	psm_domain_alarm(dom);
	MUST(hears(ROOT, PSM_EVENT_TICK));
	SEND(ROOT, PAUSE, .codes = ANY);
	host.now += 10 * PERIOD;
	psm_domain_alarm(dom);
	MUST(!psm_failed(dom));
}

TEST(an_expendable_members_overrun_fails_the_domain_unless_it_turns_out_to_be_dead)
{
	overrun_by_expendable_member();
	victim_dies();
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	host_stop();

	overrun_by_expendable_member();
	EXPECT_EQ(-ETIME, victim_sends(OP(PAUSE, .codes = ANY)));
	host_stop();

	overrun_by_expendable_member();
	host.now = dom->clock.alarm_ns;
	psm_domain_alarm(dom);
	EXPECT_EQ(PSM_CAUSE_OVERRUN, dom->failure.cause);
	EXPECT_EQ(CHILD, dom->failure.thread);
	host_stop();
}

TEST_HARNESS_MAIN
