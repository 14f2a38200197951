// SPDX-License-Identifier: MIT
/* The statements that sit out ticks, or leave the clock. */
#include "programs.h"

#define AWAIT_FOR(signal, ticks) PSMU_AWAIT_FOR(p, signal, ticks, SAY("yes"), SAY("no"))
#define UNLINKED(ticks, ...) PSMU_UNLINKED(p, psmu_i64(ticks), SEQ(__VA_ARGS__))
/* Emits in one tick, counted from where it starts. */
#define EMIT_AT(tick, signal) SEQ(SLEEP(tick), EMIT(signal, 1))

static struct run run;

static struct psmu_var *new_signal(const char *name)
{
	return new_i64(run.root, name, PSMU_SIGNAL, 0);
}

static int add_one(struct psmu_thread *self, void *state, void *arg)
{
	((struct state *)state)->x++;
	return 0;
}

static int raise_flag(struct psmu_thread *self, void *state, void *flag)
{
	atomic_store((atomic_int *)flag, 1);
	return 0;
}

static int block_until(struct psmu_thread *self, void *state, void *flag)
{
	EVENTUALLY(atomic_load((atomic_int *)flag));
	return 0;
}

static int count_wakeups(struct psmu_thread *self, void *state, void *count)
{
	*(uint64_t *)count = census(run.domain).total_wakeups;
	return 0;
}

static int before_tick_1000(struct psmu_thread *self, void *state, void *arg)
{
	return psmu_tick(self) < 1000;
}

TEST_PROGRAM(sleep)
{
	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(SLEEP(0), SAY("a"), SLEEP(1), SAY("a"),
					     SLEEP(1000000000000), SAY("a")),
				      BRANCH(PSMU_SLEEP(p, X), SAY("b"), SET(X, 5),
					     PSMU_SLEEP(p, X), SAY("b")))));
	EXPECT_STREQ("0:a 0:b 1:a 5:b 1000000000001:a ", run.output);
}

TEST_PROGRAM(sleep_under_guards)
{
	struct psmu_var *s = (start(&run), new_signal("s"));

	EXPECT_EQ(0,
		  run_and_stop(
			  &run, p,
			  PAR(BRANCH(PSMU_ABORT(p, s, SEQ(SLEEP(2), SAY("never"))), SAY("aborted")),
			      BRANCH(PSMU_ABORT(p, s, SLEEP(PSMU_FOREVER)), SAY("woken")),
			      BRANCH(PSMU_SUSPEND(p, s, SLEEP(3)), SAY("late")),
			      BRANCH(SET(X, 2), PSMU_SUSPEND(p, s, PSMU_SLEEP(p, X)), SAY("last")),
			      BRANCH(EMIT_AT(2, s), EMIT_AT(1, s)))));
	EXPECT_STREQ("2:aborted 2:woken 4:last 5:late ", run.output);
}

/* Were the emit booked before tick 3, this would deadlock. */
TEST_PROGRAM(a_sleeper_books_only_its_last_tick)
{
	struct psmu_var *s = (start(&run), new_signal("s")), *a = new_signal("a");
	struct psmu_stmt *sleeper = EMIT_AT(3, a);
	struct psmu_stmt *echo = PSMU_IF_PRESENT(p, a, EMIT(s, 1), NOTHING);

	EXPECT_EQ(0,
		  run_and_stop(&run, p,
			       PAR(BRANCH(PSMU_ABORT(p, s, sleeper)), BRANCH(sleeper),
				   BRANCH(PAUSE, echo, PAUSE, echo, PAUSE, READ(a), SHOW("a")))));
	EXPECT_STREQ("3:a=2 ", run.output);
}

TEST_PROGRAM(every)
{
	struct psmu_var *s = (start(&run, .ticks = 13), new_signal("s"));

	EXPECT_EQ(-ECANCELED,
		  run_and_stop(&run, p,
			       PAR(BRANCH(PAUSE, PSMU_EVERY(p, psmu_i64(5), SAY("a"))),
				   BRANCH(SET(X, 3), PSMU_EVERY(p, X, SEQ(SAY("b"), SLEEP(3)))),
				   BRANCH(PSMU_SUSPEND(p, s, PSMU_EVERY(p, psmu_i64(4), SAY("c")))),
				   BRANCH(EMIT_AT(4, s)))));
	EXPECT_STREQ("0:b 0:c 5:a 6:b 8:c 10:a 12:b 12:c ", run.output);
}

