// SPDX-License-Identifier: MIT
/* Putting what the check has found into words. */
#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "program/check/check.h"

#define MAX_CYCLE_LINES 16

static int compare_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* A statement that is used many times is reported once. */
int check_found(struct check *check, enum psmu_finding finding, const char *fmt, ...)
{
	char *text, **known;
	va_list args;
	int length;

	va_start(args, fmt);
	length = vasprintf(&text, fmt, args);
	va_end(args);
	if (length < 0)
		return -ENOMEM;
	known = tsearch(text, &check->texts, compare_texts);
	if (!known || *known != text) {
		free(text);
		return known ? 0 : -ENOMEM;
	}
	if (!check->nr_findings++)
		check->first_text = text;
	if (check->report)
		check->report(finding, text, check->context);
	return 0;
}

static void print_method(FILE *out, const struct code *code, const struct instr *call,
			 unsigned int method)
{
	const struct psmu_var *var = called_var(code, call);

	fprintf(out, "%s.%s", var->name, var_method_at(var, method)->name);
}

/* Joins lead down the tree of threads, so a call comes in the end. */
static const struct wait_site *next_call(const struct wait_site *sites,
					 const struct wait_site *site)
{
	do
		site = &sites[site->cause];
	while (!is_call(site->instr));
	return site;
}

static void print_wait(FILE *out, const struct code *code, const struct wait_site *sites,
		       const struct wait_site *site)
{
	const struct instr *cause = sites[site->cause].instr;
	const struct instr *call = next_call(sites, site)->instr;

	fprintf(out, "%s: ", site->instr->stmt->where);
	print_method(out, code, site->instr, site->instr->method);
	fputs(" may wait for ", out);
	print_method(out, code, site->instr, site->blocker);
	fputs(", which is held up by ", out);
	if (cause != call)
		fprintf(out, "the join at %s, and that by ", cause->stmt->where);
	print_method(out, code, call, call->method);
	fprintf(out, " at %s", call->stmt->where);
}

static int report_cycle(struct check *check, const struct wait_site *sites,
			const struct wait_site *first)
{
	const struct wait_site *site = first;
	size_t size, count = 0;
	char *text = NULL;
	FILE *out = open_memstream(&text, &size);
	int ret;

	if (!out)
		return -ENOMEM;
	do {
		if (count < MAX_CYCLE_LINES) {
			fputs(count ? "\n" : "", out);
			print_wait(out, check->code, sites, site);
		}
		count++;
		site = next_call(sites, site);
	} while (site != first);
	if (count > MAX_CYCLE_LINES)
		fprintf(out, "\nand so on, through %zu calls in all", count);

	ret = ferror(out);
	ret = fclose(out) || ret || !text ? -ENOMEM :
					    check_found(check, PSMU_FOUND_CYCLE, "%s", text);
	free(text);
	return ret;
}

static bool is_conflict(const struct wait_site *sites, const struct wait_site *first)
{
	const struct wait_site *second = &sites[first->cause];

	return &sites[second->cause] == first && is_call(second->instr) &&
	       second->instr->operand == first->instr->operand &&
	       second->instr->method == first->instr->method &&
	       first->blocker == first->instr->method;
}

static int report_conflict(struct check *check, const struct instr *first,
			   const struct instr *second)
{
	const struct psmu_var *var = called_var(check->code, first);
	const char *method = var_method_at(var, first->method)->name;

	return check_found(check, PSMU_FOUND_CONFLICT,
			   "%s: %s.%s may conflict with another thread's %s.%s at %s",
			   first->stmt->where, var->name, method, var->name, method,
			   second->stmt->where);
}

/* @member is on a cycle. The report begins at its first call, wherever the walk entered it. */
static int report(struct check *check, const struct wait_site *sites,
		  const struct wait_site *member)
{
	const struct wait_site *start = next_call(sites, member), *first = start, *site;

	for (site = next_call(sites, start); site != start; site = next_call(sites, site)) {
		if (site < first)
			first = site;
	}
	if (is_conflict(sites, first))
		return report_conflict(check, first->instr, sites[first->cause].instr);
	return report_cycle(check, sites, first);
}

/* Each site that still has ticks has one cause, so a walk from it ends in a cycle. */
int check_report_cycles(struct check *check, const struct wait_site *sites, u32 count)
{
	u32 *walks = calloc(count + 1, sizeof(*walks));
	int ret = walks ? 0 : -ENOMEM;
	u32 start, at;

	for (start = 0; !ret && start < count; start++) {
		if (!sites[start].ticks)
			continue;
		for (at = start; !walks[at]; at = sites[at].cause)
			walks[at] = start + 1;
		if (walks[at] == start + 1)
			ret = report(check, sites, &sites[at]);
	}
	free(walks);
	return ret;
}
