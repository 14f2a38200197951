// SPDX-License-Identifier: MIT
/* Observers that die, beside members of a domain that does not carry on. */
#include <fcntl.h>
#include <psmu/clock.h>
#include <psmu/type.h>
#include <pthread.h>

#include "observed.h"

#define NR_SEATS 3
#define NR_KILLS 600

/* It comes and goes for ever, so that a kill may find it anywhere. */
static _Noreturn void observe_for_ever(int seat, unsigned int seed)
{
	char member[16];

	snprintf(member, sizeof(member), "eye%d", seat);
	MUST(dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO) >= 0);
	for (;;) {
		struct psmu_thread *self = arrive(member, 0);

		OK(psmu_link(self));
		stage->news++;
		for (int left = rand_r(&seed) % 2 ? 2 : 200; left; left--) {
			check_tick(self, &seed);
			if (rand_r(&seed) % 2)
				OK(psmu_print(self, ".", 1));
			OK(rand_r(&seed) % 16 ? psmu_pause(self) : psmu_sleep(self, 3));
		}
		OK(psmu_domain_destroy(domain));
	}
}

static pid_t start_observer(int seat)
{
	unsigned int seed = random();
	pid_t pid = fork();

	if (!pid)
		observe_for_ever(seat, seed);
	return pid;
}

FIXTURE(storm)
{
	pid_t pids[NR_SEATS];
};

FIXTURE_SETUP(storm)
{
	srandom(first_seed(NR_KILLS));
	start_members();
	for (int seat = 0; seat < NR_SEATS; seat++)
		self->pids[seat] = start_observer(seat);
}

FIXTURE_TEARDOWN(storm)
{
	stage->leave = true;
}

TEST_F_TIMEOUT(storm, kills_at_random_instants_do_no_harm, 1200)
{
	pid_t *pids = self->pids;

	for (int left = effort(NR_KILLS) + NR_SEATS; left--;) {
		int seat = left < NR_SEATS ? left : (int)(random() % NR_SEATS), links = stage->news;

		if (random() % 4 == 0 && left >= NR_SEATS)
			EVENTUALLY(stage->news > links);
		usleep(random() % 3000);
		OK(kill(pids[seat], SIGKILL));
		ASSERT_EQ(-SIGKILL, reap(pids[seat]));
		if (left >= NR_SEATS)
			pids[seat] = start_observer(seat);
	}
	await_progress();
	EXPECT_LT(0, (int)stage->deaths);
	TH_LOG("%llu ticks, %d links, %llu deaths", stage->tick, stage->news, stage->deaths);
	EXPECT_TRUE(stop_members());
}

enum ending {
	UNLINKED,
	IN_A_TICK,
	WITH_A_BOOKING,
	WITH_A_BORROW,
	ASLEEP_FOR_EVER,
	PLAIN_EXIT,
	NR_ENDINGS,
};

static _Noreturn void observe_and_end(enum ending ending)
{
	struct psmu_thread *self = arrive("eye", 0);
	const void *data;

	if (ending != UNLINKED)
		OK(psmu_link(self));
	if (ending == IN_A_TICK)
		read_i64(self, level);
	if (ending == WITH_A_BORROW)
		OK(psmu_borrow_read(self, level, &data, NULL));
	if (ending == ASLEEP_FOR_EVER) {
		OK(psmu_set_timeout(self, MS));
		MUST(psmu_sleep(self, PSMU_FOREVER) == -ETIMEDOUT);
	}
	if (ending != PLAIN_EXIT)
		raise(SIGKILL);
	_exit(0);
}

TEST(a_death_is_counted_and_frees_the_name_whatever_it_held)
{
	start_members();
	for (int ending = 0; ending < NR_ENDINGS; ending++) {
		pid_t pid = fork();

		if (!pid)
			observe_and_end(ending);
		EXPECT_EQ(ending == PLAIN_EXIT ? 0 : -SIGKILL, reap(pid));
		/* One that has never linked is not missed. */
		EVENTUALLY(stage->deaths == (uint64_t)ending);
		await_progress();
	}
	EXPECT_TRUE(stop_members());
}

