// SPDX-License-Identifier: MIT
/*
 * The threads that a task has spawned. Only the task touches this record of them.
 *
 * A handle is a thread's number plus its spawner's seed. So it is the same in every
 * run, and one that has been copied to another thread is not taken for one of its own.
 */
#include <stdlib.h>

#include "base/cache.h"
#include "program/execute/child.h"

/**
 * struct spawned_child - a spawned thread
 * @number: its number among the task's spawned children, from 1
 * @end_mark: for a lightweight thread, 1 plus the tick in which it has exited; 0 until then
 * @frame: the variables that it declares, or NULL
 * @is_light: whether @light or @os_task is in use
 * @light: the child, if it is lightweight
 * @os_task: the child, if it has a process or pthread of its own
 * @state: as it was at the spawn; a lightweight thread goes on with it
 */
struct spawned_child {
	u64 number;
	u64 end_mark;
	struct frame *frame;
	bool is_light;
	union {
		struct light_task light;
		struct os_task os_task;
	};

	_Alignas(max_align_t) char state[];
};

/* @all are in order of number. Ended ones are freed when its length reaches @sweep_at. */
struct spawned_set {
	VECTOR(struct spawned_child *) all;
	size_t sweep_at;
};

static bool has_ended(struct spawned_child *child, const struct task *parent)
{
	return child->is_light ? spawn_ended_before(&child->end_mark, parent->thread->tick) :
				 os_child_ended_before(&child->os_task.os, parent->thread->tick);
}

static void spawned_child_free(struct spawned_child *child)
{
	if (!child->is_light)
		os_child_finish(&child->os_task.os, NULL, NULL);
	cached_free(child->frame);
	cached_free(child);
}

static struct spawned_child *newest(const struct spawned_set *spawned_set)
{
	return spawned_set && spawned_set->all.count ? *vector_last(&spawned_set->all) : NULL;
}

static void free_newest(struct spawned_set *spawned_set)
{
	spawned_child_free(spawned_set->all.at[--spawned_set->all.count]);
}

static void sweep(struct task *task)
{
	struct spawned_set *spawned_set = task->spawned_set;
	size_t i, kept = 0;

	for (i = 0; i < spawned_set->all.count; i++) {
		if (has_ended(spawned_set->all.at[i], task))
			spawned_child_free(spawned_set->all.at[i]);
		else
			spawned_set->all.at[kept++] = spawned_set->all.at[i];
	}
	spawned_set->all.count = kept;
	spawned_set->sweep_at = 2 * kept;
}

/* Returns NULL if memory is short. */
static struct spawned_child *spawned_child_new(const struct runner *runner, struct task *task,
					       const struct instr *spawn)
{
	const struct par *par = &runner->code->pars.at[spawn->operand];
	struct spawned_child *child;

	if (!task->spawned_set)
		task->spawned_set = cached_calloc(1, sizeof(*task->spawned_set));
	if (!task->spawned_set)
		return NULL;
	if (task->spawned_set->all.count >= task->spawned_set->sweep_at)
		sweep(task);

	child = cached_calloc(1, sizeof(*child) + runner->program->state_size);
	if (!child)
		return NULL;
	if (spawn->stmt->has_locals)
		child->frame = frame_new(runner->code, task->frame, par->first_var, par->end_var);
	if ((spawn->stmt->has_locals && !child->frame) ||
	    vector_append(&task->spawned_set->all, child)) {
		cached_free(child->frame);
		cached_free(child);
		return NULL;
	}
	child->number = task->thread->nr_spawned + 1;
	child->is_light = par->nr_light;
	memcpy(child->state, task->state, runner->program->state_size);
	return child;
}

static void start_light(struct runner *runner, struct spawned_child *child,
			const struct child_start *start)
{
	u32 workers = runner->program->workers;
	struct carrier *carrier = pool_choose(runner, child->number % workers, workers);

	light_task_init(&child->light, runner, start, carrier);
	child->light.thread.end_mark = &child->end_mark;
	spawn_post(start->parent->thread, carrier, (uintptr_t)&child->light.task);
}

