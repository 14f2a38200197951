// SPDX-License-Identifier: MIT
/* Threads that are unlinked, suspended or yet to enter, one operation at a time. */
#include "script.h"

TEST(a_thread_that_links_early_gets_no_hooks_until_it_is_back)
{
	start_with_child(host_config());
	SEND(ROOT, HOOK, .arg = PSM_HOOK_ALWAYS);
	SEND(ROOT, UNLINK, .codes = ANY, .cookie = 2);
	SEND(ROOT, LINK);
	SEND(CHILD, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(CHILD, PSM_EVENT_TICK));
	SEND(CHILD, EXIT);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	SEND(ROOT, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_HOOK));
}

static void suspend_unlinked_child(struct psm_create config, u64 due, u64 root_wakes)
{
	start_with_child(config);
	SEND(CHILD, UNLINK, .codes = ANY, .cookie = due);
	SEND(ROOT, ORDER, .arg = PSM_ORDER_SUSPEND);
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = root_wakes);
}

TEST(a_stall_has_one_tick_however_late_a_suspended_thread_links)
{
	suspend_unlinked_child(host_config(), 5, PSM_NEVER);
	SEND(CHILD, LINK);
	EXPECT_EQ(PSM_CAUSE_STALL, dom->failure.cause);
	EXPECT_EQ(0, dom->tick);
}

TEST(the_clock_waits_for_a_suspended_thread_only_once_it_is_resumed)
{
	struct psm_create config = host_config();

	config.clock = PSM_CLOCK_PERIODIC;
	config.period_ns = PERIOD;
	suspend_unlinked_child(config, 2, 4);
	host.now += 4 * PERIOD;
	psm_domain_alarm(dom);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));

	SEND(ROOT, ORDER, .arg = PSM_ORDER_RESUME);
	SEND(ROOT, PAUSE, .codes = ANY, .cookie = PSM_NEVER);
	EXPECT_EQ(PSM_WAITS_CLOCK, dom->clock.waits_for);
	host.now += PERIOD;
	psm_domain_alarm(dom);
	EXPECT_EQ(PSM_WAITS_LINK, dom->clock.waits_for);
	SEND(CHILD, LINK);
	EXPECT_TRUE(hears(CHILD, PSM_EVENT_TICK));
	EXPECT_EQ(5, dom->tick);
}

TEST(a_child_of_a_suspended_thread_is_suspended_too)
{
	const u32 grandchild = 3;

	start_with_child(host_config());
	SEND(CHILD, SPAWN, .arg = 1);
	ASSERT_TRUE(hears(grandchild, PSM_EVENT_START));
	SEND(grandchild, PAUSE, .codes = ANY);
	SEND(CHILD, ORDER, .arg = PSM_ORDER_STOP);
	SEND(CHILD, REAP, .codes = ANY, .cookie = PSM_NEVER, .flags = PSM_OP_F_FINAL);
	SEND(ROOT, ORDER, .arg = PSM_ORDER_SUSPEND);
	SEND(ROOT, PAUSE, .codes = ANY);
	ASSERT_TRUE(hears(grandchild, PSM_EVENT_ABORT));
	SEND(grandchild, EXIT);
	ASSERT_TRUE(hears(CHILD, PSM_EVENT_JOINED));

	SEND(CHILD, SPAWN, .arg = 1);
	ASSERT_TRUE(hears(grandchild, PSM_EVENT_START));
	SEND(grandchild, PAUSE, .codes = ANY);
	EXPECT_TRUE(psm_list_last(&dom->paused, struct psm_thread, link)->id == ROOT);
}

TEST(newcomers_that_leave_use_up_no_room)
{
	const struct psm_add_member request = { .name = "guest", .carrier = 1 };
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_OPEN;
	config.limits.threads = 2;
	config.limits.carriers = 2;
	host_start(config);
	for (int round = 0; round < 5; round++) {
		ASSERT_EQ(ROOT, psm_member_add(dom, &request));
		SEND(ROOT, EXIT);
	}
}

TEST(a_member_can_name_its_children_but_not_itself)
{
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_OPEN;
	host_start(config);
	ASSERT_EQ(ROOT, psm_member_add(dom, &(struct psm_add_member){ .name = "a", .carrier = 1 }));
	SEND(ROOT, LINK);
	ASSERT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	spawn_child(CHILD);
	EXPECT_EQ(0, SEND(CHILD, NAME, .name = "z"));
	EXPECT_EQ(-EPROTO, SEND(ROOT, NAME, .name = "z"));
}

TEST_HARNESS_MAIN
