// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/psmctl.h"
#include "psmctl/snapshot/graph.h"

static struct node_id node_id(char kind, size_t position)
{
	struct node_id id;

	snprintf(id.text, sizeof(id.text), "%c%zu", kind, position);
	return id;
}

struct node_id thread_node(const struct psmu_thread_info *thread)
{
	return node_id('t', thread->position);
}

struct node_id var_node(const struct psmu_var_info *var)
{
	return node_id('v', var->position);
}

static void add_edge(struct graph *graph, struct edge edge)
{
	*need_append(&graph->edges) = edge;
}

static void add_thread(struct graph *graph, const struct psmu_thread_info *thread)
{
	const struct psmu_thread_info *parent = thread->parent;
	bool blocked = thread->state == PSMU_THREAD_BLOCKED;

	if (parent) {
		const struct wait_edge *parent_edge = &graph->cycles[parent->position];

		add_edge(graph, (struct edge){
					.kind = thread->spawned ? EDGE_SPAWNED : EDGE_FORKED,
					.from = thread_node(thread),
					.to = thread_node(parent),
					.on_cycle = parent_edge->kind == WAIT_JOIN &&
						    parent_edge->next == thread->position,
				});
	}
	if (thread->var)
		add_edge(graph, (struct edge){
					.kind = blocked ? EDGE_WAITS : EDGE_AWAITS,
					.from = var_node(thread->var),
					.to = thread_node(thread),
					.method = thread->method,
					.on_cycle = blocked && graph->cycles[thread->position].kind,
				});
}

void graph_build(struct graph *graph, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *domain = &snapshot->info;

	*graph = (struct graph){
		.snapshot = snapshot,
		.cycles = need(find_cycles(snapshot)),
		.var_on_cycle = need(calloc(domain->nr_vars + 1, sizeof(bool))),
	};
	/* The bookings' edges come first, so that each has the same position as its booking. */
	for (size_t i = 0; i < domain->nr_bookings; i++) {
		const struct psmu_booking_info *booking = &snapshot->bookings[i].info;

		add_edge(graph, (struct edge){
					.kind = booking->held ? EDGE_HOLDS : EDGE_PREDICTS,
					.from = thread_node(booking->thread),
					.to = var_node(booking->var),
					.method = booking->method,
				});
	}
	for (size_t i = 0; i < domain->nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;
		const struct wait_edge *node = &graph->cycles[i];

		add_thread(graph, thread);
		if (node->kind == WAIT_BLOCKED) {
			graph->edges.at[node->booking - snapshot->bookings].on_cycle = true;
			graph->var_on_cycle[thread->var->position] = true;
		}
	}
}

void graph_release(struct graph *graph)
{
	free(graph->edges.at);
	free(graph->cycles);
	free(graph->var_on_cycle);
}
