// SPDX-License-Identifier: MIT
/*
 * A tick's critical path ends in the last thread to stop. From there it leads back to
 * the thread that let that one go on, and so on, to one that the clock started.
 */
#include <stdlib.h>

#include "psmctl/log/profile.h"
#include "psmctl/psmctl.h"

/* A tick may last for ever. One with more wake-ups than this gets no path. */
#define MAX_LEGS (1U << 18)
#define NO_LEG SIZE_MAX

static void add_span(struct timeline *timeline, struct track *track)
{
	struct usage *usage = (struct usage *)track;

	if (track->state == PSMU_THREAD_RUNNING)
		usage->running_ns += timeline->now_ns - track->since_ns;
	else if (track->state == PSMU_THREAD_BLOCKED || track->state == PSMU_THREAD_QUEUED)
		usage->blocked_ns += timeline->now_ns - track->since_ns;
}

static size_t leg_of(const struct profile *profile, const struct track *track)
{
	const struct usage *usage = (const struct usage *)track;

	return usage && usage->leg_round == profile->round ? usage->leg : NO_LEG;
}

static void add_leg(struct timeline *timeline, struct track *track, struct track *cause)
{
	struct profile *profile = container_of(timeline, struct profile, timeline);
	struct usage *usage = (struct usage *)track;
	struct leg *leg;

	if (profile->legs.count == MAX_LEGS)
		return;
	leg = need(vector_add(&profile->legs));
	leg->usage = usage;
	leg->start_ns = timeline->now_ns;
	leg->before = leg_of(profile, cause);
	memcpy(leg->var, track->var, sizeof(leg->var));
	usage->leg = profile->legs.count - 1;
	usage->leg_round = profile->round;
}

static void forget_legs(struct profile *profile)
{
	profile->legs.count = 0;
	profile->round++;
}

static void end_tick(struct profile *profile, u64 tick)
{
	u64 end_ns = profile->timeline.now_ns, length_ns = end_ns - profile->tick_ns;
	size_t at = leg_of(profile, profile->timeline.last_to_stop);
	bool slowest = length_ns >= profile->times.max;

	histogram_add(&profile->times, length_ns);
	if (slowest) {
		profile->slowest_tick = tick;
		profile->path.count = 0;
	}
	for (; at != NO_LEG && profile->legs.count < MAX_LEGS; at = profile->legs.at[at].before) {
		struct leg *leg = &profile->legs.at[at];

		leg->length_ns = end_ns - leg->start_ns;
		leg->usage->critical_ns += leg->length_ns;
		end_ns = leg->start_ns;
		if (slowest)
			*(struct leg *)need(vector_add(&profile->path)) = *leg;
	}
}

void profile_enter(struct profile *profile, const struct log_entry *entry)
{
	u64 before_ns = profile->timeline.now_ns;

	timeline_enter(&profile->timeline, entry);
	profile->tick = entry->tick;
	if (entry->kind == LOG_START && entry->initial)
		profile_restart(profile);
	else if (entry->kind == LOG_START)
		profile->lost_ns += profile->timeline.now_ns - before_ns;
	else if (entry->kind == LOG_TICK_END && profile->tick_ns)
		end_tick(profile, entry->tick);

	if (entry->kind == LOG_START || entry->kind == LOG_TICK_BEGIN ||
	    entry->kind == LOG_TICK_END) {
		forget_legs(profile);
		profile->tick_ns = entry->kind == LOG_TICK_BEGIN ? profile->timeline.now_ns : 0;
	}
}

void profile_init(struct profile *profile)
{
	*profile = (struct profile){
		.timeline = { .tracks.row_size = sizeof(struct usage),
			      .span = add_span,
			      .wake = add_leg },
		.round = 1,
	};
}

/* The legs of a tick that goes on may name threads that are gone. */
static bool legs_need_vacant_rows(const struct profile *profile)
{
	for (size_t i = 0; profile->legs.count < MAX_LEGS && i < profile->legs.count; i++)
		if (!profile->legs.at[i].usage->track.row.taken)
			return true;
	return false;
}

void profile_restart(struct profile *profile)
{
	const struct roster *tracks = &profile->timeline.tracks;

	if (!legs_need_vacant_rows(profile))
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
	roster_release(&profile->timeline.tracks);
	free(profile->legs.at);
	free(profile->path.at);
}
