// SPDX-License-Identifier: MIT
/* A var's last value: how it is asked for, and that it is the same in every schedule. */
#include <psmu/array.h>
#include <psmu/clock.h>
#include <psmu/type.h>

#include "libpsmu/programs.h"
#include "layout/last.h"

TEST_SIZES(last_is_what_the_previous_tick_ended_with)
{
	var = new_var_with(start(&run), "x", PSMU_VAR, KEPT);
	EXPECT_EQ(INITIAL, get(run.root, PSMU_LAST));
	ASSERT_EQ(0, put(run.root, 1) ?: put(run.root, 2));
	EXPECT_EQ(INITIAL, get(run.root, PSMU_LAST));
	EXPECT_EQ(2, get(run.root, PSMU_READ));
	ASSERT_EQ(0, psmu_pause(run.root) ?: put(run.root, 3));
	EXPECT_EQ(2, get(run.root, PSMU_LAST));
	for (int tick = 2; tick < 5; tick++) {
		ASSERT_EQ(0, psmu_pause(run.root));
		EXPECT_EQ(3, get(run.root, PSMU_LAST));
	}
	EXPECT_EQ(0, stop(&run));
}

TEST_SIZES(last_is_right_after_ticks_in_which_nobody_ran)
{
	for (uint64_t period = 0; period <= MS; period += MS) {
		var = new_var_with(start(&run, .period_ns = period), "x", PSMU_VAR, KEPT);
		ASSERT_EQ(0, put(run.root, 1) ?: psmu_sleep(run.root, 20));
		EXPECT_EQ(1, get(run.root, PSMU_LAST));
		ASSERT_EQ(0, put(run.root, 2) ?: psmu_sleep(run.root, 20) ?: put(run.root, 3));
		EXPECT_EQ(2, get(run.root, PSMU_LAST));
		ASSERT_EQ(0, stop(&run));
	}
}

TEST_SIZES(a_new_var_begins_with_its_initial_value_and_is_not_asked)
{
	start(&run);
	for (int tick = 0; tick < 6; tick++) {
		var = new_var_with(run.root, "x", PSMU_VAR, tick % 2 ? UNASKED : KEPT);
		ASSERT_EQ(0, put(run.root, tick));
		EXPECT_EQ(tick % 2 ? -EPERM : INITIAL, get(run.root, PSMU_LAST));
		ASSERT_EQ(0, psmu_var_destroy(run.root, var) ?: psmu_pause(run.root));
	}
	EXPECT_EQ(0, stop(&run));
}

/* ---- Asking ---- */

TEST_SIZES(last_of_an_unasked_var_is_a_mistake)
{
	void *data;

	var = new_var_with(start(&run), "x", PSMU_VAR, UNASKED);
	ASSERT_EQ(0, put(run.root, 1) ?: psmu_pause(run.root));
	REFUSED(-EPERM, NOT_KEPT " 1; create it with PSMU_KEEPS_LAST", get(run.root, PSMU_LAST));
	REFUSED(-EPERM, NOT_KEPT " 1", psmu_borrow(run.root, var, PSMU_LAST, &data, NULL));
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(1, get(run.root, PSMU_READ));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_flag_needs_a_type_with_a_last_value)
{
	const struct psmu_var_opts *opts = OPTS(.kind = PSMU_I64, .flags = PSMU_KEEPS_LAST);

	REFUSED(-EINVAL, "reg 'x' has no method 'last'",
		psmu_var_create(start(&run), "x", PSMU_REG, opts, &var));
	EXPECT_EQ(0, get_i64(run.root, new_var_with(run.root, "s", PSMU_SIGNAL, opts), PSMU_LAST));
	EXPECT_EQ(0, stop(&run));
}

enum way {
	BY_PREDICTION,
	BY_OPENING,
	BY_DECLARING,
	NR_WAYS
};

static int ask(struct psmu_thread *self, enum way way)
{
	if (way == BY_PREDICTION)
		return psmu_predict(self, var, PSMU_LAST, 1);
	return (way == BY_OPENING ? psmu_var_open : psmu_var_declare)(self, "x", PSMU_VAR, KEPT,
								      &var);
}

