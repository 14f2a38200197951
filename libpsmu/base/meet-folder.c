// SPDX-License-Identifier: MIT
/*
 * A socket gets its name by link(), once it listens and has its mode. So of two that want a name
 * one gets it, and a file that refuses connections is stale for good. Only a stale file is ever
 * removed, under flock() on the folder, so that nobody removes the one that has just replaced it.
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/meet-folder.h"
#include "base/os.h"

#define FILE_PREFIX "psm-%s-"
#define FILE_NAME_SIZE 64
#define LOCK_RETRY_USEC 500
/* The lock is held for a few system calls, unless its holder is stopped or is another program. */
#define LOCK_TIMEOUT_NS (5 * NSEC_PER_SEC)
#define TIDY_TIMEOUT_NS (100 * NSEC_PER_MSEC)

/**
 * struct place - where a meeting's socket is, or is to be
 * @meeting: the meeting
 * @admission: whose files and sockets are trusted
 * @folder: a descriptor of the folder, with O_PATH
 * @file: the socket's name in it
 */
struct place {
	const struct meeting *meeting;
	struct admission admission;
	int folder;
	char file[FILE_NAME_SIZE];
};

const char *meet_default_folder(void)
{
	const char *folder = secure_getenv(MEET_FOLDER_VARIABLE);

	return folder && *folder ? folder : NULL;
}

/* Never -ENOENT, which would say that the folder is fine and that nobody listens there. */
static int folder_error(const char *verb, const char *folder)
{
	char what[512];
	int ret;

	snprintf(what, sizeof(what), "cannot %s the socket folder '%.400s'", verb, folder);
	ret = set_system_error(what);
	return ret == -ENOENT ? -ENOTDIR : ret;
}

/* Gives *@absolute a path that outlasts a chdir(), to be passed to free(); NULL for no @folder. */
int meet_resolve_folder(const char *folder, char **absolute)
{
	*absolute = folder ? realpath(folder, NULL) : NULL;
	return folder && !*absolute ? folder_error("use", folder) : 0;
}

static int place_open(struct place *place, const struct meeting *meeting, u64 hash)
{
	*place = (struct place){ .meeting = meeting };
	place->folder = fd_above_stdio(open(meeting->folder, O_PATH | O_DIRECTORY | O_CLOEXEC));
	if (place->folder < 0)
		return folder_error("use", meeting->folder);
	place->admission = admission_of(meeting);
	snprintf(place->file, sizeof(place->file), FILE_PREFIX "%016llx", meeting->kind, hash);
	return 0;
}

/*
 * An address for descriptor @fd, followed by @suffix. By /proc it is short whatever the folder's
 * path, and leads to the file that we have examined. Without /proc, it is the path of @file.
 */
static int address_of(const struct place *place, int fd, const char *suffix, const char *file,
		      struct sockaddr_un *address)
{
	int length, size = sizeof(address->sun_path);

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (access("/proc/thread-self/fd", F_OK))
		length = snprintf(address->sun_path, size, "%s/%s", place->meeting->folder, file);
	else
		length = snprintf(address->sun_path, size, "/proc/thread-self/fd/%d%s", fd, suffix);
	if (length < size)
		return 0;
	return set_error(-ENAMETOOLONG,
			 "the socket folder's path '%.400s' is too long while /proc is not mounted",
			 place->meeting->folder);
}

/* Returns a descriptor of the socket's file, with O_PATH; -ENOENT; or an error. */
static int open_file(const struct place *place, struct stat *status)
{
	const struct meeting *meeting = place->meeting;
	int ret, fd = openat(place->folder, place->file, O_PATH | O_NOFOLLOW | O_CLOEXEC);

	if (fd < 0 && errno == ENOENT)
		return -ENOENT;
	if (fd < 0)
		return folder_error("use", meeting->folder);
	if (fstat(fd, status))
		ret = folder_error("use", meeting->folder);
	else if (!S_ISSOCK(status->st_mode))
		ret = set_error(-EACCES, "'%.400s/%s' is no socket, and is in the way of %s '%s'",
				meeting->folder, place->file, meeting->kind, meeting->name);
	else if (!admits_file(&place->admission, status->st_uid, status->st_gid))
		ret = meet_stranger_error(meeting);
	else
		return fd;
	close(fd);
	return ret;
}

/* Returns 0; -ENOENT; -ECONNREFUSED for a stale file; -EPROTOTYPE; or an error. */
static int connect_to_file(const struct place *place, int socket)
{
	struct sockaddr_un address;
	struct stat status;
	int ret, file = open_file(place, &status);

	if (file < 0)
		return file;
	ret = address_of(place, file, "", place->file, &address);
	if (!ret && connect(socket, (struct sockaddr *)&address, sizeof(address))) {
		ret = -errno;
		if (ret == -EACCES)
			meet_stranger_error(place->meeting);
		else if (ret != -ENOENT && ret != -ECONNREFUSED && ret != -EPROTOTYPE)
			meet_error(place->meeting);
	}
	close(file);
	return ret;
}

int folder_connect(const struct meeting *meeting, u64 hash, int socket)
{
	struct place place;
	int ret = place_open(&place, meeting, hash);

	if (ret)
		return ret;
	ret = connect_to_file(&place, socket);
	close(place.folder);
	if (ret == -EPROTOTYPE)
		return meet_stranger_error(meeting);
	return ret == -ENOENT || ret == -ECONNREFUSED ? meet_absence_error(meeting) : ret;
}

