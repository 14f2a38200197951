/* SPDX-License-Identifier: MIT */
/*
 * A gateway that runs one domain on each MPI rank, in lock-step, and combines
 * chosen signals across the ranks within the tick. Link with -lpsmu-mpi -lpsmu.
 *
 * The program initialises MPI itself, with at least MPI_THREAD_SERIALIZED.
 */
#ifndef PSMU_MPI_H
#define PSMU_MPI_H

#include <mpi.h>
#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_type_mpi_signal() - PSMU_MPI_SIGNAL: a signal that all ranks emit and read
 *
 * It has a signal's options, and its methods except PSMU_INIT. Values combine by rank, and within a
 * rank in program order. Without a way to combine, the last of them counts. PSMU_READ and
 * PSMU_PRESENT wait for the emitters of all ranks, so a thread must have no PSMU_EMIT left when it
 * calls them.
 *
 * What is emitted outside a psmu_mpi_run() that has the variable is lost.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_mpi_signal(void);

#define PSMU_MPI_SIGNAL psmu_type_mpi_signal()

/**
 * psmu_mpi_run() - run a function on each rank, as if they were one fork
 * @self: the thread, normally the root, which must own @signals
 * @comm: the ranks, which must all call this, in the same tick
 * @signals: variables of type PSMU_MPI_SIGNAL, the same on each rank. Within a
 *	tick, what is emitted on one may depend only on those before it.
 * @nr_signals: how many
 * @fn: runs in a pthread, which holds PSMU_EMIT on each signal without bound
 * @arg: for @fn
 *
 * This ends in the same tick on all ranks: when every @fn has returned, or any
 * domain is killed, runs out of ticks or fails. It clears @self's deadline and time-out.
 *
 * Return: what this rank's @fn returned, which may be negative too. If another rank fails or cannot
 * start, this domain fails with -ECONNABORTED. It can fail with the state errors, and with:
 * * -EACCES - a signal is not in the thread's scope
 * * -EBUSY - the thread has a borrow open
 * * -EINVAL - MPI is not initialised with MPI_THREAD_SERIALIZED, or @comm is no intracommunicator
 * * -EINVAL - @fn or @signals is NULL, or a signal is given twice or is not a PSMU_MPI_SIGNAL
 * * -EIO - MPI could not duplicate @comm, or reach its ranks
 * * -EPERM - the thread does not own a signal
 * * -EPROTOTYPE - the ranks differ in their tick, or in the names, order or options of their
 *   signals
 */
int psmu_mpi_run(struct psmu_thread *self, MPI_Comm comm, struct psmu_var *const *signals,
		 size_t nr_signals, psmu_thread_fn fn, void *arg);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_MPI_H */