TEST_SIZES(asking_counts_from_the_next_tick_before_a_write_or_after_it)
{
	for (int i = 0; i < 2 * NR_WAYS; i++) {
		OK(psmu_var_declare(start(&run), "x", PSMU_VAR, UNASKED, &var));
		ASSERT_EQ(0, psmu_predict(run.root, var, PSMU_WRITE, 1) ?: psmu_pause(run.root));
		ASSERT_EQ(0, i % 2 ? put(run.root, 1) : ask(run.root, i / 2));
		ASSERT_EQ(0, i % 2 ? ask(run.root, i / 2) : put(run.root, 1));
		REFUSED(-EPERM, NOT_KEPT " 1", get(run.root, PSMU_LAST));
		ASSERT_EQ(0, psmu_pause(run.root) ?: put(run.root, 2));
		/* To ask again changes nothing. */
		ASSERT_EQ(0, ask(run.root, i / 2));
		EXPECT_EQ(1, get(run.root, PSMU_LAST));
		ASSERT_EQ(0, stop(&run));
	}
}

/* Or the result would depend on which of two declarers in one tick is the quicker. */
TEST_SIZES(the_first_declarer_waits_for_the_next_tick_as_a_second_would)
{
	OK(psmu_var_declare(start(&run), "x", PSMU_VAR, KEPT, &var));
	REFUSED(-EPERM, NOT_KEPT " 0", get(run.root, PSMU_LAST));
	ASSERT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(INITIAL, get(run.root, PSMU_LAST));
	EXPECT_EQ(0, stop(&run));
}

TEST_SIZES(asking_within_a_write_borrow_keeps_what_is_written)
{
	int64_t *present;

	var = new_var_with(start(&run), "x", PSMU_VAR, UNASKED);
	present = borrow(run.root, PSMU_WRITE);
	ASSERT_EQ(0, ask(run.root, BY_OPENING));
	fill(present, 1);
	ASSERT_EQ(0, psmu_release(run.root, var) ?: psmu_pause(run.root) ?: put(run.root, 2));
	EXPECT_EQ(1, get(run.root, PSMU_LAST));
	EXPECT_EQ(0, stop(&run));
}

/* ---- A writer and readers in any order ---- */

#define TICKS 40

static bool writes_in(uint64_t tick)
{
	return tick % 7 != 3 && tick % 7 != 4;
}

/* The value that the tick before @tick ends with. Each write stores its tick plus 100. */
static int64_t last_in(uint64_t tick)
{
	while (tick && !writes_in(tick - 1))
		tick--;
	return tick ? (int64_t)tick + 99 : INITIAL;
}

static void write_this_tick(struct psmu_thread *self)
{
	uint64_t tick = psmu_tick(self);
	int64_t *present;

	if (!writes_in(tick))
		return;
	if (tick % 2) {
		OK(put(self, (int64_t)tick + 100));
		return;
	}
	present = borrow(self, PSMU_WRITE);
	MUST(number_in(present) == last_in(tick));
	fill(present, (int64_t)tick + 100);
	OK(psmu_release(self, var));
}

static int keep_writing(struct psmu_thread *self, void *arg)
{
	while (psmu_tick(self) < TICKS) {
		write_this_tick(self);
		OK(psmu_pause(self));
	}
	return 0;
}

/* @stride is NULL for a reader that runs in each tick. */
static int keep_reading(struct psmu_thread *self, void *stride)
{
	for (uint64_t tick; (tick = psmu_tick(self)) < TICKS;) {
		const int64_t *last = tick % 3 ? borrow(self, PSMU_LAST) : NULL;

		MUST(get(self, PSMU_LAST) == last_in(tick));
		MUST(get(self, PSMU_READ) == last_in(tick + 1));
		MUST(!last || (number_in(last) == last_in(tick) && !psmu_release(self, var)));
		OK(psmu_sleep(self, stride ? *(uint64_t *)stride : 1));
	}
	return 0;
}

