// SPDX-License-Identifier: MIT
#include "harness.h"

#include <err.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MAX_PARTIES 1000000
#define STEPS_PER_UNIT 500000

int nr_parties;
int64_t nr_rounds;

struct totals {
	atomic_llong wall;
	atomic_llong cpu;
};

static struct totals *totals;
static int64_t *lateness;

void fail_at(const char *file, int line)
{
	warnx("%s:%d: a call has failed, or a result is not as expected", file, line);
	_exit(1);
}

static int64_t read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

int64_t clock_ns(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

void mark_time(int party, bool start)
{
	if (start)
		totals->cpu -= read_clock(CLOCK_PROCESS_CPUTIME_ID);
	if (!party)
		totals->wall += start ? -clock_ns() : clock_ns();
	if (!start)
		totals->cpu += read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	expect(memory != MAP_FAILED);
	return memory;
}

void fork_parties(void (*party)(int index))
{
	int status;

	for (int i = 0; i < nr_parties; i++) {
		pid_t pid = fork();

		expect(pid >= 0);
		if (!pid) {
			party(i);
			exit(0);
		}
	}
	for (int i = 0; i < nr_parties; i++)
		expect(wait(&status) > 0 && !status);
}

void note_lateness(int64_t round)
{
	lateness = lateness ?: shared_memory(nr_rounds * sizeof(*lateness));
	if (round >= 0)
		lateness[round] = clock_ns() - round * PERIOD_NS;
}

static int compare(const void *a, const void *b)
{
	return (*(const int64_t *)a > *(const int64_t *)b) -
	       (*(const int64_t *)a < *(const int64_t *)b);
}

int64_t compute(int64_t seed, int units)
{
	uint64_t state = seed;

	for (int64_t i = 0; i < (int64_t)units * STEPS_PER_UNIT; i++)
		state = (state ^ state >> 29) * 6364136223846793005ULL + 1;
	return (int64_t)(state >> 40);
}

static void report(void)
{
	double wall = (double)totals->wall / (double)nr_rounds;
	struct rusage usage;

	/* Counted from the most punctual round, since the clocks begin at different times. */
	if (lateness) {
		int64_t percentile = nr_rounds * 99 / 100;

		qsort(lateness, nr_rounds, sizeof(*lateness), compare);
		wall = (double)(lateness[percentile] - lateness[0]);
	}
	getrusage(RUSAGE_SELF, &usage);
	printf("%.2f %.2f %ld\n", wall, (double)totals->cpu / (double)nr_rounds, usage.ru_maxrss);
}

int bench_main(int argc, char **argv, const struct workload *workloads)
{
	long parties = argc == 4 ? strtol(argv[2], NULL, 10) : 0;

	nr_rounds = argc == 4 ? strtoll(argv[3], NULL, 10) : 0;
	if (parties < 1 || parties > MAX_PARTIES || nr_rounds < 1)
		errx(2, "usage: %s WORKLOAD N ROUNDS", argv[0]);
	nr_parties = (int)parties;
	totals = shared_memory(sizeof(*totals));
	for (; workloads->name; workloads++) {
		if (strcmp(workloads->name, argv[1]) != 0)
			continue;
		workloads->run();
		if (totals->wall)
			report();
		return 0;
	}
	errx(2, "there is no workload '%s'", argv[1]);
}
