/* SPDX-License-Identifier: MIT */
/* What the tests of containers share. */
#ifndef SELFTESTS_CONTAINERS_HELPERS_H
#define SELFTESTS_CONTAINERS_HELPERS_H

#include <dirent.h>
#include <fcntl.h>
#include <psmu/member.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "libpsmu/helpers.h"

#define CONTAINER (CLONE_NEWNET | CLONE_NEWIPC | CLONE_NEWPID | CLONE_NEWNS)

/* The value of @expression is the exit status of a new process, which ends with its parent. */
#define IN_CHILD(expression) (fork_bound() ?: (_exit(expression), 0))

/* The same as pid 1 of new namespaces. To kill the process that this returns kills that one too. */
#define CONTAINED(namespaces, expression) \
	IN_CHILD((OK(enter_namespaces(namespaces)), reap(IN_CHILD(expression))))

#define TRY(member, ...) \
	psmu_domain_join("boxed", member, PSMU_OPTS(psmu_domain_opts, __VA_ARGS__), &domain)
#define JOIN(member, ...) (OK(TRY(member, __VA_ARGS__)), psmu_domain_root(domain))

#define NO_NAMESPACES "this user cannot make the namespaces"

static struct psmu_domain *domain;
static char folder[32] = "/tmp/psm folder XXXXXX";

static inline pid_t fork_bound(void)
{
	pid_t child = fork();

	MUST(child >= 0);
	if (!child)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return child;
}

static inline int write_text(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY);

	return fd < 0 || write(fd, text, strlen(text)) < 0 || close(fd);
}

/* Becomes root of a new user namespace, which maps only the caller. Returns 0 if it has. */
static inline int enter_user_namespace(void)
{
	char uid_map[32], gid_map[32];

	snprintf(uid_map, sizeof(uid_map), "0 %u 1", geteuid());
	snprintf(gid_map, sizeof(gid_map), "0 %u 1", getegid());
	return unshare(CLONE_NEWUSER) || write_text("/proc/self/setgroups", "deny") ||
	       write_text("/proc/self/uid_map", uid_map) ||
	       write_text("/proc/self/gid_map", gid_map);
}

static inline int enter_namespaces(int namespaces)
{
	return (geteuid() && enter_user_namespace()) || unshare(namespaces) ||
	       (namespaces & CLONE_NEWNS && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}

static inline bool can_make(int namespaces)
{
	return !reap(IN_CHILD(enter_namespaces(namespaces)));
}

/* In a mount namespace of the caller's own. */
static inline int hide(const char *path)
{
	return mount("none", path, "tmpfs", 0, NULL);
}

static inline void make_folder(void)
{
	MUST(mkdtemp(folder));
	OK(setenv("PSM_SOCKET_DIR", folder, true));
}

/* Returns how many files are in @path, and puts the name of one in @name unless that is NULL. */
static inline int list_files(const char *path, char name[NAME_MAX + 1])
{
	DIR *files = opendir(path);
	struct dirent *entry;
	int count = 0;

	MUST(files);
	while ((entry = readdir(files))) {
		if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
			continue;
		count++;
		if (name)
			snprintf(name, NAME_MAX + 1, "%s", entry->d_name);
	}
	closedir(files);
	return count;
}

/* The path of the only file in the folder. */
static inline const char *socket_path(void)
{
	static char path[sizeof(folder) + NAME_MAX + 1];
	char name[NAME_MAX + 1];

	MUST(list_files(folder, name) == 1);
	snprintf(path, sizeof(path), "%s/%s", folder, name);
	return path;
}

static inline void remove_folder(void)
{
	while (list_files(folder, NULL))
		OK(unlink(socket_path()));
	OK(rmdir(folder));
}

/* Joins the domain that exists, and leaves. */
static inline int visit(void)
{
	JOIN("visitor", .flags = PSMU_DOMAIN_EXISTING);
	return psmu_domain_destroy(domain);
}

#endif /* SELFTESTS_CONTAINERS_HELPERS_H */