static int run_children(enum psmu_place place, psmu_thread_fn writer, psmu_thread_fn reader,
			void *second_readers)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);
	int ret;

	psmu_fork_add(fork, "writer", place, writer, NULL);
	psmu_fork_book(fork, var, PSMU_WRITE, 1);
	psmu_fork_add(fork, "reader", place, reader, NULL);
	if (second_readers)
		psmu_fork_add(fork, "sleeper", place, reader, second_readers);
	ret = psmu_fork_run(fork);
	psmu_fork_destroy(fork);
	return ret;
}

TEST_SIZES(last_is_the_same_under_random_delays)
{
	for_each_seed(seed, 20) {
		set_jitter(seed);
		for (int threads = 0; threads < 2; threads++) {
			var = new_var_with(start(&run), "x", PSMU_VAR, KEPT);
			ASSERT_EQ(0, run_children(threads ? PSMU_PTHREAD : PSMU_PROCESS,
						  keep_writing, keep_reading, &(uint64_t){ 5 }));
			ASSERT_EQ(0, stop(&run));
		}
	}
}

/* In each tick the writer and the reader take two steps each, in one of the six orders. */
static const char *const orders[] = { "wwrr", "wrwr", "wrrw", "rwwr", "rwrw", "rrww" };
static atomic_uint *steps;

static void await_step(struct psmu_thread *self, char who)
{
	EVENTUALLY(*steps / 4 == psmu_tick(self) && orders[psmu_tick(self)][*steps % 4] == who);
}

static int write_by_steps(struct psmu_thread *self, void *arg)
{
	for (int64_t tick = 0; tick < 6; tick++) {
		int64_t *present;

		await_step(self, 'w');
		present = borrow(self, PSMU_WRITE);
		MUST(number_in(present) == INITIAL + tick);
		fill(present, -1);
		++*steps;
		await_step(self, 'w');
		fill(present, INITIAL + tick + 1);
		OK(psmu_release(self, var));
		++*steps;
		OK(psmu_pause(self));
	}
	return 0;
}

static int read_by_steps(struct psmu_thread *self, void *arg)
{
	for (int64_t tick = 0; tick < 6; tick++) {
		const int64_t *last;

		await_step(self, 'r');
		last = borrow(self, PSMU_LAST);
		MUST(number_in(last) == INITIAL + tick);
		++*steps;
		await_step(self, 'r');
		MUST(number_in(last) == INITIAL + tick && get(self, PSMU_LAST) == INITIAL + tick);
		OK(psmu_release(self, var));
		++*steps;
		OK(psmu_pause(self));
	}
	return 0;
}

TEST_SIZES(borrows_of_the_present_and_the_last_overlap_in_any_order)
{
	steps = shared(sizeof(*steps));
	for (int threads = 0; threads < 2; threads++) {
		*steps = 0;
		var = new_var_with(start(&run), "x", PSMU_VAR, KEPT);
		EXPECT_EQ(0, run_children(threads ? PSMU_PTHREAD : PSMU_PROCESS, write_by_steps,
					  read_by_steps, NULL));
		EXPECT_EQ(24, atomic_load(steps));
		ASSERT_EQ(0, stop(&run));
	}
}

TEST_SIZES(one_thread_borrows_the_last_and_the_present_in_either_order)
{
	int64_t *last, *present;

	var = new_var_with(start(&run), "x", PSMU_VAR, KEPT);
	last = borrow(run.root, PSMU_LAST);
	fill(borrow(run.root, PSMU_WRITE), 8);
	REFUSED(-EBUSY, "must first release its borrow of x.write", get(run.root, PSMU_READ));
	ASSERT_EQ(0, psmu_release(run.root, var));
	EXPECT_EQ(8, get(run.root, PSMU_READ));
	EXPECT_EQ(INITIAL, number_in(last));
	REFUSED(-EBUSY, "must first release its borrow of x.last", psmu_pause(run.root));
	ASSERT_EQ(0, psmu_release(run.root, var) ?: psmu_pause(run.root));

	present = fill(borrow(run.root, PSMU_WRITE), -1);
	fill(present, number_in(borrow(run.root, PSMU_LAST)) + 1);
	ASSERT_EQ(0, psmu_release(run.root, var));
	REFUSED(-EBUSY, "must first release its borrow of x.write", psmu_pause(run.root));
	ASSERT_EQ(0, psmu_release(run.root, var));
	EXPECT_EQ(9, get(run.root, PSMU_READ));
	EXPECT_EQ(0, stop(&run));
}

