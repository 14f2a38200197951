// SPDX-License-Identifier: MIT
/* Members with ports beside programs that make their own bookings, as in release 0.1. */
#include "cast.h"

#define TICKS 6
#define REAL(...) PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64, __VA_ARGS__)

/* A var and a reg begin at 7. All three get the tick plus 100, the signal only in even ticks. */
static const char *const names[] = { "var", "reg", "signal" };
static const double seven = 7;
/* A signal of numbers is a sum by default, and the one that a port has made is not. */
static enum psmu_op signal_op;

static double value_in(size_t which, int64_t tick)
{
	if (which == 2)
		return tick >= 0 && tick % 2 == 0 ? (double)tick + 100 : 0;
	return tick < 0 ? seven : (double)tick + 100;
}

static void declare_by_hand(struct psmu_thread *self, struct psmu_var *vars[3])
{
	OK(psmu_var_declare(self, "var", PSMU_VAR, REAL(.initial = &seven), &vars[0]));
	OK(psmu_var_declare(self, "reg", PSMU_REG, REAL(.initial = &seven), &vars[1]));
	OK(psmu_var_declare(self, "signal", PSMU_SIGNAL, REAL(.op = signal_op), &vars[2]));
}

static void write_by_hand(struct psmu_thread *self)
{
	struct psmu_var *vars[3];

	declare_by_hand(self, vars);
	OK(psmu_predict(self, vars[0], PSMU_WRITE, 1) ?:
							psmu_predict(self, vars[1], PSMU_WRITE, 1));
	OK(psmu_predict(self, vars[2], PSMU_EMIT, 1));
	for (bool goes = link_by_hand(self); goes && !news->done; goes = !psmu_pause(self)) {
		double value = (double)psmu_tick(self) + 100;

		/* The reg comes first, so a reader that took its time over that would be a cycle. */
		OK(psmu_write_f64(self, vars[1], value) ?: psmu_write_f64(self, vars[0], value));
		if (psmu_tick(self) % 2 == 0)
			OK(psmu_emit_f64(self, vars[2], value));
		news->tick = (int64_t)psmu_tick(self);
	}
}

/* As a latecomer it stays for TICKS. */
static void read_by_ports(struct psmu_member *m)
{
	struct psmu_port *now[3], *last[3];

	for (size_t i = 0; i < 3; i++) {
		now[i] = psmu_member_input(m, names[i], NULL, NULL);
		last[i] = psmu_member_input(m, names[i], F64, PORT(DELAYED));
	}
	for (int left = TICKS; left--;) {
		int64_t tick;

		MUST(next(m));
		tick = tick_of(m);
		/* A reg gives what the last tick has left, with a delay or without. */
		for (size_t i = 0; i < 3; i++) {
			MUST(psmu_port_read_f64(now[i]) == value_in(i, tick - (i == 1)));
			MUST(psmu_port_read_f64(last[i]) == value_in(i, tick - 1));
		}
		MUST(psmu_port_present(now[2]) == (tick % 2 == 0) &&
		     psmu_port_present(now[1]) == 1);
	}
	MUST(psmu_port_layout(now[0])->fields->type == PSMU_FIELD_F64);
}

static void write_by_ports(struct psmu_member *m)
{
	struct psmu_port *ports[] = {
		psmu_member_output(m, "var", F64, PORT(.initial = &seven)),
		psmu_member_output(m, "reg", F64, NULL),
		psmu_member_output(m, "signal", F64, PORT(ONE_TICK)),
	};
	void *memory;

	while (next(m) && !news->done) {
		double value = (double)tick_of(m) + 100, before = psmu_port_read_f64(ports[1]);

		OK(psmu_port_write_f64(ports[0], value) ?:
							  psmu_port_borrow_write(ports[1], &memory));
		MUST(*(double *)memory == before);
		*(double *)memory = value;
		MUST(!psmu_port_release(ports[1]) && psmu_port_read_f64(ports[1]) == value);
		if (tick_of(m) % 2 == 0)
			OK(psmu_port_write_f64(ports[2], value));
		news->tick = tick_of(m);
	}
}

static void read_by_hand(struct psmu_thread *self)
{
	struct psmu_var *vars[3];
	double value;

	declare_by_hand(self, vars);
	OK(psmu_predict(self, vars[1], PSMU_READ, 1));
	MUST(link_by_hand(self));
	for (int left = TICKS; left--;) {
		OK(psmu_read_f64(self, vars[1], &value));
		MUST(value == value_in(1, (int64_t)psmu_tick(self) - 1));
		for (size_t i = 0; i < 3; i += 2) {
			OK(psmu_read_f64(self, vars[i], &value));
			MUST(value == value_in(i, (int64_t)psmu_tick(self)));
		}
		if (left)
			OK(psmu_pause(self));
	}
}

