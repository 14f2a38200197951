// SPDX-License-Identifier: MIT
/* Whatever would fail the domain ends only an expendable member, as a death. */
#include <poll.h>
#include <psmu/borrow.h>
#include <psmu/fault.h>
#include <psmu/member.h>
#include <psmu/spawn.h>
#include <psmu/type.h>

#include "launcher.h"
#include "libpsmu/programs.h"

static enum psmu_place place;

static struct actor *launch_beside(struct role role, struct actor **counter)
{
	launch(FOUNDERS("counter", "victim"));
	*counter = start_with_policy(ON_DEATH_FAIL, MEMBER("counter", count_ticks));
	return start_with_policy(ON_DEATH_KEEP_PLACE, role);
}

static bool run_ends_well(struct actor *counter)
{
	await_progress();
	news->done = true;
	return ends_well(counter) && !end_launch();
}

/* Whether @role ends with @error and @text, which it reports once, and leaves a place. */
static bool fails_alone(struct role role, int error, const char *text)
{
	struct actor *counter, *victim = launch_beside(role, &counter);

	MUST(ends_with(victim, error, text));
	MUST(launcher.reports->count == 1 && strstr(launcher.reports->last, text));
	if (census(&launcher.domain).waits_for == PSMU_WAITS_MEMBERS)
		give_up_place("victim");
	else
		EVENTUALLY(census(&launcher.domain).nr_unlinked == 1);
	return run_ends_well(counter);
}

#define FAILS_ALONE(play, error, text) EXPECT_TRUE(fails_alone(MEMBER("victim", play), error, text))

static void write_twice(struct psmu_member *m)
{
	struct psmu_port *port = output(m, "out");

	MUST(next(m));
	put(port, 1);
	REFUSED(-EINVAL, "'out'", psmu_port_write(port, &(int64_t){ 2 }, sizeof(int64_t)));
	REFUSED(-EINVAL, "'out'", psmu_member_next(m));
}

static void give_reason(struct psmu_member *m)
{
	MUST(next(m));
	REFUSED(-ECONNABORTED, "in tick 0 thread 'victim' failed: 100% lost",
		psmu_member_fail(m, "100%% %s", "lost"));
	REFUSED(-ECONNABORTED, "100% lost", psmu_member_fail(m, "again"));
	REFUSED(-ECONNABORTED, "100% lost", psmu_pause(psmu_member_thread(m)));
}

static void fail_before_tick_0(struct psmu_member *m)
{
	output(m, "out");
	psmu_member_fail(m, "no camera");
}

static void keep_borrow(struct psmu_member *m)
{
	struct psmu_port *port = output(m, "out");
	void *memory;

	MUST(next(m));
	OK(psmu_port_borrow_write(port, &memory));
}

TEST(a_rig_members_mistakes_and_failures_end_only_itself)
{
	FAILS_ALONE(write_twice, -EINVAL, "'out'");
	FAILS_ALONE(give_reason, -ECONNABORTED, "100% lost");
	FAILS_ALONE(fail_before_tick_0, -ECONNABORTED, "no camera");
	FAILS_ALONE(keep_borrow, -EINVAL, "'out'");
}

static void unlink_for_no_tick(struct psmu_member *m)
{
	MUST(next(m));
	psmu_unlink(psmu_member_thread(m), 0);
}

static void end_while_pending(struct psmu_thread *self)
{
	MUST(link_by_hand(self));
	new_i64(self, "own", PSMU_VAR, 1);
	OK(psmu_set_deadline(self, &(struct timespec){}));
	while (!psmu_pause(self))
		continue;
}

static void end_while_borrowing(struct psmu_thread *self)
{
	const void *memory;

	MUST(link_by_hand(self));
	OK(psmu_borrow_read(self, new_i64(self, "own", PSMU_VAR, 1), &memory, NULL));
}

