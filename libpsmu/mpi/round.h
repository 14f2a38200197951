/* SPDX-License-Identifier: MIT */
/*
 * Ranks talk in rounds, in each of which all gather one struct report from each. Since rounds
 * have one form, a rank that fails at any point can join the next and tell the others.
 */
#ifndef PSMU_MPI_ROUND_H
#define PSMU_MPI_ROUND_H

#include <psmu/mpi.h>

#define REASON_SIZE 1024

/* The highest that any rank reports in a round counts. STATE_EXPIRING: a rank is out of ticks. */
enum state {
	STATE_FINISHED,
	STATE_RUNNING,
	STATE_EXPIRING,
	STATE_KILLED,
	STATE_FAILED,
};

/* One rank's part of a round. What @word means depends on the round. */
struct report {
	uint64_t state;
	uint64_t word;
};

/**
 * struct ranks - one rank's connection to all
 * @comm: a duplicate of the program's communicator
 * @rank: this process's rank in @comm
 * @count: the number of ranks
 * @over: no rank takes part in another round
 * @reports: those of the last round, by rank
 * @sizes: the bytes of each rank's values, for round_gather()
 * @offsets: their places in @values
 * @values: one signal's values from all ranks
 * @room: the size of @values, which is the same on each rank
 * @reason: after STATE_FAILED, what has gone wrong, and on which rank
 */
struct ranks {
	MPI_Comm comm;
	int rank;
	int count;
	bool over;
	struct report *reports;
	int *sizes;
	int *offsets;
	char *values;
	size_t room;
	char reason[REASON_SIZE];
};

int ranks_open(struct ranks *ranks, MPI_Comm comm);
void ranks_close(struct ranks *ranks);

/* These return the highest state that any rank has reported. */
enum state round_report(struct ranks *ranks, enum state state, uint64_t word);
enum state round_fail(struct ranks *ranks, const char *reason);
enum state round_gather(struct ranks *ranks, const void *own, size_t value_size, size_t *size);

#endif /* PSMU_MPI_ROUND_H */
