// SPDX-License-Identifier: MIT
/* Observers with ports come, go, fail and die, and the run neither fails nor waits for them. */
#include "cast.h"

/* A role for a latecomer that stays for three ticks. */
static void look_briefly(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count"), *before = input(m, "count", DELAYED);
	struct psmu_port *own = parameter(m, "zoom", 4);

	for (int left = 3; left--;) {
		MUST(next(m) && get(count) == tick_of(m) + 100);
		MUST(get(before) == tick_of(m) + 99 && get(own) == 4);
	}
}

TEST(observers_come_and_go)
{
	struct actor *actors[2];

	new_rig(COUNTING);
	start_counting(actors);
	for (int i = 0; i < 3; i++)
		EXPECT_TRUE(ends_well(start_role(OBSERVER("eye", look_briefly))));
	EXPECT_TRUE(stop_counting(actors));
}

/* ---- Mistakes ---- */

static const struct {
	int error;
	const char *text;
} errors[] = {
	{ -EINVAL, "is an observer, and cannot have the output 'x'" },
	{ -EPROTOTYPE, "'eye' reads 'cont', which nobody writes; the nearest name is 'count'" },
	{ -EPROTOTYPE, "float64" },
	{ -EINVAL, "is an observer, and cannot stop the run" },
	{ -EINVAL, "writes 'count', which is not its output" },
	{ -EINVAL, "with 'count' still borrowed" },
	{ -ECONNABORTED, "member 'eye' failed: window closed" },
	{ -EINVAL, "has ended tick" },
};
static size_t which;

static void go_wrong(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count");
	const void *value;

	if (which == 0)
		psmu_member_output(m, "x", I64, NULL);
	else if (which == 1)
		input(m, "cont");
	else if (which == 2)
		psmu_member_input(m, "count", F64, NULL);
	MUST(next(m) == (which > 2));
	if (which == 3)
		psmu_member_stop(m);
	else if (which == 4)
		psmu_port_write(count, &(int64_t){ 0 }, sizeof(int64_t));
	else if (which == 5)
		OK(psmu_port_borrow_read(count, &value));
	else if (which == 6)
		psmu_member_fail(m, "window closed");
	else if (which == 7)
		OK(psmu_pause(psmu_member_thread(m)));
	MUST(psmu_member_next(m) == errors[which].error);
	/* It is out already, though it has not closed. */
	await_progress();
}

LONG_TEST(an_observers_mistake_or_failure_ends_only_itself_and_at_once)
{
	struct actor *actors[2];

	new_rig(COUNTING);
	start_counting(actors);
	for (which = 0; which < ARRAY_SIZE(errors); which++) {
		struct role role = OBSERVER("eye", go_wrong);

		role.flags |= which % 2 ? PSMU_DOMAIN_STRICT : 0;
		EXPECT_TRUE(ends_with(start_role(role), errors[which].error, errors[which].text));
	}
	EXPECT_TRUE(stop_counting(actors));
}

/* ---- Before tick 0 ---- */

static void see_every_tick(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count");
	int64_t tick = 0;

	for (; next(m); tick++)
		MUST(tick_of(m) == tick && get(count) == tick + 100);
	MUST(tick == (int64_t)rig_opts.ticks);
}

LONG_TEST(an_observer_that_has_joined_before_tick_0_sees_that)
{
	for_each_seed(seed, 10) {
		struct actor *counter, *eye, *reader;

		set_jitter(seed - 1);
		new_rig(COUNTING, .ticks = 3);
		counter = start_member("counter", count_ticks);
		eye = start_role(OBSERVER("eye", see_every_tick));
		reader = start_member("reader", read_count);
		ASSERT_TRUE(ends_well(counter) && ends_well(eye) && ends_well(reader));
	}
}

TEST(an_observer_that_is_a_founder_may_start_first_and_waits_for_the_domain)
{
	struct actor *counter, *eye;
	struct psmu_member *m;

	new_rig(FOUNDERS("counter", "eye"), .ticks = 3);
	REFUSED(-ENOENT, rig_name,
		try_to_open("eye", PSMU_DOMAIN_OBSERVER | PSMU_DOMAIN_EXISTING, &m));
	starts_in_order = false;
	eye = start_role(OBSERVER("eye", see_every_tick));
	counter = start_member("counter", count_ticks);
	EXPECT_TRUE(ends_well(counter) && ends_well(eye));
}

static void count_when_told(struct psmu_member *m)
{
	await_step(1);
	count_ticks(m);
}

static void leave_when_told(struct psmu_member *m)
{
	await_step(1);
}

static void be_refused(struct psmu_member *m)
{
	input(m, "nothing");
	MUST(!next(m));
}