TEST(strict_mode_and_ending_half_way_end_only_the_member)
{
	struct role strict = MEMBER("victim", unlink_for_no_tick);

	strict.flags = PSMU_DOMAIN_STRICT;
	EXPECT_TRUE(fails_alone(strict, -ECONNABORTED, "in strict mode"));
	EXPECT_TRUE(fails_alone(BY_HAND("victim", end_while_pending), -ECONNABORTED,
				"must first repeat its pause"));
	EXPECT_TRUE(fails_alone(BY_HAND("victim", end_while_borrowing), -ECONNABORTED,
				"must first release its borrow"));
}

static int scribble_and_fail(const struct psmu_object *object, const struct psmu_args *args)
{
	*(int64_t *)object->data = 1;
	return psmu_object_fail(object, "has got half way");
}

static int read_nothing(const struct psmu_object *object, const struct psmu_args *args)
{
	return 0;
}

static struct psmu_var *declare_fragile(struct psmu_thread *self)
{
	static const struct psmu_method methods[] = {
		{ .id = PSMU_UPDATE, .name = "update", .call = scribble_and_fail },
		{ .id = PSMU_READ, .name = "read", .call = read_nothing },
	};
	static const struct psmu_type fragile = {
		.size = sizeof(fragile),
		.name = "fragile",
		.policy = "update: update. read: update",
		.data_size = sizeof(int64_t),
		PSMU_METHODS(methods),
	};
	struct psmu_var *var;

	OK(psmu_var_declare(self, "v", &fragile, NULL, &var));
	return var;
}

static void update_fragile(struct psmu_thread *self)
{
	struct psmu_var *var = declare_fragile(self);

	OK(psmu_predict(self, var, PSMU_UPDATE, 1));
	MUST(link_by_hand(self));
	psmu_call(self, var, PSMU_UPDATE, NULL, 0, NULL, 0);
}

static void read_fragile(struct psmu_thread *self)
{
	struct psmu_var *var = declare_fragile(self);

	MUST(link_by_hand(self));
	REFUSED(-ENOTRECOVERABLE, "'v'", psmu_call(self, var, PSMU_READ, NULL, 0, NULL, 0));
}

TEST(a_method_that_fails_half_way_leaves_its_variable_damaged)
{
	struct actor *reader, *victim;

	launch(FOUNDERS("reader", "victim"));
	reader = start_with_policy(ON_DEATH_FAIL, BY_HAND("reader", read_fragile));
	victim = start_with_policy(ON_DEATH_CARRY_ON, BY_HAND("victim", update_fragile));
	EXPECT_TRUE(ends_with(victim, -ECONNABORTED, "has got half way") && ends_well(reader));
	EXPECT_EQ(0, end_launch());
}

static void fail_and_linger(struct psmu_member *m)
{
	output(m, "out");
	give_reason(m);
	news->step = 1;
	OK(psmu_interrupt(psmu_member_thread(m)));
	await_step(2);
}

TEST(the_run_goes_on_and_a_replacement_joins_before_a_failed_member_is_closed)
{
	struct actor *counter, *victim = launch_beside(MEMBER("victim", fail_and_linger), &counter);
	struct actor *replacement;

	EVENTUALLY(news->step);
	await_progress();
	replacement = start_with_policy(ON_DEATH_KEEP_PLACE, MEMBER("victim", read_count));
	news->step = 2;
	EXPECT_TRUE(ends_with(victim, -ECONNABORTED, "100% lost"));
	EXPECT_EQ(1, census(&launcher.domain).total_deaths);
	EXPECT_TRUE(run_ends_well(counter) && ends_well(replacement));
}

static int fail_in_tick_3(struct psmu_thread *self, void *unused)
{
	new_i64(self, "own", PSMU_VAR, 1);
	while (psmu_tick(self) < 3)
		OK(psmu_pause(self));
	return psmu_fail(self, "a child's trouble");
}

static int pause_for_ever(struct psmu_thread *self, void *unused)
{
	new_i64(self, "own", PSMU_VAR, 1);
	while (!psmu_pause(self))
		continue;
	return 0;
}

