// SPDX-License-Identifier: MIT
/* psmctl replay: run a command on the inputs of a recording, and report where it differs. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/cli/argument.h"
#include "psmctl/replay/replay.h"

static void report_text(const struct replay *replay)
{
	const struct recording *recording = replay->recording;
	int status = session_status(replay->supervisor.session);

	if (replay->divergence.what) {
		char *text = divergence_text(&replay->divergence);

		complain("the replay diverges: %s", text);
		free(text);
		return;
	}
	complain("%llu tick%s as recorded%s", replay->nr_ticks,
		 replay->nr_ticks == 1 ? " is" : "s are",
		 recording->overran ? ", and there the run failed for an overrun" :
		 recording->whole   ? "" :
				      ", and there the recording was cut short");
	if (recording->whole && status != recording->status)
		complain("the command's exit status is %d, and was %d", status, recording->status);
}

static void report_json(const struct replay *replay)
{
	struct json json = { 0 };

	json_begin_object(&json, NULL);
	json_bool(&json, "cut_short", !replay->recording->whole);
	json_bool(&json, "overran", replay->recording->overran);
	if (!replay->divergence.what)
		json_number(&json, "ticks", replay->nr_ticks);
	divergence_json(&json, &replay->divergence);
	json_end_object(&json);
}

static bool load(struct recording *recording, const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	if (fd < 0) {
		complain("cannot read %s: %s", path, strerror(errno));
		return false;
	}
	if (recording_open(recording, fd)) {
		complain("cannot replay %s: %s", path, psmu_last_error());
		return false;
	}
	return true;
}

static bool can_hold(const struct replay *replay)
{
	const struct recording *recording = replay->recording;
	u64 longest = 0;

	for (size_t i = 0; i < recording->domains.count; i++)
		if (!(recording->domains.at[i].control & CONTROL_STEPS))
			longest = max_u64(longest, recording->domains.at[i].nr_ticks +
							   !recording->domains.at[i].ended);
	if (!replay->hold || replay->hold < longest)
		return true;
	complain(
		"no domain of the recording gets to tick %llu without being stepped by the command",
		replay->hold);
	return false;
}

static enum status run_replay(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = {
		{ "hold", required_argument, NULL, 't' },
		{ "real-time", no_argument, NULL, 'r' },
		{ OPTION_JSON },
		{ OPTION_HELP },
		{ 0 },
	};
	struct recording recording = { 0 };
	struct session session = { 0 };
	struct replay replay = { .supervisor.session = &session, .recording = &recording };
	enum status status = STATUS_TROUBLE;
	const char *path = NULL;
	bool json = false;
	int option;

	while ((option = next_option(command, argc, argv, options)) != -1) {
		if (option == 't')
			replay.hold = argument_count(command, optarg, "ticks", PSM_MAX_TICK);
		if (option == 1 && path)
			usage_error(command, "'--' must come between the file and the command");
		if (option == 1)
			path = optarg;
		replay.real_time |= option == 'r';
		json |= option == 'j';
	}
	if (!path)
		usage_error(command, "the file to replay is missing");
	session.argv = session_command(command, argc, argv);
	session.streams[STDOUT_FILENO] = json ? STDERR_FILENO : 0;

	if (load(&recording, path) && can_hold(&replay))
		status = replay_run(&replay);
	if (!status || status == STATUS_DIFFERS)
		(json ? report_json : report_text)(&replay);
	divergence_release(&replay.divergence);
	recording_close(&recording);
	return status;
}

const struct command replay_command = {
	.name = "replay",
	.synopsis = "[--hold TICK] [--real-time] [--json] FILE -- COMMAND [ARGUMENT...]",
	.summary = "run a command on the inputs of a recording",
	.help = "Runs COMMAND with the inputs that 'psmctl record' has put in FILE, as fast as it\n"
		"can. At the first tick that differs it kills COMMAND, names the variable and the\n"
		"thread, and exits with status 8.\n"
		"\n"
		"  --hold TICK  stop before that tick, for a debugger; 'psmctl step' and\n"
		"               'psmctl resume' go on\n"
		"  --real-time  let periodic clocks keep their pace\n"
		"  --json       report in JSON; COMMAND's output goes to standard error\n",
	.order = "-",
	.run = run_replay,
};
