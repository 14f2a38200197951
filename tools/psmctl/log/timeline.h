/* SPDX-License-Identifier: MIT */
/* From the log's entries to the spans of time that threads spend in each state. */
#ifndef PSMCTL_TIMELINE_H
#define PSMCTL_TIMELINE_H

#include "observe/log.h"
#include "psmctl/log/rows.h"

/**
 * struct track - a thread; the first member of a user's struct
 * @row: its name
 * @pid: or 0
 * @state: the present one
 * @since_ns: when its present span began
 * @var: while it is blocked, the name of what on
 * @method: likewise, in which method
 */
struct track {
	struct row row;
	pid_t pid;
	enum psmu_thread_state state;
	u64 since_ns;
	char var[PSM_NAME_SIZE];
	char method[PSM_WORD_SIZE];
};

/**
 * struct timeline - the threads; start with the first three members, and the rest zeroed
 * @tracks: with the size of the user's struct
 * @span: @track's present span ends now
 * @wake: @track begins to run, and its members still tell of its wait. @cause has
 *	let it go on, or is NULL if the clock has.
 * @now_ns: the time of the last entry
 * @last_to_stop: in this tick, or NULL
 */
struct timeline {
	struct roster tracks;
	void (*span)(struct timeline *timeline, struct track *track);
	void (*wake)(struct timeline *timeline, struct track *track, struct track *cause);
	u64 now_ns;
	struct track *last_to_stop;
};

void timeline_enter(struct timeline *timeline, const struct log_entry *entry);
/* Ends all spans at @time_ns, and begins others like them. */
void timeline_cut(struct timeline *timeline, u64 time_ns);
/* Frees the tracks of threads that are gone. */
void timeline_prune(struct timeline *timeline);

#endif /* PSMCTL_TIMELINE_H */
