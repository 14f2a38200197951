// SPDX-License-Identifier: MIT
/* The graph in Graphviz's DOT language. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/format/text.h"
#include "psmctl/snapshot/graph.h"

#define CYCLE_STYLE ", class=cycle, color=\"#c62828\", fontcolor=\"#c62828\", penwidth=2.5"

/* Part of a quoted string. Graphviz would act on backslashes and on HTML's entities. */
static void PSMU__PRINTF(1, 2) put_text(const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = text_vformat(fmt, args);
	va_end(args);
	for (const char *at = text; *at; at++) {
		if (*at == '"' || *at == '\\')
			putchar('\\');
		putchar(*at);
		if (*at == '&')
			fputs("amp;", stdout);
	}
	free(text);
}

static const char *fill_of(enum psmu_thread_state state)
{
	if (state == PSMU_THREAD_RUNNING)
		return "#c8e6c9";
	if (state == PSMU_THREAD_BLOCKED || state == PSMU_THREAD_QUEUED)
		return "#ffe0b2";
	return "#eeeeee";
}

static void put_thread(const struct graph *graph, const struct psmu_thread_info *thread)
{
	printf("\t%s [label=\"", thread_node(thread).text);
	put_text("%s", thread->name);
	printf("\\n%s", thread_state_name(thread->state));
	if (thread->pid)
		printf(", pid %d", thread->pid);
	printf("\", shape=box, style=filled, fillcolor=\"%s\"%s];\n", fill_of(thread->state),
	       graph->cycles[thread->position].kind ? CYCLE_STYLE : "");
}

/* A line such as "emit before read, present", for the variable's present state. */
static void put_precedence(const struct snapshot_var *var, unsigned int first)
{
	const struct psm_policy *policy = var->policy;
	size_t count = 0;

	for (unsigned int method = 0; method < policy->nr_methods; method++) {
		if (!(policy->blockers[var->raw->state][method] >> first & 1))
			continue;
		if (!count++) {
			fputs("\\n", stdout);
			put_text("%s before", policy->method_names[first]);
		}
		put_text("%s %s", count > 1 ? "," : "", policy->method_names[method]);
	}
}

static void put_var(const struct graph *graph, const struct snapshot_var *var)
{
	const struct psmu_snapshot *snapshot = graph->snapshot;
	const struct snapshot_booking *bookings = snapshot->bookings;

	printf("\t%s [label=\"", var_node(&var->info).text);
	put_text("%s", var->info.name);
	fputs("\\n", stdout);
	put_text("%s%s%s", var->info.type, *var->info.state ? ", " : "", var->info.state);
	for (size_t i = var->first_booking;
	     i < snapshot->info.nr_bookings && bookings[i].info.var == &var->info; i++)
		if (i == var->first_booking || bookings[i].method != bookings[i - 1].method)
			put_precedence(var, bookings[i].method);
	printf("\", shape=box, style=rounded%s];\n",
	       graph->var_on_cycle[var->info.position] ? CYCLE_STYLE : "");
}

static void put_edge(const struct edge *edge)
{
	static const char *const styles[] = {
		[EDGE_HOLDS] = "style=solid",
		[EDGE_PREDICTS] = "style=dashed",
		[EDGE_READS] = "style=dashed, color=gray50",
		[EDGE_WAITS] = "style=bold",
		[EDGE_AWAITS] = "style=dashed",
		[EDGE_FORKED] = "style=dotted, arrowhead=empty",
		[EDGE_SPAWNED] = "style=dotted, arrowhead=odot",
	};

	printf("\t%s -> %s [%s", edge->from.text, edge->to.text, styles[edge->kind]);
	if (edge->method) {
		fputs(", label=\"", stdout);
		put_text(" %s%s ", edge->kind >= EDGE_WAITS ? "waits: " : "", edge->method);
		putchar('"');
	}
	printf("%s];\n", edge->on_cycle ? CYCLE_STYLE : "");
}

void graph_dot(const struct graph *graph)
{
	const struct psmu_snapshot *snapshot = graph->snapshot;
	const struct psmu_domain_info *domain = &snapshot->info;

	fputs("digraph psm {\n\tgraph [label=\"", stdout);
	put_text("%s (%s), tick %" PRIu64 ", %s", domain->name,
		 address_of(domain->engine, domain->id).text, domain->tick,
		 outcome_name(domain->outcome));
	puts("\", labelloc=t, fontname=\"sans-serif\"];\n"
	     "\tnode [fontname=\"sans-serif\", fontsize=11];\n"
	     "\tedge [fontname=\"sans-serif\", fontsize=10];");
	for (size_t i = 0; i < domain->nr_threads; i++)
		put_thread(graph, &snapshot->threads[i].info);
	for (size_t i = 0; i < domain->nr_vars; i++)
		put_var(graph, &snapshot->vars[i]);
	for (size_t i = 0; i < graph->edges.count; i++)
		put_edge(&graph->edges.at[i]);
	puts("}");
}
