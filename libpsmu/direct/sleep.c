// SPDX-License-Identifier: MIT
/* Pauses that last longer than a tick: asleep, awaiting, or outside the clock. */
#include <psmu/clock.h>

#include "direct/direct.h"
#include "inspect/snapshot.h"

static const struct pending pause_intent = { .kind = PENDING_PAUSE };
static const struct pending link_intent = { .kind = PENDING_LINK };

uint64_t psmu_time(const struct psmu_thread *self)
{
	return self->tick * self->domain->period_ns;
}

int psmu_sleep(struct psmu_thread *self, uint64_t ticks)
{
	int ret = direct_admit(self, ticks ? &pause_intent : NULL);
	u64 wake_tick = 0;

	if (ret || !ticks)
		return ret;
	if (!(self->flags & THREAD_PENDING)) {
		if (thread_tick_after(self, ticks, &wake_tick))
			return -EINVAL;
		thread_post(self, PSM_OP_PAUSE, .codes = CODES_ANY, .cookie = wake_tick);
		direct_begin_wait(direct_of(self), pause_intent);
	}
	return direct_end_pause(direct_of(self), direct_of(self)->deadline);
}

/*
 * Pauses, and names the next tick's first call, which saves waking the thread before that is
 * enabled. Does nothing if the call would be refused, or the engine cannot know the state.
 */
static int pause_with_first_call(struct direct *self, struct psmu_var *var, unsigned int index)
{
	struct booking *booking;
	int ret = booking_find(self, var, &booking);

	if (ret || !booking || !policy_foreseeable(var->policy) ||
	    var->policy->descs[index].needs & ~booking->predicted)
		return ret;
	thread_post(&self->thread, PSM_OP_PAUSE, .codes = CODES_ANY, .var = var->id,
		    .methods = method_bit(index));
	direct_begin_wait(self, pause_intent);
	return 0;
}

int psmu_pause_then_wait(struct psmu_thread *self, struct psmu_var *var, int method)
{
	int ret = direct_check_style(self) ?: thread_check(self);
	int index = ret ?: direct_method(self, var, method);

	if (index < 0)
		return index;
	if (!(self->flags & THREAD_PENDING))
		ret = direct_admit(self, &pause_intent) ?:
			      pause_with_first_call(direct_of(self), var, index);
	else if (direct_of(self)->pending.kind == PENDING_CALL)
		return psmu_wait(self, var, method);
	return ret ?: psmu_pause(self) ?: psmu_wait(self, var, method);
}

int psmu_every(struct psmu_thread *self, uint64_t ticks)
{
	if (!ticks || ticks == PSMU_FOREVER)
		return thread_check(self) ?:
					    thread_mistake(self, -EINVAL, "gave no period to run at");
	return psmu_sleep(self, ticks - self->tick % ticks);
}

static void begin_await_pause(struct direct *self, struct psmu_var *signal, unsigned int index)
{
	struct psm_op op = { .opcode = PSM_OP_PAUSE,
			     .thread = self->thread.id,
			     .codes = CODES_ANY };

	var_set_await(&op, signal, index, self->await_until);
	carrier_post(self->thread.carrier, op);
	direct_begin_wait(self, pause_intent);
}

int psmu_await(struct psmu_thread *self, struct psmu_var *signal, uint64_t ticks)
{
	struct direct *direct = direct_of(self);
	int ret = direct_check_style(self);

	if (!ret && !(self->flags & THREAD_PENDING && signal && direct->awaited == signal))
		ret = direct_admit(self, &pause_intent) ?:
			      direct_admit(self, NULL)	?:
			      thread_tick_after(self, ticks, &direct->await_until);
	if (ret)
		return ret;

	direct->awaited = signal;
	do {
		if (self->flags & THREAD_PENDING && direct->pending.kind == PENDING_PAUSE)
			ret = psmu_pause(self);
		ret = ret ?: psmu_present(self, signal);
		if (!ret && self->tick < direct->await_until)
			begin_await_pause(direct, signal, var_method(signal, PSMU_PRESENT));
	} while (!ret && self->flags & THREAD_PENDING);

	if (!(self->flags & THREAD_PENDING))
		direct->awaited = NULL;
	return ret;
}

int psmu_unlink(struct psmu_thread *self, uint64_t ticks)
{
	static const struct pending intent = { .kind = PENDING_UNLINK };
	int ret = direct_admit(self, &intent);

	if (ret)
		return ret;
	direct_retry(direct_of(self));
	ret = thread_unlink(self, ticks, CODES_ANY);
	if (ret)
		return direct_refused(direct_of(self), intent, ret);
	bookings_new_epoch(&direct_of(self)->bookings, false);
	return 0;
}

/* Adds the founders that have not joined yet to the explanation of a passed deadline. */
static void name_missing_founders(struct psmu_thread *self)
{
	struct engine *engine = &self->domain->engine;
	struct psmu_snapshot *snapshot;

	if (READ_ONCE(engine->board->waits_for) != PSM_WAITS_MEMBERS ||
	    snapshot_take(engine, &snapshot))
		return;
	explain_missing_founders(snapshot);
	psmu_snapshot_destroy(snapshot);
}

int direct_link(struct direct *self, u64 deadline)
{
	int ret;

	if (!(self->thread.flags & THREAD_PENDING)) {
		thread_link(&self->thread);
		direct_begin_wait(self, link_intent);
	}
	ret = direct_end_pause(self, deadline);
	/* That takes a snapshot, which is too slow for a time-out that keeps coming. */
	if (ret == -ETIMEDOUT && now_ns() >= deadline)
		name_missing_founders(&self->thread);
	return ret;
}

static int check_link(struct psmu_thread *self)
{
	int ret = direct_admit(self, &link_intent);

	if (ret || self->flags & THREAD_UNLINKED)
		return ret;
	return thread_mistake(self, -EISCONN, "is linked already");
}

int psmu_link(struct psmu_thread *self)
{
	return check_link(self) ?: direct_link(direct_of(self), direct_of(self)->deadline);
}

int psmu_move(struct psmu_thread *from, struct psmu_thread *to)
{
	return check_link(to) ?: psmu_unlink(from, PSMU_WHEN_READY) ?: psmu_link(to);
}