static void *link_and_exit(void *arg)
{
	OK(psmu_link(arrive("eye", 0)));
	return NULL;
}

TEST(another_pthread_frees_the_domain_of_one_that_has_exited)
{
	pthread_t pthread;

	start_members();
	OK(pthread_create(&pthread, NULL, link_and_exit, NULL) ?: pthread_join(pthread, NULL));
	EVENTUALLY(stage->deaths == 1);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
	await_progress();
	EXPECT_TRUE(stop_members());
}

/* ---- Deaths in the middle of a read that writes ---- */

static bool is_doomed;

static void die_if_doomed(void)
{
	if (is_doomed)
		raise(SIGKILL);
}

static int grow_older(const struct psmu_object *object, uint64_t ticks)
{
	*(int64_t *)object->data += (int64_t)ticks;
	die_if_doomed();
	return 0;
}

static int copy_out(const struct psmu_object *object, const struct psmu_args *args)
{
	memcpy(args->result, object->data, sizeof(int64_t));
	return 0;
}

static int take_and_put_back(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_out(object, args);
	memset(object->data, -1, sizeof(int64_t));
	die_if_doomed();
	memcpy(object->data, args->result, sizeof(int64_t));
	return 0;
}

static void *lend(const struct psmu_object *object, size_t *size)
{
	*size = sizeof(int64_t);
	return object->data;
}

#define READ_METHOD(fn)                                                                    \
	{                                                                                  \
		.id = PSMU_READ, .name = "read", .flags = PSMU_METHOD_READS, .call = (fn), \
		.lend = lend, .result_size = PSMU_VALUE_SIZE                               \
	}
#define ONE_NUMBER(method)                                                          \
	.size = sizeof(struct psmu_type), .name = "number", .policy = "read: none", \
	.data_size = sizeof(int64_t), .methods = &(method), .nr_methods = 1

static const struct psmu_method plain_read = READ_METHOD(copy_out);
static const struct psmu_method moving_read = READ_METHOD(take_and_put_back);
static const struct psmu_type aging = { ONE_NUMBER(plain_read), .flags = PSMU_TYPE_LAZY,
					.tick = grow_older };
static const struct psmu_type moving = { ONE_NUMBER(moving_read), .flags = PSMU_TYPE_REARRANGES };

static _Noreturn void die_reading_in_tick_2(const struct psmu_type *type, bool borrows)
{
	struct psmu_thread *self;
	const void *data;

	EVENTUALLY(stage->news);
	self = join("eye", .flags = PSMU_DOMAIN_OBSERVER);
	OK(psmu_var_declare(self, "count", type, NUMBER, &count));
	OK(psmu_link(self) ?: psmu_sleep(self, 2));
	is_doomed = true;
	if (borrows)
		psmu_borrow_read(self, count, &data, NULL);
	else
		read_i64(self, count);
	abort();
}

/* Returns what a member reads after that death. */
static int64_t read_after_the_death(const struct psmu_type *type, bool borrows)
{
	struct psmu_death_info death;
	struct psmu_thread *self;
	int64_t value;
	pid_t pid;

	set_stage();
	pid = fork();
	if (!pid)
		die_reading_in_tick_2(type, borrows);
	self = join("a", .founders = (const char *const[]){ "a", "eye", NULL });
	OK(psmu_var_declare(self, "count", type, NUMBER, &count));
	stage->news = 1;
	OK(psmu_link(self) ?: psmu_sleep(self, 2));
	MUST(reap(pid) == -SIGKILL);
	value = read_i64(self, count);
	OK(psmu_pause(self) ?: psmu_death_get(self, 0, &death));
	MUST(!strcmp(death.name, "eye") && !death.damaging);
	OK(psmu_domain_destroy(domain));
	return value;
}

TEST(a_death_in_a_lazy_tick_hook_leaves_the_variable_whole)
{
	EXPECT_EQ(2, read_after_the_death(&aging, false));
	EXPECT_EQ(2, read_after_the_death(&aging, true));
}

TEST(a_death_in_a_read_that_rearranges_leaves_the_variable_whole)
{
	EXPECT_EQ(0, read_after_the_death(&moving, false));
}

TEST_HARNESS_MAIN
