/* SPDX-License-Identifier: MIT */
/*
 * psmu_mpi_run() makes three pthreads, by these names:
 *
 *	keeper		forks "rank", and holds @busy until all below it have ended the tick
 *	  rank		the program's function
 *	gateway		exchanges each signal, waits for @busy, and agrees on how the tick ends
 */
#ifndef PSMU_MPI_GATEWAY_H
#define PSMU_MPI_GATEWAY_H

#include <stdatomic.h>

#include "mpi/round.h"
#include "mpi/signal.h"

/**
 * struct gateway - one psmu_mpi_run()
 * @ranks: used by the gateway thread while it exists, and else by the caller
 * @signals: the signals to exchange, in the caller's order
 * @nr_signals: the length of @signals
 * @fn: the program's function
 * @arg: the argument for @fn
 * @busy: a signal that is booked and never emitted, so that a test of it waits for the booking
 * @state: how the fork of "rank" has ended, set before @busy is released; or STATE_RUNNING
 * @status: what @fn returned
 * @own: this rank's values of one signal
 * @own_room: the bytes at @own
 */
struct gateway {
	struct ranks ranks;
	struct psmu_var *const *signals;
	size_t nr_signals;
	psmu_thread_fn fn;
	void *arg;
	struct psmu_var *busy;
	atomic_int state;
	int status;
	void *own;
	size_t own_room;
};

int gateway_thread(struct psmu_thread *self, void *arg);

#endif /* PSMU_MPI_GATEWAY_H */
