// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "engine/rendezvous.h"
#include "psmctl/psmctl.h"
#include "psmctl/snapshot/why.h"

static enum reason reason_of(const struct psmu_snapshot *snapshot)
{
	if (snapshot->info.outcome != PSMU_RUNNING)
		return snapshot->info.outcome == PSMU_FAILED ? REASON_FAILED : REASON_ENDED;
	switch (snapshot->info.waits_for) {
	case PSMU_WAITS_LINK:
		return REASON_LINK;
	case PSMU_WAITS_MEMBERS:
		return REASON_MEMBERS;
	case PSMU_WAITS_CLOCK:
		return REASON_CLOCK;
	case PSMU_WAITS_STEP:
		return REASON_STEP;
	case PSMU_WAITS_NOTHING:
		return REASON_NOTHING;
	case PSMU_WAITS_TOOL:
		return REASON_TOOL;
	default:
		return snapshot->info.nr_running ? REASON_THREADS : REASON_HOOK;
	}
}

static bool has_late_thread(const struct psmu_snapshot *snapshot)
{
	for (size_t i = 0; i < snapshot->info.nr_threads; i++)
		if (snapshot->threads[i].info.late)
			return true;
	return false;
}

static bool is_culprit(const struct why *why, const struct snapshot_thread *thread, bool any_late)
{
	const struct psmu_thread_info *info = &thread->info;

	switch (why->reason) {
	case REASON_THREADS:
	case REASON_ENDED:
		return info->state == PSMU_THREAD_RUNNING;
	case REASON_HOOK:
		/* The engine does not say whose hook it is, so all that may have one count. */
		return info->state != PSMU_THREAD_UNLINKED;
	case REASON_LINK:
	case REASON_MEMBERS:
	case REASON_NOTHING:
		return any_late ? info->late && !thread->is_ready :
				  info->state == PSMU_THREAD_UNLINKED;
	case REASON_FAILED:
		return thread->raw->id == why->snapshot->raw->failure.thread;
	default:
		return false;
	}
}

static int by_pid(const void *left, const void *right)
{
	const struct culprit *a = left, *b = right;

	return compare_u64(a->thread->info.pid, b->thread->info.pid);
}

static int halted_first(const void *left, const void *right)
{
	const struct culprit *a = left, *b = right;
	int order = process_is_halted(&b->process) - process_is_halted(&a->process);

	return order ?: compare_u64(a->thread->info.position, b->thread->info.position);
}

/* Reads /proc once for each process, which may carry a million threads. */
static void inspect_processes(struct culprit *culprits, size_t count)
{
	qsort(culprits, count, sizeof(*culprits), by_pid);
	for (size_t i = 0; i < count; i++) {
		pid_t pid = culprits[i].thread->info.pid;

		if (i && pid == culprits[i - 1].thread->info.pid)
			culprits[i].process = culprits[i - 1].process;
		else if (pid)
			culprits[i].process = process_inspect(pid);
	}
	qsort(culprits, count, sizeof(*culprits), halted_first);
}

static void find_culprits(struct why *why)
{
	const struct psmu_snapshot *snapshot = why->snapshot;
	bool any_late = has_late_thread(snapshot);

	why->culprits = need(calloc(snapshot->info.nr_threads + 1, sizeof(*why->culprits)));
	for (size_t i = 0; i < snapshot->info.nr_threads; i++)
		if (is_culprit(why, &snapshot->threads[i], any_late))
			why->culprits[why->nr_culprits++] =
				(struct culprit){ .thread = &snapshot->threads[i], .start = i };
	inspect_processes(why->culprits, why->nr_culprits);
}

static void find_chains(struct why *why)
{
	/* In the other cases no thread waits for the culprits, only the clock. */
	size_t count = why->reason == REASON_THREADS ? why->nr_culprits : 0;
	size_t *ends = need(calloc(2 * count + 1, sizeof(*ends))), *starts = ends + count;

	for (size_t i = 0; i < count; i++)
		ends[i] = why->culprits[i].thread->info.position;
	why->edges = chains_find(why->snapshot, ends, starts, count);
	for (size_t i = 0; i < count; i++)
		why->culprits[i].start = starts[i];
	free(ends);
}

void why_find(struct why *why, const struct psmu_snapshot *snapshot)
{
	*why = (struct why){ .snapshot = snapshot, .reason = reason_of(snapshot) };
	find_culprits(why);
	find_chains(why);
	why->cycles = need(find_cycles(snapshot));
}

void why_release(struct why *why)
{
	free(why->culprits);
	free(why->edges);
	free(why->cycles);
}

/* Tells of the member that has joined and is no founder, and is nearest in name to one that has not. */
static void suggest_misspelling(const struct psmu_snapshot *snapshot)
{
	struct nearest nearest = {};

	for (size_t i = 0; i < snapshot->info.nr_threads && !nearest.word; i++) {
		if (snapshot->threads[i].raw->flags & PSM_THREAD_F_VACANT)
			nearest.word = snapshot->threads[i].info.name;
	}
	for (size_t i = 0; i < snapshot->info.nr_threads && nearest.word; i++) {
		const struct psmu_thread_info *member = &snapshot->threads[i].info;

		if (member->state == PSMU_THREAD_UNLINKED && !member->late && !member->observer)
			nearest_offer(&nearest, member->name);
	}
	if (nearest.best)
		set_error(0,
			  "'%s' has joined and is no founder; is it meant to be '%s'? If not, %s",
			  nearest.best, nearest.word, psmu_last_error());
}

/* Why members may fail to find the domain, to be passed to free(). NULL unless it awaits any. */
char *why_missing_members(const struct why *why)
{
	const struct meeting meeting =
		rendezvous_meeting(&why->snapshot->raw->config, why->snapshot->folder);

	if (!(why->snapshot->raw->config.flags & PSM_CREATE_OPEN) ||
	    (why->reason != REASON_MEMBERS && why->reason != REASON_NOTHING))
		return NULL;
	set_error(0, "perhaps a member cannot find the domain");
	meet_explain_absence(&meeting);
	if (why->reason == REASON_MEMBERS)
		suggest_misspelling(why->snapshot);
	return need(strdup(psmu_last_error()));
}
