// SPDX-License-Identifier: MIT
/* Method calls in plain C: check the booking, try, wait while blocked, and count the call. */
#include "base/error.h"
#include "direct/direct.h"
#include "runtime/var/try.h"

static __attribute__((cold)) void refuse_unbooked(struct psmu_thread *thread,
						  const struct booking *booking, unsigned int index)
{
	const char *advice =
		thread->parent ?
			"; make one with psmu_fork_book() in its parent, or for later ticks with psmu_predict()" :
			"; make one before the tick with psmu_predict(), and keep it across a fork with psmu_fork_keep()";

	if (booking->predicted & method_bit(index))
		advice =
			": it has used it up, or predicts it only from the next tick on; see the count given to psmu_predict() or psmu_fork_book()";
	thread_mistake(thread, -EPERM, "has no booking for %s.%s in tick %llu%s",
		       booking->var->name, var_method_at(booking->var, index)->name, thread->tick,
		       advice);
}

static __always_inline int begin(struct call *call, struct psmu_thread *thread,
				 struct psmu_var *var, int method)
{
	const struct method_desc *desc = var_method_desc(var, method);
	int ret;

	call->self = direct_of(thread);
	call->var = var;
	call->desc = desc;
	call->attempt = (struct attempt){};
	call->polled = false;
	if (unlikely(!desc))
		return thread->ended ? thread_end(thread, thread->ended) :
				       thread_blame(thread, -EINVAL);
	if (unlikely(!direct_is_unrestricted(thread))) {
		ret = direct_admit_slowly(thread, &(struct pending){ .kind = PENDING_CALL,
								     .var = var,
								     .index = call->desc->index });
		if (ret)
			return ret;
	}
	ret = booking_find(call->self, var, &call->booking);
	if (unlikely(ret))
		return ret;

	if (unlikely(!call->booking)) {
		call->attempt.clear = ALL_METHODS;
		return 0;
	}
	if (unlikely(call->desc->needs & ~call->booking->held)) {
		refuse_unbooked(thread, call->booking, call->desc->index);
		return -EPERM;
	}
	call->attempt.held = call->booking->held;
	call->attempt.clear = call->booking->clear;
	return 0;
}

int call_begin(struct call *call, struct psmu_thread *thread, struct psmu_var *var, int method)
{
	return begin(call, thread, var, method);
}

/* After a blocked try: asks the engine to say when the call is enabled. */
void call_block(struct call *call)
{
	var_post_wait(&call->self->thread, call->var, call->desc->index, call->attempt);
	direct_begin_wait(call->self, (struct pending){ .kind = PENDING_CALL,
							.var = call->var,
							.index = call->desc->index });
}

/* The answer to PSM_EVENT_REFUSED. An observer that went on could keep the others blocked. */
static __attribute__((cold)) int refuse_pending(struct direct *self, enum psm_refusal why)
{
	const struct psmu_var *var = self->pending.var;

	if (why == PSM_REFUSAL_LOSS)
		return var_refuse_for_death(&self->thread, var, self->pending.index);
	return thread_fail(&self->thread,
			   set_error(-ECONNABORTED,
				     "it waited to call %s.%s, and no thread could run", var->name,
				     var_method_at(var, self->pending.index)->name));
}

int call_await(struct direct *self, u64 deadline)
{
	struct booking *booking;
	struct psm_event event;
	int ret = direct_await(self, deadline, &event);

	if (!ret && unlikely(event.kind == PSM_EVENT_REFUSED))
		return refuse_pending(self, event.arg);
	if (!ret)
		ret = booking_find(self, self->pending.var, &booking);
	if (!ret && booking)
		booking->clear |= event.arg;
	return ret;
}

/* A try has failed with @error. If it has only stalled, the call becomes pending. */
__attribute__((cold, noinline)) int call_refused(struct psmu_thread *thread, struct psmu_var *var,
						 unsigned int index, int error)
{
	return direct_refused(direct_of(thread),
			      (struct pending){ .kind = PENDING_CALL, .var = var, .index = index },
			      error);
}

static void announce(struct psmu_thread *thread, const struct psmu_var *var, u16 spent,
		     bool changed)
{
	carrier_jitter(thread->carrier);
	if (spent)
		var_spend(thread, var, spent, changed);
	else
		var_announce(thread, var, 0, changed);
	carrier_submit_urgent(thread->carrier);
}

/* The method has run. Counts the call, and withdraws the booking if it was the last. */
static __always_inline void end(struct call *call)
{
	struct booking *booking = call->booking;
	u16 bit = call->desc->needs;

	if (!booking)
		return;
	if (booking->held & bit && booking->calls[call->desc->index].left != PSMU_MANY &&
	    !--booking->calls[call->desc->index].left) {
		booking->held &= ~bit;
		announce(&call->self->thread, call->var, bit, call->attempt.changed);
	} else if (unlikely(call->attempt.changed)) {
		announce(&call->self->thread, call->var, 0, true);
	}
}

void call_end(struct call *call)
{
	end(call);
}

/* After a blocked try. The first time, polling may earn another try without the engine's help. */
static void poll_or_block(struct call *call)
{
	const struct wait wait = { WAIT_FOR_CALL, call->self->deadline, call->var, call->desc,
				   &call->attempt };

	if (call->polled || carrier_wait(call->self->thread.carrier, &wait))
		call_block(call);
	call->polled = true;
}

