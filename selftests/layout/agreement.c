// SPDX-License-Identifier: MIT
/* When two members' declarations of a variable agree, and what the error says if they do not. */
#include <psmu/containers.h>
#include <psmu/fault.h>

#include "layout/by-hand.h"
#include "layout/members.h"
#include "layout/structs.h"

#define DIFFER "the layouts of 'x' differ: "

static const char *const pair[] = { "a", "b", NULL };
static struct member a, b, c;

static void join_three(void)
{
	new_domain_name();
	a = join("a");
	b = join("b");
	c = join("c");
}

static int leave_three(void)
{
	return leave(c) ?: leave(b) ?: leave(a);
}

/* Whoever comes second is refused with what each has, and can then declare the first's layout. */
static void must_differ(const struct psmu_layout *of_a, const char *a_has,
			const struct psmu_layout *of_b, const char *b_has)
{
	const struct psmu_layout *const layouts[] = { of_a, of_b };
	const char *const has[] = { a_has, b_has };

	for (int first = 0; first < 2; first++) {
		char text[256];

		snprintf(text, sizeof(text), DIFFER "'%s' has %s, and '%s' has %s", pair[first],
			 has[first], pair[!first], has[!first]);
		join_three();
		OK(declare_x(first ? b : a, OPTS(.layout = layouts[first])));
		REFUSED(-EPROTOTYPE, text,
			declare_x(first ? a : b, OPTS(.layout = layouts[!first])));
		OK(declare_x(first ? a : b, OPTS(.layout = layouts[first])));
		OK(leave_three());
	}
}

TEST(swapped_fields_differ_in_name)
{
	must_differ(LAYOUT(16, F64("pos", 0), F64("vel", 8)), "x.pos at byte 0",
		    LAYOUT(16, F64("vel", 0), F64("pos", 8)), "x.vel at byte 0");
}

TEST(types_of_one_size_differ)
{
	must_differ(LAYOUT(16, F64("pos", 0), F64("n", 8)), "x.n as float64",
		    LAYOUT(16, F64("pos", 0), FIELD("n", 8, PSMU_FIELD_I64, 8)), "x.n as int64");
	must_differ(PSMU_SCALAR(int32_t), "x as int32", PSMU_SCALAR(uint32_t), "x as uint32");
	must_differ(PSMU_SCALAR(double), "x as float64", LAYOUT(8, F64("v", 0)), "x as struct");
	must_differ(&line_layout, "x as text(8)", LAYOUT(8, U8(NULL, 0, SHAPE(8))),
		    "x as uint8[8]");
}

TEST(types_of_two_sizes_differ_by_their_field)
{
	must_differ(PSMU_SCALAR(double), "x as float64", PSMU_SCALAR(float), "x as float32");
	must_differ(&line_layout, "x as text(8)", LAYOUT(9, FIELD(NULL, 0, PSMU_FIELD_TEXT, 9)),
		    "x as text(9)");
}

TEST(shapes_of_one_size_differ)
{
	must_differ(LAYOUT(48, F64("m", 0, SHAPE(2, 3))), "x.m as float64[2][3]",
		    LAYOUT(48, F64("m", 0, SHAPE(3, 2))), "x.m as float64[3][2]");
	must_differ(LAYOUT(8, F64("m", 0)), "x.m as float64", LAYOUT(8, F64("m", 0, SHAPE(1))),
		    "x.m as float64[1]");
}

TEST(offsets_differ)
{
	must_differ(LAYOUT(16, U8("tag", 0), F64("v", 8)), "x.v at byte 8",
		    LAYOUT(16, U8("tag", 0), F64("v", 4)), "x.v at byte 4");
}

TEST(stated_units_differ)
{
	must_differ(&speed_layout, "x in 'm/s'", LAYOUT(8, F64(NULL, 0, .unit = "km/h")),
		    "x in 'km/h'");
}

