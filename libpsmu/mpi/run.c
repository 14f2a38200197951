// SPDX-License-Identifier: MIT
/* Checking that the ranks agree, and starting a rank's threads. */
#include <errno.h>
#include <psmu/extend.h>
#include <stdlib.h>

#include "base/hash.h"
#include "mpi/gateway.h"

static void book_all(const struct gateway *gateway, struct psmu_fork *fork, int method,
		     unsigned int count)
{
	size_t i;

	for (i = 0; i < gateway->nr_signals; i++)
		psmu_fork_book(fork, gateway->signals[i], method, count);
}

static int rank_parent_thread(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	struct gateway *gateway = arg;
	int ret;

	psmu_fork_add(fork, "rank", PSMU_PTHREAD, gateway->fn, gateway->arg);
	book_all(gateway, fork, PSMU_EMIT, PSMU_MANY);
	psmu_fork_guard(fork, gateway->busy, PSMU_EMIT);
	ret = psmu_fork_run(fork);
	if (ret && ret != -ECANCELED)
		return psmu_fail(self, "%s", psmu_last_error());
	gateway->status = psmu_fork_status(fork, 0);
	gateway->state = ret ? STATE_KILLED : STATE_FINISHED;
	return 0;
}

static int run_threads(struct psmu_thread *self, struct gateway *gateway)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	int ret;

	psmu_fork_add(fork, "keeper", PSMU_PTHREAD, rank_parent_thread, gateway);
	book_all(gateway, fork, PSMU_EMIT, PSMU_MANY);
	psmu_fork_book(fork, gateway->busy, PSMU_EMIT, 1);
	psmu_fork_add(fork, "gateway", PSMU_PTHREAD, gateway_thread, gateway);
	book_all(gateway, fork, METHOD_IMPORT, 1);
	psmu_set_deadline(self, NULL);
	psmu_set_timeout(self, 0);
	do
		ret = psmu_fork_run(fork);
	while (ret == -EINTR);
	psmu_fork_destroy(fork);

	/* If the gateway thread never ran, the others still wait for its first round. */
	if (ret)
		round_fail(&gateway->ranks, psmu_last_error());
	return ret ?: gateway->status;
}

static int digest_signal(struct psmu_thread *self, const struct gateway *gateway, size_t index,
			 u64 *digest)
{
	struct psmu_var *signal = gateway->signals[index];
	struct signal_shape shape;
	size_t i;
	int ret;

	if (!signal || psmu_var_type(signal) != PSMU_MPI_SIGNAL)
		return psmu_blame(self,
				  psmu_set_error(-EINVAL, "signal %zu is not a PSMU_MPI_SIGNAL",
						 index));
	for (i = 0; i < index; i++) {
		if (gateway->signals[i] == signal)
			return psmu_blame(self,
					  psmu_set_error(-EINVAL, "signal '%s' is given twice",
							 psmu_var_name(signal)));
	}
	ret = psmu_call(self, signal, METHOD_SHAPE, NULL, 0, &shape, sizeof(shape));
	if (!ret)
		*digest = hash_u64(hash_u64(*digest, psmu_var_digest(signal)), shape.digest);
	return ret;
}

static int prepare(struct psmu_thread *self, struct gateway *gateway, u64 *digest)
{
	size_t i;
	int ret = 0;

	if (!gateway->fn || (gateway->nr_signals && !gateway->signals))
		return psmu_blame(self,
				  psmu_set_error(-EINVAL,
						 "the gateway's function or signals are NULL"));
	*digest = hash_u64(HASH_START, psmu_tick(self));
	for (i = 0; !ret && i < gateway->nr_signals; i++)
		ret = digest_signal(self, gateway, i, digest);
	return ret ?: psmu_var_create(self, "rank-busy", PSMU_SIGNAL, NULL, &gateway->busy);
}

/* A rank that cannot start takes part too, so that no other waits for it. */
static int check_ranks_agree(struct psmu_thread *self, struct gateway *gateway)
{
	struct ranks *ranks = &gateway->ranks;
	u64 digest = 0;
	int i, ret = prepare(self, gateway, &digest);

	if (ret) {
		round_fail(ranks, psmu_last_error());
		return ret;
	}
	if (round_report(ranks, STATE_RUNNING, digest) == STATE_FAILED)
		return psmu_fail(self, "%s", ranks->reason);
	for (i = 1; i < ranks->count; i++) {
		if (ranks->reports[i].word != ranks->reports[0].word)
			return psmu_set_error(
				-EPROTOTYPE,
				"ranks 0 and %d differ in their tick, or in the names, order or options of their signals",
				i);
	}
	return 0;
}

int psmu_mpi_run(struct psmu_thread *self, MPI_Comm comm, struct psmu_var *const *signals,
		 size_t nr_signals, psmu_thread_fn fn, void *arg)
{
	struct gateway gateway = { .signals = signals,
				   .nr_signals = nr_signals,
				   .fn = fn,
				   .arg = arg,
				   .state = STATE_RUNNING };
	int ret = ranks_open(&gateway.ranks, comm);

	if (ret == -ENOMEM)
		ret = psmu_fail(self, "%s", gateway.ranks.reason);
	else if (ret)
		psmu_set_error(ret, "%s", gateway.ranks.reason);
	else
		ret = check_ranks_agree(self, &gateway) ?: run_threads(self, &gateway);
	psmu_var_destroy(self, gateway.busy);
	ranks_close(&gateway.ranks);
	free(gateway.own);
	return ret;
}
