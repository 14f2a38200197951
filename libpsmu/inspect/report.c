// SPDX-License-Identifier: MIT
/* Why a domain failed, in words. The text is the same in every run, except after a death. */
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "inspect/wait-for.h"

/* No part of a report starts a new line past this, so that the whole fits. */
#define PART_SIZE (ERROR_SIZE / 7)

/* Writes a heading and then lines, as many as fit, and counts the rest. */
struct part {
	FILE *out;
	const char *heading;
	long end;
	size_t left_out;
};

static bool part_has_room(struct part *part, long size)
{
	if (!part->end) {
		fprintf(part->out, "\n%s:", part->heading);
		part->end = ftell(part->out) + size;
	}
	if (ftell(part->out) < part->end)
		return true;
	part->left_out++;
	return false;
}

static void part_close(const struct part *part)
{
	if (part->left_out)
		fprintf(part->out, "\n  and %zu more", part->left_out);
}

static void print_call(FILE *out, const struct psmu_thread_info *thread)
{
	fprintf(out, "\n  '%s' waits to call %s.%s", thread->name, thread->var->name,
		thread->method);
}

static void print_edge(FILE *out, const struct psmu_snapshot *snapshot,
		       const struct wait_edge *cycles, size_t at)
{
	const struct psmu_thread_info *thread = &snapshot->threads[at].info;
	const struct psmu_thread_info *next = &snapshot->threads[cycles[at].next].info;

	if (thread->state != PSMU_THREAD_BLOCKED) {
		fprintf(out, "\n  '%s' waits to join '%s'", thread->name, next->name);
		return;
	}
	print_call(out, thread);
	fprintf(out, ", but '%s' may still call %s.%s", next->name, thread->var->name,
		cycles[at].booking->info.method);
}

/* Returns whether there are any. */
static bool print_cycles(FILE *out, const struct psmu_snapshot *snapshot,
			 const struct wait_edge *cycles)
{
	struct part part = { .out = out, .heading = "these wait for each other" };
	size_t first;

	for (first = 0; first < snapshot->info.nr_threads; first++) {
		for_each_on_cycle(at, cycles, first) {
			if (part_has_room(&part, 2L * PART_SIZE))
				print_edge(out, snapshot, cycles, at);
		}
	}
	part_close(&part);
	return part.end;
}

static void print_others(FILE *out, const struct psmu_snapshot *snapshot,
			 const struct wait_edge *cycles, bool admissible)
{
	struct part part = {
		.out = out,
		.heading = admissible ? "these only wait behind them" :
					"these calls are not admissible",
	};
	size_t i;

	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->info.state != PSMU_THREAD_BLOCKED || cycles[i].kind ||
		    call_is_admissible(snapshot, thread) != admissible ||
		    !part_has_room(&part, PART_SIZE))
			continue;
		print_call(out, &thread->info);
		if (thread->raw->wait_flags & PSM_OP_F_CHANGE)
			fprintf(out, ", but %s never gets that far", thread->info.var->name);
		else if (!admissible)
			fprintf(out, ", but %s is %s", thread->info.var->name,
				thread->info.var->state);
	}
	part_close(&part);
}

/* Names the inputs on the cycles. Returns whether there are any. */
static bool print_inputs(FILE *out, const struct psmu_snapshot *snapshot,
			 const struct wait_edge *cycles)
{
	struct part part = {
		.out = out,
		.heading =
			"to break a cycle, make one of its inputs delayed, or have its member write before it reads",
	};
	size_t first;

	for (first = 0; first < snapshot->info.nr_threads; first++) {
		for_each_on_cycle(at, cycles, first) {
			const struct psmu_thread_info *thread = &snapshot->threads[at].info;

			if (thread->state == PSMU_THREAD_BLOCKED &&
			    (!strcmp(thread->method, "read") ||
			     !strcmp(thread->method, "present")) &&
			    snapshot->threads[at].has_ports && part_has_room(&part, PART_SIZE))
				fprintf(out, "\n  input '%s' of '%s'", thread->var->name,
					thread->name);
		}
	}
	part_close(&part);
	return part.end;
}

