// SPDX-License-Identifier: MIT
/* Open MPI's barrier and all-reduce, under mpirun. Only rank 0 reports, with its own CPU time. */
#include <mpi.h>

#include "harness.h"

static int join(void)
{
	int rank, size;

	MPI_Init(NULL, NULL);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	MPI_Comm_size(MPI_COMM_WORLD, &size);
	expect(size == nr_parties);
	return rank;
}

static void tick(void)
{
	int64_t round, rank = join();

	for_each_round(round, rank)
		MPI_Barrier(MPI_COMM_WORLD);
	MPI_Finalize();
}

static void reduce(void)
{
	int64_t round, sum, rank = join();

	for_each_round(round, rank) {
		MPI_Allreduce(&(int64_t){ rank + round }, &sum, 1, MPI_INT64_T, MPI_SUM,
			      MPI_COMM_WORLD);
		expect(sum == expected_sum(round));
	}
	MPI_Finalize();
}

int main(int argc, char **argv)
{
	return bench_main(
		argc, argv,
		(const struct workload[]){ { "tick", tick }, { "reduce", reduce }, { 0 } });
}
