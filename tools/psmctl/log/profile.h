/* SPDX-License-Identifier: MIT */
/* Where a domain's time goes, over one interval. */
#ifndef PSMCTL_PROFILE_H
#define PSMCTL_PROFILE_H

#include "psmctl/log/histogram.h"
#include "psmctl/log/timeline.h"

/**
 * struct usage - a thread's share
 * @track: the thread
 * @running_ns: it could run, whether or not it had a CPU
 * @blocked_ns: it waited for a call or a turn
 * @critical_ns: it was on the critical path of a tick that has ended
 * @leg: private
 * @leg_round: private
 */
struct usage {
	struct track track;
	u64 running_ns;
	u64 blocked_ns;
	u64 critical_ns;
	size_t leg;
	u64 leg_round;
};

/**
 * struct leg - part of a path: a thread runs, until it lets the next go on
 * @usage: the thread
 * @start_ns: when it began to
 * @length_ns: set in the profile's @path
 * @var: what it had been blocked on, or empty
 * @before: private
 */
struct leg {
	struct usage *usage;
	u64 start_ns;
	u64 length_ns;
	char var[PSM_NAME_SIZE];
	size_t before;
};

/**
 * struct profile - start with profile_init()
 * @path: the critical path of the slowest tick, from its end backwards
 * @legs: private: all in the present tick
 * @timeline: its tracks are struct usage
 * @times: from the beginning of a tick to its end
 * @slowest_tick: its number
 * @tick: that of the last entry
 * @start_tick: that in which the interval began
 * @start_ns: of the interval
 * @lost_ns: how much of it the log has missed
 * @tick_ns: private: when the tick began, or 0 if that was not seen
 * @round: private: counts the times that @legs was emptied
 */
struct profile {
	VECTOR(struct leg) path;
	VECTOR(struct leg) legs;
	struct timeline timeline;
	struct histogram times;
	u64 slowest_tick;
	u64 tick;
	u64 start_tick;
	u64 start_ns;
	u64 lost_ns;
	u64 tick_ns;
	u64 round;
};

void profile_init(struct profile *profile);
void profile_enter(struct profile *profile, const struct log_entry *entry);
/* Begins another interval, where timeline_cut() has ended the last. */
void profile_restart(struct profile *profile);
void profile_release(struct profile *profile);

#endif /* PSMCTL_PROFILE_H */