LONG_TEST(ports_read_a_founders_var_reg_and_signal_from_tick_0)
{
	new_rig(FOUNDERS("old", "new", "other"), .ticks = TICKS);
	EXPECT_TRUE(
		always_ends_well(ROLES(BY_HAND("old", write_by_hand), MEMBER("new", read_by_ports),
				       BY_HAND("other", read_by_hand))));
}

LONG_TEST(ports_write_a_founders_var_reg_and_signal)
{
	new_rig(FOUNDERS("old", "new", "other"), .ticks = TICKS);
	EXPECT_TRUE(
		always_ends_well(ROLES(BY_HAND("old", read_by_hand), MEMBER("new", write_by_ports),
				       MEMBER("other", read_by_ports))));
}

TEST(latecomers_with_ports_read_a_domain_that_has_had_none)
{
	struct actor *old;

	new_rig(FOUNDERS("old"));
	old = start_role(BY_HAND("old", write_by_hand));
	await_progress();
	EXPECT_TRUE(ends_well(start_role(OBSERVER("eye", read_by_ports))));
	EXPECT_TRUE(ends_well(start_member("new", read_by_ports)));
	news->done = true;
	EXPECT_TRUE(ends_well(old));
}

/* Only a program without ports can make a reg. */
static void declare_reg_and_leave(struct psmu_thread *self)
{
	struct psmu_var *reg;

	OK(psmu_var_declare(self, "reg", PSMU_REG, REAL(.initial = &seven), &reg));
	MUST(link_by_hand(self));
}

TEST(a_latecomer_without_ports_reads_outputs)
{
	struct actor *old, *new;

	new_rig(FOUNDERS("old", "new"));
	signal_op = PSMU_OP_NONE;
	new = start_member("new", write_by_ports);
	old = start_role(BY_HAND("old", declare_reg_and_leave));
	await_progress();
	EXPECT_TRUE(ends_well(start_role(BY_HAND("late", read_by_hand))));
	news->done = true;
	EXPECT_TRUE(ends_well(old) && ends_well(new));
}

static void wait_for_a_writer(struct psmu_member *m)
{
	struct psmu_port *ports[3];
	int seen = 0;

	for (size_t i = 0; i < 3; i++)
		ports[i] = psmu_member_input(m, names[i], F64, PORT(.initial = &(double){ -1 }));
	while (seen < TICKS && next(m)) {
		bool is_there = psmu_port_present(ports[1]);

		news->step = 1;
		seen += is_there;
		MUST(is_there || psmu_port_read_f64(ports[1]) == -1);
		for (size_t i = 0; i < 3 && is_there; i++)
			MUST(psmu_port_read_f64(ports[i]) == value_in(i, tick_of(m) - (i == 1)));
	}
	MUST(seen == TICKS);
}

TEST(optional_inputs_find_a_latecomer_without_ports)
{
	struct actor *old, *new;

	new_rig(FOUNDERS("new"));
	new = start_member("new", wait_for_a_writer);
	EVENTUALLY(news->step);
	old = start_role(BY_HAND("late", write_by_hand));
	EXPECT_TRUE(ends_well(new));
	news->done = true;
	EXPECT_TRUE(ends_well(old));
}

/* ---- A sum of both kinds of writers, and both in one member ---- */

static void add_by_hand(struct psmu_thread *self)
{
	struct psmu_var *sum;

	OK(psmu_var_declare(self, "sum", PSMU_SIGNAL, REAL(), &sum));
	OK(psmu_predict(self, sum, PSMU_EMIT, 1));
	for (bool goes = link_by_hand(self); goes; goes = !psmu_pause(self))
		OK(psmu_emit_f64(self, sum, 1));
}

static void add_by_port(struct psmu_member *m)
{
	struct psmu_port *out = psmu_member_output(m, "sum", F64, PORT(.op = PSMU_OP_SUM));
	struct psmu_port *in = psmu_member_input(m, "sum", F64, NULL);
	struct psmu_thread *self = psmu_member_thread(m);
	struct psmu_var *count;

	OK(psmu_var_declare(self, "count", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &count));
	OK(psmu_predict(self, count, PSMU_WRITE, 1));
	while (next(m)) {
		MUST(!psmu_port_write_f64(out, 2) && psmu_port_read_f64(in) == 3);
		OK(psmu_write_i64(self, count, tick_of(m) + 100));
	}
}

