// SPDX-License-Identifier: MIT
/* PSM_CREATE_RECOVER: waits for the dead, deaths that are put off, and carriers' states. */
#include "script.h"

#define VICTIM (&host.carriers[1])
#define GATE 1

static u32 victim;

static int victim_sends(struct psm_op op)
{
	op.thread = victim;
	host_post(VICTIM, op);
	return psm_domain_enter(dom, VICTIM);
}

/* Its second method is not admissible in its first state. */
static void begin(void)
{
	const struct psm_add_var request = {
		.carrier = 1, .thread = ROOT, .policy = 1, .flags = PSM_VAR_SHARED
	};
	struct psm_create config = host_config();
	struct psm_policy policy = signal_policy;

	config.flags = PSM_CREATE_CARRY_ON | PSM_CREATE_RECOVER | PSM_CREATE_OPEN;
	config.nr_founders = 1;
	host_start(config);
	MUST(psm_member_add(dom, &(struct psm_add_member){ .name = "root",
							   .flags = PSM_MEMBER_FOUNDER }) == 0);
	MUST(psm_member_add(dom, &(struct psm_add_member){ .name = "root", .carrier = 1 }) == ROOT);
	policy.admissible[0] = EMIT;
	policy.blockers[0][1] = 0;
	MUST(psm_policy_add(dom, &policy) == 1 && psm_var_add(dom, &request) == GATE);
	SEND(ROOT, LINK);
	MUST(hears(ROOT, PSM_EVENT_TICK));
}

static void next_tick(void)
{
	SEND(ROOT, PAUSE, .codes = ANY);
	MUST(hears(ROOT, PSM_EVENT_TICK));
}

static int add_victim(int name)
{
	return psm_member_add(dom, &(struct psm_add_member){ .name = { (char)name },
							     .carrier = VICTIM->id });
}

/* It is running when this returns. */
static void victim_joins(int name, u16 methods)
{
	host_attach(1, 0);
	victim = add_victim(name);
	victim_sends(OP(PREDICT, .var = GATE, .methods = methods));
	victim_sends(OP(LINK));
	next_tick();
}

static void victim_dies(void)
{
	psm_carrier_leave(dom, VICTIM);
	check_invariants();
}

static void lose(int name)
{
	victim_joins(name, EMIT);
	victim_dies();
	next_tick();
}

static void replace(int name)
{
	victim_joins(name, 0);
	victim_sends(OP(EXIT));
	psm_carrier_leave(dom, VICTIM);
}

static bool is_refused_for(const char *name)
{
	return !SEND(ROOT, WAIT, .var = GATE, .methods = PRESENT) &&
	       hears(ROOT, PSM_EVENT_REFUSED) && !strcmp(host.queues[0].lost_name, name);
}

TEST(a_loss_lasts_until_its_name_begins_a_tick)
{
	begin();
	lose('a');
	lose('b');
	EXPECT_TRUE(is_refused_for("a"));
	replace('c');
	replace('a');
	EXPECT_TRUE(is_refused_for("b"));
	replace('b');
	EXPECT_EQ(-EDEADLK, SEND(ROOT, WAIT, .var = GATE, .methods = PRESENT));
	host_stop();
}

TEST(an_observer_does_not_replace_the_dead_of_its_name)
{
	begin();
	lose('a');
	host_attach(1, 0);
	victim = psm_member_add(dom, &(struct psm_add_member){ .name = "a",
							       .carrier = VICTIM->id,
							       .flags = PSM_MEMBER_OBSERVER });
	victim_sends(OP(LINK));
	next_tick();
	victim_sends(OP(EXIT));
	EXPECT_TRUE(is_refused_for("a"));
	host_stop();
}

TEST(ever_new_names_take_no_more_memory_and_are_not_forgotten)
{
	size_t blocks;

	begin();
	for (int name = 'A'; name < 'U'; name++)
		lose(name);
	blocks = host.nr_blocks;
	for (int name = 'a'; name < 'u'; name++)
		lose(name);
	EXPECT_EQ(blocks, host.nr_blocks);
	for (int name = 'a'; name < 'u'; name++)
		replace(name);
	EXPECT_TRUE(is_refused_for("e"));
	host_stop();
}

TEST(a_pause_that_names_the_call_hears_of_its_tick_first)
{
	begin();
	lose('a');
	SEND(ROOT, PAUSE, .codes = ANY, .var = GATE, .methods = PRESENT);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	EXPECT_TRUE(is_refused_for("a"));
	host_stop();
}

TEST(without_memory_for_a_loss_the_domain_fails)
{
	begin();
	lose('a');
	victim_joins('b', EMIT);
	host.fail_in = 1;
	psm_carrier_leave(dom, VICTIM);
	EXPECT_EQ(ENOMEM, dom->failure.error);
	host_stop();
}

TEST(a_carrier_is_gone_when_its_threads_have_finished)
{
	u64 serial;

	begin();
	victim_joins('a', 0);
	serial = host.queues[1].serial;
	EXPECT_EQ(PSM_CARRIER_PRESENT, psm_carrier_state(dom, serial));
	victim_dies();
	EXPECT_EQ(PSM_CARRIER_DEAD, psm_carrier_state(dom, serial));
	next_tick();
	EXPECT_EQ(PSM_CARRIER_GONE, psm_carrier_state(dom, serial));
	host_attach(1, 0);
	EXPECT_EQ(PSM_CARRIER_GONE, psm_carrier_state(dom, serial));
	EXPECT_EQ(PSM_CARRIER_PRESENT, psm_carrier_state(dom, host.queues[1].serial));
	EXPECT_EQ(2, board.departures);
	host_stop();
}

TEST(a_deferred_death_waits_for_its_tick)
{
	begin();
	victim_joins('a', 0);
	victim_sends(OP(DEFER_DEATH, .cookie = 4));
	victim_sends(OP(UNLINK, .codes = ANY));
	victim_dies();
	EXPECT_EQ(-EBUSY,
		  psm_member_add(dom, &(struct psm_add_member){ .name = "a", .carrier = 3 }));
	while (!board.deaths && dom->tick < 10)
		next_tick();
	EXPECT_EQ(5, dom->tick);
	host_stop();
}

TEST(a_wait_for_a_repair_outlasts_the_damage)
{
	begin();
	victim_joins('a', EMIT);
	host.cells[GATE].damage = PSM_DAMAGE_DONE;
	SEND(ROOT, WAIT, .var = GATE, .methods = PRESENT, .flags = PSM_OP_F_REPAIR, .arg = EMIT);
	EXPECT_TRUE(quiet());
	victim_sends(OP(WITHDRAW, .var = GATE, .methods = EMIT));
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_ENABLED));
	EXPECT_EQ(-EPROTO, SEND(ROOT, WAIT, .var = GATE, .methods = PRESENT,
				.flags = PSM_OP_F_REPAIR, .arg = 4));
	host_stop();
}

TEST(a_host_without_room_takes_the_other_queues_later)
{
	begin();
	victim_joins('a', 0);
	dom->needs_room = true;
	host_post(VICTIM, OP(MISTAKE, .thread = victim));
	psm_carrier_take_along(dom, VICTIM);
	psm_domain_alarm(dom);
	EXPECT_EQ(0, dom->mistakes);
	dom->needs_room = false;
	psm_domain_alarm(dom);
	EXPECT_EQ(1, dom->mistakes);
	host_stop();
}

TEST_HARNESS_MAIN
