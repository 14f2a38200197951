// SPDX-License-Identifier: MIT
/*
 * What must hold in each state of a variable.
 *
 * A schedule can only choose between calls that are enabled together. If every
 * such choice can be made up for by running the other call next, all schedules
 * give the same result. So a pair of which one blocks the other needs no rule.
 */
#include "coherence/checker.h"
#include "runtime/var/call.h"

#define FIRST_EFFECT(lab, trial) (&(lab)->trials[trial].effects[0])

static int check_policy_state(struct lab *lab, const struct plan *plan)
{
	const struct trial *trial = &lab->trials[0];
	bool resets = plan && plan->steps[0].kind == STEP_TICK &&
		      lab->type->flags & PSMU_TYPE_RESETS;
	int ret = trial_play(lab, &lab->trials[0], plan);

	lab->nr_trials = 1;
	lab->note[0] = '\0';
	if (ret || trial->failed)
		return ret;
	if (trial_state(trial) >= lab->table->nr_states)
		snprintf(lab->note, sizeof(lab->note),
			 "Its state function returns %u, and it has only %u states.",
			 trial_state(trial), lab->table->nr_states);
	else if (resets && trial_state(trial))
		snprintf(lab->note, sizeof(lab->note),
			 "With PSMU_TYPE_RESETS, each tick must leave it '%s'.",
			 lab->table->state_names[0]);
	return lab->note[0] ? PSMU_FLAW_STATE : 0;
}

/* @plan has one step, or is NULL. All other rules rely on this one. */
static int check_repeatable(struct lab *lab, const struct plan *plan)
{
	int ret = check_policy_state(lab, plan) ?: lab_play(lab, plan, plan);

	if (!ret && plan && !effects_match(FIRST_EFFECT(lab, 0), FIRST_EFFECT(lab, 1)))
		return PSMU_FLAW_UNREPEATABLE;
	return ret ?: lab_compare(lab, PSMU_FLAW_UNREPEATABLE);
}

static int check_alike(struct lab *lab, const struct plan *first, const struct plan *second,
		       enum psmu_flaw flaw)
{
	return lab_play(lab, first, second) ?: lab_compare(lab, flaw);
}

static int check_ticks(struct lab *lab)
{
	struct plan singly = *PLAN(tick_step(1));
	int ret = check_repeatable(lab, &singly);

	while (!ret && lab->type->flags & PSMU_TYPE_LAZY && singly.count < MAX_LAZY_TICKS) {
		const struct plan *at_once = PLAN(tick_step(singly.count + 1));

		singly.steps[singly.count++] = tick_step(1);
		ret = check_policy_state(lab, at_once) ?:
			      check_alike(lab, &singly, at_once, PSMU_FLAW_LAZY);
	}
	return ret;
}

static bool stores(const struct lab *lab, const struct sample *sample)
{
	return sample->arg_size && !(method_of(lab, sample)->flags & PSMU_METHOD_READS);
}

static int check_borrow_by(struct lab *lab, const struct sample *sample, enum step_kind begin,
			   enum step_kind end)
{
	const struct effect *called = FIRST_EFFECT(lab, 0), *lent = FIRST_EFFECT(lab, 1);
	const struct plan *borrow = PLAN({ sample, begin, 0, 0 }, { sample, end, 0, 0 });
	int ret = lab_play(lab, PLAN(call_step(sample, 0)), borrow);

	if (ret)
		return ret;
	if (lent->ret)
		return check_alike(lab, NULL, borrow, PSMU_FLAW_REFUSAL);
	/* Lend sees no argument, so it cannot know that the call would refuse this one. */
	if (called->ret < 0)
		return 0;
	if (!sample->arg_size && sample->result_size && sample->result_size == lent->result_size &&
	    memcmp(called->result, lent->result, lent->result_size) != 0)
		return PSMU_FLAW_BORROW;
	return lab_compare(lab, PSMU_FLAW_BORROW);
}

/* A writer may replace the value or add to it; one of the two must do what the call does. */
static int check_borrow(struct lab *lab, const struct sample *sample)
{
	int ret;

	if (!stores(lab, sample))
		return check_borrow_by(lab, sample, STEP_LEND, STEP_SETTLE);
	ret = check_borrow_by(lab, sample, STEP_LEND, STEP_MIMIC);
	return ret > 0 ? check_borrow_by(lab, sample, STEP_FILL, STEP_SETTLE) : ret;
}

/* @ready gets whether the call would run here, were nobody to block it. */
static int check_call(struct lab *lab, const struct sample *sample, bool *ready)
{
	const struct psmu_method *method = method_of(lab, sample);
	const struct plan *plan = PLAN(call_step(sample, 0));
	int ret = check_repeatable(lab, plan);
	struct effect effect = *FIRST_EFFECT(lab, 0);

	*ready = effect.fate == FATE_RAN || effect.fate == FATE_FAILS;
	if (ret || effect.fate == FATE_INADMISSIBLE || effect.fate == FATE_FAILS)
		return ret;
	if (effect.ret < 0)
		ret = check_alike(lab, NULL, plan, PSMU_FLAW_REFUSAL);
	else if (method->flags & PSMU_METHOD_READS)
		ret = check_alike(lab, NULL, plan, PSMU_FLAW_READS);
	return !ret && method->lend ? check_borrow(lab, sample) : ret;
}

