// SPDX-License-Identifier: MIT
/* psmctl show: everything about one domain. */
#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/psmctl.h"
#include "psmctl/snapshot/show.h"

static enum status run_show(const struct command *command, int argc, char **argv)
{
	bool json = parse_json_option(command, argc, argv);
	struct psmu_snapshot *snapshot;
	enum status status;

	status = lookup_domain(argument_domain(command, argc, argv), &snapshot);
	if (status)
		return status;
	if (json)
		show_json(snapshot);
	else
		show_text(snapshot);
	psmu_snapshot_destroy(snapshot);
	return STATUS_OK;
}

const struct command show_command = {
	.name = "show",
	.synopsis = "[--json] [DOMAIN]",
	.summary = "show a domain's threads and variables",
	.help = "Shows a domain at one instant: its threads and what they wait for, its\n"
		"variables and who may still call them in this tick, and why it failed.\n"
		"\n" LOOKUP_HELP "\n"
		"  --json      print a JSON object\n"
		"  -h, --help  show this text\n",
	.run = run_show,
};
