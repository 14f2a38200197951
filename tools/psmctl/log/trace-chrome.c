// SPDX-License-Identifier: MIT
/* The Trace Event Format, which Perfetto and chrome://tracing read: one event to a line. */
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/value.h"
#include "psmctl/log/timeline.h"
#include "psmctl/log/trace.h"
#include "psmctl/log/var-table.h"

/* The viewer's process is the domain, and its first thread the clock. */
#define DOMAIN_PID 1
#define CLOCK_TID 1

/* A thread's line in the viewer. */
struct lane {
	struct track track;
	/* 0 until it has been named in the output. */
	u64 tid;
	/* The last moment at which it ran, where an arrow from it can start. */
	u64 ran_ns;
};

struct chrome {
	struct timeline timeline;
	struct json json;
	u64 start_ns;
	u64 nr_lanes;
	u64 nr_flows;
	u64 tick;
	/* When the tick began, or 0 between ticks. */
	u64 tick_ns;
	/* The tick is left out, since the log cannot tell its values. */
	bool too_early;

	VECTOR(struct counters *) counters;
};

/* The events of one variable, and what they have last shown of which layout. */
struct counters {
	struct chrome *chrome;
	const struct shown_var *var;
	char *name;
	const struct layout *layout;
	struct last_value last;
};

static void put_microseconds(struct json *json, const char *key, u64 ns)
{
	char text[32];

	snprintf(text, sizeof(text), "%llu.%03llu", ns / NSEC_PER_USEC, ns % NSEC_PER_USEC);
	json_literal(json, key, text);
}

static void begin_event(struct chrome *chrome, const char *phase, const char *category,
			const char *name, u64 tid, u64 time_ns)
{
	struct json *json = &chrome->json;

	json_begin_object(json, NULL);
	json_string(json, "ph", phase);
	json_string(json, "cat", category);
	json_string(json, "name", name);
	json_number(json, "pid", DOMAIN_PID);
	json_number(json, "tid", tid);
	put_microseconds(json, "ts", time_ns - chrome->start_ns);
}

static void put_name(struct chrome *chrome, const char *what, u64 tid, const char *name)
{
	begin_event(chrome, "M", "__metadata", what, tid, chrome->start_ns);
	json_begin_object(&chrome->json, "args");
	json_string(&chrome->json, "name", name);
	json_end_object(&chrome->json);
	json_end_object(&chrome->json);
}

static u64 tid_of(struct chrome *chrome, struct track *track)
{
	struct lane *lane = (struct lane *)track;

	if (!lane->tid) {
		lane->tid = CLOCK_TID + ++chrome->nr_lanes;
		put_name(chrome, "thread_name", lane->tid, track->row.name);
	}
	return lane->tid;
}

static void put_slice(struct chrome *chrome, const char *category, const char *name, u64 tid,
		      u64 since_ns)
{
	begin_event(chrome, "X", category, name, tid, since_ns);
	put_microseconds(&chrome->json, "dur", chrome->timeline.now_ns - since_ns);
	json_begin_object(&chrome->json, "args");
	json_number(&chrome->json, "tick", chrome->tick);
	json_end_object(&chrome->json);
	json_end_object(&chrome->json);
}

static void put_span(struct timeline *timeline, struct track *track)
{
	struct chrome *chrome = container_of(timeline, struct chrome, timeline);
	const char *state = thread_state_name(track->state);
	char wait[sizeof("waits to ") + sizeof(track->method) + sizeof(track->var)];

	if (track->state == PSMU_THREAD_PAUSED || chrome->too_early)
		return;
	if (track->state == PSMU_THREAD_RUNNING)
		((struct lane *)track)->ran_ns = max_u64(track->since_ns, timeline->now_ns - 1);
	snprintf(wait, sizeof(wait), "waits to %s %s", track->method, track->var);
	put_slice(chrome, state, *track->var ? wait : state, tid_of(chrome, track),
		  track->since_ns);
}

/* Each end of an arrow must lie within a slice. A cause may have paused a moment ago. */
static void put_flow(struct timeline *timeline, struct track *track, struct track *cause)
{
	struct chrome *chrome = container_of(timeline, struct chrome, timeline);
	const char *name = *track->var ? track->var : "wakes";
	u64 from_ns, from, to;

	if (!cause || cause == track || chrome->too_early)
		return;
	if (cause->row.taken && cause->state == PSMU_THREAD_RUNNING)
		from_ns = timeline->now_ns;
	else
		from_ns = ((struct lane *)cause)->ran_ns;
	if (!from_ns)
		return;
	from = tid_of(chrome, cause);
	to = tid_of(chrome, track);

	begin_event(chrome, "s", "wake", name, from, from_ns);
	json_number(&chrome->json, "id", ++chrome->nr_flows);
	json_end_object(&chrome->json);
	/* A nanosecond on, since the slice of its wait ends now and could claim the arrow. */
	begin_event(chrome, "f", "wake", name, to, timeline->now_ns + 1);
	json_number(&chrome->json, "id", chrome->nr_flows);
	json_string(&chrome->json, "bp", "e");
	json_end_object(&chrome->json);
}

static void begin_value_event(struct chrome *chrome, const char *phase, const char *name)
{
	begin_event(chrome, phase, "value", name, CLOCK_TID, chrome->timeline.now_ns);
	json_begin_object(&chrome->json, "args");
}

static void end_value_event(struct chrome *chrome)
{
	json_end_object(&chrome->json);
	json_end_object(&chrome->json);
}

