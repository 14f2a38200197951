// SPDX-License-Identifier: MIT
/* What inputs give, for each kind of output, in every start order. */
#include <math.h>

#include "cast.h"

#define TICKS 12
#define FRAME_SIZE (1 << 20)

/* ---- A feedback loop ---- */

static int64_t position_in(int64_t tick)
{
	int64_t position = 0, force = 5;

	for (; tick >= 0; tick--) {
		position += force;
		force = 7 - 2 * (position + 1);
	}
	return position;
}

static void plant(struct psmu_member *m)
{
	struct psmu_port *force = input(m, "force", DELAYED), *position = output(m, "position");
	int64_t x = 0, ticks = 0;

	for (; next(m); ticks++) {
		x += get(force);
		put(position, x);
		MUST(tick_of(m) == ticks && x == position_in(ticks));
	}
	MUST(ticks == TICKS);
}

static void sensor(struct psmu_member *m)
{
	struct psmu_port *position = input(m, "position"), *measured = output(m, "measured");

	while (next(m))
		put(measured, get(position) + 1);
}

static void controller(struct psmu_member *m)
{
	struct psmu_port *measured = input(m, "measured"), *force = output(m, "force", INITIAL(5));

	while (next(m))
		put(force, 7 - 2 * get(measured));
}

LONG_TEST(a_loop_closed_by_a_delayed_input_has_one_result)
{
	new_rig(FOUNDERS("plant", "sensor", "controller"), .ticks = TICKS);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("plant", plant), MEMBER("sensor", sensor),
					   MEMBER("controller", controller))));
}

/* ---- Outputs that stand, and that last one tick ---- */

/* It writes in ticks 2 and 3 of five, skips in tick 4, and just ends the others. */
static bool writes_in(int64_t tick)
{
	return tick >= 0 && (tick % 5 == 2 || tick % 5 == 3);
}

static int64_t standing_in(int64_t tick, int64_t initial)
{
	while (tick >= 0 && !writes_in(tick))
		tick--;
	return tick < 0 ? initial : tick;
}

static void write_now_and_then(struct psmu_member *m)
{
	struct psmu_port *ports[] = { output(m, "level"), output(m, "given", INITIAL(-1)),
				      output(m, "pulse", ONE_TICK),
				      output(m, "flash", ONE_TICK, INITIAL(-1)) };

	while (next(m)) {
		int64_t tick = tick_of(m);

		MUST(get(ports[1]) == standing_in(tick - 1, -1) && get(ports[3]) == -1);
		for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
			if (writes_in(tick))
				put(ports[i], tick);
			if (tick % 5 >= 3)
				OK(psmu_port_skip(ports[i]) ?: psmu_port_skip(ports[i]));
		}
		MUST(get(ports[1]) == standing_in(tick, -1));
		MUST(get(ports[3]) == (writes_in(tick) ? tick : -1));
	}
}

static void read_with(struct psmu_member *m, uint32_t flags)
{
	struct psmu_port *level = input(m, "level", .flags = flags);
	struct psmu_port *given = input(m, "given", .flags = flags);
	struct psmu_port *pulse = input(m, "pulse", .flags = flags);
	struct psmu_port *flash = input(m, "flash", .flags = flags);

	while (next(m)) {
		int64_t tick = tick_of(m) - !!flags;

		MUST(psmu_port_present(pulse) == writes_in(tick));
		MUST(get(pulse) == (writes_in(tick) ? tick : 0));
		MUST(get(flash) == (writes_in(tick) ? tick : -1));
		MUST(psmu_port_present(flash) == writes_in(tick));
		MUST(get(level) == standing_in(tick, 0) && get(level) == standing_in(tick, 0));
		MUST(get(given) == standing_in(tick, -1) && psmu_port_present(given) == 1);
	}
}

static void read_at_once(struct psmu_member *m)
{
	read_with(m, 0);
}

static void read_delayed(struct psmu_member *m)
{
	read_with(m, PSMU_PORT_DELAYED);
}

