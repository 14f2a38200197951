// SPDX-License-Identifier: MIT
/*
 * A task in the middle spins until one of high priority has got on. If that waits for one of
 * low priority, it never does. No time is measured, but the spinning has a limit. It is below
 * the 950 ms after which Linux would let ordinary tasks run, and only one of several tries has
 * to succeed, since an emulator can stall for that long.
 */
#include <psmu/clock.h>
#include <psmu/type.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>

#include "waits.h"

#define LOW 10
#define MIDDLE 50
#define HIGH 80
#define SPIN_NS (400 * MS)
#define PERIOD_NS (60 * MS)
#define TRIES 5
#define ROUNDS 20
#define UP PSMU_FIRST_USER_METHOD

static struct run run;
static int cpus[2];

/* Without root, a user's limit must allow real-time priorities. */
static void become(int priority, int place)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpus[place], &set);
	OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ priority }));
	OK(sched_setaffinity(0, sizeof(set), &set));
}

static void choose_cpus(void)
{
	size_t found = 0;
	cpu_set_t set;

	OK(sched_getaffinity(0, sizeof(set), &set));
	for (int cpu = 0; cpu < CPU_SETSIZE && found < ARRAY_SIZE(cpus); cpu++) {
		if (CPU_ISSET(cpu, &set))
			cpus[found++] = cpu;
	}
	MUST(found == ARRAY_SIZE(cpus));
}

static bool spin_until(_Atomic uint64_t *counter, uint64_t goal)
{
	uint64_t end = now() + SPIN_NS;

	while (*counter < goal && now() < end)
		continue;
	return *counter >= goal;
}

/* clang-format off */
FIXTURE(waiting) {};

FIXTURE_VARIANT(waiting) { enum way way; };
FIXTURE_VARIANT_ADD(waiting, blocking) { BLOCKING };
FIXTURE_VARIANT_ADD(waiting, epoll) { EPOLL };
FIXTURE_VARIANT_ADD(waiting, uring) { URING };
/* clang-format on */

static enum way way;

FIXTURE_SETUP(waiting)
{
	choose_cpus();
	way = variant->way;
}

FIXTURE_TEARDOWN(waiting)
{
}

/* ---- The order of wake-ups ---- */

/* The tick that the member alone on the second CPU has begun, and those who have paused. */
static _Atomic uint64_t reached, pauses;
static atomic_int successes;

/* It ends each tick, once the others are asleep, and so wakes them for the next. */
static int end_ticks(struct psmu_thread *self, void *others)
{
	become(LOW, 0);
	do {
		EVENTUALLY(pauses >= (uintptr_t)others * (psmu_tick(self) + 1));
		usleep(10000);
	} while (!psmu_pause(self));
	return 0;
}

static int spin_beside_waker(struct psmu_thread *self, void *priority)
{
	struct waiter waiter;

	become((intptr_t)priority, 0);
	waiter_open(&waiter, self, way);
	do {
		successes += spin_until(&reached, psmu_tick(self)) && psmu_tick(self);
		pauses++;
	} while (!waiter_pause(&waiter));
	waiter_close(&waiter);
	return 0;
}

static int run_alone(struct psmu_thread *self, void *priority)
{
	struct waiter waiter;

	become((intptr_t)priority, 1);
	waiter_open(&waiter, self, way);
	do {
		reached = psmu_tick(self);
		usleep(2000);
		pauses++;
	} while (!waiter_pause(&waiter));
	waiter_close(&waiter);
	return 0;
}

/* Returns the ticks after the first in which the one alone did not wait for the spinner. */
static int run_three(uint64_t period_ns, intptr_t spinner, intptr_t alone)
{
	struct psmu_fork *fork =
		psmu_fork_create(start(&run, .period_ns = period_ns, .ticks = TRIES + 1));

	reached = 0;
	pauses = 0;
	successes = 0;
	psmu_fork_add(fork, "waker", PSMU_PTHREAD, end_ticks, (void *)2);
	psmu_fork_add(fork, "alone", PSMU_PTHREAD, run_alone, (void *)alone);
	psmu_fork_add(fork, "spinner", PSMU_PTHREAD, spin_beside_waker, (void *)spinner);
	MUST(psmu_fork_run(fork) == -ECANCELED);
	OK(stop(&run));
	return successes;
}

TEST_F(waiting, nobody_waits_for_one_that_has_preempted_the_waker)
{
	EXPECT_LE(TRIES - 1, run_three(0, MIDDLE, HIGH));
	EXPECT_LE(TRIES - 1, run_three(0, HIGH, MIDDLE));
	EXPECT_LE(TRIES - 1, run_three(PERIOD_NS, MIDDLE, HIGH));
	EXPECT_LE(TRIES - 1, run_three(PERIOD_NS, HIGH, MIDDLE));
}

/* ---- The clock ---- */

static pthread_barrier_t both_spin;
static atomic_bool missed;

