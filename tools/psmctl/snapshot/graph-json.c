// SPDX-License-Identifier: MIT
/* The graph as JSON arrays of nodes and edges. */
#include "psmctl/format/describe.h"
#include "psmctl/snapshot/graph.h"

static void put_node(struct json *json, struct node_id id, const char *kind, const char *name,
		     const char *state, bool on_cycle)
{
	json_begin_object(json, NULL);
	json_string(json, "id", id.text);
	json_string(json, "kind", kind);
	json_string(json, "name", name);
	json_string(json, "state", *state ? state : NULL);
	json_bool(json, "on_cycle", on_cycle);
	json_end_object(json);
}

static void put_edge(struct json *json, const struct edge *edge)
{
	static const char *const kinds[] = {
		[EDGE_HOLDS] = "holds",	  [EDGE_PREDICTS] = "predicts", [EDGE_WAITS] = "waits",
		[EDGE_AWAITS] = "awaits", [EDGE_FORKED] = "forked",	[EDGE_SPAWNED] = "spawned",
		[EDGE_READS] = "reads",
	};

	json_begin_object(json, NULL);
	json_string(json, "from", edge->from.text);
	json_string(json, "to", edge->to.text);
	json_string(json, "kind", kinds[edge->kind]);
	json_string(json, "method", edge->method);
	json_bool(json, "on_cycle", edge->on_cycle);
	json_end_object(json);
}

void graph_json(const struct graph *graph)
{
	const struct psmu_thread_info *thread;
	const struct psmu_var_info *var;
	struct json json = {};

	json_begin_object(&json, NULL);
	describe_domain(&json, &graph->snapshot->info);

	json_begin_array(&json, "nodes");
	for (size_t i = 0; (thread = psmu_snapshot_thread(graph->snapshot, i)); i++)
		put_node(&json, thread_node(thread), "thread", thread->name,
			 thread_state_name(thread->state), graph->cycles[i].kind);
	for (size_t i = 0; (var = psmu_snapshot_var(graph->snapshot, i)); i++)
		put_node(&json, var_node(var), "variable", var->name, var->state,
			 graph->var_on_cycle[i]);
	json_end_array(&json);

	json_begin_array(&json, "edges");
	for (size_t i = 0; i < graph->edges.count; i++)
		put_edge(&json, &graph->edges.at[i]);
	json_end_array(&json);
	json_end_object(&json);
}
