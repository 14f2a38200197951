// SPDX-License-Identifier: MIT
/* psmctl list: a line for each domain. */
#include <inttypes.h>

#include "psmctl/cli/domain-list.h"
#include "psmctl/format/describe.h"
#include "psmctl/format/table.h"
#include "psmctl/psmctl.h"

static void list_text(const struct domain_list *domains)
{
	static const char *const titles[] = { "DOMAIN",	 "OWNER",     "STATE",	  "TICK",
					      "CLOCK",	 "WAITS FOR", "OVERRUNS", "THREADS",
					      "BLOCKED", "VARIABLES", "LABEL",	  NULL };
	struct table *table = table_create(titles);

	for (size_t i = 0; i < domains->count; i++) {
		const struct psmu_domain_info *domain = psmu_snapshot_domain(domains->snapshots[i]);

		table_cell(table, "%s", address_of(domain->engine, domain->id).text);
		table_cell(table, "%s", user_name(domain->owner));
		table_cell(table, "%s", outcome_name(domain->outcome));
		table_colour(table, outcome_colour(domain->outcome));
		table_cell(table, "%" PRIu64, domain->tick);
		table_cell(table, "%s", clock_name(domain->clock));
		table_cell(table, "%s", waits_name(domain) ?: "-");
		table_cell(table, "%" PRIu64, domain->total_overruns);
		table_cell(table, "%zu", domain->nr_threads);
		table_cell(table, "%zu", domain->nr_blocked);
		table_cell(table, "%zu", domain->nr_vars);
		table_cell(table, "%s", domain->name);
	}
	table_finish(table);
}

static void list_json(const struct domain_list *domains)
{
	struct json json = {};

	json_begin_array(&json, NULL);
	for (size_t i = 0; i < domains->count; i++) {
		json_begin_object(&json, NULL);
		describe_domain(&json, psmu_snapshot_domain(domains->snapshots[i]));
		json_end_object(&json);
	}
	json_end_array(&json);
}

static enum status run_list(const struct command *command, int argc, char **argv)
{
	bool json = parse_json_option(command, argc, argv);
	struct domain_list domains;
	bool incomplete;

	if (optind < argc)
		usage_error(command, "unexpected argument '%s'", argv[optind]);

	domain_list_load(&domains);
	incomplete = domain_list_report(&domains);
	if (json)
		list_json(&domains);
	else
		list_text(&domains);
	domain_list_mention_denied(&domains);
	domain_list_release(&domains);
	return incomplete ? STATUS_TROUBLE : STATUS_OK;
}

const struct command list_command = {
	.name = "list",
	.synopsis = "[--json]",
	.summary = "list the domains",
	.help = "Lists the domains of both engines that you may see.\n"
		"\n"
		"  --json      print a JSON array\n"
		"  -h, --help  show this text\n",
	.run = run_list,
};
