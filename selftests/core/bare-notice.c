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

/* The second goes to sleep before the third, and neither has had notice. */
static void start_chain(u32 first_cpu, u32 second_cpu, u32 third_cpu)
{
	const u32 cpus[] = { first_cpu, second_cpu, third_cpu };

	start(host_config());
	for (int i = 0; i < 2; i++)
		MUST(add_signal(ROOT, 0) == SIGNAL + i);
	SEND(ROOT, FORK, .arg = 2);
	for (u32 i = 0; i < NR_CARRIERS; i++) {
		SEND(ROOT, CHILD, .codes = ANY, .arg = host.carriers[i].id);
		if (i < 2)
			SEND(ROOT, GRANT, .var = SIGNAL + i, .methods = EMIT);
		psm_carrier_awake(&host.carriers[i], cpus[i]);
	}
	SEND(ROOT, AFTER, .codes = ANY);
	SEND(ROOT, JOIN);
	for (u32 i = 1; i < NR_CARRIERS; i++) {
		stage_sends(i, OP(WAIT, .var = SIGNAL + i - 1, .methods = PRESENT));
		psm_carrier_will_sleep(dom, &host.carriers[i], false);
	}
	SECOND->wants_notice = true;
	THIRD->wants_notice = true;
}

static void first_pauses(void)
{
	stage_sends(0, OP(PAUSE, .codes = ANY));
}

TEST(the_next_in_line_gets_notice_on_a_free_cpu)
{
	start_chain(0, 1, 2);
	first_pauses();
	EXPECT_TRUE(THIRD->noticed && !SECOND->noticed);
	host_stop();
}

TEST(but_only_if_it_wants_it)
{
	start_chain(0, 1, 0);
	THIRD->wants_notice = false;
	first_pauses();
	psm_carrier_will_sleep(dom, FIRST, true);
	EXPECT_FALSE(THIRD->noticed || FIRST->noticed);
	host_stop();
}

TEST(not_on_the_cpu_of_the_one_before_it)
{
	start_chain(0, 1, 1);
	first_pauses();
	psm_carrier_will_sleep(dom, FIRST, true);
	EXPECT_FALSE(THIRD->noticed || FIRST->noticed);
	host_stop();
}

TEST(a_cpu_in_use_goes_to_its_heir_when_it_is_left)
{
	start_chain(0, 1, 0);
	first_pauses();
	EXPECT_FALSE(THIRD->noticed);
	psm_carrier_will_sleep(dom, FIRST, true);
	EXPECT_TRUE(THIRD->noticed && !FIRST->noticed);
	host_stop();
}

TEST(but_not_while_another_is_awake_there)
{
	start_chain(0, 0, 0);
	first_pauses();
	psm_carrier_will_sleep(dom, FIRST, true);
	EXPECT_FALSE(THIRD->noticed);
	host_stop();
}

TEST(the_heir_is_who_has_slept_longest)
{
	start_chain(1, 0, 0);
	psm_carrier_awake(SECOND, 0);
	dom->totals.operations++;
	psm_carrier_will_sleep(dom, SECOND, true);
	EXPECT_TRUE(THIRD->noticed && !SECOND->noticed);
	host_stop();
}

TEST(among_many_carriers_the_cpu_does_not_matter)
{
	static struct psm_carrier others[16];
	static struct psm_queue queues[ARRAY_SIZE(others)];

	start_chain(0, 0, 0);
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		ASSERT_LT(0, psm_carrier_add(dom, &others[i], &queues[i]));
	first_pauses();
	EXPECT_TRUE(THIRD->noticed);
	host_stop();
}

TEST_HARNESS_MAIN
