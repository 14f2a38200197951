// SPDX-License-Identifier: MIT
/* psmctl hold, step, resume, speed and kill: give the clock an order, and see it carried out. */
#include <ctype.h>
#include <inttypes.h>
#include <psmu/control.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/cli/argument.h"
#include "psmctl/format/colour.h"
#include "psmctl/format/describe.h"
#include "inspect/snapshot.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/snapshot/show.h"

#define PATIENCE_NS NSEC_PER_SEC

struct order {
	const struct command *command;
	uint64_t ticks;
	double speed;
	uint64_t deadline;
	bool json;
	struct address address;
	struct psmu_control *control;
	struct psmu_snapshot *snapshot;
};

/* An id is a number too, but N comes first. */
static bool starts_with_count(int argc, char **argv)
{
	char *first = argument_trim(argv[optind]);
	bool number = isdigit((unsigned char)*first);

	free(first);
	return number || optind + 1 < argc;
}

/* Whether the order's effect is something to wait for. */
static bool takes_time(const struct command *command)
{
	return command != &resume_command && command != &speed_command;
}

static const char *parse(struct order *order, int argc, char **argv)
{
	static const struct option options[] = {
		{ "timeout", required_argument, NULL, 't' }, { OPTION_JSON }, { OPTION_HELP }, {}
	};
	const struct command *command = order->command;
	int option;

	while ((option = next_option(command, argc, argv, options + !takes_time(command))) >= 0) {
		if (option == 'j')
			order->json = true;
		else
			order->deadline = now_ns() + argument_seconds(command, optarg);
	}
	if (command == &step_command && optind < argc && starts_with_count(argc, argv))
		order->ticks = argument_count(command, argv[optind++], "ticks", PSM_MAX_TICK);
	if (command == &speed_command && optind == argc)
		usage_error(command, "give a speed, such as 2 or 0.5");
	if (command == &speed_command)
		order->speed = argument_factor(command, argv[optind++]);
	return argument_domain(command, argc, argv);
}

static int give(const struct order *order)
{
	if (order->command == &hold_command)
		return psmu_control_hold(order->control);
	if (order->command == &step_command)
		return psmu_control_step(order->control, order->ticks);
	if (order->command == &resume_command)
		return psmu_control_resume(order->control);
	if (order->command == &speed_command)
		return psmu_control_set_speed(order->control, order->speed);
	return psmu_control_kill(order->control);
}

static enum status look_again(struct order *order)
{
	struct psmu_snapshot *snapshot;

	if (psmu_control_snapshot(order->control, &snapshot)) {
		complain("cannot read %s: %s", order->address.text, psmu_last_error());
		return STATUS_TROUBLE;
	}
	psmu_snapshot_destroy(order->snapshot);
	order->snapshot = snapshot;
	return STATUS_OK;
}

/* Until the domain is held or has ended. */
static enum status await_effect(struct order *order)
{
	const char *address = order->address.text;
	bool mentioned = false;

	for (;;) {
		struct timespec until =
			to_timespec(min_u64(order->deadline, now_ns() + PATIENCE_NS));
		uint64_t tick = order->snapshot->info.tick;

		if (psmu_control_wait(order->control, &until) != -ETIMEDOUT)
			return STATUS_OK;
		if (now_ns() >= order->deadline) {
			complain("the time is up, but the order stands; try 'psmctl why %s'",
				 address);
			return STATUS_TIMEOUT;
		}
		if (look_again(order))
			return STATUS_TROUBLE;
		if (order->command != &kill_command &&
		    order->snapshot->info.held_at == UINT64_MAX) {
			complain("someone else has resumed %s", address);
			return STATUS_TROUBLE;
		}
		if (!mentioned && order->snapshot->info.tick == tick) {
			complain("waiting in tick %" PRIu64 "; 'psmctl why %s' tells for what",
				 tick, address);
			mentioned = true;
		}
	}
}

static void report_json(const struct psmu_snapshot *snapshot)
{
	struct json json = {};

	json_begin_object(&json, NULL);
	describe_domain(&json, &snapshot->info);
	describe_speed(&json, snapshot);
	describe_failure(&json, snapshot);
	json_end_object(&json);
}

static void report_text(const struct order *order)
{
	const struct psmu_domain_info *domain = &order->snapshot->info;

	colour_print(COLOUR_NONE, "%s (%s): ", domain->name, order->address.text);
	if (domain->outcome != PSMU_RUNNING)
		printf("%s in tick %" PRIu64 "\n", outcome_name(domain->outcome), domain->tick);
	else if (domain->waits_for == PSMU_WAITS_STEP && order->command == &speed_command)
		printf("held before tick %" PRIu64 ", and then at %g times real time\n",
		       domain->held_at, psmu_snapshot_speed(order->snapshot));
	else if (domain->waits_for == PSMU_WAITS_STEP)
		printf("held before tick %" PRIu64 "\n", domain->held_at);
	else if (order->command == &speed_command)
		printf("running at %g times real time\n", psmu_snapshot_speed(order->snapshot));
	else
		puts("running");
	if (domain->outcome == PSMU_FAILED)
		show_report(psmu_snapshot_failure(order->snapshot));
}

