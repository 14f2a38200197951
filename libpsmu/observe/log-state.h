/* SPDX-License-Identifier: MIT */
/* What a reader of the log knows of the domain. */
#ifndef PSMU_OBSERVE_LOG_STATE_H
#define PSMU_OBSERVE_LOG_STATE_H

#include "base/vector.h"
#include "observe/log.h"
#include "runtime/var/meta.h"

/* @blocked_on is a variable's number, and @half the first half of a new name. */
struct known_thread {
	struct log_thread thread;
	u32 blocked_on;
	bool announced;
	char half[PSM_NAME_SIZE / 2];
};

/**
 * struct known_var - a variable
 * @var: for the reader
 * @policy: its tables
 * @version: of @parts
 * @nr_parts: those of it that have come, or 0 before any value
 * @to_reset: it is on the log's list of that name
 * @name: for @var
 * @parts: the value that is coming
 * @view: the last that has come whole
 */
struct known_var {
	struct log_var var;
	const struct psm_policy *policy;
	u32 version;
	u32 nr_parts;
	bool to_reset;
	char name[PSM_NAME_SIZE];
	struct value_parts parts;

	_Alignas(u64) char view[PSMU_MAX_VIEW];
};

/**
 * struct log - a reader
 * @engine: the domain
 * @request: for its next records
 * @records: those of the last read
 * @nr_records: how many
 * @next: the first of them that has not been used
 * @snapshot: from the last start
 * @nr_told: how many of the entries of that start have been given
 * @lost: that start was after a gap
 * @ended: the domain has
 * @tick: the present one
 * @time_ns: of the last record that had one
 * @threads: by number
 * @vars: by number
 * @policies: by number
 * @to_reset: the numbers of variables that the next tick will find in their first state
 * @resetting: that tick has begun
 * @nr_serials: of threads
 * @nr_var_serials: of variables
 * @gone_thread: to be freed at the next entry
 * @gone_var: likewise
 */
struct log {
	struct engine *engine;
	struct psm_read_log request;
	struct psm_record records[PSM_MAX_READ];
	u32 nr_records;
	u32 next;
	struct psmu_snapshot *snapshot;
	size_t nr_told;
	bool lost;
	bool ended;
	u64 tick;
	u64 time_ns;
	struct known_thread *threads[PSM_MAX_THREADS + 2];
	struct known_var *vars[PSM_MAX_VARIABLES + 1];
	struct psm_policy *policies[PSM_MAX_POLICIES + 1];

	VECTOR(u32) to_reset;
	bool resetting;
	u64 nr_serials;
	u64 nr_var_serials;
	struct known_thread *gone_thread;
	struct known_var *gone_var;
};

/* log-records.c. These three return 1 if they have filled in @entry; 0; or an error. */
int log_take_record(struct log *log, const struct psm_record *record, struct log_entry *entry);
int log_take_snapshot(struct log *log, size_t position, struct log_entry *entry);
int log_take_reset(struct log *log, struct log_entry *entry);
void log_free_gone(struct log *log);
void log_forget(struct log *log);

#endif /* PSMU_OBSERVE_LOG_STATE_H */
