// SPDX-License-Identifier: MIT
/*
 * A cruise control as five processes in a closed loop:
 *
 *	           +-> wheel -+
 *	plant -----+          +-> fusion -> controller -+
 *	  ^        +-> radar -+                         |
 *	  +---------------------------------------------+
 *
 * Each arrow is a signal. A read waits for that tick's emit, so a measurement
 * reaches the actuator within one tick, and nobody writes down a schedule.
 */
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <psmu.h>
#include <stdio.h>
#include <stdlib.h>

#include "control-loop/model.h"
#include "control-loop/plain.h"

static struct {
	struct psmu_var *speed, *wheel, *radar, *estimate, *force;
} bus;

/* Fail the domain with the last error. If it is already over, this does nothing. */
static int give_up(struct psmu_thread *self)
{
	return psmu_fail(self, "%s", psmu_last_error());
}

static int plant(struct psmu_thread *self, void *arg)
{
	double speed = START_SPEED, force;

	do {
		if (psmu_emit_f64(self, bus.speed, speed) || psmu_read_f64(self, bus.force, &force))
			return give_up(self);
		psmu_printf(self, TRACE_FORMAT, psmu_tick(self), speed, force);
		speed = plant_step(psmu_tick(self), speed, force);
	} while (psmu_pause(self) == 0);
	return 0;
}

static int wheel_sensor(struct psmu_thread *self, void *arg)
{
	double speed;

	do {
		if (psmu_read_f64(self, bus.speed, &speed) ||
		    psmu_emit_f64(self, bus.wheel, wheel_step(psmu_tick(self), speed)))
			return give_up(self);
	} while (psmu_pause(self) == 0);
	return 0;
}

static int radar_sensor(struct psmu_thread *self, void *arg)
{
	double speed;

	do {
		if (psmu_read_f64(self, bus.speed, &speed) ||
		    psmu_emit_f64(self, bus.radar, radar_step(psmu_tick(self), speed)))
			return give_up(self);
	} while (psmu_pause(self) == 0);
	return 0;
}

static int fusion(struct psmu_thread *self, void *arg)
{
	double wheel, radar;

	do {
		if (psmu_read_f64(self, bus.wheel, &wheel) ||
		    psmu_read_f64(self, bus.radar, &radar) ||
		    psmu_emit_f64(self, bus.estimate, fusion_step(psmu_tick(self), wheel, radar)))
			return give_up(self);
	} while (psmu_pause(self) == 0);
	return 0;
}

static int controller(struct psmu_thread *self, void *arg)
{
	double estimate, force, integral = 0;

	do {
		if (psmu_read_f64(self, bus.estimate, &estimate))
			return give_up(self);
		force = controller_step(psmu_tick(self), estimate, &integral);
		if (psmu_emit_f64(self, bus.force, force))
			return give_up(self);
	} while (psmu_pause(self) == 0);
	return 0;
}

/* Add a process that emits @output once in each tick. That is all PSM needs to know. */
static void add(struct psmu_fork *fork, const char *name, psmu_thread_fn fn,
		struct psmu_var *output)
{
	psmu_fork_add(fork, name, PSMU_PROCESS, fn, NULL);
	psmu_fork_book(fork, output, PSMU_EMIT, 1);
}

static void run(void)
{
	struct psmu_domain *domain;
	struct psmu_thread *self;
	struct psmu_fork *fork;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = TICKS,
					 .flags = PSMU_DOMAIN_STRICT),
			       &domain))
		errx(1, "%s", psmu_last_error());
	fprintf(stderr, "engine: %s\n", psmu_engine_name(psmu_domain_engine(domain)));

	self = psmu_domain_root(domain);
	if (psmu_var_create_f64(self, "speed", PSMU_SIGNAL, 0, &bus.speed) ||
	    psmu_var_create_f64(self, "wheel", PSMU_SIGNAL, 0, &bus.wheel) ||
	    psmu_var_create_f64(self, "radar", PSMU_SIGNAL, 0, &bus.radar) ||
	    psmu_var_create_f64(self, "estimate", PSMU_SIGNAL, 0, &bus.estimate) ||
	    psmu_var_create_f64(self, "force", PSMU_SIGNAL, 0, &bus.force))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(self);
	add(fork, "plant", plant, bus.speed);
	add(fork, "wheel-sensor", wheel_sensor, bus.wheel);
	add(fork, "radar-sensor", radar_sensor, bus.radar);
	add(fork, "fusion", fusion, bus.estimate);
	add(fork, "controller", controller, bus.force);

	/* -ECANCELED says that all the ticks have run. */
	if (psmu_fork_run(fork) != -ECANCELED || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
}

static uint64_t parse_seed(const char *text)
{
	char *end;
	long long seed = strtoll(text, &end, 10);

	if (*end || seed < 1 || seed > UINT32_MAX)
		errx(2, "--delays needs a number from 1 to %" PRIu32, UINT32_MAX);
	return seed;
}

static int help(FILE *stream, int status)
{
	fputs("usage: control-loop [--delays SEED] [--plain]\n"
	      "  --delays SEED  make each step take a random time\n"
	      "  --plain        use plain shared memory and a barrier instead of PSM\n",
	      stream);
	return status;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "delays", required_argument, NULL, 'd' },
		{ "plain", no_argument, NULL, 'p' },
		{ "help", no_argument, NULL, 'h' },
		{},
	};
	bool plain = false;
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		if (option == 'd')
			set_delays(parse_seed(optarg));
		else if (option == 'p')
			plain = true;
		else
			return option == 'h' ? help(stdout, 0) : help(stderr, 2);
	}
	if (optind < argc)
		return help(stderr, 2);

	if (plain)
		run_plain();
	else
		run();
	return 0;
}