LONG_TEST(an_output_stands_or_lasts_one_tick_and_begins_with_its_initial_value)
{
	new_rig(FOUNDERS("writer", "now", "delayed"), .ticks = TICKS);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("writer", write_now_and_then),
					   MEMBER("now", read_at_once),
					   MEMBER("delayed", read_delayed))));
}

static void skip_and_read(struct psmu_member *m)
{
	struct psmu_port *question = output(m, "position", INITIAL(3));
	struct psmu_port *answer = input(m, "measured");

	while (next(m))
		MUST(!psmu_port_skip(question) && get(answer) == 4);
}

LONG_TEST(a_skip_lets_the_readers_go_on_within_the_tick)
{
	new_rig(FOUNDERS("asker", "sensor"), .ticks = 3);
	EXPECT_TRUE(
		always_ends_well(ROLES(MEMBER("asker", skip_and_read), MEMBER("sensor", sensor))));
}

static void leave_after_tick_2(struct psmu_member *m)
{
	struct psmu_port *level = output(m, "level"), *pulse = output(m, "pulse", ONE_TICK);

	for (int64_t tick = 0; tick <= 2 && next(m); tick++) {
		put(level, tick + 1);
		put(pulse, tick + 1);
	}
}

static void read_after_the_writer_has_left(struct psmu_member *m)
{
	struct psmu_port *level = input(m, "level"), *pulse = input(m, "pulse");

	while (next(m)) {
		MUST(get(level) == (tick_of(m) < 2 ? tick_of(m) + 1 : 3));
		MUST(psmu_port_present(pulse) == (tick_of(m) <= 2));
	}
	MUST(tick_of(m) == TICKS - 1);
}

LONG_TEST(the_outputs_of_a_member_that_has_closed_keep_their_values)
{
	new_rig(FOUNDERS("writer", "reader"), .ticks = TICKS);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("writer", leave_after_tick_2),
					   MEMBER("reader", read_after_the_writer_has_left))));
}

/* ---- A member's own outputs ---- */

/* Each tick adds 1 to what the last has left, which it reads while it has borrowed the output. */
static void check_feedback(const struct psmu_port_opts *opts)
{
	struct psmu_member *m = open_member("alone");
	struct psmu_port *last = input(m, "x", DELAYED, INITIAL(-9)), *present = input(m, "x");
	struct psmu_port *x = declared(psmu_member_output(m, "x", I64, opts));
	int64_t expected = opts->initial ? *(const int64_t *)opts->initial : 0;
	const void *old;
	void *new;

	for (; next(m); expected++) {
		OK(psmu_port_borrow_read(last, &old) ?: psmu_port_borrow_write(x, &new));
		*(int64_t *)new = -1;
		MUST(*(const int64_t *)old == expected && !psmu_port_release(last));
		*(int64_t *)new = get(last) + 1;
		MUST(psmu_port_present(last) == (tick_of(m) || !(opts->flags || opts->op)));
		OK(psmu_port_release(x));
		MUST(get(last) == expected && get(present) == expected + 1);
	}
	MUST(tick_of(m) == TICKS - 1);
	OK(psmu_member_close(m));
}

TEST(a_delayed_input_of_an_own_output_can_be_read_while_that_is_borrowed)
{
	for (int has_founders = 0; has_founders < 2; has_founders++) {
		const char *const founders[] = { has_founders ? "alone" : NULL, NULL };

		new_rig(.founders = founders, .ticks = TICKS);
		check_feedback(PORT(INITIAL(40)));
		renew_rig();
		check_feedback(PORT(ONE_TICK, INITIAL(40)));
		renew_rig();
		check_feedback(PORT(.op = PSMU_OP_SUM));
	}
}

/* ---- Combined outputs ---- */

PSMU_ARRAY_LAYOUT(pair, int32_t[2]);
PSMU_ARRAY_LAYOUT(flags, bool[2]);

/* Members "a", "b" and "c" write in the ticks that have their bit set. */
static bool takes_part(int who, int64_t tick)
{
	return tick >> who & 1;
}

