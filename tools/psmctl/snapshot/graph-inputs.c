// SPDX-License-Identifier: MIT
/* The edges for members' inputs and parameters. A read needs no booking, so only a manifest has them. */
#include <stdlib.h>

#include "psmctl/psmctl.h"
#include "psmctl/snapshot/graph.h"
#include "rig/shared.h"

struct index_entry {
	const char *name;
	size_t position;
};

/* The domain's own variables, or its members, sorted by name. */
struct index {
	VECTOR(struct index_entry) all;
};

static int compare_entries(const void *a, const void *b)
{
	return strncmp(((const struct index_entry *)a)->name, ((const struct index_entry *)b)->name,
		       PSM_NAME_SIZE);
}

static const struct index_entry *find(const struct index *index, const char *name)
{
	const struct index_entry wanted = { .name = name };

	if (!index->all.count)
		return NULL;
	return bsearch(&wanted, index->all.at, index->all.count, sizeof(wanted), compare_entries);
}

static void add_ports(struct graph *graph, const struct index *vars,
		      const struct psmu_thread_info *member, const struct manifest_port *ports,
		      u32 count)
{
	for (u32 i = 0; i < count; i++) {
		const struct index_entry *var = find(vars, ports[i].name);
		bool is_delayed = ports[i].flags & PSMU_PORT_DELAYED;

		/* A member that waits for the variable has an edge for that. */
		if (ports[i].role == PORT_OUTPUT || !var ||
		    (member->var && member->var->position == var->position && !is_delayed))
			continue;
		*need_append(&graph->edges) = (struct edge){
			.kind = EDGE_READS,
			.from = var_node(&graph->snapshot->vars[var->position].info),
			.to = thread_node(member),
			.method = is_delayed ? "last" : "read",
		};
	}
}

static void sort(struct index *index)
{
	if (index->all.count)
		qsort(index->all.at, index->all.count, sizeof(struct index_entry), compare_entries);
}

/* The list may be changing, or be anything, so each step is checked. */
void graph_add_inputs(struct graph *graph, struct heap *heap)
{
	const struct domain_shared *anchor = heap_range(heap, HEAP_ANCHOR, sizeof(*anchor));
	const struct psmu_snapshot *snapshot = graph->snapshot;
	u64 offset = anchor ? READ_ONCE(anchor->manifests.first) : 0;
	struct index vars = { 0 }, members = { 0 };

	for (size_t i = 0; i < snapshot->info.nr_vars; i++)
		if (!snapshot->vars[i].info.owner)
			*need_append(&vars.all) =
				(struct index_entry){ snapshot->vars[i].info.name, i };
	for (size_t i = 0; i < snapshot->info.nr_threads; i = snapshot->threads[i].end)
		*need_append(&members.all) =
			(struct index_entry){ snapshot->threads[i].info.name, i };
	sort(&vars);
	sort(&members);

	for (size_t left = members.all.count; left && offset && !(offset % BLOCK_UNIT); left--) {
		const struct block *block = heap_range(heap, offset - BLOCK_UNIT, BLOCK_UNIT);
		const struct manifest *manifest = heap_range(heap, offset, sizeof(*manifest));
		u32 count = manifest ? READ_ONCE(manifest->nr_ports) : 0;
		const struct index_entry *member;

		manifest = heap_range(heap, offset,
				      sizeof(*manifest) + (u64)count * sizeof(*manifest->ports));
		if (!block || !manifest)
			break;
		member = find(&members, manifest->member);
		/* Pairs with the release in manifest_publish(). */
		if (member && smp_load_acquire(&block->tag) == BLOCK_FINISHED)
			add_ports(graph, &vars, &snapshot->threads[member->position].info,
				  manifest->ports, count);
		offset = READ_ONCE(block->next);
	}
	free(vars.all.at);
	free(members.all.at);
}
