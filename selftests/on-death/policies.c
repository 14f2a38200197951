// SPDX-License-Identifier: MIT
/* What a member's death means under each fault policy. */
#include "launcher.h"

#define KILLS 400

static struct actor *start_counter(enum on_death policy)
{
	return start_with_policy(policy, MEMBER("counter", count_ticks));
}

/* Tells how far it has got by news->count, and takes any value that count_ticks() has written. */
static void follow_count(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count");
	int64_t value, last = 0;

	while (next(m)) {
		int ret = psmu_port_read(count, &value, sizeof(value));

		/* The writer may have died half way. */
		MUST(!ret || ret == -ENOTRECOVERABLE || psmu_member_error(m));
		MUST(ret || (value <= tick_of(m) + 100 && (value >= last || !value)));
		last = ret ? last : value;
		news->count = tick_of(m);
		if (news->done)
			OK(psmu_member_stop(m));
	}
}

static struct actor *start_reader(void)
{
	return start_with_policy(ON_DEATH_FAIL, MEMBER("reader", follow_count));
}

static void await_reader(void)
{
	int64_t tick = news->count;

	EVENTUALLY(news->count > tick + 1);
}

static bool waits_for(enum psmu_waits what)
{
	return census(&launcher.domain).waits_for == what;
}

TEST(a_vital_members_death_fails_a_domain_that_carries_on)
{
	struct actor *counter, *reader;

	launch(COUNTING);
	counter = start_counter(ON_DEATH_CARRY_ON);
	reader = start_with_policy(ON_DEATH_FAIL, MEMBER("reader", idle));
	await_progress();
	EXPECT_TRUE(kill_actor(reader));
	EXPECT_TRUE(ends_with(counter, -EOWNERDEAD, "was killed, or exited without finishing"));
	EXPECT_EQ(0, (int)launcher.reports->count);
	EXPECT_EQ(-EOWNERDEAD, end_launch());
}

static void exit_at_once(struct psmu_member *m)
{
	_exit(0);
}

TEST(a_vital_founders_death_before_tick_0_fails_the_domain)
{
	struct actor *counter;

	launch(COUNTING);
	counter = start_counter(ON_DEATH_CARRY_ON);
	EXPECT_EQ(0, reap(start_with_policy(ON_DEATH_FAIL, MEMBER("reader", exit_at_once))->pid));
	EXPECT_TRUE(ends_with(counter, -EOWNERDEAD, "thread 'reader'"));
	EXPECT_EQ(-EOWNERDEAD, end_launch());
}

static int die(struct psmu_thread *self, void *unused)
{
	return raise(SIGKILL);
}

static void fork_dying_child(struct psmu_member *m)
{
	struct psmu_fork *fork = psmu_fork_create(psmu_member_thread(m));

	MUST(next(m));
	psmu_fork_add(fork, "child", PSMU_PROCESS, die, NULL);
	psmu_fork_run(fork);
	psmu_fork_destroy(fork);
}

TEST(the_death_of_a_vital_members_child_fails_the_domain)
{
	launch(FOUNDERS("parent"));
	EXPECT_TRUE(ends_with(start_with_policy(ON_DEATH_FAIL, MEMBER("parent", fork_dying_child)),
			      -EOWNERDEAD, "thread 'child'"));
	EXPECT_EQ(-EOWNERDEAD, end_launch());
}

TEST(ticks_go_on_without_an_ignored_member_and_end_with_the_others)
{
	struct actor *counter, *reader;

	launch(COUNTING);
	counter = start_counter(ON_DEATH_CARRY_ON);
	reader = start_reader();
	await_progress();
	EXPECT_TRUE(kill_actor(counter));
	await_reader();
	EXPECT_EQ(1, census(&launcher.domain).nr_threads);
	news->done = true;
	EXPECT_TRUE(ends_well(reader));
	EXPECT_EQ(0, end_launch());
}

