// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/os.h"
#include "psmctl/snapshot/process.h"

/* The field of a task's "stat" file with the CPU that it last ran on, counted from its state. */
#define CPU_FIELD 36

/* The number after the colon on the line that starts with @key, or 0. */
static double read_field(const char *folder, const char *name, const char *key)
{
	char line[256];
	double value = 0;
	FILE *file;

	snprintf(line, sizeof(line), "%s/%s", folder, name);
	file = fopen(line, "re");
	if (!file)
		return 0;
	while (fgets(line, sizeof(line), file)) {
		const char *colon = strchr(line, ':');

		/* The last match counts, since a task's name on the first line could fake one. */
		if (colon && !strncmp(line, key, strlen(key)))
			value = strtod(colon + 1, NULL);
	}
	fclose(file);
	return value;
}

static enum process_state state_of(char letter)
{
	switch (letter) {
	case 'R':
		return PROCESS_RUNNING;
	case 'D':
		return PROCESS_UNINTERRUPTIBLE;
	case 'T':
		return PROCESS_STOPPED;
	case 't':
		return PROCESS_TRACED;
	case 'Z':
	case 'X':
		return PROCESS_DEAD;
	default:
		return PROCESS_SLEEPING;
	}
}

static enum process_state read_stat(const char *task, int *cpu)
{
	enum process_state state;
	char text[1024], *at;
	FILE *file;

	snprintf(text, sizeof(text), "%s/stat", task);
	file = fopen(text, "re");
	if (!file)
		return PROCESS_UNKNOWN;
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);

	at = strrchr(text, ')');
	if (!at || !at[1])
		return PROCESS_UNKNOWN;
	state = state_of(at[2]);
	for (int field = 0; at && field <= CPU_FIELD; field++)
		at = strchr(at + 1, ' ');
	*cpu = at ? strtol(at, NULL, 10) : -1;
	return state;
}

/*
 * Returns a lower bound on the time since @task ran, or 0. The scheduler stamps a task in
 * se.exec_start, by a per-CPU clock that leaves out interrupts and stolen time. So we move to the
 * task's @cpu, and compare its stamp with our own.
 */
static u64 idle_time(const char *task, int cpu)
{
	double then_ms = read_field(task, "sched", "se.exec_start"), now_ms;
	cpu_set_t before, there;
	struct timespec used;

	if (then_ms <= 0 || cpu < 0 || sched_getaffinity(0, sizeof(before), &before))
		return 0;
	CPU_ZERO(&there);
	CPU_SET(cpu, &there);
	if (sched_setaffinity(0, sizeof(there), &there))
		return 0;
	/* Reading this clock makes the scheduler update our stamp. */
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
	now_ms = read_field("/proc/thread-self", "sched", "se.exec_start");
	sched_setaffinity(0, sizeof(before), &before);
	return now_ms > then_ms ? (now_ms - then_ms) * NSEC_PER_MSEC : 0;
}

struct process process_inspect(pid_t pid)
{
	struct process process = {};
	const struct dirent *entry;
	u64 idle_ns = UINT64_MAX;
	char path[64];
	DIR *tasks;

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	tasks = proc_has_own_pids() ? opendir(path) : NULL;
	if (!tasks)
		return process;
	while ((entry = readdir(tasks))) {
		enum process_state state;
		int cpu = -1;

		if (entry->d_name[0] == '.')
			continue;
		snprintf(path, sizeof(path), "/proc/%d/task/%.16s", pid, entry->d_name);
		state = read_stat(path, &cpu);
		if (state > process.state)
			process.state = state;
		if (state == PROCESS_TRACED)
			process.tracer = read_field(path, "status", "TracerPid");
		if (state == PROCESS_RUNNING)
			idle_ns = 0;
		else if (state > PROCESS_DEAD && idle_ns)
			idle_ns = min_u64(idle_ns, idle_time(path, cpu));
	}
	closedir(tasks);
	process.idle_ns = idle_ns == UINT64_MAX ? 0 : idle_ns;
	return process;
}

const char *process_state_name(enum process_state state)
{
	static const char *const names[] = {
		[PROCESS_DEAD] = "dead",
		[PROCESS_SLEEPING] = "sleeping",
		[PROCESS_UNINTERRUPTIBLE] = "uninterruptible",
		[PROCESS_RUNNING] = "running",
		[PROCESS_STOPPED] = "stopped",
		[PROCESS_TRACED] = "traced",
	};

	return names[state];
}
