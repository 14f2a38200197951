// SPDX-License-Identifier: MIT
/* psmctl show as tables of text. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "inspect/snapshot.h"
#include "psmctl/format/describe.h"
#include "psmctl/format/table.h"
#include "psmctl/format/text.h"
#include "psmctl/snapshot/show.h"

/* Limits of the text, since a domain may have thousands of each. The JSON report has none. */
#define MAX_INDENT 16
#define MAX_HOLDERS 8
#define MAX_DEATHS 8
#define MAX_VALUE 40

static void show_summary(const struct psmu_domain_info *domain)
{
	static const char *const titles[] = { "DOMAIN", "OWNER", "STATE", "TICK", "LABEL", NULL };
	struct table *table = table_create(titles);

	table_cell(table, "%s", address_of(domain->engine, domain->id).text);
	table_cell(table, "%s", user_name(domain->owner));
	table_cell(table, "%s", outcome_name(domain->outcome));
	table_colour(table, outcome_colour(domain->outcome));
	table_cell(table, "%" PRIu64, domain->tick);
	table_cell(table, "%s", domain->name);
	table_finish(table);
}

/* In the largest unit that leaves it exact. */
static void add_period(struct table *table, uint64_t period)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	size_t unit = 0;

	if (!period) {
		table_cell(table, "-");
		return;
	}
	for (; period % 1000 == 0 && unit + 1 < ARRAY_SIZE(units); unit++)
		period /= 1000;
	table_cell(table, "%" PRIu64 " %s", period, units[unit]);
}

static void show_clock(const struct psmu_domain_info *domain, double speed)
{
	static const char *const titles[] = { "CLOCK",	 "PERIOD",   "WAITS FOR",
					      "HELD AT", "OVERRUNS", NULL };
	struct table *table = table_create(titles);

	table_cell(table, "%s", clock_name(domain->clock));
	add_period(table, domain->period_ns);
	if (speed && speed != 1)
		table_append(table, ", at speed %g", speed);
	table_cell(table, "%s", waits_name(domain) ?: "-");
	if (domain->held_at == UINT64_MAX)
		table_cell(table, "-");
	else
		table_cell(table, "%" PRIu64, domain->held_at);
	table_cell(table, "%" PRIu64, domain->total_overruns);
	table_finish(table);
}

/* Starts a note in the last cell. */
static void add_note(struct table *table, size_t *count, const char *text)
{
	table_append(table, "%s%s", (*count)++ ? ", " : "", text);
}

/* Why the thread may sit out the next tick, or NULL. */
static const char *absence(const struct psmu_thread_info *thread, uint64_t tick)
{
	if (thread->state == PSMU_THREAD_UNLINKED && thread->late)
		return "late";
	if (thread->state == PSMU_THREAD_UNLINKED)
		return thread->wake_tick == UINT64_MAX ? NULL : "away";
	if (thread->state != PSMU_THREAD_PAUSED || thread->syncing)
		return NULL;
	if (thread->reaping)
		return "reaps";
	if (thread->var)
		return "awaits";
	return thread->wake_tick > tick + 1 ? "sleeps" : NULL;
}

static void add_notes(struct table *table, const struct psmu_snapshot *snapshot,
		      const struct psmu_thread_info *thread)
{
	const char *why = absence(thread, psmu_snapshot_domain(snapshot)->tick);
	uint64_t mistakes = psmu_snapshot_mistakes(snapshot, thread);
	size_t count = 0;

	table_cell(table, "%s", "");
	if (thread->spawned)
		add_note(table, &count, "spawned");
	if (thread->observer)
		add_note(table, &count, "observer");
	if (thread->dead)
		add_note(table, &count, "dead");
	if (snapshot->threads[thread->position].raw->flags & PSM_THREAD_F_KEPT)
		add_note(table, &count, "kept for a replacement");
	if (thread->syncing && thread->state == PSMU_THREAD_PAUSED)
		add_note(table, &count, "syncs");
	if (thread->suspended)
		add_note(table, &count, "suspended");
	if (why)
		add_note(table, &count, why);
	if (why && !thread->late && thread->wake_tick != UINT64_MAX)
		table_append(table, " until tick %" PRIu64, thread->wake_tick);
	if (thread->overruns) {
		add_note(table, &count, "overruns: ");
		table_append(table, "%" PRIu32, thread->overruns);
	}
	if (mistakes) {
		add_note(table, &count, "mistakes: ");
		table_append(table, "%" PRIu64, mistakes);
	}
	if (!count)
		table_append(table, "-");
}

static void add_thread(struct table *table, const struct psmu_thread_info *thread)
{
	if (thread->depth <= MAX_INDENT)
		table_cell(table, "%*s%s", (int)thread->depth * 2, "", thread->name);
	else
		table_cell(table, "%*s[%u] %s", MAX_INDENT * 2, "", thread->depth, thread->name);

	if (thread->pid)
		table_cell(table, "%d", thread->pid);
	else
		table_cell(table, "-");

	table_cell(table, "%s", thread_state_name(thread->state));
	table_colour(table, thread_state_colour(thread->state));
	if (thread->var)
		table_cell(table, "%s %s", thread->method, thread->var->name);
	else
		table_cell(table, "-");
}

