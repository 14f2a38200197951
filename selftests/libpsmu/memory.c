// SPDX-License-Identifier: MIT
/* Memory follows use: with locked memory, under ulimits, and after it is freed. */
#include <linux/capability.h>
#include <psmu/member.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "footprint.h"

static struct run run;
static struct psmu_var *sum;

static int emit_one(struct psmu_thread *self, void *arg)
{
	return psmu_emit_i64(self, sum, 1) ?: psmu_printf(self, "x");
}

static void use(struct psmu_thread *self, enum psmu_place place)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	sum = new_i64(self, "sum", PSMU_SIGNAL, 0);
	for (int i = 0; i < 2; i++) {
		psmu_fork_add(fork, NULL, place, emit_one, NULL);
		psmu_fork_book(fork, sum, PSMU_EMIT, 1);
	}
	OK(psmu_fork_run(fork));
	MUST(read_i64(self, sum) == 2);
	OK(psmu_pause(self));
}

static struct psmu_thread *join(const char *member, pid_t owner)
{
	char name[32];

	snprintf(name, sizeof(name), "memory-%d", (int)owner);
	OK(psmu_domain_join(name, member,
			    PSMU_OPTS(psmu_domain_opts, .output = keep_output,
				      .output_context = &run,
				      .founders = (const char *[]){ "a", "b", NULL }),
			    &run.domain));
	run.root = psmu_domain_root(run.domain);
	OK(psmu_link(run.root));
	return run.root;
}

/* Two members, each of which first calls @prepare. */
static void use_named(void (*prepare)(void))
{
	pid_t owner = getpid(), pid = fork();

	prepare();
	use(join(pid ? "a" : "b", owner), PSMU_PROCESS);
	OK(stop(&run));
	if (!pid)
		_exit(0);
	MUST(reap(pid) == 0);
}

static void nothing(void)
{
}

TEST(a_named_domain_works_as_the_tests_below_use_it)
{
	use_named(nothing);
	EXPECT_STREQ("xx", run.output);
}

/* A sanitizer needs terabytes of address space itself, and ignores mlockall(). */
#if !SANITIZED
static void set_limit(int resource, rlim_t value)
{
	OK(setrlimit(resource, &(struct rlimit){ value, value }));
}

/* As an ordinary user has it. */
static void limit_locked_memory(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[2];

	set_limit(RLIMIT_MEMLOCK, 8 * MIB);
	OK(syscall(SYS_capget, &header, data));
	data[0].effective &= ~(1U << CAP_IPC_LOCK);
	OK(syscall(SYS_capset, &header, data));
}

static void lock_memory(void)
{
	OK(mlockall(MCL_CURRENT | MCL_FUTURE));
}

static void lock_within_the_limit(void)
{
	limit_locked_memory();
	lock_memory();
}

