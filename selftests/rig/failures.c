// SPDX-License-Identifier: MIT
/* A founder's mistake, failure or death reaches all the others; unless the domain carries on. */
#include <psmu/borrow.h>

#include "cast.h"

/* ---- Failing the run ---- */

enum stage {
	WHILE_DECLARING,
	WHILE_WAITING_FOR_FOUNDERS,
	WHILE_LINKING,
	IN_A_TICK,
	WHILE_PAUSING,
	NR_STAGES,
};

enum fault {
	BY_MISTAKE,
	BY_FAILING,
	BY_DYING,
	NR_FAULTS,
};

static enum stage stage;
static enum fault fault;

static void try_next(struct psmu_member *m)
{
	set_deadline_passed(psmu_member_thread(m), true);
	MUST(psmu_member_next(m) == -ETIMEDOUT);
}

static void go_wrong(struct psmu_member *m)
{
	struct psmu_port *count = output(m, "count");

	/* The others get as far as they can without it. */
	EVENTUALLY(census(psmu_member_domain(m)).nr_threads == 5 && news->count == 4);
	if (stage == WHILE_WAITING_FOR_FOUNDERS)
		try_next(m);
	news->step = stage < WHILE_LINKING ? 0 : 1;
	while (stage == WHILE_LINKING && census(psmu_member_domain(m)).nr_unlinked > 1)
		try_next(m);
	news->step += stage > WHILE_LINKING;
	if (stage >= IN_A_TICK)
		MUST(psmu_member_next(m) == 1);
	if (stage == WHILE_PAUSING)
		try_next(m);

	if (fault == BY_MISTAKE)
		psmu_port_release(count);
	else if (fault == BY_FAILING)
		psmu_member_fail(m, "out of %s", "fuel");
	else
		raise(SIGKILL);
	news->step = 3;
}

static void wait_for_count(struct psmu_member *m)
{
	struct psmu_port *count = input(m, "count");

	news->count++;
	while (next(m))
		psmu_port_read(count, &(int64_t){ 0 }, sizeof(int64_t));
}

/* It keeps the wiring from being checked. */
static void link_late(struct psmu_thread *self)
{
	news->count++;
	await_step(1);
	for (bool goes = link_by_hand(self); goes; goes = !psmu_pause(self))
		await_step(3);
}

/* It keeps tick 0 from beginning. */
static void observe_late(struct psmu_member *m)
{
	news->count++;
	await_step(2);
	idle(m);
}

static bool reaches_all(void)
{
	static const char *const texts[] = { "member 'faulty' ", "'faulty' failed: out of fuel",
					     "thread 'faulty' (pid " };
	int error = fault == BY_DYING ? -EOWNERDEAD : -ECONNABORTED;
	struct actor *faulty, *others[4];
	bool ok;

	new_rig(FOUNDERS("faulty", "reader", "old", "eye"));
	starts_in_order = false;
	faulty = start_member("faulty", go_wrong);
	others[0] = start_member("reader", wait_for_count);
	others[1] = start_role(BY_HAND("old", link_late));
	others[2] = start_role(OBSERVER("eye", observe_late));
	others[3] = start_role(OBSERVER("guest", wait_for_count));
	if (fault == BY_DYING)
		ok = reap(faulty->pid) == -SIGKILL;
	else
		ok = ends_with(faulty, fault == BY_MISTAKE ? -EINVAL : error, texts[fault]);
	news->step = 3;
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		ok &= ends_with(others[i], error, texts[fault]);
	return ok;
}

LONG_TEST(a_founders_mistake_or_failure_or_death_at_each_stage_reaches_all_with_its_name)
{
	for (stage = 0; stage < NR_STAGES; stage++) {
		for (fault = 0; fault < NR_FAULTS; fault++) {
			if (!reaches_all()) {
				TH_LOG("in stage %d, with fault %d", stage, fault);
				ASSERT_TRUE(false);
			}
		}
	}
}

static void fail_while_declaring(struct psmu_member *m)
{
	own_actor->is_waiting = true;
	if (fault == BY_MISTAKE)
		psmu_member_output(m, "count", NULL, NULL);
	else
		psmu_member_fail(m, "no model");
}

TEST(a_founder_that_fails_while_declaring_tells_one_that_starts_just_after)
{
	for (fault = BY_MISTAKE; fault <= BY_FAILING; fault++) {
		const char *text = fault == BY_MISTAKE ? "it needs a layout" : "no model";
		struct actor *faulty;

		new_rig(FOUNDERS("faulty", "idler"));
		faulty = start_member("faulty", fail_while_declaring);
		EXPECT_TRUE(ends_with(start_member("idler", idle), -ECONNABORTED, text));
		EXPECT_TRUE(ends_with(faulty, fault == BY_MISTAKE ? -EINVAL : -ECONNABORTED, text));
	}
}

TEST(a_founder_that_fails_does_not_wait_for_ever_for_one_that_never_starts)
{
	new_rig(FOUNDERS("faulty", "absent"));
	fault = BY_FAILING;
	EXPECT_TRUE(
		ends_with(start_member("faulty", fail_while_declaring), -ECONNABORTED, "no model"));
}

static void give_up_waiting(struct psmu_member *m)
{
	psmu_member_output(m, "count", F64, NULL);
	try_next(m);
}

TEST(a_founder_that_closes_before_tick_0_can_be_started_again_with_other_ports)
{
	struct actor *actors[2];

	new_rig(FOUNDERS("counter", "reader", "idler"), .ticks = 3);
	actors[0] = start_member("reader", read_count);
	ASSERT_TRUE(ends_well(start_member("counter", give_up_waiting)));
	actors[1] = start_member("idler", idle);
	EXPECT_TRUE(ends_well(start_member("counter", count_ticks)));
	EXPECT_TRUE(ends_well(actors[0]) && ends_well(actors[1]));
}

