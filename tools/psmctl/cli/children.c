// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "base/os.h"
#include "psmctl/cli/children.h"
#include "psmctl/psmctl.h"

struct pids {
	VECTOR(pid_t) all;
};

/* A launcher whose parent has died ends its members and removes its folder. It gets this long. */
#define LAUNCHER_PATIENCE_NS NSEC_PER_SEC

static struct pids inherited;
/* When children_kill() first found a launcher, since it last found no child; or 0. */
static u64 launcher_seen_ns;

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

static bool is_tidying_up(pid_t pid)
{
	char *path = need_format("/proc/%d/comm", (int)pid), name[32] = "";
	FILE *file = fopen(path, "re");
	bool is_launcher = file && fgets(name, sizeof(name), file) &&
			   !strcmp(name, LAUNCHER_NAME "\n");

	if (file)
		fclose(file);
	free(path);
	if (is_launcher && !launcher_seen_ns)
		launcher_seen_ns = now_ns();
	return is_launcher && now_ns() - launcher_seen_ns < LAUNCHER_PATIENCE_NS;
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
		count += ours &&
			 (is_tidying_up(children.all.at[i]) || !kill(children.all.at[i], SIGKILL));
	}
	if (!count)
		launcher_seen_ns = 0;
	free(children.all.at);
	return count;
}