static int print_deadlock(FILE *out, const struct psmu_snapshot *snapshot)
{
	struct wait_edge *cycles = find_cycles(snapshot);
	bool has_cycle;

	if (!cycles)
		return -ENOMEM;
	fprintf(out, "causality error in tick %llu", snapshot->raw->tick);
	has_cycle = print_cycles(out, snapshot, cycles);
	print_others(out, snapshot, cycles, false);
	print_others(out, snapshot, cycles, true);
	/* The engine cannot tell a booking that would never be used from one in a feedback loop. */
	if (has_cycle && !print_inputs(out, snapshot, cycles))
		fputs("\nto break the cycle, withdraw a booking that will not be used (psmu_withdraw()); "
		      "in a feedback loop, let one thread read last tick's value (a signal's psmu_last(), or PSMU_REG)",
		      out);
	free(cycles);
	return 0;
}

static void print_stall(FILE *out, const struct psmu_snapshot *snapshot)
{
	struct part part = { .out = out, .heading = "all of these rest" };
	size_t i;

	fputs("nothing can ever wake a thread again", out);
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (thread->state != PSMU_THREAD_PAUSED || !part_has_room(&part, 3L * PART_SIZE))
			continue;
		fprintf(out, "\n  '%s' ", thread->name);
		if (thread->suspended)
			fputs("is suspended", out);
		else if (thread->reaping)
			fputs("waits for threads that it has spawned", out);
		else if (thread->syncing)
			fputs("syncs on an event", out);
		else if (thread->var)
			fprintf(out, "awaits %s", thread->var->name);
		else
			fputs("sleeps for ever", out);
	}
	part_close(&part);
	if (snapshot->raw->deaths.count)
		fprintf(out,
			"\nthey may be waiting for a thread that has died; the last was '%.*s'",
			PSMU_NAME_MAX, snapshot->deaths[snapshot->raw->deaths.count - 1].name);
}

static void print_limit(FILE *out, const struct psm_snapshot *raw)
{
	const struct psm_limits *limits = &raw->config.limits;
	const struct {
		u64 value;
		const char *unit;
	} texts[] = {
		[PSM_LIMIT_THREADS] = { limits->threads, "threads (max_threads)" },
		[PSM_LIMIT_CARRIERS] = { limits->carriers,
					 "processes and pthreads (max_os_threads)" },
		[PSM_LIMIT_VARIABLES] = { limits->variables, "variables (max_variables)" },
		[PSM_LIMIT_VALUE_BYTES] = { limits->value_bytes,
					    "bytes of values (max_value_bytes)" },
		[PSM_LIMIT_DEPTH] = { limits->depth, "nested forks (max_depth)" },
		[PSM_LIMIT_POLICIES] = { PSM_MAX_POLICIES, "policies" },
	};

	fprintf(out, "in tick %llu the domain passed ", raw->tick);
	if (raw->failure.detail < ARRAY_SIZE(texts))
		fprintf(out, "its limit of %llu %s", texts[raw->failure.detail].value,
			texts[raw->failure.detail].unit);
	else
		fputs("the time that the module gives one request (psm.request_ms)", out);
}

static void print_culprit(FILE *out, const struct psmu_snapshot *snapshot, bool with_pid)
{
	size_t i;

	fprintf(out, "in tick %llu ", snapshot->raw->tick);
	for (i = 0; i < snapshot->info.nr_threads; i++) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		if (thread->raw->id != snapshot->raw->failure.thread)
			continue;
		fprintf(out, "thread '%s'", thread->info.name);
		if (with_pid && thread->info.pid)
			fprintf(out, " (pid %d)", (int)thread->info.pid);
		return;
	}
	fputs("a member", out);
}