/* Takes its CPU between two ticks, and keeps it until the second has begun. */
static void *spin_across_tick(void *place)
{
	uint64_t tick;

	become(MIDDLE, (intptr_t)place);
	pthread_barrier_wait(&both_spin);
	usleep(PERIOD_NS / 2000);
	tick = reached;
	if (!spin_until(&reached, tick + 1))
		missed = true;
	return NULL;
}

static int try_clock(struct psmu_thread *self, void *arg)
{
	pthread_t spinners[ARRAY_SIZE(cpus)];
	struct waiter waiter;

	become(HIGH, 1);
	waiter_open(&waiter, self, way);
	for (int i = 0; i < TRIES && !successes; i++) {
		missed = false;
		pthread_barrier_init(&both_spin, NULL, ARRAY_SIZE(cpus) + 1);
		for (size_t place = 0; place < ARRAY_SIZE(cpus); place++)
			OK(pthread_create(&spinners[place], NULL, spin_across_tick, (void *)place));
		for (int tick = 0; tick < 3; tick++) {
			if (tick == 2)
				pthread_barrier_wait(&both_spin);
			pauses++;
			OK(waiter_pause(&waiter));
			reached = psmu_tick(self);
		}
		/* If the tick had come before the spinners, this try shows nothing. */
		for (size_t place = 0; place < ARRAY_SIZE(cpus); place++)
			pthread_join(spinners[place], NULL);
		successes += !missed;
	}
	waiter_close(&waiter);
	pauses++;
	return psmu_kill(self);
}

TEST_F(waiting, the_clock_needs_neither_the_last_to_pause_nor_a_worker)
{
	struct psmu_fork *fork = psmu_fork_create(
		start(&run, .period_ns = PERIOD_NS, .flags = PSMU_DOMAIN_OVERRUN_SLIPS));

	psmu_fork_add(fork, "last", PSMU_PTHREAD, end_ticks, (void *)1);
	psmu_fork_add(fork, "high", PSMU_PTHREAD, try_clock, NULL);
	EXPECT_EQ(-ECANCELED, psmu_fork_run(fork));
	EXPECT_TRUE(successes > 0);
	EXPECT_EQ(0, stop(&run));
}

/* It cannot keep the clock, since it has to be back before the tick. Nor may it spin for that. */
TEST(a_deadline_before_the_tick_is_slept_for)
{
	struct psmu_thread *self = start(&run, .period_ns = 100000 * MS);
	struct timespec deadline = time_at(now() + SPIN_NS);
	clock_t before = clock();

	choose_cpus();
	become(HIGH, 0);
	OK(psmu_set_deadline(self, &deadline));
	EXPECT_EQ(-ETIMEDOUT, psmu_pause(self));
	EXPECT_LT((clock() - before) * (1000 * MS / CLOCKS_PER_SEC), SPIN_NS / 2);
	OK(psmu_domain_set_speed(run.domain, 1e5));
	OK(psmu_set_deadline(self, NULL));
	EXPECT_EQ(0, psmu_pause(self));
	EXPECT_EQ(0, stop(&run));
}

/* ---- Locks, with all on one CPU ---- */

static void (*low_work)(struct psmu_thread *self), (*high_work)(struct psmu_thread *self);
static struct psmu_var *counter;
static _Atomic uint64_t rounds_done;
static atomic_bool low_is_busy;
static sem_t high_may_go;

static void *interrupt_low(void *arg)
{
	become(MIDDLE, 0);
	EVENTUALLY(low_is_busy);
	for (int round = 1; round <= ROUNDS; round++) {
		usleep(3000 + 137 * round);
		sem_post(&high_may_go);
		successes += spin_until(&rounds_done, round);
		EVENTUALLY(rounds_done == (uint64_t)round);
	}
	return NULL;
}

static int be_low(struct psmu_thread *self, void *arg)
{
	become(LOW, 0);
	for (low_is_busy = true; rounds_done < ROUNDS;)
		low_work(self);
	return 0;
}

static void *be_low_outside(void *arg)
{
	be_low(NULL, NULL);
	return NULL;
}

static int be_high(struct psmu_thread *self, void *arg)
{
	become(HIGH, 0);
	for (; rounds_done < ROUNDS; rounds_done++) {
		while (sem_wait(&high_may_go))
			continue;
		high_work(self);
	}
	return 0;
}

/* The low one has a lock most of the time. Returns the rounds in which that did no harm. */
static int contend(bool low_is_member)
{
	struct psmu_fork *fork = psmu_fork_create(run.root);
	pthread_t middle, low;

	choose_cpus();
	sem_init(&high_may_go, 0, 0);
	OK(pthread_create(&middle, NULL, interrupt_low, NULL));
	for (int i = 0; i <= low_is_member; i++) {
		psmu_fork_add(fork, NULL, PSMU_PTHREAD, i ? be_low : be_high, NULL);
		if (counter)
			psmu_fork_book(fork, counter, UP, PSMU_MANY);
	}
	if (!low_is_member)
		OK(pthread_create(&low, NULL, be_low_outside, NULL));
	OK(psmu_fork_run(fork));
	pthread_join(middle, NULL);
	if (!low_is_member)
		pthread_join(low, NULL);
	OK(stop(&run));
	return successes;
}

