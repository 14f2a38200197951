// SPDX-License-Identifier: MIT
/* Wrong arguments, and calls in the wrong order. Each fails the run, and is kept. */
#include <math.h>

#include "cast.h"

struct mixed {
	double a;
	int64_t b;
};

PSMU_LAYOUT(mixed_layout, struct mixed, a, b);
PSMU_ARRAY_LAYOUT(huge_layout, char[2000]);

static struct psmu_member *m;
static struct psmu_port *in, *own, *out, *sum, *gain, *bare;
static const void *loan;
static void *memory;
static int64_t value;

static void declare(void)
{
	new_rig(FOUNDERS("m"), .max_value_bytes = 1000);
	m = open_member("m");
	in = input(m, "in", INITIAL(0));
	own = input(m, "out");
	out = output(m, "out");
	sum = output(m, "sum", .op = PSMU_OP_SUM);
	gain = parameter(m, "gain", 1);
	bare = psmu_member_input(m, "bare", NULL, PORT(.flags = PSMU_PORT_OPTIONAL));
}

/* Whether the member has failed the run with @text, and each further call says so again. */
static bool has_failed(const char *text)
{
	struct psmu_snapshot *snapshot;
	bool ok = is_error(psmu_member_error(m), -EINVAL, text);

	OK(psmu_snapshot_take(psmu_member_domain(m), &snapshot));
	ok &= psmu_snapshot_failure(snapshot) && strstr(psmu_snapshot_failure(snapshot), text);
	psmu_snapshot_destroy(snapshot);
	ok &= is_error(psmu_member_next(m), -EINVAL, text);
	ok &= is_error(psmu_port_read(gain, &value, sizeof(value)), -EINVAL, text);
	ok &= is_error(psmu_port_write_f64(out, 1), -EINVAL, text);
	ok &= is_error(psmu_member_every(m, 2), -EINVAL, text);
	ok &= is_error(psmu_member_fail(m, "later"), -EINVAL, text);
	ok &= !psmu_member_input(m, "more", NULL, NULL) && isnan(psmu_port_read_f64(in));
	return is_error(psmu_member_close(m), -EINVAL, text) && ok;
}

/* The expression is a mistake, with PSM_STRICT and without. */
#define MISTAKE(in_a_tick, text, expression)                        \
	for (int strict = 0; strict < 2; strict++) {                \
		OK(setenv("PSM_STRICT", strict ? "1" : "0", true)); \
		declare();                                          \
		MUST(!(in_a_tick) || next(m));                      \
		(void)(expression);                                 \
		MUST(has_failed(text));                             \
	}

#define EARLY(text, expression) MISTAKE(false, text, expression)
#define IN_A_TICK(text, expression) MISTAKE(true, text, expression)

LONG_TEST(a_wrong_declaration_is_a_mistake)
{
	char long_name[PSMU_NAME_MAX + 2] = "";

	EARLY("a port needs a name", psmu_member_input(m, NULL, I64, NULL));
	EARLY("a port needs a name", psmu_member_output(m, "", I64, NULL));
	EARLY("is longer than",
	      psmu_member_input(m, memset(long_name, 'x', sizeof(long_name) - 1), I64, NULL));
	EARLY("it needs a layout", psmu_member_parameter(m, "x", NULL, NULL));
	EARLY("a layout to have a default", psmu_member_input(m, "x", NULL, PORT(INITIAL(1))));
	EARLY("cannot declare input 'x'", psmu_member_input(m, "x", &(struct psmu_layout){}, NULL));
	EARLY("set the size field", psmu_member_input(m, "x", I64, &(struct psmu_port_opts){}));
	EARLY("another kind of port", psmu_member_input(m, "x", I64, PORT(ONE_TICK)));
	EARLY("another kind of port", psmu_member_output(m, "x", I64, PORT(DELAYED)));
	EARLY("another kind of port", psmu_member_parameter(m, "x", I64, PORT(DELAYED)));
	EARLY("its op is unknown", psmu_member_output(m, "x", I64, PORT(.op = 99)));
	EARLY("only an output", psmu_member_input(m, "x", I64, PORT(.op = PSMU_OP_SUM)));
	EARLY("of one type", psmu_member_output(m, "x", &mixed_layout, PORT(.op = PSMU_OP_SUM)));
	EARLY("of one type",
	      psmu_member_output(m, "x", PSMU_SCALAR(uint64_t), PORT(.op = PSMU_OP_MAX)));
	EARLY("of bools", psmu_member_output(m, "x", F64, PORT(.op = PSMU_OP_OR)));
	EARLY("cannot declare output 'x'",
	      psmu_member_output(m, "x", &mixed_layout, PORT(.unit = "m")));
	EARLY("max_value_bytes is 1000", psmu_member_output(m, "x", &huge_layout, NULL));
	IN_A_TICK("declares input 'x' after its ticks have begun",
		  psmu_member_input(m, "x", I64, NULL));
	EXPECT_EQ(NULL, psmu_port_layout(NULL));
}

