// SPDX-License-Identifier: MIT
/* What readers get after a writer has died in the middle of a write. */
#include <psmu/fault.h>

#include "safe-kill.h"
#include "torn.h"

#define FATAL_TICK 3
#define NR_TICKS 7
/* What the writer that survives adds to a sum. */
#define STEADY 100

/* The output, how its writer dies, and in which ticks its readers run. */
static struct scene {
	const struct psmu_layout *layout;
	uint32_t flags;
	uint32_t op;
	void (*die)(struct psmu_port *port);
	uint64_t every;
} scene;

static struct psmu_port *table_output(struct psmu_member *m)
{
	return declared(psmu_member_output(m, "table", scene.layout ?: &integers_layout,
					   PORT(.flags = scene.flags, .op = scene.op)));
}

static struct psmu_port *table_input(struct psmu_member *m, uint32_t flags)
{
	return declared(psmu_member_input(m, "table", NULL, PORT(.flags = flags)));
}

static void write_until_death(struct psmu_member *m)
{
	struct psmu_port *table = table_output(m);

	while (next(m) && tick_of(m) < FATAL_TICK)
		write_table(table, tick_of(m) + 1);
	/* One part of a sum is there by now, and the other comes after the death. */
	if (scene.op)
		EVENTUALLY(news->tick == FATAL_TICK);
	scene.die(table);
}

static void add_first(struct psmu_member *m)
{
	struct psmu_port *table = table_output(m);

	while (next(m)) {
		write_table(table, STEADY);
		news->tick = tick_of(m);
	}
}

static void add_last(struct psmu_member *m)
{
	struct psmu_port *table = table_output(m);

	while (next(m)) {
		if (tick_of(m) == FATAL_TICK)
			await_step(1);
		write_table(table, STEADY);
	}
}

static bool is_one_tick(void)
{
	return scene.op || scene.flags & PSMU_PORT_ONE_TICK;
}

static int64_t value_in(int64_t tick)
{
	if (tick < 0)
		return 0;
	if (tick < FATAL_TICK)
		return tick + 1 + (scene.op ? 2 * STEADY : 0);
	if (scene.op)
		return 2LL * STEADY;
	return is_one_tick() ? 0 : FATAL_TICK;
}

static void check_input(struct psmu_port *input, int64_t tick)
{
	MUST(psmu_port_present(input) == (!is_one_tick() || value_in(tick)));
	MUST(view_table(input) == value_in(tick));
	MUST(read_table(input) == value_in(tick));
}

static void check_ticks(struct psmu_member *m, bool is_delayed_first)
{
	struct psmu_port *now = table_input(m, 0), *delayed = table_input(m, PSMU_PORT_DELAYED);

	OK(psmu_member_every(m, scene.every ?: 1));
	while (next(m)) {
		if (is_delayed_first)
			check_input(delayed, tick_of(m) - 1);
		check_input(now, tick_of(m));
		check_input(delayed, tick_of(m) - 1);
		MUST(psmu_port_gone(now) == (!scene.op && tick_of(m) > FATAL_TICK));
	}
}

static void check_table(struct psmu_member *m)
{
	check_ticks(m, false);
}

static void check_delayed_first(struct psmu_member *m)
{
	check_ticks(m, true);
}

/* Whether readers before and after @writer in program order, and an observer, get what they should. */
static bool readers_get_whole_values(struct role writer)
{
	struct actor *actors[6], *mortal;
	size_t count = 0;
	bool ok;

	if (scene.op)
		new_rig(FOUNDERS("a", "eye", "first", "last", "mortal", "z"), .ticks = NR_TICKS,
			CARRIES_ON);
	else
		new_rig(FOUNDERS("a", "eye", "mortal", "z"), .ticks = NR_TICKS, CARRIES_ON);
	mortal = start_role(writer);
	if (scene.op) {
		actors[count++] = start_member("first", add_first);
		actors[count++] = start_member("last", add_last);
	}
	actors[count++] = start_member("a", check_table);
	actors[count++] = start_member("z", check_delayed_first);
	actors[count++] = start_role(OBSERVER("eye", check_table));
	ok = is_killed(mortal);
	news->step = 1;
	while (count--)
		ok &= ends_well(actors[count]);
	return ok;
}

