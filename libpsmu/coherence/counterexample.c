// SPDX-License-Identifier: MIT
/* The text of a counterexample: the path to a state, and the plans that show the flaw there. */
#include <stdlib.h>

#include "coherence/checker.h"

#define INDENT "\n    "

static const struct {
	const char *headline;
	const char *advice;
} flaws[] = {
	[PSMU_FLAW_ORDER] = {
		"the policy lets two calls run in either order, but the order matters",
		"Let one of the methods block the other, or make the order not matter.",
	},
	[PSMU_FLAW_UNSTABLE] = {
		"the policy lets two calls run in either order, but one can stop the other",
		"Let one of the methods block the other, or timing decides whether a thread hangs.",
	},
	[PSMU_FLAW_READS] = {
		"a method with PSMU_METHOD_READS changes the variable",
		"Drop the flag, or the change.",
	},
	[PSMU_FLAW_REFUSAL] = {
		"a method changes the variable although it refuses",
		"Let it decide before it changes anything.",
	},
	[PSMU_FLAW_BORROW] = {
		"a borrow is not the same as a call",
		"Lend and settle must do what the body does, whatever the policy lets in between.",
	},
	[PSMU_FLAW_LAZY] = {
		"several ticks at once are not the same as one after another",
		"Let the tick hook heed its count, or drop PSMU_TYPE_LAZY.",
	},
	[PSMU_FLAW_STATE] = {
		"the variable gets into a state that it must not be in",
		"That would fail the domain.",
	},
	[PSMU_FLAW_UNREPEATABLE] = {
		"the same steps do not always do the same",
		"Its code must use only the variable and the argument, and store no addresses.",
	},
};

static void print_call(FILE *out, const struct checker *checker, const struct sample *sample)
{
	const struct psmu_method *method = method_of(checker, sample);

	fprintf(out, "%s(", method->name);
	sample_print(out, checker, method->arg_size, sample->arg, sample->arg_size);
	fputc(')', out);
}

static void print_action(FILE *out, const struct checker *checker, const struct step *step)
{
	if (step->caller)
		fprintf(out, "thread %c: ", step->caller == THREAD_A ? 'A' : 'B');
	if (step->kind == STEP_CALL)
		print_call(out, checker, step->sample);
	else if (step->kind == STEP_TICK && step->ticks == 1)
		fputs("a tick ends", out);
	else if (step->kind == STEP_TICK)
		fprintf(out, "%u ticks end at once", step->ticks);
	else
		fprintf(out, "%s %s", begins_borrow(step) ? "borrow for" : "release from",
			method_of(checker, step->sample)->name);
}

static void print_error(FILE *out, const char *verb, int error)
{
	errno = -error;
	fprintf(out, " %s (%m)", verb);
}

static void print_result(FILE *out, const struct checker *checker, const struct step *step,
			 const struct effect *effect)
{
	bool called = step->kind == STEP_CALL;

	if (effect->result_size) {
		fputs(called ? " gives " : ", with the memory holding ", out);
		sample_print(out, checker,
			     called ? method_of(checker, step->sample)->result_size : PSMU_ANY_SIZE,
			     effect->result, effect->result_size);
	}
	if (effect->ret)
		fprintf(out, "%s returns %d", effect->result_size ? " and" : "", effect->ret);
}

static void print_state(FILE *out, const struct checker *checker, const char *verb,
			unsigned int state)
{
	if (checker->type->states && state < checker->table->nr_states)
		fprintf(out, ", %s '%s'", verb, checker->table->state_names[state]);
}

static void print_step(FILE *out, const struct checker *checker, const struct step *step,
		       const struct effect *effect)
{
	if (effect->status == EFFECT_SKIPPED)
		return;
	fputs(INDENT, out);
	print_action(out, checker, step);
	if (effect->status == EFFECT_INADMISSIBLE)
		fputs(" has to wait, as it is not admissible", out);
	else if (effect->status == EFFECT_WAITS)
		fputs(" has to wait, as it returns -EAGAIN", out);
	else if (effect->ret == -ECONNABORTED)
		fputs(" fails the domain", out);
	else if (effect->status == EFFECT_FAILS)
		print_error(out, "fails the domain", effect->ret);
	else if (effect->ret < 0)
		print_error(out, "is refused", effect->ret);
	else
		print_result(out, checker, step, effect);
	if (effect->state_after != effect->state_before)
		print_state(out, checker, "leaving it", effect->state_after);
}

static void print_instance(FILE *out, const struct checker *checker, const char *heading,
			   const struct instance *instance)
{
	unsigned int i;

	fprintf(out, "\n%s:", heading);
	if (!instance->plan.count)
		fputs(INDENT "nothing", out);
	for (i = 0; i < instance->plan.count; i++)
		print_step(out, checker, &instance->plan.steps[i], &instance->effects[i]);
}

/* Plays the path again. This takes the first instance's variable, but leaves its effects. */
static int print_path(FILE *out, struct checker *checker)
{
	struct instance instance = { .var = checker->instances[0].var };
	struct effect effect = { 0 };
	size_t i;
	int ret;

	checker->instances[0].var.offset = 0;
	ret = instance_begin(checker, &instance);
	if (ret)
		return ret;
	fputs("\nStart with:" INDENT "a new variable", out);
	print_state(out, checker, "which is", instance_state(&instance));
	for (i = 0; !ret && i < checker->path.count; i++) {
		ret = instance_step(checker, &instance, &checker->path.at[i], i, &effect);
		print_step(out, checker, &checker->path.at[i], &effect);
	}
	instance_end(checker, &instance);
	free(effect.result);
	return ret;
}

int counterexample_print(struct checker *checker, enum psmu_flaw flaw, FILE *out)
{
	const struct instance *instances = checker->instances;
	int ret;

	fprintf(out, "type '%s': %s.", checker->type->name, flaws[flaw].headline);
	ret = print_path(out, checker);
	if (checker->nr_instances == 2) {
		print_instance(out, checker, "Then either", &instances[0]);
		print_instance(out, checker, "Or", &instances[1]);
	} else if (instances[0].plan.count) {
		print_instance(out, checker, "Then", &instances[0]);
	}
	if (checker->note[0])
		fprintf(out, "\n%s", checker->note);
	fprintf(out, "\n%s", flaws[flaw].advice);
	return ret;
}
