// SPDX-License-Identifier: MIT
/* Shortages in members with ports: declaring, wiring, ticking, and changing a parameter. */
#include <poll.h>
#include <psmu/control.h>
#include <psmu/rig.h>

#include "shortage/sweep.h"

#define F64 PSMU_SCALAR(double)
#define PORT(...) PSMU_OPTS(psmu_port_opts, __VA_ARGS__)
#define ALONE .founders = ((const char *const[]){ "plant", NULL })

struct state {
	bool on;
	double x;
};

PSMU_LAYOUT(state_layout, struct state, on, (x, "m"));

static char name[32];

static void name_rig(void)
{
	snprintf(name, sizeof(name), "shortage-%d", (int)getpid());
}

/* The name is served by a member, whose own shortage makes it fail or fall silent. */
static int reached(int ret)
{
	if (ret != -ENOENT && ret != -ETIMEDOUT && ret != -EACCES)
		return SEEN(ret);
	MUST(strstr(psmu_last_error(), name));
	trial->errors++;
	return ret;
}

/* A member keeps its first error, so the scenes check no call but this. */
static void close_member(struct psmu_member *m)
{
	SEEN(psmu_member_close(m));
}

static void note_number(double value)
{
	char text[32];

	snprintf(text, sizeof(text), "%g ", value);
	note(text);
}

static void set_gain(void)
{
	const struct psmu_setting settings[] = {
		{ .name = "gain", .text = "3" },
		{ .name = "start.x", .value = &(double){ 4 }, .size = sizeof(double) },
	};
	struct psmu_control *control;

	if (reached(psmu_control_find(name, NULL, &control)))
		return;
	reached(psmu_control_set(control, settings, ARRAY_SIZE(settings)));
	psmu_control_close(control);
}

static void write_in_place(struct psmu_port *port, double value)
{
	void *memory;

	if (psmu_port_borrow_write(port, &memory))
		return;
	*(double *)memory = value;
	psmu_port_release(port);
}

static void founder(void)
{
	struct psmu_port *state, *last, *low, *pulse, *lowest, *gain, *start, *spare;
	struct state value = {};
	struct psmu_member *m;

	name_rig();
	if (SEEN(psmu_member_open(name, "plant", PSMU_OPTS(psmu_domain_opts, ALONE, .ticks = 2),
				  &m)))
		return;
	state = psmu_member_output(m, "state", &state_layout, PORT(.initial = &value));
	last = psmu_member_input(m, "state", NULL, PORT(.flags = PSMU_PORT_DELAYED));
	low = psmu_member_output(m, "low", F64, PORT(.op = PSMU_OP_MIN));
	lowest = psmu_member_input(m, "low", F64, PORT(.unit = "m", .flags = PSMU_PORT_OPTIONAL));
	pulse = psmu_member_output(m, "pulse", F64, PORT(.flags = PSMU_PORT_ONE_TICK));
	spare = psmu_member_input(m, "spare", F64, PORT(.initial = &(double){ 1 }));
	gain = psmu_member_parameter(m, "gain", F64, PORT(.initial = &(double){ 2 }));
	start = psmu_member_parameter(m, "start", &state_layout, NULL);
	while (psmu_member_next(m) == 1) {
		psmu_port_read(start, &value, sizeof(value));
		value.x += psmu_port_read_f64(gain) + psmu_port_read_f64(spare);
		psmu_port_write(state, &value, sizeof(value));
		write_in_place(low, value.x);
		write_in_place(pulse, value.x);
		psmu_port_read(last, &value, sizeof(value));
		note_number(10 * value.x + psmu_port_read_f64(lowest));
		if (!psmu_tick(psmu_member_thread(m)) && !psmu_member_error(m))
			set_gain();
	}
	close_member(m);
}

SWEEP(founder, "3 38 ")

static void wiring_report(void)
{
	struct psmu_member *m;
	char port[PSMU_NAME_MAX + 1];
	int ret;

	name_rig();
	if (SEEN(psmu_member_open(name, "plant", PSMU_OPTS(psmu_domain_opts, ALONE), &m)))
		return;
	psmu_member_parameter(m, "a", &state_layout, PORT(.initial = &(struct state){ .x = 1 }));
	psmu_member_parameter(m, "a", &state_layout, NULL);
	for (int i = 0; i < 2; i++) {
		snprintf(port, sizeof(port), "in%d", i);
		psmu_member_input(m, port, NULL, NULL);
	}
	MUST(psmu_member_next(m) < 0);
	ret = psmu_member_close(m);
	if (ret == -ECONNABORTED && strstr(psmu_last_error(), "has 3 mistakes"))
		note("reported");
	else if (ret == -ECONNABORTED && names_a_shortage(psmu_last_error()))
		trial->errors++;
	else
		MUST(SEEN(ret));
}

SWEEP(wiring_report, "reported")

/* It has no shortage. It closes @ready, and runs until the other end of @done is closed. */
static int be_joined(int ready, int done)
{
	struct psmu_member *m;
	struct psmu_port *x;

	OK(psmu_member_open(name, "plant", PSMU_OPTS(psmu_domain_opts, ALONE), &m));
	x = psmu_member_output(m, "x", F64, PORT(.initial = &(double){ 5 }));
	psmu_member_parameter(m, "gain", F64, NULL);
	MUST(psmu_member_next(m) == 1 && !close(ready));
	while (!poll(&(struct pollfd){ .fd = done }, 1, 0) && psmu_member_next(m) == 1)
		psmu_port_write_f64(x, 5);
	return !!psmu_member_close(m);
}

static void visit(uint32_t flags)
{
	struct psmu_port *x, *last;
	struct psmu_member *m;

	if (reached(psmu_member_open(
		    name, "late",
		    PSMU_OPTS(psmu_domain_opts, .flags = flags | PSMU_DOMAIN_EXISTING), &m)))
		return;
	x = psmu_member_input(m, "x", NULL, NULL);
	last = psmu_member_input(m, "x", F64,
				 PORT(.flags = PSMU_PORT_DELAYED | PSMU_PORT_OPTIONAL));
	psmu_member_parameter(m, "gain", F64, NULL);
	if (!flags)
		psmu_member_output(m, "state", &state_layout, NULL);
	if (psmu_member_next(m) == 1)
		note_number(psmu_port_read_f64(x) + psmu_port_read_f64(last));
	close_member(m);
}

/* Returns whether the founder has ended well. */
static bool beside_a_founder(uint32_t flags)
{
	struct shortage *own = shortage;
	int ready[2], done[2];
	pid_t pid;

	name_rig();
	shortage = NULL;
	OK(pipe(ready) ?: pipe(done));
	pid = fork();
	if (!pid)
		_exit(close(done[1]) ?: be_joined(ready[1], done[0]));
	OK(close(ready[1]) ?: (int)read(ready[0], &(char){ 0 }, 1));
	shortage = own;
	visit(flags);
	OK(close(ready[0]) ?: close(done[0]) ?: close(done[1]));
	return !reap(pid);
}

static void latecomer(void)
{
	MUST(beside_a_founder(0) || trial->errors);
}

SWEEP(latecomer, "10 ")

/* An observer's shortage is its own. */
static void observer(void)
{
	MUST(beside_a_founder(PSMU_DOMAIN_OBSERVER));
}

SWEEP(observer, "10 ")

TEST_HARNESS_MAIN