TEST(an_extra_field_differs)
{
	must_differ(LAYOUT(8, F64("pos", 0)), "no further field in x",
		    LAYOUT(16, F64("pos", 0), F64("vel", 8)), "x.vel at byte 8");
	/* It takes the place of padding. */
	must_differ(LAYOUT(16, F64("pos", 0)), "no further field in x",
		    LAYOUT(16, F64("pos", 0), U8("on", 8)), "x.on at byte 8");
}

TEST(padding_at_the_end_differs)
{
	must_differ(LAYOUT(9, F64("v", 0), U8("on", 8)), "x padded to 9 bytes",
		    LAYOUT(16, F64("v", 0), U8("on", 8)), "x padded to 16 bytes");
	must_differ(LAYOUT(4, STRUCT("s", 0, LAYOUT(1, U8("on", 0)), SHAPE(2))),
		    "x.s padded to 1 bytes",
		    LAYOUT(4, STRUCT("s", 0, LAYOUT(2, U8("on", 0)), SHAPE(2))),
		    "x.s padded to 2 bytes");
}

TEST(a_nested_field_is_named_by_its_path)
{
	const struct psmu_layout *radians = LAYOUT(8, F64("angle", 0, .unit = "rad"));
	const struct psmu_layout *degrees = LAYOUT(8, F64("angle", 0, .unit = "deg"));

	must_differ(LAYOUT(24, STRUCT("base", 0, radians), STRUCT("tip", 8, radians, SHAPE(2))),
		    "x.tip[].angle in 'rad'",
		    LAYOUT(24, STRUCT("base", 0, radians), STRUCT("tip", 8, degrees, SHAPE(2))),
		    "x.tip[].angle in 'deg'");
}

TEST(the_end_of_a_long_path_is_kept)
{
	char name[PSMU_FIELD_NAME_MAX + 1] = "";
	struct nest ours, theirs;

	memset(name, 'n', sizeof(name) - 1);
	nest_init(&ours, name);
	nest_init(&theirs, name);
	ours.fields[0].name = "left";
	theirs.fields[0].name = "right";
	join_three();
	ASSERT_EQ(0, declare_x(a, OPTS(.layout = &ours.layouts[31])));
	REFUSED(-EPROTOTYPE, "nnn.left at byte 0, and 'b' has x.nnn",
		declare_x(b, OPTS(.layout = &theirs.layouts[31])));
	EXPECT_NE(NULL, strstr(psmu_last_error(), "nnn.right at byte 0"));
	EXPECT_EQ(0, leave_three());
}

TEST(the_order_in_which_fields_are_listed_does_not_count)
{
	join_three();
	EXPECT_EQ(0, declare_x(a, OPTS(.layout = LAYOUT(16, F64("p", 0), F64("v", 8)))));
	EXPECT_EQ(0, declare_x(b, OPTS(.layout = LAYOUT(16, F64("v", 8), F64("p", 0)))));
	EXPECT_EQ(0, leave_three());
}

#define WITH_UNITS(pos, vel) \
	OPTS(.layout = LAYOUT(16, F64("pos", 0, .unit = (pos)), F64("vel", 8, .unit = (vel))))

TEST(a_unit_binds_whichever_member_states_it_and_whenever)
{
	const struct psmu_var_opts *const stated[] = { WITH_UNITS(NULL, ""), WITH_UNITS("m", NULL),
						       WITH_UNITS(NULL, "m/s") };
	const struct member *const members[] = { &a, &b, &c };

	for (int order = 0; order < 6; order++) {
		join_three();
		for (int i = 0; i < 3; i++) {
			int who = (order + (order < 3 ? i : 3 - i)) % 3;

			ASSERT_EQ(0, declare_x(*members[who], stated[who]));
		}
		REFUSED(-EPROTOTYPE, "'b' has x.pos in 'm', and 'a' has x.pos in 'ft'",
			declare_x(a, WITH_UNITS("ft", NULL)));
		REFUSED(-EPROTOTYPE, "'c' has x.vel in 'm/s', and 'a' has x.vel in 'kn'",
			declare_x(a, WITH_UNITS("m", "kn")));
		EXPECT_EQ(0, declare_x(a, WITH_UNITS("m", "m/s")));
		ASSERT_EQ(0, leave_three());
	}
}

