// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "psmctl/cli/children.h"
#include "psmctl/psmctl.h"

struct pids {
	VECTOR(pid_t) all;
};

static struct pids inherited;

static bool is_child(idtype_t type, pid_t pid)
{
	return !waitid(type, pid, &(siginfo_t){ 0 }, WEXITED | WNOHANG | WNOWAIT);
}

static struct pids list_children(void)
{
	DIR *folder = is_child(P_ALL, 0) ? opendir("/proc") : NULL;
	struct pids children = { 0 };
	struct dirent *entry;

	while (folder && (entry = readdir(folder))) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid > 0 && is_child(P_PID, pid))
			*need_append(&children.all) = pid;
	}
	if (folder)
		closedir(folder);
	return children;
}

void children_adopt_orphans(void)
{
	free(inherited.all.at);
	inherited = list_children();
	prctl(PR_SET_CHILD_SUBREAPER, 1);
}

/* A child's pid cannot be reused before we reap it. */
size_t children_kill(void)
{
	struct pids children = list_children();
	size_t count = 0;

	for (size_t i = 0; i < children.all.count; i++) {
		bool ours = true;

		for (size_t j = 0; j < inherited.all.count; j++)
			ours &= inherited.all.at[j] != children.all.at[i];
		count += ours && !kill(children.all.at[i], SIGKILL);
	}
	free(children.all.at);
	return count;
}
