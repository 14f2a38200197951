// SPDX-License-Identifier: MIT
/* psmctl show: everything about one domain. */
#include <stdlib.h>

#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/psmctl.h"
#include "psmctl/snapshot/show.h"

/* The fields after a long array are left out of a summary, rather than read so much. */
#define MAX_SUMMARY_READ (64ULL << 20)

/* Returns the memory of @var's value, for free(); or NULL if that is in the snapshot. */
static void *read_var(struct viewer *viewer, struct psmu_snapshot *snapshot, size_t position,
		      struct filter *filter, struct shown_var *var)
{
	struct snapshot_var *found = &snapshot->vars[position];
	u64 tick = snapshot->info.tick, most;

	viewer_look(viewer, found, tick, &var->value);
	filter_apply(filter, var);
	most = shown_needs(var);
	if (var->selection.extent == SELECTS_SUMMARY)
		most = min_u64(most, MAX_SUMMARY_READ);
	return viewer_read(viewer, found, tick, &var->value, most);
}

static void show_snapshot(struct viewer *viewer, struct psmu_snapshot *snapshot,
			  struct filter *filter, bool json)
{
	size_t count = snapshot->info.nr_vars;
	struct shown_var *vars = need(calloc(count + 1, sizeof(*vars)));
	void **memories = need(calloc(count + 1, sizeof(*memories)));

	for (size_t i = 0; i < count; i++)
		memories[i] = read_var(viewer, snapshot, i, filter, &vars[i]);
	if (json)
		show_json(snapshot, vars);
	else if (filter->patterns.count)
		show_fields(vars, count, true);
	else
		show_text(snapshot, vars);
	for (size_t i = 0; i < count; i++) {
		shown_release(&vars[i]);
		free(memories[i]);
	}
	free(memories);
	free(vars);
}

/* Layouts and whole values are read through a connection, which a snapshot does not keep. */
static enum status show_domain(const struct psmu_domain_info *domain, struct filter *filter,
			       bool json)
{
	struct psmu_snapshot *snapshot;
	struct engine engine;
	struct viewer viewer;
	int ret = engine_open(&engine, domain->engine, domain->id);

	if (ret)
		return lookup_failed(address_of(domain->engine, domain->id), ret);
	ret = viewer_open(&viewer, &engine) ?: snapshot_take(&engine, &snapshot);
	if (!ret) {
		show_snapshot(&viewer, snapshot, filter, json);
		psmu_snapshot_destroy(snapshot);
	}
	viewer_close(&viewer);
	engine.ops->close(&engine);
	if (ret)
		return lookup_failed(address_of(domain->engine, domain->id), ret);
	return filter_report_missing(filter, "there is no variable") ? STATUS_NOT_FOUND : STATUS_OK;
}

static enum status run_show(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = {
		{ OPTION_VAR }, { OPTION_JSON }, { OPTION_HELP }, {}
	};
	struct psmu_snapshot *snapshot;
	struct filter filter = {};
	enum status status;
	bool json = false;
	int option;

	while ((option = next_option(command, argc, argv, options)) >= 0) {
		if (option == 'v')
			filter_add(&filter, optarg);
		else
			json = true;
	}
	filter.max_elements = json ? MAX_ELEMENTS : SHOW_MAX_LEAVES;
	status = lookup_domain(argument_domain(command, argc, argv), &snapshot);
	if (!status) {
		status = show_domain(psmu_snapshot_domain(snapshot), &filter, json);
		psmu_snapshot_destroy(snapshot);
	}
	filter_release(&filter);
	return status;
}

const struct command show_command = {
	.name = "show",
	.synopsis = "[-v PATTERN]... [--json] [DOMAIN]",
	.summary = "show a domain's threads and variables",
	.help = "Shows a domain at one instant: its threads and what they wait for, its\n"
		"variables and who may still call them in this tick, and why it failed.\n"
		"\n" LOOKUP_HELP "\n" VAR_HELP "  --json             print a JSON object\n"
		"  -h, --help         show this text\n",
	.letters = "v:",
	.run = run_show,
};