LONG_TEST(ports_and_bookings_by_hand_share_a_sum_and_a_member)
{
	new_rig(FOUNDERS("old", "new", "reader"), .ticks = TICKS);
	EXPECT_TRUE(always_ends_well(ROLES(BY_HAND("old", add_by_hand), MEMBER("new", add_by_port),
					   MEMBER("reader", read_count))));
}

static void write_count_too(struct psmu_member *m)
{
	output(m, "count");
	idle(m);
}

LONG_TEST(a_booking_by_hand_in_a_member_with_ports_makes_it_a_writer)
{
	new_rig(FOUNDERS("new", "second"));
	EXPECT_TRUE(always_ends_with(ROLES(MEMBER("new", add_by_port),
					   MEMBER("second", write_count_too)),
				     -ECONNABORTED, "'count' has two writers: 'new' and 'second'"));
}

/* ---- Mistakes ---- */

static void add_bytes(void *sum, const void *value, size_t size, void *context)
{
	*(char *)sum = (char)(*(char *)sum + *(const char *)value);
}

static void declare_oddities(struct psmu_thread *self)
{
	struct psmu_var *var;

	OK(psmu_var_declare(self, "box", PSMU_MVAR, REAL(), &var));
	OK(psmu_var_declare(self, "pure", PSMU_SIGNAL, NULL, &var));
	OK(psmu_var_declare(self, "own", PSMU_SIGNAL,
			    PSMU_OPTS(psmu_var_opts, .value_size = 8, .combine = add_bytes), &var));
	OK(psmu_var_declare(self, "based", PSMU_SIGNAL, REAL(.initial = &seven), &var));
	OK(psmu_var_declare(self, "most", PSMU_SIGNAL, REAL(.op = PSMU_OP_MAX), &var));
	OK(psmu_var_declare(self, "brief", PSMU_SIGNAL, REAL(), &var));
	OK(psmu_var_declare(self, "lasting", PSMU_VAR, REAL(), &var));
	OK(psmu_var_declare(self, "gain", PSMU_VAR, REAL(), &var));
	OK(psmu_var_declare(self, "start", PSMU_VAR, REAL(), &var));
	write_by_hand(self);
}

static void misuse_oddities(struct psmu_member *m)
{
	psmu_member_output(m, "var", F64, NULL);
	psmu_member_output(m, "signal", F64, PORT(ONE_TICK));
	psmu_member_input(m, "reg", PSMU_SCALAR(float), NULL);
	psmu_member_input(m, "box", NULL, NULL);
	psmu_member_input(m, "pure", NULL, NULL);
	psmu_member_output(m, "own", F64, PORT(ONE_TICK));
	psmu_member_output(m, "based", F64, PORT(ONE_TICK));
	psmu_member_output(m, "most", F64, PORT(.op = PSMU_OP_SUM));
	psmu_member_output(m, "brief", F64, NULL);
	psmu_member_output(m, "lasting", F64, PORT(ONE_TICK));
	psmu_member_parameter(m, "gain", F64, NULL);
	psmu_member_output(m, "start", F64, PORT(.initial = &seven));
	psmu_member_input(m, "singal", NULL, NULL);
	idle(m);
}

LONG_TEST(ports_are_checked_against_the_variables_and_bookings_of_such_a_founder)
{
	new_rig(FOUNDERS("old", "new"));
	EXPECT_TRUE(always_ends_with(
		ROLES(BY_HAND("old", declare_oddities), MEMBER("new", misuse_oddities)),
		-ECONNABORTED,
		"the wiring has 13 mistakes:\n"
		"  'based' is an output of 'new', and 'old' has declared it as a signal that combines its values, and would not give the one that is written\n"
		"  'box' is an input of 'new', and 'old' has declared it as a mvar; a port can use a var, a reg or a signal\n"
		"  'brief' is an output of 'new', and 'old' has declared it as a signal, which lasts one tick\n"
		"  'gain' is a parameter of 'new', and 'old' has declared it as a var\n"
		"  'lasting' is an output of 'new', and 'old' has declared it as a var, which lasts longer than one tick\n"
		"  'most' is combined by sum in 'new', and otherwise in 'old'\n"
		"  'own' is an output of 'new', and 'old' has declared it as a signal with a combine function of its own\n"
		"  'pure' is an input of 'new', and 'old' has declared it as a signal without a value\n"
		"  'reg' has 8 bytes in 'old', and 4 in 'new'\n"
		"  'signal' has two writers: 'old' and 'new'\n"
		"  'new' reads 'singal', which nobody writes; the nearest name is 'signal'\n"
		"  'start' has another initial value in 'new' than in 'old'\n"
		"  'var' has two writers: 'old' and 'new'"));
}

TEST_HARNESS_MAIN
