// SPDX-License-Identifier: MIT
/* Who is woken early. Three carriers have one stage of a chain each, and the first one runs. */
#include "script.h"

#define FIRST (&host.carriers[0])
#define SECOND (&host.carriers[1])
#define THIRD (&host.carriers[2])

static void stage_sends(u32 stage, struct psm_op op)
{
	op.thread = CHILD + stage;
	host_post(&host.carriers[stage], op);
	MUST(!psm_domain_enter(dom, &host.carriers[stage]));
}

/* The second and the third are asleep, and want notice. */
static void start_chain(void)
{
	start(host_config());
	for (int i = 0; i < 2; i++)
		MUST(add_signal(ROOT, 0) == SIGNAL + i);
	SEND(ROOT, FORK, .arg = 2);
	for (u32 i = 0; i < NR_CARRIERS; i++) {
		SEND(ROOT, CHILD, .codes = ANY, .arg = host.carriers[i].id);
		if (i < 2)
			SEND(ROOT, GRANT, .var = SIGNAL + i, .methods = EMIT);
	}
	SEND(ROOT, AFTER, .codes = ANY);
	SEND(ROOT, JOIN);
	for (u32 i = 1; i < NR_CARRIERS; i++) {
		stage_sends(i, OP(WAIT, .var = SIGNAL + i - 1, .methods = PRESENT));
		MUST(!psm_carrier_will_sleep(dom, &host.carriers[i], true));
	}
}

static void stage_pauses(u32 stage)
{
	psm_carrier_awake(&host.carriers[stage]);
	stage_sends(stage, OP(PAUSE, .codes = ANY));
}

TEST(the_next_in_line_gets_notice_when_a_cpu_is_left)
{
	start_chain();
	stage_pauses(0);
	EXPECT_FALSE(THIRD->noticed);
	EXPECT_EQ(THIRD, psm_carrier_will_sleep(dom, FIRST, true));
	EXPECT_TRUE(THIRD->noticed && !SECOND->noticed && !FIRST->noticed);
	host_stop();
}

TEST(a_sleeper_gets_notice_only_once)
{
	start_chain();
	stage_pauses(0);
	ASSERT_EQ(THIRD, psm_carrier_will_sleep(dom, FIRST, true));
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, FIRST, true));
	host_stop();
}

TEST(notice_needs_both_carriers_to_ask_for_it)
{
	start_chain();
	stage_pauses(0);
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, FIRST, false));
	psm_carrier_will_sleep(dom, THIRD, false);
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, FIRST, true));
	EXPECT_FALSE(THIRD->noticed);
	host_stop();
}

TEST(a_carrier_gives_itself_no_notice)
{
	start_chain();
	stage_pauses(0);
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, THIRD, true));
	EXPECT_FALSE(THIRD->noticed);
	host_stop();
}

TEST(no_notice_is_given_while_several_threads_run)
{
	start_chain();
	stage_sends(0, OP(WITHDRAW, .var = SIGNAL, .methods = EMIT));
	ASSERT_EQ(THIRD->id, dom->next_in_line);
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, FIRST, true));
	host_stop();
}

TEST(the_first_to_pause_gets_notice_at_the_end_of_the_chain)
{
	start_chain();
	stage_pauses(0);
	psm_carrier_will_sleep(dom, FIRST, true);
	stage_pauses(1);
	EXPECT_EQ(FIRST, psm_carrier_will_sleep(dom, SECOND, true));
	host_stop();
}

TEST(an_event_cancels_the_request_for_notice)
{
	start_chain();
	stage_pauses(0);
	psm_carrier_interrupt(dom, THIRD);
	EXPECT_EQ(NULL, psm_carrier_will_sleep(dom, FIRST, true));
	host_stop();
}

TEST_HARNESS_MAIN
