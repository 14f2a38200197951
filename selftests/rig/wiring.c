// SPDX-License-Identifier: MIT
/* The check of the founders' wiring, and the advice in a causality error. */
#include "cast.h"

#define MANY 300

struct state {
	double pos, vel;
};

struct swapped {
	double vel, pos;
};

PSMU_LAYOUT(state_layout, struct state, pos, vel);
PSMU_LAYOUT(swapped_layout, struct swapped, vel, pos);

/* No tick begins, and the error is there at once and for good. */
static void be_refused(struct psmu_member *m)
{
	MUST(!next(m) && psmu_member_error(m) == -ECONNABORTED);
	MUST(psmu_member_next(m) == -ECONNABORTED);
}

static void link_in_vain(struct psmu_thread *self)
{
	MUST(!link_by_hand(self));
}

/* Whether all get exactly this report, in every start order. */
static bool is_reported(const struct role *roles, const char *report)
{
	struct actor *actors[MAX_ROLES];

	return always_ends_with(roles, -ECONNABORTED, report) && start_roles(roles, 0, actors) &&
	       all_end_with(roles, actors, -ECONNABORTED, report) &&
	       !strcmp(actors[0]->text, report);
}

static void flawed_a(struct psmu_member *m)
{
	psmu_member_output(m, "state", &state_layout, NULL);
	psmu_member_output(m, "speed", F64, PORT(.unit = "m/s"));
	psmu_member_parameter(m, "pid", &state_layout, PORT(.initial = &(struct state){ 1, 2 }));
	input(m, "froce");
	output(m, "torque");
	output(m, "sum", .op = PSMU_OP_SUM);
	output(m, "gain");
	be_refused(m);
}

static void flawed_b(struct psmu_member *m)
{
	psmu_member_input(m, "state", &swapped_layout, NULL);
	psmu_member_input(m, "speed", F64, PORT(.unit = "km/h"));
	psmu_member_parameter(m, "pid", &state_layout, PORT(.initial = &(struct state){ 1, 2.5 }));
	output(m, "torque");
	output(m, "force");
	output(m, "sum", .op = PSMU_OP_MAX);
	parameter(m, "gain", 2);
	input(m, "State");
	input(m, "State", DELAYED);
	be_refused(m);
}

LONG_TEST(one_report_has_all_mistakes_for_every_member_in_every_start_order)
{
	new_rig(FOUNDERS("a", "b", "c", "old"));
	EXPECT_TRUE(is_reported(
		ROLES(MEMBER("a", flawed_a), MEMBER("b", flawed_b), MEMBER("c", be_refused),
		      BY_HAND("old", link_in_vain)),
		"the wiring has 8 mistakes:\n"
		"  'b' reads 'State', which nobody writes; the nearest name is 'state'\n"
		"  'a' reads 'froce', which nobody writes; the nearest name is 'force'\n"
		"  'gain' is an output of 'a', and a parameter of 'b'\n"
		"  the defaults of 'pid.vel' differ: 'a' has 2, and 'b' has 2.5\n"
		"  the layouts of 'speed' differ: 'a' has speed in 'm/s', and 'b' has speed in 'km/h'\n"
		"  the layouts of 'state' differ: 'a' has state.pos at byte 0, and 'b' has state.vel at byte 0\n"
		"  'sum' is combined by sum in 'a', and by max in 'b'\n"
		"  'torque' has two writers: 'a' and 'b'"));
}

static void subtle_a(struct psmu_member *m)
{
	output(m, "twice");
	output(m, "twice");
	output(m, "mixed", .op = PSMU_OP_SUM);
	output(m, "stated", .op = PSMU_OP_SUM, INITIAL(1));
	output(m, "unlike", .op = PSMU_OP_SUM, INITIAL(1));
	output(m, "wide");
	parameter(m, "limit", 1);
	input(m, "maybe", INITIAL(0));
	be_refused(m);
}

static void subtle_b(struct psmu_member *m)
{
	output(m, "mixed");
	output(m, "stated", .op = PSMU_OP_SUM);
	output(m, "unlike", .op = PSMU_OP_SUM, INITIAL(2));
	psmu_member_input(m, "wide", PSMU_SCALAR(int32_t), NULL);
	input(m, "limit");
	psmu_member_input(m, "maybe", F64, PORT(.flags = PSMU_PORT_OPTIONAL));
	be_refused(m);
}

LONG_TEST(combined_outputs_and_optional_inputs_must_agree_too)
{
	new_rig(FOUNDERS("a", "b"));
	EXPECT_TRUE(is_reported(
		ROLES(MEMBER("a", subtle_a), MEMBER("b", subtle_b)),
		"the wiring has 7 mistakes:\n"
		"  'limit' is a parameter of 'a', and an input of 'b'\n"
		"  the layouts of 'maybe' differ: 'a' has maybe as int64, and 'b' has maybe as float64\n"
		"  'mixed' has two writers: 'a' and 'b'\n"
		"  the initial values of 'stated' differ: 'a' states one, and 'b' does not\n"
		"  'a' declares the output 'twice' twice\n"
		"  the initial values of 'unlike' differ: 'a' has 1, and 'b' has 2\n"
		"  the layouts of 'wide' differ: 'a' has wide as int64, and 'b' has wide as int32"));
}

