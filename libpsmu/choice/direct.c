// SPDX-License-Identifier: MIT
/* psmu_sync(): a sync in a direct-style thread, which waits here for each of its turns. */
#include "base/cache.h"
#include "base/error.h"
#include "choice/sync.h"
#include "direct/direct.h"

static const struct pending intent = { .kind = PENDING_SYNC };

/* On the heap, since a time-out leaves it pending. */
struct direct_sync {
	struct nested nested;
	struct sync sync;
};

/* Guards and wraps run without a time limit: they may sync too, and could not be repeated. */
static int finish(struct direct *self, struct direct_sync *own, int error)
{
	u64 deadline = self->deadline, timeout_ns = carrier_forbid_timeouts(self->thread.carrier);

	self->nested = NULL;
	self->deadline = NO_DEADLINE;
	error = sync_end(&own->sync, error);
	self->deadline = deadline;
	self->thread.carrier->timeout.ns = timeout_ns;
	cached_free(own);
	return error;
}

static struct direct_sync *pending_sync(const struct direct *self)
{
	return container_of(self->nested, struct direct_sync, nested);
}

static void abandon(struct direct *self)
{
	finish(self, pending_sync(self), self->thread.ended);
}

static void forget(struct direct *self)
{
	sync_free(&pending_sync(self)->sync);
	cached_free(pending_sync(self));
}

static int begin(struct direct *self, struct psmu_evt *event)
{
	struct direct_sync *own = cached_malloc(sizeof(*own));
	u64 deadline = self->deadline, timeout_ns;
	int ret;

	if (!own) {
		psmu_evt_drop(event);
		return thread_fail(&self->thread, set_memory_error());
	}
	self->deadline = NO_DEADLINE;
	timeout_ns = carrier_forbid_timeouts(self->thread.carrier);
	ret = sync_begin(&own->sync, &self->thread, event);
	self->deadline = deadline;
	self->thread.carrier->timeout.ns = timeout_ns;
	if (ret)
		thread_blame(&self->thread, ret);
	/* A guard may have left a borrow open, or a call pending. */
	ret = ret ?: direct_admit(&self->thread, NULL) ?: direct_admit(&self->thread, &intent);
	if (ret) {
		struct nested *pending = self->nested;

		finish(self, own, ret);
		self->nested = pending;
		return ret;
	}
	own->nested = (struct nested){ abandon, forget };
	self->nested = &own->nested;
	sync_queue(&own->sync);
	return 0;
}

int psmu_sync(struct psmu_thread *self, struct psmu_evt *event)
{
	struct direct *direct = direct_of(self);
	int ret = direct_admit(self, &intent);
	struct psm_event answer;

	if (ret || self->flags & THREAD_PENDING)
		psmu_evt_drop(event);
	else
		ret = begin(direct, event);
	if (ret)
		return ret;

	do {
		u64 tick = self->tick;

		direct_begin_wait(direct, intent);
		ret = direct_await(direct, direct->deadline, &answer);
		if (ret && !self->ended)
			return ret;
		if (self->tick != tick)
			bookings_new_epoch(&direct->bookings, true);
	} while (!ret && !sync_take_turn(&pending_sync(direct)->sync, answer.arg));

	ret = finish(direct, pending_sync(direct), self->ended);
	return self->ended ? thread_check(self) : ret;
}
