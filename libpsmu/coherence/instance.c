// SPDX-License-Identifier: MIT
/* Running a type's code on a private variable, as the run time would. */
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

/* Room in program order for the values that one call collects. */
#define PLACE_SHIFT 20

unsigned int instance_state(const struct instance *instance)
{
	const struct psmu_type *type = instance->var.policy->type;

	return type->state ? type->state(&instance->var.object) : 0;
}

static void free_data(struct checker *checker, struct psmu_var *var)
{
	heap_free(&checker->heap, var->collections);
	heap_free(&checker->heap, var->offset);
	var->offset = 0;
}

void instance_end(struct checker *checker, struct instance *instance)
{
	if (!instance->var.offset)
		return;
	if (checker->type->term)
		checker->type->term(&instance->var.object);
	free_data(checker, &instance->var);
}

/* A var finds the tick on the board, and keeps its last value through the cell. */
static int add_cell_and_board(struct psmu_var *var)
{
	u64 cell = heap_alloc(var->heap, var->offset, sizeof(struct psm_cell));
	u64 board = cell ? heap_alloc(var->heap, var->offset, sizeof(struct psm_board)) : 0;

	if (!board)
		return -ENOMEM;
	var->meta = var->offset;
	var->cell = heap_at(var->heap, cell);
	var->board = heap_at(var->heap, board);
	((struct psm_board *)var->board)->next_tick = 1;
	return var->keeps_last ? var_keep_last_locked(var, 0) : 0;
}

/* Replaces the instance's variable with a new one. */
int instance_begin(struct checker *checker, struct instance *instance)
{
	struct psmu_var *var = &instance->var;
	int ret;

	instance_end(checker, instance);
	instance->plan.count = 0;
	instance->failed = false;
	instance->lent = NULL;
	*var = checker->prototype;
	var->heap = &checker->heap;
	var->offset = heap_alloc(&checker->heap, 0, var->object.data_size);
	var->object.data = heap_at(&checker->heap, var->offset);
	if (!var->offset || collections_create(var) || add_cell_and_board(var)) {
		free_data(checker, var);
		return set_memory_error();
	}

	ret = checker->type->init ? checker->type->init(&var->object) : 0;
	var->object.initial = NULL;
	if (ret >= 0)
		return 0;
	free_data(checker, var);
	errno = -ret;
	return set_error(ret, "the init hook of type '%s' returned: %m", checker->type->name);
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

static int call(struct checker *checker, struct instance *instance, const struct sample *sample,
		size_t place, struct effect *effect)
{
	const struct psmu_method *method = method_of(checker, sample);
	struct psmu_thread caller = { .step = (u64)place << PLACE_SHIFT };
	struct psmu_args args = { sample->arg, sample->arg_size, NULL, sample->result_size,
				  &caller };

	if (make_result(effect, sample->result_size))
		return -ENOMEM;
	args.result = effect->result;
	effect->ret = method->call(&instance->var.object, &args);
	if (effect->ret == -ENOMEM || effect->ret == -ECONNABORTED)
		effect->status = EFFECT_FAILS;
	else if (effect->ret == -EAGAIN && method->flags & PSMU_METHOD_WAITS)
		effect->status = EFFECT_WAITS;
	return 0;
}

static void tick(struct checker *checker, struct instance *instance, unsigned int ticks,
		 struct effect *effect)
{
	int ret = checker->type->tick ? checker->type->tick(&instance->var.object, ticks) : 0;

	if (ret < 0) {
		effect->ret = ret;
		effect->status = EFFECT_FAILS;
		return;
	}
	collections_advance(&instance->var, ticks);
	((struct psm_board *)instance->var.board)->next_tick += ticks;
}

static int copy_lent(const struct instance *instance, struct effect *effect)
{
	if (make_result(effect, instance->lent_size))
		return -ENOMEM;
	memcpy(effect->result, instance->lent, instance->lent_size);
	return 0;
}

static int lend(struct checker *checker, struct instance *instance, const struct step *step,
		struct effect *effect)
{
	instance->lent_size = 0;
	instance->lent =
		method_of(checker, step->sample)->lend(&instance->var.object, &instance->lent_size);
	if (!instance->lent) {
		effect->ret = -EOPNOTSUPP;
		return 0;
	}
	if (step->kind == STEP_LEND_FILLED && instance->lent_size == step->sample->arg_size)
		memcpy(instance->lent, step->sample->arg, instance->lent_size);
	return copy_lent(instance, effect);
}

static int settle(struct checker *checker, struct instance *instance, const struct step *step,
		  struct effect *effect)
{
	const struct psmu_object *object = &instance->var.object;
	size_t offset = (uintptr_t)instance->lent - (uintptr_t)object->data;
	bool inside = offset <= object->data_size &&
		      instance->lent_size <= object->data_size - offset;

	if (step->kind == STEP_SETTLE_COPIED && inside)
		memcpy(instance->lent, (char *)checker->instances[0].var.object.data + offset,
		       instance->lent_size);
	if (copy_lent(instance, effect))
		return -ENOMEM;
	if (method_of(checker, step->sample)->settle)
		method_of(checker, step->sample)->settle(object);
	return 0;
}

static bool is_admissible(const struct checker *checker, const struct step *step,
			  unsigned int state)
{
	if (step->kind != STEP_CALL && !begins_borrow(step))
		return true;
	return state < checker->table->nr_states &&
	       checker->table->admissible[state] & method_bit(step->sample->method);
}

/* @place is the step's position in program order. Returns 0 or -ENOMEM, never the type's error. */
int instance_step(struct checker *checker, struct instance *instance, const struct step *step,
		  size_t place, struct effect *effect)
{
	unsigned int state = instance_state(instance);
	int ret = 0;

	*effect = (struct effect){ EFFECT_RAN, 0, state, state, effect->result, 0 };
	if (instance->failed || (step->kind >= STEP_SETTLE && !instance->lent))
		effect->status = EFFECT_SKIPPED;
	else if (!is_admissible(checker, step, state))
		effect->status = EFFECT_INADMISSIBLE;
	else if (step->kind == STEP_CALL)
		ret = call(checker, instance, step->sample, place, effect);
	else if (step->kind == STEP_TICK)
		tick(checker, instance, step->ticks, effect);
	else if (begins_borrow(step))
		ret = lend(checker, instance, step, effect);
	else
		ret = settle(checker, instance, step, effect);

	instance->failed |= effect->status == EFFECT_FAILS;
	effect->state_after = instance->failed ? state : instance_state(instance);
	return ret;
}

/* Makes a new variable, and plays the path on it and then @plan, which may be NULL. */
int instance_play(struct checker *checker, struct instance *instance, const struct plan *plan)
{
	size_t i, length = checker->path.count;
	int ret = instance_begin(checker, instance);

	for (i = 0; !ret && i < length; i++)
		ret = instance_step(checker, instance, &checker->path.at[i], i,
				    &instance->effects[0]);
	if (plan)
		instance->plan = *plan;
	for (i = 0; !ret && i < instance->plan.count; i++) {
		const struct step *step = &instance->plan.steps[i];

		ret = instance_step(checker, instance, step,
				    length + (step->caller ?: AFTERWARDS + i),
				    &instance->effects[i]);
	}
	return ret;
}