/* As connect_to_file(). A live socket refuses this one for its type, and so notices nothing. */
static int probe(const struct place *place)
{
	int ret, fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return set_system_error("cannot make a socket");
	ret = connect_to_file(place, fd);
	close(fd);
	return ret;
}

/* Returns the descriptor that holds the lock, or an error. */
static int lock_folder(const struct place *place, u64 timeout)
{
	int ret, fd = openat(place->folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	u64 deadline = time_after(timeout);

	if (fd < 0)
		return folder_error("lock", place->meeting->folder);
	while ((ret = flock(fd, LOCK_EX | LOCK_NB)) && errno == EWOULDBLOCK && now_ns() < deadline)
		usleep(LOCK_RETRY_USEC);
	if (!ret)
		return fd;
	if (errno == EWOULDBLOCK)
		ret = set_error(
			-EBUSY,
			"cannot remove the stale socket '%.400s/%s': another process keeps the folder locked",
			place->meeting->folder, place->file);
	else
		ret = folder_error("lock", place->meeting->folder);
	close(fd);
	return ret;
}

/* Returns 0 if the name is free now, -EADDRINUSE, or an error. */
static int remove_if_stale(const struct place *place, u64 timeout)
{
	int lock, ret = probe(place);

	if (ret == -ECONNREFUSED) {
		lock = lock_folder(place, timeout);
		if (lock < 0)
			return lock;
		ret = probe(place);
		if (ret == -ECONNREFUSED && unlinkat(place->folder, place->file, 0))
			ret = folder_error("remove a stale socket from", place->meeting->folder);
		/* A child that was forked meanwhile has a copy, so closing might not unlock. */
		flock(lock, LOCK_UN);
		close(lock);
	}
	if (ret == -ENOENT || ret == -ECONNREFUSED)
		return 0;
	return !ret || ret == -EPROTOTYPE ? -EADDRINUSE : ret;
}

/* Whatever the umask. A file has one group, so for two only the credentials keep others out. */
static int set_access(const struct place *place, const char *file)
{
	const struct admission *admission = &place->admission;
	gid_t group = admission->group != NO_GROUP ? admission->group : admission->folder_group;
	mode_t mode = group == NO_GROUP ? 0600 : 0660;

	if (group != NO_GROUP &&
	    (fchownat(place->folder, file, -1, group, AT_SYMLINK_NOFOLLOW) ||
	     (admission->folder_group != NO_GROUP &&
	      (admission->folder_group != group || admission->folder_owner != geteuid()))))
		mode = 0666;
	if (!fchmodat(place->folder, file, mode, AT_SYMLINK_NOFOLLOW))
		return 0;
	/* That may need /proc. Where a stranger could swap in a link, the umask has to stand. */
	if (errno != EOPNOTSUPP)
		return -1;
	return admission->anyone_writes ? 0 : fchmodat(place->folder, file, mode, 0);
}

static int take_name(const struct place *place, int socket)
{
	char suffix[FILE_NAME_SIZE], *temporary = suffix + 1;
	struct sockaddr_un address;
	struct stat status;
	int ret;

	/* No two sockets have one inode, whatever their namespaces. */
	if (fstat(socket, &status))
		return meet_error(place->meeting);
	snprintf(suffix, sizeof(suffix), "/.psm-%llx-%llx", (u64)status.st_ino, now_ns());
	ret = address_of(place, place->folder, suffix, temporary, &address);
	if (ret)
		return ret;
	if (bind(socket, (struct sockaddr *)&address, sizeof(address)))
		return folder_error("make a socket in", place->meeting->folder);
	if (set_access(place, temporary) || listen(socket, SOMAXCONN) ||
	    linkat(place->folder, temporary, place->folder, place->file, 0))
		ret = errno == EEXIST ? -EADDRINUSE :
					folder_error("make a socket in", place->meeting->folder);
	unlinkat(place->folder, temporary, 0);
	return ret;
}

int folder_listen(const struct meeting *meeting, int socket)
{
	struct place place;
	int ret = place_open(&place, meeting, meet_hash(meeting));

	if (ret)
		return ret;
	ret = remove_if_stale(&place, LOCK_TIMEOUT_NS) ?: take_name(&place, socket);
	close(place.folder);
	errno = -ret;
	return ret == -EADDRINUSE ? meet_error(meeting) : ret;
}

/* After closing a listener: removes its file, unless another process still has the socket. */
void meet_tidy(const struct meeting *meeting)
{
	struct place place;
	char *last_error;

	if (!meeting->folder)
		return;
	last_error = strdup(psmu_last_error());
	if (!place_open(&place, meeting, meet_hash(meeting))) {
		remove_if_stale(&place, TIDY_TIMEOUT_NS);
		close(place.folder);
	}
	if (last_error)
		set_error_text(0, last_error);
	free(last_error);
}

/* Fills in @list, to be freed also after an error, for the sockets of one @kind. Some may be stale. */
int meet_list(const char *kind, const char *folder, struct meet_list *list)
{
	DIR *files = opendir(folder);
	char prefix[FILE_NAME_SIZE], *end;
	size_t length = snprintf(prefix, sizeof(prefix), FILE_PREFIX, kind);
	const struct dirent *entry;
	int ret = 0;

	*list = (struct meet_list){ 0 };
	if (!files)
		return folder_error("read", folder);
	while (!ret && (entry = readdir(files))) {
		u64 hash;

		if (strncmp(entry->d_name, prefix, length) != 0)
			continue;
		hash = strtoull(entry->d_name + length, &end, 16);
		if (!*end)
			ret = vector_append(&list->hashes, hash);
	}
	closedir(files);
	return ret;
}