/* A counter takes only finite numbers, so anything else is an instant on the clock's lane. */
static bool put_counter(const struct leaf *leaf, void *context)
{
	const struct counters *counters = context;
	const struct layout_node *node = leaf->node;
	const char *element =
		leaf_in(leaf, counters->var->value.info.value, shown_size(counters->var));
	struct chrome *chrome = counters->chrome;

	if (!element || !leaf_has_changed(leaf, &counters->last, element))
		return true;
	begin_value_event(
		chrome, node->type != PSMU_FIELD_TEXT && leaf_is_finite(node, element) ? "C" : "i",
		leaf_path(leaf, counters->name));
	if (node->type == PSMU_FIELD_BOOL)
		json_number(&chrome->json, "value", !!*element);
	else
		leaf_json(&chrome->json, "value", node, element);
	end_value_event(chrome);
	return true;
}

static bool leaf_is_unchanged(const struct leaf *leaf, void *context)
{
	const struct counters *counters = context;
	const struct shown_var *var = counters->var;

	return !leaf_has_changed(leaf, &counters->last,
				 leaf_in(leaf, var->value.info.value, shown_size(var)));
}

/* A container, or mere bytes, is one instant with all that it holds. */
static void put_contents(struct counters *counters)
{
	const struct shown_var *var = counters->var;
	u64 size = shown_size(var);

	if (size == counters->last.size &&
	    (counters->layout ? shown_walk(var, leaf_is_unchanged, counters) :
				!size || !memcmp(var->value.info.value, counters->last.data, size)))
		return;
	begin_value_event(counters->chrome, "i", counters->name);
	value_json_data(&counters->chrome->json, "value", var);
	end_value_event(counters->chrome);
}

static struct counters *counters_of(struct chrome *chrome, struct shown_var *var)
{
	struct counters *counters = var->output;

	if (!counters) {
		counters = need(malloc(sizeof(*counters)));
		*counters = (struct counters){ .chrome = chrome, .var = var };
		counters->name = name_with_ordinal(var->value.info.name, var->ordinal);
		*need_append(&chrome->counters) = counters;
		var->output = counters;
	}
	if (counters->layout != var->selection.leaves.layout)
		counters->last.size = 0;
	counters->layout = var->selection.leaves.layout;
	return counters;
}

static void put_values(struct var_table *table, void *chrome)
{
	for (size_t i = 0; i < table->changes.count; i++) {
		struct shown_var *var = &table->changes.at[i]->var;
		struct counters *counters;

		if (!var->selection.extent || var->gone)
			continue;
		counters = counters_of(chrome, var);
		if (var->value.is_list || !counters->layout)
			put_contents(counters);
		else
			shown_walk(var, put_counter, counters);
		last_value_set(&counters->last, var->value.info.value, shown_size(var));
	}
}

static void free_counters(struct chrome *chrome)
{
	for (size_t i = 0; i < chrome->counters.count; i++) {
		free(chrome->counters.at[i]->name);
		free(chrome->counters.at[i]->last.data);
		free(chrome->counters.at[i]);
	}
	free(chrome->counters.at);
}

static void end_tick(struct chrome *chrome)
{
	char name[32];

	snprintf(name, sizeof(name), "tick %llu", chrome->tick);
	if (chrome->tick_ns && !chrome->too_early)
		put_slice(chrome, "tick", name, CLOCK_TID, chrome->tick_ns);
	chrome->tick_ns = 0;
}

static void begin_trace(struct chrome *chrome, const struct psmu_domain_info *domain, u64 time_ns)
{
	chrome->start_ns = time_ns;
	put_name(chrome, "process_name", CLOCK_TID, domain->name);
	put_name(chrome, "thread_name", CLOCK_TID, "ticks");
}

static void take(struct chrome *chrome, const struct log *log, const struct log_entry *entry)
{
	const struct psmu_snapshot *snapshot = log_snapshot(log);
	bool starts = entry->kind == LOG_START;

	if (starts && entry->initial) {
		begin_trace(chrome, &snapshot->info, entry->time_ns);
	} else if (starts) {
		end_tick(chrome);
		begin_event(chrome, "i", "gap", "entries were lost", CLOCK_TID,
			    chrome->timeline.now_ns);
		json_end_object(&chrome->json);
	}
	timeline_update(&chrome->timeline, entry);
	if (entry->kind != LOG_IDLE_END && entry->kind != LOG_RESET)
		chrome->tick = entry->tick;
	chrome->too_early = entry->tick < log_first_tick(log);
	if (entry->kind == LOG_TICK_BEGIN || (starts && snapshot->raw->phase == PSM_PHASE_RUNNING))
		chrome->tick_ns = chrome->timeline.now_ns;
	else if (entry->kind == LOG_TICK_END)
		end_tick(chrome);
}

enum status trace_chrome(struct source *source)
{
	struct chrome chrome = {
		.timeline = { .tracks.row_size = sizeof(struct lane),
			      .span = put_span,
			      .wake = put_flow },
		.json.flat_from = 3,
	};
	struct log_entry entry;
	struct var_table table;

	var_table_init(&table, source, put_values, &chrome);
	json_begin_object(&chrome.json, NULL);
	json_string(&chrome.json, "displayTimeUnit", "ns");
	json_begin_array(&chrome.json, "traceEvents");
	while (source_next(source, &entry, NO_DEADLINE) > 0) {
		take(&chrome, source->log, &entry);
		var_table_update(&table, &entry);
		if (entry.kind == LOG_TICK_END && !chrome.too_early)
			source_count_tick(source);
	}
	var_table_finish(&table);
	/* A tick that hangs has no entry at its end, but is what the reader is looking for. */
	chrome.too_early = false;
	timeline_cut(&chrome.timeline, source->caught_up_ns);
	end_tick(&chrome);
	json_end_array(&chrome.json);
	json_end_object(&chrome.json);
	rows_release(&chrome.timeline.tracks);
	var_table_release(&table);
	free_counters(&chrome);
	return STATUS_OK;
}
