/* SPDX-License-Identifier: MIT */
/* A snapshot as a graph of threads and variables. An edge's source must act before its target. */
#ifndef PSMCTL_SNAPSHOT_GRAPH_H
#define PSMCTL_SNAPSHOT_GRAPH_H

#include "base/vector.h"
#include "inspect/wait-for.h"

enum edge_kind {
	/* From a thread to a variable, for a method that it holds now or only in later ticks. */
	EDGE_HOLDS,
	EDGE_PREDICTS,
	/* From a variable to a member that has it as an input or a parameter. */
	EDGE_READS,
	/* From a variable to a thread that is blocked on it, or paused until it is present. */
	EDGE_WAITS,
	EDGE_AWAITS,
	/* From a child to its parent. */
	EDGE_FORKED,
	EDGE_SPAWNED,
};

/* "t3" or "v0", by position, since names need not be unique. */
struct node_id {
	char text[24];
};

struct edge {
	enum edge_kind kind;
	struct node_id from;
	struct node_id to;
	/* NULL between two threads. */
	const char *method;
	bool on_cycle;
};

struct graph {
	VECTOR(struct edge) edges;
	const struct psmu_snapshot *snapshot;
	/* By position: each thread's wait-for edge along a cycle, and the variables on a cycle. */
	struct wait_edge *cycles;
	bool *var_on_cycle;
};

struct node_id thread_node(const struct psmu_thread_info *thread);
struct node_id var_node(const struct psmu_var_info *var);

void graph_build(struct graph *graph, const struct psmu_snapshot *snapshot);
void graph_add_inputs(struct graph *graph, struct heap *heap);
void graph_release(struct graph *graph);

void graph_dot(const struct graph *graph);
void graph_json(const struct graph *graph);

#endif /* PSMCTL_SNAPSHOT_GRAPH_H */