static enum status explain_refusal(struct order *order)
{
	char *error = need(strdup(psmu_last_error()));
	enum status status = look_again(order);

	if (!status && order->snapshot->info.outcome != PSMU_RUNNING) {
		status = lookup_ended(&order->snapshot->info);
	} else if (!status) {
		complain("cannot %s %s: %s",
			 order->command == &speed_command ? "set the speed of" :
							    order->command->name,
			 order->address.text, error);
		status = STATUS_TROUBLE;
	}
	free(error);
	return status;
}

static enum status carry_out(struct order *order)
{
	enum status status = STATUS_OK;

	if (order->command == &speed_command && !psmu_snapshot_speed(order->snapshot)) {
		complain("%s has a %s clock, and only a periodic one has a speed",
			 order->address.text, clock_name(order->snapshot->info.clock));
		return STATUS_TROUBLE;
	}
	if (give(order))
		return explain_refusal(order);
	if (takes_time(order->command))
		status = await_effect(order);
	status = status ?: look_again(order);
	if (status)
		return status;

	if (order->json)
		report_json(order->snapshot);
	else
		report_text(order);
	/* What a domain does once it is resumed is its own affair. */
	if (order->snapshot->info.outcome == PSMU_FAILED && takes_time(order->command))
		return STATUS_ENDED;
	return STATUS_OK;
}

static enum status control(const struct command *command, int argc, char **argv)
{
	struct order order = { .command = command, .ticks = 1, .deadline = NO_DEADLINE };
	enum status status = lookup_domain(parse(&order, argc, argv), &order.snapshot);
	const struct psmu_domain_info *domain;
	int ret;

	if (status)
		return status;
	domain = &order.snapshot->info;
	order.address = address_of(domain->engine, domain->id);
	ret = psmu_control_open(domain->engine, domain->id, &order.control);
	status = ret ? lookup_failed(order.address, ret) : carry_out(&order);
	psmu_control_close(order.control);
	psmu_snapshot_destroy(order.snapshot);
	return status;
}

static enum status run_hold(int argc, char **argv)
{
	return control(&hold_command, argc, argv);
}

static enum status run_step(int argc, char **argv)
{
	return control(&step_command, argc, argv);
}

static enum status run_resume(int argc, char **argv)
{
	return control(&resume_command, argc, argv);
}

static enum status run_speed(int argc, char **argv)
{
	return control(&speed_command, argc, argv);
}

static enum status run_kill(int argc, char **argv)
{
	return control(&kill_command, argc, argv);
}

#define TIMEOUT_HELP "  --timeout SECONDS  stop waiting after so long; the order stands\n"
#define OPTIONS_HELP                                                  \
	"  --json             print the domain's new state as JSON\n" \
	"  -h, --help         show this text\n"

const struct command hold_command = {
	.name = "hold",
	.synopsis = "[--timeout SECONDS] [--json] [DOMAIN]",
	.summary = "stop a domain's clock between two ticks",
	.help = "Lets no further tick begin, and waits until the present one is complete.\n"
		"The hold lasts until 'psmctl resume'.\n"
		"\n" LOOKUP_HELP "\n" TIMEOUT_HELP OPTIONS_HELP,
	.run = run_hold,
};

const struct command step_command = {
	.name = "step",
	.synopsis = "[--timeout SECONDS] [--json] [N] [DOMAIN]",
	.summary = "run one tick or N, and hold",
	.help = "Lets N more ticks run, by default one, and waits until the domain is held\n"
		"after them. A first argument that starts with a digit is N.\n"
		"\n" LOOKUP_HELP "\n" TIMEOUT_HELP OPTIONS_HELP,
	.run = run_step,
};

const struct command resume_command = {
	.name = "resume",
	.synopsis = "[--json] [DOMAIN]",
	.summary = "end a hold",
	.help = "Lets the clock run again. A periodic one does not make up for the hold.\n"
		"\n" LOOKUP_HELP "\n" OPTIONS_HELP,
	.run = run_resume,
};

const struct command speed_command = {
	.name = "speed",
	.synopsis = "[--json] FACTOR [DOMAIN]",
	.summary = "run a periodic clock faster or slower than real time",
	.help = "From the next tick on, the clock runs at FACTOR times real time: 2 is twice\n"
		"as fast, and 0.1 is slow motion. What the domain computes does not change.\n"
		"\n" LOOKUP_HELP "\n" OPTIONS_HELP,
	.run = run_speed,
};

const struct command kill_command = {
	.name = "kill",
	.synopsis = "[--timeout SECONDS] [--json] [DOMAIN]",
	.summary = "end a domain after its present tick",
	.help = "Ends the domain as psmu_kill() does, and waits for that. Every thread\n"
		"finishes the tick, and then gets -ECANCELED. No process gets a signal.\n"
		"\n" LOOKUP_HELP "\n" TIMEOUT_HELP OPTIONS_HELP,
	.run = run_kill,
};
