// SPDX-License-Identifier: MIT
/* One interval's report of psmctl top, as text and as JSON. */
#include <inttypes.h>
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/format/table.h"
#include "psmctl/format/text.h"
#include "psmctl/log/top.h"
#include "psmctl/psmctl.h"

/* A limit of the text; the JSON report has none. */
#define MAX_SEGMENTS_SHOWN 16

static const struct {
	const char *name;
	unsigned int percent;
} percentiles[] = { { "p50", 50 }, { "p90", 90 }, { "p99", 99 }, { "max", 100 } };

const char *top_order_name(enum top_order order)
{
	static const char *const names[] = { "critical", "running", "blocked", "name" };

	return names[order];
}

static u64 weight(const struct usage *usage, enum top_order order)
{
	if (order == TOP_BY_CRITICAL)
		return usage->critical_ns;
	if (order == TOP_BY_RUNNING)
		return usage->running_ns;
	return order == TOP_BY_BLOCKED ? usage->blocked_ns : 0;
}

static int compare_usage(const void *left, const void *right, void *context)
{
	const struct usage *a = *(struct usage *const *)left, *b = *(struct usage *const *)right;
	enum top_order order = *(enum top_order *)context;
	int ret = compare_u64(weight(b, order), weight(a, order));

	/* A tick that hangs has no critical path yet. */
	if (!ret && order == TOP_BY_CRITICAL)
		ret = compare_u64(b->running_ns, a->running_ns);
	ret = ret ?: strverscmp(a->track.row.name, b->track.row.name);
	return ret ?: compare_u64(a->track.row.ordinal, b->track.row.ordinal);
}

/* The threads of the interval, and then NULL. To be passed to free(). */
static const struct usage **sorted(const struct top_report *report, enum top_order order)
{
	const struct row_set *tracks = &report->profile->timeline.tracks;
	const struct usage **list = need(calloc(tracks->rows.count + 1, sizeof(*list)));
	size_t count = 0;

	for (size_t i = 0; i < tracks->rows.count; i++) {
		const struct usage *usage = (struct usage *)tracks->rows.at[i];

		if (usage->track.row.taken || usage->running_ns || usage->blocked_ns)
			list[count++] = usage;
	}
	qsort_r(list, count, sizeof(*list), compare_usage, &order);
	return list;
}

static const char *state_name(const struct track *track)
{
	return track->row.taken ? thread_state_name(track->state) : "ended";
}

static void say_domain(FILE *out, const struct top_report *report)
{
	const struct psmu_domain_info *domain = report->domain;

	text_print(out, "%s (%s): %s, tick %" PRIu64 ", %s clock", domain->name,
		   address_of(domain->engine, domain->id).text, outcome_name(domain->outcome),
		   domain->tick, clock_name(domain->clock));
	if (waits_name(domain))
		fprintf(out, ", waits for %s", waits_name(domain));
	fprintf(out, "\nTicks: %.1f a second; overruns: %llu, %" PRIu64 " in all",
		(double)report->ticks * NSEC_PER_SEC / report->length_ns, report->overruns,
		domain->total_overruns);
	if (report->profile->lost_ns)
		fprintf(out, "; missed %s", duration_of(report->profile->lost_ns).text);
	fputc('\n', out);
}

static void say_times(FILE *out, const struct profile *profile)
{
	size_t count = profile->path.count;

	if (!profile->times.count) {
		fputs("Tick time: no whole tick was seen\nCritical path:\n  -\n", out);
		return;
	}
	fputs("Tick time:", out);
	for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
		fprintf(out, "%s %s %s", i ? "," : "", percentiles[i].name,
			duration_of(histogram_percentile(&profile->times, percentiles[i].percent))
				.text);
	fprintf(out, "\nCritical path of the slowest, tick %llu:\n  %s", profile->slowest_tick,
		count ? "" : "-");
	for (size_t i = 0; i < min_u64(count, MAX_SEGMENTS_SHOWN); i++) {
		const struct segment *segment = &profile->path.at[count - 1 - i];

		if (i)
			text_print(out, *segment->var ? " -[%s]-> " : " ->%s ", segment->var);
		text_print(out, "%s %s", segment->usage->track.row.name,
			   duration_of(segment->length_ns).text);
	}
	if (count > MAX_SEGMENTS_SHOWN)
		fprintf(out, " and %zu more", count - MAX_SEGMENTS_SHOWN);
	fputc('\n', out);
}

