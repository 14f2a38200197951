// SPDX-License-Identifier: MIT
/* What a thread in plain C may do next, and how it waits, pauses and ends. */
#include <psmu/extend.h>
#include <stdlib.h>

#include "base/error.h"
#include "direct/direct.h"
#include "runtime/fault/writers.h"
#include "runtime/io/output.h"
#include "runtime/thread/expendable.h"

/* Call this once the thread has its carrier. */
void direct_begin(struct direct *self)
{
	self->deadline = NO_DEADLINE;
	if (self->thread.domain->interruptible)
		self->thread.carrier->stall_deadline = &self->deadline;
}

static bool is_repeat(const struct pending *pending, const struct pending *intent)
{
	return intent && intent->kind == pending->kind && intent->object == pending->object &&
	       intent->index == pending->index;
}

static int refuse_while_pending(struct direct *self)
{
	static const char *const names[PENDING_LEAVE + 1] = {
		[PENDING_PAUSE] = "pause",   [PENDING_JOIN] = "join",	[PENDING_PROGRAM] = "run",
		[PENDING_LINK] = "link",     [PENDING_REAP] = "join",	[PENDING_SYNC] = "sync",
		[PENDING_UNLINK] = "unlink", [PENDING_RESET] = "reset",
	};
	const struct pending *pending = &self->pending;

	if (self->nested && pending->kind == PENDING_PROGRAM)
		return thread_mistake(&self->thread, -EALREADY,
				      "must first run its program to the end");
	if (self->thread.flags & THREAD_FORKED)
		return thread_mistake(&self->thread, -EALREADY, "must first join its children");
	if (pending->kind != PENDING_CALL)
		return thread_mistake(&self->thread, -EALREADY, "must first repeat its %s",
				      names[pending->kind]);
	return thread_mistake(&self->thread, -EALREADY, "must first repeat its call of %s.%s",
			      pending->var->name,
			      var_method_at(pending->var, pending->index)->name);
}

/* Call this before using direct_of(): a program's thread need not be part of a struct direct. */
int direct_check_style(struct psmu_thread *thread)
{
	if (thread->flags & THREAD_IN_PROGRAM)
		return thread_mistake(
			thread, -EPERM,
			"runs a program, whose actions may print but not call, book or wait");
	return 0;
}

/* For a call that changes shared state without direct_admit(). Returns 0 or -EPERM. */
int direct_check_caller(struct psmu_thread *thread)
{
	if (direct_check_style(thread))
		return -EPERM;
	return thread->flags & THREAD_COPIED ? thread_refuse_copy(thread) : 0;
}

static int admit_unlinked(struct psmu_thread *thread, const struct pending *intent)
{
	if (intent && (intent->kind == PENDING_PREPARE || intent->kind == PENDING_LINK))
		return 0;
	if (intent && intent->kind == PENDING_CALL)
		return thread_mistake(thread, -ENOLINK, "cannot use '%s' while it is unlinked",
				      intent->var->name);
	return thread_mistake(thread, -ENOLINK, "must first link, with psmu_link()");
}

static int admit_observer(struct psmu_thread *thread, const struct pending *intent)
{
	switch (intent->kind) {
	case PENDING_CALL:
		return var_check_observable(thread, intent->var, intent->index);
	case PENDING_PROGRAM:
		return observer_refuse(thread, "run a program");
	case PENDING_SYNC:
		return observer_refuse(thread, "sync");
	case PENDING_RESET:
		return observer_refuse(thread, "reset '%s'", intent->var->name);
	default:
		return 0;
	}
}

__attribute__((noinline)) int direct_admit_slowly(struct psmu_thread *thread,
						  const struct pending *intent)
{
	struct direct *self = direct_of(thread);
	int ret = direct_check_style(thread);

	/* psmu_await() is one call, though it makes others. */
	if (!ret && thread->flags & THREAD_SLEPT && !self->awaited)
		carrier_reset_timeout(thread->carrier);
	ret = ret ?: thread_check(thread);
	if (ret) {
		expendable_die_if_safe(thread);
		return ret;
	}
	if (thread->flags & (THREAD_PENDING | THREAD_FORKED) && !is_repeat(&self->pending, intent))
		return refuse_while_pending(self);
	if (thread->flags & THREAD_UNLINKED && admit_unlinked(thread, intent))
		return -ENOLINK;
	if (borrows_admit(self, intent))
		return -EBUSY;
	if (thread->flags & THREAD_COPIED)
		return thread_refuse_copy(thread);
	if (thread->flags & THREAD_OBSERVES && intent && admit_observer(thread, intent))
		return -EPERM;
	carrier_jitter(thread->carrier);
	return 0;
}

int psmu_check_ready(struct psmu_thread *self)
{
	return direct_admit(self, INTENT_LEAVE);
}

void direct_begin_wait(struct direct *self, struct pending what)
{
	self->pending = what;
	self->thread.flags |= THREAD_PENDING;
}

