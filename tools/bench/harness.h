/* SPDX-License-Identifier: MIT */
/*
 * What the benchmark's programs share. Each is run as "NAME WORKLOAD N ROUNDS", checks what it
 * computes, and prints its nanoseconds for a round, on the wall and on all CPUs, and the
 * peak KiB of its first process.
 */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FRAME_WORDS ((1 << 20) / sizeof(int64_t))
#define PERIOD_NS 1000000

struct workload {
	const char *name;
	void (*run)(void);
};

extern int nr_parties;
extern int64_t nr_rounds;

/*
 * A party is one of the N processes or threads of a workload. Party 0 times @nr_rounds rounds on
 * the wall clock. Those before are a warm-up. One more comes after, or the others would exit while
 * party 0 waits for a CPU on which to stop the timing.
 */
#define for_each_round(round, party) \
	for ((round) = -nr_untimed(); next_round(round, party); (round)++)

static inline int64_t nr_untimed(void)
{
	return nr_rounds / 8 + 3;
}

/* Starts or stops the timing: of CPU time for each party, and of wall time for party 0. */
void mark_time(int party, bool start);

static inline bool next_round(int64_t round, int party)
{
	if (__builtin_expect(round == -1 || round == nr_rounds - 1, 0))
		mark_time(party, round == -1);
	return round < nr_rounds;
}

_Noreturn void fail_at(const char *file, int line);
#define expect(condition) \
	(__builtin_expect(!(condition), 0) ? fail_at(__FILE__, __LINE__) : (void)0)

int64_t clock_ns(void);
void *shared_memory(size_t size);
/* Runs @party in @nr_parties processes. */
void fork_parties(void (*party)(int index));
/* Notes how late the caller is for @round. The 99th percentile replaces the wall time. */
void note_lateness(int64_t round);
/* Some milliseconds of arithmetic for each @units. */
int64_t compute(int64_t seed, int units);

int bench_main(int argc, char **argv, const struct workload *workloads);

/* In 'reduce', party i adds i + round to the sum. */
static inline int64_t expected_sum(int64_t round)
{
	return nr_parties * round + (int64_t)nr_parties * (nr_parties - 1) / 2;
}

/* Both sides touch a frame's two ends, so that what is timed is handing it over. */
static inline void stamp_frame(int64_t *frame, int64_t round)
{
	frame[0] = round;
	frame[FRAME_WORDS - 1] = round;
}

static inline bool frame_is_of(const int64_t *frame, int64_t round)
{
	return frame[0] == round && frame[FRAME_WORDS - 1] == round;
}

#endif /* BENCH_HARNESS_H */
