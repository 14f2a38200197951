// SPDX-License-Identifier: MIT
/* psmctl verify: one run is recorded, and the others replay it under random delays. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/cli/argument.h"
#include "psmctl/format/text.h"
#include "psmctl/replay/recorder.h"
#include "psmctl/replay/replay.h"

#define DEFAULT_RUNS 20
/* A longer program has only about this many of its steps delayed, so that a run stays short. */
#define DELAYED_STEPS 2000
#define MAX_RUNS 1000000000

/**
 * struct verify - the runs
 * @session: the command
 * @nr_runs: how many there are to be
 * @seed: for the delays of the second run
 * @timeout_ns: for each run, or 0
 * @strict: a mistake is reason to fail
 * @first: what the first run has done
 * @values: the values that it has passed
 * @run: the number of the present run, from 1
 * @jitter: its $PSM_JITTER
 * @input_start: the offset to rewind standard input to, or -1 if it cannot be rewound
 * @recording_file: written by the first run
 * @outputs: the standard output of the first run, and of the present one
 * @errors: the standard error of the present run
 * @recording: @recording_file, read back
 * @replay: the present run, after the first
 */
struct verify {
	struct session session;
	u64 nr_runs;
	u64 seed;
	u64 timeout_ns;
	bool strict;
	struct run_summary first;
	struct first_values values;
	u64 run;
	char jitter[64];
	off_t input_start;
	FILE *recording_file;
	FILE *outputs[2];
	FILE *errors;
	struct recording recording;
	struct replay replay;
};

static int emptied(FILE *file)
{
	if (ftruncate(fileno(file), 0) || lseek(fileno(file), 0, SEEK_SET))
		need(NULL);
	return fileno(file);
}

/* Returns the deadline. */
static u64 begin_run(struct verify *verify)
{
	/* Short delays shuffle the calls, and long ones let a thread fall far behind. */
	static const unsigned int microseconds[] = { 200, 20, 1000, 5 };
	u64 seed = verify->seed + verify->run - 1;

	if (verify->run++)
		snprintf(verify->jitter, sizeof(verify->jitter), "%llu:%u:%llu", seed,
			 microseconds[seed % ARRAY_SIZE(microseconds)],
			 verify->first.nr_steps / DELAYED_STEPS + 1);
	verify->session.jitter = verify->jitter;
	verify->session.streams[STDOUT_FILENO] = emptied(verify->outputs[verify->run > 1]);
	verify->session.streams[STDERR_FILENO] = emptied(verify->errors);
	if (verify->run == 2 && verify->input_start < 0)
		verify->session.streams[STDIN_FILENO] = open("/dev/null", O_RDONLY | O_CLOEXEC);
	else if (verify->input_start >= 0)
		lseek(STDIN_FILENO, verify->input_start, SEEK_SET);
	if (isatty(STDERR_FILENO))
		fprintf(stderr, "\rrun %llu of %llu", verify->run, verify->nr_runs);
	return verify->timeout_ns ? now_ns() + verify->timeout_ns : 0;
}

/* The number of the first line in which the two outputs differ, or 0. */
static u64 first_other_line(const struct verify *verify)
{
	char blocks[2][BUFSIZ];
	ssize_t sizes[2];
	u64 line = 1;

	for (off_t offset = 0;; offset += sizes[0]) {
		for (int i = 0; i < 2; i++)
			sizes[i] = pread(fileno(verify->outputs[i]), blocks[i], BUFSIZ, offset);
		for (ssize_t at = 0; at < sizes[0] || at < sizes[1];
		     line += blocks[0][at++] == '\n')
			if (at >= sizes[0] || at >= sizes[1] || blocks[0][at] != blocks[1][at])
				return line;
		if (sizes[0] <= 0)
			return 0;
	}
}

static enum status run_first(struct verify *verify)
{
	enum status status = record(&verify->session, verify->recording_file, "a temporary file",
				    begin_run(verify), &verify->first);

	die_if_interrupted();
	if (status)
		return status;
	if (!verify->first.nr_domains) {
		complain("the command has made no domain, and its exit status is %d",
			 session_status(&verify->session));
		return STATUS_NOT_FOUND;
	}
	if (recording_open(&verify->recording, fileno(verify->recording_file)))
		complain("cannot replay the first run: %s", psmu_last_error());
	else if (verify->recording.overran)
		complain(
			"the first run has failed for an overrun, which no run can repeat; try again, or without PSMU_DOMAIN_OVERRUN_FAILS");
	else
		return STATUS_OK;
	return STATUS_TROUBLE;
}

static enum status run_again(struct verify *verify)
{
	struct replay *replay = &verify->replay;
	enum status status;
	u64 line;

	*replay = (struct replay){ .supervisor.session = &verify->session,
				   .recording = &verify->recording,
				   .first_values = &verify->values };
	replay->supervisor.deadline = begin_run(verify);
	status = replay_run(replay);
	if (status)
		return status;
	if (session_status(&verify->session) != verify->recording.status)
		diverge(replay, NULL, PSM_NEVER, "the exit status is %d, and was %d",
			session_status(&verify->session), verify->recording.status);
	line = first_other_line(verify);
	if (line)
		diverge(replay, NULL, PSM_NEVER,
			"the domains agree, but line %llu of the standard output does not", line);
	return replay->divergence.what ? STATUS_DIFFERS : STATUS_OK;
}

