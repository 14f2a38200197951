/* SPDX-License-Identifier: MIT */
/*
 * Unrelated processes that find each other by a name, on a Unix socket: an abstract one, or a file
 * in a folder that they share. Either name is free once its last descriptor is closed.
 */
#ifndef PSMU_BASE_MEET_H
#define PSMU_BASE_MEET_H

#include <sys/types.h>

#include "base/util.h"
#include "base/vector.h"

#define NO_GROUP ((gid_t)-1)
#define MEET_FOLDER_VARIABLE "PSM_SOCKET_DIR"

/**
 * struct meeting - a name, in a folder or else in the caller's network and IPC namespaces
 * @kind: what it is a name of, as a word for messages
 * @name: the name
 * @group: the group that shares it, or NO_GROUP for the effective user alone
 * @folder: where its socket is, or NULL for the abstract namespace. In a folder the name depends on
 *	neither user nor group, and the folder's group may be admitted too (meet-trust.h).
 */
struct meeting {
	const char *kind;
	const char *name;
	gid_t group;
	const char *folder;
};

/* The meetings in a folder, by the hashes of their names. */
struct meet_list {
	VECTOR(u64) hashes;
};

/* $PSM_SOCKET_DIR, or NULL. */
const char *meet_default_folder(void);
int meet_resolve_folder(const char *folder, char **absolute);
int meet_list(const char *kind, const char *folder, struct meet_list *list);

/* These return a descriptor that does not block, or set the last error. */
int meet_listen(const struct meeting *meeting);
int meet_connect(const struct meeting *meeting);
int meet_connect_as_observer(const struct meeting *meeting);
int meet_connect_to_listed(const struct meeting *meeting, u64 hash);

int meet_accept(int listener, const struct meeting *meeting);
void meet_tidy(const struct meeting *meeting);
int meet_error(const struct meeting *meeting);
int meet_refusal_error(const struct meeting *meeting);
bool meet_is_observer(int socket);
void meet_explain_absence(const struct meeting *meeting);
int meet_send(int socket, const void *bytes, size_t size, const int *fds, size_t nr_fds);
int meet_receive(int socket, void *bytes, size_t size, int *fds, size_t nr_fds, u64 deadline);

#endif /* PSMU_BASE_MEET_H */