TEST(a_small_domain_maps_less_than_4_MiB)
{
	long before = own_status("VmSize:");

	use(start(&run), PSMU_PROCESS);
	TH_LOG("%ld KiB", (own_status("VmSize:") - before) >> 10);
	EXPECT_GT(4 * MIB, own_status("VmSize:") - before);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_small_domain_locks_less_than_4_MiB)
{
	long before = (lock_memory(), own_status("VmRSS:"));

	use(start(&run), PSMU_PROCESS);
	EXPECT_GT(4 * MIB, own_status("VmHWM:") - before);
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(memory_is_locked_first)
{
	lock_within_the_limit();
	use(start(&run), place);
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(memory_is_locked_later)
{
	start(&run);
	lock_within_the_limit();
	use(run.root, place);
	EXPECT_EQ(0, stop(&run));
}

TEST(members_with_locked_memory_meet)
{
	use_named(lock_within_the_limit);
	EXPECT_STREQ("xx", run.output);
}

TEST(a_member_locks_its_memory_after_it_has_joined)
{
	pid_t owner = getpid(), pid = fork();

	join(pid ? "a" : "b", owner);
	lock_within_the_limit();
	use(run.root, PSMU_PTHREAD);
	if (!pid)
		_exit(stop(&run));
	EXPECT_EQ(0, stop(&run));
	EXPECT_EQ(0, reap(pid));
}

static void set_tight_limits(void)
{
	set_limit(RLIMIT_AS, 64 * MIB);
	set_limit(RLIMIT_DATA, 32 * MIB);
	set_limit(RLIMIT_FSIZE, MIB);
	set_limit(RLIMIT_NOFILE, 20);
}

TEST_PLACES(a_domain_runs_under_ulimits)
{
	set_tight_limits();
	use(start(&run), place);
	EXPECT_EQ(0, stop(&run));
}

TEST(members_under_ulimits_meet)
{
	use_named(set_tight_limits);
	EXPECT_STREQ("xx", run.output);
}

static int make_a_large_variable(void)
{
	struct psmu_var *var;

	return psmu_var_create(start(&run), "large", PSMU_VAR,
			       PSMU_OPTS(psmu_var_opts, .value_size = 100 * MIB), &var);
}

TEST(too_little_locked_memory_is_named)
{
	lock_within_the_limit();
	REFUSED(-ENOMEM, "the limit is 8192 KiB of locked memory (ulimit -l)",
		make_a_large_variable());
	EXPECT_EQ(-ENOMEM, stop(&run));
}

TEST(too_little_address_space_is_named)
{
	set_limit(RLIMIT_AS, 64 * MIB);
	REFUSED(-ENOMEM, "(ulimit -v)", make_a_large_variable());
	EXPECT_EQ(-ENOMEM, stop(&run));
}

/* SIGXFSZ would kill the program. The module's memory is no file. */
TEST(a_limit_on_files_is_named_or_does_not_matter)
{
	int ret = (set_limit(RLIMIT_FSIZE, MIB), make_a_large_variable());

	if (psmu_domain_engine(run.domain) == PSMU_ENGINE_USER)
		REFUSED(-ENOMEM, "ulimit -f", ret);
	EXPECT_EQ(ret, stop(&run));
}

TEST(too_few_descriptors_are_named)
{
	struct psmu_domain *domain;

	set_limit(RLIMIT_NOFILE, 3);
	REFUSED(-EMFILE, "the limit is 3 open files (ulimit -n)",
		psmu_domain_create(NULL, &domain));
}
#endif

/* In each tick it fills @bytes with variables of one size, twice that of the last, and frees them. */
static int fill_and_free(struct psmu_thread *self, void *arg)
{
	long bytes = *(const long *)arg;
	struct psmu_var **vars = calloc(bytes / 4096, sizeof(struct psmu_var *));
	char *value = memset(malloc(bytes), 1, bytes);

	for (long size = 4096; size <= bytes; size *= 4) {
		long count = bytes / size;

		for (long i = 0; i < count; i++)
			vars[i] =
				new_var(self, "v", PSMU_VAR, .value_size = size, .initial = value);
		while (count--)
			OK(psmu_var_destroy(self, vars[count]));
		OK(psmu_pause(self));
	}
	free(value);
	free(vars);
	return 0;
}

TEST(freed_memory_is_used_again_and_goes_back)
{
	long bytes = 16 * MIB, before = shared_in_core();

	start(&run, .max_value_bytes = bytes);
	fill_and_free(run.root, &bytes);
	TH_LOG("%ld KiB are left", (shared_in_core() - before) >> 10);
	EXPECT_GT(bytes / 2, shared_in_core() - before);
	EXPECT_EQ(0, stop(&run));
}

TEST(the_limit_can_be_reached_in_any_schedule)
{
	long bytes = 4 * MIB;

	for_each_seed(seed, 3) {
		struct psmu_fork *fork;

		set_jitter(seed % 2 ? 0 : seed);
		fork = psmu_fork_create(start(&run, .max_value_bytes = 2 * bytes));
		psmu_fork_add(fork, NULL, PSMU_PROCESS, fill_and_free, &bytes);
		psmu_fork_add(fork, NULL, PSMU_PROCESS, fill_and_free, &bytes);
		EXPECT_EQ(0, psmu_fork_run(fork));
		EXPECT_EQ(0, stop(&run));
	}
}

TEST_HARNESS_MAIN
