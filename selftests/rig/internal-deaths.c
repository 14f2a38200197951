// SPDX-License-Identifier: MIT
/* What a launcher and a gateway can ask for, which no public function offers. */
#include <psmu/fault.h>

#include "rig/member.h"
#include "runtime/var/meta.h"
#include "torn.h"

#define FATAL_TICK 3
#define NR_TICKS 7

static struct by_hand {
	const struct psmu_type *type;
	enum psmu_op op;
	int write;
	int64_t expected[NR_TICKS];
} by_hand;

static struct psmu_var *declare_whole(struct psmu_thread *self)
{
	self->domain->keeps_whole = true;
	return declare_table(self, by_hand.type, by_hand.op);
}

static void write_by_hand(struct psmu_thread *self)
{
	write_thrice_by_hand(self, declare_whole(self), by_hand.write);
}

static void read_by_hand(struct psmu_thread *self)
{
	struct psmu_var *var = declare_whole(self);
	bool has_last = by_hand.type != PSMU_REG;
	const void *table;

	OK(psmu_predict(self, var, has_last ? PSMU_LAST : PSMU_READ, PSMU_MANY));
	MUST(link_by_hand(self));
	do {
		if (has_last && self->tick)
			MUST(call_table(self, var, PSMU_LAST) == by_hand.expected[self->tick - 1]);
		OK(psmu_borrow_read(self, var, &table, NULL));
		MUST(number_in(table) == by_hand.expected[self->tick]);
		OK(psmu_release(self, var));
		MUST(call_table(self, var, PSMU_READ) == by_hand.expected[self->tick]);
	} while (!psmu_pause(self));
}