TEST_PROGRAM(await_for)
{
	struct psmu_var *s = (start(&run), new_signal("s"));

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(AWAIT_FOR(s, X), AWAIT_FOR(s, psmu_i64(3))),
				      BRANCH(SET(X, 4), AWAIT_FOR(s, X), AWAIT_FOR(s, psmu_i64(0))),
				      BRANCH(SLEEP(5), AWAIT_FOR(s, psmu_ticks(PSMU_FOREVER))),
				      BRANCH(SLEEP(5), AWAIT_FOR(s, psmu_i64(100))),
				      BRANCH(EMIT_AT(4, s), EMIT_AT(5, s)))));
	EXPECT_STREQ("0:no 3:no 4:yes 4:yes 9:yes 9:yes ", run.output);
}

TEST_PROGRAM(await_for_under_guards)
{
	struct psmu_var *s = (start(&run), new_signal("s")), *guard = new_signal("guard");

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(PSMU_ABORT(p, guard, AWAIT_FOR(s, psmu_i64(9))),
					     SAY("aborted")),
				      BRANCH(PSMU_SUSPEND(p, guard, AWAIT_FOR(s, psmu_i64(3)))),
				      BRANCH(PSMU_SUSPEND(p, guard, AWAIT_FOR(s, psmu_i64(5)))),
				      BRANCH(EMIT_AT(2, guard), EMIT(s, 1), EMIT_AT(4, s)))));
	EXPECT_STREQ("2:aborted 4:no 6:yes ", run.output);
}

/* One thread runs in each of 1,000 ticks. Any other that did would double the count. */
TEST_PROGRAM(the_dormant_are_not_woken)
{
	struct psmu_var *s = (start(&run), new_signal("s")), *own = DECLARE("own", PSMU_SIGNAL);
	uint64_t *wakeups = shared(sizeof(*wakeups));
	struct psmu_stmt *last = SEQ(PSMU_ACTION(p, count_wakeups, wakeups), PSMU_KILL(p));

	EXPECT_EQ(-ECANCELED,
		  run_and_stop(
			  &run, p,
			  PAR(BRANCH(SLEEP(2000)),
			      BRANCH(PSMU_EVERY(p, psmu_i64(400), SAY("beat"))),
			      BRANCH(AWAIT_FOR(s, psmu_i64(900))),
			      BRANCH(PSMU_LOCAL(p, own, AWAIT_FOR(own, psmu_i64(950)))),
			      BRANCH(PSMU_SPAWN(p, X, BRANCH(SLEEP(2000))), PSMU_JOIN_THREAD(p, X)),
			      BRANCH(PSMU_SPAWN(p, X, BRANCH(HALT)), PSMU_SUSPEND_THREAD(p, X)),
			      BRANCH(PSMU_ABORT(p, s, UNLINKED(2000, NOTHING))),
			      LOOP(PSMU_IF(p, before_tick_1000, NULL, PAUSE, last)))));
	EXPECT_STREQ("0:beat 400:beat 800:beat 900:no 950:no ", run.output);
	EXPECT_GE(*wakeups, 1000);
	EXPECT_LT(*wakeups, 1100);
}

/* The check's verdict does not cover this. */
TEST_PROGRAM(all_asleep_for_good)
{
	struct psmu_var *s = (start(&run), new_signal("s"));

	OK(psmu_program_compile(p, PAR(BRANCH(SLEEP(PSMU_FOREVER)), BRANCH(PSMU_AWAIT(p, s)))));
	EXPECT_EQ(0, psmu_program_check(p, NULL, NULL));
	EXPECT_EQ(-EDEADLK, psmu_program_run(run.root, p, NULL));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

/* The body ends only once its lightweight sibling has got to tick 4. */
TEST_PROGRAM(unlinked_holds_nobody_up)
{
	struct psmu_var *plan = (start(&run), new_signal("plan"));
	atomic_int *flag = shared(sizeof(*flag));
	struct psmu_stmt *work = UNLINKED(5, PSMU_ACTION(p, block_until, flag),
					  PSMU_DELAY(p, 20 * MS), PSMU_ACTION(p, add_one, NULL));

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(SET(X, 6), work, PSMU_CALL(p, plan, PSMU_EMIT, X)),
				      SEQ(SLEEP(4), PSMU_ACTION(p, raise_flag, flag),
					  PSMU_AWAIT(p, plan), READ(plan), SHOW("plan")))));
	EXPECT_STREQ("5:plan=7 ", run.output);
}