TEST(a_periodic_domain_of_one_expendable_member_outlasts_it_and_takes_its_replacement)
{
	struct actor *counter;

	launch(FOUNDERS("counter"), .clock = PSMU_CLOCK_PERIODIC, .period_ns = MS);
	for (int life = 0; life < 3; life++) {
		counter = start_counter(ON_DEATH_KEEP_PLACE);
		await_progress();
		EXPECT_EQ(-EBUSY, domain_give_up_place(&launcher.domain.engine, "counter"));
		EXPECT_TRUE(kill_actor(counter));
		EVENTUALLY(waits_for(PSMU_WAITS_NOTHING));
	}
	give_up_place("nobody");
	EXPECT_EQ(PSMU_RUNNING, census(&launcher.domain).outcome);
	give_up_place("counter");
	EXPECT_EQ(PSMU_DONE, census(&launcher.domain).outcome);
	give_up_place("counter");
	EXPECT_EQ(0, end_launch());
}

TEST(ticks_go_on_beside_a_kept_place)
{
	struct actor *counter, *reader;

	launch(COUNTING, .clock = PSMU_CLOCK_PERIODIC, .period_ns = MS);
	counter = start_counter(ON_DEATH_KEEP_PLACE);
	reader = start_reader();
	await_progress();
	EXPECT_TRUE(kill_actor(counter));
	await_reader();
	counter = start_counter(ON_DEATH_KEEP_PLACE);
	await_progress();
	news->done = true;
	EXPECT_TRUE(ends_well(counter) && ends_well(reader));
	EXPECT_EQ(0, end_launch());
}

static void count_ten_and_exit(struct psmu_member *m)
{
	struct psmu_port *count = output(m, "count");

	while (next(m)) {
		put(count, tick_of(m) + 100);
		if (tick_of(m) % 10 == 9)
			_exit(0);
	}
}

TEST(an_awaited_restart_loses_no_tick_even_if_a_replacement_dies_as_it_starts)
{
	struct actor *reader;

	launch(COUNTING, .ticks = 35);
	reader = start_with_policy(ON_DEATH_FAIL, MEMBER("reader", read_count));
	for (int life = 0; life < 4; life++) {
		reap(start_with_policy(ON_DEATH_AWAIT, MEMBER("counter", exit_at_once))->pid);
		EVENTUALLY(waits_for(life ? PSMU_WAITS_LINK : PSMU_WAITS_MEMBERS));
		reap(start_with_policy(ON_DEATH_AWAIT, MEMBER("counter", count_ten_and_exit))->pid);
	}
	EXPECT_TRUE(ends_well(reader));
	EXPECT_EQ(3, census(&launcher.domain).total_deaths);
	EXPECT_EQ(0, end_launch());
}

TEST(an_awaited_place_that_is_given_up_lets_ticks_go_on)
{
	struct actor *reader;

	launch(COUNTING, .ticks = 35);
	reader = start_reader();
	reap(start_with_policy(ON_DEATH_AWAIT, MEMBER("counter", count_ten_and_exit))->pid);
	EVENTUALLY(waits_for(PSMU_WAITS_LINK));
	EXPECT_EQ(9, (int)news->count);
	give_up_place("counter");
	EXPECT_TRUE(ends_well(reader));
	EXPECT_EQ(34, (int)news->count);
	EXPECT_EQ(0, end_launch());
}

TEST(the_wiring_goes_on_once_absent_dead_and_departed_founders_are_given_up)
{
	struct actor *actors[2];

	launch(FOUNDERS("absent", "counter", "dead", "left", "reader"));
	actors[0] = start_counter(ON_DEATH_FAIL);
	actors[1] = start_with_policy(ON_DEATH_CARRY_ON, MEMBER("reader", read_count));
	EXPECT_TRUE(kill_actor(start_with_policy(ON_DEATH_CARRY_ON, MEMBER("dead", read_count))));
	if (!fork_child())
		_exit(psmu_member_close(open_member("left")));
	MUST(wait(NULL) > 0);
	give_up_place("absent");
	give_up_place("left");
	EXPECT_TRUE(waits_for(PSMU_WAITS_MEMBERS));
	give_up_place("dead");
	EXPECT_TRUE(stop_counting(actors));
	EXPECT_EQ(0, end_launch());
}