LONG_TEST(only_a_parameter_can_be_used_before_the_first_tick)
{
	EARLY("cannot read 'in' before its first tick", psmu_port_read(in, &value, 8));
	EARLY("give it an initial value", psmu_port_write(out, &value, 8));
	EARLY("cannot test 'in'", psmu_port_present(in));
	EARLY("cannot borrow 'in'", psmu_port_borrow_read(in, &loan));
	EARLY("only from within a tick", psmu_member_stop(m));
	EARLY("cannot run once in 0 ticks", psmu_member_every(m, 0));
	EARLY("cannot run once in", psmu_member_every(m, UINT64_MAX));
	declare();
	EXPECT_EQ(1, get(gain));
	EXPECT_EQ(0, psmu_member_close(m));
}

LONG_TEST(a_wrong_use_of_a_port_is_a_mistake)
{
	IN_A_TICK("takes 'in' for 4 bytes, but it has 8", psmu_port_read(in, &value, 4));
	IN_A_TICK("takes 'out' for 9 bytes", psmu_port_write(out, "12345678", 9));
	IN_A_TICK("passed NULL", psmu_port_read(in, NULL, 8));
	IN_A_TICK("passed NULL", psmu_port_write(out, NULL, 8));
	IN_A_TICK("passed NULL", psmu_port_borrow_read(in, NULL));
	IN_A_TICK("passed NULL", psmu_port_borrow_write(out, NULL));
	IN_A_TICK("takes 'in' for one double", psmu_port_read_f64(in));
	IN_A_TICK("takes 'out' for one double", psmu_port_write_f64(out, 1));
	IN_A_TICK("no writer and no default", psmu_port_read(bare, &value, 8));
	IN_A_TICK("no writer and no default", psmu_port_borrow_read(bare, &loan));
	IN_A_TICK("not its output", psmu_port_write(in, &value, 8));
	IN_A_TICK("not its output", psmu_port_skip(gain));
	IN_A_TICK("which is no input", psmu_port_present(out));
	IN_A_TICK("reads its combined output", psmu_port_read(sum, &value, 8));
	IN_A_TICK("a second time in tick 0",
		  psmu_port_write(out, &value, 8) ?: psmu_port_write(out, &value, 8));
	IN_A_TICK("or after a skip", psmu_port_skip(out) ?: psmu_port_borrow_write(out, &memory));
	EXPECT_EQ(NULL, psmu_port_name(NULL));
}

LONG_TEST(a_wrong_borrow_is_a_mistake)
{
	IN_A_TICK("has not borrowed", psmu_port_release(in));
	IN_A_TICK("borrows 'in' twice",
		  psmu_port_borrow_read(in, &loan) ?: psmu_port_borrow_read(in, &loan));
	IN_A_TICK("while it has borrowed it",
		  psmu_port_borrow_read(out, &loan) ?: psmu_port_write(out, &value, 8));
	IN_A_TICK("while it has borrowed it to write",
		  psmu_port_borrow_write(out, &memory) ?: psmu_port_read(out, &value, 8));
	IN_A_TICK("must first release",
		  psmu_port_borrow_write(out, &memory) ?: psmu_port_read(own, &value, 8));
	IN_A_TICK("with 'in' still borrowed",
		  psmu_port_borrow_read(in, &loan) ?: psmu_member_next(m));
	IN_A_TICK("with 'sum' still borrowed",
		  psmu_port_borrow_write(sum, &memory) ?: psmu_member_next(m));

	declare();
	ASSERT_TRUE(next(m) && !psmu_port_borrow_write(out, &memory));
	REFUSED(-EINVAL, "was closed with its write of 'out' unfinished", psmu_member_close(m));
	declare();
	ASSERT_TRUE(next(m) && !psmu_port_borrow_read(in, &loan));
	EXPECT_EQ(0, psmu_member_close(m));
}

