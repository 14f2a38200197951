// SPDX-License-Identifier: MIT
/* Layouts on each sort of variable: made, opened, in arrays, in containers and in programs. */
#include <psmu/array.h>
#include <psmu/containers.h>
#include <psmu/extend.h>

#include "layout/by-hand.h"
#include "layout/members.h"
#include "layout/structs.h"
#include "libpsmu/programs.h"

#define JOINT OPTS(.layout = &joint_layout)
#define NOT_A_JOINT OPTS(.layout = LAYOUT(12, U8("on", 0)))

static struct run run;
static struct psmu_var *var;

static int create_x(const struct psmu_type *type, const struct psmu_var_opts *opts)
{
	return psmu_var_create(run.root, "x", type, opts, &var);
}

static int open_var(struct psmu_thread *self, const char *name, const struct psmu_var_opts *opts)
{
	return psmu_var_open(self, name, PSMU_VAR, opts, &var);
}

TEST(the_layout_gives_the_size_and_must_suit_the_options)
{
	struct joint joint = { true, 1, 2 };

	start(&run);
	ASSERT_EQ(0, create_x(PSMU_VAR, JOINT));
	EXPECT_EQ(0, psmu_write(run.root, var, &joint, sizeof(joint)));
	REFUSED(-EINVAL, "x.read gives 12 bytes, not 8", psmu_read(run.root, var, &joint, 8));
	EXPECT_EQ(0, create_x(PSMU_VAR, OPTS(.layout = &joint_layout, .value_size = 12)));
	REFUSED(-EINVAL, "var 'x': its value_size is 8, and its layout's is 12",
		create_x(PSMU_VAR, OPTS(.layout = &joint_layout, .value_size = 8)));
	REFUSED(-EINVAL, "var 'x': its kind and its layout have different numbers",
		create_x(PSMU_VAR, OPTS(.layout = &speed_layout, .kind = PSMU_I64)));
	REFUSED(-EINVAL, "var 'x': the layout's field 'a' goes past the end",
		create_x(PSMU_VAR, OPTS(.layout = LAYOUT(4, F64("a", 0)))));
	REFUSED(-EINVAL, "needs a type", create_x(NULL, JOINT));
	EXPECT_EQ(2, census(run.domain).nr_vars);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_scalar_layout_allows_the_shorthands_for_numbers)
{
	double value = 0;

	start(&run);
	ASSERT_EQ(0, create_x(PSMU_VAR, OPTS(.layout = PSMU_SCALAR(double))));
	EXPECT_EQ(0, psmu_write_f64(run.root, var, 2.5));
	ASSERT_EQ(0, open_var(run.root, "x", OPTS(.kind = PSMU_F64)));
	EXPECT_EQ(0, psmu_read_f64(run.root, var, &value));
	EXPECT_TRUE(value == 2.5);
	REFUSED(-EINVAL, "but it holds double", psmu_write_i64(run.root, var, 1));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_scalar_layout_does_not_make_a_signal_combine)
{
	start(&run);
	ASSERT_EQ(0, create_x(PSMU_SIGNAL,
			      OPTS(.layout = PSMU_SCALAR(int64_t), .initial = &(int64_t){ 5 })));
	EXPECT_EQ(0, psmu_emit_i64(run.root, var, 2));
	EXPECT_EQ(2, read_i64(run.root, var));
	EXPECT_EQ(0, stop(&run));
}

TEST(the_library_copies_the_layout)
{
	struct many *many = many_fields(3, 1);

	start(&run);
	ASSERT_EQ(0, create_x(PSMU_VAR, OPTS(.layout = &many->layout)));
	memset(many, 0xff, sizeof(*many) + 3 * sizeof(struct psmu_layout_field) + 6);
	free(many);
	EXPECT_EQ(0, open_var(run.root, "x",
			      OPTS(.layout = LAYOUT(3, U8("0", 0), U8("1", 1), U8("2", 2)))));
	EXPECT_EQ(0, stop(&run));
}

static int open_x(struct psmu_thread *self, void *arg)
{
	REFUSED(-EPROTOTYPE, "'main' has x.on as bool, and 'child' has x.on as uint8",
		open_var(self, "x", NOT_A_JOINT));
	REFUSED(-EPROTOTYPE, "has a value_size of 12", open_var(self, "x", OPTS(.value_size = 8)));
	OK(open_var(self, "x", OPTS(.value_size = 12)));
	return open_var(self, "x", JOINT);
}

