// SPDX-License-Identifier: MIT
/* What the user is told of a run: problems with their places, notes as they happen, and the summary. */
#include <stdlib.h>

#include "inspect/snapshot.h"
#include "psmctl/format/describe.h"
#include "psmctl/run/console.h"
#include "psmctl/run/nodes.h"

/* Notes have been printed as they came, so the summary need not repeat very many. */
#define MAX_NOTES 10

void lines_add(struct lines *lines, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	*need_append(&lines->all) = need_vformat(fmt, args);
	va_end(args);
}

void lines_release(struct lines *lines)
{
	for (size_t i = 0; i < lines->all.count; i++)
		free(lines->all.at[i]);
	free(lines->all.at);
	*lines = (struct lines){ 0 };
}

/* Adds a line that begins with its place in the rig file, if it has one. */
void problem_add(const struct launcher *launcher, struct lines *problems, struct place place,
		 const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need_vformat(fmt, args);
	va_end(args);
	if (place.line)
		lines_add(problems, "%s:%u:%u: %s", launcher->rig.path, place.line, place.column,
			  text);
	else
		lines_add(problems, "on the command line: %s", text);
	free(text);
}

/* Something has happened that does not fail the run. The first node says so, now and at the end. */
void run_note(struct launcher *launcher, const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need_vformat(fmt, args);
	va_end(args);
	if (launcher->node == FIRST_NODE)
		console_say(launcher, text);
	else
		nodes_send_note(launcher, text);
	*need_append(&launcher->outcome.notes.all) = text;
}

/* To be stopped is the only way for a run without a last tick to end, and so is no fault there. */
enum status summary_status(const struct launcher *launcher)
{
	const struct run_outcome *outcome = &launcher->outcome;
	u64 ticks = domain_next_tick(launcher);

	if (outcome->is_failing)
		return outcome->status;
	if (outcome->was_stopped && (!ticks || ticks < launcher->domain.config.config.ticks))
		return STATUS_INTERRUPTED;
	return STATUS_OK;
}

static void print_overruns(FILE *out, struct launcher *launcher)
{
	const struct psmu_thread_info *worst = NULL;
	struct psmu_snapshot *snapshot;
	u64 count;

	if (snapshot_take(&launcher->domain.engine, &snapshot))
		return;
	count = snapshot->info.total_overruns;
	fprintf(out, ", with %llu overrun%s", count, count == 1 ? "" : "s");
	for (size_t i = 0; i < snapshot->info.nr_threads; i++)
		if (snapshot->threads[i].info.overruns > (worst ? worst->overruns : 0))
			worst = &snapshot->threads[i].info;
	if (worst)
		fprintf(out, " (%u by '%s')", worst->overruns, worst->name);
	psmu_snapshot_destroy(snapshot);
}

static void print_ticks(FILE *out, struct launcher *launcher)
{
	const struct psm_create *config = &launcher->domain.config.config;
	const struct run_outcome *outcome = &launcher->outcome;
	u64 ticks = domain_next_tick(launcher), ns = outcome->ended_ns - outcome->began_ns;
	/* A periodic clock does not wait after its last tick. */
	u64 periods = ticks - (launcher->domain.keeps_time && ticks > 1);
	double rate = (double)periods * NSEC_PER_SEC / (double)max_u64(ns, 1);

	fprintf(out, "%s %llu tick%s in %s", outcome->was_stopped ? "was stopped after" : "ran",
		ticks, ticks == 1 ? "" : "s", duration_of(ns).text);
	if (launcher->nr_nodes > 1)
		fprintf(out, " on %u nodes", launcher->nr_nodes);
	if (config->period_ns)
		fprintf(out, ", at a speed of %.2f times real time",
			rate * (double)config->period_ns / NSEC_PER_SEC);
	else
		fprintf(out, ", at a speed of %.0f ticks a second", rate);
	print_overruns(out, launcher);
}

static void print_headline(struct launcher *launcher)
{
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));

	fprintf(out, "%s ", launcher->label);
	if (domain_next_tick(launcher))
		print_ticks(out, launcher);
	else if (launcher->outcome.was_stopped)
		fputs("was stopped before its first tick", out);
	else
		fputs("ran no tick", out);
	fclose(out);
	console_say(launcher, need(text));
	free(text);
}

void summary_print(struct launcher *launcher)
{
	const struct run_outcome *outcome = &launcher->outcome;

	if (!launcher->is_quiet) {
		print_headline(launcher);
		for (size_t i = 0; i < min_u64(outcome->notes.all.count, MAX_NOTES); i++)
			console_say(launcher, outcome->notes.all.at[i]);
		if (outcome->notes.all.count > MAX_NOTES)
			complain("and %zu more such", outcome->notes.all.count - MAX_NOTES);
	}
	if (outcome->failures.all.count)
		console_say(launcher, "the run has failed:");
	for (size_t i = 0; i < outcome->failures.all.count; i++)
		console_say(launcher, outcome->failures.all.at[i]);
	if (outcome->failures.all.count && domain_next_tick(launcher) && console_lacks_reader())
		console_say(launcher,
			    "the output's reader has gone, which fails a member that prints");
}