/* ---- Members ---- */

static const char *const pair[] = { "reader", "writer", NULL };
static _Atomic bool *latecomer_is_done;

static void be_the_founding_writer(void)
{
	struct member writer = join("writer", .founders = pair);

	var = declare(writer, "x", PSMU_VAR, UNASKED);
	OK(psmu_predict(writer.self, var, PSMU_WRITE, 1) ?: psmu_link(writer.self));
	OK(keep_writing(writer.self, NULL) ?: leave(writer));
}

TEST_SIZES(a_founder_gets_the_last_from_a_writer_that_never_asked)
{
	for_each_seed(seed, 4) {
		for (size_t late = 0; late < 2; late++) {
			struct member reader;
			pid_t writer;

			set_jitter(seed);
			new_domain_name();
			reader = join("reader", .founders = pair);
			writer = late ? start_process(be_the_founding_writer) : 0;
			EVENTUALLY(census(reader.domain).nr_vars == late);
			var = declare(reader, "x", PSMU_VAR, KEPT);
			writer = writer ?: start_process(be_the_founding_writer);
			ASSERT_EQ(0, psmu_link(reader.self) ?: keep_reading(reader.self, NULL));
			ASSERT_EQ(0, leave(reader) ?: reap(writer));
		}
	}
}

static void come_late(void)
{
	struct member reader = join("reader");

	var = declare(reader, "x", PSMU_VAR, KEPT);
	OK(psmu_link(reader.self));
	for (int i = 0; i < 10; i++) {
		MUST(get(reader.self, PSMU_LAST) == last_in(psmu_tick(reader.self)));
		OK(psmu_pause(reader.self));
	}
	*latecomer_is_done = true;
	OK(leave(reader));
}

TEST_SIZES(a_latecomer_gets_the_last_in_its_first_tick)
{
	latecomer_is_done = shared(sizeof(*latecomer_is_done));
	for_each_seed(seed, 20) {
		struct member writer;
		pid_t reader = 0;

		*latecomer_is_done = false;
		set_jitter(seed % 2 ? seed : 0);
		new_domain_name();
		writer = join("writer");
		var = declare(writer, "x", PSMU_VAR, UNASKED);
		ASSERT_EQ(0,
			  psmu_predict(writer.self, var, PSMU_WRITE, 1) ?: psmu_link(writer.self));
		while (!*latecomer_is_done) {
			write_this_tick(writer.self);
			reader = reader ?: start_process(come_late);
			ASSERT_EQ(0, psmu_pause(writer.self));
		}
		ASSERT_EQ(0, leave(writer) ?: reap(reader));
	}
}

#define HUGE_SIZE (8 << 20)

static int ask_for_huge(struct psmu_thread *self, void *arg)
{
	return ask(self, BY_PREDICTION);
}

TEST(the_last_value_may_lie_where_the_writer_has_not_mapped_the_heap)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	value_size = HUGE_SIZE;
	var = new_var(run.root, "x", PSMU_VAR, .value_size = value_size);
	fill(borrow(run.root, PSMU_WRITE), 1);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, ask_for_huge, NULL);
	ASSERT_EQ(0, psmu_release(run.root, var) ?: psmu_fork_run(fork) ?: psmu_pause(run.root));
	fill(borrow(run.root, PSMU_WRITE), 2);
	EXPECT_EQ(1, number_in(borrow(run.root, PSMU_LAST)));
	EXPECT_EQ(0, psmu_release(run.root, var) ?: psmu_release(run.root, var) ?: stop(&run));
}

/* ---- Arrays, programs and derived types ---- */

