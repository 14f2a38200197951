/* SPDX-License-Identifier: MIT */
/* Killing a member from outside, in a test whose domain is to carry on. */
#ifndef SELFTESTS_SAFE_KILL_H
#define SELFTESTS_SAFE_KILL_H

#include <psmu/inspect.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The state letter of /proc/PID/stat, or 0 if there is no such process. */
static inline char process_state(pid_t pid)
{
	char path[64], line[256] = "", *name_end;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
	file = fopen(path, "re");
	if (!file)
		return 0;
	name_end = fgets(line, sizeof(line), file) ? strrchr(line, ')') : NULL;
	fclose(file);
	return name_end ? name_end[2] : 0;
}

/*
 * No domain outlasts a death inside the user engine's lock, and even a member that waits takes
 * the lock now and then. So stop the victim first: a snapshot can be taken only if it has
 * stopped outside. Returns 0, or -1 with errno set.
 */
static inline int kill_outside_the_lock(struct psmu_domain *domain, pid_t pid)
{
	struct psmu_snapshot *snapshot;

	for (;;) {
		if (kill(pid, SIGSTOP))
			return -1;
		while (!strchr("TZ", process_state(pid)))
			usleep(100);
		if (!psmu_snapshot_take(domain, &snapshot))
			break;
		if (kill(pid, SIGCONT))
			return -1;
		usleep(1000);
	}
	psmu_snapshot_destroy(snapshot);
	return kill(pid, SIGKILL);
}

#endif
