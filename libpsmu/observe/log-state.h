/* SPDX-License-Identifier: MIT */
/* What a reader of the log knows of the domain. */
#ifndef PSMU_OBSERVE_LOG_STATE_H
#define PSMU_OBSERVE_LOG_STATE_H

#include "base/vector.h"
#include "observe/log.h"
#include "runtime/var/value-log.h"
#include "runtime/var/value-ring.h"

/* So many keys of the value ring can be turned off; a further one costs members their copies. */
#define LOG_MAX_KEYS 256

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

/* Memory from malloc(), which only grows. */
struct log_buffer {
	char *bytes;
	size_t capacity;
};

/**
 * struct known_var - a variable, whose values arrive in several records each
 * @var: what the reader sees
 * @policy: the names of its states and methods
 * @meta: the offset of its metadata
 * @version: the version of the message in @message
 * @nr_parts: how many records of that message have come, or 0 before any
 * @needed: how many bytes of its value the reader wants; all, until it has been asked
 * @asked_at: the size of its value when the reader was asked; 0 to ask again
 * @announced: the reader has had a LOG_VALUE
 * @to_reset: it is on the log's list of that name
 * @to_review: it is on the log's list of that name
 * @name: the storage for the name in @var
 * @message: the one that is being put together
 * @data: the storage for the value in @var
 */
struct known_var {
	struct log_var var;
	const struct psm_policy *policy;
	u64 meta;
	u32 version;
	u32 nr_parts;
	u64 needed;
	u64 asked_at;
	bool announced;
	bool to_reset;
	bool to_review;
	char name[PSM_NAME_SIZE];
	struct log_buffer message;
	struct log_buffer data;
};

/* A key of the value ring: whether some variable with it is @wanted, and whether it is @off. */
struct log_key {
	u32 key;
	bool wanted;
	bool off;
};

/**
 * struct log - one reader's state; it has no lock
 * @engine: the connection to the domain
 * @interest: which large values the reader wants
 * @viewer: reads variables in place, and keeps the layouts
 * @request: the argument for the next read from the engine
 * @read_ns: the time of the last read
 * @records: what the last read gave
 * @nr_records: how many of @records it filled
 * @next: the first of them that has not been used
 * @snapshot: the domain at the last LOG_START
 * @nr_given: how many entries the reader has had of that LOG_START and its snapshot
 * @first_tick: for log_first_tick()
 * @starts_held: for log_starts_held()
 * @lost: that LOG_START came after a gap
 * @ended: the domain has ended
 * @tick: the last tick to begin
 * @time_ns: the time of the last record that had one
 * @threads: the live threads, by the engine's number
 * @vars: the live variables, by the engine's number
 * @policies: copies of the policies met so far, by the engine's number
 * @to_reset: the numbers of the variables that the next tick resets, which no record reports
 * @resetting: that tick has begun, so their entries come next
 * @to_review: the numbers of the variables with a large value in this tick
 * @read_again: the numbers of those that were then read in place, whose entries come next
 * @ring_reader: tells the members which large values the reader wants
 * @keys: the keys of the variables that the reader has been asked about
 * @nr_keys: how many of @keys are in use
 * @nr_thread_serials: the serial for the next thread
 * @nr_var_serials: the serial for the next variable
 * @gone_thread: a thread that has ended, kept until the next entry since the reader may use it
 * @gone_var: a variable that has left its scope, kept for the same reason
 */
struct log {
	struct engine *engine;
	struct log_interest interest;
	struct viewer viewer;
	struct psm_read_log request;
	u64 read_ns;
	struct psm_record records[PSM_MAX_READ];
	u32 nr_records;
	u32 next;
	struct psmu_snapshot *snapshot;
	size_t nr_given;
	u64 first_tick;
	bool starts_held;
	bool lost;
	bool ended;
	u64 tick;
	u64 time_ns;
	struct known_thread *threads[PSM_MAX_THREADS + 2];
	struct known_var *vars[PSM_MAX_VARIABLES + 1];
	struct psm_policy *policies[PSM_MAX_POLICIES + 1];

	VECTOR(u32) to_reset;
	bool resetting;

	VECTOR(u32) to_review;
	VECTOR(u32) read_again;
	struct ring_reader ring_reader;
	struct log_key keys[LOG_MAX_KEYS];
	size_t nr_keys;
	u64 nr_thread_serials;
	u64 nr_var_serials;
	struct known_thread *gone_thread;
	struct known_var *gone_var;
};

/* log-records.c. log_take_*() return 1 if they have filled in @entry, 0 if not, or an error. */
int log_take_record(struct log *log, const struct psm_record *record, struct log_entry *entry);
int log_take_snapshot(struct log *log, size_t position, struct log_entry *entry);
int log_add_snapshot_vars(struct log *log);
void log_free_gone(struct log *log);
void log_forget(struct log *log);

/* log-values.c. Other functions that return an int give 0 or -ENOMEM. */
int log_take_value(struct log *log, const struct psm_record *record, struct log_entry *entry);
int log_take_reset(struct log *log, struct log_entry *entry);
int log_fill_value_entry(struct log *log, u32 id, struct log_entry *entry);
int log_buffer_reserve(struct log_buffer *buffer, u64 size);

/* log-large.c */
int log_read_initial_values(struct log *log);
int log_note_large(struct log *log, u32 id);
int log_review_large(struct log *log, u64 tick);

#endif /* PSMU_OBSERVE_LOG_STATE_H */
