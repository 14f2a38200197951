// SPDX-License-Identifier: MIT
/*
 * A tick's critical path ends in the last thread to stop. From there it leads back to
 * the thread that let that one go on, and so on, to one that the clock started.
 */
#include <stdlib.h>

#include "psmctl/log/profile.h"
#include "psmctl/psmctl.h"

/* A tick may last for ever. One with more wake-ups than this gets no path. */
#define MAX_SEGMENTS (1U << 18)
#define NO_SEGMENT SIZE_MAX

static void add_span(struct timeline *timeline, struct track *track)
{
	struct usage *usage = (struct usage *)track;

	if (track->state == PSMU_THREAD_RUNNING)
		usage->running_ns += timeline->now_ns - track->since_ns;
	else if (track->state == PSMU_THREAD_BLOCKED || track->state == PSMU_THREAD_QUEUED)
		usage->blocked_ns += timeline->now_ns - track->since_ns;
}

static size_t segment_of(const struct profile *profile, const struct track *track)
{
	const struct usage *usage = (const struct usage *)track;

	return usage && usage->segment_generation == profile->generation ? usage->segment :
									   NO_SEGMENT;
}

static void add_segment(struct timeline *timeline, struct track *track, struct track *cause)
{
	struct profile *profile = container_of(timeline, struct profile, timeline);
	struct usage *usage = (struct usage *)track;
	struct segment *segment;

	if (profile->segments.count == MAX_SEGMENTS)
		return;
	segment = need_append(&profile->segments);
	segment->usage = usage;
	segment->start_ns = timeline->now_ns;
	segment->before = segment_of(profile, cause);
	memcpy(segment->var, track->var, sizeof(segment->var));
	usage->segment = profile->segments.count - 1;
	usage->segment_generation = profile->generation;
}

static void forget_segments(struct profile *profile)
{
	profile->segments.count = 0;
	profile->generation++;
}

static void end_tick(struct profile *profile, u64 tick)
{
	u64 end_ns = profile->timeline.now_ns, length_ns = end_ns - profile->tick_ns;
	size_t at = segment_of(profile, profile->timeline.last_to_stop);
	bool slowest = length_ns >= profile->times.max;

	histogram_add(&profile->times, length_ns);
	if (slowest) {
		profile->slowest_tick = tick;
		profile->path.count = 0;
	}
	for (; at != NO_SEGMENT && profile->segments.count < MAX_SEGMENTS;
	     at = profile->segments.at[at].before) {
		struct segment *segment = &profile->segments.at[at];

		segment->length_ns = end_ns - segment->start_ns;
		segment->usage->critical_ns += segment->length_ns;
		end_ns = segment->start_ns;
		if (slowest)
			*need_append(&profile->path) = *segment;
	}
}

void profile_update(struct profile *profile, const struct log_entry *entry)
{
	u64 before_ns = profile->timeline.now_ns;

	timeline_update(&profile->timeline, entry);
	profile->tick = entry->tick;
	if (entry->kind == LOG_START && entry->initial)
		profile_restart(profile);
	else if (entry->kind == LOG_START)
		profile->lost_ns += profile->timeline.now_ns - before_ns;
	else if (entry->kind == LOG_TICK_END && profile->tick_ns)
		end_tick(profile, entry->tick);

	if (entry->kind == LOG_START || entry->kind == LOG_TICK_BEGIN ||
	    entry->kind == LOG_TICK_END) {
		forget_segments(profile);
		profile->tick_ns = entry->kind == LOG_TICK_BEGIN ? profile->timeline.now_ns : 0;
	}
}

void profile_init(struct profile *profile)
{
	*profile = (struct profile){
		.timeline = { .tracks.row_size = sizeof(struct usage),
			      .span = add_span,
			      .wake = add_segment },
		.generation = 1,
	};
}

/* The segments of an unfinished tick may point to the rows of threads that are gone. */
static bool segments_need_vacant_rows(const struct profile *profile)
{
	for (size_t i = 0; profile->segments.count < MAX_SEGMENTS && i < profile->segments.count;
	     i++)
		if (!profile->segments.at[i].usage->track.row.taken)
			return true;
	return false;
}

void profile_restart(struct profile *profile)
{
	const struct row_set *tracks = &profile->timeline.tracks;

	if (!segments_need_vacant_rows(profile))
		timeline_prune(&profile->timeline);
	for (size_t i = 0; i < tracks->rows.count; i++) {
		struct usage *usage = (struct usage *)tracks->rows.at[i];

		usage->running_ns = 0;
		usage->blocked_ns = 0;
		usage->critical_ns = 0;
	}
	memset(&profile->times, 0, sizeof(profile->times));
	profile->path.count = 0;
	profile->start_ns = profile->timeline.now_ns;
	profile->start_tick = profile->tick;
	profile->lost_ns = 0;
}

void profile_release(struct profile *profile)
{
	rows_release(&profile->timeline.tracks);
	free(profile->segments.at);
	free(profile->path.at);
}