/* Whether the second step of a trial, which was enabled, is so after the first. */
static bool stays_enabled(struct lab *lab, const struct trial *trial)
{
	const struct effect *first = &trial->effects[0], *second = &trial->effects[1];
	unsigned int method = trial->plan.steps[1].sample->method, added;

	if (second->fate == FATE_INADMISSIBLE || second->fate == FATE_UNRIPE)
		return false;
	/* Only a type that is not repeatable gets here in a state that it does not have. */
	added = lab->table->blockers[first->state_after % PSMU_MAX_STATES][method] &
		~lab->table->blockers[first->state_before % PSMU_MAX_STATES][method];
	if (added)
		snprintf(
			lab->note, sizeof(lab->note),
			"But in state '%s', %s has a new blocker: it waits for whoever may call %s.",
			lab->table->state_names[first->state_after % PSMU_MAX_STATES],
			lab->table->method_names[method], lab->table->method_names[__ffs64(added)]);
	return !added;
}

/* The trial that goes wrong is told last. */
static int check_stable(struct lab *lab, const struct plan *good, const struct plan *bad)
{
	return lab_play(lab, good, bad)			   ?:
		       stays_enabled(lab, &lab->trials[1]) ? 0 :
							     PSMU_FLAW_UNSTABLE;
}

/* During a borrow that does not keep the lock, an independent call can come in between. */
static int check_undisturbed(struct lab *lab, const struct sample *borrow,
			     const struct sample *other)
{
	struct step begin = { borrow, stores(lab, borrow) ? STEP_FILL : STEP_LEND, THREAD_A, 0 };
	struct step end = { borrow, STEP_SETTLE, THREAD_A, 0 }, call = call_step(other, THREAD_B);
	const struct effect *before = lab->trials[0].effects, *during = lab->trials[1].effects;
	int ret;

	if (!method_of(lab, borrow)->lend || var_lends_alone(&lab->model, borrow->method))
		return 0;
	ret = lab_play(lab, PLAN(call, begin, end), PLAN(begin, call, end));
	if (ret || during[2].fate == FATE_SKIPPED)
		return ret;
	if (!effects_match(&during[0], &during[2])) {
		snprintf(lab->note, sizeof(lab->note),
			 "The memory has changed under its borrower.");
		return PSMU_FLAW_BORROW;
	}
	return effects_match(&before[0], &during[1]) ? lab_compare(lab, PSMU_FLAW_BORROW) :
						       PSMU_FLAW_BORROW;
}

static int check_pair(struct lab *lab, const struct sample *a, const struct sample *b)
{
	const struct plan *a_first = PLAN(call_step(a, THREAD_A), call_step(b, THREAD_B));
	const struct plan *b_first = PLAN(call_step(b, THREAD_B), call_step(a, THREAD_A));
	const struct effect *ab = lab->trials[0].effects, *ba = lab->trials[1].effects;
	int ret = check_stable(lab, b_first, a_first) ?: check_stable(lab, a_first, b_first);

	if (ret)
		return ret;
	if (!lab->trials[0].failed && !lab->trials[1].failed &&
	    !(effects_match(&ab[0], &ba[1]) && effects_match(&ab[1], &ba[0])))
		return PSMU_FLAW_ORDER;
	ret = lab_compare(lab, PSMU_FLAW_ORDER);
	return ret ?: check_undisturbed(lab, a, b) ?: check_undisturbed(lab, b, a);
}

static bool independent(const struct lab *lab, unsigned int state, const struct sample *a,
			const struct sample *b)
{
	return !(lab->table->blockers[state][a->method] & method_bit(b->method)) &&
	       !(lab->table->blockers[state][b->method] & method_bit(a->method));
}

static int check_pairs(struct lab *lab, unsigned int state, const bool *ready)
{
	/* Only collected values know which thread is which. */
	bool symmetric = !lab->trials[0].var.collections;
	unsigned int a, b;
	int ret = 0;

	for (a = 0; a < lab->nr_samples; a++) {
		for (b = symmetric ? a : 0; !ret && ready[a] && b < lab->nr_samples; b++) {
			if (ready[b] && independent(lab, state, &lab->samples[a], &lab->samples[b]))
				ret = check_pair(lab, &lab->samples[a], &lab->samples[b]);
		}
	}
	return ret;
}

/* Checks the state at the end of the path. */
int lab_check_state(struct lab *lab)
{
	int ret = check_repeatable(lab, NULL);
	bool ready[MAX_CALLS] = { false };
	unsigned int i, state;

	if (ret)
		return ret;
	state = trial_state(&lab->trials[0]) % PSMU_MAX_STATES;
	for (i = 0; !ret && i < lab->nr_samples; i++)
		ret = check_call(lab, &lab->samples[i], &ready[i]);
	if (!ret && lab_has_ticks(lab))
		ret = check_ticks(lab);
	return ret ?: check_pairs(lab, state, ready);
}
