/* SPDX-License-Identifier: MIT */
/*
 * Unrelated processes that find each other by a name, on an abstract Unix socket.
 * Such a name leaves nothing behind: it is free once its last descriptor is closed.
 */
#ifndef PSMU_BASE_MEET_H
#define PSMU_BASE_MEET_H

#include <sys/types.h>

#include "base/util.h"

#define NO_GROUP ((gid_t)-1)

/**
 * struct meeting - a name, in the caller's IPC namespace
 * @kind: what it is a name of, as a word for messages
 * @name: the name
 * @group: the group that shares it, or NO_GROUP for the effective user alone
 */
struct meeting {
	const char *kind;
	const char *name;
	gid_t group;
};

/* These return a descriptor that does not block, or set the last error. */
int meet_listen(const struct meeting *meeting);
int meet_connect(const struct meeting *meeting);
int meet_connect_as_observer(const struct meeting *meeting);

int meet_accept(int listener, gid_t group);
int meet_error(const struct meeting *meeting);
bool meet_is_observer(int socket);
void meet_explain_absence(const struct meeting *meeting);
int meet_send(int socket, const void *bytes, size_t size, const int *fds, size_t nr_fds);
int meet_receive(int socket, void *bytes, size_t size, int *fds, size_t nr_fds, u64 deadline);

#endif /* PSMU_BASE_MEET_H */