/* With the damage first seen in the tick of the death, in the next, and in the one after that. */
static bool always_whole(struct role writer)
{
	static const uint64_t rates[] = { 1, FATAL_TICK + 1, FATAL_TICK + 2 };
	bool ok = true;

	for (size_t i = 0; ok && i < ARRAY_SIZE(rates); i++) {
		scene.every = rates[i];
		ok = readers_get_whole_values(writer);
	}
	return ok;
}

#define MORTAL MEMBER("mortal", write_until_death)

TEST(an_output_keeps_its_last_whole_value_after_a_death_in_a_copy)
{
	scene = (struct scene){ .die = die_in_copy };
	EXPECT_TRUE(always_whole(MORTAL));
}

TEST(an_output_keeps_its_last_whole_value_after_a_death_in_a_borrow)
{
	scene = (struct scene){ .die = die_in_borrow };
	EXPECT_TRUE(always_whole(MORTAL));
}

TEST(a_one_tick_output_that_was_torn_is_absent)
{
	scene = (struct scene){ .flags = PSMU_PORT_ONE_TICK, .die = die_in_copy };
	EXPECT_TRUE(readers_get_whole_values(MORTAL));
	scene.die = die_in_borrow;
	EXPECT_TRUE(always_whole(MORTAL));
}

TEST(a_sum_loses_only_the_part_that_was_torn)
{
	scene = (struct scene){ .op = PSMU_OP_SUM, .die = die_in_copy };
	EXPECT_TRUE(readers_get_whole_values(MORTAL));
	scene.layout = &doubles_layout;
	EXPECT_TRUE(readers_get_whole_values(MORTAL));
}

static void write_var_by_hand(struct psmu_thread *self)
{
	write_thrice_by_hand(self, declare_table(self, PSMU_VAR, 0), PSMU_WRITE);
}

static void add_by_hand(struct psmu_thread *self)
{
	write_thrice_by_hand(self, declare_table(self, PSMU_SIGNAL, PSMU_OP_SUM), PSMU_EMIT);
}

TEST(ports_get_whole_values_of_a_writer_that_books_by_hand)
{
	scene = (struct scene){};
	EXPECT_TRUE(readers_get_whole_values(BY_HAND("mortal", write_var_by_hand)));
	scene.op = PSMU_OP_SUM;
	EXPECT_TRUE(readers_get_whole_values(BY_HAND("mortal", add_by_hand)));
}

/* Lets a stepped rig of these two run up to the end of the tick in which the first dies. */
static struct psmu_control *run_to_death(struct role writer, struct role other,
					 struct actor **survivor)
{
	struct psmu_control *control;
	struct actor *mortal;

	new_rig(FOUNDERS(writer.name, other.name), .clock = PSMU_CLOCK_STEPPED, CARRIES_ON);
	mortal = start_role(writer);
	*survivor = start_role(other);
	control = open_control();
	OK(psmu_control_wait(control, NULL));
	step(control, FATAL_TICK);
	MUST(is_killed(mortal));
	return control;
}

static bool ends_when_killed(struct psmu_control *control, struct actor *actor)
{
	OK(psmu_control_kill(control));
	psmu_control_close(control);
	return ends_well(actor);
}

/* Returns the number, or an error. */
static int64_t get_table(struct psmu_control *control)
{
	void *table;
	size_t size;
	int64_t number = psmu_control_get(control, "table", &table, &size, NULL);

	if (number)
		return number;
	MUST(size == sizeof(struct table));
	number = number_in(table);
	free(table);
	return number;
}

TEST(a_control_gets_the_last_whole_value_before_any_member_has_read_it)
{
	static const struct {
		struct scene scene;
		int64_t expected;
	} cases[] = {
		{ { .die = die_in_borrow }, FATAL_TICK },
		{ { .die = die_in_copy, .flags = PSMU_PORT_ONE_TICK }, -ENODATA },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct psmu_control *control;
		struct actor *other;

		scene = cases[i].scene;
		control = run_to_death(MORTAL, MEMBER("other", idle), &other);
		EXPECT_EQ(cases[i].expected, get_table(control));
		EXPECT_TRUE(ends_when_killed(control, other));
	}
}

TEST(a_control_gets_a_sum_without_the_part_that_was_torn)
{
	for (int is_ordered = 0; is_ordered < 2; is_ordered++) {
		struct psmu_control *control;
		struct actor *other;

		scene = (struct scene){ is_ordered ? &doubles_layout : NULL, .op = PSMU_OP_SUM,
					.die = die_in_copy };
		control = run_to_death(MORTAL, MEMBER("other", add_first), &other);
		EXPECT_EQ(STEADY, get_table(control));
		EXPECT_TRUE(ends_when_killed(control, other));
	}
}