/* ---- Units ---- */

/* Member "a" states no unit, and each other the one that it is named after. */
static void state_own_unit(struct psmu_member *m)
{
	if (*own_name == 'a')
		psmu_member_output(m, "length", F64, NULL);
	else
		psmu_member_input(m, "length", F64, PORT(.unit = own_name));
	idle(m);
}

LONG_TEST(only_units_that_are_stated_must_agree)
{
	new_rig(FOUNDERS("a", "m"), .ticks = 1);
	EXPECT_TRUE(
		always_ends_well(ROLES(MEMBER("a", state_own_unit), MEMBER("m", state_own_unit))));
	new_rig(FOUNDERS("a", "km", "m"), .ticks = 1);
	EXPECT_TRUE(is_reported(
		ROLES(MEMBER("a", state_own_unit), MEMBER("km", state_own_unit),
		      MEMBER("m", state_own_unit)),
		"the wiring has 1 mistake:\n"
		"  the layouts of 'length' differ: 'km' has length in 'km', and 'm' has length in 'm'"));
}

/* ---- Many mistakes ---- */

static void declare_many(struct psmu_member *m)
{
	bool writes = *own_name == 'w';
	char name[32];

	for (int i = 0; i < MANY; i++) {
		snprintf(name, sizeof(name), writes ? "joint%03d" : "jiont%03d", i);
		MUST((writes ? psmu_member_output : psmu_member_input)(m, name, F64, NULL));
	}
	be_refused(m);
}

LONG_TEST(hundreds_of_mistakes_are_all_listed)
{
	const struct role *roles = ROLES(MEMBER("writer", declare_many),
					 MEMBER("reader", declare_many),
					 BY_HAND("old", link_in_vain));
	struct actor *actors[MAX_ROLES];
	int lines = 0;

	new_rig(FOUNDERS("writer", "reader", "old"));
	ASSERT_TRUE(start_roles(roles, 0, actors));
	ASSERT_TRUE(all_end_with(roles, actors, -ECONNABORTED, "has 300 mistakes"));
	for (const char *at = actors[0]->text; (at = strstr(at, "which nobody writes")); at++)
		lines++;
	EXPECT_EQ(MANY, lines);
	EXPECT_NE(NULL,
		  strstr(actors[0]->text,
			 "'jiont042', which nobody writes; the nearest name is 'joint042'\n"));
	EXPECT_NE(NULL, strstr(actors[0]->text, "'jiont299', which nobody writes"));
}

TEST(a_long_report_outlasts_later_calls_and_gives_way_to_a_short_error)
{
	struct psmu_member *m;
	const char *report;

	new_rig(FOUNDERS("reader"));
	own_name = "reader";
	m = open_member(own_name);
	declare_many(m);
	report = psmu_last_error();
	EXPECT_EQ(-ECONNABORTED, psmu_member_close(m));
	EXPECT_TRUE(report == psmu_last_error() && strstr(report, "'jiont299'"));
	EXPECT_EQ(-EINVAL, psmu_member_next(NULL));
	EXPECT_STREQ("the member is NULL", psmu_last_error());
}

TEST(without_founders_a_refusal_suggests_them)
{
	struct psmu_member *m;

	new_rig();
	m = open_member("reader");
	input(m, "count");
	REFUSED(-EPROTOTYPE, "the domain has no founders", psmu_member_next(m));
	EXPECT_EQ(-EPROTOTYPE, psmu_member_close(m));
}

/* ---- Cycles ---- */

static void read_then_write(struct psmu_member *m)
{
	struct psmu_port *in = input(m, *own_name == 'p' ? "force" : "state");
	struct psmu_port *out = output(m, *own_name == 'p' ? "state" : "force");
	int64_t value = 0;

	/* The cycle closes only in tick 5. */
	while (next(m)) {
		if (*own_name == 'c' || tick_of(m) == 5)
			psmu_port_read(in, &value, sizeof(value));
		psmu_port_write(out, &value, sizeof(value));
	}
}

static void look_on(struct psmu_member *m)
{
	struct psmu_port *state = input(m, "state");

	while (next(m))
		psmu_port_read(state, &(int64_t){ 0 }, sizeof(int64_t));
}

LONG_TEST(a_causality_error_names_the_inputs_that_could_be_delayed)
{
	new_rig(FOUNDERS("plant", "controller", "logger"));
	EXPECT_TRUE(always_ends_with(
		ROLES(MEMBER("plant", read_then_write), MEMBER("controller", read_then_write),
		      MEMBER("logger", look_on)),
		-EDEADLK,
		"causality error in tick 5\n"
		"these wait for each other:\n"
		"  'controller' waits to call state.read, but 'plant' may still call state.write\n"
		"  'plant' waits to call force.read, but 'controller' may still call force.write\n"
		"these only wait behind them:\n"
		"  'logger' waits to call state.read\n"
		"to break a cycle, make one of its inputs delayed, or have its member write before it reads:\n"
		"  input 'state' of 'controller'\n"
		"  input 'force' of 'plant'"));
}

TEST_HARNESS_MAIN
