// SPDX-License-Identifier: MIT
/* The socket folder: how it is named, and what is left in it. */
#include <psmu/control.h>
#include <psmu/port.h>
#include <sys/file.h>

#include "containers/helpers.h"

#define RACERS 6

static int visit_without_device(void)
{
	OK(hide("/dev"));
	return visit();
}

TEST(a_container_joins_without_the_device)
{
	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	JOIN("owner", .founders = (const char *[]){ "owner", "visitor", NULL });
	EXPECT_EQ(0, reap(CONTAINED(CONTAINER, visit_without_device())));
	EXPECT_EQ(1, list_files(folder, NULL));
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(folder));
}

TEST(the_option_overrides_the_variable_and_outlasts_chdir)
{
	const char *relative = folder + strlen("/tmp/");
	struct psmu_control *control;

	make_folder();
	OK(setenv("PSM_SOCKET_DIR", "/missing", true) || chdir("/tmp"));
	JOIN("owner", .socket_dir = relative);
	OK(psmu_control_find("boxed", PSMU_OPTS(psmu_domain_opts, .socket_dir = relative),
			     &control));
	OK(chdir("/"));
	EXPECT_EQ(0, psmu_control_hold(control));
	psmu_control_close(control);
	EXPECT_EQ(1, list_files(folder, NULL));
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(folder));
}

TEST(options_of_the_first_release_take_the_variable)
{
	const struct psmu_domain_opts opts = {
		.size = offsetof(struct psmu_domain_opts, socket_dir), .socket_dir = "/unread"
	};

	make_folder();
	ASSERT_EQ(0, psmu_domain_join("boxed", "owner", &opts, &domain));
	EXPECT_EQ(1, list_files(folder, NULL));
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(folder));
}

static int join_without_proc(const char *long_path)
{
	OK(hide("/proc"));
	REFUSED(-ENAMETOOLONG, "too long while /proc", TRY("visitor", .socket_dir = long_path));
	JOIN("owner");
	return psmu_domain_destroy(domain);
}

TEST(a_long_path_works_where_proc_is_mounted)
{
	char path[sizeof(folder) + 201];

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	snprintf(path, sizeof(path), "%s/%0200d", folder, 0);
	OK(mkdir(path, 0700));
	JOIN("owner", .socket_dir = path);
	EXPECT_EQ(0, reap(CONTAINED(CONTAINER, join_without_proc(path))));
	EXPECT_EQ(0, reap(IN_CHILD(setenv("PSM_SOCKET_DIR", path, true) || visit())));
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(path) || rmdir(folder));
}

TEST(a_missing_folder_is_not_a_missing_domain)
{
	EXPECT_TRUE(is_error(TRY("owner", .socket_dir = "/no/such"), -ENOTDIR,
			     "socket folder '/no/such': No such file"));
	EXPECT_TRUE(is_error(TRY("owner", .socket_dir = "/dev/null"), -ENOTDIR, "Not a directory"));
}

static int use_read_only_folder(void)
{
	OK(mount(folder, folder, NULL, MS_BIND, NULL));
	/* A user namespace may not clear the other flags. */
	OK(mount(NULL, folder, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY | MS_NOSUID | MS_NODEV,
		 NULL));
	REFUSED(-EROFS, "cannot make a socket in", psmu_domain_join("new", "a", NULL, &domain));
	return visit();
}

TEST(a_read_only_folder_lets_one_join_and_not_create)
{
	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	JOIN("owner");
	EXPECT_EQ(0, reap(CONTAINED(CONTAINER, use_read_only_folder())));
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(folder));
}

static void leave_stale_socket(void)
{
	MUST(reap(IN_CHILD((JOIN("crashed"), raise(SIGKILL)))) == -SIGKILL);
	MUST(list_files(folder, NULL) == 1);
}

struct race {
	atomic_int ready;
	atomic_int joined;
	uint64_t ids[RACERS];
};

