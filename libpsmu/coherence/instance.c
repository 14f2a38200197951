// SPDX-License-Identifier: MIT
/* Running a type's code on a private variable, as the run time would. */
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

/* Room in program order for the values that one call collects. */
#define PLACE_SHIFT 20

unsigned int trial_state(const struct trial *trial)
{
	const struct psmu_type *type = trial->var.policy->type;

	return type->state ? type->state(&trial->var.object) : 0;
}

static void free_data(struct lab *lab, struct psmu_var *var)
{
	heap_free(&lab->heap, var->collections);
	heap_free(&lab->heap, var->offset);
	var->offset = 0;
}

void trial_end(struct lab *lab, struct trial *trial)
{
	if (!trial->var.offset)
		return;
	if (lab->type->term)
		lab->type->term(&trial->var.object);
	free_data(lab, &trial->var);
}

/* Replaces the trial's variable with a new one. */
int trial_begin(struct lab *lab, struct trial *trial)
{
	struct psmu_var *var = &trial->var;
	int ret;

	trial_end(lab, trial);
	trial->plan.count = 0;
	trial->failed = false;
	trial->lent = NULL;
	*var = lab->model;
	var->heap = &lab->heap;
	var->offset = heap_alloc(&lab->heap, 0, var->object.data_size);
	var->object.data = heap_at(&lab->heap, var->offset);
	if (!var->offset || collections_create(var)) {
		free_data(lab, var);
		return set_memory_error();
	}

	ret = lab->type->init ? lab->type->init(&var->object) : 0;
	var->object.initial = NULL;
	if (ret >= 0)
		return 0;
	free_data(lab, var);
	errno = -ret;
	return set_error(ret, "the init hook of type '%s' returned: %m", lab->type->name);
}

/* Gives @effect a result of zeros. */
static int make_result(struct effect *effect, size_t size)
{
	void *result = realloc(effect->result, size + 1);

	if (!result)
		return set_memory_error();
	effect->result = memset(result, 0, size);
	effect->result_size = size;
	return 0;
}

static int call(struct lab *lab, struct trial *trial, const struct sample *sample, size_t place,
		struct effect *effect)
{
	const struct psmu_method *method = method_of(lab, sample);
	struct psmu_thread caller = { .step = (u64)place << PLACE_SHIFT };
	struct psmu_args args = { sample->arg, sample->arg_size, NULL, sample->result_size,
				  &caller };

	if (make_result(effect, sample->result_size))
		return -ENOMEM;
	args.result = effect->result;
	effect->ret = method->call(&trial->var.object, &args);
	if (effect->ret == -ENOMEM || effect->ret == -ECONNABORTED)
		effect->fate = FATE_FAILS;
	else if (effect->ret == -EAGAIN && method->flags & PSMU_METHOD_WAITS)
		effect->fate = FATE_UNRIPE;
	return 0;
}

static void tick(struct lab *lab, struct trial *trial, unsigned int ticks, struct effect *effect)
{
	int ret = lab->type->tick ? lab->type->tick(&trial->var.object, ticks) : 0;

	if (ret < 0) {
		effect->ret = ret;
		effect->fate = FATE_FAILS;
		return;
	}
	collections_advance(&trial->var, ticks);
}

static int look(const struct trial *trial, struct effect *effect)
{
	if (make_result(effect, trial->lent_size))
		return -ENOMEM;
	memcpy(effect->result, trial->lent, trial->lent_size);
	return 0;
}

static int lend(struct lab *lab, struct trial *trial, const struct step *step,
		struct effect *effect)
{
	trial->lent_size = 0;
	trial->lent = method_of(lab, step->sample)->lend(&trial->var.object, &trial->lent_size);
	if (!trial->lent) {
		effect->ret = -EOPNOTSUPP;
		return 0;
	}
	if (step->kind == STEP_FILL && trial->lent_size == step->sample->arg_size)
		memcpy(trial->lent, step->sample->arg, trial->lent_size);
	return look(trial, effect);
}

static int settle(struct lab *lab, struct trial *trial, const struct step *step,
		  struct effect *effect)
{
	const struct psmu_object *object = &trial->var.object;
	size_t offset = (uintptr_t)trial->lent - (uintptr_t)object->data;
	bool inside = offset <= object->data_size && trial->lent_size <= object->data_size - offset;

	if (step->kind == STEP_MIMIC && inside)
		memcpy(trial->lent, (char *)lab->trials[0].var.object.data + offset,
		       trial->lent_size);
	if (look(trial, effect))
		return -ENOMEM;
	if (method_of(lab, step->sample)->settle)
		method_of(lab, step->sample)->settle(object);
	return 0;
}

static bool is_admissible(const struct lab *lab, const struct step *step, unsigned int state)
{
	if (step->kind != STEP_CALL && !begins_borrow(step))
		return true;
	return state < lab->table->nr_states &&
	       lab->table->admissible[state] & method_bit(step->sample->method);
}

/* @place is the step's in program order. The error is the checker's own, never the type's. */
int trial_step(struct lab *lab, struct trial *trial, const struct step *step, size_t place,
	       struct effect *effect)
{
	unsigned int state = trial_state(trial);
	int ret = 0;

	*effect = (struct effect){ FATE_RAN, 0, state, state, effect->result, 0 };
	if (trial->failed || (step->kind >= STEP_SETTLE && !trial->lent))
		effect->fate = FATE_SKIPPED;
	else if (!is_admissible(lab, step, state))
		effect->fate = FATE_INADMISSIBLE;
	else if (step->kind == STEP_CALL)
		ret = call(lab, trial, step->sample, place, effect);
	else if (step->kind == STEP_TICK)
		tick(lab, trial, step->ticks, effect);
	else if (begins_borrow(step))
		ret = lend(lab, trial, step, effect);
	else
		ret = settle(lab, trial, step, effect);

	trial->failed |= effect->fate == FATE_FAILS;
	effect->state_after = trial->failed ? state : trial_state(trial);
	return ret;
}

/* On a new variable: the path, and then @plan, which may be NULL. */
int trial_play(struct lab *lab, struct trial *trial, const struct plan *plan)
{
	size_t i, length = lab->path.count;
	int ret = trial_begin(lab, trial);

	for (i = 0; !ret && i < length; i++)
		ret = trial_step(lab, trial, &lab->path.at[i], i, &trial->effects[0]);
	if (plan)
		trial->plan = *plan;
	for (i = 0; !ret && i < trial->plan.count; i++) {
		const struct step *step = &trial->plan.steps[i];

		ret = trial_step(lab, trial, step, length + (step->caller ?: AFTERWARDS + i),
				 &trial->effects[i]);
	}
	return ret;
}
