// SPDX-License-Identifier: MIT
/* Setting up a child, lightweight or not, and taking a tree of tasks down after a failure. */
#include "base/cache.h"
#include "program/execute/child.h"

/* A frame for the variables from @first to before @end; or NULL. Free it with cached_free(). */
struct frame *frame_new(const struct code *code, struct frame *outer, u32 first, u32 end)
{
	struct frame *frame =
		cached_malloc(sizeof(*frame) + (end - first) * sizeof(struct psmu_var *));
	u32 i;

	if (!frame)
		return NULL;
	*frame = (struct frame){ outer, first, end - first };
	for (i = first; i < end; i++)
		frame->vars[i - first] = code->vars.at[i].var;
	return frame;
}

void light_task_init(struct light_task *light, const struct runner *runner,
		     const struct child_start *start, struct carrier *carrier)
{
	const struct psmu_stmt *stmt = runner->code->branches.at[start->branch].stmt;

	thread_init_child(&light->thread, start->parent->thread, start->index, start->spawned,
			  stmt ? stmt->name : NULL);
	light->thread.carrier = carrier;
	task_init(&light->task, runner->code, start->branch, &light->thread, start->state,
		  start->frame);
}

static void forget_after_pthread_exit(void *arg)
{
	struct runner *runner = arg;

	if (runner->main_task->thread->flags & THREAD_COPIED)
		return;
	runner_forget(runner);
	vars_abandon(runner->main_task->thread);
	cached_free(runner->main_task->state);
}

static void serve(struct runner *runner)
{
	pthread_cleanup_push(forget_after_pthread_exit, runner);
	task_run(runner, runner->main_task);
	while (runner_serve(runner, NO_DEADLINE) == -EINTR)
		continue;
	pthread_cleanup_pop(false);
}

static int run_branch(const struct os_task *os_task, struct psmu_thread *thread, void *state)
{
	const struct code *code = &os_task->program->code;
	const struct operand *result = &code->branches.at[os_task->branch].stmt->from;
	struct runner runner;
	struct task task;

	task_init(&task, code, os_task->branch, thread, state, os_task->frame);
	task.reports_codes = os_task->reports_codes;
	runner_init(&runner, os_task->program, thread->carrier, &thread->domain->engine, &task);
	serve(&runner);
	runner_finish(&runner);

	memcpy(os_child_result(&os_task->os), (char *)state + result->offset, result->size);
	return runner.completion == ABORTED ? PSM_CODE_FINISH : (int)runner.completion;
}

static int os_task_body(struct os_child *os, struct psmu_thread *thread)
{
	const struct os_task *os_task = container_of(os, struct os_task, os);
	size_t size = os_task->program->state_size;
	void *state = cached_malloc(size ?: 1);
	int completion = PSM_CODE_FINISH;

	if (state)
		completion = run_branch(os_task, thread, memcpy(state, os_task->state, size));
	else
		thread_fail(thread, set_memory_error());
	cached_free(state);
	thread_exit(thread, completion);
	return 0;
}

void os_task_init(struct os_task *os_task, const struct runner *runner,
		  const struct child_start *start)
{
	const struct psmu_stmt *stmt = runner->code->branches.at[start->branch].stmt;

	*os_task = (struct os_task){
		.os.parent = start->parent->thread,
		.os.name = stmt->name,
		.os.index = start->index,
		.os.spawned = start->spawned,
		.os.place = stmt->place,
		.os.result_size = stmt->from.size,
		.os.thread_size = sizeof(struct psmu_thread),
		.os.body = os_task_body,
		.program = runner->program,
		.state = start->state,
		.frame = start->frame,
		.branch = start->branch,
	};
}

/*
 * Takes down the tasks below @main_task, inner ones first, and closes their scopes. No worker may
 * be running. This is for a failed domain; or @has_died, and then none of the user's code runs.
 */
void task_abandon(struct task *main_task, bool has_died)
{
	struct task *task = main_task, *done = NULL;

	for (;;) {
		struct task *child = fork_set_teardown_next(task, done) ?:
					     spawned_set_teardown_next(task, done);

		done = child ? NULL : task;
		if (child) {
			child->next = task;
			task = child;
			continue;
		}
		if (has_died)
			task_forget_sync(task);
		else
			task_end_sync(task, -ECANCELED);
		if (task == main_task)
			return;
		(has_died ? vars_abandon : vars_release)(task->thread);
		task = task->next;
	}
}