TEST_PROGRAM(unlinked_until_ready)
{
	atomic_int *flag = shared(sizeof(*flag));
	struct psmu_stmt *work =
		UNLINKED(PSMU_WHEN_READY, PSMU_ACTION(p, block_until, flag), SET(X, 3));

	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(work, SHOW("back")),
				      SEQ(SLEEP(7), PSMU_ACTION(p, raise_flag, flag)))));
	EXPECT_STREQ("8:back=3 ", run.output);
}

TEST_PROGRAM(unlinked_under_guards)
{
	struct psmu_var *s = (start(&run), new_signal("s"));
	struct psmu_stmt *work = PSMU_UNLINKED(p, Y, SEQ(PSMU_DELAY(p, 5 * MS), SET(X, 1)));

	work = SEQ(work, SAY("back"));
	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(SET(Y, 1), PSMU_ABORT(p, s, work), SHOW("a")),
				      BRANCH(SET(Y, 2), PSMU_ABORT(p, s, work), SHOW("b")),
				      BRANCH(SET(Y, 9), PSMU_ABORT(p, s, work), SHOW("c")),
				      BRANCH(SET(Y, 9), PSMU_WEAK_ABORT(p, s, work), SHOW("d")),
				      BRANCH(SET(Y, 2), PSMU_SUSPEND(p, s, work)),
				      BRANCH(SET(Y, 4), PSMU_SUSPEND(p, s, work)),
				      BRANCH(EMIT_AT(2, s)))));
	EXPECT_STREQ("1:back 1:a=1 2:b=1 2:c=1 2:d=1 3:back 4:back ", run.output);
}

TEST_PROGRAM(unlinked_cannot_print)
{
	start(&run);
	REFUSED(-ECONNABORTED, "user.c:1: the function returned",
		run_and_stop(&run, p,
			     PAR(BRANCH(UNLINKED(1, psmu_stmt_action(p, "user.c:1", say, "x"))))));
	EXPECT_STREQ("", run.output);
}

TEST_PROGRAM(a_count_is_too_large)
{
	start(&run);
	REFUSED(-ECONNABORTED, "user.c:2: thread 'main.0' cannot wait",
		run_and_stop(&run, p, PAR(BRANCH(SET(X, -2), psmu_stmt_sleep(p, "user.c:2", X)))));
}

TEST_PROGRAM(a_period_is_zero)
{
	start(&run);
	REFUSED(-ECONNABORTED, "user.c:3: thread 'main.0' gave no period",
		run_and_stop(&run, p, PAR(BRANCH(psmu_stmt_every(p, "user.c:3", X, NOTHING)))));
}

#define MISTAKE(text, body)                                            \
	do {                                                           \
		struct psmu_program *p = new_program(1);               \
		REFUSED(-EINVAL, text, psmu_program_compile(p, body)); \
		psmu_program_destroy(p);                               \
	} while (0)

TEST(mistakes)
{
	MISTAKE("field of 8 bytes", PSMU_SLEEP(p, psmu_field(0, 4)));
	MISTAKE("field of 8 bytes", PSMU_SLEEP(p, psmu_f64(1)));
	MISTAKE("from 0 to 2^55", SLEEP(-3));
	MISTAKE("from 0 to 2^55", PSMU_SLEEP(p, psmu_ticks(PSMU_WHEN_READY)));
	MISTAKE("for 0 ticks", UNLINKED(0, NOTHING));
	MISTAKE("no period", PSMU_EVERY(p, psmu_i64(0), NOTHING));
	MISTAKE("for ever", UNLINKED(PSMU_FOREVER, NOTHING));
	MISTAKE("needs the clock", UNLINKED(1, PAUSE));
	MISTAKE("needs the clock", UNLINKED(1, UNLINKED(1, NOTHING)));
	MISTAKE("can never pause or exit", UNLINKED(1, LOOP(NOTHING)));
	MISTAKE("a handle is a field of 8 bytes", PSMU_JOIN_THREAD(p, psmu_field(0, 4)));
	MISTAKE("not a constant", PSMU_STOP_THREAD(p, psmu_i64(1)));
	MISTAKE("no PSMU_RESULT()", PSMU_SPAWN(p, X, PSMU_RESULT(p, X, X, NOTHING)));
	MISTAKE("no trap 't'", PSMU_TRAP(p, "t", PSMU_SPAWN(p, X, PSMU_EXIT(p, "t"))));
	MISTAKE("is missing", PSMU_SPAWN(p, X, NULL));
}

TEST_HARNESS_MAIN
