/* SPDX-License-Identifier: MIT */
/*
 * The engine's log, with its numbers turned into names. This is for psmctl.
 *
 * It begins, and after each gap begins again, with LOG_START and then the state of every
 * thread and variable, as entries that are marked @initial.
 */
#ifndef PSMU_OBSERVE_LOG_H
#define PSMU_OBSERVE_LOG_H

#include "inspect/snapshot.h"

struct log;

/**
 * struct log_thread - a thread, valid until the entry after its LOG_EXIT or a LOG_START
 * @serial: numbers the threads from 0 since the last LOG_START, and is never reused
 * @name: as in a snapshot; it may change just after the thread's start
 * @parent: the thread that started it, or NULL
 * @state: its state as of the last entry
 * @pid: its process, if the thread existed at the last LOG_START; or 0
 * @user: for the reader; NULL at first
 */
struct log_thread {
	u64 serial;
	char *name;
	struct log_thread *parent;
	enum psmu_thread_state state;
	pid_t pid;
	void *user;
};

/**
 * struct log_var - a variable, valid until the entry after its LOG_VAR_GONE or a LOG_START
 * @serial: numbers the variables from 0 since the last LOG_START, and is never reused
 * @info: as in a snapshot, without @position and @owner
 * @user: for the reader; NULL at first
 */
struct log_var {
	u64 serial;
	struct psmu_var_info info;
	void *user;
};

/**
 * enum log_kind - what has happened
 * @LOG_START: all threads and variables are forgotten; unless @initial, entries were lost
 * @LOG_TICK_BEGIN: a tick has begun; those in which no thread runs are left out
 * @LOG_TICK_END: the tick has ended; @cause, if there is one, was the last thread to act
 * @LOG_STATE: @thread is in a new state. If it is blocked, that is in @method of @var.
 *	If it is running, @cause may have let it go on, and @var is what it was blocked on.
 * @LOG_EXIT: @thread has ended
 * @LOG_VALUE: @var has a new value or state; the last in a tick is what the tick left.
 *	It has no time of its own, and gets that of the entry before.
 * @LOG_VAR_GONE: @var has left its scope
 */
enum log_kind {
	LOG_START,
	LOG_TICK_BEGIN,
	LOG_TICK_END,
	LOG_STATE,
	LOG_EXIT,
	LOG_VALUE,
	LOG_VAR_GONE,
};

struct log_entry {
	enum log_kind kind;
	bool initial;
	u64 time_ns;
	u64 tick;
	struct log_thread *thread;
	struct log_thread *cause;
	struct log_var *var;
	const char *method;
};

/* @flags are PSM_LOG_*. The engine must outlast the log. */
int log_open(struct engine *engine, u32 flags, struct log **result);
void log_close(struct log *log);

/*
 * Never waits. Returns 1 with an entry; 0 if there is none yet; -ESHUTDOWN after the last entry
 * of a domain that has ended; or an error. With PSM_LOG_BRAKE, call it twice a second, since the
 * brake lapses a second after each read.
 */
int log_next(struct log *log, struct log_entry *entry);

/* The domain at the last LOG_START. */
const struct psmu_snapshot *log_snapshot(const struct log *log);

#endif /* PSMU_OBSERVE_LOG_H */
