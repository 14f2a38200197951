// SPDX-License-Identifier: MIT
/*
 * Finding the user engine's domains. A memfd has no name that
 * could be left behind; observers reach it through a member's /proc/PID/fd.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/vector.h"
#include "engine/user.h"

#define LINK_TEXT(name) "/memfd:" name " (deleted)"
#define LINK_SIZE sizeof(LINK_TEXT(USER_MEMFD_NAME))

_Static_assert(sizeof(USER_VALUES_NAME) == sizeof(USER_MEMFD_NAME), "one buffer does for both");

/* A walk over the descriptors whose link is @link. It ends when @visit returns non-zero. */
struct scan {
	const char *link;
	int (*visit)(int folder, const char *name, u64 inode, void *context);
	void *context;
};

/* A process may have ended, or be another user's. Our own shortage must not hide a domain. */
static int pass_over(const char *what)
{
	return errno == ENOMEM || errno == EMFILE || errno == ENFILE ? set_system_error(what) : 0;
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
		return pass_over(path);
	while (!ret && (entry = readdir(folder))) {
		ssize_t length = readlinkat(dirfd(folder), entry->d_name, text, sizeof(text));

		if (length == sizeof(text) - 1 && !memcmp(text, scan->link, length) &&
		    !fstatat(dirfd(folder), entry->d_name, &status, 0))
			ret = scan->visit(dirfd(folder), entry->d_name, status.st_ino,
					  scan->context);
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

struct id_list {
	VECTOR(uint64_t) ids;
};

static int note_id(int folder, const char *name, u64 id, void *context)
{
	struct id_list *list = context;

	(void)folder;
	(void)name;
	if (!vector_add(&list->ids))
		return -ENOMEM;
	*vector_last(&list->ids) = id;
	return 0;
}

int user_list(uint64_t **ids)
{
	struct id_list list = { 0 };
	int ret = scan_processes(&(struct scan){ LINK_TEXT(USER_MEMFD_NAME), note_id, &list });

	if (ret) {
		free(list.ids.at);
		return ret;
	}
	*ids = list.ids.at;
	return (int)list.ids.count;
}

struct wanted {
	u64 inode;
	struct held_fd *file;
};

static int open_if_wanted(int folder, const char *name, u64 inode, void *context)
{
	const struct wanted *wanted = context;

	if (inode != wanted->inode)
		return 0;
	if (fd_hold(wanted->file, openat(folder, name, O_RDWR | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)))
		return pass_over("cannot open the domain");
	return 1;
}

static int open_file(const char *link, u64 inode, struct held_fd *file)
{
	struct wanted wanted = { inode, file };
	int ret = scan_processes(&(struct scan){ link, open_if_wanted, &wanted });
	struct stat status;

	if (ret < 0)
		return ret;
	if (!ret || fstat(file->fd, &status) || status.st_ino != inode ||
	    status.st_size < ARENA_FIRST_SIZE)
		return -ENOENT;
	/* The core trusts this memory, so not even root may run it on another's. */
	return status.st_uid == geteuid() ? 0 : -EACCES;
}

int user_open(struct engine *engine, u64 id)
{
	int ret = open_file(LINK_TEXT(USER_MEMFD_NAME), id, &engine->file) ?:
									     user_map_header(engine);

	if (ret)
		return ret;
	if (engine->header->ipc_namespace != namespace_id("ipc"))
		return -ENOENT;
	return open_file(LINK_TEXT(USER_VALUES_NAME), engine->header->values_inode, &engine->values.file) ?:
		       heap_open(&engine->values);
}