static struct psmu_fork *fork_of_two(struct psmu_thread *self, psmu_thread_fn second)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	MUST(link_by_hand(self));
	psmu_fork_add(fork, "patient", place, pause_for_ever, NULL);
	psmu_fork_add(fork, "second", place, second, NULL);
	return fork;
}

static void join_failing_child(struct psmu_thread *self)
{
	struct psmu_fork *fork = fork_of_two(self, fail_in_tick_3);

	REFUSED(-ECONNABORTED, "in tick 3 thread 'second' failed", psmu_fork_run(fork));
	psmu_fork_destroy(fork);
}

static void spawn_failing_child(struct psmu_thread *self)
{
	OK(psmu_fork_spawn(fork_of_two(self, fail_in_tick_3)));
	pause_for_ever(self, NULL);
	MUST(psmu_tick(self) <= 3);
}

static void fail_beside_children(struct psmu_thread *self)
{
	OK(psmu_fork_spawn(fork_of_two(self, pause_for_ever)));
	fail_in_tick_3(self, NULL);
}

static void destroy_running_fork(struct psmu_thread *self)
{
	struct psmu_fork *fork = fork_of_two(self, pause_for_ever);

	OK(psmu_fork_start(fork));
	psmu_fork_destroy(fork);
}

TEST(a_failure_among_children_ends_the_whole_member_and_no_other)
{
	static void (*const roles[])(struct psmu_thread *) = { join_failing_child,
							       spawn_failing_child,
							       fail_beside_children };

	for (int in_process = 0; in_process < 2; in_process++) {
		place = in_process ? PSMU_PROCESS : PSMU_PTHREAD;
		for (size_t i = 0; i < ARRAY_SIZE(roles); i++)
			EXPECT_TRUE(fails_alone(BY_HAND("victim", roles[i]), -ECONNABORTED,
						"a child's trouble"));
		EXPECT_TRUE(fails_alone(BY_HAND("victim", destroy_running_fork), -ECONNABORTED,
					"destroyed a fork"));
	}
}

static int refuse(struct psmu_thread *self, void *state, void *unused)
{
	return -EIO;
}

static unsigned int nr_workers;

/* More lightweight threads than a ring has events, so that these have to wait for room. */
static void run_failing_program(struct psmu_thread *self)
{
	struct psmu_program *p = new_program(nr_workers);
	struct psmu_stmt *crowd = HALT, *scope = PSMU_LOCAL(p, DECLARE("v", PSMU_VAR), HALT);

	for (int i = 0; i < 8; i++)
		crowd = PAR(crowd, crowd);
	OK(psmu_program_compile(p, PAR(crowd, BRANCH(PAR(HALT, scope)),
				       BRANCH(SLEEP(3), PSMU_ACTION(p, refuse, NULL)))));
	MUST(link_by_hand(self));
	REFUSED(-ECONNABORTED, "in tick 3", psmu_program_run(self, p, NULL));
	psmu_program_destroy(p);
}

TEST(a_failure_in_a_program_ends_only_the_member)
{
	static const enum psmu_place places[] = { PSMU_LIGHT, PSMU_PTHREAD, PSMU_PROCESS };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(places); i++) {
		place = places[i / 2];
		nr_workers = i % 2 ? 3 : 1;
		EXPECT_TRUE(fails_alone(BY_HAND("victim", run_failing_program), -ECONNABORTED,
					"Input/output error"));
	}
}

static int add_own_number(struct psmu_thread *self, void *sum)
{
	return psmu_emit_i64(self, sum, read_i64(self, new_i64(self, "own", PSMU_VAR, 21)));
}

