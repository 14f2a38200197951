// SPDX-License-Identifier: MIT
/* Members that join a rig that runs: each is checked alone, and its mistake refuses only itself. */
#include "cast.h"
#include "libpsmu/footprint.h"

PSMU_ARRAY_LAYOUT(large, char[100000]);

static size_t count_variables(void)
{
	struct psmu_control *control = open_control();
	struct psmu_snapshot *snapshot;
	size_t count;

	EVENTUALLY(!psmu_control_snapshot(control, &snapshot));
	count = psmu_snapshot_domain(snapshot)->nr_vars;
	psmu_snapshot_destroy(snapshot);
	psmu_control_close(control);
	return count;
}

/* ---- Mistakes ---- */

static void have_wishes(struct psmu_member *m)
{
	psmu_member_input(m, "count", I64, PORT(.unit = "s"));
	input(m, "wish", INITIAL(0));
	parameter(m, "gain", 2);
	output(m, "sum", .op = PSMU_OP_SUM);
	idle(m);
}

static const struct {
	int error;
	const char *text;
} refusals[] = {
	{ -EPROTOTYPE, "'late' reads 'cuont', which nobody writes; the nearest name is 'count'" },
	{ -EPROTOTYPE, "'count' has two writers: 'counter' and 'late'" },
	{ -EPROTOTYPE, "float64" },
	{ -EPROTOTYPE, "'ms'" },
	{ -EPROTOTYPE, "'wish'" },
	{ -EPROTOTYPE, "the defaults of 'gain' differ: 'wisher' has 2, and 'late' has 3" },
	{ -EPROTOTYPE, "'gain' is a parameter of 'wisher', and an input of 'late'" },
	{ -EPROTOTYPE, "'sum' is combined by sum in 'wisher', and by min in 'late'" },
	{ -EPROTOTYPE, "raise max_variables or max_value_bytes" },
	{ -EPROTOTYPE, "raise max_variables or max_value_bytes" },
	{ -EINVAL, "cannot declare output 'bare': it needs a layout" },
	{ -EINVAL, "cannot write 'extra' before its first tick" },
	{ -ECONNABORTED, "member 'late' failed: no camera" },
};

/* Beside each mistake it has ports that are fine, and that must leave no trace either. */
static void make_mistake(struct psmu_member *m, size_t which)
{
	struct psmu_port *extra = output(m, "extra");

	parameter(m, "spare", 1);
	if (which == 0)
		input(m, "cuont");
	else if (which == 1)
		output(m, "count");
	else if (which == 2)
		psmu_member_input(m, "count", F64, NULL);
	else if (which == 3)
		input(m, "count", .unit = "ms");
	else if (which == 4)
		psmu_member_output(m, "wish", F64, NULL);
	else if (which == 5)
		parameter(m, "gain", 3);
	else if (which == 6)
		input(m, "gain");
	else if (which == 7)
		output(m, "sum", .op = PSMU_OP_MIN);
	else if (which == 8)
		MUST(output(m, "a") && output(m, "b") && output(m, "c"));
	else if (which == 9)
		MUST(psmu_member_output(m, "a", &large, NULL) &&
		     psmu_member_output(m, "b", &large, NULL));
	else if (which == 10)
		psmu_member_output(m, "bare", NULL, NULL);
	else if (which == 11)
		psmu_port_write(extra, &(int64_t){ 0 }, sizeof(int64_t));
	else
		psmu_member_fail(m, "no %s", "camera");
	REFUSED(refusals[which].error, refusals[which].text, psmu_member_next(m));
}

static bool is_refused(size_t which, uint32_t flags, bool closes)
{
	pid_t pid = fork_child();
	/* Not on the stack, so that it is no leak. */
	static struct psmu_member *m;

	if (pid)
		return !reap(pid);
	OK(try_to_open("late", flags, &m));
	make_mistake(m, which);
	if (closes)
		REFUSED(refusals[which].error, refusals[which].text, psmu_member_close(m));
	_exit(0);
}

