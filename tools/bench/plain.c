// SPDX-License-Identifier: MIT
/* The alternatives to PSM that need only libc, between processes on shared memory. */
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <time.h>

#include "harness.h"

#define MAX_STAGES 64

struct stage {
	_Alignas(64) int64_t value;
	sem_t ready;
};

struct shared {
	pthread_barrier_t barrier;

	_Alignas(64) atomic_llong sums[2];

	_Alignas(64) atomic_llong arrived;
	struct stage stages[MAX_STAGES];
};

static struct shared *shared;

static void run(void (*party)(int index))
{
	pthread_barrierattr_t attr;

	expect(nr_parties <= MAX_STAGES);
	shared = shared_memory(sizeof(*shared));
	pthread_barrierattr_init(&attr);
	pthread_barrierattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	expect(!pthread_barrier_init(&shared->barrier, &attr, nr_parties));
	for (int i = 0; i < nr_parties; i++)
		expect(!sem_init(&shared->stages[i].ready, true, !i));
	fork_parties(party);
}

static void barrier(void)
{
	pthread_barrier_wait(&shared->barrier);
}

static void tick_party(int index)
{
	int64_t round;

	for_each_round(round, index)
		barrier();
}

static void spin_party(int index)
{
	int64_t round, goal = 0;

	for_each_round(round, index) {
		goal += nr_parties;
		for (shared->arrived++; shared->arrived < goal;)
			continue;
	}
}

/* A barrier before the sum is read, and one after. Two sums alternate, so clearing needs none. */
static void reduce_party(int index)
{
	int64_t round;

	for_each_round(round, index) {
		shared->sums[round & 1] += index + round;
		barrier();
		expect(shared->sums[round & 1] == expected_sum(round));
		if (!index)
			shared->sums[~round & 1] = 0;
		barrier();
	}
}

static void do_stage(int index, int64_t round)
{
	shared->stages[index].value = index ? shared->stages[index - 1].value + 1 : round;
	expect(shared->stages[index].value == round + index);
}

static void chain_party(int index)
{
	int64_t round;

	for_each_round(round, index) {
		for (int stage = 0; stage < nr_parties; stage++) {
			if (stage == index)
				do_stage(index, round);
			barrier();
		}
	}
}

static void semaphore_party(int index)
{
	int64_t round;

	for_each_round(round, index) {
		sem_wait(&shared->stages[index].ready);
		do_stage(index, round);
		sem_post(&shared->stages[(index + 1) % nr_parties].ready);
	}
}

/* Parties 0 and 1 each read what the other wrote in the last round. The others test a flag. */
static void sparse_party(int index)
{
	int64_t round;

	for_each_round(round, index) {
		if (index < 2) {
			expect(round == -nr_untimed() ||
			       shared->stages[2 * !index + (~round & 1)].value == round - 1);
			shared->stages[2 * index + (round & 1)].value = round;
		} else {
			expect(!shared->arrived);
		}
		barrier();
	}
}

static void tick(void)
{
	run(tick_party);
}

static void spin(void)
{
	run(spin_party);
}

static void reduce(void)
{
	run(reduce_party);
}

static void chain(void)
{
	run(chain_party);
}

static void semaphores(void)
{
	run(semaphore_party);
}

static void sparse(void)
{
	run(sparse_party);
}

static void mutex(void)
{
	struct {
		pthread_mutex_t lock;
		int64_t count;
	} *guarded = shared_memory(sizeof(*guarded));
	pthread_mutexattr_t attr;
	int64_t round;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	expect(!pthread_mutex_init(&guarded->lock, &attr));
	for_each_round(round, 0) {
		pthread_mutex_lock(&guarded->lock);
		guarded->count++;
		pthread_mutex_unlock(&guarded->lock);
	}
	expect(guarded->count == nr_untimed() + nr_rounds);
}

static void periodic(void)
{
	int64_t round, due = clock_ns();

	for_each_round(round, 0) {
		note_lateness(round);
		due += PERIOD_NS;
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME,
				&(struct timespec){ due / 1000000000, due % 1000000000 }, NULL);
	}
}

int main(int argc, char **argv)
{
	static const struct workload workloads[] = {
		{ "tick", tick },
		{ "spin", spin },
		{ "reduce", reduce },
		{ "chain", chain },
		{ "semaphores", semaphores },
		{ "sparse", sparse },
		{ "mutex", mutex },
		{ "periodic", periodic },
		{ 0 },
	};

	return bench_main(argc, argv, workloads);
}