/* Waits until the call is enabled. Then runs it with @args, or borrows into @loan, or neither. */
int call_run(struct call *call, const struct psmu_args *args, struct loan *loan)
{
	struct psmu_thread *thread = &call->self->thread;
	int ret;

	if (unlikely(call->self->stalled)) {
		/* The method has begun, so it is enabled, and only a real call can end it. */
		if (call->self->stalled == STALL_DESCRIPTOR && !args && !loan)
			return 0;
		direct_retry(call->self);
	}
	for (;;) {
		if (unlikely(thread->flags & THREAD_PENDING)) {
			ret = call_await(call->self, call->self->deadline);
			if (ret)
				return ret;
			if (call->booking)
				call->attempt.clear |= call->booking->clear;
		}
		if (unlikely(thread->flags & THREAD_OBSERVES))
			ret = var_observe(thread, call->var, call->desc, args, &call->attempt,
					  loan);
		else if (loan)
			ret = var_lend(thread, call->var, call->desc->index, &call->attempt, loan);
		else
			ret = var_try(thread, call->var, call->desc, args, &call->attempt);
		if (call->booking)
			call->booking->clear = call->attempt.clear;
		if (unlikely(ret < 0))
			return call_refused(thread, call->var, call->desc->index, ret);
		if (likely(!call->attempt.blocked))
			return ret;
		poll_or_block(call);
	}
}

/* @call is passed by value, so that the caller's can stay in registers. */
static __attribute__((noinline)) int wait_and_call(struct call call, const struct psmu_args *args)
{
	int ret;

	if (call.attempt.blocked)
		poll_or_block(&call);
	ret = call_run(&call, args, NULL);
	if (ret >= 0)
		call_end(&call);
	return ret;
}

static int check_args(const struct psmu_var *var, unsigned int index, const struct psmu_args *args)
{
	const struct psmu_method *method = var_method_at(var, index);

	if (unlikely(!var_size_fits(var, method->arg_size, args->arg_size) ||
		     !var_size_fits(var, method->result_size, args->result_size)))
		return var_check_sizes(var, index, args->arg_size, args->result_size);
	if (unlikely((args->arg_size && !args->arg) || (args->result_size && !args->result)))
		return thread_error(args->caller, -EINVAL, "passed NULL to %s.%s", var->name,
				    method->name);
	return 0;
}

/* @prechecked is a mask of the methods for which @args need no check. */
static __always_inline int call_method(struct psmu_thread *self, struct psmu_var *var, int method,
				       const struct psmu_args *args, u16 prechecked)
{
	struct call call;
	int ret = begin(&call, self, var, method);

	if (unlikely(ret))
		return ret;
	if (unlikely(!(prechecked & call.desc->bit)) && check_args(var, call.desc->index, args))
		return thread_blame(self, -EINVAL);
	if (unlikely(self->flags & (THREAD_PENDING | THREAD_OBSERVES)))
		return wait_and_call(call, args);

	ret = var_try(self, var, call.desc, args, &call.attempt);
	if (likely(call.booking))
		call.booking->clear = call.attempt.clear;
	if (unlikely(ret < 0))
		return call_refused(self, var, call.desc->index, ret);
	if (unlikely(call.attempt.blocked))
		return wait_and_call(call, args);
	end(&call);
	return ret;
}

int psmu_call(struct psmu_thread *self, struct psmu_var *var, int method, const void *arg,
	      size_t arg_size, void *result, size_t result_size)
{
	const struct psmu_args args = { arg, arg_size, result, result_size, self };

	return call_method(self, var, method, &args, 0);
}

static __attribute__((cold)) int refuse_number(struct psmu_thread *self, struct psmu_var *var,
					       int method, enum psmu_kind kind)
{
	static const char *const kinds[] = { "bytes", "int64_t", "double", "int32_t", "float" };

	if (!var)
		return psmu_call(self, var, method, NULL, 0, NULL, 0);
	return thread_mistake(self, -EINVAL, "took '%s' for %s, but it holds %s", var->name,
			      (size_t)kind < ARRAY_SIZE(kinds) ? kinds[kind] : "an unknown kind",
			      kinds[var->object.kind]);
}

int psmu_call_number(struct psmu_thread *self, struct psmu_var *var, int method,
		     enum psmu_kind kind, const void *arg, void *result)
{
	size_t size = kind_size(kind);
	const struct psmu_args args = { arg, arg ? size : 0, result, result ? size : 0, self };

	if (unlikely(!var || var->object.kind != kind))
		return refuse_number(self, var, method, kind);
	return call_method(self, var, method, &args, var->number_methods[!!arg][!!result]);
}

int psmu_wait(struct psmu_thread *self, struct psmu_var *var, int method)
{
	struct call call;

	return call_begin(&call, self, var, method) ?: call_run(&call, NULL, NULL);
}

static int call_test(struct psmu_thread *self, struct psmu_var *var, int method)
{
	bool answer = false;
	int ret = psmu_call(self, var, method, NULL, 0, &answer, sizeof(answer));

	return ret < 0 ? ret : answer;
}

int psmu_present(struct psmu_thread *self, struct psmu_var *signal)
{
	return call_test(self, signal, PSMU_PRESENT);
}

int psmu_pre(struct psmu_thread *self, struct psmu_var *signal)
{
	return call_test(self, signal, PSMU_PRE);
}
