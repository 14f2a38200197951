// SPDX-License-Identifier: MIT
/* Members that use every feature, die and are replaced, in constant memory. */
#include <malloc.h>
#include <psmu/array.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/containers.h>
#include <psmu/fault.h>
#include <psmu/member.h>
#include <psmu/services.h>
#include <psmu/spawn.h>
#include <pthread.h>
#include <sys/prctl.h>

#include "footprint.h"

#define DEATHS 10000
/* The engine's list of deaths is full after 1024. */
#define ALLOWANCE (512 << 10)
#define SECONDS 600

static struct psmu_domain *domain;
static struct psmu_var *events, *frame, *queue;
static char name[32];

static int discard(uint64_t tick, const char *text, size_t length, void *context)
{
	return 0;
}

static struct psmu_thread *join(const char *member)
{
	struct psmu_thread *self;

	OK(psmu_domain_join(name, member,
			    PSMU_OPTS(psmu_domain_opts,
				      .flags = PSMU_DOMAIN_CARRIES_ON | PSMU_DOMAIN_STRICT,
				      .max_value_bytes = MIB, .output = discard),
			    &domain));
	self = psmu_domain_root(domain);
	OK(psmu_var_declare(self, "events", PSMU_EVENT,
			    PSMU_OPTS(psmu_var_opts, .value_size = 1000), &events));
	OK(psmu_var_declare(self, "frame", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .value_size = 1000),
			    &frame));
	OK(psmu_var_declare(self, "queue", PSMU_FIFO,
			    PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .capacity = 1), &queue));
	return self;
}

static int own_and_sleep(struct psmu_thread *self, void *arg)
{
	static const char initial[5000] = { 1 };

	new_var(self, "child's", PSMU_VAR, .value_size = sizeof(initial), .initial = initial);
	return psmu_sleep(self, PSMU_FOREVER);
}

static bool die_in_judgement(const void *message, void *arg)
{
	return raise(SIGKILL);
}

static void end(bool whole_process)
{
	if (whole_process)
		raise(SIGKILL);
	pthread_exit(NULL);
}

static void take_much_and_die(struct psmu_thread *self, unsigned int round, bool whole_process)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	char bytes[1000] = { 1 };
	struct psmu_array *array;

	OK(psmu_emit(self, new_var(self, "own", PSMU_EVENT, .value_size = sizeof(bytes)), bytes,
		     sizeof(bytes)));
	OK(psmu_array_create(self, "array", PSMU_VAR,
			     PSMU_OPTS(psmu_var_opts, .value_size = sizeof(bytes),
				       .initial = bytes),
			     20, 5, &array));
	OK(psmu_emit(self, events, bytes, sizeof(bytes)));
	OK(psmu_write(self, frame, bytes, sizeof(bytes)));
	OK(psmu_printf(self, "%2000u\n", round));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, own_and_sleep, NULL);

	switch (round % 5) {
	case 0:
		OK(psmu_borrow(self, frame, PSMU_WRITE, &(void *){ NULL }, NULL));
		break;
	case 1:
		/* Its child would die with it, perhaps with the user engine's lock. */
		if (!whole_process)
			OK(psmu_fork_spawn(fork) || psmu_sleep(self, 2));
		break;
	case 2:
		OK(psmu_unlink(self, PSMU_WHEN_READY));
		break;
	case 3:
		if (whole_process && !psmu_set_deadline(self, &(struct timespec){ 0 }))
			psmu_transmit(self, psmu_chan_named("nobody", sizeof(bytes)), bytes);
		break;
	default:
		if (whole_process)
			psmu_sync(self, psmu_evt_receive_if(psmu_chan_named("keeper", 0), NULL,
							    die_in_judgement, NULL));
	}
	end(whole_process);
}

static void be_a_member(unsigned int round)
{
	struct psmu_thread *self;
	char member[32];

	/* Some are never replaced, so the keeper's push is refused from the first death on. */
	snprintf(member, sizeof(member), round % 3 ? "worker" : "worker %u", round);
	self = join(member);
	OK(psmu_predict(self, events, PSMU_EMIT, 1) || psmu_predict(self, frame, PSMU_WRITE, 2) ||
	   psmu_predict(self, queue, PSMU_POP, 1) || psmu_link(self));
	take_much_and_die(self, round, true);
}

static long memory(void)
{
	return shared_in_core() + (SANITIZED ? 0 : (long)mallinfo2().uordblks);
}

static void keep_going(struct psmu_thread *self)
{
	int ret = psmu_push_i64(self, queue, 1);

	MUST(!ret || ret == -EPIPE);
	MUST(psmu_sync(self, PSMU_CHOOSE(psmu_evt_transmit(psmu_chan_named("keeper", 0), NULL),
					 psmu_evt_timeout(1))) >= 0);
}

/* On the user engine a snapshot finds the death, which a patrol would do only 40 ms later. */
static void *notice_death(void *pid)
{
	MUST(reap(*(const pid_t *)pid) == -SIGKILL);
	census(domain);
	return NULL;
}

FIXTURE(deaths)
{
	unsigned int count;
	long early;
};

FIXTURE_SETUP(deaths)
{
	self->count = effort(DEATHS);
	snprintf(name, sizeof(name), "deaths-%d", (int)getpid());
}

FIXTURE_TEARDOWN(deaths)
{
}

TEST_F_TIMEOUT(deaths, of_members, SECONDS)
{
	struct psmu_thread *keeper = join("keeper");

	OK(psmu_predict(keeper, queue, PSMU_PUSH, 1) || psmu_link(keeper));
	for (unsigned int round = 0; round < self->count; round++) {
		pid_t pid = fork();
		pthread_t reaper;

		if (!pid)
			be_a_member(round);
		OK(pthread_create(&reaper, NULL, notice_death, &pid));
		while (psmu_death_count(keeper) == round) {
			if (round)
				keep_going(keeper);
			else
				OK(psmu_pause(keeper));
			usleep(100);
		}
		OK(pthread_join(reaper, NULL));
		if (round == self->count / 10)
			self->early = memory();
	}
	TH_LOG("%ld KiB after a tenth of %u, and %ld KiB now", self->early >> 10, self->count,
	       memory() >> 10);
	EXPECT_GT(ALLOWANCE, memory() - self->early);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

static int be_a_pthread(struct psmu_thread *self, void *round)
{
	take_much_and_die(self, *(const unsigned int *)round, false);
	return 0;
}

TEST_F_TIMEOUT(deaths, of_pthreads, SECONDS)
{
	struct psmu_thread *keeper = join("keeper");
	struct psmu_fork *fork = psmu_fork_create(keeper);
	unsigned int round;

	OK(psmu_predict(keeper, events, PSMU_EMIT, 1) ||
	   psmu_predict(keeper, frame, PSMU_WRITE, 2) || psmu_link(keeper));
	psmu_fork_add(fork, "worker", PSMU_PTHREAD, be_a_pthread, &round);
	psmu_fork_book(fork, events, PSMU_EMIT, 1);
	psmu_fork_book(fork, frame, PSMU_WRITE, 2);
	for (round = 0; round < self->count; round++) {
		ASSERT_EQ(0, psmu_fork_run(fork) ?: psmu_pause(keeper));
		if (round == self->count / 10)
			self->early = memory();
	}
	TH_LOG("%ld KiB after a tenth of %u, and %ld KiB now", self->early >> 10, self->count,
	       memory() >> 10);
	EXPECT_EQ(self->count, psmu_death_count(keeper));
	EXPECT_GT(ALLOWANCE, memory() - self->early);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST_HARNESS_MAIN
