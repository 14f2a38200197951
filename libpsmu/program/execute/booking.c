// SPDX-License-Identifier: MIT
/* Keeping the engine's bookings in step with a task's place in the code. */
#include "program/execute/task.h"

/* The methods of @var that the engine counts the task as holding. */
u16 task_holds(const struct runner *runner, const struct task *task, u32 var)
{
	const struct code_var *used = &runner->code->vars.at[var];
	u32 slot = used->first_slot;
	unsigned int rest;
	u16 methods = 0;

	for (rest = used->booked; rest; rest &= rest - 1) {
		if (set_has(task->held, slot++))
			methods |= rest & -rest;
	}
	return methods;
}

void task_narrow_to(const struct runner *runner, struct task *task, const struct instr *instr)
{
	const struct set *held = task->held, *left = instr->calls;
	u32 number;

	task->held = left;
	for (number = 0; (number = set_next(held, left, number)) != NO_MEMBER; number++)
		task_withdraw(runner, task, number);

	if (task->reports_codes && task->codes != instr->codes) {
		thread_post(task->thread, PSM_OP_NARROW, .codes = instr->codes);
		task->codes = instr->codes;
		runner->carrier->urgent = true;
	}
}

void task_predict_anew(const struct runner *runner, struct task *task, const struct set *calls)
{
	struct slot_group group = { 0 };

	if (task->predicted != &empty_set)
		thread_post(task->thread, PSM_OP_FORGET);
	while (slot_group_next(runner->code, calls, &group)) {
		struct psmu_var *var = task_var_to_book(task, group.var);

		if (var)
			thread_post(task->thread, PSM_OP_PREDICT, .var = var->id,
				    .methods = group.methods);
	}
	task->predicted = calls;
}

/* Books @calls for the child that was last added to the task's fork. */
void task_grant(const struct runner *runner, struct task *task, const struct set *calls)
{
	struct slot_group group = { 0 };

	while (slot_group_next(runner->code, calls, &group))
		fork_post_grant(task->thread, *task_var(task, group.var), group.methods);
}

/* Posts the continuation of @par. Returns whether that has any booking. */
bool task_keep(const struct runner *runner, struct task *task, const struct par *par)
{
	const struct code *code = runner->code;
	u32 slot, completion;
	bool keeps = false;

	for_each_member(slot, par->kept) {
		struct psmu_var *var = task_var_to_book(task, code->slots.at[slot].var);
		u64 codes = 0;

		if (!var)
			continue;
		for_each_join_code(completion, par) {
			if (set_has(par_calls_after(code, par, completion), slot))
				codes |= code_bit(completion);
		}
		fork_post_keep(task->thread, var, code->slots.at[slot].method, codes);
		keeps = true;
	}
	for_each_join_code(completion, par)
		fork_post_after(task->thread, completion, par_codes_after(code, par, completion));
	return keeps;
}
