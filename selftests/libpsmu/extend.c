// SPDX-License-Identifier: MIT
/* What libraries on top of libpsmu use. */
#include <psmu/extend.h>

#include "helpers.h"

static struct run run;
static struct psmu_var *busy;
/* The ticks that the slow child has ended, or -1 once its parent has seen the kill. */
static atomic_int *progress;

static int quick(struct psmu_thread *self, void *arg)
{
	while (!psmu_pause(self))
		continue;
	return 0;
}

static int slow(struct psmu_thread *self, void *arg)
{
	for (;;) {
		await_blocked(run.domain, 1);
		usleep(10000);
		if (++*progress == 3)
			return psmu_kill(self);
		OK(psmu_pause(self));
	}
}

static int guard(struct psmu_thread *self, void *place)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, *(enum psmu_place *)place, quick, NULL);
	psmu_fork_add(fork, NULL, *(enum psmu_place *)place, slow, NULL);
	psmu_fork_keep(fork, busy, PSMU_EMIT, 1);
	psmu_fork_guard(fork, busy, PSMU_EMIT);
	MUST(psmu_fork_run(fork) == -ECANCELED);
	usleep(10000);
	*progress = -1;
	return 0;
}

static int watch(struct psmu_thread *self, void *arg)
{
	do {
		OK(psmu_present(self, busy));
		OK(psmu_printf(self, "%d ", *progress));
	} while (!psmu_pause(self));
	return 0;
}

TEST_PLACES(a_guard_holds_until_all_have_paused_or_the_parent_has_ended)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	progress = shared(sizeof(*progress));
	busy = new_var(run.root, "busy", PSMU_SIGNAL);
	psmu_fork_add(fork, NULL, place, guard, &place);
	psmu_fork_book(fork, busy, PSMU_EMIT, 1);
	psmu_fork_add(fork, NULL, place, watch, NULL);
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_EQ(0, stop(&run));
	EXPECT_STREQ("1 2 -1 ", run.output);
}

TEST(last_tick)
{
	start(&run, .ticks = 2);
	EXPECT_FALSE(psmu_is_last_tick(run.root));
	OK(psmu_pause(run.root));
	EXPECT_TRUE(psmu_is_last_tick(run.root));
	EXPECT_EQ(0, stop(&run));
}

TEST(fail_memory_fails_the_domain_with_the_last_error)
{
	start(&run);
	psmu_set_error(-ENOMEM, "no room for %d frames", 3);
	REFUSED(-ENOMEM, "no room for 3 frames", psmu_fail_memory(run.root));
	REFUSED(-ENOMEM, "no room for 3 frames", psmu_pause(run.root));
	EXPECT_EQ(-ENOMEM, stop(&run));
}

#define DIGEST(name, ...) psmu_var_digest(new_var(run.root, name, PSMU_SIGNAL, __VA_ARGS__))

TEST(type_and_digest)
{
	uint64_t digest;

	start(&run);
	EXPECT_EQ(PSMU_REG, psmu_var_type(new_var(run.root, "x", PSMU_REG)));
	digest = DIGEST("x", .kind = PSMU_I64);
	EXPECT_EQ(digest, DIGEST("x", .kind = PSMU_I64, .op = PSMU_OP_SUM));
	EXPECT_NE(digest, DIGEST("y", .kind = PSMU_I64));
	EXPECT_NE(digest, DIGEST("x", .kind = PSMU_I64, .op = PSMU_OP_OR));
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
