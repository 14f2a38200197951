// SPDX-License-Identifier: MIT
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "mpi/round.h"

static enum state give_up(struct ranks *ranks, const char *reason)
{
	snprintf(ranks->reason, sizeof(ranks->reason), "%s", reason);
	ranks->over = true;
	return STATE_FAILED;
}

/* This is reached only if the program has set an MPI error handler that returns. */
static enum state mpi_failed(struct ranks *ranks, int code)
{
	char text[MPI_MAX_ERROR_STRING] = "MPI has failed";
	int length;

	MPI_Error_string(code, text, &length);
	return give_up(ranks, text);
}

static bool mpi_is_ready(void)
{
	int initialised = 0, finalised = 0, level = MPI_THREAD_SINGLE;

	MPI_Initialized(&initialised);
	MPI_Finalized(&finalised);
	if (initialised && !finalised)
		MPI_Query_thread(&level);
	return level >= MPI_THREAD_SERIALIZED;
}

/* Returns 0, or an error with @ranks->reason set. Call ranks_close() either way. */
int ranks_open(struct ranks *ranks, MPI_Comm comm)
{
	int code, ready, inter = 0;

	*ranks = (struct ranks){ .comm = MPI_COMM_NULL };
	if (!mpi_is_ready()) {
		give_up(ranks, "MPI must be initialised with MPI_THREAD_SERIALIZED or more");
		return -EINVAL;
	}
	if (comm == MPI_COMM_NULL || MPI_Comm_test_inter(comm, &inter) || inter) {
		give_up(ranks, "the gateway needs an intracommunicator");
		return -EINVAL;
	}
	MPI_Comm_rank(comm, &ranks->rank);
	MPI_Comm_size(comm, &ranks->count);
	ranks->reports = calloc(ranks->count, sizeof(*ranks->reports));
	ranks->sizes = calloc(ranks->count, sizeof(*ranks->sizes));
	ranks->offsets = calloc(ranks->count, sizeof(*ranks->offsets));
	ready = ranks->reports && ranks->sizes && ranks->offsets;

	code = MPI_Comm_dup(comm, &ranks->comm) ?:
		       MPI_Allreduce(MPI_IN_PLACE, &ready, 1, MPI_INT, MPI_LAND, ranks->comm);
	if (code) {
		mpi_failed(ranks, code);
		return -EIO;
	}
	if (ready)
		return 0;
	give_up(ranks, "a rank is out of memory");
	return -ENOMEM;
}

void ranks_close(struct ranks *ranks)
{
	if (ranks->comm != MPI_COMM_NULL)
		MPI_Comm_free(&ranks->comm);
	free(ranks->reports);
	free(ranks->sizes);
	free(ranks->offsets);
	free(ranks->values);
}

enum state round_report(struct ranks *ranks, enum state state, uint64_t word)
{
	const struct report own = { state, word };
	int i, first = 0;
	int code =
		MPI_Allgather(&own, 2, MPI_UINT64_T, ranks->reports, 2, MPI_UINT64_T, ranks->comm);

	if (code)
		return mpi_failed(ranks, code);
	for (i = 1; i < ranks->count; i++) {
		if (ranks->reports[i].state > ranks->reports[first].state)
			first = i;
	}
	if (ranks->reports[first].state != STATE_FAILED)
		return ranks->reports[first].state;

	ranks->over = true;
	code = MPI_Bcast(ranks->reason, sizeof(ranks->reason), MPI_CHAR, first, ranks->comm);
	return code ? mpi_failed(ranks, code) : STATE_FAILED;
}

enum state round_fail(struct ranks *ranks, const char *reason)
{
	if (ranks->over)
		return STATE_FAILED;
	snprintf(ranks->reason, sizeof(ranks->reason), "on rank %d: %s", ranks->rank, reason);
	return round_report(ranks, STATE_FAILED, 0);
}

/* All ranks need more room at once, and so can agree on whether they have it. */
static enum state make_room(struct ranks *ranks, size_t size)
{
	free(ranks->values);
	ranks->room = size < INT_MAX / 2 ? 2 * size : size;
	ranks->values = malloc(ranks->room);
	return ranks->values ? round_report(ranks, STATE_RUNNING, 0) :
			       round_fail(ranks, "out of memory");
}

/* After a round whose words count values: puts them all in @ranks->values, by rank. */
enum state round_gather(struct ranks *ranks, const void *own, size_t value_size, size_t *size)
{
	int i, code;

	for (*size = 0, i = 0; value_size && i < ranks->count; i++) {
		if (ranks->reports[i].word > (INT_MAX - *size) / value_size)
			return give_up(ranks, "a signal's values in one tick are 2 GiB or more");
		ranks->offsets[i] = (int)*size;
		ranks->sizes[i] = (int)(ranks->reports[i].word * value_size);
		*size += ranks->sizes[i];
	}
	if (!*size)
		return STATE_RUNNING;
	if (*size > ranks->room && make_room(ranks, *size) == STATE_FAILED)
		return STATE_FAILED;
	code = MPI_Allgatherv(own, ranks->sizes[ranks->rank], MPI_BYTE, ranks->values, ranks->sizes,
			      ranks->offsets, MPI_BYTE, ranks->comm);
	return code ? mpi_failed(ranks, code) : STATE_RUNNING;
}