/* A stalled wait has used up the interrupt, whose event would keep poll_fd readable. */
static void drop_spent_interrupt(struct carrier *carrier)
{
	if (!carrier_has_event(carrier) || carrier_peek_event(carrier) != PSM_EVENT_INTERRUPT)
		return;
	carrier_take_event(carrier);
	if (READ_ONCE(carrier->interrupted))
		carrier->engine->ops->interrupt(carrier->engine, &carrier->link);
}

/* The pending call ends early with @error. Makes sure that poll_fd says when to repeat it. */
__attribute__((noinline)) int direct_stay_pending(struct direct *self, int error)
{
	struct carrier *carrier = self->thread.carrier;
	const char *why = "has passed its deadline";

	if (error == -EINTR)
		why = "was interrupted";
	else if (carrier_deadline(carrier, self->deadline) < self->deadline)
		why = "has waited for longer than its time-out";
	carrier_reset_timeout(carrier);
	/* The caller may go on to wait for poll_fd, where no time-out would drop a wrong guess. */
	direct_drop_guess(self);
	if (carrier->stall) {
		carrier->stall = STALL_NONE;
		drop_spent_interrupt(carrier);
		stall_watch_arm(self);
	} else {
		stall_watch_disarm(&self->watch);
	}
	/* An interrupt that was already there ends the wait before the engine has heard of it. */
	carrier_submit(carrier);
	if (carrier->engine->ops->watch)
		carrier->engine->ops->watch(&carrier->link, NO_DEADLINE);
	return thread_error(&self->thread, error, "%s, and may now only repeat the call", why);
}

/*
 * Waits for the @event that answers the pending call. Returns 0; -ETIMEDOUT or -EINTR, and the call
 * stays pending; or the error with which the thread has ended.
 */
int direct_await(struct direct *self, u64 deadline, struct psm_event *event)
{
	struct psmu_thread *thread = &self->thread;

	do {
		int ret = unlikely(self->in_hook) ? direct_run_hooks(self, deadline) : 0;

		if (unlikely(ret))
			return ret;
		ret = carrier_await_event(thread->carrier, deadline);
		if (unlikely(ret == -ETIMEDOUT) && direct_drop_guess(self))
			ret = carrier_await_event(thread->carrier, deadline);
		if (unlikely(ret)) {
			if (thread_check(thread))
				return thread->ended;
			return ret == -ETIMEDOUT ? direct_stay_pending(self, ret) :
						   thread_fail(thread, ret);
		}
		*event = carrier_take_event(thread->carrier);
		if (unlikely(event->kind == PSM_EVENT_INTERRUPT) &&
		    carrier_take_interrupt(thread->carrier, thread->domain->interruptible))
			return direct_stay_pending(self, -EINTR);
		if (unlikely(event->kind == PSM_EVENT_HOOK))
			self->in_hook = true;
	} while (unlikely(event->kind == PSM_EVENT_HOOK || event->kind == PSM_EVENT_INTERRUPT));

	thread->flags &= ~THREAD_PENDING;
	self->is_new_member = false;
	thread_resume(thread, event);
	carrier_jitter(thread->carrier);
	return event->kind == PSM_EVENT_ABORT ? thread_abort(thread, event->arg) : 0;
}

int direct_begin_pause(struct psmu_thread *thread)
{
	static const struct pending pause = { .kind = PENDING_PAUSE };
	int ret = direct_admit(thread, &pause);

	if (ret || thread->flags & THREAD_PENDING)
		return ret;
	thread_post(thread, PSM_OP_PAUSE, .codes = CODES_ANY);
	direct_begin_wait(direct_of(thread), pause);
	return 0;
}

int direct_end_pause(struct direct *self, u64 deadline)
{
	struct psm_event event;
	int ret = direct_await(self, deadline, &event);

	if (ret)
		return ret;
	bookings_new_epoch(&self->bookings, true);
	if (self->pending.kind == PENDING_LINK) {
		vars_make_visible(&self->thread);
		writers_link(&self->thread);
	}
	return 0;
}

/* Flattened, since each function call here shows in the time of a tick. */
__attribute__((flatten)) int psmu_pause(struct psmu_thread *self)
{
	return direct_begin_pause(self) ?:
		       direct_end_pause(direct_of(self), direct_of(self)->deadline);
}

/* The thread exits only when its function returns, but holds nobody back until then. */
int psmu_kill(struct psmu_thread *self)
{
	int ret = direct_admit(self, INTENT_LEAVE);

	if (ret)
		return ret;
	if (self->flags & THREAD_OBSERVES)
		return observer_refuse(self, "kill the domain");
	if (self->domain->rr)
		rr_count_effect(self);
	bookings_withdraw(direct_of(self));
	thread_post(self, PSM_OP_NARROW, .codes = 1U << CODE_KILL);
	carrier_submit(self->carrier);
	thread_end(self, -ECANCELED);
	return 0;
}