TEST(keeps_whole_gives_calls_by_hand_the_last_whole_value)
{
	const struct by_hand cases[] = {
		{ PSMU_VAR, 0, PSMU_WRITE, { 1, 2, 3, 3, 3, 3, 3 } },
		{ PSMU_REG, 0, PSMU_WRITE, { 0, 1, 2, 3, 3, 3, 3 } },
		{ PSMU_SIGNAL, PSMU_OP_NONE, PSMU_EMIT, { 1, 2, 3 } },
		{ PSMU_SIGNAL, PSMU_OP_SUM, PSMU_EMIT, { 1, 2, 3 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct actor *mortal, *reader;

		by_hand = cases[i];
		new_rig(FOUNDERS("mortal", "reader"), .ticks = NR_TICKS, CARRIES_ON);
		mortal = start_role(BY_HAND("mortal", write_by_hand));
		reader = start_role(BY_HAND("reader", read_by_hand));
		EXPECT_TRUE(is_killed(mortal) && ends_well(reader));
	}
}

static struct psmu_port *table_output(struct psmu_member *m, const struct psmu_layout *layout,
				      enum psmu_op op)
{
	return declared(psmu_member_output(m, "table", layout, PORT(.op = op)));
}

TEST(only_a_member_that_may_die_makes_a_backup)
{
	for (int i = 0; i < 3; i++) {
		struct psmu_member *m;
		struct psmu_port *table;

		new_rig(FOUNDERS("alone"), .flags = i ? PSMU_DOMAIN_CARRIES_ON : 0);
		m = open_member("alone");
		EXPECT_EQ(!!i, m->domain->may_die);
		m->domain->may_die &= i == 2;
		table = table_output(m, &integers_layout, 0);
		ASSERT_TRUE(next(m));
		write_table(table, 1);
		EXPECT_EQ(i == 2, !!var_meta_of(table->var)->backup);
		EXPECT_EQ(0, psmu_member_close(m));
	}
}

static void die_without_a_backup(struct psmu_member *m)
{
	struct psmu_port *table = table_output(m, &integers_layout, 0);

	MUST(next(m));
	write_table(table, 1);
	m->domain->may_die = false;
	MUST(next(m));
	die_in_borrow(table);
}

static void read_until_error(struct psmu_member *m)
{
	struct psmu_port *table = psmu_member_input(m, "table", NULL, NULL);

	while (next(m) && !psmu_port_read(table, table_of(0), sizeof(struct table)))
		MUST(!tick_of(m));
}

TEST(a_torn_value_without_a_backup_fails_the_run)
{
	struct actor *mortal, *reader;

	new_rig(FOUNDERS("mortal", "reader"), CARRIES_ON);
	mortal = start_member("mortal", die_without_a_backup);
	reader = start_member("reader", read_until_error);
	EXPECT_TRUE(is_killed(mortal) && ends_with(reader, -EOWNERDEAD, "half written"));
}

/* Its read in tick 1 runs the tick hook, which adds up tick 0's values in the first buffer. */
static void die_in_tick_hook(struct psmu_member *m)
{
	struct psmu_port *delayed = psmu_member_input(m, "table", NULL, PORT(DELAYED));

	MUST(next(m) && next(m));
	set_trap(delayed->var->object.data, PROT_READ);
	read_table(delayed);
}

TEST(a_death_in_the_tick_hook_of_a_sum_does_no_damage)
{
	struct psmu_port *table, *delayed;
	struct psmu_death_info death;
	struct psmu_member *m;
	struct actor *mortal;

	new_rig(FOUNDERS("mortal", "writer"), CARRIES_ON);
	mortal = start_member("mortal", die_in_tick_hook);
	m = open_member("writer");
	table = table_output(m, &doubles_layout, PSMU_OP_SUM);
	delayed = psmu_member_input(m, "table", NULL, PORT(DELAYED));
	ASSERT_TRUE(next(m));
	write_table(table, 7);
	ASSERT_TRUE(next(m) && is_killed(mortal));
	EXPECT_EQ(7, read_table(delayed));
	ASSERT_TRUE(next(m) && !psmu_death_get(m->thread, 0, &death));
	EXPECT_FALSE(death.damaging);
	EXPECT_EQ(0, psmu_member_close(m));
}

static void die_in_tick_1(struct psmu_member *m)
{
	output(m, "level");
	MUST(next(m) && next(m));
	raise(SIGKILL);
}

static struct psmu_member *open_gateway(struct actor **mortal)
{
	new_rig(FOUNDERS("gateway", "mortal"), CARRIES_ON);
	*mortal = start_member("mortal", die_in_tick_1);
	return open_member("gateway");
}

TEST(a_gateway_learns_before_a_tick_that_a_writer_is_gone_in_it)
{
	struct gone_cache cache = {};
	struct actor *mortal;
	struct psmu_member *m = open_gateway(&mortal);
	struct psmu_port *level = input(m, "level");

	for (int tick = 0; tick < 4; tick++) {
		ASSERT_TRUE(next(m));
		/* After this the writer has ended its tick. */
		get(level);
		EXPECT_EQ(tick >= 1, writers_are_gone_next(m->thread, level->var, &cache));
		EXPECT_EQ(tick >= 2, psmu_port_gone(level));
	}
	EXPECT_TRUE(is_killed(mortal) && !psmu_member_close(m));
}

TEST(what_a_gateway_sets_holds_from_the_next_tick_whoever_writes)
{
	static const char set[] = "-g-.-g.--", expected[] = "..gg..g..";
	struct actor *mortal;
	struct psmu_member *m = open_gateway(&mortal);
	struct psmu_port *level = input(m, "level");

	for (size_t tick = 0; set[tick]; tick++) {
		ASSERT_TRUE(next(m));
		if (set[tick] != '-')
			ASSERT_EQ(0, writers_set_gone(m->thread, level->var, set[tick] == 'g'));
		EXPECT_EQ(expected[tick] == 'g', psmu_port_gone(level));
	}
	EXPECT_TRUE(is_killed(mortal) && !psmu_member_close(m));
}

TEST_HARNESS_MAIN
