// SPDX-License-Identifier: MIT
/* psmctl why: what the present tick waits for. */
#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/snapshot/why.h"

static enum status run_why(const struct command *command, int argc, char **argv)
{
	bool json = parse_json_option(command, argc, argv);
	struct psmu_snapshot *snapshot;
	enum status status;
	struct why why;

	status = lookup_domain(argument_domain(command, argc, argv), &snapshot);
	if (status)
		return status;

	why_find(&why, snapshot);
	if (json)
		why_json(&why);
	else
		why_text(&why);
	why_release(&why);
	psmu_snapshot_destroy(snapshot);
	return STATUS_OK;
}

const struct command why_command = {
	.name = "why",
	.synopsis = "[--json] [DOMAIN]",
	.summary = "explain what a domain waits for",
	.help = "Says why the next tick has not begun. For each thread at fault it gives a\n"
		"chain of threads that wait for it, and what its process is doing.\n"
		"\n" LOOKUP_HELP "\n"
		"  --json      print a JSON object\n"
		"  -h, --help  show this text\n",
	.run = run_why,
};
