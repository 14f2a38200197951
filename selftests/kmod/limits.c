// SPDX-License-Identifier: MIT
/* Large domains, many domains, and the caps on their memory. */
#include <sched.h>
#include <sys/stat.h>

#include "endless.h"
#include "kernel-version.h"

#define CAP "/sys/module/psm/parameters/user_memory_kb"
#define REQUEST_MS "/sys/module/psm/parameters/request_ms"
#define CGROUPS "/sys/fs/cgroup"
#define CGROUP CGROUPS "/psm-selftest"
#define LARGE 100000

/* The cap is the whole machine's, so this program must run alone. */
static char usual_cap[16];
static pid_t harness;

static void restore_machine(void)
{
	write_file(CAP, usual_cap);
	write_file(REQUEST_MS, "30000");
	rmdir(CGROUP);
}

/* A time-out kills a test with its teardown, so the next test and the harness clean up. */
static void restore_at_exit(void)
{
	if (getpid() == harness)
		restore_machine();
}

/* clang-format off */
FIXTURE(memory) {};
/* clang-format on */

FIXTURE_SETUP(memory)
{
	restore_machine();
}

FIXTURE_TEARDOWN(memory)
{
}

/* Fork threads on the root's own carrier, each with one claim. */
static int fork_light(const struct carrier *root, int count)
{
	int var = add_var(root);

	SEND(root, PSM_OP_FORK, .arg = 2);
	for (int i = 0; i < count; i++) {
		SEND(root, PSM_OP_CHILD, .arg = root->id, .codes = FINISH);
		SEND(root, PSM_OP_GRANT, .var = var, .methods = WRITE);
	}
	return join(root);
}

static int finish_light(const struct carrier *root)
{
	struct psm_event event;

	do {
		event = take_event(root);
		if (event.kind == PSM_EVENT_START)
			send_op(root,
				(struct psm_op){ .opcode = PSM_OP_EXIT, .thread = event.thread });
		else if (!event.kind)
			MUST(enter_wait(root) == 0);
	} while (event.kind <= PSM_EVENT_START);
	return event.kind;
}

TEST_F_TIMEOUT(memory, a_request_has_only_so_much_time, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());

	ask_for_endless_work(&domain.root);
	write_file(REQUEST_MS, "100");
	EXPECT_EQ(-EDQUOT, enter(&domain.root));
	restore_machine();
	stop(&domain);
}

TEST_F_TIMEOUT(memory, a_kill_ends_a_long_request, SLOW_SECONDS)
{
	int status;
	pid_t pid;

	write_file(REQUEST_MS, "4000000000");
	pid = fork();
	if (!pid) {
		struct domain domain = start_with(largest_config());

		ask_for_endless_work(&domain.root);
		alarm(1);
		_exit(enter(&domain.root));
	}
	ASSERT_EQ(pid, waitpid(pid, &status, 0));
	EXPECT_EQ(SIGALRM, WTERMSIG(status));
	restore_machine();
}

TEST_F_TIMEOUT(memory, the_stated_sizes_fit_together, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());
	struct psm_add_var var = {
		.carrier = domain.root.id,
		.thread = domain.root.thread,
		.policy = 1,
		.bytes = 8,
	};
	struct psm_census census;

	ASSERT_EQ(1, add_var(&domain.root));
	for (int i = 2; i < LARGE; i++)
		ASSERT_EQ(i, request(domain.fd, PSM_IOC_ADD_VAR, &var));
	for (int i = 0; i < 2048; i++)
		attach(domain.fd);
	ASSERT_EQ(0, fork_light(&domain.root, LARGE));

	census = summary(domain.fd).census;
	EXPECT_EQ(LARGE + 1, census.threads);
	EXPECT_EQ(LARGE, census.variables);
	EXPECT_EQ(2049, census.carriers);
	EXPECT_EQ(PSM_EVENT_JOINED, finish_light(&domain.root));
}

TEST_F_TIMEOUT(memory, carriers_run_out, SLOW_SECONDS)
{
	struct domain domain = start();

	for (unsigned int id = 2; id < PSM_CARRIER_IDS; id++)
		ASSERT_EQ(id, carrier_request(domain.fd, PSM_IOC_ATTACH, 0));
	EXPECT_EQ(-ENOSPC, carrier_request(domain.fd, PSM_IOC_ATTACH, 0));
	EXPECT_EQ(0, enter(&domain.root));
}

TEST_F_TIMEOUT(memory, many_domains, SLOW_SECONDS)
{
	static struct domain domains[500];

	for (size_t i = 0; i < ARRAY_SIZE(domains); i++) {
		domains[i] = start_with(largest_config());
		if (i % 2)
			ASSERT_EQ(-EIO, fail_with(&domains[i].root, EIO));
	}
	for (size_t i = 0; i < ARRAY_SIZE(domains); i++) {
		send_pause(&domains[i].root);
		ASSERT_EQ(i % 2 ? -EIO : PSM_EVENT_TICK, await(&domains[i].root));
		stop(&domains[i]);
		ASSERT_FALSE(listed(domains[i].id));
	}
}

TEST_F_TIMEOUT(memory, a_domains_own_limit, SLOW_SECONDS)
{
	struct domain domain = start();

	EXPECT_EQ(-EDQUOT, fork_light(&domain.root, default_config().limits.threads));
	EXPECT_EQ(PSM_LIMIT_THREADS, summary(domain.fd).failure.detail);
}

