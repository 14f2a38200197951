// SPDX-License-Identifier: MIT
/* The line that shows a run's progress on a terminal. */
#include <stdlib.h>

#include "inspect/snapshot.h"
#include "psmctl/format/text.h"
#include "psmctl/run/console.h"

/* Names the first member that passes @test, and counts the others. Returns whether there is any. */
static bool print_members(FILE *out, const struct launcher *launcher,
			  bool (*test)(const struct launcher *launcher,
				       const struct run_member *member))
{
	const struct run_member *member;
	size_t count = 0;

	for_each_member(member, launcher)
		if (test(launcher, member) && !count++)
			text_print(out, "waiting for '%s'", member->spec->name);
	if (count > 1)
		fprintf(out, " and %zu more", count - 1);
	return count;
}

static bool has_process(const struct launcher *launcher, const struct run_member *member)
{
	return member->process.pid;
}

/* No tick has begun since the last look, so a snapshot holds nobody up. */
static void print_delay(FILE *out, struct launcher *launcher)
{
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&launcher->domain.engine, &snapshot))
		return;
	if (snapshot->info.waits_for == PSMU_WAITS_STEP)
		fputs(", held", out);
	for (size_t i = 0; i < snapshot->info.nr_threads; i++) {
		const struct psmu_thread_info *thread = &snapshot->threads[i].info;

		if (thread->state == PSMU_THREAD_RUNNING || thread->late) {
			text_print(out, ", waiting for '%s'", thread->name);
			break;
		}
	}
	psmu_snapshot_destroy(snapshot);
}

static void print_ticks(FILE *out, struct launcher *launcher, u64 since_tick, u64 since_ns)
{
	const struct psm_create *config = &launcher->domain.config.config;
	u64 next = domain_next_tick(launcher);
	double rate = (double)(next - since_tick) * NSEC_PER_SEC / (double)(now_ns() - since_ns);

	fprintf(out, "tick %llu", next - !!next);
	if (config->ticks)
		fprintf(out, " of %llu (%.0f%%)", config->ticks,
			100 * (double)next / (double)config->ticks);
	if (next == since_tick)
		print_delay(out, launcher);
	else if (since_tick && config->period_ns)
		fprintf(out, ", %.2f times real time",
			rate * (double)config->period_ns / NSEC_PER_SEC);
	else if (since_tick)
		fprintf(out, ", %.0f ticks a second", rate);
	if (launcher->outcome.was_stopped)
		fputs("; stopping, and Ctrl-C again ends it at once", out);
}

/* The speed is that since the time @since_ns, at which @since_tick was next. */
char *progress_describe(struct launcher *launcher, u64 since_tick, u64 since_ns)
{
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));

	text_print(out, "%s: ", launcher->label);
	if (launcher->phase == RUN_TICKING)
		print_ticks(out, launcher, since_tick, since_ns);
	else if (launcher->phase == RUN_ENDING && print_members(out, launcher, has_process))
		fputs(" to exit", out);
	else if (print_members(out, launcher, member_is_awaited))
		fputs(launcher->phase == RUN_GATHERING ? " to join" : " to get ready", out);
	else
		fputs("running", out);
	fclose(out);
	return need(text);
}
