// SPDX-License-Identifier: MIT
/* psmctl hold, step, resume, speed and kill: send the clock a request, and await its effect. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <psmu/control.h>

#include "inspect/snapshot.h"
#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/format/colour.h"
#include "psmctl/format/describe.h"
#include "psmctl/snapshot/show.h"

#define PROGRESS_CHECK_NS NSEC_PER_SEC

struct request {
	const struct command *command;
	uint64_t ticks;
	double speed;
	uint64_t deadline;
	bool json;
	struct address address;
	struct psmu_control *control;
	struct psmu_snapshot *snapshot;
};

/* For "step [N] [DOMAIN]". A lone number could be a domain's id, but is taken as N. */
static bool starts_with_count(int argc, char **argv)
{
	char *first = argument_trim(argv[optind]);
	bool number = isdigit((unsigned char)*first);

	free(first);
	return number || optind + 1 < argc;
}

/* Whether the command waits for the request to take effect. */
static bool takes_time(const struct command *command)
{
	return command != &resume_command && command != &speed_command;
}

static const char *parse(struct request *request, int argc, char **argv)
{
	static const struct option options[] = {
		{ "timeout", required_argument, NULL, 't' }, { OPTION_JSON }, { OPTION_HELP }, {}
	};
	const struct command *command = request->command;
	int option;

	while ((option = next_option(command, argc, argv, options + !takes_time(command))) >= 0) {
		if (option == 'j')
			request->json = true;
		else
			request->deadline = now_ns() + argument_seconds(command, optarg);
	}
	if (command == &step_command && optind < argc && starts_with_count(argc, argv))
		request->ticks = argument_count(command, argv[optind++], "ticks", PSM_MAX_TICK);
	if (command == &speed_command && optind == argc)
		usage_error(command, "give a speed, such as 2 or 0.5");
	if (command == &speed_command)
		request->speed = argument_factor(command, argv[optind++]);
	return argument_domain(command, argc, argv);
}

static int send_request(const struct request *request)
{
	if (request->command == &hold_command)
		return psmu_control_hold(request->control);
	if (request->command == &step_command)
		return psmu_control_step(request->control, request->ticks);
	if (request->command == &resume_command)
		return psmu_control_resume(request->control);
	if (request->command == &speed_command)
		return psmu_control_set_speed(request->control, request->speed);
	return psmu_control_kill(request->control);
}

static enum status refresh_snapshot(struct request *request)
{
	struct psmu_snapshot *snapshot;

	if (psmu_control_snapshot(request->control, &snapshot)) {
		complain("cannot read %s: %s", request->address.text, psmu_last_error());
		return STATUS_TROUBLE;
	}
	psmu_snapshot_destroy(request->snapshot);
	request->snapshot = snapshot;
	return STATUS_OK;
}

/* Waits until the domain is held or has ended. */
static enum status await_effect(struct request *request)
{
	const char *address = request->address.text;
	bool mentioned = false;

