// SPDX-License-Identifier: MIT
/* The report of psmctl why, as JSON. */
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/snapshot/why.h"

static const char *const reason_names[] = {
	[REASON_THREADS] = "threads", [REASON_HOOK] = "hook",	[REASON_LINK] = "link",
	[REASON_MEMBERS] = "members", [REASON_CLOCK] = "clock", [REASON_STEP] = "step",
	[REASON_NOTHING] = "nothing", [REASON_TOOL] = "tool",	[REASON_ENDED] = "ended",
	[REASON_FAILED] = "failed",
};

static const char *const edge_names[] = {
	[WAIT_BLOCKED] = "blocked",
	[WAIT_INADMISSIBLE] = "inadmissible",
	[WAIT_JOIN] = "join",
	[WAIT_TURN] = "turn",
};

static void put_edge(struct json *json, const struct psmu_snapshot *snapshot, size_t position,
		     const struct wait_edge *edge)
{
	const struct psmu_thread_info *thread = &snapshot->threads[position].info;

	json_begin_object(json, NULL);
	json_string(json, "thread", thread->name);
	json_string(json, "kind", edge_names[edge->kind]);
	json_string(json, "variable", thread->var ? thread->var->name : NULL);
	json_string(json, "method", thread->var ? thread->method : NULL);
	json_string(json, "next", snapshot->threads[edge->next].info.name);
	json_string(json, "next_method", edge->booking ? edge->booking->info.method : NULL);
	json_end_object(json);
}

static void put_culprit(struct json *json, const struct why *why, const struct culprit *culprit)
{
	json_begin_object(json, NULL);
	json_string(json, "thread", culprit->thread->info.name);
	json_number(json, "position", culprit->thread->info.position);
	describe_nonzero(json, "pid", culprit->thread->info.pid);
	json_string(json, "process", process_state_name(culprit->process.state));
	describe_nonzero(json, "tracer", culprit->process.tracer);
	describe_nonzero(json, "idle_ns", culprit->process.idle_ns);
	json_begin_array(json, "chain");
	for (size_t at = culprit->start; why->edges[at].kind; at = why->edges[at].next)
		put_edge(json, why->snapshot, at, &why->edges[at]);
	json_end_array(json);
	json_end_object(json);
}

static void put_cycle(struct json *json, const struct why *why, size_t first)
{
	json_begin_array(json, NULL);
	for_each_on_cycle(at, why->cycles, first)
		put_edge(json, why->snapshot, at, &why->cycles[at]);
	json_end_array(json);
}

void why_json(const struct why *why)
{
	char *hint = why_missing_members(why);
	struct json json = {};

	json_begin_object(&json, NULL);
	describe_domain(&json, &why->snapshot->info);
	json_string(&json, "reason", reason_names[why->reason]);

	json_begin_array(&json, "culprits");
	for (size_t i = 0; i < why->nr_culprits; i++)
		put_culprit(&json, why, &why->culprits[i]);
	json_end_array(&json);

	json_begin_array(&json, "cycles");
	for (size_t i = 0; i < why->snapshot->info.nr_threads; i++)
		if (why->cycles[i].length)
			put_cycle(&json, why, i);
	json_end_array(&json);

	json_string(&json, "hint", hint);
	free(hint);
	describe_failure(&json, why->snapshot);
	json_end_object(&json);
}