static int do_nothing(struct psmu_thread *self, void *arg)
{
	return 0;
}

static int fork_and_join(void)
{
	struct psmu_fork *fork = psmu_fork_create(psmu_member_thread(m));
	int ret;

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, do_nothing, NULL);
	ret = psmu_fork_run(fork);
	psmu_fork_destroy(fork);
	return ret;
}

TEST(the_members_thread_may_fork_after_its_writes_but_not_link_or_pause)
{
	IN_A_TICK("has ended tick 0 itself",
		  psmu_pause(psmu_member_thread(m)) ?: psmu_member_next(m));
	EARLY("has linked", psmu_link(psmu_member_thread(m)) ?: psmu_member_next(m));
	IN_A_TICK("has no booking for out.write",
		  fork_and_join() ?: psmu_port_write(out, &value, 8));

	declare();
	for (int64_t tick = 0; tick < 2; tick++) {
		ASSERT_TRUE(next(m));
		put(out, tick + 4);
		ASSERT_EQ(0, fork_and_join());
		EXPECT_EQ(tick + 4, get(own));
	}
	EXPECT_EQ(0, psmu_member_close(m));
}

TEST(a_null_member_or_port_is_refused)
{
	REFUSED(-EINVAL, "the member is NULL", psmu_member_next(NULL));
	EXPECT_EQ(-EINVAL, psmu_member_error(NULL));
	EXPECT_EQ(-EINVAL, psmu_member_every(NULL, 1));
	EXPECT_EQ(-EINVAL, psmu_member_rate(NULL, 1));
	EXPECT_EQ(-EINVAL, psmu_member_stop(NULL));
	EXPECT_EQ(-EINVAL, psmu_member_fail(NULL, "no"));
	EXPECT_TRUE(!psmu_member_output(NULL, "x", I64, NULL) && !psmu_member_close(NULL));
	EXPECT_TRUE(!psmu_member_thread(NULL) && !psmu_member_domain(NULL));
	EXPECT_EQ(-EINVAL, psmu_port_read(NULL, &value, 8));
	EXPECT_EQ(-EINVAL, psmu_port_write_f64(NULL, 1));
	EXPECT_EQ(-EINVAL, psmu_port_skip(NULL));
	EXPECT_EQ(-EINVAL, psmu_port_present(NULL));
	EXPECT_EQ(-EINVAL, psmu_port_borrow_read(NULL, &loan));
	EXPECT_EQ(-EINVAL, psmu_port_borrow_write(NULL, &memory));
	EXPECT_EQ(-EINVAL, psmu_port_release(NULL));
	EXPECT_TRUE(isnan(psmu_port_read_f64(NULL)));
}

TEST(opening_checks_its_arguments)
{
	new_rig();
	REFUSED(-EINVAL, "nowhere to put", psmu_member_open(rig_name, "m", NULL, NULL));
	REFUSED(-EINVAL, "a member needs a name", psmu_member_open(rig_name, NULL, NULL, &m));
	REFUSED(-EINVAL, "a domain needs a name", psmu_member_open("", "m", NULL, &m));
	REFUSED(-EINVAL, "size field",
		psmu_member_open(rig_name, "m", &(struct psmu_domain_opts){}, &m));
	REFUSED(-ENOENT, rig_name, try_to_open("m", PSMU_DOMAIN_EXISTING, &m));
	EXPECT_EQ(NULL, m);
}

TEST_HARNESS_MAIN