TEST(a_refused_declaration_leaves_no_unit_or_layout)
{
	join_three();
	ASSERT_EQ(0, declare_x(a, OPTS(.value_size = 16)));
	REFUSED(-EPROTOTYPE, "another initial value",
		declare_x(b, OPTS(.layout = LAYOUT(16, U8("other", 0)),
				  .initial = &(double[]){ 0.1, 2 })));
	ASSERT_EQ(0, declare_x(a, WITH_UNITS(NULL, "m/s")));
	REFUSED(-EPROTOTYPE, "x.vel in 'kn'", declare_x(b, WITH_UNITS("ft", "kn")));
	EXPECT_EQ(0, declare_x(c, WITH_UNITS("m", NULL)));
	EXPECT_EQ(0, leave_three());
}

/* ---- Declarations without a layout ---- */

/* Returns the second declaration's result, which must be the same in both orders. */
static int declare_both(const struct psmu_type *type, const struct psmu_var_opts *one,
			const struct psmu_var_opts *other)
{
	struct psmu_var *var;
	int results[2];

	for (int swapped = 0; swapped < 2; swapped++) {
		join_three();
		declare(a, "x", type, swapped ? other : one);
		results[swapped] = psmu_var_declare(b.self, "x", type, swapped ? one : other, &var);
		OK(leave_three());
	}
	MUST(results[0] == results[1]);
	return results[0];
}

TEST(a_declaration_without_a_layout_fits_by_size)
{
	const struct psmu_var_opts *joint = OPTS(.layout = &joint_layout);

	EXPECT_EQ(0, declare_both(PSMU_VAR, joint, OPTS(.value_size = 12)));
	EXPECT_EQ(0, declare_both(PSMU_SIGNAL, joint, OPTS(.value_size = 12)));
	REFUSED(-EPROTOTYPE, "has a value_size of 16, not 12",
		declare_both(PSMU_VAR, joint, OPTS(.value_size = 16)));
}

TEST(the_kind_does_not_count_where_the_type_ignores_it)
{
	const struct psmu_type *const types[] = { PSMU_VAR, PSMU_REG, PSMU_IVAR, PSMU_EVENT };
	const struct psmu_layout *layout = LAYOUT(8, F64("v", 0));

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		EXPECT_EQ(0,
			  declare_both(types[i], OPTS(.layout = layout), OPTS(.kind = PSMU_F64)));
	EXPECT_EQ(0, declare_both(PSMU_FIFO, OPTS(.layout = layout, .capacity = 2),
				  OPTS(.kind = PSMU_F64, .capacity = 2)));
	EXPECT_EQ(0, declare_both(PSMU_SIGNAL, OPTS(.layout = layout),
				  OPTS(.kind = PSMU_F64, .op = PSMU_OP_NONE)));
}

TEST(the_kind_counts_where_values_are_combined_or_sorted)
{
	const struct psmu_layout *number = PSMU_SCALAR(int64_t);

	EXPECT_EQ(0, declare_both(PSMU_SIGNAL, OPTS(.layout = number, .kind = PSMU_I64),
				  OPTS(.kind = PSMU_I64)));
	REFUSED(-EPROTOTYPE, "another kind of value",
		declare_both(PSMU_SIGNAL, OPTS(.layout = number, .kind = PSMU_I64),
			     OPTS(.kind = PSMU_F64)));
	REFUSED(-EPROTOTYPE, "another way to combine",
		declare_both(PSMU_SIGNAL, OPTS(.layout = number), OPTS(.kind = PSMU_I64)));
	REFUSED(-EPROTOTYPE, "another kind of value",
		declare_both(PSMU_SET, OPTS(.layout = number, .capacity = 2),
			     OPTS(.kind = PSMU_I64, .op = PSMU_OP_NONE, .capacity = 2)));
}