	for (;;) {
		struct timespec until =
			to_timespec(min_u64(request->deadline, now_ns() + PROGRESS_CHECK_NS));
		uint64_t tick = request->snapshot->info.tick;

		if (psmu_control_wait(request->control, &until) != -ETIMEDOUT)
			return STATUS_OK;
		if (now_ns() >= request->deadline) {
			complain("the time is up, but the order stands; try 'psmctl why %s'",
				 address);
			return STATUS_TIMEOUT;
		}
		if (refresh_snapshot(request))
			return STATUS_TROUBLE;
		if (request->command != &kill_command &&
		    request->snapshot->info.held_at == UINT64_MAX) {
			complain("someone else has resumed %s", address);
			return STATUS_TROUBLE;
		}
		if (!mentioned && request->snapshot->info.tick == tick) {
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

static void report_text(const struct request *request)
{
	const struct psmu_domain_info *domain = &request->snapshot->info;

	colour_print(COLOUR_NONE, "%s (%s): ", domain->name, request->address.text);
	if (domain->outcome != PSMU_RUNNING)
		printf("%s in tick %" PRIu64 "\n", outcome_name(domain->outcome), domain->tick);
	else if (domain->waits_for == PSMU_WAITS_STEP && request->command == &speed_command)
		printf("held before tick %" PRIu64 ", and then at %g times real time\n",
		       domain->held_at, psmu_snapshot_speed(request->snapshot));
	else if (domain->waits_for == PSMU_WAITS_STEP)
		printf("held before tick %" PRIu64 "\n", domain->held_at);
	else if (request->command == &speed_command)
		printf("running at %g times real time\n", psmu_snapshot_speed(request->snapshot));
	else
		puts("running");
	if (domain->outcome == PSMU_FAILED)
		show_report(psmu_snapshot_failure(request->snapshot));
}

static enum status explain_refusal(struct request *request)
{
	char *error = need(strdup(psmu_last_error()));
	enum status status = refresh_snapshot(request);

	if (!status && request->snapshot->info.outcome != PSMU_RUNNING) {
		status = lookup_ended(&request->snapshot->info);
	} else if (!status) {
		complain("cannot %s %s: %s",
			 request->command == &speed_command ? "set the speed of" :
							      request->command->name,
			 request->address.text, error);
		status = STATUS_TROUBLE;
	}
	free(error);
	return status;
}

static enum status carry_out(struct request *request)
{
	enum status status = STATUS_OK;

	if (request->command == &speed_command && !psmu_snapshot_speed(request->snapshot)) {
		complain("%s has a %s clock, and only a periodic one has a speed",
			 request->address.text, clock_name(request->snapshot->info.clock));
		return STATUS_TROUBLE;
	}
	if (send_request(request))
		return explain_refusal(request);
	if (takes_time(request->command))
		status = await_effect(request);
	status = status ?: refresh_snapshot(request);
	if (status)
		return status;

	if (request->json)
		report_json(request->snapshot);
	else
		report_text(request);
	/* A failure after 'resume' or 'speed' is no failure of that command. */
	if (request->snapshot->info.outcome == PSMU_FAILED && takes_time(request->command))
		return STATUS_ENDED;
	return STATUS_OK;
}

static enum status run_control(const struct command *command, int argc, char **argv)
{
	struct request request = { .command = command, .ticks = 1, .deadline = NO_DEADLINE };
	enum status status = lookup_domain(parse(&request, argc, argv), &request.snapshot);
	const struct psmu_domain_info *domain;
	int ret;

	if (status)
		return status;
	domain = &request.snapshot->info;
	request.address = address_of(domain->engine, domain->id);
	ret = psmu_control_open(domain->engine, domain->id, &request.control);
	status = ret ? lookup_failed(request.address, ret) : carry_out(&request);
	psmu_control_close(request.control);
	psmu_snapshot_destroy(request.snapshot);
	return status;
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
	.run = run_control,
};

const struct command step_command = {
	.name = "step",
	.synopsis = "[--timeout SECONDS] [--json] [N] [DOMAIN]",
	.summary = "run one tick or N, and hold",
	.help = "Lets N more ticks run, by default one, and waits until the domain is held\n"
		"after them. A first argument that starts with a digit is N.\n"
		"\n" LOOKUP_HELP "\n" TIMEOUT_HELP OPTIONS_HELP,
	.run = run_control,
};

const struct command resume_command = {
	.name = "resume",
	.synopsis = "[--json] [DOMAIN]",
	.summary = "end a hold",
	.help = "Lets the clock run again. A periodic one does not make up for the hold.\n"
		"\n" LOOKUP_HELP "\n" OPTIONS_HELP,
	.run = run_control,
};

const struct command speed_command = {
	.name = "speed",
	.synopsis = "[--json] FACTOR [DOMAIN]",
	.summary = "run a periodic clock faster or slower than real time",
	.help = "From the next tick on, the clock runs at FACTOR times real time: 2 is twice\n"
		"as fast, and 0.1 is slow motion. What the domain computes does not change.\n"
		"\n" LOOKUP_HELP "\n" OPTIONS_HELP,
	.run = run_control,
};

const struct command kill_command = {
	.name = "kill",
	.synopsis = "[--timeout SECONDS] [--json] [DOMAIN]",
	.summary = "end a domain after its present tick",
	.help = "Ends the domain as psmu_kill() does, and waits for that. Every thread\n"
		"finishes the tick, and then gets -ECANCELED. No process gets a signal.\n"
		"\n" LOOKUP_HELP "\n" TIMEOUT_HELP OPTIONS_HELP,
	.run = run_control,
};
