// SPDX-License-Identifier: MIT
/* psmctl graph: threads, variables and what must come first, for Graphviz. */
#include <stdio.h>

#include "psmctl/log/source.h"
#include "psmctl/snapshot/graph.h"

static void draw(const struct psmu_snapshot *snapshot, bool json)
{
	struct graph graph;

	graph_build(&graph, snapshot);
	if (json)
		graph_json(&graph);
	else
		graph_dot(&graph);
	graph_release(&graph);
}

static enum status draw_domain(const struct source *source, bool json)
{
	struct psmu_snapshot *snapshot;
	enum status status = lookup_domain(source->domain, &snapshot);

	if (status)
		return status;
	if (source->output && !freopen(source->output, "w", stdout)) {
		complain("cannot write to '%s': %s", source->output, strerror(errno));
		status = STATUS_TROUBLE;
	} else {
		draw(snapshot, json);
	}
	psmu_snapshot_destroy(snapshot);
	return status;
}

/* Most programs exit when their domain fails, which leaves no time to look at it. */
static enum status draw_failure(struct source *source, bool json)
{
	enum status status = source_open(source);
	struct log_entry entry;
	bool failed;

	if (status)
		return status;
	while (source_next(source, &entry, NO_DEADLINE) > 0)
		;
	source_take_snapshot(source);
	failed = source->snapshot->info.outcome == PSMU_FAILED;
	if (failed)
		draw(source->snapshot, json);
	source->quiet = failed;
	status = source_close(source);
	if (!failed)
		complain("the domain has not failed, so there is no graph");
	return failed ? STATUS_OK : status ?: STATUS_TROUBLE;
}

static enum status run_graph(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = {
		{ OPTION_OUTPUT }, { OPTION_JSON }, { OPTION_HELP }, {}
	};
	struct source source = { .flags = PSM_LOG_THREADS };
	bool json = false;

	while (source_next_option(&source, command, argc, argv, options) == 'j')
		json = true;
	if (source.program && !source.output)
		usage_error(command, "with a command, name a file for the graph with -o");
	return source.program ? draw_failure(&source, json) : draw_domain(&source, json);
}

const struct command graph_command = {
	.name = "graph",
	.synopsis = "[--json] [-o FILE] [DOMAIN | -- COMMAND...]",
	.summary = "draw a domain's threads and variables, as Graphviz DOT",
	.help = "Prints a domain at one instant as a graph. Arrows lead from a thread to the\n"
		"variables that it may call, and on to the threads that wait for those. A\n"
		"cycle is red. For a picture: psmctl graph | dot -Tsvg >domain.svg\n"
		"\n" LOOKUP_HELP
		"A COMMAND is run, and its first domain drawn as it is when it fails.\n"
		"\n"
		"  -o, --output FILE  write there\n"
		"  --json             print the nodes and edges as JSON\n"
		"  -h, --help         show this text\n",
	.letters = "o:",
	.run = run_graph,
};
