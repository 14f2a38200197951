// SPDX-License-Identifier: MIT
/* After a few ticks, a member with ports allocates nothing, whatever it does with them. */
#include "mallocs.h"
#include "rig/cast.h"

#define WARM_UP_TICKS 12
#define TICKS 200

struct gappy {
	bool on;
	double x[200];
};

PSMU_LAYOUT(gappy_layout, struct gappy, on, x);
PSMU_ARRAY_LAYOUT(vector_layout, double[200]);

static const char *const names[] = { "standing", "brief", "low", "sum" };

static void use_ports(struct psmu_member *m)
{
	const struct psmu_port_opts *kinds[] = { NULL, PORT(ONE_TICK), PORT(.op = PSMU_OP_MIN),
						 PORT(.op = PSMU_OP_SUM) };
	struct psmu_port *outputs[4], *inputs[4], *delayed[4], *gain = parameter(m, "gain", 1);
	struct psmu_port *optional = input(m, "nothing", INITIAL(0));
	bool writes = *own_name == 'w';
	struct gappy value = {};
	uint64_t before = 0;
	const void *loan;
	void *memory;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (writes)
			outputs[i] = psmu_member_output(
				m, names[i], i < 2 ? &gappy_layout : &vector_layout, kinds[i]);
		inputs[i] = psmu_member_input(m, names[i], NULL, NULL);
		delayed[i] = psmu_member_input(m, names[i], NULL, PORT(DELAYED));
	}
	OK(*own_name == 'r' ? psmu_member_rate(m, 700) : 0);
	while (next(m)) {
		if (tick_of(m) <= WARM_UP_TICKS)
			before = mallocs;
		MUST(mallocs == before);
		for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
			size_t size = psmu_port_layout(inputs[i])->value_size;

			if (writes && tick_of(m) % 3 == 0)
				OK(psmu_port_write(outputs[i], &value, size));
			else if (writes && tick_of(m) % 3 == 1)
				OK(psmu_port_borrow_write(outputs[i], &memory) ?:
					   psmu_port_release(outputs[i]));
			else if (writes)
				OK(psmu_port_skip(outputs[i]));
			OK(psmu_port_read(inputs[i], &value, size));
			OK(psmu_port_borrow_read(delayed[i], &loan) ?:
								      psmu_port_release(delayed[i]));
			MUST(psmu_port_present(inputs[i]) >= 0 && get(gain) + get(optional) == 1);
		}
	}
	MUST(before && tick_of(m) == TICKS - 1);
}

TEST(a_steady_tick_with_ports_makes_no_malloc)
{
	const struct role *roles = ROLES(MEMBER("writer", use_ports), MEMBER("reader", use_ports));
	struct actor *actors[MAX_ROLES];

	new_rig(FOUNDERS("writer", "reader"), .ticks = TICKS, .period_ns = MS,
		.clock = PSMU_CLOCK_FREE);
	ASSERT_TRUE(start_roles(roles, 0, actors));
	EXPECT_TRUE(all_end_with(roles, actors, 0, ""));
}

/* So many terms that sorting them takes a size of block that nothing else has left to reuse. */
static void add_nothing(struct psmu_member *m)
{
	struct psmu_port *term =
		psmu_member_output(m, "sum", &vector_layout, PORT(.op = PSMU_OP_SUM));
	const double zeros[200] = {};

	while (next(m))
		OK(psmu_port_write(term, zeros, sizeof(zeros)));
}

/* The first to read a sum of doubles in a tick sorts its terms. Here the two swap that place. */
static void read_sum_in_turn(struct psmu_member *m)
{
	bool writes = *own_name == 'w';
	struct psmu_port *term =
		writes ? psmu_member_output(m, "sum", &vector_layout, PORT(.op = PSMU_OP_SUM)) :
			 NULL;
	struct psmu_port *sum = psmu_member_input(m, "sum", NULL, NULL);
	struct psmu_port *done = output(m, own_name, NULL);
	struct psmu_port *other_done = input(m, writes ? "reader" : "writer", NULL);
	double value[200] = {};
	uint64_t before = 0;

	while (next(m)) {
		if (tick_of(m) <= WARM_UP_TICKS)
			before = mallocs;
		value[0] = (double)tick_of(m);
		OK(writes ? psmu_port_write(term, value, sizeof(value)) : 0);
		if (writes != (tick_of(m) < TICKS / 2))
			get(other_done);
		OK(psmu_port_read(sum, value, sizeof(value)));
		put(done, 1);
		MUST(value[0] == (double)tick_of(m) && get(other_done) == 1);
		MUST(tick_of(m) < WARM_UP_TICKS || mallocs == before);
	}
	MUST(before && tick_of(m) == TICKS - 1);
}

TEST(it_does_not_matter_who_reads_a_sum_first)
{
	const struct role *roles =
		ROLES(MEMBER("writer", read_sum_in_turn), MEMBER("reader", read_sum_in_turn),
		      MEMBER("a", add_nothing), MEMBER("b", add_nothing), MEMBER("c", add_nothing));
	struct actor *actors[MAX_ROLES];

	new_rig(FOUNDERS("writer", "reader", "a", "b", "c"), .ticks = TICKS);
	ASSERT_TRUE(start_roles(roles, 0, actors));
	EXPECT_TRUE(all_end_with(roles, actors, 0, ""));
}

TEST_HARNESS_MAIN
