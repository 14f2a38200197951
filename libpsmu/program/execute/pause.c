// SPDX-License-Identifier: MIT
/* The steps that end a task's tick, and those that count the ticks of a longer pause. */
#include "program/execute/task.h"

/* The call that a tick begins with, if the engine can tell when that is enabled. */
static inline const struct instr *first_call(const struct runner *runner, const struct task *task)
{
	const struct instr *instr = task_instr(runner, task);
	const struct psmu_var *var;

	/* No loop is made of jumps alone. */
	while (instr->opcode == OP_JUMP && instr->operand == task->nr_locals)
		instr = &runner->instrs[instr->next];
	if (!is_call(instr))
		return NULL;
	var = *task_var(task, instr->operand);
	return !var_stays_private(task->thread, var) && policy_foreseeable(var->policy) ? instr :
											  NULL;
}

/* Gives the ticks since the last multiple of the period, and the next one; or fails the domain. */
static bool find_period(struct task *task, const struct instr *instr, u64 *since, u64 *next)
{
	u64 period = number_of(task, &instr->stmt->from);

	if (!period || period == PSMU_FOREVER)
		return task_fail(task, instr,
				 thread_error(task->thread, -EINVAL, "gave no period to run at"));
	*since = task->thread->tick % period;
	if (thread_tick_after(task->thread, period - *since, next))
		return task_fail(task, instr, -EINVAL);
	return true;
}

bool step_period(struct task *task, const struct instr *instr)
{
	u64 since = 0, next;

	if (!find_period(task, instr, &since, &next))
		return false;
	task->at = since ? instr->other : instr->next;
	return true;
}

/* Names the next tick's first call in @op, which saves waking the task before that is enabled. */
static void add_first_call(const struct runner *runner, const struct task *task,
			   const struct instr *pause, const struct instr *call, struct psm_op *op)
{
	const struct psmu_var *var = *task_var(task, call->operand);

	op->var = var->id;
	op->methods = method_bit(call->method);
	/* If absence leads straight back here, the engine can go round this loop. */
	if (call->opcode == OP_PRESENT && &runner->instrs[call->other] == pause)
		var_set_await(op, var, call->method, PSM_NEVER);
}

static void post_pause(struct runner *runner, struct task *task, const struct instr *instr)
{
	struct psm_op op = { .opcode = PSM_OP_PAUSE,
			     .thread = task->thread->id,
			     .codes = task->codes };
	const struct instr *call;

	if (instr->pause_kind == PAUSE_REAP) {
		spawn_set_reap(&op, task->wait.child);
	} else if (instr->pause_kind == PAUSE_AWAIT) {
		call = task_instr(runner, task);
		var_set_await(&op, *task_var(task, call->operand), call->method,
			      task->wait.wake_tick);
	} else {
		if (instr->pause_kind != PAUSE_TICK)
			op.cookie = task->wait.wake_tick;
		call = first_call(runner, task);
		if (call)
			add_first_call(runner, task, instr, call, &op);
	}
	carrier_post(runner->carrier, op);
}

bool step_pause(struct runner *runner, struct task *task, const struct instr *instr)
{
	u64 since;

	if (instr->pause_kind == PAUSE_PERIOD &&
	    !find_period(task, instr, &since, &task->wait.wake_tick))
		return false;
	task_leave_tick(runner, task, instr->next);
	post_pause(runner, task, instr);
	return false;
}

bool step_count(struct task *task, const struct instr *instr)
{
	u64 ticks = number_of(task, &instr->stmt->from), last;

	if (thread_tick_after(task->thread, ticks, &last))
		return task_fail(task, instr, -EINVAL);
	if (instr->pause_kind == PAUSE_TICK)
		task->wait.ticks_left = ticks;
	else
		task->wait.wake_tick = last;
	task->at = ticks ? instr->next : instr->other;
	return true;
}

bool step_due(struct task *task, const struct instr *instr)
{
	bool due = instr->pause_kind == PAUSE_TICK ? !--task->wait.ticks_left :
						     task->thread->tick >= task->wait.wake_tick;

	task->at = due ? instr->next : instr->other;
	return true;
}

/* The task has its OS thread to itself, so it just runs on. */
bool step_unlink(struct runner *runner, struct task *task, const struct instr *instr)
{
	u64 codes = task->codes;
	u32 at = task->at;
	int ret;

	task_leave_tick(runner, task, instr->other);
	ret = thread_unlink(task->thread, number_of(task, &instr->stmt->from), task->codes);
	if (ret) {
		task->at = at;
		task->codes = codes;
		return runner_refused(runner, task, instr, ret);
	}
	/* These match the body's instructions, so that there is nothing to narrow. */
	task->held = &empty_set;
	task->codes = code_bit(PSM_CODE_PAUSE);
	task->at = instr->next;
	return true;
}

bool step_link(struct runner *runner, struct task *task, const struct instr *instr)
{
	task->at = instr->next;
	task->codes = task_instr(runner, task)->codes;
	thread_link(task->thread);
	return false;
}