/* ---- Carrying on ---- */

static void die_waiting(struct psmu_member *m)
{
	give_up_waiting(m);
	raise(SIGKILL);
}

TEST(in_a_domain_that_carries_on_a_dead_founders_ports_do_not_count)
{
	struct actor *actors[2];

	new_rig(FOUNDERS("counter", "reader", "idler"), .ticks = 3,
		.flags = PSMU_DOMAIN_CARRIES_ON);
	actors[0] = start_member("reader", read_count);
	ASSERT_EQ(-SIGKILL, reap(start_member("counter", die_waiting)->pid));
	actors[1] = start_member("idler", idle);
	EXPECT_TRUE(ends_well(start_member("counter", count_ticks)));
	EXPECT_TRUE(ends_well(actors[0]) && ends_well(actors[1]));
}

static void run_by_hand(struct psmu_thread *self)
{
	for (bool goes = link_by_hand(self); goes; goes = !psmu_pause(self))
		continue;
}

TEST(an_observer_does_not_wait_for_the_wiring_of_a_dead_founder)
{
	struct actor *actors[2];

	new_rig(FOUNDERS("counter", "old", "eye"), .ticks = 3, .flags = PSMU_DOMAIN_CARRIES_ON);
	actors[0] = start_role(BY_HAND("old", run_by_hand));
	ASSERT_EQ(-SIGKILL, reap(start_member("counter", die_waiting)->pid));
	actors[1] = start_role(OBSERVER("eye", idle));
	EXPECT_TRUE(ends_well(start_role(BY_HAND("counter", run_by_hand))));
	EXPECT_TRUE(ends_well(actors[0]) && ends_well(actors[1]));
}

/* Each life adds 1 to "level" three times, and ends in a death; with news->step, in a fourth. */
static void live_briefly(struct psmu_member *m)
{
	struct psmu_port *level = output(m, "level", INITIAL(10)), *gain = parameter(m, "gain", 1);
	void *memory;

	for (int left = 3; left >= 0; left--) {
		MUST(next(m));
		if (!left && !news->step)
			break;
		OK(psmu_port_borrow_write(level, &memory));
		*(int64_t *)memory += left ? get(gain) : 1000;
		if (left)
			OK(psmu_port_release(level));
	}
	raise(SIGKILL);
}

/* Tells the last value that it has read. */
static void report_level(struct psmu_member *m)
{
	struct psmu_port *level = input(m, "level");

	parameter(m, "gain", 1);
	while (next(m) && !news->done) {
		news->count = get(level);
		MUST(news->count < 1000);
		news->tick = tick_of(m);
	}
}

/* Returns what the reader gets after that life. */
static int64_t after_a_life(const char *name, void (*life)(struct psmu_member *m))
{
	MUST(reap(start_member(name, life)->pid) == -SIGKILL);
	await_progress();
	await_progress();
	return news->count;
}

TEST(a_dead_writers_output_stands_and_its_restart_goes_on_from_there)
{
	struct psmu_control *control;
	struct actor *reader;

	new_rig(FOUNDERS("writer", "reader"), .flags = PSMU_DOMAIN_CARRIES_ON);
	reader = start_member("reader", report_level);
	EXPECT_EQ(13, after_a_life("writer", live_briefly));
	control = open_control();
	EXPECT_EQ(0, set(control, "gain", "2"));
	psmu_control_close(control);
	EXPECT_EQ(19, after_a_life("writer", live_briefly));
	EXPECT_EQ(25, after_a_life("another", live_briefly));
	news->done = true;
	EXPECT_TRUE(ends_well(reader));
}

TEST(a_write_that_a_death_has_cut_short_counts_as_not_made)
{
	struct actor *reader;

	new_rig(FOUNDERS("writer", "reader"), .flags = PSMU_DOMAIN_CARRIES_ON);
	reader = start_member("reader", report_level);
	news->step = 1;
	EXPECT_EQ(13, after_a_life("writer", live_briefly));
	news->step = 0;
	EXPECT_EQ(16, after_a_life("writer", live_briefly));
	news->done = true;
	EXPECT_TRUE(ends_well(reader));
}

static void die_adding(struct psmu_thread *self)
{
	struct psmu_var *sum;
	void *memory;

	OK(psmu_var_declare(self, "sum", PSMU_SIGNAL, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &sum));
	OK(psmu_predict(self, sum, PSMU_EMIT, 1));
	MUST(link_by_hand(self) && !psmu_borrow(self, sum, PSMU_EMIT, &memory, NULL));
	news->step = 1;
	raise(SIGKILL);
}

TEST(a_sum_that_a_death_has_cut_short_takes_further_parts)
{
	struct psmu_port *out, *in;
	struct psmu_member *m;
	struct actor *old;

	new_rig(FOUNDERS("old", "new"), .flags = PSMU_DOMAIN_CARRIES_ON);
	old = start_role(BY_HAND("old", die_adding));
	m = open_member("new");
	out = output(m, "sum", .op = PSMU_OP_SUM);
	in = input(m, "sum");
	ASSERT_TRUE(next(m));
	ASSERT_EQ(-SIGKILL, reap(old->pid));
	put(out, 1);
	EXPECT_EQ(1, get(in));
	ASSERT_TRUE(next(m));
	put(out, 5);
	EXPECT_EQ(5, get(in));
	EXPECT_EQ(0, psmu_member_close(m));
}

TEST_HARNESS_MAIN
