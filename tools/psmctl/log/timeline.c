// SPDX-License-Identifier: MIT
#include <stdio.h>

#include "psmctl/log/timeline.h"

static void end_span(struct timeline *timeline, struct track *track)
{
	timeline->span(timeline, track);
	track->since_ns = timeline->now_ns;
}

void timeline_cut(struct timeline *timeline, u64 time_ns)
{
	/* No span is left empty, since a trace's wake-up arrow must end inside one. */
	timeline->now_ns = max_u64(timeline->now_ns + 1, time_ns);
	for (size_t i = 0; i < timeline->tracks.rows.count; i++)
		if (timeline->tracks.rows.at[i]->taken)
			end_span(timeline, (struct track *)timeline->tracks.rows.at[i]);
}

/* Ends the thread's span, if it has one. A thread may get its name after its first state. */
static struct track *track_of(struct timeline *timeline, struct log_thread *thread)
{
	struct track *track = thread->user;

	if (track) {
		end_span(timeline, track);
		if (!strcmp(track->row.name, thread->name))
			return track;
		row_vacate(&track->row);
	}
	track = row_take(&timeline->tracks, thread->name);
	track->pid = thread->pid;
	track->state = PSMU_THREAD_PAUSED;
	track->since_ns = timeline->now_ns;
	*track->var = '\0';
	thread->user = track;
	return track;
}

static void change_state(struct timeline *timeline, const struct log_entry *entry)
{
	struct track *track = track_of(timeline, entry->thread);
	bool blocked = entry->thread->state == PSMU_THREAD_BLOCKED && entry->var;

	/* The log cannot name a cause that has ended, which is then the last to have stopped. */
	if (entry->thread->state == PSMU_THREAD_RUNNING)
		timeline->wake(timeline, track,
			       entry->cause ? entry->cause->user : timeline->last_to_stop);
	else if (track->state == PSMU_THREAD_RUNNING)
		timeline->last_to_stop = track;

	track->state = entry->thread->state;
	snprintf(track->var, sizeof(track->var), "%s", blocked ? entry->var->value.info.name : "");
	snprintf(track->method, sizeof(track->method), "%s", blocked ? entry->method : "");
}

void timeline_update(struct timeline *timeline, const struct log_entry *entry)
{
	/* What the threads did in a gap is not known. */
	if (entry->kind == LOG_START) {
		timeline_cut(timeline, 0);
		rows_vacate_all(&timeline->tracks);
	}
	timeline->now_ns = max_u64(timeline->now_ns, entry->time_ns);

	if (entry->kind == LOG_START || entry->kind == LOG_TICK_BEGIN) {
		timeline->last_to_stop = NULL;
	} else if (entry->kind == LOG_STATE) {
		change_state(timeline, entry);
	} else if (entry->kind == LOG_EXIT && entry->thread->user) {
		timeline->last_to_stop = track_of(timeline, entry->thread);
		row_vacate(&timeline->last_to_stop->row);
	}
}

void timeline_prune(struct timeline *timeline)
{
	if (timeline->last_to_stop && !timeline->last_to_stop->row.taken)
		timeline->last_to_stop = NULL;
	rows_prune(&timeline->tracks);
}