/* A member that no tick counts on can leave from outside the clock. */
static bool leaves_at_once(const struct direct *self)
{
	const struct psmu_thread *thread = &self->thread;

	if (thread->parent || self->nr_spawned_forks || !(thread->flags & THREAD_UNLINKED))
		return false;
	return self->is_new_member || (thread->free_to_link && !(thread->flags & THREAD_PENDING));
}

/* Any other thread exits within a tick. To end with a call pending fails the domain. */
static void relink_for_exit(struct direct *self)
{
	struct psmu_thread *thread = &self->thread;

	if (leaves_at_once(self))
		return;
	while (thread->flags & THREAD_UNLINKED && !thread_check(thread))
		direct_link(self, NO_DEADLINE);
	if (thread->flags & (THREAD_PENDING | THREAD_FORKED) && !thread_check(thread)) {
		refuse_while_pending(self);
		thread_fail(thread, set_error(-EALREADY, "it ended, but %s", psmu_last_error()));
	}
}

/*
 * Takes an observer, or a member that has not been in a tick, out of a domain that goes on. The
 * last error is the reason that its further calls give. It must still be destroyed.
 */
void direct_leave(struct direct *self)
{
	struct psmu_thread *thread = &self->thread;

	if (thread->flags & THREAD_OBSERVES) {
		thread_fail(thread, -ECONNABORTED);
		return;
	}
	thread->domain->failure = thread->domain->failure ?: strdup(psmu_last_error());
	thread_post(thread, PSM_OP_EXIT);
	carrier_shut(thread->carrier);
	thread_end(thread, -ECONNABORTED);
}

void direct_exit(struct direct *self)
{
	struct psmu_thread *thread = &self->thread;
	int failure;

	/* The thread's code has returned, so nobody could repeat a stalled call. */
	carrier_forbid_stalls(thread->carrier);
	carrier_forbid_timeouts(thread->carrier);
	/* An observer may exit in any state, and its borrows hold nothing. */
	if (thread->flags & THREAD_OBSERVES)
		self->borrows.count = 0;
	else
		relink_for_exit(self);
	if (self->nested)
		self->nested->abandon(self);
	borrows_destroy(self);
	spawned_finish(self);
	forks_destroy(self);
	failure = engine_error(&thread->domain->engine);
	if (!thread->parent && (!failure || failure == -EDEADLK))
		output_flush(thread);
	bookings_destroy(&self->bookings);
	stall_watch_close(&self->watch);
	thread_exit(thread, thread->ended ? CODE_KILL : PSM_CODE_FINISH);
	arrays_destroy(self);
}

/* Frees the thread after pthread_exit(). The engine sees a death, but the process goes on. */
void direct_abandon(struct direct *self)
{
	if (self->thread.flags & THREAD_COPIED)
		return;
	carrier_detach(self->thread.carrier);
	stall_watch_close(&self->watch);
	if (self->nested)
		self->nested->forget(self);
	forks_abandon(self);
	bookings_destroy(&self->bookings);
	free(self->borrows.at);
	vars_abandon(&self->thread);
	arrays_abandon(self);
}

int psmu_set_deadline(struct psmu_thread *self, const struct timespec *deadline)
{
	if (direct_check_style(self))
		return -EPERM;
	if (to_deadline(deadline, &direct_of(self)->deadline))
		return thread_mistake(self, -EINVAL, "gave a deadline that is not a time");
	return 0;
}

int psmu_set_timeout(struct psmu_thread *self, uint64_t ns)
{
	if (direct_check_style(self))
		return -EPERM;
	self->carrier->timeout.ns = ns;
	carrier_reset_timeout(self->carrier);
	return 0;
}

int psmu_interrupt(struct psmu_thread *thread)
{
	struct carrier *carrier = thread->carrier;
	struct engine *engine = carrier->engine;
	int ret, saved_errno = errno;

	/* Pairs with carrier_take_interrupt(). */
	smp_store_release(&carrier->interrupted, true);
	ret = engine->ops->interrupt(engine, &carrier->link);
	errno = saved_errno;
	/* In a failed domain the wait has ended anyway. */
	return engine_error(engine) ? 0 : ret;
}

int psmu_poll_fd(struct psmu_thread *self)
{
	struct carrier *carrier = self->carrier;
	int ret = direct_check_caller(self);

	if (!ret && carrier->link.poll_fd < 0) {
		ret = carrier->engine->ops->open_poll(carrier->engine, &carrier->link);
		if (!ret && self->flags & THREAD_PENDING && carrier->engine->ops->watch)
			carrier->engine->ops->watch(&carrier->link, NO_DEADLINE);
	}
	if (ret)
		return ret;
	return self->domain->interruptible ? stall_watch_open(direct_of(self)) :
					     carrier->link.poll_fd;
}
