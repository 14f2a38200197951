/* SPDX-License-Identifier: MIT */
/* What /proc says that a process is doing. */
#ifndef PSMCTL_SNAPSHOT_PROCESS_H
#define PSMCTL_SNAPSHOT_PROCESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* In rising priority: a process has the highest state that any of its pthreads has. */
enum process_state {
	PROCESS_UNKNOWN,
	PROCESS_DEAD,
	PROCESS_SLEEPING,
	PROCESS_UNINTERRUPTIBLE,
	PROCESS_RUNNING,
	PROCESS_STOPPED,
	PROCESS_TRACED,
};

/**
 * struct process - a process at one instant
 * @state: PROCESS_UNKNOWN if /proc hides it
 * @tracer: its debugger, or 0
 * @idle_ns: none of its pthreads has run for at least this long; 0 if that is not known
 */
struct process {
	enum process_state state;
	pid_t tracer;
	uint64_t idle_ns;
};

struct process process_inspect(pid_t pid);
/* NULL for PROCESS_UNKNOWN. */
const char *process_state_name(enum process_state state);

/* Stopped by a signal or a debugger. */
static inline bool process_is_halted(const struct process *process)
{
	return process->state >= PROCESS_STOPPED;
}

#endif /* PSMCTL_SNAPSHOT_PROCESS_H */
