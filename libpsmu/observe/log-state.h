/* SPDX-License-Identifier: MIT */
/* What a reader of the log knows of the domain. */
#ifndef PSMU_OBSERVE_LOG_STATE_H
#define PSMU_OBSERVE_LOG_STATE_H

#include "base/vector.h"
#include "observe/log.h"
#include "runtime/var/meta.h"

/*
 * @blocked_on is a variable's number, and @announced says that the reader has had a LOG_STATE.
 * A new name comes in two records, and is put together in @new_name.
 */
struct known_thread {
	struct log_thread thread;
	u32 blocked_on;
	bool announced;
	char new_name[PSM_NAME_SIZE + 1];
};

/**
 * struct known_var - a variable, whose values arrive in several records each
 * @var: what the reader sees
 * @policy: the names of its states and methods
 * @version: the version of the value in @parts
 * @nr_parts: how many records of that value have come, or 0 before any value
 * @to_reset: it is on the log's list of that name
 * @name: the storage for the name in @var
 * @parts: the value that is being put together
 * @view: the last complete value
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
 * struct log - one reader's state; it has no lock
 * @engine: the connection to the domain
 * @request: the argument for the next read from the engine
 * @records: what the last read gave
 * @nr_records: how many of @records it filled
 * @next: the first of them that has not been used
 * @snapshot: the domain at the last LOG_START
 * @nr_given: how many entries the reader has had of that LOG_START and its snapshot
 * @lost: that LOG_START came after a gap
 * @ended: the domain has ended
 * @tick: the last tick to begin
 * @time_ns: the time of the last record that had one
 * @threads: the live threads, by the engine's number
 * @vars: the live variables, by the engine's number
 * @policies: copies of the policies met so far, by the engine's number
 * @to_reset: the numbers of the variables that the next tick resets, which no record reports
 * @resetting: that tick has begun, so their entries come next
 * @nr_thread_serials: the serial for the next thread
 * @nr_var_serials: the serial for the next variable
 * @gone_thread: a thread that has ended, kept until the next entry since the reader may use it
 * @gone_var: a variable that has left its scope, kept for the same reason
 */
struct log {
	struct engine *engine;
	struct psm_read_log request;
	struct psm_record records[PSM_MAX_READ];
	u32 nr_records;
	u32 next;
	struct psmu_snapshot *snapshot;
	size_t nr_given;
	bool lost;
	bool ended;
	u64 tick;
	u64 time_ns;
	struct known_thread *threads[PSM_MAX_THREADS + 2];
	struct known_var *vars[PSM_MAX_VARIABLES + 1];
	struct psm_policy *policies[PSM_MAX_POLICIES + 1];

	VECTOR(u32) to_reset;
	bool resetting;
	u64 nr_thread_serials;
	u64 nr_var_serials;
	struct known_thread *gone_thread;
	struct known_var *gone_var;
};

/* log-records.c. log_take_*() return 1 if they have filled in @entry, 0 if not, or an error. */
int log_take_record(struct log *log, const struct psm_record *record, struct log_entry *entry);
int log_take_snapshot(struct log *log, size_t position, struct log_entry *entry);
int log_take_reset(struct log *log, struct log_entry *entry);
void log_free_gone(struct log *log);
void log_forget(struct log *log);

#endif /* PSMU_OBSERVE_LOG_STATE_H */
