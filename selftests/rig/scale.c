// SPDX-License-Identifier: MIT
/* Many ports, many founders and many settings. What is quadratic in them would run out of time. */
#include "cast.h"

#define NR_PORTS (SANITIZED ? 1000 : effort(10000))
#define NR_FOUNDERS (SANITIZED ? 30 : 1 + effort(299))
#define TICKS 3

static const char *numbered(const char *stem, int number)
{
	static char name[32];

	snprintf(name, sizeof(name), "%s%d", stem, number);
	return name;
}

static void write_many(struct psmu_member *m)
{
	struct psmu_port **ports = calloc(2UL * NR_PORTS, sizeof(struct psmu_port *));
	int count = NR_PORTS;

	for (int i = 0; i < count; i++) {
		ports[i] = output(m, numbered("out", i));
		ports[count + i] = parameter(m, numbered("gain", i), 0);
	}
	while (next(m)) {
		for (int i = 0; i < count; i++)
			put(ports[i], get(ports[count + i]) + tick_of(m));
	}
	free(ports);
}

static void read_many(struct psmu_member *m)
{
	struct psmu_port **ports = calloc(NR_PORTS, sizeof(struct psmu_port *));
	int count = NR_PORTS, ticks = 0;

	for (int i = 0; i < count; i++)
		ports[i] = psmu_member_input(m, numbered("out", i), NULL,
					     i % 2 ? PORT(DELAYED) : NULL);
	for (; next(m); ticks++) {
		for (int i = 0; i < count; i++)
			MUST(get(ports[i]) == (i % 2 && !ticks ? 0 : i + ticks - i % 2));
	}
	MUST(ticks == TICKS);
	free(ports);
}

LONG_TEST(a_member_can_have_ten_thousand_ports_and_as_many_settings_at_once)
{
	struct psmu_setting *settings = shared(NR_PORTS * sizeof(*settings));
	char(*texts)[16] = shared(NR_PORTS * sizeof(*texts));
	struct psmu_control *control;
	struct actor *writer;

	new_rig(FOUNDERS("writer", "reader"), .ticks = TICKS);
	writer = start_member("writer", write_many);
	for (int i = 0, count = NR_PORTS; i < count; i++) {
		settings[i].name = memcpy(texts[i], numbered("gain", i), sizeof(texts[i]));
		settings[i].text = texts[i] + strlen("gain");
	}
	control = open_control();
	EXPECT_EQ(0, psmu_control_set(control, settings, NR_PORTS));
	psmu_control_close(control);
	EXPECT_TRUE(ends_well(start_member("reader", read_many)) && ends_well(writer));
}

/* Each adds 1 to its predecessor's value; the first to the last one's of the tick before. */
static void stand_in_ring(struct psmu_member *m)
{
	int count = NR_FOUNDERS, place = (int)strtol(own_name + 1, NULL, 10), ticks = 0;
	struct psmu_port *out = output(m, own_name), *total = output(m, "total", .op = PSMU_OP_SUM);
	struct psmu_port *in = input(m, numbered("m", (place + count - 1) % count),
				     .flags = place ? 0 : PSMU_PORT_DELAYED);
	struct psmu_port *sum = input(m, "total"), *gain = parameter(m, "gain", 1);

	for (; next(m); ticks++) {
		MUST(get(in) == (int64_t)ticks * count + place);
		put(out, get(in) + get(gain));
		put(total, 1);
		MUST(get(sum) == count);
	}
	MUST(ticks == TICKS);
}

LONG_TEST(a_rig_can_have_three_hundred_founders)
{
	int count = NR_FOUNDERS;
	const char **founders = shared((count + 1) * sizeof(*founders));
	struct actor **actors = shared(count * sizeof(struct actor *));
	char(*names)[16] = shared(count * sizeof(*names));

	for (int i = 0; i < count; i++)
		founders[i] = memcpy(names[i], numbered("m", i), sizeof(names[i]));
	new_rig(.founders = founders, .ticks = TICKS);
	starts_in_order = false;
	for (int i = 0; i < count; i++)
		actors[i] = start_member(names[i], stand_in_ring);
	for (int i = 0; i < count; i++)
		EXPECT_TRUE(ends_well(actors[i]));
}

TEST_HARNESS_MAIN
