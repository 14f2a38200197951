// SPDX-License-Identifier: MIT
/* Nothing waits before it is read, and yet a tick that begins with a read takes one wake-up. */
#include <sys/syscall.h>

#include "cast.h"

#define HOUR (3600000 * MS)
#define CHAIN_TICKS 50
/* It takes a member so many ticks to notice how they begin. */
#define LEARNING_TICKS 3

static int pipe_ends[2];
static _Thread_local bool repeats_time;

/* The library's clock. If asked, it once gives the time before, as if nothing had taken any. */
int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	static _Thread_local struct timespec last;

	if (clock_id != CLOCK_MONOTONIC)
		return (int)syscall(SYS_clock_gettime, clock_id, tp);
	if (!repeats_time)
		syscall(SYS_clock_gettime, clock_id, &last);
	repeats_time = false;
	*tp = last;
	return 0;
}

/* The tick's first read, which seems to come at once however slow the machine is. */
static int64_t get_promptly(struct psmu_port *port)
{
	int64_t value;

	repeats_time = true;
	value = get(port);
	repeats_time = false;
	return value;
}

/* ---- Changing order ---- */

/* Runs of several lengths, so that the members learn an order and are then wrong about it. */
static bool a_leads_in(int64_t tick)
{
	return 0xf3c1f8a5e07fULL >> tick % 48 & 1;
}

static void take_turns(struct psmu_member *m)
{
	bool is_a = *own_name == 'a';
	struct psmu_port *out = output(m, own_name), *in = input(m, is_a ? "b" : "a");

	while (next(m)) {
		int64_t tick = tick_of(m);

		if (a_leads_in(tick) == is_a) {
			put(out, tick);
			MUST(get(in) == tick + 1);
		} else {
			put(out, get_promptly(in) + 1);
		}
	}
	MUST(tick_of(m) == 199);
}

LONG_TEST(members_that_change_the_order_of_their_reads_and_writes_get_no_causality_error)
{
	new_rig(FOUNDERS("a", "b"), .ticks = 200);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("a", take_turns), MEMBER("b", take_turns))));
}

static void read_only_in_some_ticks(struct psmu_member *m)
{
	struct psmu_port *out = output(m, own_name), *in = input(m, *own_name == 'a' ? "b" : "a");

	/* In tick 7 of eight neither reads, though each has lately begun its ticks that way. */
	while (next(m)) {
		if (tick_of(m) % 8 != 7 && tick_of(m) / 8 % 2 == (*own_name == 'a'))
			MUST(get_promptly(in) == tick_of(m));
		put(out, tick_of(m));
	}
}

LONG_TEST(an_input_that_is_not_read_makes_nobody_wait)
{
	new_rig(FOUNDERS("a", "b"), .ticks = 64);
	EXPECT_TRUE(always_ends_well(
		ROLES(MEMBER("a", read_only_in_some_ticks), MEMBER("b", read_only_in_some_ticks))));
}

/* ---- Waiting outside the rig ---- */

#define PIPE_TICKS 2000

static void write_when_asked(struct psmu_member *m)
{
	struct psmu_port *answer = output(m, "answer");
	char question;

	while (next(m)) {
		/* The reader is blocked and has not asked, so it has guessed that it reads first. */
		news->count += census(psmu_member_domain(m)).nr_blocked && news->tick != tick_of(m);
		MUST(read(pipe_ends[0], &question, 1) == 1);
		put(answer, question);
	}
}

static void ask_and_read(struct psmu_member *m)
{
	struct psmu_port *answer = input(m, "answer");

	while (next(m)) {
		char question = (char)(tick_of(m) % 100);

		news->tick = tick_of(m);
		MUST(write(pipe_ends[1], &question, 1) == 1 && get_promptly(answer) == question);
	}
}

LONG_TEST(a_writer_that_waits_through_a_pipe_for_its_reader_neither_hangs_nor_crawls)
{
	struct actor *writer, *reader;

	new_rig(FOUNDERS("writer", "reader"), .ticks = PIPE_TICKS);
	ASSERT_EQ(0, pipe(pipe_ends));
	writer = start_member("writer", write_when_asked);
	reader = start_member("reader", ask_and_read);
	EXPECT_TRUE(ends_well(writer) && ends_well(reader));
	/* Each wrong guess costs a time-out, and doubles the ticks until the next. */
	EXPECT_GE(12, (int64_t)news->count);
}

/* ---- One wake-up ---- */

#define NR_STAGES 3

static const char *const stages[] = { "0", "1", "2", "3" };

/* Writes only once all the stages are blocked, which is the order that costs most wake-ups. */
static void feed_chain(struct psmu_member *m)
{
	struct psmu_domain *domain = psmu_member_domain(m);
	struct psmu_port *out = output(m, "0");
	uint64_t before = 0;

	/* A guess is dropped a little after its tick is due at speed 1, which here is never. */
	OK(psmu_domain_set_speed(domain, (double)HOUR / 1000));
	while (next(m)) {
		await_blocked(domain, NR_STAGES);
		if (tick_of(m) == LEARNING_TICKS)
			before = census(domain).total_wakeups;
		if (tick_of(m) == LEARNING_TICKS + CHAIN_TICKS)
			news->count = (int64_t)(census(domain).total_wakeups - before);
		put(out, tick_of(m));
	}
}

static void pass_on(struct psmu_member *m, int64_t (*read)(struct psmu_port *port))
{
	int place = *own_name - '0';
	struct psmu_port *in = input(m, stages[place - 1]), *out = output(m, own_name);

	while (next(m)) {
		MUST(read(in) == tick_of(m));
		put(out, tick_of(m));
	}
}

static void pass_on_at_once(struct psmu_member *m)
{
	pass_on(m, get_promptly);
}

static int64_t get_after_some_work(struct psmu_port *port)
{
	usleep(200);
	return get(port);
}

static void pass_on_after_some_work(struct psmu_member *m)
{
	pass_on(m, get_after_some_work);
}

static int64_t wakeups_of_chain(void (*stage)(struct psmu_member *m))
{
	const struct role *roles = ROLES(MEMBER("0", feed_chain), MEMBER("1", stage),
					 MEMBER("2", stage), MEMBER("3", stage));
	struct actor *actors[MAX_ROLES];

	new_rig(FOUNDERS("0", "1", "2", "3"), .ticks = LEARNING_TICKS + CHAIN_TICKS + 1,
		.period_ns = HOUR);
	MUST(start_roles(roles, 0, actors) && all_end_with(roles, actors, 0, ""));
	return news->count;
}

LONG_TEST(a_member_whose_tick_begins_with_a_read_is_woken_once)
{
	EXPECT_EQ(CHAIN_TICKS * (1 + NR_STAGES), wakeups_of_chain(pass_on_at_once));
}

LONG_TEST(a_member_that_computes_before_its_read_is_woken_as_the_tick_begins)
{
	EXPECT_EQ(CHAIN_TICKS * (1 + 2 * NR_STAGES), wakeups_of_chain(pass_on_after_some_work));
}

TEST_HARNESS_MAIN