static void add_share(struct table *table, u64 part, u64 whole)
{
	table_cell(table, "%5.1f%%", whole ? 100.0 * part / whole : 0);
}

void top_text(FILE *out, const struct top_report *report, enum top_order order)
{
	static const char *const titles[] = { "THREAD",	  "PID",   "RUNNING",  "BLOCKED",
					      "CRITICAL", "STATE", "WAITS TO", NULL };
	u64 seen_ns = report->length_ns - report->profile->lost_ns, critical_ns = 0;
	const struct usage **list = sorted(report, order);
	struct table *table = table_create(titles);

	say_domain(out, report);
	say_times(out, report->profile);
	fputc('\n', out);

	for (size_t i = 0; list[i]; i++)
		critical_ns += list[i]->critical_ns;
	for (size_t i = 0; list[i]; i++) {
		const struct track *track = &list[i]->track;

		table_cell(table, "%s", track->row.name);
		table_cell(table, track->pid ? "%d" : "-", track->pid);
		add_share(table, list[i]->running_ns, seen_ns);
		add_share(table, list[i]->blocked_ns, seen_ns);
		add_share(table, list[i]->critical_ns, critical_ns);
		table_cell(table, "%s", state_name(track));
		table_cell(table, track->row.taken && *track->var ? "%s %s" : "-", track->method,
			   track->var);
	}
	table_write(table, out);
	free(list);
}

static void put_times(struct json *json, const struct profile *profile)
{
	json_number(json, "ticks_timed", profile->times.count);
	if (!profile->times.count) {
		json_null(json, "tick_ns");
		json_null(json, "slowest");
		return;
	}
	json_begin_object(json, "tick_ns");
	for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
		json_number(json, percentiles[i].name,
			    histogram_percentile(&profile->times, percentiles[i].percent));
	json_end_object(json);

	json_begin_object(json, "slowest");
	json_number(json, "tick", profile->slowest_tick);
	json_begin_array(json, "path");
	for (size_t i = profile->path.count; i--;) {
		const struct segment *segment = &profile->path.at[i];

		json_begin_object(json, NULL);
		json_string(json, "thread", segment->usage->track.row.name);
		json_string(json, "variable", *segment->var ? segment->var : NULL);
		json_number(json, "ns", segment->length_ns);
		json_end_object(json);
	}
	json_end_array(json);
	json_end_object(json);
}

void top_json(const struct top_report *report, enum top_order order)
{
	const struct usage **list = sorted(report, order);
	struct json json = { .flat_from = 1 };

	json_begin_object(&json, NULL);
	describe_domain(&json, report->domain);
	json_number(&json, "interval_ns", report->length_ns);
	json_number(&json, "missed_ns", report->profile->lost_ns);
	json_number(&json, "ticks", report->ticks);
	json_number(&json, "overruns", report->overruns);
	put_times(&json, report->profile);

	json_begin_array(&json, "threads");
	for (size_t i = 0; list[i]; i++) {
		json_begin_object(&json, NULL);
		json_string(&json, "name", list[i]->track.row.name);
		describe_nonzero(&json, "pid", list[i]->track.pid);
		json_string(&json, "state", state_name(&list[i]->track));
		json_number(&json, "running_ns", list[i]->running_ns);
		json_number(&json, "blocked_ns", list[i]->blocked_ns);
		json_number(&json, "critical_ns", list[i]->critical_ns);
		json_end_object(&json);
	}
	json_end_array(&json);
	json_end_object(&json);
	free(list);
}
