// SPDX-License-Identifier: MIT
/*
 * Finding the user engine's domains. A memfd has no name that
 * could be left behind; observers reach it through a member's /proc/PID/fd.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

#define LINK_TEXT(name) "/memfd:" name " (deleted)"
#define LINK_SIZE sizeof(LINK_TEXT(USER_MEMFD_NAME))

_Static_assert(sizeof(USER_VALUES_NAME) == sizeof(USER_MEMFD_NAME), "one buffer does for both");

/*
 * A walk over the descriptors whose link is @link. It adds each file's inode to @list or, without
 * a list, opens the file with @inode as @file.
 */
struct scan {
	const char *link;
	struct id_list *list;
	u64 inode;
	struct held_fd *file;
};

/*
 * Ignores errno if a process has just ended or is another user's, but not our own lack of memory or
 * descriptors, which would hide a domain.
 */
static int error_if_shortage(const char *what)
{
	return errno == ENOMEM || errno == EMFILE || errno == ENFILE ? set_system_error(what) : 0;
}

/* Returns 0 to go on, 1 once the file is open, or an error. */
static int visit(const struct scan *scan, int folder, const char *name, u64 inode)
{
	if (scan->list)
		return vector_append(&scan->list->ids, inode);
	if (inode != scan->inode)
		return 0;
	if (fd_hold(scan->file, openat(folder, name, O_RDWR | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)))
		return error_if_shortage("cannot open the domain");
	return 1;
}

static int scan_process(const char *pid, const struct scan *scan)
{
	char path[sizeof("/proc//fd") + NAME_MAX], text[LINK_SIZE];
	struct dirent *entry;
	struct stat status;
	DIR *folder;
	int ret = 0;

	snprintf(path, sizeof(path), "/proc/%s/fd", pid);
	folder = opendir(path);
	if (!folder)
		return error_if_shortage(path);
	while (!ret && (entry = readdir(folder))) {
		ssize_t length = readlinkat(dirfd(folder), entry->d_name, text, sizeof(text));

		if (length == sizeof(text) - 1 && !memcmp(text, scan->link, length) &&
		    !fstatat(dirfd(folder), entry->d_name, &status, 0))
			ret = visit(scan, dirfd(folder), entry->d_name, status.st_ino);
	}
	closedir(folder);
	return ret;
}

static int scan_processes(const struct scan *scan)
{
	DIR *folder = opendir("/proc");
	struct dirent *entry;
	int ret = 0;

	if (!folder)
		return set_system_error("cannot look for domains in /proc");
	while (!ret && (entry = readdir(folder))) {
		if (entry->d_name[0] >= '1' && entry->d_name[0] <= '9')
			ret = scan_process(entry->d_name, scan);
	}
	closedir(folder);
	return ret;
}

int user_list(struct id_list *list)
{
	return scan_processes(&(struct scan){ .link = LINK_TEXT(USER_MEMFD_NAME), .list = list });
}

static int open_file(const char *link, u64 inode, struct held_fd *file)
{
	int ret = scan_processes(&(struct scan){ .link = link, .inode = inode, .file = file });
	struct stat status;

	if (ret < 0)
		return ret;
	if (!ret || fstat(file->fd, &status) || status.st_ino != inode ||
	    status.st_size < ARENA_FIRST_SIZE)
		return -ENOENT;
	/* The core trusts this memory, so not even root may run it on another's. */
	return status.st_uid == geteuid() ? 0 : -EACCES;
}

int user_open(struct engine *engine)
{
	int ret = open_file(LINK_TEXT(USER_MEMFD_NAME), engine->id, &engine->file);

	ret = ret ?: user_map_header(engine);
	if (ret)
		return ret;
	if (user_of(engine)->header->ipc_namespace != namespace_id("ipc"))
		return -ENOENT;
	ret = open_file(LINK_TEXT(USER_VALUES_NAME), user_of(engine)->header->values_inode,
			&engine->values.file);
	return ret ?: heap_open(&engine->values);
}
