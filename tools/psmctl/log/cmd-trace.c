// SPDX-License-Identifier: MIT
/* psmctl trace: a timeline of the threads, or a waveform of the variables. */
#include <strings.h>
#include <unistd.h>

#include "psmctl/log/trace.h"

static bool is_vcd_name(const char *path)
{
	const char *dot = path ? strrchr(path, '.') : NULL;

	return dot && !strcasecmp(dot, ".vcd");
}

static enum status run_trace(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = { { OPTION_TICKS },
						 { OPTION_OUTPUT },
						 { OPTION_NO_BRAKE },
						 { OPTION_VAR },
						 { "vcd", no_argument, NULL, 'V' },
						 { OPTION_JSON },
						 { OPTION_HELP },
						 {} };
	struct source source = { .flags = PSM_LOG_VALUES | PSM_LOG_BRAKE };
	bool json = false, vcd = false;
	enum status status;
	int option;

	while ((option = source_next_option(&source, command, argc, argv, options)) >= 0) {
		json |= option == 'j';
		vcd |= option == 'V';
	}
	if (json && vcd)
		usage_error(command, "choose one of --json and --vcd");
	if (source.program && !source.output)
		usage_error(command, "with a command, name a file for the trace with -o");
	vcd |= !json && is_vcd_name(source.output);
	source.flags |= vcd ? 0 : PSM_LOG_THREADS;
	source.filter.needs_layout = !vcd;

	status = source_open(&source);
	if (status)
		return status;
	if (!source.program && !source.ticks && isatty(STDERR_FILENO))
		complain("tracing until the domain ends, or until Ctrl-C");
	status = vcd ? trace_vcd(&source) : trace_chrome(&source);
	source_mention_gaps(&source);
	return source_close(&source) ?: status;
}

const struct command trace_command = {
	.name = "trace",
	.synopsis = "[OPTION...] [DOMAIN | -- COMMAND...]",
	.summary = "write a timeline for Perfetto, or a waveform for GTKWave",
	.help = "Writes what the threads do as a timeline, with an arrow for each wake-up and a\n"
		"counter for each field; or what the variables hold as a value change dump.\n"
		"\n" SOURCE_HELP VAR_HELP
		"  --json             the timeline, for ui.perfetto.dev; the default\n"
		"  --vcd              the dump; the default if FILE ends in .vcd\n"
		"  -h, --help         show this text\n",
	.letters = SOURCE_LETTERS "v:",
	.run = run_trace,
};
