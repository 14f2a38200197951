// SPDX-License-Identifier: MIT
/* Pauses that last longer than a tick: asleep, awaiting, or outside the clock. */
#include <psmu/clock.h>

#include "direct/direct.h"
#include "inspect/snapshot.h"

/* How long a thread sleeps on a guess, past the time at which its tick is due. */
#define GUESS_TIMEOUT_NS (10 * NSEC_PER_MSEC)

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
 * Whether a pause can name this call as the first of its tick: not if the call would be refused, or
 * the engine cannot know the state. Returns 1, 0 or an error.
 */
static int can_name_call(struct direct *self, struct psmu_var *var, unsigned int index)
{
	struct booking *booking;

	return booking_find(self, var, &booking) ?:
						   booking && policy_foreseeable(var->policy) &&
			       !(var->policy->descs[index].needs & ~booking->predicted);
}

/* If it can, pauses and names the call, which saves waking the thread before that is enabled. */
static int pause_with_first_call(struct direct *self, struct psmu_var *var, unsigned int index)
{
	int ret = can_name_call(self, var, index);

	if (ret <= 0)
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

static u64 guess_timeout(const struct psmu_thread *thread, u64 wake_tick)
{
	u64 ticks = wake_tick > thread->tick ? wake_tick - thread->tick : 1;
	u64 period_ns = thread->domain->periodic ? thread->domain->period_ns : 0, ns;

	if (__builtin_mul_overflow(ticks, period_ns, &ns) ||
	    __builtin_add_overflow(ns, GUESS_TIMEOUT_NS, &ns))
		return UINT64_MAX;
	return ns;
}

/* Returns 0, also if it has not paused because the guess is of no use; or an error. */
static int pause_with_guess(struct direct *self, u64 wake_tick, struct psmu_var *var, int method)
{
	struct psmu_thread *thread = &self->thread;
	int index = direct_method(thread, var, method);
	int ret = index < 0 ? index : can_name_call(self, var, index);

	if (ret <= 0)
		return ret;
	/* With a deadline that has passed, the guess would only be dropped at once. */
	if (thread->parent || (self->deadline != NO_DEADLINE && self->deadline <= now_ns()))
		return 0;
	thread_post(thread, PSM_OP_PAUSE, .flags = PSM_OP_F_GUESS, .codes = CODES_ANY,
		    .cookie = wake_tick, .var = var->id, .methods = method_bit(index));
	thread->carrier->guess = (struct timeout){ .ns = guess_timeout(thread, wake_tick) };
	/* The event names the blockers that are clear, which tells only if there always are some. */
	self->guess_missed = var->policy->descs[index].sure_blockers;
	direct_begin_wait(self, pause_intent);
	return 0;
}

/* Lets a pause go on without its guess. Returns false if it has none. */
bool direct_drop_guess(struct direct *self)
{
	if (!self->thread.carrier->guess.ns)
		return false;
	self->thread.carrier->guess.ns = 0;
	thread_post(&self->thread, PSM_OP_DROP_GUESS);
	return true;
}

static int begin_pause_until(struct direct *self, u64 wake_tick, struct psmu_var *guess, int method)
{
	struct psmu_thread *thread = &self->thread;
	int ret;

	if (unlikely(wake_tick > PSM_MAX_TICK) && wake_tick != PSM_NEVER)
		return thread_mistake(thread, -EINVAL,
				      "cannot wait for tick %llu, past the last there can be",
				      wake_tick);
	/* The engine is quickest with a pause that names no tick. */
	wake_tick = wake_tick > thread->tick + 1 ? wake_tick : 0;
	self->guess_missed = false;
	ret = guess ? pause_with_guess(self, wake_tick, guess, method) : 0;
	if (ret || thread->flags & THREAD_PENDING)
		return ret;
	thread_post(thread, PSM_OP_PAUSE, .codes = CODES_ANY, .cookie = wake_tick);
	direct_begin_wait(self, pause_intent);
	return 0;
}

/**
 * direct_pause_until() - pause until a tick, and guess what the thread will call first in it
 * @self: the thread
 * @wake_tick: the tick to go on in, or PSM_NEVER; any up to the next, such as 0, means the next
 * @guess: the variable of that call, or NULL
 * @method: with @guess, the public id of the method
 *
 * An outermost thread is woken only when the call is enabled, so that it sleeps once in a tick
 * instead of twice. A wrong guess changes no result, but delays the thread until nothing else can
 * run. Since another thread may be waiting for it outside the domain, the guess is dropped after
 * GUESS_TIMEOUT_NS, and also if the pause returns early.
 *
 * Return: 0, or an error as of psmu_pause_then_wait(). A repeat ignores its arguments.
 */
__attribute__((flatten)) int direct_pause_until(struct direct *self, u64 wake_tick,
						struct psmu_var *guess, int method)
{
	struct psm_event event;
	int ret = direct_admit(&self->thread, &pause_intent);

	if (likely(!ret && !(self->thread.flags & THREAD_PENDING)))
		ret = begin_pause_until(self, wake_tick, guess, method);
	if (unlikely(ret))
		return ret;
	ret = direct_await(self, self->deadline, &event);
	self->thread.carrier->guess.ns = 0;
	if (unlikely(ret))
		return ret;
	self->guess_missed &= !event.arg;
	bookings_new_epoch(&self->bookings, true);
	return 0;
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
