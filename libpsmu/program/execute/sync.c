// SPDX-License-Identifier: MIT
/*
 * A sync in a program. Its code is a loop, "sync, or else pause and try again", which
 * the engine goes round by itself unless an abort or a suspend has a signal to test.
 */
#include "base/cache.h"
#include "choice/sync.h"
#include "program/execute/task.h"

/* Ends the task's sync, if it is in one. Returns the sync's result, or @error. */
int task_end_sync(struct task *task, int error)
{
	struct sync *sync = task->sync;

	if (!sync)
		return error;
	task->sync = NULL;
	task->sync_queued = false;
	error = sync_end(sync, error);
	cached_free(sync);
	return error;
}

/* Frees the sync of a task that has died, and runs none of the user's code. */
void task_forget_sync(struct task *task)
{
	if (task->sync)
		sync_free(task->sync);
	cached_free(task->sync);
}

static bool begin(const struct runner *runner, struct task *task, const struct instr *instr)
{
	struct psmu_evt *event;
	int ret;

	task->sync = cached_malloc(sizeof(*task->sync));
	if (!task->sync)
		return task_fail(task, instr, set_memory_error());
	event = instr->stmt->make(task->thread, task_state(runner, task), instr->stmt->arg);
	ret = sync_begin(task->sync, task->thread, event);
	return !ret || task_fail(task, instr, ret);
}

/* Where the task goes on if the sync does not complete in this tick. */
static u32 after_pause(const struct runner *runner, const struct instr *instr)
{
	return runner->instrs[instr->other].next;
}

bool step_sync(struct runner *runner, struct task *task, const struct instr *instr)
{
	const struct instr *later = &runner->instrs[after_pause(runner, instr)];

	task_narrow(runner, task);
	if (!task->sync && !begin(runner, task, instr))
		return false;
	task_predict(runner, task, later->calls);
	task->sync->codes = later->codes;
	task->sync->flags = later == instr ? 0 : PSM_OP_F_ONCE;
	task->sync_queued = true;
	sync_queue(task->sync);
	return false;
}

/* The event for a task that stands at its sync. Returns whether the task can go on. */
bool task_resume_sync(struct runner *runner, struct task *task, const struct psm_event *event,
		      bool new_tick)
{
	const struct instr *instr = task_instr(runner, task);
	int result;

	if (new_tick) {
		task->held = task->predicted;
		task->codes = task->sync->codes;
	}
	if (event->kind == PSM_EVENT_TICK) {
		task->sync_queued = false;
		task->at = after_pause(runner, instr);
		return true;
	}
	if (!sync_take_turn(task->sync, event->arg) || thread_check(task->thread))
		return false;
	result = task_end_sync(task, 0);
	if (result < 0) {
		errno = -result;
		return task_fail(task, instr, set_error(-ECONNABORTED, "a wrap returned: %m"));
	}
	memcpy(target_of(task, &instr->stmt->to), &result, instr->stmt->to.size);
	task->at = instr->next;
	return true;
}
