/* SPDX-License-Identifier: MIT */
/* From the log's entries to the spans of time that threads spend in each state. */
#ifndef PSMCTL_LOG_TIMELINE_H
#define PSMCTL_LOG_TIMELINE_H

#include "observe/log.h"
#include "psmctl/log/rows.h"

/**
 * struct track - a thread; the first member of the caller's struct
 * @row: has its name
 * @pid: of its process, or 0 if that is not known
 * @state: the present one
 * @since_ns: when its present span began
 * @var: the name of the variable that it is blocked on, or empty
 * @method: the name of the method that it is blocked in, or empty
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
 * struct timeline - the threads; zero it, and set the first three members
 * @tracks: its @row_size is that of the caller's struct
 * @span: called when @track's present span ends, at @now_ns
 * @wake: called when @track begins to run, while its members still describe its wait. @cause is the
 *	thread that let it go on, or NULL for the clock.
 * @now_ns: the time of the last entry
 * @last_to_stop: the thread that last stopped running in this tick, or NULL
 */
struct timeline {
	struct row_set tracks;
	void (*span)(struct timeline *timeline, struct track *track);
	void (*wake)(struct timeline *timeline, struct track *track, struct track *cause);
	u64 now_ns;
	struct track *last_to_stop;
};

void timeline_update(struct timeline *timeline, const struct log_entry *entry);
/* Ends all spans at @time_ns, and begins new ones in the same states. */
void timeline_cut(struct timeline *timeline, u64 time_ns);
/* Frees the tracks of threads that are gone. */
void timeline_prune(struct timeline *timeline);

#endif /* PSMCTL_LOG_TIMELINE_H */