LONG_TEST(each_kind_of_mistake_refuses_only_the_latecomer_and_changes_nothing)
{
	struct actor *actors[2], *wisher;
	struct psmu_member *m;

	new_rig(FOUNDERS("counter", "reader", "wisher"), .max_variables = 7,
		.max_value_bytes = 150000);
	wisher = start_member("wisher", have_wishes);
	start_counting(actors);
	for (size_t which = 0; which < ARRAY_SIZE(refusals); which++) {
		EXPECT_TRUE(is_refused(which, 0, true));
		EXPECT_TRUE(is_refused(which, PSMU_DOMAIN_STRICT, false));
		EXPECT_EQ(3, count_variables());
	}
	m = open_member("late");
	psmu_member_output(m, "extra", F64, NULL);
	psmu_member_parameter(m, "spare", F64, NULL);
	EXPECT_EQ(1, psmu_member_next(m));
	EXPECT_EQ(0, psmu_member_close(m));
	EXPECT_TRUE(stop_counting(actors) && ends_well(wisher));
}

static void write_twice(struct psmu_member *m)
{
	struct psmu_port *extra = output(m, "extra");

	MUST(next(m));
	put(extra, 1);
	psmu_port_write(extra, &(int64_t){ 2 }, sizeof(int64_t));
}

TEST(once_it_has_had_a_tick_its_mistake_fails_the_run)
{
	struct actor *idler;

	new_rig(FOUNDERS("idler"));
	idler = start_member("idler", idle);
	EXPECT_TRUE(ends_with(start_member("late", write_twice), -EINVAL, "a second time"));
	EXPECT_TRUE(ends_with(idler, -ECONNABORTED, "member 'late' writes 'extra' a second time"));
}

TEST(a_member_without_founders_takes_the_domain_as_it_is)
{
	struct actor *actors[2];
	struct psmu_member *m;

	new_rig(COUNTING, .seed = 5, .period_ns = MS, .clock = PSMU_CLOCK_FREE);
	start_counting(actors);
	REFUSED(-EINVAL, "a number of ticks of 0, and this member asks for 9",
		psmu_member_open(rig_name, "late", PSMU_OPTS(psmu_domain_opts, .ticks = 9), &m));
	REFUSED(-EINVAL, "a period_ns of 1000000",
		psmu_member_open(rig_name, "late", PSMU_OPTS(psmu_domain_opts, .period_ns = 2),
				 &m));
	REFUSED(-EINVAL, "founders",
		psmu_member_open(rig_name, "late",
				 PSMU_OPTS(psmu_domain_opts, FOUNDERS("late"), .seed = 5,
					   .period_ns = MS, .clock = PSMU_CLOCK_FREE),
				 &m));
	REFUSED(-EEXIST, "'reader'", psmu_member_open(rig_name, "reader", NULL, &m));
	EXPECT_EQ(NULL, m);
	ASSERT_EQ(0, setenv("PSM_DOMAIN", rig_name, true));
	ASSERT_EQ(0,
		  psmu_member_open(NULL, "late", PSMU_OPTS(psmu_domain_opts, .period_ns = MS), &m));
	EXPECT_TRUE(next(m) && tick_of(m) > 0);
	EXPECT_EQ(0, psmu_member_close(m));
	EXPECT_TRUE(stop_counting(actors));
}

/* ---- Taking over ---- */

/* Adds 1 to the value that it finds in "level". Returns that. */
static int64_t raise_level(const char *name, bool states_initial)
{
	struct psmu_member *m = open_member(name);
	struct psmu_port *level = states_initial ? output(m, "level", INITIAL(10)) :
						   output(m, "level");
	struct psmu_port *flash = states_initial ? output(m, "flash", ONE_TICK, INITIAL(10)) :
						   output(m, "flash", ONE_TICK);
	int64_t found;
	void *memory;

	MUST(next(m));
	OK(psmu_port_borrow_write(level, &memory));
	found = (*(int64_t *)memory)++;
	OK(psmu_port_release(level) ?: psmu_port_borrow_write(flash, &memory));
	MUST(*(int64_t *)memory == 10);
	OK(psmu_port_release(flash) ?: psmu_member_close(m));
	return found;
}