TEST(two_without_a_layout_must_agree_whenever_a_third_gives_one)
{
	const struct psmu_var_opts *typed = OPTS(.layout = PSMU_SCALAR(double));

	for (int early = 0; early < 2; early++) {
		join_three();
		ASSERT_EQ(0, early ? declare_x(a, typed) : 0);
		ASSERT_EQ(0, declare_x(b, OPTS(.kind = PSMU_F64)));
		ASSERT_EQ(0, declare_x(a, typed));
		REFUSED(-EPROTOTYPE, "kind of value: PSMU_F64, not PSMU_I64; that is how 'b'",
			declare_x(c, OPTS(.kind = PSMU_I64)));
		EXPECT_EQ(0, declare_x(c, OPTS(.kind = PSMU_F64)));
		ASSERT_EQ(0, leave_three());
	}
}

TEST(two_layouts_must_agree_after_a_declaration_without)
{
	join_three();
	ASSERT_EQ(0, declare_x(a, OPTS(.value_size = 8)));
	ASSERT_EQ(0, declare_x(b, OPTS(.layout = PSMU_SCALAR(double))));
	REFUSED(-EPROTOTYPE, "'b' has x as float64, and 'c' has x as int64",
		declare_x(c, OPTS(.layout = PSMU_SCALAR(int64_t))));
	EXPECT_EQ(0, leave_three());
}

static void read_a_double(void)
{
	struct member reader = join("b", .founders = pair);
	struct psmu_var *var = declare(reader, "x", PSMU_VAR, OPTS(.kind = PSMU_F64));
	double value;

	OK(psmu_link(reader.self));
	OK(psmu_read_f64(reader.self, var, &value));
	MUST(value == 2.5);
	OK(leave(reader));
}

TEST(a_member_without_the_layout_reads_numbers_whoever_comes_first)
{
	for (int late = 0; late < 2; late++) {
		struct psmu_var *var;
		pid_t reader;

		new_domain_name();
		a = join("a", .founders = pair);
		reader = late ? start_process(read_a_double) : 0;
		EVENTUALLY(census(a.domain).nr_vars == (size_t)late);
		var = declare(a, "x", PSMU_VAR, OPTS(.layout = LAYOUT(8, F64("v", 0))));
		reader = reader ?: start_process(read_a_double);
		ASSERT_EQ(0, psmu_predict(a.self, var, PSMU_WRITE, 1) ?: psmu_link(a.self));
		EXPECT_EQ(0, psmu_write(a.self, var, &(double){ 2.5 }, sizeof(double)));
		EXPECT_EQ(0, leave(a));
		EXPECT_EQ(0, reap(reader));
	}
}

/* ---- Initial values ---- */

static struct arm *arm_with_padding(struct arm *arm, int padding)
{
	struct joint *joints[] = { &arm->base, &arm->joints[0][0], &arm->joints[0][1],
				   &arm->joints[1][0], &arm->joints[1][1] };

	memset(arm, padding, sizeof(*arm));
	memcpy(arm->name, "ur5", 4);
	memset(arm->q, 0, sizeof(arm->q));
	for (size_t i = 0; i < ARRAY_SIZE(joints); i++) {
		joints[i]->on = true;
		joints[i]->angle = 1;
		joints[i]->turns = 2;
	}
	return arm;
}

TEST(padding_in_initial_values_does_not_count)
{
	struct arm one, other;
	const struct psmu_var_opts *first = OPTS(.layout = &arm_layout, .initial = &one);
	const struct psmu_var_opts *second = OPTS(.layout = &arm_layout, .initial = &other);

	arm_with_padding(&one, 0x55);
	arm_with_padding(&other, 0xaa);
	EXPECT_EQ(0, declare_both(PSMU_VAR, first, second));
	EXPECT_EQ(0x55, one.name[5]);
	other.joints[1][1].turns++;
	REFUSED(-EPROTOTYPE, "another initial value", declare_both(PSMU_VAR, first, second));
	EXPECT_EQ(0, declare_both(PSMU_VAR, first,
				  OPTS(.value_size = sizeof(other),
				       .initial = arm_with_padding(&other, 0))));
}

