// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/snapshot/why.h"

static const char *const reason_names[] = {
	[REASON_THREADS] = "threads", [REASON_HOOK] = "hook",	[REASON_LINK] = "link",
	[REASON_MEMBERS] = "members", [REASON_CLOCK] = "clock", [REASON_STEP] = "step",
	[REASON_NOTHING] = "nothing", [REASON_TOOL] = "tool",	[REASON_ENDED] = "ended",
	[REASON_FAILED] = "failed",
};

static const char *const link_names[] = {
	[LINK_BLOCKED] = "blocked",
	[LINK_INADMISSIBLE] = "inadmissible",
	[LINK_JOIN] = "join",
	[LINK_TURN] = "turn",
};

static void put_link(struct json *json, const struct psmu_snapshot *snapshot, size_t position,
		     const struct link *link)
{
	const struct psmu_thread_info *thread = &snapshot->threads[position].info;

	json_begin_object(json, NULL);
	json_string(json, "thread", thread->name);
	json_string(json, "kind", link_names[link->kind]);
	json_string(json, "variable", thread->var ? thread->var->name : NULL);
	json_string(json, "method", thread->var ? thread->method : NULL);
	json_string(json, "next", snapshot->threads[link->next].info.name);
	json_string(json, "next_method", link->booking ? link->booking->method : NULL);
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
	for (size_t at = culprit->start; why->links[at].kind; at = why->links[at].next)
		put_link(json, why->snapshot, at, &why->links[at]);
	json_end_array(json);
	json_end_object(json);
}

static void put_cycle(struct json *json, struct why *why, size_t first)
{
	json_begin_array(json, NULL);
	for (size_t at = first; why->cycles[at].kind; at = why->cycles[at].next) {
		put_link(json, why->snapshot, at, &why->cycles[at]);
		why->cycles[at].kind = LINK_NONE;
	}
	json_end_array(json);
}

void why_json(struct why *why)
{
	char *absence = why_absence(why);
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
		if (why->cycles[i].kind)
			put_cycle(&json, why, i);
	json_end_array(&json);

	json_string(&json, "hint", absence);
	free(absence);
	describe_failure(&json, why->snapshot);
	json_end_object(&json);
}