/* The parent may not go on before the child has read its struct psmu_thread. */
static int start_os_task(struct runner *runner, struct spawned_child *child,
			 const struct child_start *start)
{
	os_task_init(&child->os_task, runner, start);
	spawn_post(start->parent->thread, NULL, 0);
	return os_children_start(&child->os_task.os, 1, 0);
}

bool step_spawn(struct runner *runner, struct task *task, const struct instr *instr)
{
	const struct par *par = &runner->code->pars.at[instr->operand];
	struct spawned_child *child;
	struct child_start start;
	u64 handle;

	if (par->nr_light && pool_start(runner))
		return false;
	child = spawned_child_new(runner, task, instr);
	if (!child) {
		thread_fail(task->thread, set_memory_error());
		return false;
	}
	start = (struct child_start){
		task, par->first_branch, 0, child->number, child->state, child->frame ?: task->frame
	};
	if (child->is_light)
		start_light(runner, child, &start);
	else if (start_os_task(runner, child, &start))
		return false;

	handle = task->thread->seed + child->number;
	memcpy(target_of(task, &instr->stmt->to), &handle, instr->stmt->to.size);
	task->at = instr->next;
	return true;
}

/* Returns the number of the thread that the instruction's handle means, or 0 after a failure. */
static u64 take_handle(struct task *task, const struct instr *instr)
{
	u64 number = number_of(task, handle_of(instr)) - task->thread->seed;

	/* What the outermost thread has spawned in direct style is not the program's. */
	if (task->spawned_set && number && number <= task->thread->nr_spawned)
		return number;
	task_fail(task, instr,
		  thread_error(task->thread, -EINVAL, "has spawned no thread with this handle"));
	return 0;
}

bool step_order(struct task *task, const struct instr *instr)
{
	u32 order = instr->stmt->method;
	size_t i;

	if (handle_of(instr)) {
		u64 number = take_handle(task, instr);

		if (!number)
			return false;
		spawn_post_order(task->thread, number, order);
	} else if (task->spawned_set) {
		sweep(task);
		for (i = 0; i < task->spawned_set->all.count; i++)
			spawn_post_order(task->thread, task->spawned_set->all.at[i]->number, order);
	}
	task->at = instr->next;
	return true;
}

static int compare_numbers(const void *number, const void *child)
{
	return compare_u64(*(const u64 *)number, (*(struct spawned_child *const *)child)->number);
}

bool step_ended(struct task *task, const struct instr *instr)
{
	struct spawned_set *spawned_set = task->spawned_set;
	bool ended;

	while (newest(spawned_set) && has_ended(newest(spawned_set), task))
		free_newest(spawned_set);
	ended = !newest(spawned_set);
	task->wait.child = ALL_SPAWNED;

	if (handle_of(instr)) {
		u64 number = take_handle(task, instr);
		struct spawned_child **found = NULL;

		if (!number)
			return false;
		if (!ended)
			found = bsearch(&number, spawned_set->all.at, spawned_set->all.count,
					sizeof(struct spawned_child *), compare_numbers);
		ended = !found || has_ended(*found, task);
		task->wait.child = number;
	}
	task->at = ended ? instr->next : instr->other;
	return true;
}

/* All the task's spawned children must have exited. */
void spawned_set_free(struct task *task)
{
	if (!task->spawned_set)
		return;
	while (newest(task->spawned_set))
		free_newest(task->spawned_set);
	cached_free(task->spawned_set->all.at);
	cached_free(task->spawned_set);
	task->spawned_set = NULL;
}

/* For task_abandon(): frees children up to the next lightweight one but @done, and returns that. */
struct task *spawned_set_teardown_next(struct task *task, const struct task *done)
{
	struct spawned_child *child;

	while ((child = newest(task->spawned_set))) {
		if (child->is_light && done != &child->light.task)
			return &child->light.task;
		free_newest(task->spawned_set);
	}
	spawned_set_free(task);
	return NULL;
}