static void show_threads(const struct psmu_snapshot *snapshot)
{
	static const char *const titles[] = { "THREAD", "PID", "STATE", "WAITS TO", "NOTES", NULL };
	struct table *table = table_create(titles);
	const struct psmu_thread_info *thread;

	for (size_t i = 0; (thread = psmu_snapshot_thread(snapshot, i)); i++) {
		add_thread(table, thread);
		add_notes(table, snapshot, thread);
	}
	table_finish(table);
}

/* Adds "init: a; emit: b, c". The bookings of @var begin at *@next, which is moved past them. */
static void add_holders(struct table *table, const struct psmu_snapshot *snapshot,
			const struct psmu_var_info *var, size_t *next)
{
	const struct psmu_booking_info *booking;
	const char *method = NULL;
	size_t count = 0;

	for (; (booking = psmu_snapshot_booking(snapshot, *next)) && booking->var == var; ++*next) {
		if (!booking->held || ++count > MAX_HOLDERS)
			continue;
		if (!method)
			table_cell(table, "%s: ", booking->method);
		else if (strcmp(method, booking->method))
			table_append(table, "; %s: ", booking->method);
		else
			table_append(table, ", ");
		table_append(table, "%s", booking->thread->name);
		method = booking->method;
	}
	if (!count)
		table_cell(table, "-");
	if (count > MAX_HOLDERS)
		table_append(table, "; and %zu more", count - MAX_HOLDERS);
}

static void add_value(struct table *table, const struct shown_var *var)
{
	char *text = show_brief_value(var);

	if (text && strlen(text) > MAX_VALUE)
		table_cell(table, "%.*s...", MAX_VALUE - 3, text);
	else
		table_cell(table, "%s", text ?: "-");
	if (var->value.info.damaged) {
		table_append(table, " (damaged)");
		table_colour(table, COLOUR_BAD);
	}
	free(text);
}

static void show_vars(const struct psmu_snapshot *snapshot, const struct shown_var *vars)
{
	static const char *const titles[] = { "VARIABLE", "TYPE",    "STATE", "VALUE",
					      "OWNER",	  "HOLDERS", NULL };
	struct table *table = table_create(titles);
	const struct psmu_var_info *var;
	size_t next_booking = 0;

	for (size_t i = 0; (var = psmu_snapshot_var(snapshot, i)); i++) {
		table_cell(table, "%s", var->name);
		table_cell(table, "%s", var->type);
		table_cell(table, "%s", var->state[0] ? var->state : "-");
		add_value(table, &vars[i]);
		table_cell(table, "%s", var->owner ? var->owner->name : "-");
		add_holders(table, snapshot, var, &next_booking);
	}
	table_finish(table);
}

static void show_deaths(const struct psmu_snapshot *snapshot, uint64_t total)
{
	static const char *const titles[] = { "DEATH", "TICK", "THREAD", NULL };
	struct table *table = table_create(titles);

	for (uint64_t i = total > MAX_DEATHS ? total - MAX_DEATHS : 0; i < total; i++) {
		const struct psmu_death_info *death = psmu_snapshot_death(snapshot, i);

		if (!death)
			continue;
		table_cell(table, "%" PRIu64, i);
		table_cell(table, "%" PRIu64, death->tick);
		table_cell(table, "%s%s", death->levels ? "a descendant of " : "", death->name);
	}
	table_finish(table);
}

/* Indented, so that a newline in a name cannot pass for the start of a table. */
void show_report(const char *report)
{
	while (*report) {
		size_t length = strcspn(report, "\n");

		text_print(stdout, "  %.*s", (int)length, report);
		putchar('\n');
		report += length + (report[length] == '\n');
	}
}

void show_text(const struct psmu_snapshot *snapshot, const struct shown_var *vars)
{
	const struct psmu_domain_info *domain = psmu_snapshot_domain(snapshot);
	const char *failure = psmu_snapshot_failure(snapshot);

	show_summary(domain);
	putchar('\n');
	show_clock(domain, psmu_snapshot_speed(snapshot));
	if (domain->nr_threads) {
		putchar('\n');
		show_threads(snapshot);
	}
	if (domain->nr_vars) {
		putchar('\n');
		show_vars(snapshot, vars);
		show_fields(vars, domain->nr_vars, false);
	}
	if (domain->total_deaths && psmu_snapshot_death(snapshot, domain->total_deaths - 1)) {
		putchar('\n');
		show_deaths(snapshot, domain->total_deaths);
	}
	if (psmu_snapshot_mistakes(snapshot, NULL)) {
		colour_put(COLOUR_BOLD, "\nMISTAKES\n");
		printf("  %" PRIu64 " in all; the first:\n",
		       psmu_snapshot_mistakes(snapshot, NULL));
		show_report(psmu_snapshot_first_mistake(snapshot) ?:
								    "(it cannot be read from here)");
	}
	if (failure) {
		colour_put(COLOUR_BOLD, "\nFAILURE\n");
		show_report(failure);
	}
}