static void start_large(uint64_t period_ns)
{
	start(&run, .period_ns = period_ns, .flags = PSMU_DOMAIN_OVERRUN_SLIPS);
	for (int i = 0; i < 500; i++)
		new_i64(run.root, "filler", PSMU_VAR, 0);
}

static void look_as_observer(struct psmu_thread *self)
{
	struct psmu_snapshot *snapshot;

	if (!psmu_snapshot_open(psmu_domain_engine(run.domain), psmu_domain_id(run.domain),
				&snapshot))
		psmu_snapshot_destroy(snapshot);
}

static void look_as_member(struct psmu_thread *self)
{
	census(run.domain);
}

static void pause_often(struct psmu_thread *self)
{
	for (int i = 0; i < 10; i++)
		OK(psmu_pause(self));
}

TEST(an_observer_holds_up_no_tick)
{
	start_large(MS / 5);
	low_work = look_as_observer;
	high_work = pause_often;
	EXPECT_LE(ROUNDS - 1, contend(false));
}

TEST(a_members_snapshot_holds_up_no_tick)
{
	start_large(0);
	low_work = look_as_member;
	high_work = pause_often;
	EXPECT_LE(ROUNDS - 1, contend(false));
}

/* This takes the lock of the values' heap, and the engine's. */
static void make_a_variable(struct psmu_thread *self)
{
	OK(psmu_var_destroy(self, new_var(self, "brief", PSMU_VAR, .value_size = 32768)));
}

TEST(a_member_that_allocates_holds_up_no_tick)
{
	start(&run);
	low_work = high_work = make_a_variable;
	EXPECT_LE(ROUNDS - 1, contend(true));
}

/* Not atomic, and slow. */
static int count_up(const struct psmu_object *object, const struct psmu_args *args)
{
	uint64_t *count = object->data, seen = *count, end = now() + MS / 5;

	while (now() < end)
		continue;
	*count = seen + 1;
	return 0;
}

static int count_read(const struct psmu_object *object, const struct psmu_args *args)
{
	memcpy(args->result, object->data, sizeof(uint64_t));
	return 0;
}

static const struct psmu_method counter_methods[] = {
	{ .id = UP, .name = "up", .call = count_up },
	{ .id = PSMU_READ,
	  .name = "read",
	  .flags = PSMU_METHOD_READS,
	  .result_size = sizeof(uint64_t),
	  .call = count_read },
};

static const struct psmu_type counter_type = {
	.size = sizeof(counter_type),
	.name = "counter",
	.policy = "up: none. read: up",
	PSMU_METHODS(counter_methods),
	.data_size = sizeof(uint64_t),
};

static void count(struct psmu_thread *self)
{
	OK(psmu_call(self, counter, UP, NULL, 0, NULL, 0));
}

TEST(a_member_inside_a_method_holds_up_no_tick)
{
	counter = new_var(start(&run), "counter", &counter_type);
	low_work = high_work = count;
	EXPECT_LE(ROUNDS - 1, contend(true));
}

#define COUNTS 100

static int count_often(struct psmu_thread *self, void *place)
{
	become(HIGH, (intptr_t)place);
	for (int i = 0; i < COUNTS; i++)
		count(self);
	return 0;
}

/* Its child is the first process of a new PID namespace. */
static int count_from_container(struct psmu_thread *self, void *place)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	become(HIGH, (intptr_t)place);
	OK(unshare(CLONE_NEWUSER | CLONE_NEWPID));
	psmu_fork_add(fork, NULL, PSMU_PROCESS, count_often, place);
	psmu_fork_book(fork, counter, UP, COUNTS);
	return psmu_fork_run(fork);
}

static uint64_t count_in_parallel(psmu_thread_fn second)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	uint64_t total;

	choose_cpus();
	counter = new_var(run.root, "counter", &counter_type);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, count_often, (void *)0);
	psmu_fork_book(fork, counter, UP, COUNTS);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, second, (void *)1);
	psmu_fork_book(fork, counter, UP, COUNTS);
	OK(psmu_fork_run(fork));
	OK(psmu_call(run.root, counter, PSMU_READ, NULL, 0, &total, sizeof(total)));
	OK(stop(&run));
	return total;
}

/* Between PID namespaces there is no boost, as an id in a lock may name anyone. */
TEST(the_locks_exclude_with_boosts_and_without)
{
	EXPECT_EQ(2 * COUNTS, count_in_parallel(count_often));
	EXPECT_EQ(2 * COUNTS, count_in_parallel(count_from_container));
}

TEST_HARNESS_MAIN
