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
static const struct stall *next_call(const struct stall *stalls, const struct stall *stall)
{
	do
		stall = &stalls[stall->cause];
	while (!is_call(stall->instr));
	return stall;
}

static void print_wait(FILE *out, const struct code *code, const struct stall *stalls,
		       const struct stall *stall)
{
	const struct instr *cause = stalls[stall->cause].instr;
	const struct instr *call = next_call(stalls, stall)->instr;

	fprintf(out, "%s: ", stall->instr->stmt->where);
	print_method(out, code, stall->instr, stall->instr->method);
	fputs(" may wait for ", out);
	print_method(out, code, stall->instr, stall->blocker);
	fputs(", which is held up by ", out);
	if (cause != call)
		fprintf(out, "the join at %s, and that by ", cause->stmt->where);
	print_method(out, code, call, call->method);
	fprintf(out, " at %s", call->stmt->where);
}

static int report_cycle(struct check *check, const struct stall *stalls, const struct stall *first)
{
	const struct stall *stall = first;
	size_t size, count = 0;
	char *text = NULL;
	FILE *out = open_memstream(&text, &size);
	int ret;

	if (!out)
		return -ENOMEM;
	do {
		if (count < MAX_CYCLE_LINES) {
			fputs(count ? "\n" : "", out);
			print_wait(out, check->code, stalls, stall);
		}
		count++;
		stall = next_call(stalls, stall);
	} while (stall != first);
	if (count > MAX_CYCLE_LINES)
		fprintf(out, "\nand so on, through %zu calls in all", count);

	ret = ferror(out);
	ret = fclose(out) || ret || !text ? -ENOMEM :
					    check_found(check, PSMU_FOUND_CYCLE, "%s", text);
	free(text);
	return ret;
}

static bool is_conflict(const struct stall *stalls, const struct stall *first)
{
	const struct stall *second = &stalls[first->cause];

	return &stalls[second->cause] == first && is_call(second->instr) &&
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

/* @member is on a cycle, which is told from its first call. */
static int report(struct check *check, const struct stall *stalls, const struct stall *member)
{
	const struct stall *start = next_call(stalls, member), *first = start, *stall;

	for (stall = next_call(stalls, start); stall != start; stall = next_call(stalls, stall)) {
		if (stall < first)
			first = stall;
	}
	if (is_conflict(stalls, first))
		return report_conflict(check, first->instr, stalls[first->cause].instr);
	return report_cycle(check, stalls, first);
}

/* Each suspect has one cause, so a walk from it ends in a cycle. */
int check_report_cycles(struct check *check, const struct stall *stalls, u32 count)
{
	u32 *walks = calloc(count + 1, sizeof(*walks));
	int ret = walks ? 0 : -ENOMEM;
	u32 start, at;

	for (start = 0; !ret && start < count; start++) {
		if (!stalls[start].ticks)
			continue;
		for (at = start; !walks[at]; at = stalls[at].cause)
			walks[at] = start + 1;
		if (walks[at] == start + 1)
			ret = report(check, stalls, &stalls[at]);
	}
	free(walks);
	return ret;
}
