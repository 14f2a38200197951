// SPDX-License-Identifier: MIT
/* psmu_port_gone(), tick by tick, in a rig that the test steps. */
#include <psmu/fault.h>
#include <psmu/program.h>
#include <pthread.h>

#include "torn.h"

#define MAX_TICKS 16

/* For the member and the observer that read: in each tick so far, 'g' for gone or else '.'. */
static char (*answers)[MAX_TICKS + 1];
static struct psmu_control *control;
static struct actor *readers[2];

/* How the next writer that is started behaves. */
static struct plan {
	uint32_t op;
	int64_t last_tick;
	bool dies;
} plan;

static void end_as_planned(void)
{
	if (plan.dies)
		raise(SIGKILL);
}

static void write_as_planned(struct psmu_member *m)
{
	struct psmu_port *level = output(m, "level", .op = plan.op);

	while (next(m)) {
		put(level, 1);
		if (tick_of(m) == plan.last_tick)
			return end_as_planned();
	}
}

static struct actor *start_writer(const char *name, int64_t last_tick, bool dies)
{
	plan.last_tick = last_tick;
	plan.dies = dies;
	return start_member(name, write_as_planned);
}

/* Asks before and after the writer is done with the tick. */
static void ask(struct psmu_member *m)
{
	struct psmu_port *level = input(m, "level", INITIAL(0));
	struct psmu_port *delayed = input(m, "level", INITIAL(0), DELAYED);

	while (next(m)) {
		int is_gone = psmu_port_gone(level);

		get(level);
		MUST(is_gone >= 0 && psmu_port_gone(level) == is_gone);
		MUST(psmu_port_gone(delayed) == is_gone && tick_of(m) < MAX_TICKS);
		answers[!strcmp(own_name, "eye")][tick_of(m)] = is_gone ? 'g' : '.';
	}
}

#define new_stepped_rig(flags_, ...) \
	new_rig(FOUNDERS("reader", __VA_ARGS__), .clock = PSMU_CLOCK_STEPPED, .flags = (flags_))

/* After the founders that write. Returns when tick 0 has ended. */
static void start_readers(void)
{
	answers = shared(2 * sizeof(*answers));
	readers[0] = start_member("reader", ask);
	readers[1] = start_role(OBSERVER("eye", ask));
	control = open_control();
	OK(psmu_control_wait(control, NULL));
}

static bool ends_with_answers(const char *expected)
{
	OK(psmu_control_kill(control));
	psmu_control_close(control);
	if (!ends_well(readers[0]) || !ends_well(readers[1]))
		return false;
	if (!strcmp(answers[0], expected) && !strcmp(answers[1], expected))
		return true;
	fprintf(stderr, "# got %s and %s, wanted %s\n", answers[0], answers[1], expected);
	return false;
}

static bool has_ended(struct actor *writer, bool dies)
{
	return dies ? is_killed(writer) : ends_well(writer);
}

TEST(a_writer_is_gone_from_the_tick_after_its_last_to_the_first_of_its_replacement)
{
	for (int i = 0; i < 4; i++) {
		bool dies = i & 1, is_prompt = i & 2;
		struct actor *writer;

		new_stepped_rig(dies ? PSMU_DOMAIN_CARRIES_ON : 0, "eye", "writer");
		writer = start_writer("writer", 1, dies);
		start_readers();
		step(control, is_prompt ? 1 : 3);
		ASSERT_TRUE(has_ended(writer, dies));
		writer = start_writer("writer", -1, false);
		step(control, 3);
		EXPECT_TRUE(ends_with_answers(is_prompt ? "..g.." : "..ggg.."));
		EXPECT_TRUE(ends_well(writer));
	}
}

TEST(a_replacement_that_dies_in_its_first_tick_leaves_the_writer_gone)
{
	struct actor *writer;

	new_stepped_rig(PSMU_DOMAIN_CARRIES_ON, "eye", "writer");
	writer = start_writer("writer", 0, true);
	start_readers();
	/* Enough of them for the list of writers to be tidied. */
	for (int tick = 1; tick <= 11; tick++) {
		ASSERT_TRUE(is_killed(writer));
		writer = start_writer("writer", tick < 11 ? tick : -1, true);
		step(control, 1);
	}
	step(control, 1);
	EXPECT_TRUE(ends_with_answers(".ggggggggggg.") && ends_well(writer));
}

TEST(a_combined_output_is_gone_when_all_its_writers_are)
{
	struct actor *one, *two;

	new_stepped_rig(PSMU_DOMAIN_CARRIES_ON, "eye", "one", "two");
	plan.op = PSMU_OP_SUM;
	one = start_writer("one", 1, true);
	two = start_writer("two", 3, false);
	start_readers();
	step(control, 5);
	EXPECT_TRUE(is_killed(one) && ends_well(two));
	EXPECT_TRUE(ends_with_answers("....gg"));
}

