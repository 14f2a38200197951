/* SPDX-License-Identifier: MIT */
/* Starting a program, without a shell. */
#ifndef PSMCTL_RUN_SPAWN_H
#define PSMCTL_RUN_SPAWN_H

#include "psmctl/run/launcher.h"

/* The step at which a start has failed. */
enum spawn_step {
	SPAWN_PROCESS,
	SPAWN_CPUS,
	SPAWN_PRIORITY,
	SPAWN_EXEC,
};

/**
 * struct spawn - a program to start; it gets default signals, and SIGKILL if the launcher dies
 * @argv: its words. The first is looked up in the PATH of @environment, unless it has a slash.
 * @environment: all its variables, as NAME=VALUE
 * @streams: its standard input, output and error
 * @kept_fd: a descriptor that it is to inherit, or 0
 * @group: the process group to put it in, or 0 for one of its own
 * @spec: NULL, or the member whose CPUs and priority it gets
 * @failed_step: set by spawn()
 */
struct spawn {
	char **argv;
	struct lines environment;
	int streams[3];
	int kept_fd;
	pid_t group;
	const struct rig_member *spec;
	enum spawn_step failed_step;
};

/* Raises the launcher's limit on descriptors. The programs get the one that it had. */
void spawn_raise_limit(void);

/* Copies our environment, but for the variables whose names begin with one of @prefixes. */
void spawn_inherit(struct spawn *program, const char *const *prefixes);
void spawn_set(struct spawn *program, const char *name, const char *value);

/* Returns its pid, or a negative errno. It frees the environment. */
pid_t spawn(struct spawn *program);

/* "was killed by ..." or "exited with status ...", to be passed to free(). */
char *describe_wait_status(int wait_status);

#endif /* PSMCTL_RUN_SPAWN_H */
