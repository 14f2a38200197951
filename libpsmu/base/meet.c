// SPDX-License-Identifier: MIT
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/hash.h"
#include "base/meet-folder.h"
#include "base/os.h"

#define MAX_FDS 3
/* All that a stranger is sent, in a folder. No message is so short. */
#define REFUSAL_SIZE 1
#define FOLDER_ADVICE \
	"users who share a folder must be in its group, which alone may write there beside the owner"
#define LIKELY_CAUSES "likely causes: a program that has not started, a misspelt name"

union fd_space {
	struct cmsghdr header;
	char bytes[CMSG_SPACE(MAX_FDS * sizeof(int))];
};

u64 meet_hash(const struct meeting *meeting)
{
	return hash_bytes(HASH_START, meeting->name, strlen(meeting->name));
}

/* Anyone can list the addresses, so the name itself is not in them. */
static socklen_t address_of(const struct meeting *meeting, struct sockaddr_un *address)
{
	bool shared = meeting->group != NO_GROUP;
	int length;

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	length = snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1,
			  "psm/%s/%llu/%c%u/%016llx", meeting->kind, namespace_id("ipc"),
			  shared ? 'g' : 'u', shared ? meeting->group : geteuid(),
			  meet_hash(meeting));
	return offsetof(struct sockaddr_un, sun_path) + 1 + length;
}

/* Sets the last error from errno, and returns -errno. */
int meet_error(const struct meeting *meeting)
{
	char what[128];

	snprintf(what, sizeof(what), "cannot reach %s '%s'", meeting->kind, meeting->name);
	return set_system_error(what);
}

int meet_absence_error(const struct meeting *meeting)
{
	return set_error(-ENOENT, "there is no %s '%s'", meeting->kind, meeting->name);
}

int meet_stranger_error(const struct meeting *meeting)
{
	if (!meeting->folder)
		return set_error(-EACCES,
				 "a stranger has taken the name of %s '%s'; choose another",
				 meeting->kind, meeting->name);
	return set_error(-EACCES,
			 "%s '%s' in the socket folder '%.400s' is a stranger's; " FOLDER_ADVICE,
			 meeting->kind, meeting->name, meeting->folder);
}

/* For meet_receive()'s -EACCES. */
int meet_refusal_error(const struct meeting *meeting)
{
	return set_error(-EACCES,
			 "%s '%s' has turned user %u away as a stranger; " FOLDER_ADVICE
			 ", and their user namespaces must map each other",
			 meeting->kind, meeting->name, geteuid());
}

