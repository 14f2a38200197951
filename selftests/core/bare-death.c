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

TEST_HARNESS_MAIN