TEST(an_output_whose_writer_has_left_can_be_taken_over_as_it_stands)
{
	struct actor *actors[2];
	struct psmu_member *m;

	new_rig(COUNTING);
	start_counting(actors);
	EXPECT_EQ(10, raise_level("first", true));
	EXPECT_EQ(11, raise_level("second", false));
	EXPECT_EQ(12, raise_level("first", true));
	m = open_member("third");
	output(m, "level", INITIAL(9));
	REFUSED(-EPROTOTYPE, "'level' has another initial value in 'third' than in 'first'",
		psmu_member_next(m));
	EXPECT_EQ(-EPROTOTYPE, psmu_member_close(m));
	EXPECT_TRUE(stop_counting(actors));
}

/* ---- Optional inputs whose writer comes late ---- */

/* Says in news->count which tick is its first. */
static void write_late(struct psmu_member *m)
{
	struct psmu_port *x = output(m, "x"), *pulse = output(m, "pulse", ONE_TICK);

	while (next(m)) {
		if (!news->count)
			news->count = tick_of(m) + 1;
		put(x, tick_of(m));
		put(pulse, tick_of(m));
		news->step = 1;
	}
}

/* The writer counts from the tick after its first, and for a delayed input from the one after that. */
static void read_late(struct psmu_member *m)
{
	struct psmu_port *now[] = { input(m, "x", INITIAL(-1)), input(m, "pulse", INITIAL(-1)) };
	struct psmu_port *last[] = { input(m, "x", DELAYED, INITIAL(-2)),
				     input(m, "pulse", DELAYED, INITIAL(-2)) };
	struct psmu_port *bare = psmu_member_input(
		m, "x", NULL, PORT(.flags = PSMU_PORT_OPTIONAL | PSMU_PORT_DELAYED));

	while (next(m)) {
		int64_t tick = tick_of(m), from = news->count ?: INT64_MAX;

		for (size_t i = 0; i < 2; i++) {
			MUST(get(now[i]) == (tick >= from ? tick : -1));
			MUST(get(last[i]) == (tick > from ? tick - 1 : -2));
			MUST(psmu_port_present(last[i]) == (tick > from));
		}
		MUST(!!psmu_port_layout(bare) == (tick > from));
		MUST(tick <= from || get(bare) == tick - 1);
		news->tick = tick;
		if (tick - 3 > from && *own_name == 'r')
			OK(psmu_member_stop(m));
	}
}

LONG_TEST(optional_inputs_get_a_late_writer_in_a_tick_that_follows_from_its_arrival)
{
	for_each_seed(seed, 20) {
		struct actor *eye, *reader, *writer;

		set_jitter(seed - 1);
		new_rig(FOUNDERS("reader", "eye"));
		reader = start_member("reader", read_late);
		eye = start_role(OBSERVER("eye", read_late));
		await_progress();
		writer = start_member("writer", write_late);
		ASSERT_TRUE(ends_well(reader) && ends_well(eye) && ends_well(writer));
	}
}

TEST(a_late_writer_counts_from_its_arrival_even_if_it_has_come_before_tick_0)
{
	struct actor *idler, *reader, *writer;

	new_rig(FOUNDERS("reader", "idler"));
	reader = start_member("reader", read_late);
	writer = start_member("writer", write_late);
	idler = start_member("idler", idle);
	EXPECT_TRUE(ends_well(reader) && ends_well(idler) && ends_well(writer));
}

