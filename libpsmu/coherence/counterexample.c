// SPDX-License-Identifier: MIT
/* Telling a counter-example. */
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

static void tell_call(FILE *out, const struct lab *lab, const struct sample *sample)
{
	const struct psmu_method *method = method_of(lab, sample);

	fprintf(out, "%s(", method->name);
	sample_print(out, lab, method->arg_size, sample->arg, sample->arg_size);
	fputc(')', out);
}

static void tell_action(FILE *out, const struct lab *lab, const struct step *step)
{
	if (step->caller)
		fprintf(out, "thread %c: ", step->caller == THREAD_A ? 'A' : 'B');
	if (step->kind == STEP_CALL)
		tell_call(out, lab, step->sample);
	else if (step->kind == STEP_TICK && step->ticks == 1)
		fputs("a tick ends", out);
	else if (step->kind == STEP_TICK)
		fprintf(out, "%u ticks end at once", step->ticks);
	else
		fprintf(out, "%s %s", begins_borrow(step) ? "borrow for" : "release from",
			method_of(lab, step->sample)->name);
}

static void tell_error(FILE *out, const char *verb, int error)
{
	errno = -error;
	fprintf(out, " %s (%m)", verb);
}

static void tell_result(FILE *out, const struct lab *lab, const struct step *step,
			const struct effect *effect)
{
	bool called = step->kind == STEP_CALL;

	if (effect->result_size) {
		fputs(called ? " gives " : ", with the memory holding ", out);
		sample_print(out, lab,
			     called ? method_of(lab, step->sample)->result_size : PSMU_ANY_SIZE,
			     effect->result, effect->result_size);
	}
	if (effect->ret)
		fprintf(out, "%s returns %d", effect->result_size ? " and" : "", effect->ret);
}

static void tell_state(FILE *out, const struct lab *lab, const char *verb, unsigned int state)
{
	if (lab->type->states && state < lab->table->nr_states)
		fprintf(out, ", %s '%s'", verb, lab->table->state_names[state]);
}

static void tell_step(FILE *out, const struct lab *lab, const struct step *step,
		      const struct effect *effect)
{
	if (effect->fate == FATE_SKIPPED)
		return;
	fputs(INDENT, out);
	tell_action(out, lab, step);
	if (effect->fate == FATE_INADMISSIBLE)
		fputs(" has to wait, as it is not admissible", out);
	else if (effect->fate == FATE_UNRIPE)
		fputs(" has to wait, as it returns -EAGAIN", out);
	else if (effect->ret == -ECONNABORTED)
		fputs(" fails the domain", out);
	else if (effect->fate == FATE_FAILS)
		tell_error(out, "fails the domain", effect->ret);
	else if (effect->ret < 0)
		tell_error(out, "is refused", effect->ret);
	else
		tell_result(out, lab, step, effect);
	if (effect->state_after != effect->state_before)
		tell_state(out, lab, "leaving it", effect->state_after);
}

static void tell_trial(FILE *out, const struct lab *lab, const char *heading,
		       const struct trial *trial)
{
	unsigned int i;

	fprintf(out, "\n%s:", heading);
	if (!trial->plan.count)
		fputs(INDENT "nothing", out);
	for (i = 0; i < trial->plan.count; i++)
		tell_step(out, lab, &trial->plan.steps[i], &trial->effects[i]);
}

/* This takes over the first trial's variable, and leaves the rest of it as it is. */
static int tell_path(FILE *out, struct lab *lab)
{
	struct trial trial = { .var = lab->trials[0].var };
	struct effect effect = { 0 };
	size_t i;
	int ret;

	lab->trials[0].var.offset = 0;
	ret = trial_begin(lab, &trial);
	if (ret)
		return ret;
	fputs("\nStart with:" INDENT "a new variable", out);
	tell_state(out, lab, "which is", trial_state(&trial));
	for (i = 0; !ret && i < lab->path.count; i++) {
		ret = trial_step(lab, &trial, &lab->path.at[i], i, &effect);
		tell_step(out, lab, &lab->path.at[i], &effect);
	}
	trial_end(lab, &trial);
	free(effect.result);
	return ret;
}

int lab_tell(struct lab *lab, enum psmu_flaw flaw, FILE *out)
{
	const struct trial *trials = lab->trials;
	int ret;

	fprintf(out, "type '%s': %s.", lab->type->name, flaws[flaw].headline);
	ret = tell_path(out, lab);
	if (lab->nr_trials == 2) {
		tell_trial(out, lab, "Then either", &trials[0]);
		tell_trial(out, lab, "Or", &trials[1]);
	} else if (trials[0].plan.count) {
		tell_trial(out, lab, "Then", &trials[0]);
	}
	if (lab->note[0])
		fprintf(out, "\n%s", lab->note);
	fprintf(out, "\n%s", flaws[flaw].advice);
	return ret;
}
