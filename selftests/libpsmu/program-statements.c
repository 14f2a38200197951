// SPDX-License-Identifier: MIT
/* The statements that the conformance cases have no form for. */
#include "programs.h"

static struct run run;

static int choose_by_tick(struct psmu_thread *self, void *state, void *arg)
{
	return (int)(psmu_tick(self) % 3);
}

static int count_to_y(struct psmu_thread *self, void *state, void *arg)
{
	struct state *own = state;

	return ++own->x >= own->y;
}

static int take_index(struct psmu_thread *self, void *state, void *arg)
{
	((struct state *)state)->x = psmu_index(self);
	return 0;
}

/* Once the case is chosen, the other cases hold nobody back. */
TEST_PROGRAM(switch_narrows)
{
	struct psmu_var *a = new_i64(start(&run, .ticks = 3), "a", PSMU_SIGNAL, 0);
	struct psmu_var *b = new_i64(run.root, "b", PSMU_SIGNAL, 0);
	struct psmu_stmt *chooser, *relay;

	chooser = LOOP(PSMU_SWITCH(p, choose_by_tick, NULL, EMIT(a, 5), SEQ(READ(b), SHOW("b")),
				   SAY("last")),
		       PAUSE);
	relay = LOOP(READ(a), SHOW("a"), EMIT(b, 7), PAUSE);
	EXPECT_EQ(-ECANCELED, run_and_stop(&run, p, PAR(BRANCH(chooser), BRANCH(relay))));
	EXPECT_STREQ("0:a=5 1:b=7 1:a=0 2:last 2:a=0 ", run.output);
}

TEST_PROGRAM(results_come_in_program_order)
{
	struct state state = { .x = 1, .y = 2 };
	struct psmu_stmt *body;

	body = PAR(PSMU_RESULT(p, Y, X, BRANCH(SHOW("first"), PAUSE, SET(X, 10))),
		   BRANCH(SET(X, 99), SET(Y, 99)), PSMU_RESULT(p, X, Y, BRANCH(PAUSE, SET(Y, 20))),
		   PSMU_PLACE(p, "last", place, PSMU_RESULT(p, X, X, SET(X, 30))));
	ASSERT_EQ(0, psmu_program_compile(p, body));
	EXPECT_EQ(0, psmu_program_run(start(&run), p, &state));
	EXPECT_EQ(30, state.x);
	EXPECT_EQ(10, state.y);
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("0:first=1 ", run.output);
}

TEST_PROGRAM(an_aborted_branch_has_a_result)
{
	struct psmu_stmt *inner = PAR(PSMU_RESULT(p, X, X, BRANCH(SET(X, 4), HALT)), HALT);
	struct psmu_stmt *both =
		PAR(PSMU_RESULT(p, X, X, BRANCH(inner)), BRANCH(PAUSE, PSMU_EXIT(p, "out")));

	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p, SEQ(PSMU_TRAP(p, "out", both), SHOW("x"))));
	EXPECT_STREQ("1:x=4 ", run.output);
}

TEST_PROGRAM(weak_abort_lets_the_body_finish_its_tick)
{
	struct psmu_var *s = new_i64(start(&run), "s", PSMU_SIGNAL, 0);
	struct psmu_stmt *strong = PSMU_ABORT(p, s, LOOP(SAY("strong"), PAUSE));
	struct psmu_stmt *weak = PSMU_WEAK_ABORT(p, s, LOOP(SET(X, 3), SAY("weak"), PAUSE));

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(strong, SAY("end")), BRANCH(weak, SHOW("end")),
				      BRANCH(EMIT(s, 1), PAUSE, PAUSE, EMIT(s, 1)))));
	EXPECT_STREQ("0:strong 0:weak 1:strong 1:weak 2:end 2:weak 2:end=3 ", run.output);
}

TEST_PROGRAM(weak_abort_by_its_own_body)
{
	struct psmu_var *s = new_i64(start(&run), "s", PSMU_SIGNAL, 0);
	struct psmu_stmt *own = PSMU_WEAK_ABORT(p, s, SEQ(PAUSE, EMIT(s, 1), HALT));
	struct psmu_stmt *early = PSMU_WEAK_ABORT(p, s, NOTHING);

	EXPECT_EQ(0,
		  run_and_stop(&run, p, PAR(BRANCH(own, SAY("own")), BRANCH(early, SAY("early")))));
	EXPECT_STREQ("0:early 1:own ", run.output);
}

/* One statement, with a variable and a number for arguments, and a local variable. */
TEST_PROGRAM(a_sub_program_takes_arguments)
{
	struct psmu_var *a = new_i64(start(&run), "a", PSMU_SIGNAL, 0);
	struct psmu_var *b = DECLARE("b", PSMU_SIGNAL), *out = DECLARE("out", PSMU_SIGNAL);
	struct psmu_var *own = DECLARE("own", PSMU_SIGNAL);
	struct psmu_stmt *emit_y = PSMU_CALL(p, own, PSMU_EMIT, Y), *doubler, *all;

	doubler = PSMU_LOCAL(p, own,
			     SEQ(PAR(emit_y, emit_y), READ(own), PSMU_CALL(p, out, PSMU_EMIT, X)));
	all = PAR(BRANCH(READ(a), SHOW("a"), READ(b), SHOW("b")),
		  BRANCH(SET(Y, 1), PSMU_BIND(p, out, a, doubler)),
		  BRANCH(SET(Y, 10), PSMU_BIND(p, out, b, doubler)),
		  BRANCH(SET(Y, 100), PSMU_BIND(p, out, a, doubler)));
	EXPECT_EQ(0, run_and_stop(&run, p, PSMU_LOCAL(p, b, all)));
	EXPECT_STREQ("0:a=202 0:b=20 ", run.output);
}

