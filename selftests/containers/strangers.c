// SPDX-License-Identifier: MIT
/* Who gets in through a socket folder, and who does not. */
#include <grp.h>
#include <psmu/port.h>

#include "containers/helpers.h"

#define OWNER 1001
#define FRIEND 1002
#define STRANGER 1003
#define TEAM 2001
#define OTHER_TEAM 2002

#define NO_USERS "only root can be several users"
#define AS(uid, group, expression) reap(IN_CHILD((become(uid, group), expression)))

static bool can_be_others(void)
{
	return !geteuid() && !reap(IN_CHILD(setuid(STRANGER)));
}

/* Its own group has the user's number, and it is in @group too. */
static void become(uid_t uid, gid_t group)
{
	OK(setgroups(1, &group) || setgid(uid) || setuid(uid));
	OK(prctl(PR_SET_DUMPABLE, 1) || prctl(PR_SET_PDEATHSIG, SIGKILL));
	umask(077);
}

static int serve(uint32_t group, atomic_bool *is_serving)
{
	become(OWNER, TEAM);
	JOIN("owner", .flags = group ? PSMU_DOMAIN_GROUP : 0, .group = group);
	*is_serving = true;
	return pause();
}

/* Makes a folder of @owner and the TEAM with a domain of the OWNER's, shared with @group if not 0. */
static pid_t start_server(uid_t owner, mode_t mode, uint32_t group)
{
	atomic_bool *is_serving = shared(sizeof(*is_serving));
	pid_t server;

	make_folder();
	OK(chown(folder, owner, TEAM) || chmod(folder, mode));
	server = IN_CHILD(serve(group, is_serving));
	EVENTUALLY(*is_serving);
	return server;
}

static void stop_server(pid_t server)
{
	OK(kill(server, SIGKILL));
	MUST(reap(server) == -SIGKILL);
}

static int is_let_in(const char *text)
{
	return !is_error(TRY("stranger"), -EACCES, text);
}

TEST(the_folders_group_gets_in_whatever_the_umask)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(OWNER, 0770, 0);
	EXPECT_EQ(0, AS(FRIEND, TEAM, visit()));
	stop_server(server);
	/* And may replace the socket that is stale now. */
	EXPECT_EQ(0, AS(FRIEND, TEAM, (JOIN("next"), psmu_domain_destroy(domain))));
	EXPECT_EQ(0, rmdir(folder));
}

TEST(the_owner_of_a_shared_folder_counts_as_in_its_group)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(FRIEND, 0770, 0);
	EXPECT_EQ(0, AS(FRIEND, OTHER_TEAM, visit()));
	stop_server(server);
	remove_folder();
}

TEST(permissions_keep_a_stranger_out)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(OWNER, 0770, 0);
	EXPECT_EQ(0, AS(STRANGER, OTHER_TEAM, is_let_in("Permission denied")));
	/* Now it gets as far as the socket. */
	OK(chmod(folder, 0775));
	EXPECT_EQ(0, AS(STRANGER, OTHER_TEAM, is_let_in("is a stranger's")));
	stop_server(server);
	remove_folder();
}

TEST(credentials_keep_out_whom_the_permissions_let_through)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(OWNER, 0775, 0);
	OK(chmod(socket_path(), 0666));
	EXPECT_EQ(0, AS(STRANGER, OTHER_TEAM, is_let_in("has turned user 1003 away")));
	EXPECT_EQ(0, is_let_in("has turned user 0 away"));
	EXPECT_EQ(0, AS(FRIEND, TEAM, visit()));
	stop_server(server);
	remove_folder();
}

TEST(a_group_that_cannot_write_stays_out)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(OWNER, 0750, 0);
	OK(chmod(socket_path(), 0666));
	EXPECT_EQ(0, AS(FRIEND, TEAM, is_let_in("is a stranger's")));
	stop_server(server);
	remove_folder();
}

TEST(a_folder_that_anyone_can_write_admits_no_group)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(0, 0777, 0);
	OK(chmod(socket_path(), 0666));
	EXPECT_EQ(0, AS(FRIEND, TEAM, is_let_in("is a stranger's")));
	EXPECT_EQ(0, AS(OWNER, OTHER_TEAM, visit()));
	stop_server(server);
	/* Nor is another's stale socket removed there. */
	EXPECT_EQ(0, AS(FRIEND, TEAM, is_let_in("is a stranger's")));
	EXPECT_EQ(1, list_files(folder, NULL));
	remove_folder();
}

static int visit_with_group(void)
{
	REFUSED(-EACCES, "is a stranger's", TRY("visitor"));
	JOIN("visitor", .flags = PSMU_DOMAIN_GROUP, .group = TEAM);
	return psmu_domain_destroy(domain);
}

TEST(the_domains_group_gets_in_through_a_folder_like_tmp)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(0, 01777, TEAM);
	EXPECT_EQ(0, AS(FRIEND, TEAM, visit_with_group()));
	EXPECT_EQ(0, AS(STRANGER, OTHER_TEAM, is_let_in("is a stranger's")));
	EXPECT_EQ(0, AS(OWNER, TEAM, !is_error(TRY("a"), -EINVAL, "all have PSMU_DOMAIN_GROUP")));
	stop_server(server);
	remove_folder();
}

static int visit_unmapped(void)
{
	OK(unshare(CLONE_NEWUSER));
	return is_let_in("does not map");
}

TEST(a_user_namespace_without_a_map_trusts_nobody)
{
	if (!can_make(CLONE_NEWUSER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	JOIN("owner");
	EXPECT_EQ(0, reap(IN_CHILD(visit_unmapped())));
	psmu_domain_destroy(domain);
	remove_folder();
}

TEST(an_unmapped_peer_is_a_stranger)
{
	pid_t server;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	server = start_server(OWNER, 0770, 0);
	EXPECT_EQ(0, AS(OWNER, TEAM, enter_user_namespace() || visit()));
	EXPECT_EQ(0, AS(FRIEND, TEAM, enter_user_namespace() || is_let_in("is a stranger's")));
	stop_server(server);
	remove_folder();
}

static bool has_socket(void)
{
	char name[NAME_MAX + 1];

	return list_files(folder, name) == 1 && *name != '.';
}

static int open_channel(const struct psmu_type *end)
{
	return psmu_channel_open("wire", end, NULL);
}

TEST(a_channel_turns_a_stranger_away_and_waits_on)
{
	pid_t receiver;

	if (!can_be_others())
		SKIP(return, NO_USERS);
	make_folder();
	OK(chown(folder, OWNER, TEAM) || chmod(folder, 0770));
	receiver = IN_CHILD((become(OWNER, TEAM), open_channel(PSMU_RECEIVER) < 0));
	EVENTUALLY(has_socket());
	EXPECT_TRUE(is_error(open_channel(PSMU_SENDER), -EACCES, "has turned user 0 away"));
	EXPECT_EQ(0, AS(FRIEND, TEAM, open_channel(PSMU_SENDER) < 0));
	EXPECT_EQ(0, reap(receiver));
	EXPECT_EQ(0, rmdir(folder));
}

TEST_HARNESS_MAIN