static void print_reason(FILE *out, const struct psm_failure *failure, struct engine *engine)
{
	const char *reason =
		failure->cookie ? heap_range(&engine->values, failure->cookie, REASON_SIZE) : NULL;

	errno = (int)failure->error;
	if (reason)
		fprintf(out, " failed: %.*s", REASON_SIZE, reason);
	else
		fprintf(out, " failed, and its reason cannot be read from here: %m");
}

/* Mistakes in the wiring are no single thread's. Returns whether that is the failure. */
static bool print_wiring(FILE *out, const struct psm_failure *failure, struct engine *engine)
{
	const struct domain_shared *anchor =
		heap_range(&engine->values, HEAP_ANCHOR, sizeof(*anchor));
	const char *report;
	u64 size;

	if (!anchor || !failure->cookie || failure->cookie != READ_ONCE(anchor->wiring_report))
		return false;
	size = READ_ONCE(anchor->wiring_report_size);
	report = heap_range(&engine->values, failure->cookie, size);
	if (report)
		fwrite(report, 1, size, out);
	return report;
}

static void print_shortage(FILE *out, const struct psmu_snapshot *snapshot,
			   const struct engine *engine)
{
	const char *note = engine->ops->kind == PSMU_ENGINE_KERNEL ? MODULE_MEMORY_ADVICE :
								     engine->failure_note;

	fprintf(out, "in tick %llu the engine ran out of memory", snapshot->raw->tick);
	if (note && *note)
		fprintf(out, "; %.*s", PART_SIZE, note);
}

static void print_death(FILE *out, const struct psmu_snapshot *snapshot)
{
	print_culprit(out, snapshot, true);
	fputs(" was killed, or exited without finishing", out);
	if (snapshot->raw->flags & SNAPSHOT_OF_BROKEN)
		fputs("; it held the user engine's lock, and no domain can carry on from that; the kernel module has no such window",
		      out);
}

static void print_overrun(FILE *out, const struct psmu_snapshot *snapshot)
{
	const struct psm_snapshot *raw = snapshot->raw;
	u64 interval_ns = raw->config.interval_ns ?: raw->config.period_ns;

	if (raw->failure.thread) {
		print_culprit(out, snapshot, true);
		fputs(" was not done when the next tick was due", out);
	} else {
		fprintf(out, "after tick %llu no member could run in time to begin the next",
			raw->tick);
	}
	fprintf(out, "; a tick has %g ms, and the domain has PSMU_DOMAIN_OVERRUN_FAILS",
		(double)interval_ns / NSEC_PER_MSEC);
}

static int print_failure(FILE *out, const struct psmu_snapshot *snapshot, struct engine *engine)
{
	const struct psm_failure *failure = &snapshot->raw->failure;

	switch (failure->cause) {
	case PSM_CAUSE_DEADLOCK:
		return print_deadlock(out, snapshot);
	case PSM_CAUSE_STALL:
		print_stall(out, snapshot);
		break;
	case PSM_CAUSE_OVERRUN:
		print_overrun(out, snapshot);
		break;
	case PSM_CAUSE_LIMIT:
		print_limit(out, snapshot->raw);
		break;
	case PSM_CAUSE_MEMORY:
		print_shortage(out, snapshot, engine);
		break;
	case PSM_CAUSE_DEATH:
		print_death(out, snapshot);
		break;
	case PSM_CAUSE_PROTOCOL:
		print_culprit(out, snapshot, true);
		fprintf(out, " sent the engine a wrong operation (opcode %u)", failure->detail);
		break;
	default:
		if (print_wiring(out, failure, engine))
			break;
		print_culprit(out, snapshot, false);
		print_reason(out, failure, engine);
	}
	return 0;
}

char *report_failure(const struct psmu_snapshot *snapshot, struct engine *engine)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	bool failed;

	if (!out)
		return NULL;
	failed = print_failure(out, snapshot, engine) || ferror(out);
	if (fclose(out) || failed) {
		free(text);
		return NULL;
	}
	return text;
}
