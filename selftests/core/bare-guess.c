// SPDX-License-Identifier: MIT
/* Pauses that guess the next call. The root guesses, and its spawned child may emit. */
#include "script.h"

#define GRANDCHILD 3
#define OTHER_SIGNAL 2

static void guess(u64 tick)
{
	SEND(ROOT, PAUSE, .flags = PSM_OP_F_GUESS, .codes = ANY, .cookie = tick, .var = SIGNAL,
	     .methods = PRESENT);
}

static void start_with_emitter(void)
{
	start_with_child(host_config());
	MUST(add_signal(ROOT, PSM_VAR_SHARED) == SIGNAL);
	MUST(add_signal(ROOT, PSM_VAR_SHARED) == OTHER_SIGNAL);
	SEND(CHILD, PREDICT, .var = SIGNAL, .methods = EMIT);
	SEND(ROOT, PREDICT, .var = OTHER_SIGNAL, .methods = EMIT);
}

static void start_blocked_on_guess(void)
{
	start_with_emitter();
	guess(0);
	SEND(CHILD, PAUSE, .codes = ANY);
	MUST(hears(CHILD, PSM_EVENT_TICK) && quiet());
}

static u16 last_event_arg(void)
{
	return host.queues->events[(host.queues->event_head - 1) % PSM_QUEUE_EVENTS].arg;
}

TEST(a_right_guess_ends_when_its_call_is_enabled)
{
	start_blocked_on_guess();
	SEND(CHILD, WITHDRAW, .var = SIGNAL, .methods = EMIT);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_EQ(EMIT, last_event_arg());
	host_stop();
}

TEST(a_wrong_guess_is_no_causality_error)
{
	start_blocked_on_guess();
	ASSERT_EQ(0, SEND(CHILD, WAIT, .var = OTHER_SIGNAL, .methods = PRESENT));
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_EQ(0, last_event_arg());
	EXPECT_EQ(0, host.cells[SIGNAL].waiters);
	SEND(ROOT, WITHDRAW, .var = OTHER_SIGNAL, .methods = EMIT);
	EXPECT_TRUE(hears(CHILD, PSM_EVENT_ENABLED));
	host_stop();
}

TEST(a_cycle_is_reported_once_the_guessed_call_is_really_made)
{
	start_blocked_on_guess();
	ASSERT_EQ(0, SEND(CHILD, WAIT, .var = OTHER_SIGNAL, .methods = PRESENT));
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_EQ(-EDEADLK, SEND(ROOT, WAIT, .var = SIGNAL, .methods = PRESENT));
	host_stop();
}

TEST(a_guesser_runs_before_any_turn)
{
	start_blocked_on_guess();
	SEND(CHILD, QUEUE, .codes = ANY, .cookie = PSM_NEVER);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK) && quiet());
	SEND(ROOT, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(CHILD, PSM_EVENT_TURN));
	host_stop();
}

TEST(a_guesser_runs_before_disbanded_threads_are_aborted)
{
	start_blocked_on_guess();
	/* The child's continuation keeps the guess blocked. */
	SEND(CHILD, FORK, .arg = 2);
	SEND(CHILD, CHILD, .codes = ANY, .arg = 1);
	SEND(CHILD, KEEP, .var = SIGNAL, .methods = EMIT, .codes = FINISH);
	SEND(CHILD, AFTER, .codes = ANY);
	SEND(CHILD, JOIN);
	ASSERT_TRUE(hears(GRANDCHILD, PSM_EVENT_START));
	SEND(GRANDCHILD, SPAWN, .arg = 1);
	ASSERT_TRUE(hears(GRANDCHILD + 1, PSM_EVENT_START));
	SEND(GRANDCHILD + 1, PAUSE, .codes = ANY);
	SEND(GRANDCHILD, DISBAND);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK) && quiet());
	SEND(ROOT, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(GRANDCHILD + 1, PSM_EVENT_ABORT));
	host_stop();
}

TEST(dropping_a_guess_wakes_a_blocked_thread_once)
{
	start_blocked_on_guess();
	SEND(ROOT, DROP_GUESS);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_EQ(0, SEND(ROOT, DROP_GUESS));
	EXPECT_TRUE(quiet());
	host_stop();
}

TEST(a_guess_that_is_dropped_early_leaves_the_thread_asleep_until_its_tick)
{
	start_with_emitter();
	guess(2);
	SEND(ROOT, DROP_GUESS);
	SEND(CHILD, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(CHILD, PSM_EVENT_TICK) && quiet());
	SEND(CHILD, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(CHILD, PSM_EVENT_TICK) && hears(ROOT, PSM_EVENT_TICK));
	host_stop();
}

TEST(dropping_a_guess_does_not_end_a_real_wait)
{
	start_blocked_on_guess();
	SEND(ROOT, DROP_GUESS);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	SEND(ROOT, WAIT, .var = SIGNAL, .methods = PRESENT);
	SEND(ROOT, DROP_GUESS);
	EXPECT_TRUE(quiet());
	host_stop();
}

TEST_HARNESS_MAIN
