// SPDX-License-Identifier: MIT
/* psmctl record: run a command, and write its inputs to a file. */
#include <stdlib.h>
#include <unistd.h>

#include "psmctl/replay/recorder.h"

/* So that a mistyped command does not cost the user an earlier recording. */
static bool can_run(const char *name)
{
	char *folders = need(strdup(strchr(name, '/') ? "" : getenv("PATH") ?: "/bin:/usr/bin"));
	char *rest = folders, *folder, *path;
	bool found = false;

	while (!found && (folder = strsep(&rest, ":"))) {
		path = need_format("%s%s%s", folder, *folder ? "/" : "", name);
		found = !access(path, X_OK);
		if (!found && !rest)
			complain("cannot run '%s': %s", name, strerror(errno));
		free(path);
	}
	free(folders);
	return found;
}

enum status record_to_file(const char *path, char *const *argv)
{
	struct session session = { .argv = argv };
	struct run_summary summary = { 0 };
	enum status status;
	FILE *file;

	file = fopen(path, "we");
	if (!file) {
		complain("cannot write %s: %s", path, strerror(errno));
		return STATUS_TROUBLE;
	}
	status = record(&session, file, path, 0, &summary);
	if (fclose(file) && !status) {
		complain("cannot write %s: %s", path, strerror(errno));
		status = STATUS_TROUBLE;
	}
	if (!status && !summary.nr_domains)
		complain("the command has made no domain, so there is nothing to replay");
	mistakes_release(&summary.mistakes);
	return status ?: (enum status)session_status(&session);
}

static enum status run_record(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = {
		{ "output", required_argument, NULL, 'o' },
		{ OPTION_HELP },
		{ 0 },
	};
	const char *path = NULL;
	char *const *words;

	while (next_option(command, argc, argv, options) != -1)
		path = optarg;
	if (!path)
		usage_error(command, "-o FILE is missing");
	words = session_command(command, argc, argv);
	return can_run(words[0]) ? record_to_file(path, words) : STATUS_TROUBLE;
}

const struct command record_command = {
	.name = "record",
	.synopsis = "-o FILE -- COMMAND [ARGUMENT...]",
	.summary = "run a command, and keep its inputs for a replay",
	.help = "Runs COMMAND, and writes to FILE all that its domains take from outside: what\n"
		"ports read, when members join and threads link, and who dies where. With that\n"
		"goes a digest of what each thread does to each variable in each tick.\n"
		"\n"
		"  -o, --output FILE  where the recording goes\n"
		"\n"
		"The exit status is that of COMMAND, or 1 if the recording is not whole.\n"
		"COMMAND then still runs to its end.\n",
	.letters = "o:",
	.order = "+",
	.run = run_record,
};
