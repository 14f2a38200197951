/* SPDX-License-Identifier: MIT */
/* Where a domain's time goes, over one interval. */
#ifndef PSMCTL_LOG_PROFILE_H
#define PSMCTL_LOG_PROFILE_H

#include "psmctl/log/histogram.h"
#include "psmctl/log/timeline.h"

/**
 * struct usage - where a thread's time has gone
 * @track: the thread
 * @running_ns: it could run, whether or not it had a CPU
 * @blocked_ns: it waited for a call or a turn
 * @critical_ns: it was on the critical path of a tick that has ended
 * @segment: the index of its latest segment in the profile's @segments
 * @segment_generation: @segment is valid while this equals the profile's @generation
 */
struct usage {
	struct track track;
	u64 running_ns;
	u64 blocked_ns;
	u64 critical_ns;
	size_t segment;
	u64 segment_generation;
};

/**
 * struct segment - part of a path: a thread runs, until it lets the next go on
 * @usage: the thread
 * @start_ns: when it was woken
 * @length_ns: set only once the segment is found to be on a critical path
 * @var: the variable that it had been blocked on, or empty
 * @before: the index of the waker's segment, or NO_SEGMENT
 */
struct segment {
	struct usage *usage;
	u64 start_ns;
	u64 length_ns;
	char var[PSM_NAME_SIZE];
	size_t before;
};

/**
 * struct profile - one interval; start with profile_init()
 * @path: the critical path of the slowest tick, from its end backwards
 * @segments: one for each wake-up in the present tick
 * @timeline: its tracks are struct usage
 * @times: the lengths of the ticks
 * @slowest_tick: the number of the longest
 * @tick: that of the last entry
 * @start_tick: that in which the interval began
 * @start_ns: when the interval began
 * @lost_ns: how much of the interval the log has missed
 * @tick_ns: when the present tick began, or 0 if that was not seen
 * @generation: counts the times that @segments was emptied
 */
struct profile {
	VECTOR(struct segment) path;
	VECTOR(struct segment) segments;
	struct timeline timeline;
	struct histogram times;
	u64 slowest_tick;
	u64 tick;
	u64 start_tick;
	u64 start_ns;
	u64 lost_ns;
	u64 tick_ns;
	u64 generation;
};

void profile_init(struct profile *profile);
void profile_update(struct profile *profile, const struct log_entry *entry);
/* Begins another interval, where timeline_cut() has ended the last. */
void profile_restart(struct profile *profile);
void profile_release(struct profile *profile);

#endif /* PSMCTL_LOG_PROFILE_H */