/* Adds 1 to what it finds, in each tick. */
static void count_in_place(struct psmu_member *m)
{
	struct psmu_port *table = table_output(m);
	void *memory;

	while (next(m)) {
		news->count = read_table(table);
		OK(psmu_port_borrow_write(table, &memory));
		MUST(number_in(memory) == news->count);
		fill_cells(memory, NR_CELLS, news->count + 1);
		OK(psmu_port_release(table));
	}
}

/* Reads a reg two ticks after its writer's death, and no sooner. */
static void sample_late(struct psmu_member *m)
{
	struct psmu_port *table = table_input(m, 0);

	OK(psmu_member_every(m, FATAL_TICK + 2));
	while (next(m))
		news->count = read_table(table);
}

static void write_reg_by_hand(struct psmu_thread *self)
{
	write_thrice_by_hand(self, declare_table(self, PSMU_REG, 0), PSMU_WRITE);
}

TEST(a_replacement_finds_the_last_whole_value)
{
	const struct role writers[] = { MORTAL, BY_HAND("mortal", write_reg_by_hand) };

	scene = (struct scene){ .die = die_in_borrow };
	for (size_t i = 0; i < ARRAY_SIZE(writers); i++) {
		struct actor *other, *replacement;
		struct psmu_control *control = run_to_death(writers[i], MEMBER("z", idle), &other);

		replacement = start_member("mortal", count_in_place);
		step(control, 1);
		EXPECT_EQ(FATAL_TICK, (int64_t)news->count);
		EXPECT_EQ(FATAL_TICK + 1, get_table(control));
		EXPECT_TRUE(ends_when_killed(control, other) && ends_well(replacement));
	}
}

TEST(the_sample_of_a_reg_is_its_last_whole_value)
{
	struct actor *reader;
	struct psmu_control *control = run_to_death(BY_HAND("mortal", write_reg_by_hand),
						    MEMBER("reader", sample_late), &reader);

	step(control, 2);
	EXPECT_EQ(FATAL_TICK, (int64_t)news->count);
	EXPECT_TRUE(ends_when_killed(control, reader));
}

/* It is the first to read after the death, and cannot write the middle of the value. */
static void die_rolling_back(struct psmu_member *m)
{
	struct psmu_port *table = table_input(m, 0);
	const void *memory;

	MUST(next(m));
	OK(psmu_port_borrow_read(table, &memory) ?: psmu_port_release(table));
	set_trap(memory, PROT_READ);
	while (next(m))
		read_table(table);
}

static void die_in_whole_borrow(struct psmu_port *port)
{
	void *table;

	OK(psmu_port_borrow_write(port, &table));
	fill_cells(table, NR_CELLS, SPOILT);
	raise(SIGKILL);
}

TEST(a_member_or_an_observer_may_die_while_it_rolls_a_write_back)
{
	const struct role repairers[] = { MEMBER("repairer", die_rolling_back),
					  OBSERVER("repairer", die_rolling_back) };

	scene = (struct scene){ .die = die_in_whole_borrow, .every = FATAL_TICK + 2 };
	for (size_t i = 0; i < ARRAY_SIZE(repairers); i++) {
		struct actor *mortal, *reader, *repairer;

		new_rig(FOUNDERS("mortal", "reader", "repairer"), .ticks = NR_TICKS, CARRIES_ON);
		mortal = start_role(MORTAL);
		reader = start_member("reader", check_table);
		repairer = start_role(repairers[i]);
		EXPECT_TRUE(is_killed(mortal) && is_killed(repairer));
		EXPECT_TRUE(ends_well(reader));
	}
}

/* Is refused from the death on, and resets the variable two ticks later. */
static void read_by_hand(struct psmu_thread *self)
{
	struct psmu_var *var = declare_table(self, PSMU_VAR, 0);

	MUST(link_by_hand(self));
	do {
		int64_t tick = (int64_t)psmu_tick(self);
		bool is_refused = tick >= FATAL_TICK && tick <= FATAL_TICK + 2;

		if (tick == FATAL_TICK + 2)
			MUST(psmu_var_reset(self, var) == 1);
		MUST(call_table(self, var, PSMU_READ) ==
		     (is_refused ? -ENOTRECOVERABLE : value_in(tick)));
	} while (!psmu_pause(self));
}

