// SPDX-License-Identifier: MIT
/* The thread that speaks for a rank: a round for each signal, and one for the tick's end. */
#include <psmu/extend.h>
#include <stdlib.h>

#include "mpi/gateway.h"

static int export_values(struct psmu_thread *self, struct gateway *gateway, struct psmu_var *signal,
			 size_t size)
{
	int ret;

	if (size > gateway->own_room) {
		free(gateway->own);
		gateway->own = malloc(size);
		gateway->own_room = gateway->own ? size : 0;
		if (!gateway->own)
			return psmu_fail(self, "out of memory");
	}
	ret = psmu_call(self, signal, METHOD_EXPORT, NULL, 0, gateway->own, size);
	return ret < 0 ? ret : 0;
}

static bool any_word_is_set(const struct ranks *ranks)
{
	int i;

	for (i = 0; i < ranks->count; i++) {
		if (ranks->reports[i].word)
			return true;
	}
	return false;
}

static enum state exchange(struct psmu_thread *self, struct gateway *gateway,
			   struct psmu_var *signal)
{
	struct ranks *ranks = &gateway->ranks;
	struct signal_shape shape;
	uint64_t count;
	bool emitted;
	size_t size;
	int ret;

	if (psmu_call(self, signal, METHOD_SHAPE, NULL, 0, &shape, sizeof(shape)) ||
	    psmu_call(self, signal, PSMU_COUNT, NULL, 0, &count, sizeof(count)) ||
	    export_values(self, gateway, signal, count * shape.value_size))
		return round_fail(ranks, psmu_last_error());
	if (round_report(ranks, STATE_RUNNING, count) == STATE_FAILED)
		return STATE_FAILED;
	emitted = any_word_is_set(ranks);
	if (round_gather(ranks, gateway->own, shape.value_size, &size) == STATE_FAILED)
		return STATE_FAILED;

	if (emitted)
		ret = psmu_call(self, signal, METHOD_IMPORT, ranks->values, size, NULL, 0);
	else
		ret = psmu_withdraw(self, signal, METHOD_IMPORT);
	return ret ? round_fail(ranks, psmu_last_error()) : STATE_RUNNING;
}

/* In this round, each rank's word says whether this is its last tick. */
static enum state agree_on_tick_end(struct psmu_thread *self, struct gateway *gateway)
{
	struct ranks *ranks = &gateway->ranks;
	enum state state;

	if (psmu_present(self, gateway->busy) < 0)
		return round_fail(ranks, psmu_last_error());
	state = round_report(ranks, gateway->state, psmu_is_last_tick(self));
	return state == STATE_RUNNING && any_word_is_set(ranks) ? STATE_EXPIRING : state;
}

static enum state run_tick(struct psmu_thread *self, struct gateway *gateway)
{
	size_t i;

	for (i = 0; i < gateway->nr_signals; i++) {
		if (exchange(self, gateway, gateway->signals[i]) == STATE_FAILED)
			return STATE_FAILED;
	}
	return agree_on_tick_end(self, gateway);
}

int gateway_thread(struct psmu_thread *self, void *arg)
{
	struct gateway *gateway = arg;
	enum state state;

	do {
		state = run_tick(self, gateway);
		if (state == STATE_RUNNING && psmu_pause(self))
			state = round_fail(&gateway->ranks, psmu_last_error());
	} while (state == STATE_RUNNING);
	gateway->ranks.over = true;

	if (state == STATE_FAILED)
		return psmu_fail(self, "%s", gateway->ranks.reason);
	if (state == STATE_EXPIRING && psmu_is_last_tick(self))
		return psmu_pause(self);
	return state == STATE_FINISHED ? 0 : psmu_kill(self);
}
