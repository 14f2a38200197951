// SPDX-License-Identifier: MIT
/* A domain's limits: reaching one is fine, and passing it fails every run. */
#include <psmu/type.h>
#include <sys/resource.h>

#include "helpers.h"

static struct run run;
static enum psmu_place child_place;

static int do_nothing(struct psmu_thread *self, void *arg)
{
	return 0;
}

static int fork_children(enum psmu_place place, int count, psmu_thread_fn fn, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);

	child_place = place;
	while (count--)
		psmu_fork_add(fork, NULL, place, fn, arg);
	return psmu_fork_run(fork);
}

TEST_PLACES(threads)
{
	start(&run, .max_threads = 3);
	EXPECT_EQ(0, fork_children(place, 2, do_nothing, NULL));
	EXPECT_EQ(0, fork_children(place, 2, do_nothing, NULL));
	OK(psmu_pause(run.root));
	EXPECT_EQ(-EDQUOT, fork_children(place, 3, do_nothing, NULL));
	EXPECT_STREQ("in tick 1 the domain passed its limit of 3 threads (max_threads)",
		     psmu_last_error());
	EXPECT_EQ(-EDQUOT, stop(&run));
}

TEST_PLACES(os_threads)
{
	start(&run, .max_os_threads = 2);
	EXPECT_EQ(0, fork_children(place, 1, do_nothing, NULL));
	REFUSED(-EDQUOT, "its limit of 2 processes and pthreads (max_os_threads)",
		fork_children(place, 2, do_nothing, NULL));
	EXPECT_EQ(-EDQUOT, stop(&run));
}

static int descend(struct psmu_thread *self, void *more)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, child_place, descend, (void *)((intptr_t)more - 1));
	return more ? psmu_fork_run(fork) : 0;
}

TEST_PLACES(depth)
{
	start(&run, .max_depth = 3);
	EXPECT_EQ(0, fork_children(place, 1, descend, (void *)2));
	REFUSED(-EDQUOT, "its limit of 3 nested forks (max_depth)",
		fork_children(place, 1, descend, (void *)3));
	EXPECT_EQ(-EDQUOT, stop(&run));
}

static int try_var(struct psmu_thread *self, size_t size)
{
	struct psmu_var *var;

	return psmu_var_create(self, "x", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .value_size = size),
			       &var);
}

TEST(variables)
{
	struct psmu_thread *self = start(&run, .max_variables = 2);

	for (int i = 0; i < 200; i++)
		OK(psmu_var_destroy(self, new_var(self, "x", PSMU_VAR)));
	EXPECT_EQ(0, try_var(self, 1));
	EXPECT_EQ(0, try_var(self, 1));
	REFUSED(-EDQUOT, "its limit of 2 variables (max_variables)", try_var(self, 1));
	EXPECT_EQ(PSMU_FAILED, psmu_domain_outcome(run.domain));
	EXPECT_EQ(-EDQUOT, stop(&run));
}

TEST(value_bytes)
{
	struct psmu_thread *self = start(&run, .max_value_bytes = 4096);

	EXPECT_EQ(0, try_var(self, 4096 - 64));
	EXPECT_EQ(0, try_var(self, 1));
	REFUSED(-EDQUOT, "its limit of 4096 bytes of values (max_value_bytes)", try_var(self, 1));
	EXPECT_EQ(-EDQUOT, stop(&run));
}

static _Atomic unsigned int *turn;

/* The variables never exist together. The last child comes @delay ticks later. */
static int borrow_in_turn(struct psmu_thread *self, void *delay)
{
	struct psmu_var *var;

	if (delay && psmu_index(self))
		OK(psmu_pause(self));
	EVENTUALLY(*turn == psmu_index(self));
	if (!psmu_var_create(self, "x", PSMU_VAR, NULL, &var))
		OK(psmu_var_destroy(self, var));
	MUST(census(run.domain).nr_vars == 0);
	++*turn;
	return 0;
}

TEST_PLACES(concurrent_peaks_add_up_within_a_tick)
{
	turn = shared(sizeof(*turn));
	start(&run, .max_variables = 1);
	EXPECT_EQ(0, fork_children(place, 2, borrow_in_turn, (void *)1));
	*turn = 0;
	REFUSED(-EDQUOT, "max_variables", fork_children(place, 2, borrow_in_turn, NULL));
	EXPECT_EQ(-EDQUOT, stop(&run));
}

TEST(policies)
{
	static struct psmu_type types[1025];
	static char names[ARRAY_SIZE(types)][8];
	struct psmu_var *var;
	size_t made;
	int ret = 0;

	start(&run);
	for (made = 0; !ret && made < ARRAY_SIZE(types); made += !ret) {
		snprintf(names[made], sizeof(*names), "t%zu", made);
		types[made] = *PSMU_VAR;
		types[made].name = names[made];
		ret = psmu_var_create(run.root, "x", &types[made], NULL, &var);
	}
	EXPECT_EQ(1024, made);
	REFUSED(-EDQUOT, "its limit of 1024 policies", ret);
	EXPECT_EQ(-EDQUOT, stop(&run));
}

TEST(the_highest_limits_are_accepted)
{
	start(&run, .max_threads = 1 << 20, .max_os_threads = 1 << 13, .max_variables = 1 << 20,
	      .max_depth = 1 << 14, .max_value_bytes = sizeof(long) == 8 ? 1ULL << 36 : 0);
	EXPECT_EQ(0, try_var(run.root, 1));
	EXPECT_EQ(0, fork_children(PSMU_PROCESS, 1, do_nothing, NULL));
	EXPECT_EQ(0, stop(&run));
}

/* A sanitizer needs terabytes of address space itself. */
#if !SANITIZED
static void limit_address_space(rlim_t bytes)
{
	OK(setrlimit(RLIMIT_AS, &(struct rlimit){ bytes, RLIM_INFINITY }));
}

TEST(child_that_the_host_cannot_start)
{
	start(&run);
	/* No room for a stack. */
	limit_address_space(0);
	REFUSED(-ENOMEM, "thread 'main.0' could not be started",
		fork_children(PSMU_PTHREAD, 1, do_nothing, NULL));
	limit_address_space(RLIM_INFINITY);
	EXPECT_EQ(-ENOMEM, stop(&run));
}
#endif

TEST_HARNESS_MAIN