/* Any other order of adding gives another sum. */
static const double terms[] = { 1e16, 1.5, -1e16 };

struct combined {
	struct psmu_port *sum, *wrap, *real, *low, *high, *least, *all, *any, *based;
};

static struct combined declare_combined(struct psmu_member *m, bool writes)
{
	typeof(psmu_member_input) *declare = writes ? psmu_member_output : psmu_member_input;

#define OP(name) PORT(.op = writes ? PSMU_OP_##name : 0)
	return (struct combined){
		declare(m, "sum", I64, OP(SUM)),
		declare(m, "wrap", PSMU_SCALAR(uint32_t), OP(SUM)),
		declare(m, "real", F64, OP(SUM)),
		declare(m, "low", &pair, OP(MIN)),
		declare(m, "high", I64, OP(MAX)),
		declare(m, "least", PSMU_SCALAR(float), OP(MIN)),
		declare(m, "all", &flags, OP(AND)),
		declare(m, "any", PSMU_SCALAR(uint8_t), OP(OR)),
		declare(m, "based", I64, writes ? PORT(.op = PSMU_OP_SUM, INITIAL(100)) : NULL),
	};
}

/* By a borrow that leaves the second element alone, which must then add nothing. */
static void write_first(struct psmu_port *port, const void *value, size_t size)
{
	void *memory;

	OK(psmu_port_borrow_write(port, &memory));
	memcpy(memory, value, size);
	OK(psmu_port_release(port));
}

static void contribute(struct psmu_member *m)
{
	struct combined ports = declare_combined(m, true);
	int who = *own_name - 'a';

	while (next(m)) {
		if (!takes_part(who, tick_of(m)))
			continue;
		put(ports.sum, who + 1);
		put(ports.high, -who - 1);
		write_first(ports.based, "", 0);
		OK(psmu_port_write(ports.wrap, &(uint32_t){ 0xc0000000 }, sizeof(uint32_t)));
		OK(psmu_port_write_f64(ports.real, terms[who]));
		OK(psmu_port_write(ports.least, &(float){ (float)(9 - who) }, sizeof(float)));
		OK(psmu_port_write(ports.any, &(uint8_t){ 1 << who }, 1));
		write_first(ports.low, &(int32_t){ 9 - who }, sizeof(int32_t));
		write_first(ports.all, &(bool){ who != 1 }, sizeof(bool));
	}
}

#define GIVES(port, type, ...) gives(port, &(typeof(type)){ __VA_ARGS__ }, sizeof(type))

static bool gives(struct psmu_port *port, const void *expected, size_t size)
{
	char value[16];

	return !psmu_port_read(port, value, size) && !memcmp(value, expected, size);
}

static void read_combined(struct psmu_member *m)
{
	struct combined ports = declare_combined(m, false);

	while (next(m)) {
		int64_t tick = tick_of(m), sum = 0, high = INT64_MIN;
		int32_t low = INT32_MAX;
		double real = 0;
		uint32_t wrap = 0;

		for (int who = 0; who < 3; who++) {
			if (!takes_part(who, tick))
				continue;
			sum += who + 1;
			wrap += 0xc0000000;
			real += terms[who];
			high = high == INT64_MIN ? -who - 1 : high;
			low = 9 - who;
		}
		MUST(psmu_port_present(ports.sum) == !!tick && get(ports.sum) == sum);
		MUST(get(ports.high) == high && get(ports.based) == 100);
		MUST(psmu_port_read_f64(ports.real) == real && GIVES(ports.wrap, uint32_t, wrap));
		MUST(GIVES(ports.low, int32_t[2], low, INT32_MAX));
		MUST(GIVES(ports.least, float, tick ? (float)low : INFINITY));
		MUST(GIVES(ports.all, bool[2], !takes_part(1, tick), true));
		MUST(GIVES(ports.any, uint8_t, tick));
	}
}

