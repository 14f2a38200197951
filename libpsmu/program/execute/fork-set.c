// SPDX-License-Identifier: MIT
/* The children of a parallel statement, from the fork to the join. */
#include "base/cache.h"
#include "program/execute/child.h"

/**
 * struct family - the children of one task, each kind in program order
 * @lights: @nr_lights of them, @stride bytes apart, each followed by its state
 * @placed: @nr_placed of them
 * @stride: see @lights
 * @nr_lights: likewise
 * @nr_placed: likewise
 */
struct family {
	char *lights;
	struct placed *placed;
	size_t stride;
	u32 nr_lights;
	u32 nr_placed;
};

static struct light *light_at(const struct family *family, u32 index)
{
	return (struct light *)(family->lights + index * family->stride);
}

static void family_free(struct family *family)
{
	cached_free(family->lights);
	cached_free(family->placed);
	cached_free(family);
}

static struct family *family_new(const struct par *par, size_t state_size)
{
	struct family *family = cached_calloc(1, sizeof(*family));

	if (!family)
		return NULL;
	family->stride = align_up(sizeof(struct light) + state_size, _Alignof(struct light));
	family->lights = cached_calloc(par->nr_light ?: 1, family->stride);
	family->placed = cached_calloc(par->nr_placed ?: 1, sizeof(*family->placed));
	if (family->lights && family->placed)
		return family;
	family_free(family);
	return NULL;
}

/* The parent's state rests until the join, so the child can copy it later. */
static void add_placed(const struct runner *runner, struct task *parent, u32 branch, u32 index)
{
	struct birth birth = { parent, branch, index, 0, parent->state, parent->frame };

	placed_init(&parent->family->placed[parent->family->nr_placed++], runner, &birth);
	thread_post(parent->thread, PSM_OP_CHILD,
		    .codes = branch_entry(runner->code, branch)->codes);
}

static void add_light(struct runner *runner, struct task *parent, u32 branch, u32 index, u32 count)
{
	u32 place = parent->family->nr_lights++;
	struct light *light = light_at(parent->family, place);
	struct birth birth = { parent, branch, index, 0, light + 1, parent->frame };

	memcpy(birth.state, parent->state, runner->program->state_size);
	light_init(light, runner, &birth, pool_choose(runner, place, count));
	thread_post(parent->thread, PSM_OP_CHILD, .arg = light->thread.carrier->link.id,
		    .codes = light->task.codes, .cookie = (uintptr_t)&light->task);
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
				add_placed(runner, task, number, index);
			if (branch->stmt)
				thread_post_name(task->thread, branch->stmt->name);
			task_grant(runner, task, branch_entry(runner->code, number)->calls);
		}
	}
}

static void watch_children(struct family *family)
{
	u32 i;

	for (i = 0; i < family->nr_lights; i++)
		light_at(family, i)->task.watched = true;
	for (i = 0; i < family->nr_placed; i++)
		family->placed[i].watched = true;
}

static void start_placed(struct task *task)
{
	struct family *family = task->family;
	int ret = thread_check(task->thread);
	u32 i;

	for (i = 0; !ret && i < family->nr_placed; i++)
		ret = spawn_start(&family->placed[i].spawn);
	for (i = 0; !ret && i < family->nr_placed; i++)
		ret = spawn_confirm(&family->placed[i].spawn);
}

/* The task gets PSM_EVENT_JOINED or PSM_EVENT_ABORT, unless the domain fails. */
void family_start(struct runner *runner, struct task *task, const struct par *par)
{
	if (par->nr_light && pool_start(runner))
		return;
	task->family = family_new(par, runner->program->state_size);
	if (!task->family) {
		thread_fail(task->thread, set_memory_error());
		return;
	}

	task->thread->nr_forks++;
	thread_post(task->thread, PSM_OP_FORK, .arg = par_nr_codes(par));
	add_children(runner, task, par);
	if (task_keep(runner, task, par) || task->watched)
		watch_children(task->family);
	thread_post_join(task->thread);
	runner->carrier->urgent = true;
	if (par->nr_placed) {
		carrier_submit(runner->carrier);
		start_placed(task);
	}
}

/* All the children have exited. Takes their results. */
void family_join(const struct code *code, struct task *task)
{
	const struct par *par = &code->pars.at[code->instrs.at[task->at].operand];
	struct family *family = task->family;
	u32 number, copy, light = 0, placed = 0;

	for (number = par->first_branch; number < par->first_branch + par->nr_branches; number++) {
		const struct branch *branch = &code->branches.at[number];
		const struct psmu_stmt *stmt = branch->stmt;

		for (copy = 0; stmt && copy < branch->copies; copy++) {
			char *result = (char *)task->state + stmt->to.offset;

			if (stmt->place != PSMU_LIGHT)
				spawn_finish(&family->placed[placed++].spawn, result, NULL);
			else
				memcpy(result,
				       source_of(&light_at(family, light++)->task, &stmt->from),
				       stmt->to.size);
		}
		light += stmt ? 0 : branch->copies;
	}
	family_free(family);
	task->family = NULL;
}

/* For task_abandon(): forgets @done, and returns the next lightweight child or frees the rest. */
struct task *family_take_apart(struct task *task, const struct task *done)
{
	struct family *family = task->family;

	if (!family)
		return NULL;
	if (family->nr_lights && done == &light_at(family, family->nr_lights - 1)->task)
		family->nr_lights--;
	if (family->nr_lights)
		return &light_at(family, family->nr_lights - 1)->task;
	while (family->nr_placed)
		spawn_finish(&family->placed[--family->nr_placed].spawn, NULL, NULL);
	family_free(family);
	task->family = NULL;
	return NULL;
}
