// SPDX-License-Identifier: MIT
/* psmctl graph: threads, variables and what must come first, for Graphviz. */
#include <stdio.h>

#include "psmctl/log/source.h"
#include "psmctl/snapshot/graph.h"

/* How often to look whether a rig has come to its first tick. */
#define LOOK_NS (10 * NSEC_PER_MSEC)

/* Without an @engine, members' inputs are left out. */
static void build(struct graph *graph, const struct psmu_snapshot *snapshot, struct engine *engine)
{
	graph_build(graph, snapshot);
	if (engine)
		graph_add_inputs(graph, &engine->values);
}

/* This frees the graph. */
static void draw(struct graph *graph, bool json)
{
	if (json)
		graph_json(graph);
	else
		graph_dot(graph);
	graph_release(graph);
}

static void draw_snapshot(const struct psmu_snapshot *found, bool json)
{
	struct psmu_snapshot *own = NULL;
	struct engine engine;
	struct graph graph;
	bool is_open = !engine_open(&engine, found->info.engine, found->info.id);

	/* An observer of the module gets the heap with its first snapshot. */
	if (is_open && !snapshot_take(&engine, &own))
		build(&graph, own, &engine);
	else
		build(&graph, found, NULL);
	draw(&graph, json);
	psmu_snapshot_destroy(own);
	if (is_open)
		engine.ops->close(&engine);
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
		draw_snapshot(snapshot, json);
	}
	psmu_snapshot_destroy(snapshot);
	return status;
}

/* For a rig that is held before tick 0. Returns its snapshot there, or NULL if it ends before. */
static struct psmu_snapshot *await_wiring(struct source *source, struct graph *graph)
{
	struct psmu_snapshot *snapshot = NULL;
	struct log_entry entry;

	while (READ_ONCE(source->engine.board->waits_for) != PSM_WAITS_STEP &&
	       source_next(source, &entry, time_after(LOOK_NS)) >= 0 &&
	       !session_has_ended(&source->launch.session))
		;
	if (READ_ONCE(source->engine.board->waits_for) == PSM_WAITS_STEP &&
	    !snapshot_take(&source->engine, &snapshot))
		build(graph, snapshot, &source->engine);
	source_let_rig_begin(source);
	return snapshot;
}

/* Most programs exit when their domain fails, which leaves no time to look at it. */
static enum status draw_command(struct source *source, bool json)
{
	struct psmu_snapshot *wired = NULL;
	struct graph graph = { 0 };
	struct log_entry entry;
	enum status status;
	bool failed;

	source->holds_rig = true;
	status = source_open(source);
	if (status)
		return status;
	if (source->holds_rig)
		wired = await_wiring(source, &graph);
	while (source_next(source, &entry, NO_DEADLINE) > 0)
		;
	source_take_snapshot(source);
	failed = source->snapshot->info.outcome == PSMU_FAILED;
	if (failed) {
		graph_release(&graph);
		build(&graph, source->snapshot, &source->engine);
	}
	if (failed || wired)
		draw(&graph, json);
	psmu_snapshot_destroy(wired);
	source->quiet = failed;
	status = source_close(source);
	if (failed || wired)
		return failed ? STATUS_OK : status;
	complain("the domain has not failed, so there is no graph");
	return status ?: STATUS_TROUBLE;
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
	return source.program ? draw_command(&source, json) : draw_domain(&source, json);
}

const struct command graph_command = {
	.name = "graph",
	.synopsis = "[--json] [-o FILE] [DOMAIN | -- COMMAND...]",
	.summary = "draw a domain's threads and variables, as Graphviz DOT",
	.help = "Prints a domain at one instant as a graph. Arrows lead from a thread to the\n"
		"variables that it may call, and on to the threads that wait for those. A\n"
		"cycle is red. For a picture: psmctl graph | dot -Tsvg >domain.svg\n"
		"\n" LOOKUP_HELP
		"A COMMAND is run, and its first domain drawn as it is when it fails. A rig\n"
		"of 'psmctl run' that does not fail is drawn as it is before its first tick.\n"
		"\n"
		"  -o, --output FILE  write there\n"
		"  --json             print the nodes and edges as JSON\n"
		"  -h, --help         show this text\n",
	.letters = "o:",
	.run = run_graph,
};