LONG_TEST(each_op_combines_the_writers_and_floats_in_the_order_of_their_names)
{
	new_rig(FOUNDERS("a", "b", "c", "reader"), .ticks = 8);
	EXPECT_TRUE(
		always_ends_well(ROLES(MEMBER("a", contribute), MEMBER("b", contribute),
				       MEMBER("c", contribute), MEMBER("reader", read_combined))));
}

/* ---- Optional inputs ---- */

static void read_optional(struct psmu_member *m)
{
	struct psmu_port *there = input(m, "count", INITIAL(-1));
	struct psmu_port *absent = input(m, "nothing", INITIAL(-2));
	struct psmu_port *zero =
		input(m, "nothing", .flags = PSMU_PORT_OPTIONAL | PSMU_PORT_DELAYED);
	struct psmu_port *bare =
		psmu_member_input(m, "nil", NULL, PORT(.flags = PSMU_PORT_OPTIONAL));
	const void *value;

	while (next(m)) {
		MUST(psmu_port_present(there) == 1 && get(there) == tick_of(m) + 100);
		MUST(!psmu_port_present(absent) && get(absent) == -2);
		MUST(!psmu_port_present(zero) && get(zero) == 0);
		MUST(!psmu_port_present(bare) && !psmu_port_layout(bare));
		OK(psmu_port_borrow_read(absent, &value));
		MUST(*(const int64_t *)value == -2 && !psmu_port_release(absent));
	}
}

LONG_TEST(an_optional_input_gives_its_default_only_without_a_writer)
{
	new_rig(FOUNDERS("counter", "reader"), .ticks = 3);
	EXPECT_TRUE(always_ends_well(
		ROLES(MEMBER("counter", count_ticks), MEMBER("reader", read_optional))));
}

/* ---- Borrows, padding and layouts ---- */

PSMU_ARRAY_LAYOUT(frame_layout, uint8_t[FRAME_SIZE]);

/* Tick k sets the byte at 1000 k of the standing frame, and only that one of the other. */
static void film(struct psmu_member *m)
{
	struct psmu_port *frames[] = {
		psmu_member_output(m, "frame", &frame_layout, NULL),
		psmu_member_output(m, "still", &frame_layout, PORT(ONE_TICK)),
	};
	void *memory, *first = NULL;

	while (next(m)) {
		for (int i = 1; i >= 0; i--) {
			OK(psmu_port_borrow_write(frames[i], &memory));
			((uint8_t *)memory)[1000 * tick_of(m)] = 1;
			OK(psmu_port_release(frames[i]));
		}
		first = first ?: memory;
		MUST(memory == first);
	}
}

/* Whether just the bytes of the ticks from @first to @last are set. */
static bool shows(struct psmu_port *port, int64_t first, int64_t last)
{
	const void *memory;
	bool ok = true;

	OK(psmu_port_borrow_read(port, &memory));
	for (int64_t tick = 0; tick < TICKS; tick++)
		ok &= ((const uint8_t *)memory)[1000 * tick] == (tick >= first && tick <= last);
	OK(psmu_port_release(port));
	return ok;
}

static void watch_film(struct psmu_member *m)
{
	struct psmu_port *frame = psmu_member_input(m, "frame", NULL, NULL);
	struct psmu_port *still = psmu_member_input(m, "still", &frame_layout, NULL);
	struct psmu_port *last = psmu_member_input(m, "frame", NULL, PORT(DELAYED));
	struct psmu_port *last_still = psmu_member_input(m, "still", NULL, PORT(DELAYED));
	const void *held;

	while (next(m)) {
		int64_t tick = tick_of(m);

		/* The writer's borrow comes in between, and must not disturb this one. */
		OK(psmu_port_borrow_read(last, &held));
		MUST(shows(frame, 0, tick) && shows(still, tick, tick));
		MUST(!((const uint8_t *)held)[1000 * tick] && !psmu_port_release(last));
		MUST(shows(last, 0, tick - 1) && shows(last_still, tick - 1, tick - 1));
	}
}