static int race_for_name(struct race *race)
{
	int number = race->ready++;
	char name[16];

	snprintf(name, sizeof(name), "racer%d", number);
	while (race->ready < RACERS)
		sched_yield();
	JOIN(name);
	race->ids[number] = psmu_domain_id(domain);
	race->joined++;
	EVENTUALLY(race->joined == RACERS);
	return psmu_domain_destroy(domain);
}

TEST(racers_replace_a_stale_socket_by_one_domain)
{
	make_folder();
	for (int round = 0; round < 5; round++) {
		struct race *race = shared(sizeof(*race));
		pid_t racers[RACERS];

		leave_stale_socket();
		for (int i = 0; i < RACERS; i++)
			racers[i] = IN_CHILD(race_for_name(race));
		for (int i = 0; i < RACERS; i++) {
			EXPECT_EQ(0, reap(racers[i]));
			EXPECT_EQ(race->ids[0], race->ids[i]);
		}
		EXPECT_EQ(0, list_files(folder, NULL));
	}
	remove_folder();
}

/* As if another process had found the socket stale first, and were about to replace it. */
TEST(a_stale_socket_is_examined_again_under_the_lock)
{
	pid_t second;
	int lock;

	make_folder();
	leave_stale_socket();
	lock = open(folder, O_RDONLY);
	OK(flock(lock, LOCK_EX));
	second = IN_CHILD((JOIN("second"), census(domain).nr_threads != 2));
	usleep(50000);
	OK(unlink(socket_path()));
	JOIN("first");
	OK(flock(lock, LOCK_UN));
	EXPECT_EQ(0, reap(second));
	psmu_domain_destroy(domain);
	remove_folder();
}

TEST(a_file_or_link_under_the_name_is_left_alone)
{
	char path[PATH_MAX];

	make_folder();
	leave_stale_socket();
	snprintf(path, sizeof(path), "%s", socket_path());
	OK(unlink(path) || symlink("elsewhere", path));
	EXPECT_TRUE(is_error(TRY("owner"), -EACCES, "is no socket, and is in the way"));
	OK(unlink(path) || close(creat(path, 0600)));
	EXPECT_TRUE(is_error(TRY("owner"), -EACCES, "is no socket, and is in the way"));
	EXPECT_EQ(0, unlink(path) || rmdir(folder));
}

static int observe_until_killed(atomic_bool *has_found)
{
	struct psmu_control *control;

	OK(psmu_control_find("boxed", NULL, &control));
	*has_found = true;
	return pause();
}

TEST(an_observer_in_another_network_namespace_does_not_keep_the_name)
{
	atomic_bool *has_found = shared(sizeof(*has_found));
	pid_t observer;

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	JOIN("owner");
	observer = CONTAINED(CONTAINER, observe_until_killed(has_found));
	EVENTUALLY(*has_found);
	psmu_domain_destroy(domain);
	EXPECT_EQ(0, rmdir(folder));
	OK(kill(observer, SIGKILL));
	reap(observer);
}

TEST(a_channel_opens_between_containers)
{
	pid_t sender;

	if (!can_make(CONTAINER))
		SKIP(return, NO_NAMESPACES);
	make_folder();
	sender = CONTAINED(CONTAINER, psmu_channel_open("wire", PSMU_SENDER, NULL) < 0);
	EXPECT_LE(0, psmu_channel_open("wire", PSMU_RECEIVER, NULL));
	EXPECT_EQ(0, reap(sender));
	EXPECT_EQ(0, rmdir(folder));
}

TEST(the_hint_for_a_missing_domain_names_the_variable)
{
	EXPECT_TRUE(is_error(
		psmu_domain_join("nobody's", "a",
				 PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_EXISTING),
				 &domain),
		-ENOENT, "share a folder, and name it in PSM_SOCKET_DIR"));
	make_folder();
	EXPECT_TRUE(is_error(TRY("a", .flags = PSMU_DOMAIN_EXISTING), -ENOENT,
			     "PSM_SOCKET_DIR is not the folder '/tmp/psm folder "));
	remove_folder();
}

TEST_HARNESS_MAIN