/* In each tick it makes variables, forks, prints, and waits for the next on its descriptor. */
static void use_everything(struct psmu_thread *self)
{
	struct pollfd ready = { .fd = psmu_poll_fd(self), .events = POLLIN };
	int ret;

	MUST(link_by_hand(self));
	for (int tick = 0; tick < 6; tick++) {
		struct psmu_var *sum =
			new_var(self, "sum", PSMU_SIGNAL, .kind = PSMU_I64, .op = PSMU_OP_SUM);
		struct psmu_fork *fork = psmu_fork_create(self);

		for (int i = 0; i < 2; i++) {
			psmu_fork_add(fork, NULL, i ? PSMU_PROCESS : PSMU_PTHREAD, add_own_number,
				      sum);
			psmu_fork_book(fork, sum, PSMU_EMIT, 1);
		}
		OK(psmu_fork_run(fork));
		psmu_fork_destroy(fork);
		MUST(read_i64(self, sum) == 42);
		OK(psmu_var_destroy(self, sum));
		set_deadline_passed(self, true);
		while ((ret = psmu_pause(self)) == -ETIMEDOUT)
			MUST(poll(&ready, 1, PATIENCE_MS) == 1);
		OK(ret);
		set_deadline_passed(self, false);
	}
}

TEST(an_expendable_member_can_do_all_that_others_can)
{
	struct actor *counter, *victim = launch_beside(BY_HAND("victim", use_everything), &counter);

	EXPECT_TRUE(ends_well(victim));
	await_progress();
	EXPECT_EQ(0, census(&launcher.domain).total_deaths);
	EXPECT_EQ(1, census(&launcher.domain).nr_threads);
	EXPECT_TRUE(run_ends_well(counter));
}

static void stop_in_tick_5(struct psmu_member *m)
{
	while (next(m))
		if (tick_of(m) == 5)
			OK(psmu_member_stop(m));
}

TEST(an_expendable_member_stops_the_run_in_the_tick_in_which_it_asks)
{
	struct actor *counter, *victim = launch_beside(MEMBER("victim", stop_in_tick_5), &counter);

	EXPECT_TRUE(ends_well(victim) && ends_well(counter));
	EXPECT_EQ(5, (int)news->tick);
	EXPECT_EQ(0, end_launch());
}

static void misspell_count(struct psmu_member *m)
{
	input(m, "cuont");
	idle(m);
}

static void read_other_before_writing(struct psmu_member *m)
{
	struct psmu_port *in = input(m, *own_name == 'a' ? "b" : "a");

	output(m, own_name);
	MUST(next(m));
	psmu_port_read(in, &(int64_t){ 0 }, sizeof(int64_t));
}

TEST(the_founders_wiring_and_a_causality_error_still_fail_the_domain)
{
	struct actor *first, *second = launch_beside(MEMBER("victim", misspell_count), &first);

	EXPECT_TRUE(ends_with(first, -ECONNABORTED, "the wiring has 1 mistake"));
	EXPECT_TRUE(ends_with(second, -ECONNABORTED, "the wiring has 1 mistake"));
	EXPECT_EQ(0, (int)launcher.reports->count);
	EXPECT_EQ(-ECONNABORTED, end_launch());

	launch(FOUNDERS("a", "b"));
	first = start_with_policy(ON_DEATH_AWAIT, MEMBER("a", read_other_before_writing));
	second = start_with_policy(ON_DEATH_CARRY_ON, MEMBER("b", read_other_before_writing));
	EXPECT_TRUE(ends_with(first, -EDEADLK, "'b'") && ends_with(second, -EDEADLK, "'a'"));
	EXPECT_EQ(0, (int)launcher.reports->count);
	EXPECT_EQ(-EDEADLK, end_launch());
}

TEST(a_replacement_whose_ports_do_not_fit_reports_that_and_leaves_the_place)
{
	struct actor *counter, *victim = launch_beside(MEMBER("victim", give_reason), &counter);

	EXPECT_TRUE(ends_with(victim, -ECONNABORTED, "100% lost"));
	victim = start_with_policy(ON_DEATH_KEEP_PLACE, MEMBER("victim", misspell_count));
	EXPECT_TRUE(ends_with(victim, -EPROTOTYPE, "'cuont'"));
	EXPECT_EQ(2, (int)launcher.reports->count);
	give_up_place("nobody");
	EXPECT_EQ(1, census(&launcher.domain).nr_unlinked);
	EXPECT_TRUE(run_ends_well(counter));
}

TEST_HARNESS_MAIN
