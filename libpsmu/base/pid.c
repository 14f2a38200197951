// SPDX-License-Identifier: MIT
/* What /proc tells of a process: its id across PID namespaces, and its state. */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/os.h"

/* From the kernel, which shows it in /proc. */
#define PF_FORKNOEXEC 0x40

/* The id that a process has in its own namespace, which is the last on its NSpid line. */
static long innermost_pid(const char *process)
{
	char line[512];
	long pid = 0;
	FILE *file;

	snprintf(line, sizeof(line), "/proc/%s/status", process);
	file = fopen(line, "re");
	if (!file)
		return 0;
	while (!pid && fgets(line, sizeof(line), file)) {
		if (!strncmp(line, "NSpid:\t", strlen("NSpid:\t")))
			pid = strtol(strrchr(line, '\t'), NULL, 10);
	}
	fclose(file);
	return pid;
}

/* If our own id differs there, /proc is that of some outer namespace. */
bool proc_has_own_pids(void)
{
	char self[16] = "";

	return readlink("/proc/self", self, sizeof(self) - 1) > 0 &&
	       strtol(self, NULL, 10) == getpid();
}

/* What the caller calls process @pid of namespace @namespace; 0 if it cannot see it. */
pid_t pid_as_seen(pid_t pid, u64 namespace)
{
	struct dirent *entry;
	struct stat status;
	pid_t seen = 0;
	DIR *folder;

	if (namespace == namespace_id("pid"))
		return pid;
	if (!proc_has_own_pids())
		return 0;
	folder = opendir("/proc");
	while (folder && !seen && (entry = readdir(folder))) {
		char path[sizeof("/proc//ns/pid") + sizeof(entry->d_name)];

		snprintf(path, sizeof(path), "/proc/%s/ns/pid", entry->d_name);
		if (!stat(path, &status) && status.st_ino == namespace &&
		    innermost_pid(entry->d_name) == pid)
			seen = (pid_t)strtol(entry->d_name, NULL, 10);
	}
	if (folder)
		closedir(folder);
	return seen;
}

/* Reads /proc/PID/stat. Returns the end of the process's name in @text, or NULL. */
static char *read_stat(pid_t pid, char *text, size_t size)
{
	FILE *file;

	snprintf(text, size, "/proc/%d/stat", (int)pid);
	file = fopen(text, "re");
	if (!file)
		return NULL;
	text[fread(text, 1, size - 1, file)] = '\0';
	fclose(file);
	return strrchr(text, ')');
}

/* Whether a signal or a debugger has stopped the process. Without /proc this says no. */
bool pid_is_stopped(pid_t pid)
{
	char text[512];
	const char *field = proc_has_own_pids() ? read_stat(pid, text, sizeof(text)) : NULL;

	return field && (!strncmp(field, ") T", 3) || !strncmp(field, ") t", 3));
}

/* Whether our child has called exec() since it was forked. Without /proc this says no. */
bool pid_has_execed(pid_t pid)
{
	char text[512], *field = read_stat(pid, text, sizeof(text));
	int i;

	/* After the name come the state, the parent, and four more before the flags. */
	for (i = 0; field && i < 7; i++) {
		field = strchr(field + 1, ' ');
		/* In another PID namespace's /proc, this is some other process. */
		if (field && i == 1 && strtol(field, NULL, 10) != getpid())
			return false;
	}
	return field && !(strtoul(field, NULL, 10) & PF_FORKNOEXEC);
}