/* It comes last, so it checks the wiring and makes the variables, while a timer may end it. */
static void wire_many_ports(struct psmu_member *m)
{
	char name[16];

	for (int i = 0; i < 40; i++) {
		snprintf(name, sizeof(name), "port-%d", i);
		output(m, name);
	}
	if (news->step)
		ualarm(news->step, 0);
	count_ticks(m);
}

TEST(a_founder_that_dies_at_any_point_of_the_wiring_can_be_replaced)
{
	struct actor *counter, *reader;

	starts_in_order = false;
	for_each_seed(seed, 40) {
		launch(COUNTING);
		reader = start_reader();
		news->step = 1 + seed * seed * 3;
		counter = start_with_policy(ON_DEATH_AWAIT, MEMBER("counter", wire_many_ports));
		ASSERT_EQ(-SIGALRM, reap(counter->pid));
		news->step = 0;
		counter = start_with_policy(ON_DEATH_AWAIT, MEMBER("counter", wire_many_ports));
		await_progress();
		news->done = true;
		ASSERT_TRUE(ends_well(counter) && ends_well(reader));
		ASSERT_EQ(0, end_launch());
	}
}

/* Half of the kills come as the writer joins, and the others while it ticks as fast as it can. */
static void kill_writers(enum on_death policy, int kills)
{
	starts_in_order = false;
	for_each_seed(seed, kills) {
		struct actor *counter = start_counter(policy);

		if (seed % 2)
			await_progress();
		usleep(random() % 2000);
		MUST(kill_actor(counter));
		OK(engine_error(&launcher.domain.engine));
	}
}

TEST(kills_at_random_instants_never_fail_the_domain)
{
	struct actor *counter, *reader;

	launch(COUNTING);
	reader = start_reader();
	kill_writers(ON_DEATH_AWAIT, KILLS / 2);
	kill_writers(ON_DEATH_KEEP_PLACE, KILLS / 2);
	counter = start_counter(ON_DEATH_CARRY_ON);
	await_progress();
	news->done = true;
	EXPECT_TRUE(ends_well(counter) && ends_well(reader));
	EXPECT_EQ(0, end_launch());
}

TEST(kills_of_the_only_member_never_fail_the_domain)
{
	launch(FOUNDERS("counter"));
	kill_writers(ON_DEATH_AWAIT, KILLS / 2);
	give_up_place("counter");
	EXPECT_EQ(0, end_launch());
}

TEST(an_expendable_member_ticks_on_when_the_server_has_stopped)
{
	struct engine_server *second;
	struct actor *counter;

	launch(FOUNDERS("counter"));
	EXPECT_EQ(launcher.server ? -EEXIST : 0,
		  engine_server_start(&launcher.domain.engine, 0, &second));
	counter = start_counter(ON_DEATH_CARRY_ON);
	await_progress();
	engine_server_stop(launcher.server);
	launcher.server = NULL;
	await_progress();
	news->done = true;
	EXPECT_TRUE(ends_well(counter));
	EXPECT_EQ(0, end_launch());
}

TEST(the_server_notices_a_death_that_no_member_is_left_to_see)
{
	launch(FOUNDERS("counter"));
	reap(start_with_policy(ON_DEATH_FAIL, MEMBER("counter", count_ten_and_exit))->pid);
	EVENTUALLY(engine_error(&launcher.domain.engine));
	EXPECT_EQ(-EOWNERDEAD, end_launch());
}

TEST_HARNESS_MAIN