TEST(an_array_keeps_its_last_values_part_by_part)
{
	struct psmu_array *array;
	int64_t cells[2];
	void *data;

	OK(psmu_array_create(start(&run), "a", PSMU_VAR,
			     OPTS(.kind = PSMU_I64, .flags = PSMU_KEEPS_LAST), 3, 2, &array));
	ASSERT_EQ(0, psmu_array_write(run.root, array, 0, 3, (int64_t[]){ 1, 2, 3 }));
	ASSERT_EQ(0, psmu_pause(run.root));
	ASSERT_EQ(0, psmu_array_write(run.root, array, 1, 2, (int64_t[]){ 5, 6 }));
	ASSERT_EQ(0, psmu_last(run.root, psmu_array_part(array, 0), cells, sizeof(cells)));
	EXPECT_TRUE(cells[0] == 1 && cells[1] == 2);
	EXPECT_EQ(3, get_i64(run.root, psmu_array_part(array, 2), PSMU_LAST));
	REFUSED(-EOPNOTSUPP, "can only be used part by part",
		psmu_array_borrow(run.root, array, 0, 3, PSMU_LAST, &data));
	EXPECT_EQ(0, stop(&run));
}

#define WRITE(var) PSMU_CALL(p, var, PSMU_WRITE, X)
#define LAST(var) PSMU_GET(p, var, PSMU_LAST, X)

static int increment(struct psmu_thread *self, void *state, void *arg)
{
	((struct state *)state)->x++;
	return 0;
}

TEST_PROGRAM(last_closes_a_feedback_loop_in_a_program)
{
	const struct psmu_var_opts *opts = OPTS(.kind = PSMU_I64, .flags = PSMU_KEEPS_LAST);
	struct psmu_var *force = PSMU_DECLARE(p, "force", PSMU_VAR, opts);
	struct psmu_var *state = new_i64(start(&run, .ticks = 5), "state", PSMU_VAR, 0);
	struct psmu_stmt *controller =
		LOOP(READ(state), PSMU_ACTION(p, increment, NULL), WRITE(force), PAUSE);
	struct psmu_stmt *plant = LOOP(LAST(force), SHOW("f"), WRITE(state), PAUSE);

	EXPECT_EQ(-ECANCELED,
		  run_and_stop(&run, p,
			       SEQ(SLEEP(2),
				   PSMU_LOCAL(p, force, PAR(BRANCH(controller), BRANCH(plant))))));
	EXPECT_STREQ("2:f=0 3:f=1 4:f=2 ", run.output);
}

TEST_PROGRAM(last_of_an_unasked_var_fails_a_program)
{
	var = new_i64(start(&run), "x", PSMU_VAR, 0);
	OK(psmu_program_compile(p, PAR(BRANCH(LAST(var)), BRANCH(PAUSE))));
	REFUSED(-ECONNABORTED, NOT_KEPT " 0", psmu_program_run(run.root, p, NULL));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST(a_copy_of_the_type_may_have_a_policy_without_last)
{
	struct psmu_type type = *PSMU_VAR;

	type.policy = "write: read, write. read: none";
	var = new_i64(start(&run), "x", &type, 1);
	EXPECT_EQ(0, psmu_write_i64(run.root, var, 2));
	EXPECT_EQ(2, read_i64(run.root, var));
	REFUSED(-EINVAL, "has no method 'last'", psmu_last_i64(run.root, var, &(int64_t){ 0 }));
	EXPECT_EQ(0, stop(&run));
}

static const char *add_three_words(struct psmu_object *object)
{
	object->data_size = 4 * sizeof(int64_t);
	return NULL;
}

static int set_all_words(const struct psmu_object *object)
{
	memset(object->data, 0xff, object->data_size);
	return 0;
}

static int read_third_word(const struct psmu_object *object, const struct psmu_args *args)
{
	*(int64_t *)args->result = ((int64_t *)object->data)[2];
	return 0;
}

TEST(a_type_that_uses_a_vars_write_keeps_its_own_data)
{
	struct psmu_method methods[] = { PSMU_VAR->methods[0], PSMU_VAR->methods[1] };
	struct psmu_type type = { .size = sizeof(type),
				  .name = "wider",
				  .policy = "write: write. read: write",
				  PSMU_METHODS(methods),
				  .configure = add_three_words,
				  .init = set_all_words };

	methods[0].call = read_third_word;
	var = new_i64(start(&run), "x", &type, 0);
	EXPECT_EQ(0, psmu_write_i64(run.root, var, 2));
	EXPECT_EQ(-1, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