static void pass_on_errors(const struct verify *verify)
{
	char block[BUFSIZ];
	ssize_t size;

	for (off_t at = 0; (size = pread(fileno(verify->errors), block, sizeof(block), at)) > 0;
	     at += size)
		fwrite(block, 1, size, stderr);
}

static void report_text(const struct verify *verify)
{
	char *text;

	if (!verify->replay.divergence.what) {
		printf("%llu runs have one outcome: %llu tick%s, and exit status %d\n", verify->run,
		       verify->replay.nr_ticks, verify->replay.nr_ticks == 1 ? "" : "s",
		       verify->recording.status);
		mistakes_print(&verify->first.mistakes);
		return;
	}
	text = divergence_text(&verify->replay.divergence);
	text_print(stdout, "run %llu differs from the first: %s", verify->run, text);
	printf("\nit had PSM_JITTER=%s\n", verify->jitter);
	free(text);
}

static void report_json(const struct verify *verify)
{
	struct json json = { 0 };

	json_begin_object(&json, NULL);
	json_number(&json, "runs", verify->run);
	json_number(&json, "exit_status", verify->recording.status);
	if (verify->replay.divergence.what)
		json_string(&json, "jitter", verify->jitter);
	else
		json_number(&json, "ticks", verify->replay.nr_ticks);
	mistakes_json(&json, &verify->first.mistakes);
	divergence_json(&json, &verify->replay.divergence);
	json_end_object(&json);
}

static enum status run_all(struct verify *verify, bool json)
{
	enum status status;

	verify->input_start = isatty(STDIN_FILENO) ? -1 : lseek(STDIN_FILENO, 0, SEEK_CUR);
	verify->recording_file = scratch_file();
	verify->outputs[0] = scratch_file();
	verify->outputs[1] = scratch_file();
	verify->errors = scratch_file();
	first_values_begin(&verify->values);
	verify->first.values = &verify->values;
	for (status = run_first(verify); !status && verify->run < verify->nr_runs;)
		status = run_again(verify);
	if (isatty(STDERR_FILENO))
		fputs("\r\033[K", stderr);

	if (status || verify->recording.status)
		pass_on_errors(verify);
	if (status == STATUS_TIMEOUT)
		complain("run %llu, with PSM_JITTER=%s, has not ended in time", verify->run,
			 verify->jitter);
	if (!status || status == STATUS_DIFFERS)
		(json ? report_json : report_text)(verify);
	if (!status && verify->strict && verify->first.mistakes.total)
		status = STATUS_MISTAKES;
	mistakes_release(&verify->first.mistakes);
	divergence_release(&verify->replay.divergence);
	first_values_release(&verify->values);
	recording_close(&verify->recording);
	return status;
}

static enum status run_verify(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = {
		{ "runs", required_argument, NULL, 'n' },
		{ "seed", required_argument, NULL, 's' },
		{ "timeout", required_argument, NULL, 't' },
		{ "strict", no_argument, NULL, 'm' },
		{ OPTION_JSON },
		{ OPTION_HELP },
		{ 0 },
	};
	struct verify verify = { .nr_runs = DEFAULT_RUNS, .seed = 1, .jitter = "0" };
	bool json = false;
	int option;

	while ((option = next_option(command, argc, argv, options)) != -1) {
		if (option == 'n')
			verify.nr_runs = argument_count(command, optarg, "runs", MAX_RUNS);
		if (option == 's')
			verify.seed = argument_count(command, optarg, "seeds", INT64_MAX);
		if (option == 't')
			verify.timeout_ns = argument_seconds(command, optarg);
		verify.strict |= option == 'm';
		json |= option == 'j';
	}
	if (verify.nr_runs < 2)
		usage_error(command, "it takes at least 2 runs to compare");
	verify.session.argv = session_command(command, argc, argv);
	return run_all(&verify, json);
}

const struct command verify_command = {
	.name = "verify",
	.synopsis =
		"[-n RUNS] [--seed N] [--timeout SECONDS] [--strict] [--json] -- COMMAND [ARGUMENT...]",
	.summary = "see whether a command has one outcome under any schedule",
	.help = "Runs COMMAND once as it is, and then again with the same inputs under random\n"
		"delays. It compares each tick, the standard output and the exit status. If a run\n"
		"differs, it names the first tick, variable, thread and field, and exits with\n"
		"status 8. It also lists the threads whose calls were refused as mistakes.\n"
		"\n"
		"  -n, --runs RUNS    how many in all (20)\n"
		"  --seed N           for the delays of the second run; each later one adds 1 (1)\n"
		"  --timeout SECONDS  kill a run that takes longer, and exit with status 7\n"
		"  --strict           exit with status 9 if there was a mistake\n"
		"  --json             report in JSON\n",
	.letters = "n:",
	.order = "+",
	.run = run_verify,
};