static void leave_before_first_tick(struct psmu_member *m)
{
	output(m, "level");
	set_deadline_passed(psmu_member_thread(m), true);
	MUST(psmu_member_next(m) == -ETIMEDOUT);
}

TEST(an_input_that_has_never_had_a_writer_has_none_that_is_gone)
{
	struct actor *writer;

	new_stepped_rig(PSMU_DOMAIN_CARRIES_ON, "eye");
	start_readers();
	ASSERT_TRUE(ends_well(start_member("closer", leave_before_first_tick)));
	step(control, 2);
	writer = start_writer("writer", 4, true);
	step(control, 4);
	EXPECT_TRUE(is_killed(writer) && ends_with_answers(".....gg"));
}

static struct psmu_var *declare_level(struct psmu_thread *self)
{
	struct psmu_var *level;

	OK(psmu_var_declare(self, "level", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &level));
	return level;
}

static void book_by_hand(struct psmu_thread *self)
{
	OK(psmu_predict(self, declare_level(self), PSMU_WRITE, 1));
	MUST(link_by_hand(self) && !psmu_pause(self));
	end_as_planned();
}

/* Its program writes in its second tick, so the thread itself books nothing. */
static void run_a_program(struct psmu_thread *self)
{
	struct psmu_var *level = declare_level(self);
	struct psmu_program *program = psmu_program_create(NULL);

	OK(psmu_program_compile(program,
				PSMU_SEQ(program, PSMU_PAUSE(program),
					 PSMU_CALL(program, level, PSMU_WRITE, psmu_i64(1)))));
	MUST(link_by_hand(self) && !psmu_program_run(self, program, NULL));
	psmu_program_destroy(program);
	end_as_planned();
}

static void only_declare(struct psmu_thread *self)
{
	declare_level(self);
	MUST(link_by_hand(self));
	while (!psmu_pause(self))
		continue;
}

TEST(a_thread_that_books_a_write_by_hand_is_a_writer_and_one_that_only_declares_is_not)
{
	for (int i = 0; i < 4; i++) {
		struct actor *writer, *bystander;

		new_stepped_rig(PSMU_DOMAIN_CARRIES_ON, "bystander", "eye", "writer");
		plan.dies = i & 1;
		writer = start_role(BY_HAND("writer", i & 2 ? run_a_program : book_by_hand));
		bystander = start_role(BY_HAND("bystander", only_declare));
		start_readers();
		step(control, 3);
		EXPECT_TRUE(has_ended(writer, plan.dies) && ends_with_answers("..gg"));
		EXPECT_TRUE(ends_well(bystander));
	}
}

static int exit_pthread(struct psmu_thread *self, void *arg)
{
	pthread_exit(NULL);
}

static void lose_many_children(struct psmu_thread *self)
{
	MUST(link_by_hand(self));
	while (psmu_death_count(self) <= PSMU_MAX_DEATHS + 1) {
		struct psmu_fork *fork = psmu_fork_create(self);

		for (int i = 0; i < 64; i++)
			psmu_fork_add(fork, NULL, PSMU_PTHREAD, exit_pthread, NULL);
		OK(psmu_fork_run(fork));
		psmu_fork_destroy(fork);
	}
}

TEST(a_writer_is_gone_even_if_the_engine_has_forgotten_its_death)
{
	struct actor *writer, *parent;
	struct psmu_member *m;
	struct psmu_port *level;

	new_rig(FOUNDERS("parent", "reader", "writer"), CARRIES_ON);
	writer = start_writer("writer", 0, true);
	parent = start_role(BY_HAND("parent", lose_many_children));
	m = open_member("reader");
	level = input(m, "level");
	while (next(m) && psmu_death_count(psmu_member_thread(m)) <= PSMU_MAX_DEATHS + 1)
		continue;
	EXPECT_EQ(1, psmu_port_gone(level));
	EXPECT_TRUE(!psmu_member_close(m) && is_killed(writer) && ends_well(parent));
}

TEST(asking_whether_an_output_is_gone_is_a_mistake)
{
	struct psmu_member *m;
	struct psmu_port *level;

	new_rig(FOUNDERS("alone"));
	m = open_member("alone");
	level = output(m, "level");
	ASSERT_TRUE(next(m));
	REFUSED(-EINVAL, "which is no input", psmu_port_gone(level));
	EXPECT_EQ(-EINVAL, psmu_member_close(m));
	EXPECT_EQ(-EINVAL, psmu_port_gone(NULL));
}

TEST_HARNESS_MAIN