TEST_PROGRAM(copies_know_their_place)
{
	struct psmu_stmt *copy = BRANCH(PSMU_ACTION(p, take_index, NULL), SHOW("i"));

	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p, PAR(copy, copy, SAY("other"), copy, copy)));
	EXPECT_STREQ("0:i=0 0:i=1 0:other 0:i=3 0:i=4 ", run.output);
}

TEST_PROGRAM(repeat_within_a_tick)
{
	struct psmu_var *sum = new_i64(start(&run), "sum", PSMU_SIGNAL, 0);
	struct psmu_stmt *add = PSMU_REPEAT(p, PSMU_CALL(p, sum, PSMU_EMIT, X), count_to_y, NULL);

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(READ(sum), SHOW("sum")), BRANCH(SET(Y, 5000), add))));
	EXPECT_STREQ("0:sum=12497500 ", run.output);
}

/* The interpreter skips jumps, but the one after the action has the scope to end. */
TEST_PROGRAM(each_turn_of_a_loop_leaves_its_scope)
{
	struct psmu_stmt *scope = PSMU_LOCAL(p, DECLARE("own", PSMU_SIGNAL), SAY("in"));
	struct psmu_stmt *turns = PSMU_REPEAT(p, scope, count_to_y, NULL);

	start(&run, .max_variables = 1);
	EXPECT_EQ(0, run_and_stop(&run, p, PAR(BRANCH(SET(Y, 3), turns))));
	EXPECT_STREQ("0:in 0:in 0:in ", run.output);
}

TEST_PROGRAM(a_delay_changes_only_the_time)
{
	struct psmu_var *s = new_i64(start(&run), "s", PSMU_SIGNAL, 0);
	uint64_t began = now();

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(PSMU_DELAY(p, 30 * MS), EMIT(s, 1), SAY("slow")),
				      BRANCH(PSMU_DELAY(p, MS), EMIT(s, 2), READ(s), SHOW("s")),
				      BRANCH(PSMU_DELAY(p, 0), SAY("fast")))));
	EXPECT_GE(now() - began, 30 * MS);
	EXPECT_STREQ("0:slow 0:s=3 0:fast ", run.output);
}

static int raise_flag(struct psmu_thread *self, void *state, void *flag)
{
	atomic_store((atomic_int *)flag, 1);
	return 0;
}

static int flag_is_up(struct psmu_thread *self, void *state, void *flag)
{
	return atomic_load((atomic_int *)flag);
}

/* The first thread spins behind the domain's back until the others have had their turn. */
TEST_PROGRAM(a_busy_thread_starves_nobody)
{
	struct psmu_var *s = new_i64(start(&run), "s", PSMU_SIGNAL, 0);
	atomic_int *flag = shared(sizeof(*flag));

	EXPECT_EQ(0, run_and_stop(&run, p,
				  PAR(BRANCH(PSMU_REPEAT(p, NOTHING, flag_is_up, flag)),
				      BRANCH(READ(s), PSMU_ACTION(p, raise_flag, flag)),
				      BRANCH(PSMU_DELAY(p, MS), EMIT(s, 1)))));
}

static int note_wake_up(struct psmu_thread *self, void *state, void *order)
{
	size_t length = strlen(order);

	((char *)order)[length] = (char)('0' + psmu_index(self));
	return 0;
}

/* The gap between the short and the long ones is far more than it takes to start them. */
TEST(delays_end_earliest_first)
{
	struct psmu_program *p = new_program(1);
	static const int lengths[] = { 900, 0, 1, 901, 2, 902, 3 };
	struct psmu_stmt *branches[7];
	char order[8] = "";

	unsetenv("PSM_JITTER");
	for (int i = 0; i < 7; i++)
		branches[i] =
			SEQ(PSMU_DELAY(p, lengths[i] * MS), PSMU_ACTION(p, note_wake_up, order));
	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p, psmu_stmt_par(p, PSMU_HERE, branches, 7)));
	EXPECT_STREQ("1246035", order);
	psmu_program_destroy(p);
}

TEST_PROGRAM(output_after_a_fork_that_spans_ticks)
{
	start(&run);
	EXPECT_EQ(0, run_and_stop(&run, p,
				  SEQ(SAY("a"), SAY("b"), PAR(BRANCH(PAUSE, SAY("c")), SAY("d")),
				      SAY("e"), PAR(BRANCH(SAY("f"))))));
	EXPECT_STREQ("0:a 0:b 0:d 1:c 1:e 1:f ", run.output);
}

/* More traps are left through one fork than a mask of codes has bits. */
TEST_PROGRAM(seventy_traps)
{
	static char names[70][8];
	struct psmu_var *s = new_i64(start(&run), "s", PSMU_SIGNAL, 0);
	struct psmu_stmt *exits[70], *body;

	for (int i = 0; i < 70; i++) {
		snprintf(names[i], sizeof(names[i]), "t%d", i);
		exits[i] = PSMU_EXIT(p, names[i]);
	}
	body = PAR(BRANCH(exits[66]), BRANCH(exits[64]),
		   BRANCH(psmu_stmt_switch(p, PSMU_HERE, choose_by_tick, NULL, exits, 70)));
	for (int i = 0; i < 70; i++)
		body = SEQ(PSMU_TRAP(p, names[i], body), EMIT(s, i));
	EXPECT_EQ(0, run_and_stop(&run, p, PAR(BRANCH(READ(s), SHOW("s")), BRANCH(body))));
	EXPECT_STREQ("0:s=270 ", run.output);
}

TEST_HARNESS_MAIN