LONG_TEST(large_values_are_borrowed_in_place)
{
	new_rig(FOUNDERS("camera", "screen"), .ticks = TICKS);
	EXPECT_TRUE(always_ends_well(ROLES(MEMBER("camera", film), MEMBER("screen", watch_film))));
}

struct gappy {
	bool on;
	double angle;
	char label[5];
};

PSMU_LAYOUT(gappy_layout, struct gappy, on, (angle, "rad"), label);

static struct gappy *fill_in(struct gappy *value, int rest, double angle)
{
	memset(value, rest, sizeof(*value));
	value->on = true;
	value->angle = angle;
	strcpy(value->label, "ab");
	return value;
}

static void write_dirt(struct psmu_member *m)
{
	struct gappy value;
	const struct psmu_port_opts *opts = PORT(.initial = fill_in(&value, 0xff, 0));
	struct psmu_port *ports[] = {
		psmu_member_output(m, "standing", &gappy_layout, opts),
		psmu_member_output(m, "brief", &gappy_layout, PORT(ONE_TICK, .initial = &value)),
	};
	void *memory;

	while (next(m)) {
		for (size_t i = 0; i < ARRAY_SIZE(ports) && tick_of(m); i++) {
			if (tick_of(m) % 2) {
				OK(psmu_port_write(ports[i], fill_in(&value, 0xee, 1),
						   sizeof(value)));
				continue;
			}
			OK(psmu_port_borrow_write(ports[i], &memory));
			MUST(((struct gappy *)memory)->angle == !i);
			fill_in(memory, 0xdd, 2);
			OK(psmu_port_release(ports[i]));
		}
	}
}

static void read_clean(struct psmu_member *m)
{
	struct psmu_port *ports[] = { psmu_member_input(m, "standing", NULL, NULL),
				      psmu_member_input(m, "brief", NULL, NULL) };
	const struct psmu_layout *layout;
	struct gappy value, expected;

	MUST(!psmu_port_layout(ports[0]) && !strcmp(psmu_port_name(ports[1]), "brief"));
	while (next(m)) {
		fill_in(&expected, 0, tick_of(m) ? 2.0 - (double)(tick_of(m) % 2) : 0);
		for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
			OK(psmu_port_read(ports[i], memset(&value, 0xcc, sizeof(value)),
					  sizeof(value)));
			MUST(!memcmp((char *)&value, (char *)&expected, sizeof(value)));
		}
	}
	layout = psmu_port_layout(ports[0]);
	MUST(layout->value_size == sizeof(value) && layout->nr_fields == 3);
	MUST(!strcmp(layout->fields[1].name, "angle") && !strcmp(layout->fields[1].unit, "rad"));
}

LONG_TEST(a_reader_gets_the_writers_layout_and_zeros_for_padding_and_after_text)
{
	new_rig(FOUNDERS("writer", "reader"), .ticks = 5);
	EXPECT_TRUE(always_ends_well(
		ROLES(MEMBER("writer", write_dirt), MEMBER("reader", read_clean))));
}

/* ---- The end ---- */

static void stop_in_tick_3(struct psmu_member *m)
{
	struct psmu_port *position = output(m, "position");

	while (next(m)) {
		if (tick_of(m) == 3)
			OK(psmu_member_stop(m));
		put(position, tick_of(m));
	}
	MUST(tick_of(m) == 3 && !psmu_member_next(m) && !psmu_member_stop(m));
	REFUSED(-ECANCELED, "the run has ended", psmu_port_write(position, &(int64_t){ 0 }, 8));
}

static void read_to_tick_3(struct psmu_member *m)
{
	struct psmu_port *position = input(m, "position");
	int64_t last = -1;

	while (next(m))
		last = get(position);
	MUST(last == 3);
}

LONG_TEST(a_stop_ends_the_run_when_its_tick_is_complete)
{
	new_rig(FOUNDERS("writer", "reader"));
	EXPECT_TRUE(always_ends_well(
		ROLES(MEMBER("writer", stop_in_tick_3), MEMBER("reader", read_to_tick_3))));
}

TEST_HARNESS_MAIN
