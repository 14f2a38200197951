// SPDX-License-Identifier: MIT
/* The rare cases of a call: late tick hooks, refusals, and waking those that wait. */
#include "base/error.h"
#include "runtime/fault/backup.h"
#include "runtime/var/try.h"

/* Tells the type that @ticks have ended. Returns 0, or an error with the last error set. */
int var_run_tick_hook(const struct psmu_var *var, u64 ticks)
{
	const struct psmu_type *type = var->policy->type;
	int ret = type->tick ? type->tick(&var->object, ticks) : 0;

	if (unlikely(ret < 0)) {
		if (type_error_take(&var->object) == ret)
			return ret;
		errno = -ret;
		return set_error(ret, "the tick hook of %s '%s' returned: %m", type->name,
				 var->name);
	}
	if (unlikely(type->flags & PSMU_TYPE_RESETS && var_state(var)))
		return set_error(-EINVAL, "%s '%s' is not in its first state after its tick hook",
				 type->name, var->name);
	return collections_advance(var, ticks);
}

/*
 * Drops the lock of a thread that has ended half way through a change. An expendable member that has
 * failed keeps it instead, so that its death marks the variable as damaged.
 */
void var_unlock_unfinished(struct psmu_var *var)
{
	if (!engine_member_error(var->engine))
		var_unlock(var);
}

int var_unlock_and_fail(struct psmu_thread *thread, struct psmu_var *var, int error)
{
	/* Fail first, so that no thread goes on with what the type's code has left. */
	error = thread_fail(thread, error);
	var_set_writing(var, true);
	var_unlock_unfinished(var);
	return error;
}

void var_refuse_state(const struct psmu_var *var, unsigned int state)
{
	set_error(-EINVAL, "%s '%s' says that it is in state %u, but has only %u",
		  var->policy->type->name, var->name, state, var->policy->table.nr_states);
}

/*
 * Runs the tick hook that was put off, and keeps the lock unless that fails. It wakes nobody: no
 * thread waits on a variable that is behind, unless the engine foresaw its state.
 */
int var_catch_up(struct psmu_thread *thread, struct psmu_var *var)
{
	int ret;

	if (likely(!var->outlives_writers) || var->form != FORM_SIGNAL)
		var_set_writing(var, true);
	else if (backup_before_tick_hook(var))
		return var_unlock_and_fail(thread, var, -ENOMEM);
	ret = var_run_tick_hook(var, var_ticks_behind(var, thread->tick)) ?:
		      var_publish(var, thread->tick);
	var_set_writing(var, false);
	if (ret < 0)
		return var_unlock_and_fail(thread, var, ret);
	var_log_value(thread, var, true);
	return 0;
}

/* Runs the method of a variable that @is_guarded, after var_guard_call(). */
int var_call_guarded(struct psmu_thread *thread, struct psmu_var *var,
		     const struct method_desc *desc, const struct psmu_args *args)
{
	int ret;

	if (var->rr) {
		ret = var_call_recorded(thread, var, desc->index, args);
	} else {
		var_set_writing(var, var_writes_data(var, desc));
		ret = desc->call(&var->object, args);
	}
	if (ret >= 0)
		var_note_repair(thread, var, desc);
	return ret;
}

/* The method has returned @error. Drops the lock. Returns 0 if the call must wait for a change. */
int var_method_refused(struct psmu_thread *thread, struct psmu_var *var, unsigned int index,
		       int error)
{
	const struct psmu_method *method = var_method_at(var, index);
	bool explained = type_error_take(&var->object) == error;

	if (error == -EAGAIN && method->flags & PSMU_METHOD_WAITS) {
		var_unlock(var);
		return 0;
	}
	if (error == -ECONNABORTED)
		return var_unlock_and_fail(thread, var, error);
	if (thread->carrier->stall) {
		var_unlock(var);
		return error;
	}
	errno = -error;
	if (!explained)
		thread_error(thread, error, "called %s.%s, which returned: %m", var->name,
			     method->name);
	else if (error != -ENOMEM)
		set_error(error, "%s (in %s.%s)", psmu_last_error(), var->name, method->name);
	if (error == -ENOMEM)
		return var_unlock_and_fail(thread, var, error);
	var_unlock(var);
	if (thread_check(thread))
		return thread->ended;
	/* In a program any refusal fails the domain. */
	return thread->flags & THREAD_IN_PROGRAM ? error : thread_blame_if_mistake(thread, error);
}

/*
 * Makes @pause last until tick @until or until the variable leaves its first state, if the engine
 * can tell that. It cannot if a tick hook does it, since it skips ticks in which no thread runs.
 */
void var_set_await(struct psm_op *pause, const struct psmu_var *var, unsigned int index, u64 until)
{
	if (!(var->policy->type->flags & PSMU_TYPE_AWAITS) || !policy_foreseeable(var->policy) ||
	    var->policy->eager)
		return;
	pause->flags = PSM_OP_F_AWAIT;
	pause->var = var->id;
	pause->methods = method_bit(index);
	pause->arg = ~1U;
	pause->cookie = until;
}

/* The part of var_announce() that looks for waiters. */
void var_notify_waiters(struct psmu_thread *thread, const struct psmu_var *var, bool changed)
{
	/*
	 * Pairs with the barrier in psm_wait(). The unlock before it is only a release,
	 * so on arm64 this load could pass the store of the state, as well as the op's.
	 */
	smp_mb();
	if (!READ_ONCE(var->cell->waiters))
		return;
	if (changed)
		thread_post(thread, PSM_OP_TOUCH, .var = var->id);
	thread->carrier->urgent = true;
}

unsigned int psmu_object_first_byte(const struct psmu_object *object)
{
	return *(const u8 *)object->data;
}

bool psmu_object_failed(const struct psmu_object *object)
{
	struct engine *engine = var_of_object(object)->engine;

	return engine && engine_look_for_failure(engine);
}
