// SPDX-License-Identifier: MIT
/* Setting up a child in each of the places, and taking a tree of them down after a failure. */
#include "base/cache.h"
#include "program/execute/child.h"

/* For the code's variables from @first to before @end. To be passed to free(); or NULL. */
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

void light_init(struct light *light, const struct runner *runner, const struct birth *birth,
		struct carrier *carrier)
{
	const struct psmu_stmt *stmt = runner->code->branches.at[birth->branch].stmt;

	thread_init_child(&light->thread, birth->parent->thread, birth->index, birth->spawned,
			  stmt ? stmt->name : NULL);
	light->thread.carrier = carrier;
	task_init(&light->task, runner->code, birth->branch, &light->thread, birth->state,
		  birth->frame);
}

static void forget_after_pthread_exit(void *arg)
{
	struct runner *runner = arg;

	if (runner->host->thread->flags & THREAD_COPIED)
		return;
	runner_forget(runner);
	vars_abandon(runner->host->thread);
	cached_free(runner->host->state);
}

static void serve(struct runner *runner)
{
	pthread_cleanup_push(forget_after_pthread_exit, runner);
	task_run(runner, runner->host);
	while (runner_serve(runner, NO_DEADLINE) == -EINTR)
		continue;
	pthread_cleanup_pop(false);
}

static int host_branch(const struct placed *placed, struct psmu_thread *thread, void *state)
{
	const struct code *code = &placed->program->code;
	const struct operand *result = &code->branches.at[placed->branch].stmt->from;
	struct runner runner;
	struct task task;

	task_init(&task, code, placed->branch, thread, state, placed->frame);
	task.watched = placed->watched;
	if (thread_is_spawned(thread))
		thread_post_name(thread, thread->name);
	runner_init(&runner, placed->program, thread->carrier, thread->domain->engine.board, &task);
	serve(&runner);
	runner_finish(&runner);

	memcpy(spawn_result(&placed->spawn), (char *)state + result->offset, result->size);
	return runner.completion == ABORTED ? PSM_CODE_FINISH : (int)runner.completion;
}

static int placed_body(struct spawn *spawn, struct psmu_thread *thread)
{
	const struct placed *placed = container_of(spawn, struct placed, spawn);
	size_t size = placed->program->state_size;
	void *state = cached_malloc(size ?: 1);
	int completion = PSM_CODE_FINISH;

	if (state)
		completion = host_branch(placed, thread, memcpy(state, placed->state, size));
	else
		thread_fail(thread, set_memory_error());
	cached_free(state);
	thread_exit(thread, completion);
	return 0;
}

void placed_init(struct placed *placed, const struct runner *runner, const struct birth *birth)
{
	const struct psmu_stmt *stmt = runner->code->branches.at[birth->branch].stmt;

	*placed = (struct placed){
		.spawn.parent = birth->parent->thread,
		.spawn.name = stmt->name,
		.spawn.index = birth->index,
		.spawn.spawned = birth->spawned,
		.spawn.place = stmt->place,
		.spawn.result_size = stmt->from.size,
		.spawn.thread_size = sizeof(struct psmu_thread),
		.spawn.body = placed_body,
		.program = runner->program,
		.state = birth->state,
		.frame = birth->frame,
		.branch = birth->branch,
	};
}

/*
 * The domain has failed or @host @has_died, and no worker runs. Closes the scopes below it, inner
 * ones first. For the dead, none of the program's code runs.
 */
void task_abandon(struct task *host, bool has_died)
{
	struct task *task = host, *done = NULL;

	for (;;) {
		struct task *child = family_take_apart(task, done) ?: brood_take_apart(task, done);

		done = child ? NULL : task;
		if (!child && has_died)
			task_forget_sync(task);
		else if (!child)
			task_end_sync(task, -ECANCELED);
		if (child) {
			child->next = task;
			task = child;
		} else if (task != host) {
			(has_died ? vars_abandon : vars_release)(task->thread);
			task = task->next;
		} else {
			return;
		}
	}
}