TEST(an_initial_value_with_only_padding_set_is_the_default)
{
	const struct psmu_layout *layout = LAYOUT(2, U8("on", 0));

	EXPECT_EQ(0, declare_both(PSMU_VAR, OPTS(.layout = layout, .initial = (char[]){ 0, 9 }),
				  OPTS(.layout = layout)));
}

/* ---- Members in processes of their own ---- */

#define MANY 100000
#define LONG_NAME 200

static struct many *many;

static void declare_many(void)
{
	b = join("b", .founders = pair);
	OK(declare_x(b, OPTS(.layout = &many->layout)) ?: psmu_link(b.self) ?: leave(b));
}

/* Anything quadratic would exceed the time-out. */
TEST(two_members_declare_100000_long_fields_at_once)
{
	pid_t other;

	many = many_fields(MANY, LONG_NAME);
	new_domain_name();
	other = start_process(declare_many);
	a = join("a", .founders = pair);
	many->fields[MANY - 1].unit = "s";
	EXPECT_EQ(0, declare_x(a, OPTS(.layout = &many->layout)));
	many->fields[MANY - 1].type = PSMU_FIELD_I8;
	REFUSED(-EPROTOTYPE, "099999 as int8", declare_x(a, OPTS(.layout = &many->layout)));
	EXPECT_EQ(0, psmu_link(a.self) ?: leave(a));
	EXPECT_EQ(0, reap(other));
	free(many);
}

static struct psmu_type slow_type;
static atomic_int *progress;
static bool mortal;

static int init_slowly(const struct psmu_object *object)
{
	if (atomic_fetch_add(progress, 1))
		return 0;
	/* The other member cannot say that it waits for us, so give it the time to begin. */
	usleep(100000);
	return mortal ? raise(SIGKILL) : 0;
}

static void make_slowly(void)
{
	b = join("b", .flags = PSMU_DOMAIN_CARRIES_ON);
	declare(b, "x", &slow_type, OPTS(.layout = PSMU_SCALAR(double)));
	OK(leave(b));
}

/* Returns when member 'b' has begun to make the variable. */
static pid_t start_slow_maker(void)
{
	pid_t maker;

	slow_type = *PSMU_VAR;
	slow_type.init = init_slowly;
	progress = shared(sizeof(*progress));
	new_domain_name();
	a = join("a", .flags = PSMU_DOMAIN_CARRIES_ON);
	maker = start_process(make_slowly);
	EVENTUALLY(*progress);
	return maker;
}

static int declare_slow(struct member member, const struct psmu_layout *layout)
{
	struct psmu_var *var;

	return psmu_var_declare(member.self, "x", &slow_type, OPTS(.layout = layout), &var);
}

TEST(the_field_is_named_even_if_the_first_declarer_has_not_finished)
{
	pid_t maker = start_slow_maker();

	REFUSED(-EPROTOTYPE, "'b' has x as float64, and 'a' has x as float32",
		declare_slow(a, PSMU_SCALAR(float)));
	EXPECT_EQ(0, reap(maker));
	EXPECT_EQ(0, leave(a));
}

TEST(a_layout_is_the_survivors_if_the_first_declarer_dies)
{
	pid_t maker;

	mortal = true;
	maker = start_slow_maker();
	REFUSED(-EPROTOTYPE, "has a value_size of 8, not 4", declare_slow(a, PSMU_SCALAR(float)));
	EXPECT_EQ(-SIGKILL, reap(maker));
	c = join("c", .flags = PSMU_DOMAIN_CARRIES_ON);
	EXPECT_EQ(0, declare_slow(c, &speed_layout));
	REFUSED(-EPROTOTYPE, "'c' has x as float64, and 'a' has x as struct",
		declare_slow(a, LAYOUT(8, F64("v", 0))));
	EXPECT_EQ(0, leave(c) ?: leave(a));
}

TEST_HARNESS_MAIN