TEST_F_TIMEOUT(memory, the_cap_is_for_each_user, SLOW_SECONDS)
{
	struct psm_create config = largest_config();
	struct domain quiet, greedy;

	write_file(CAP, "1024");
	ASSERT_EQ(0, seteuid(1000));
	quiet = start_with(config);
	greedy = start_with(config);
	EXPECT_EQ(-ENOMEM, fork_light(&greedy.root, 10000));
	EXPECT_EQ(PSM_CAUSE_MEMORY, summary(greedy.fd).failure.cause);
	while (carrier_request(quiet.fd, PSM_IOC_ATTACH, 0) > 0)
		ASSERT_GT(100, number(quiet.id, "carriers"));
	EXPECT_EQ(-ENOMEM, carrier_request(quiet.fd, PSM_IOC_ATTACH, 0));
	EXPECT_EQ(-ENOMEM, request(open_device(), PSM_IOC_CREATE, &config));

	/* A domain that does not grow is not affected, nor is another user. */
	send_pause(&quiet.root);
	EXPECT_EQ(PSM_EVENT_TICK, await(&quiet.root));
	ASSERT_EQ(0, seteuid(0));
	EXPECT_LT(0, request(open_device(), PSM_IOC_CREATE, &config));

	stop(&greedy);
	EXPECT_EQ(0, fork_light(&quiet.root, 1000));
}

/* Returns how many domains fit, as user @uid of the present namespace. They stay. */
static int fill_cap_as(uid_t uid)
{
	struct psm_create config = default_config();
	int count = 0;

	MUST(seteuid(0) == 0 && seteuid(uid) == 0);
	while (request(open_device(), PSM_IOC_CREATE, &config) > 0)
		count++;
	return count;
}

/* How many domains fit for a second id, in a namespace of @maker's in which one is at the cap. */
static int room_for_second_id(uid_t maker)
{
	char path[64];
	pid_t pid = spawn();

	if (!pid) {
		become(maker);
		MUST(unshare(CLONE_NEWUSER) == 0 && raise(SIGSTOP) == 0);
		MUST(setresuid(0, 0, 0) == 0 && fill_cap_as(1) > 0);
		_exit(fill_cap_as(2));
	}
	MUST(waitpid(pid, NULL, WUNTRACED) == pid);
	snprintf(path, sizeof(path), "/proc/%d/uid_map", pid);
	write_file(path, "0 100000 3");
	MUST(kill(pid, SIGCONT) == 0);
	return reap(pid);
}

TEST_F_TIMEOUT(memory, a_users_namespace_shares_one_cap, SLOW_SECONDS)
{
	write_file(CAP, "256");
	EXPECT_EQ(0, room_for_second_id(1000));
	EXPECT_LT(0, room_for_second_id(0));
}

TEST_F_TIMEOUT(memory, freed_memory_is_used_again, SLOW_SECONDS)
{
	struct domain domain = start();

	write_file(CAP, "1024");
	for (int round = 0; round < 20; round++) {
		ASSERT_EQ(0, fork_light(&domain.root, 500));
		ASSERT_EQ(PSM_EVENT_JOINED, finish_light(&domain.root));
	}
}

TEST_F_TIMEOUT(memory, pages_of_the_board_count_against_the_cap, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());
	const size_t size = 4 << 20;
	char *board = map(domain.fd, PSM_OFF_BOARD, size, PROT_READ);
	pid_t pid;

	write_file(CAP, "1024");
	pid = spawn();
	if (!pid)
		_exit(memchr(board, 0xa5, size) != NULL);
	EXPECT_EQ(-SIGBUS, reap(pid));
}

static void enter_cgroup(void)
{
	write_file(CGROUPS "/cgroup.subtree_control", "+memory");
	MUST(mkdir(CGROUP, 0755) == 0 || errno == EEXIST);
	write_file(CGROUP "/cgroup.procs", "0");
}

static long cgroup_bytes(void)
{
	return strtol(read_file(CGROUP "/memory.current"), NULL, 10);
}

TEST_F_TIMEOUT(memory, the_cgroup_pays_for_shared_pages, SLOW_SECONDS)
{
	static const uint64_t areas[] = { PSM_OFF_BOARD, PSM_OFF_CELLS, PSM_OFF_VALUES };
	/* Before, a page of the kernel's that is charged cannot be mapped: board and queues. */
	const bool charges_all = kernel_is_at_least(5, 11);
	const long size = 4 << 20;
	long before;
	int fd;

	enter_cgroup();
	fd = start_with(largest_config()).fd;
	for (size_t i = !charges_all; i < ARRAY_SIZE(areas); i++) {
		char *area = map(fd, areas[i], size, PROT_READ);

		before = cgroup_bytes();
		for (long at = 0; at < size; at += (long)page_size())
			__atomic_load_n(&area[at], __ATOMIC_SEQ_CST);
		/* The kernel charges in batches. */
		EXPECT_LT(size / 2, cgroup_bytes() - before);
	}

	if (!charges_all)
		return;
	before = cgroup_bytes();
	for (int i = 0; i < size / PSM_QUEUE_SIZE; i++)
		ASSERT_LT(0, carrier_request(fd, PSM_IOC_ATTACH, 0));
	EXPECT_LT(size / 2, cgroup_bytes() - before);
}

TEST_F_TIMEOUT(memory, the_cgroup_pays_for_threads, SLOW_SECONDS)
{
	struct domain domain;
	long before, each;

	enter_cgroup();
	domain = start_with(largest_config());
	before = cgroup_bytes();
	ASSERT_EQ(0, fork_light(&domain.root, 10000));
	each = (cgroup_bytes() - before) / 10000;
	TH_LOG("%ld bytes for each thread", each);
	EXPECT_LT(200, each);
}

int main(int argc, char **argv)
{
	snprintf(usual_cap, sizeof(usual_cap), "%.15s", read_file(CAP));
	harness = getpid();
	MUST(atexit(restore_at_exit) == 0);
	return test_harness_run(argc, argv);
}