static int run_child(struct psmu_thread *self, enum psmu_place place, psmu_thread_fn fn)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	int ret;

	psmu_fork_add(fork, "child", place, fn, NULL);
	ret = psmu_fork_run(fork) ?: psmu_fork_status(fork, 0);
	psmu_fork_destroy(fork);
	return ret;
}

TEST_PLACES(open_checks_an_ancestors_variable)
{
	start(&run);
	ASSERT_EQ(0, create_x(PSMU_VAR, JOINT));
	EXPECT_EQ(0, run_child(run.root, place, open_x));
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(open_checks_a_variable_that_an_ancestor_has_declared)
{
	OK(psmu_var_declare(start(&run), "x", PSMU_VAR, JOINT, &var));
	EXPECT_EQ(0, run_child(run.root, place, open_x));
	EXPECT_EQ(0, stop(&run));
}

TEST(open_checks_another_members_variable)
{
	static const char *const founders[] = { "main", "child", NULL };
	struct member maker, opener;

	new_domain_name();
	maker = join("main", .founders = founders);
	opener = join("child", .founders = founders);
	ASSERT_EQ(0, declare_x(maker, JOINT));
	EXPECT_EQ(0, open_x(opener.self, NULL));
	EXPECT_EQ(0, leave(opener) ?: leave(maker));
}

TEST(open_gives_a_variable_no_layout)
{
	OK(psmu_var_declare(start(&run), "x", PSMU_VAR, OPTS(.value_size = 12), &var));
	EXPECT_EQ(0, open_var(run.root, "x", NOT_A_JOINT));
	EXPECT_EQ(0, psmu_var_declare(run.root, "x", PSMU_VAR, JOINT, &var));
	REFUSED(-EPROTOTYPE, "x.on as uint8", open_var(run.root, "x", NOT_A_JOINT));
	EXPECT_EQ(0, stop(&run));
}

static bool has_zero_padding(const struct joint *joint)
{
	const char *bytes = (const char *)joint;

	return !bytes[1] && !bytes[2] && !bytes[3] && !bytes[10] && !bytes[11];
}

TEST(each_part_of_an_array_has_the_layout_of_its_cells)
{
	const struct psmu_var_opts *three =
		OPTS(.layout = LAYOUT(36, STRUCT(NULL, 0, &joint_layout, SHAPE(3))));
	struct joint initial, cells[7];
	struct psmu_array *array;

	memset(&initial, 1, sizeof(initial));
	ASSERT_EQ(0, psmu_array_create(start(&run), "j", PSMU_VAR,
				       OPTS(.layout = &joint_layout, .initial = &initial), 7, 3,
				       &array));
	ASSERT_EQ(0, psmu_array_read(run.root, array, 0, 7, cells));
	for (int i = 0; i < 7; i++)
		EXPECT_TRUE(cells[i].turns == 257 && has_zero_padding(&cells[i]));
	EXPECT_EQ(0, open_var(run.root, "j[0..2]", three));
	EXPECT_EQ(0, open_var(run.root, "j[3..5]", three));
	EXPECT_EQ(0, open_var(run.root, "j[6]", JOINT));
	REFUSED(-EPROTOTYPE, "has j[3..5] as struct[3]", open_var(run.root, "j[3..5]", JOINT));
	EXPECT_EQ(0, stop(&run));
}

TEST(an_array_needs_room_for_one_more_dimension)
{
	size_t shape[PSMU_MAX_RANK];
	struct psmu_array *array;

	for (size_t i = 0; i < ARRAY_SIZE(shape); i++)
		shape[i] = 1;
	REFUSED(-EINVAL, "too many dimensions",
		psmu_array_create(start(&run), "a", PSMU_VAR,
				  OPTS(.layout = LAYOUT(1, U8(NULL, 0, .shape = shape, .rank = 32))),
				  4, 2, &array));
	EXPECT_EQ(0, census(run.domain).nr_vars);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_containers_layout_is_that_of_one_value)
{
	struct joint joints[2] = { { .turns = 1 }, { .turns = 2 } }, got[2];

	start(&run);
	ASSERT_EQ(0, create_x(PSMU_FIFO, OPTS(.layout = &joint_layout, .capacity = 2)));
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(0, psmu_push(run.root, var, &joints[i], sizeof(*joints)));
	EXPECT_EQ(0, psmu_pop(run.root, var, got, sizeof(*got)));
	EXPECT_EQ(1, got[0].turns);

	ASSERT_EQ(0, create_x(PSMU_EVENT, JOINT));
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(0, psmu_emit(run.root, var, &joints[i], sizeof(*joints)));
	EXPECT_EQ(2, psmu_read(run.root, var, got, sizeof(got)));
	EXPECT_EQ(2, got[1].turns);
	REFUSED(-EPROTOTYPE, "x.on as uint8",
		psmu_var_open(run.root, "x", PSMU_EVENT, NOT_A_JOINT, &var));
	EXPECT_EQ(0, stop(&run));
}

TEST(sets_and_maps_refuse_layouts_with_padding)
{
	start(&run);
	EXPECT_EQ(0, create_x(PSMU_SET, OPTS(.layout = &torques_layout, .capacity = 2)));
	REFUSED(-EINVAL, "set 'x': it compares all bytes of its values",
		create_x(PSMU_SET, OPTS(.layout = &joint_layout, .capacity = 2)));
	REFUSED(-EINVAL, "neither padding nor text",
		create_x(PSMU_MAP, OPTS(.layout = &line_layout, .key_size = 4, .capacity = 2)));
	EXPECT_EQ(0, stop(&run));
}

TEST_PROGRAM(a_local_variable_has_its_layout_each_time)
{
	struct psmu_var *local = PSMU_DECLARE(
		p, "n", PSMU_VAR, OPTS(.layout = PSMU_SCALAR(int64_t), .initial = &(int64_t){ 4 }));
	struct psmu_stmt *body =
		PSMU_LOCAL(p, local,
			   SEQ(READ(local), SHOW("new"),
			       PAR(BRANCH(READ(local), SHOW("n")),
				   BRANCH(PSMU_CALL(p, local, PSMU_WRITE, psmu_i64(9))))));

	start(&run, .ticks = 2);
	EXPECT_EQ(-ECANCELED, run_and_stop(&run, p, LOOP(body, PAUSE)));
	EXPECT_STREQ("0:new=4 0:n=9 1:new=4 1:n=9 ", run.output);
}

TEST(a_program_reports_a_wrong_layout)
{
	struct psmu_program *p = new_program(1);

	EXPECT_EQ(NULL, PSMU_DECLARE(p, "n", PSMU_VAR, OPTS(.layout = LAYOUT(4, F64("a", 0)))));
	REFUSED(-EINVAL, "var 'n': the layout's field 'a'", psmu_program_compile(p, NOTHING));
	psmu_program_destroy(p);
}

TEST(the_digest_covers_the_layout)
{
	uint64_t joint = psmu_var_digest(new_var_with(start(&run), "x", PSMU_VAR, JOINT));

	EXPECT_EQ(joint, psmu_var_digest(new_var_with(run.root, "x", PSMU_VAR, JOINT)));
	EXPECT_NE(joint, psmu_var_digest(new_var_with(run.root, "x", PSMU_VAR, NOT_A_JOINT)));
	EXPECT_EQ(0, stop(&run));
}

/* The options end where a page does, so that to read their later fields would crash. */
TEST(options_of_the_first_release_are_accepted)
{
	size_t page = sysconf(_SC_PAGESIZE), size = offsetof(struct psmu_var_opts, layout);
	char *memory = shared(2 * page);
	struct psmu_var_opts *opts = memcpy(
		memory + page - size, OPTS(.kind = PSMU_I64, .initial = &(int64_t){ 7 }), size);
	struct psmu_program *p = new_program(1);
	struct psmu_array *array;

	ASSERT_EQ(0, mprotect(memory + page, page, PROT_NONE));
	opts->size = size;
	start(&run);
	ASSERT_EQ(0, create_x(PSMU_VAR, opts));
	EXPECT_EQ(7, read_i64(run.root, var));
	EXPECT_EQ(0, open_var(run.root, "x", opts));
	EXPECT_EQ(0, psmu_var_declare(run.root, "y", PSMU_VAR, opts, &var));
	EXPECT_EQ(0, psmu_array_create(run.root, "a", PSMU_VAR, opts, 5, 2, &array));
	EXPECT_NE(NULL, PSMU_DECLARE(p, "z", PSMU_VAR, opts));
	for (opts->size = size - 1; opts->size <= size + 1; opts->size += 2)
		REFUSED(-EINVAL, "sizeof(struct psmu_var_opts)", create_x(PSMU_VAR, opts));
	psmu_program_destroy(p);
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
