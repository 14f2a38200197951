// SPDX-License-Identifier: MIT
/* The children of a parallel statement, from the fork to the join. */
#include "base/cache.h"
#include "program/execute/child.h"

/**
 * struct fork_set - the children of one task, each kind in program order
 * @lights: the lightweight children, each followed by its state
 * @os_tasks: the children with a process or pthread of their own
 * @stride: the bytes from one of @lights to the next
 * @nr_lights: the length of @lights
 * @nr_os_tasks: the length of @os_tasks
 */
struct fork_set {
	char *lights;
	struct os_task *os_tasks;
	size_t stride;
	u32 nr_lights;
	u32 nr_os_tasks;
};

static struct light_task *light_at(const struct fork_set *fork_set, u32 index)
{
	return (struct light_task *)(fork_set->lights + index * fork_set->stride);
}

static void fork_set_free(struct fork_set *fork_set)
{
	cached_free(fork_set->lights);
	cached_free(fork_set->os_tasks);
	cached_free(fork_set);
}

static struct fork_set *fork_set_new(const struct par *par, size_t state_size)
{
	struct fork_set *fork_set = cached_calloc(1, sizeof(*fork_set));

	if (!fork_set)
		return NULL;
	fork_set->stride =
		align_up(sizeof(struct light_task) + state_size, _Alignof(struct light_task));
	fork_set->lights = cached_calloc(par->nr_light ?: 1, fork_set->stride);
	fork_set->os_tasks = cached_calloc(par->nr_os_tasks ?: 1, sizeof(*fork_set->os_tasks));
	if (fork_set->lights && fork_set->os_tasks)
		return fork_set;
	fork_set_free(fork_set);
	return NULL;
}

/* The parent's state does not change until the join, so the child can copy it later. */
static void add_os_task(const struct runner *runner, struct task *parent, u32 branch, u32 index)
{
	struct child_start start = { parent, branch, index, 0, parent->state, parent->frame };
	struct os_task *os_task = &parent->fork_set->os_tasks[parent->fork_set->nr_os_tasks++];

	os_task_init(os_task, runner, &start);
	fork_post_child(parent->thread, os_task->os.name, branch_entry(runner->code, branch)->codes,
			NULL, 0);
}

static void add_light(struct runner *runner, struct task *parent, u32 branch, u32 index, u32 count)
{
	u32 place = parent->fork_set->nr_lights++;
	struct light_task *light = light_at(parent->fork_set, place);
	struct child_start start = { parent, branch, index, 0, light + 1, parent->frame };

	memcpy(start.state, parent->state, runner->program->state_size);
	light_task_init(light, runner, &start, pool_choose(runner, place, count));
	fork_post_child(parent->thread, light->thread.name, light->task.codes,
			light->thread.carrier, (uintptr_t)&light->task);
}

static void add_children(struct runner *runner, struct task *task, const struct par *par)
{
	u32 number, copy, index = 0;

	for (number = par->first_branch; number < par->first_branch + par->nr_branches; number++) {
		const struct branch *branch = &runner->code->branches.at[number];

		for (copy = 0; copy < branch->copies; copy++, index++) {
			if (branch_place(branch) == PSMU_LIGHT)
				add_light(runner, task, number, index, par->nr_light);
			else
				add_os_task(runner, task, number, index);
			task_grant(runner, task, branch_entry(runner->code, number)->calls);
		}
	}
}

static void make_children_report_codes(struct fork_set *fork_set)
{
	u32 i;

	for (i = 0; i < fork_set->nr_lights; i++)
		light_at(fork_set, i)->task.reports_codes = true;
	for (i = 0; i < fork_set->nr_os_tasks; i++)
		fork_set->os_tasks[i].reports_codes = true;
}

/* The task gets PSM_EVENT_JOINED or PSM_EVENT_ABORT, unless the domain fails. */
void fork_set_start(struct runner *runner, struct task *task, const struct par *par)
{
	if (par->nr_light && pool_start(runner))
		return;
	task->fork_set = fork_set_new(par, runner->program->state_size);
	if (!task->fork_set) {
		thread_fail(task->thread, set_memory_error());
		return;
	}

	fork_post_begin(task->thread, par_nr_codes(par));
	add_children(runner, task, par);
	if (task_keep(runner, task, par) || task->reports_codes)
		make_children_report_codes(task->fork_set);
	fork_post_join(task->thread);
	runner->carrier->urgent = true;
	if (par->nr_os_tasks)
		os_children_start(&task->fork_set->os_tasks->os, par->nr_os_tasks,
				  sizeof(struct os_task));
}

/* All the children have exited. Takes their results. */
void fork_set_join(const struct code *code, struct task *task)
{
	const struct par *par = &code->pars.at[code->instrs.at[task->at].operand];
	struct fork_set *fork_set = task->fork_set;
	u32 number, copy, light = 0, os_task = 0;

	for (number = par->first_branch; number < par->first_branch + par->nr_branches; number++) {
		const struct branch *branch = &code->branches.at[number];
		const struct psmu_stmt *stmt = branch->stmt;

		for (copy = 0; stmt && copy < branch->copies; copy++) {
			char *result = (char *)task->state + stmt->to.offset;

			if (stmt->place != PSMU_LIGHT)
				os_child_finish(&fork_set->os_tasks[os_task++].os, result, NULL);
			else
				memcpy(result,
				       source_of(&light_at(fork_set, light++)->task, &stmt->from),
				       stmt->to.size);
		}
		light += stmt ? 0 : branch->copies;
	}
	fork_set_free(fork_set);
	task->fork_set = NULL;
}

/*
 * For task_abandon(), which has finished with @done. Returns the next lightweight child to take
 * down; or waits for the other children, frees the set and returns NULL.
 */
struct task *fork_set_teardown_next(struct task *task, const struct task *done)
{
	struct fork_set *fork_set = task->fork_set;

	if (!fork_set)
		return NULL;
	if (fork_set->nr_lights && done == &light_at(fork_set, fork_set->nr_lights - 1)->task)
		fork_set->nr_lights--;
	if (fork_set->nr_lights)
		return &light_at(fork_set, fork_set->nr_lights - 1)->task;
	while (fork_set->nr_os_tasks)
		os_child_finish(&fork_set->os_tasks[--fork_set->nr_os_tasks].os, NULL, NULL);
	fork_set_free(fork_set);
	task->fork_set = NULL;
	return NULL;
}