TEST(a_reader_by_hand_is_refused_until_a_reset_which_leaves_the_ports_their_value)
{
	struct actor *mortal, *old, *new;

	scene = (struct scene){ .die = die_in_borrow };
	new_rig(FOUNDERS("mortal", "old", "new"), .ticks = NR_TICKS, CARRIES_ON);
	mortal = start_role(MORTAL);
	old = start_role(BY_HAND("old", read_by_hand));
	new = start_member("new", check_table);
	EXPECT_TRUE(is_killed(mortal) && ends_well(old) && ends_well(new));
}

/* ---- Deaths at random instants ---- */

enum {
	STANDING,
	FLEETING,
	INTEGER_SUM,
	DOUBLE_SUM,
	NR_OUTPUTS
};

static struct psmu_port *declare_one_of_all(struct psmu_member *m, int which, bool is_output,
					    uint32_t input_flags)
{
	static const char *const names[] = { "standing", "fleeting", "integers", "doubles" };
	const struct psmu_layout *layout = which == DOUBLE_SUM ? &doubles_layout : &integers_layout;

	if (!is_output)
		return declared(
			psmu_member_input(m, names[which], layout, PORT(.flags = input_flags)));
	return declared(psmu_member_output(m, names[which], layout,
					   PORT(.flags = which == FLEETING ? PSMU_PORT_ONE_TICK : 0,
						.op = which >= INTEGER_SUM ? PSMU_OP_SUM : 0)));
}

/* Writes the tick plus 1 to each, by turns as a copy and in place. */
static void write_all(struct psmu_member *m)
{
	struct psmu_port *outputs[NR_OUTPUTS];
	void *memory;

	for (int i = 0; i < NR_OUTPUTS; i++)
		outputs[i] = declare_one_of_all(m, i, true, 0);
	while (next(m)) {
		for (int i = 0; i < NR_OUTPUTS; i++) {
			if (tick_of(m) % 2) {
				write_table(outputs[i], tick_of(m) + 1);
				continue;
			}
			OK(psmu_port_borrow_write(outputs[i], &memory));
			fill_cells(memory, NR_CELLS, tick_of(m) + 1);
			OK(psmu_port_release(outputs[i]));
		}
		news->count++;
	}
}

/* Adds to the sums. Each output must have all or none of the victim's write, and keep to that. */
static void check_all(struct psmu_member *m)
{
	struct psmu_port *now[NR_OUTPUTS], *delayed[NR_OUTPUTS], *sums[NR_OUTPUTS];
	int64_t before[NR_OUTPUTS] = {};

	for (int i = 0; i < NR_OUTPUTS; i++) {
		now[i] = declare_one_of_all(m, i, false, 0);
		delayed[i] = declare_one_of_all(m, i, false, PSMU_PORT_DELAYED);
		sums[i] = i >= INTEGER_SUM ? declare_one_of_all(m, i, true, 0) : NULL;
	}
	while (next(m) && !news->done) {
		for (int i = 0; i < NR_OUTPUTS; i++) {
			int64_t base = sums[i] ? STEADY : 0, number;

			if (sums[i])
				write_table(sums[i], STEADY);
			MUST(view_table(delayed[i]) == before[i]);
			number = tick_of(m) % 3 ? view_table(now[i]) : read_table(now[i]);
			MUST(number == base + tick_of(m) + 1 ||
			     number == (i == STANDING ? before[i] : base));
			before[i] = number;
		}
		news->tick = tick_of(m);
	}
}

LONG_TEST(no_value_is_torn_by_kills_at_random_instants)
{
	struct actor *checker, *victim;
	struct psmu_domain *outside;

	new_rig(FOUNDERS("checker", "victim"), CARRIES_ON);
	checker = start_member("checker", check_all);
	victim = start_member("victim", write_all);
	await_progress();
	ASSERT_EQ(0, psmu_domain_join(rig_name, "killer", &rig_opts, &outside));
	for_each_seed(seed, 40) {
		int64_t count = news->count;

		EVENTUALLY(news->count > count || has_exited(checker->pid));
		usleep(seed * 7919 % 2000);
		ASSERT_EQ(0, kill_outside_the_lock(outside, victim->pid));
		ASSERT_TRUE(is_killed(victim));
		await_progress();
		victim = start_member("victim", write_all);
	}
	news->done = true;
	EXPECT_TRUE(ends_well(checker));
	EXPECT_EQ(0, psmu_domain_destroy(outside));
	EXPECT_TRUE(ends_when_killed(open_control(), victim));
}

TEST_HARNESS_MAIN
