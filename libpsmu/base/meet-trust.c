// SPDX-License-Identifier: MIT
#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/meet-trust.h"

#define MAX_GROUPS 1024
#define MAX_ACL_ENTRIES 128
#define USUAL_OVERFLOW_ID 65534

/* The last number on a file's first line, or @otherwise. */
static unsigned long last_number(const char *path, unsigned long otherwise)
{
	FILE *file = fopen(path, "re");
	char line[64];

	if (!file)
		return otherwise;
	if (fgets(line, sizeof(line), file))
		otherwise = strtoul(strrchr(line, ' ') ?: line, NULL, 10);
	fclose(file);
	return otherwise;
}

/* All ids that a user namespace does not map look alike in it, as the kernel's overflow id. */
static bool uid_is_known(uid_t uid)
{
	return uid != last_number("/proc/sys/kernel/overflowuid", USUAL_OVERFLOW_ID) ||
	       last_number("/proc/self/uid_map", 0) == UINT32_MAX;
}

static bool gid_is_known(gid_t gid)
{
	return gid != last_number("/proc/sys/kernel/overflowgid", USUAL_OVERFLOW_ID) ||
	       last_number("/proc/self/gid_map", 0) == UINT32_MAX;
}

/* With an access control list, a mode's bits for the group are only a limit on the list's entries. */
static bool acl_lets_group_write(const char *folder)
{
	struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[MAX_ACL_ENTRIES];
	} acl;
	ssize_t size = getxattr(folder, "system.posix_acl_access", &acl, sizeof(acl));
	size_t i;

	if (size < (ssize_t)sizeof(acl.header))
		return size < 0 && errno != ERANGE;
	for (i = 0; i < (size - sizeof(acl.header)) / sizeof(acl.entries[0]); i++) {
		if (le16toh(acl.entries[i].e_tag) == ACL_GROUP_OBJ)
			return le16toh(acl.entries[i].e_perm) & ACL_WRITE;
	}
	return false;
}

/* A folder that cannot be looked at admits nobody by itself. */
struct admission admission_of(const struct meeting *meeting)
{
	struct admission admission = { .in_folder = meeting->folder,
				       .group = meeting->group,
				       .folder_group = NO_GROUP,
				       .anyone_writes = true };
	struct stat folder;

	if (!meeting->folder || stat(meeting->folder, &folder))
		return admission;
	admission.anyone_writes = folder.st_mode & 0002;
	admission.folder_owner = folder.st_uid;
	if (!admission.anyone_writes && folder.st_mode & 0020 && gid_is_known(folder.st_gid) &&
	    acl_lets_group_write(meeting->folder))
		admission.folder_group = folder.st_gid;
	return admission;
}

static bool admits_group(const struct admission *admission, gid_t group)
{
	return group != NO_GROUP &&
	       (group == admission->group || group == admission->folder_group) &&
	       (!admission->in_folder || gid_is_known(group));
}

static bool is_folder_owner(const struct admission *admission, uid_t uid)
{
	return admission->folder_group != NO_GROUP && uid == admission->folder_owner;
}

/* Goes by the credentials with which the peer has connected, or has begun to listen. */
bool admits_peer(const struct admission *admission, int socket)
{
	gid_t groups[MAX_GROUPS];
	struct ucred peer;
	socklen_t size = sizeof(peer), i;

	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) ||
	    (admission->in_folder && !uid_is_known(peer.uid)))
		return false;
	/* An abstract name with a group is the group's alone. */
	if (peer.uid == geteuid() && (admission->in_folder || admission->group == NO_GROUP))
		return true;
	if (is_folder_owner(admission, peer.uid) || admits_group(admission, peer.gid))
		return true;
	size = sizeof(groups);
	if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size))
		return false;
	for (i = 0; i < size / sizeof(groups[0]); i++) {
		if (admits_group(admission, groups[i]))
			return true;
	}
	return false;
}

/* Whether this process can tell its own user from a stranger. */
bool own_uid_is_known(void)
{
	return uid_is_known(geteuid());
}

/* Whether a file in the folder can have been put there by nobody who is not admitted. */
bool admits_file(const struct admission *admission, uid_t owner, gid_t group)
{
	return !admission->anyone_writes ||
	       (uid_is_known(owner) && (owner == geteuid() || admits_group(admission, group)));
}

/* Only for a better message than a peer's refusal, so with too many groups it says yes. */
bool is_in_group(gid_t group)
{
	gid_t groups[MAX_GROUPS];
	int count = getgroups(MAX_GROUPS, groups);
	bool found = count < 0 || group == getegid();

	while (count-- > 0)
		found |= groups[count] == group;
	return found;
}
