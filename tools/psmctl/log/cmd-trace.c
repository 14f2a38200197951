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

static enum status run_trace(int argc, char **argv)
{
	static const struct option options[] = { { OPTION_TICKS },
						 { OPTION_OUTPUT },
						 { OPTION_NO_BRAKE },
						 { "vcd", no_argument, NULL, 'V' },
						 { OPTION_JSON },
						 { OPTION_HELP },
						 {} };
	struct feed feed = { .flags = PSM_LOG_BRAKE };
	bool json = false, vcd = false;
	enum status status;
	int option;

	while ((option = feed_next_option(&feed, &trace_command, argc, argv, options)) >= 0) {
		json |= option == 'j';
		vcd |= option == 'V';
	}
	if (json && vcd)
		usage_error(&trace_command, "choose one of --json and --vcd");
	if (feed.program && !feed.output)
		usage_error(&trace_command, "with a command, name a file for the trace with -o");
	vcd |= !json && is_vcd_name(feed.output);
	feed.flags |= vcd ? PSM_LOG_VALUES : PSM_LOG_THREADS;

	status = feed_open(&feed);
	if (status)
		return status;
	if (!feed.program && !feed.ticks && isatty(STDERR_FILENO))
		complain("tracing until the domain ends, or until Ctrl-C");
	status = vcd ? trace_vcd(&feed) : trace_chrome(&feed);
	feed_mention_gaps(&feed);
	return feed_close(&feed) ?: status;
}

const struct command trace_command = {
	.name = "trace",
	.synopsis = "[OPTION...] [DOMAIN | -- COMMAND...]",
	.summary = "write a timeline for Perfetto, or a waveform for GTKWave",
	.help = "Writes what the threads do as a timeline, with an arrow for each wake-up; or\n"
		"what the variables hold as a value change dump.\n"
		"\n" FEED_HELP
		"  --json             the timeline, for ui.perfetto.dev; the default\n"
		"  --vcd              the dump; the default if FILE ends in .vcd\n"
		"  -h, --help         show this text\n",
	.letters = FEED_LETTERS,
	.run = run_trace,
};
