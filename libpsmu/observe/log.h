/* SPDX-License-Identifier: MIT */
/*
 * The engine's log, with its numbers turned into names. This is for psmctl.
 *
 * It begins, and after each gap begins again, with LOG_START and then the state of every
 * thread and variable, as entries that are marked @initial.
 */
#ifndef PSMU_OBSERVE_LOG_H
#define PSMU_OBSERVE_LOG_H

#include "observe/values.h"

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
 * @value: what it holds, until the next entry; its info lacks @position and @owner
 * @user: for the reader; NULL at first
 */
struct log_var {
	u64 serial;
	struct value value;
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
 * @LOG_VALUE: @var has a new value, state or layout; the last in a tick is what the tick left.
 *	It has no time of its own, and gets that of the entry before.
 * @LOG_RESET: as LOG_VALUE, for a variable that starts afresh in each tick. After idle ticks,
 *	that has happened in the first of them.
 * @LOG_VAR_GONE: @var has left its scope
 * @LOG_IDLE_END: the domain's last ticks were idle; @tick is the one after them
 */
enum log_kind {
	LOG_START,
	LOG_TICK_BEGIN,
	LOG_TICK_END,
	LOG_STATE,
	LOG_EXIT,
	LOG_VALUE,
	LOG_RESET,
	LOG_VAR_GONE,
	LOG_IDLE_END,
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

/**
 * struct log_interest - tells the log which large values are worth copying
 * @needs: returns how many bytes of such a value the reader wants. It is asked when the variable is
 *	new, has got a layout, or has grown.
 * @context: for @needs
 */
struct log_interest {
	u64 (*needs)(const struct value *value, void *context);
	void *context;
};

/* @flags are PSM_LOG_*; only PSM_LOG_VALUES uses @interest. The engine must outlast the log. */
int log_open(struct engine *engine, u32 flags, struct log_interest interest, struct log **result);
void log_close(struct log *log);

/*
 * Never waits. Returns 1 with an entry; 0 if there is none yet; -ESHUTDOWN after the last entry
 * of a domain that has ended; or an error. With PSM_LOG_BRAKE, call it twice a second, since the
 * brake lapses a second after each read.
 */
int log_next(struct log *log, struct log_entry *entry);

/* The domain at the last LOG_START. */
const struct psmu_snapshot *log_snapshot(const struct log *log);

/*
 * The initial values are read after the snapshot, while threads may write. The log replaces those
 * that they have spoilt, by the end of this tick; the values of earlier ticks cannot be trusted.
 */
u64 log_first_tick(const struct log *log);
/* Whether the domain was held all the while, so that the initial values are that tick's last. */
bool log_starts_held(const struct log *log);

#endif /* PSMU_OBSERVE_LOG_H */