TEST(without_founders_an_observer_waits_for_the_first_members_ports)
{
	struct actor *counter, *eye, *mistaken;

	new_rig();
	counter = start_member("counter", count_when_told);
	eye = start_role(OBSERVER("eye", look_briefly));
	mistaken = start_role(OBSERVER("mistaken", be_refused));
	news->step = 1;
	EXPECT_TRUE(ends_well(eye));
	EXPECT_TRUE(ends_with(mistaken, -EPROTOTYPE, "the nearest name is 'count'"));
	news->done = true;
	EXPECT_TRUE(ends_well(counter));
}

TEST(without_founders_an_observer_is_refused_once_the_first_member_is_held_or_has_left)
{
	static typeof(idle) *const plays[] = { count_when_told, leave_when_told };

	for (size_t i = 0; i < ARRAY_SIZE(plays); i++) {
		struct psmu_control *control;
		struct actor *first, *eye;

		new_rig(.clock = PSMU_CLOCK_STEPPED);
		first = start_member("first", plays[i]);
		control = open_control();
		eye = start_role(OBSERVER("eye", be_refused));
		news->step = 1;
		EXPECT_TRUE(ends_with(eye, -EPROTOTYPE, "which nobody writes"));
		psmu_control_kill(control);
		psmu_control_close(control);
		EXPECT_TRUE(ends_well(first));
	}
}

static void leave_at_once(struct psmu_member *m)
{
}

static void leave_while_waiting(struct psmu_member *m)
{
	set_deadline_passed(psmu_member_thread(m), true);
	MUST(psmu_member_next(m) == -ETIMEDOUT);
}

static void die_at_once(struct psmu_member *m)
{
	raise(SIGKILL);
}

static void die_while_waiting(struct psmu_member *m)
{
	leave_while_waiting(m);
	raise(SIGKILL);
}

static void fail_at_once(struct psmu_member *m)
{
	psmu_member_fail(m, "no display");
}

LONG_TEST(tick_0_does_without_an_observer_that_is_refused_or_leaves_or_dies_before_it)
{
	static typeof(idle) *const plays[] = {
		leave_at_once, leave_while_waiting, be_refused,
		fail_at_once,  die_at_once,	    die_while_waiting,
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(plays); i++) {
		const char *const founders[] = { "counter", "reader", i % 2 ? "eye" : NULL, NULL };
		struct actor *counter, *eye, *reader;

		new_rig(.founders = founders, .ticks = 3);
		counter = start_member("counter", count_ticks);
		eye = start_role(OBSERVER("eye", plays[i / 2]));
		reader = start_member("reader", see_every_tick);
		EXPECT_TRUE(ends_well(counter) && ends_well(reader));
		EXPECT_EQ(i / 2 < 4 ? 0 : -SIGKILL, reap(eye->pid));
	}
}

TEST(tick_0_does_without_an_observer_that_asks_for_another_clock)
{
	struct actor *counter;
	struct psmu_member *m;

	new_rig(FOUNDERS("counter", "eye"), .ticks = 3);
	starts_in_order = false;
	counter = start_member("counter", count_ticks);
	rig_opts.ticks++;
	REFUSED(-EINVAL, "this member asks for 4", try_to_open("eye", PSMU_DOMAIN_OBSERVER, &m));
	EXPECT_TRUE(ends_well(counter));
}

static void dawdle(struct psmu_member *m)
{
	own_actor->is_waiting = true;
	EVENTUALLY(news->tick == 2);
}

TEST(tick_0_waits_only_briefly_for_an_observer_that_is_no_founder)
{
	struct actor *counter, *eye, *reader;

	new_rig(COUNTING, .ticks = 3);
	counter = start_member("counter", count_ticks);
	eye = start_role(OBSERVER("eye", dawdle));
	reader = start_member("reader", read_count);
	EXPECT_TRUE(ends_well(counter) && ends_well(eye) && ends_well(reader));
}

/* ---- The end ---- */

static void count_to_2(struct psmu_member *m)
{
	struct psmu_port *count = output(m, "count");

	for (int64_t tick = 0; tick <= 2 && next(m); tick++)
		put(count, tick + 100);
}

static void look_to_the_end(struct psmu_member *m)
{
	read_count(m);
	MUST(tick_of(m) == 2 && psmu_domain_outcome(psmu_member_domain(m)) == PSMU_DONE);
}

TEST(the_run_ends_when_only_observers_are_left)
{
	struct actor *counter, *eyes[2];

	new_rig(FOUNDERS("counter", "left", "right"));
	counter = start_member("counter", count_to_2);
	eyes[0] = start_role(OBSERVER("left", look_to_the_end));
	eyes[1] = start_role(OBSERVER("right", look_to_the_end));
	EXPECT_TRUE(ends_well(counter) && ends_well(eyes[0]) && ends_well(eyes[1]));
}

TEST_HARNESS_MAIN
