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
 * struct offspring - a spawned thread
 * @number: its @spawned
 * @end_mark: a lightweight one's
 * @frame: its own, or NULL
 * @is_light: tells @light from @placed
 * @light: see there
 * @placed: likewise
 * @state: as it was at the spawn; a lightweight thread goes on with it
 */
struct offspring {
	u64 number;
	u64 end_mark;
	struct frame *frame;
	bool is_light;
	union {
		struct light light;
		struct placed placed;
	};

	_Alignas(max_align_t) char state[];
};

/* @all are in order of number. Those that have ended are swept out when there are @sweep_at. */
struct brood {
	VECTOR(struct offspring *) all;
	size_t sweep_at;
};

/* Whether it ends in this tick is chance until the next, so that does not count. */
static bool has_ended(struct offspring *child, const struct task *parent)
{
	u64 mark = READ_ONCE(child->end_mark);

	if (!child->is_light)
		return spawn_ended_before(&child->placed.spawn, parent->thread->tick);
	return mark && mark <= parent->thread->tick;
}

static void offspring_free(struct offspring *child)
{
	if (!child->is_light)
		spawn_finish(&child->placed.spawn, NULL, NULL);
	cached_free(child->frame);
	cached_free(child);
}

static struct offspring *youngest(const struct brood *brood)
{
	return brood && brood->all.count ? *vector_last(&brood->all) : NULL;
}

static void free_youngest(struct brood *brood)
{
	offspring_free(brood->all.at[--brood->all.count]);
}

static void sweep(struct task *task)
{
	struct brood *brood = task->brood;
	size_t i, kept = 0;

	for (i = 0; i < brood->all.count; i++) {
		if (has_ended(brood->all.at[i], task))
			offspring_free(brood->all.at[i]);
		else
			brood->all.at[kept++] = brood->all.at[i];
	}
	brood->all.count = kept;
	brood->sweep_at = 2 * kept;
}

/* Returns NULL if memory is short. */
static struct offspring *offspring_new(const struct runner *runner, struct task *task,
				       const struct instr *spawn)
{
	const struct par *par = &runner->code->pars.at[spawn->operand];
	struct offspring *child;

	if (!task->brood)
		task->brood = cached_calloc(1, sizeof(*task->brood));
	if (!task->brood)
		return NULL;
	if (task->brood->all.count >= task->brood->sweep_at)
		sweep(task);

	child = cached_calloc(1, sizeof(*child) + runner->program->state_size);
	if (!child)
		return NULL;
	if (spawn->stmt->has_locals)
		child->frame = frame_new(runner->code, task->frame, par->first_var, par->end_var);
	if ((spawn->stmt->has_locals && !child->frame) || !vector_add(&task->brood->all)) {
		cached_free(child->frame);
		cached_free(child);
		return NULL;
	}
	*vector_last(&task->brood->all) = child;
	child->number = task->thread->nr_spawned + 1;
	child->is_light = par->nr_light;
	memcpy(child->state, task->state, runner->program->state_size);
	return child;
}

static void start_light(struct runner *runner, struct offspring *child, const struct birth *birth)
{
	u32 workers = runner->program->workers;
	struct carrier *carrier = pool_choose(runner, child->number % workers, workers);

	light_init(&child->light, runner, birth, carrier);
	child->light.thread.end_mark = &child->end_mark;
	thread_spawn(birth->parent->thread, carrier, (uintptr_t)&child->light.task);
}

/* The parent may not go on before the child has read its struct psmu_thread. */
static int start_placed(struct runner *runner, struct offspring *child, const struct birth *birth)
{
	placed_init(&child->placed, runner, birth);
	thread_spawn(birth->parent->thread, NULL, 0);
	carrier_submit(runner->carrier);
	return thread_check(birth->parent->thread)	 ?:
		       spawn_start(&child->placed.spawn) ?:
							   spawn_confirm(&child->placed.spawn);
}

bool step_spawn(struct runner *runner, struct task *task, const struct instr *instr)
{
	const struct par *par = &runner->code->pars.at[instr->operand];
	struct offspring *child;
	struct birth birth;
	u64 handle;

	if (par->nr_light && pool_start(runner))
		return false;
	child = offspring_new(runner, task, instr);
	if (!child) {
		thread_fail(task->thread, set_memory_error());
		return false;
	}
	birth = (struct birth){ task,	       par->first_branch, 0,
				child->number, child->state,	  child->frame ?: task->frame };
	if (child->is_light)
		start_light(runner, child, &birth);
	else if (start_placed(runner, child, &birth))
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
	if (task->brood && number && number <= task->thread->nr_spawned)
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
		thread_post(task->thread, PSM_OP_ORDER, .arg = order, .cookie = number - 1);
	} else if (task->brood) {
		sweep(task);
		for (i = 0; i < task->brood->all.count; i++)
			thread_post(task->thread, PSM_OP_ORDER, .arg = order,
				    .cookie = task->brood->all.at[i]->number - 1);
	}
	task->at = instr->next;
	return true;
}

static int compare_numbers(const void *number, const void *child)
{
	return compare_u64(*(const u64 *)number, (*(struct offspring *const *)child)->number);
}

bool step_ended(struct task *task, const struct instr *instr)
{
	struct brood *brood = task->brood;
	bool ended;

	while (youngest(brood) && has_ended(youngest(brood), task))
		free_youngest(brood);
	ended = !youngest(brood);
	task->count = PSM_NEVER;

	if (handle_of(instr)) {
		u64 number = take_handle(task, instr);
		struct offspring **found = NULL;

		if (!number)
			return false;
		if (!ended)
			found = bsearch(&number, brood->all.at, brood->all.count,
					sizeof(struct offspring *), compare_numbers);
		ended = !found || has_ended(*found, task);
		task->count = number - 1;
	}
	task->at = ended ? instr->next : instr->other;
	return true;
}

/* All have exited. */
void brood_free(struct task *task)
{
	if (!task->brood)
		return;
	while (youngest(task->brood))
		free_youngest(task->brood);
	cached_free(task->brood->all.at);
	cached_free(task->brood);
	task->brood = NULL;
}

/* As family_take_apart(). */
struct task *brood_take_apart(struct task *task, const struct task *done)
{
	struct offspring *child;

	while ((child = youngest(task->brood))) {
		if (child->is_light && done != &child->light.task)
			return &child->light.task;
		free_youngest(task->brood);
	}
	brood_free(task);
	return NULL;
}