static int open_socket(const struct meeting *meeting)
{
	int fd;

	if (meeting->group != NO_GROUP && !is_in_group(meeting->group))
		return set_error(-EACCES, "%s '%s' is for group %u, which this process is not in",
				 meeting->kind, meeting->name, meeting->group);
	if (meeting->folder && !own_uid_is_known())
		return set_error(
			-EACCES,
			"cannot reach %s '%s' through a socket folder: user %u stands for every user that this user namespace does not map",
			meeting->kind, meeting->name, geteuid());
	fd = fd_above_stdio(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
	return fd < 0 ? set_system_error("cannot make a socket") : fd;
}

static int abstract_listen(const struct meeting *meeting, int fd)
{
	struct sockaddr_un address;
	socklen_t size = address_of(meeting, &address);

	if (bind(fd, (struct sockaddr *)&address, size) || listen(fd, SOMAXCONN))
		return meet_error(meeting);
	return 0;
}

/* Takes the name. -EADDRINUSE says that someone has it. Call meet_tidy() after closing it. */
int meet_listen(const struct meeting *meeting)
{
	int ret, fd = open_socket(meeting);

	if (fd < 0)
		return fd;
	ret = meeting->folder ? folder_listen(meeting, fd) : abstract_listen(meeting, fd);
	if (ret)
		close(fd);
	return ret ?: fd;
}

static int abstract_connect(const struct meeting *meeting, int fd)
{
	struct sockaddr_un address;
	socklen_t size = address_of(meeting, &address);

	if (!connect(fd, (struct sockaddr *)&address, size))
		return 0;
	return errno == ECONNREFUSED ? meet_absence_error(meeting) : meet_error(meeting);
}

/* Abstract sockets have no permissions, and a file's may be wide, so each side looks at the other. */
static bool peer_is_trusted(int socket, const struct meeting *meeting)
{
	const struct admission admission = admission_of(meeting);

	return admits_peer(&admission, socket);
}

static int connect_socket(const struct meeting *meeting, u64 hash, bool observer)
{
	const struct sockaddr_un unnamed = { .sun_family = AF_UNIX };
	int ret, fd = open_socket(meeting);

	if (fd < 0)
		return fd;
	/*
	 * Without a path the kernel chooses one. Having a name is what marks the caller, and a peer
	 * in another network namespace sees it too.
	 */
	if (observer && bind(fd, (const struct sockaddr *)&unnamed, sizeof(unnamed.sun_family)))
		ret = meet_error(meeting);
	else
		ret = meeting->folder ? folder_connect(meeting, hash, fd) :
					abstract_connect(meeting, fd);
	if (!ret && !peer_is_trusted(fd, meeting))
		ret = meet_stranger_error(meeting);
	if (ret)
		close(fd);
	return ret ?: fd;
}

/* -ENOENT says that nobody listens, and -EAGAIN that too many are waiting. */
int meet_connect(const struct meeting *meeting)
{
	return connect_socket(meeting, meet_hash(meeting), false);
}

/* Connects as an observer, which the listener can tell apart without waiting for a message. */
int meet_connect_as_observer(const struct meeting *meeting)
{
	return connect_socket(meeting, meet_hash(meeting), true);
}

/* The same for one of meet_list()'s hashes. The name of @meeting is only for messages. */
int meet_connect_to_listed(const struct meeting *meeting, u64 hash)
{
	return connect_socket(meeting, hash, true);
}

bool meet_is_observer(int socket)
{
	struct sockaddr_un address;
	socklen_t size = sizeof(address);

	return !getpeername(socket, (struct sockaddr *)&address, &size) &&
	       size > sizeof(address.sun_family);
}

/* Adds to the last error if an address in /proc/net/unix is @meeting's but for its owner. */
static bool explain_namesake(const struct meeting *meeting, const char *line)
{
	bool shared = meeting->group != NO_GROUP;
	char prefix[32], *rest, owner;
	u64 namespace, id;

	snprintf(prefix, sizeof(prefix), " @psm/%s/", meeting->kind);
	line = strstr(line, prefix);
	if (!line)
		return false;
	namespace = strtoull(line + strlen(prefix), &rest, 10);
	if (*rest != '/' || !rest[1])
		return false;
	owner = rest[1];
	id = strtoull(rest + 2, &rest, 10);
	if (*rest != '/' || strtoull(rest + 1, NULL, 16) != meet_hash(meeting))
		return false;

	if (namespace != namespace_id("ipc"))
		return set_error(true, "%s; there is a %s '%s' in another IPC namespace",
				 psmu_last_error(), meeting->kind, meeting->name);
	if (owner != (shared ? 'g' : 'u') || id != (shared ? meeting->group : geteuid()))
		return set_error(true, "%s; there is a %s '%s' of %s %llu", psmu_last_error(),
				 meeting->kind, meeting->name, owner == 'g' ? "group" : "user", id);
	return false;
}

/* Adds to the last error why another program may have looked for @meeting in vain. */
void meet_explain_absence(const struct meeting *meeting)
{
	char line[256];
	FILE *sockets;

	if (meeting->folder) {
		set_error(0,
			  "%s; " LIKELY_CAUSES ", or one whose " MEET_FOLDER_VARIABLE
			  " is not the folder '%.400s'",
			  psmu_last_error(), meeting->folder);
		return;
	}
	sockets = fopen("/proc/net/unix", "re");
	while (sockets && fgets(line, sizeof(line), sockets) && !explain_namesake(meeting, line))
		continue;
	if (sockets)
		fclose(sockets);
	set_error(
		0,
		"%s; " LIKELY_CAUSES
		", another user (share a group), or another IPC or network namespace, as in a container (share a folder, and name it in " MEET_FOLDER_VARIABLE
		")",
		psmu_last_error());
}

/* Never blocks. Returns a descriptor, or -errno: -EACCES if it has turned away another user. */
int meet_accept(int listener, const struct meeting *meeting)
{
	int fd = fd_above_stdio(accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK));

	if (fd < 0)
		return -errno;
	if (peer_is_trusted(fd, meeting))
		return fd;
	if (meeting->folder)
		meet_send(fd, "", REFUSAL_SIZE, NULL, 0);
	close(fd);
	return -EACCES;
}