TEST(a_late_writer_that_has_left_before_its_first_tick_does_not_hide_the_next)
{
	struct actor *reader, *writer;
	struct psmu_control *control;
	struct psmu_member *m;

	new_rig(FOUNDERS("reader"));
	reader = start_member("reader", read_late);
	await_progress();
	control = open_control();
	ASSERT_EQ(0, psmu_control_hold(control) ?: psmu_control_wait(control, NULL));
	m = open_member("hasty");
	MUST(output(m, "x") && output(m, "pulse", ONE_TICK));
	set_deadline_passed(psmu_member_thread(m), true);
	ASSERT_EQ(-ETIMEDOUT, psmu_member_next(m));
	ASSERT_EQ(0, psmu_member_close(m) ?: psmu_control_resume(control));
	psmu_control_close(control);
	await_progress();
	writer = start_member("writer", write_late);
	EXPECT_TRUE(ends_well(reader) && ends_well(writer));
}

TEST(a_latecomers_optional_delayed_input_is_right_in_its_first_tick)
{
	struct actor *actors[2], *writer;
	struct psmu_port *x, *count;
	struct psmu_member *m;

	new_rig(COUNTING);
	start_counting(actors);
	writer = start_member("writer", write_late);
	EVENTUALLY(news->step);
	await_progress();
	m = open_member("late");
	x = input(m, "x", DELAYED, INITIAL(-1));
	count = input(m, "count", DELAYED, INITIAL(-1));
	ASSERT_TRUE(next(m));
	EXPECT_EQ(tick_of(m) - 1, get(x));
	EXPECT_EQ(tick_of(m) + 99, get(count));
	EXPECT_EQ(0, psmu_member_close(m));
	EXPECT_TRUE(stop_counting(actors) && ends_well(writer));
}

/* ---- Coming and going ---- */

static void visit(int round)
{
	struct psmu_member *m;
	char name[16];

	snprintf(name, sizeof(name), "guest%d", round);
	OK(try_to_open(name, round % 3 ? 0 : PSMU_DOMAIN_OBSERVER, &m));
	input(m, "count", DELAYED);
	/* This makes its manifest large. */
	psmu_member_parameter(m, "table", &large, NULL);
	if (round % 3)
		output(m, round % 3 == 1 ? "extra" : "count");
	MUST(psmu_member_next(m) == (round % 3 == 2 ? -EPROTOTYPE : 1));
	psmu_member_close(m);
}

static long footprint(void)
{
	struct psmu_member *m = open_member("meter");
	long bytes;

	MUST(next(m));
	bytes = shared_in_core();
	OK(psmu_member_close(m));
	return bytes;
}

LONG_TEST(many_that_come_and_go_leak_no_shared_memory)
{
	struct actor *actors[2];
	long before;

	new_rig(COUNTING);
	start_counting(actors);
	for (int round = 0; round < 6; round++)
		visit(round);
	before = footprint();
	for (int round = 0; round < 60 + effort(600); round++)
		visit(round);
	EXPECT_GT(before + MIB, footprint());
	EXPECT_TRUE(stop_counting(actors));
}

static void come_as_it_ends(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count", DELAYED), *own = output(m, own_name);

	parameter(m, "gain", 1);
	news->count++;
	while (next(m))
		put(own, get(count));
}

LONG_TEST(a_latecomer_that_meets_the_end_of_the_run_just_gets_no_tick)
{
	starts_in_order = false;
	for_each_seed(seed, 40) {
		struct actor *actors[2], *late[3];

		new_rig(COUNTING);
		start_counting(actors);
		set_jitter(seed);
		late[0] = start_member("x", come_as_it_ends);
		late[1] = start_member("y", come_as_it_ends);
		late[2] = start_member("z", come_as_it_ends);
		set_jitter(0);
		while (news->count < 3)
			usleep(10);
		news->done = true;
		ASSERT_TRUE(ends_well(actors[0]) && ends_well(actors[1]));
		ASSERT_TRUE(ends_well(late[0]) && ends_well(late[1]) && ends_well(late[2]));
	}
}

TEST_HARNESS_MAIN
