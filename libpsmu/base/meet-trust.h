/* SPDX-License-Identifier: MIT */
/* Whom a meeting admits. Only base/meet*.c use this. */
#ifndef PSMU_BASE_MEET_TRUST_H
#define PSMU_BASE_MEET_TRUST_H

#include "base/meet.h"

/**
 * struct admission - who may come to a meeting, by the ids of the caller's user namespace
 * @in_folder: the meeting is in a folder, which other user namespaces may share
 * @group: the meeting's own, or NO_GROUP
 * @folder_group: the folder's, if that may write there and others may not; or NO_GROUP
 * @folder_owner: counts as a member of @folder_group, since it can choose that group
 * @anyone_writes: anyone can make a file in the folder
 */
struct admission {
	bool in_folder;
	gid_t group;
	gid_t folder_group;
	uid_t folder_owner;
	bool anyone_writes;
};

struct admission admission_of(const struct meeting *meeting);
bool admits_peer(const struct admission *admission, int socket);
bool own_uid_is_known(void);
bool admits_file(const struct admission *admission, uid_t owner, gid_t group);
bool is_in_group(gid_t group);

#endif /* PSMU_BASE_MEET_TRUST_H */