/* For one short message, which arrives whole. Returns 0 or -errno. */
int meet_send(int socket, const void *bytes, size_t size, const int *fds, size_t nr_fds)
{
	struct iovec piece = { (void *)bytes, size };
	struct msghdr message = { .msg_iov = &piece, .msg_iovlen = 1 };
	union fd_space space = { .bytes = { 0 } };

	if (nr_fds) {
		space.header.cmsg_level = SOL_SOCKET;
		space.header.cmsg_type = SCM_RIGHTS;
		space.header.cmsg_len = CMSG_LEN(nr_fds * sizeof(int));
		memcpy(CMSG_DATA(&space.header), fds, nr_fds * sizeof(int));
		message.msg_control = &space;
		message.msg_controllen = CMSG_SPACE(nr_fds * sizeof(int));
	}
	return sendmsg(socket, &message, MSG_NOSIGNAL) < 0 ? -errno : 0;
}

static int await_input(int socket, u64 deadline)
{
	struct pollfd ready = { .fd = socket, .events = POLLIN };
	int ret;

	do {
		u64 now = now_ns();
		struct timespec left = to_timespec(deadline > now ? deadline - now : 0);

		ret = ppoll(&ready, 1, deadline == NO_DEADLINE ? NULL : &left, NULL);
	} while (ret < 0 && errno == EINTR);
	return ret < 0 ? -errno : ret ? 0 : -ETIMEDOUT;
}

/**
 * meet_receive() - take what meet_send() has sent
 * @socket: a connected socket
 * @bytes: gets the message
 * @size: the size that the message must have
 * @fds: gets its descriptors
 * @nr_fds: how many descriptors it must have
 * @deadline: when to give up, or NO_DEADLINE
 *
 * Return: 0; -ECONNRESET if the peer has hung up; -EPROTO for another message;
 * -EACCES if meet_accept() has turned us away; -EMFILE; or -ETIMEDOUT. The last error is not set.
 */
int meet_receive(int socket, void *bytes, size_t size, int *fds, size_t nr_fds, u64 deadline)
{
	struct iovec piece = { bytes, size };
	union fd_space space = { .bytes = { 0 } };
	struct msghdr message = { .msg_iov = &piece,
				  .msg_iovlen = 1,
				  .msg_control = &space,
				  .msg_controllen = sizeof(space) };
	int got[MAX_FDS], ret = await_input(socket, deadline);
	size_t count = 0, i;
	ssize_t length;

	if (ret)
		return ret;
	length = recvmsg(socket, &message, MSG_CMSG_CLOEXEC);
	if (length <= 0)
		return length ? -errno : -ECONNRESET;
	if (message.msg_controllen && space.header.cmsg_type == SCM_RIGHTS)
		count = min_u64((space.header.cmsg_len - CMSG_LEN(0)) / sizeof(int), MAX_FDS);
	memcpy(got, CMSG_DATA(&space.header), sizeof(got));

	if (length == REFUSAL_SIZE)
		ret = -EACCES;
	else if ((size_t)length != size || count != nr_fds)
		ret = message.msg_flags & MSG_CTRUNC ? -EMFILE : -EPROTO;
	for (i = 0; !ret && i < count; i++) {
		got[i] = fd_above_stdio(got[i]);
		ret = got[i] < 0 ? -EMFILE : 0;
	}
	for (i = 0; i < count; i++) {
		if (!ret)
			fds[i] = got[i];
		else if (got[i] >= 0)
			close(got[i]);
	}
	return ret;
}
