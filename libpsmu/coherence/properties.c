// SPDX-License-Identifier: MIT
/*
 * What must hold in each state of a variable.
 *
 * A schedule can only choose between calls that are enabled together. If every
 * such choice can be made up for by running the other call next, all schedules
 * give the same result. So a pair of which one blocks the other needs no check.
 */
#include "coherence/checker.h"
#include "runtime/var/call.h"

#define FIRST_EFFECT(checker, instance) (&(checker)->instances[instance].effects[0])

static int check_policy_state(struct checker *checker, const struct plan *plan)
{
	const struct instance *instance = &checker->instances[0];
	bool resets = plan && plan->steps[0].kind == STEP_TICK &&
		      checker->type->flags & PSMU_TYPE_RESETS;
	int ret = instance_play(checker, &checker->instances[0], plan);

	checker->nr_instances = 1;
	checker->note[0] = '\0';
	if (ret || instance->failed)
		return ret;
	if (instance_state(instance) >= checker->table->nr_states)
		snprintf(checker->note, sizeof(checker->note),
			 "Its state function returns %u, and it has only %u states.",
			 instance_state(instance), checker->table->nr_states);
	else if (resets && instance_state(instance))
		snprintf(checker->note, sizeof(checker->note),
			 "With PSMU_TYPE_RESETS, each tick must leave it '%s'.",
			 checker->table->state_names[0]);
	return checker->note[0] ? PSMU_FLAW_STATE : 0;
}

/* @plan has one step, or is NULL. All the other checks rely on this one. */
static int check_repeatable(struct checker *checker, const struct plan *plan)
{
	int ret = check_policy_state(checker, plan) ?: play_both(checker, plan, plan);

	if (!ret && plan && !effects_match(FIRST_EFFECT(checker, 0), FIRST_EFFECT(checker, 1)))
		return PSMU_FLAW_UNREPEATABLE;
	return ret ?: compare_instances(checker, PSMU_FLAW_UNREPEATABLE);
}

static int check_alike(struct checker *checker, const struct plan *first, const struct plan *second,
		       enum psmu_flaw flaw)
{
	return play_both(checker, first, second) ?: compare_instances(checker, flaw);
}

static int check_ticks(struct checker *checker)
{
	struct plan singly = *PLAN(tick_step(1));
	int ret = check_repeatable(checker, &singly);

	while (!ret && checker->type->flags & PSMU_TYPE_LAZY && singly.count < MAX_LAZY_TICKS) {
		const struct plan *at_once = PLAN(tick_step(singly.count + 1));

		singly.steps[singly.count++] = tick_step(1);
		ret = check_policy_state(checker, at_once) ?:
			      check_alike(checker, &singly, at_once, PSMU_FLAW_LAZY);
	}
	return ret;
}

static bool stores(const struct checker *checker, const struct sample *sample)
{
	return sample->arg_size && !(method_of(checker, sample)->flags & PSMU_METHOD_READS);
}

static int check_borrow_by(struct checker *checker, const struct sample *sample,
			   enum step_kind begin, enum step_kind end)
{
	const struct effect *called = FIRST_EFFECT(checker, 0), *lent = FIRST_EFFECT(checker, 1);
	const struct plan *borrow = PLAN({ sample, begin, 0, 0 }, { sample, end, 0, 0 });
	int ret = play_both(checker, PLAN(call_step(sample, 0)), borrow);

	if (ret)
		return ret;
	if (lent->ret)
		return check_alike(checker, NULL, borrow, PSMU_FLAW_REFUSAL);
	/* lend() sees no argument, so it cannot know that the call would refuse this one. */
	if (called->ret < 0)
		return 0;
	if (!sample->arg_size && sample->result_size && sample->result_size == lent->result_size &&
	    memcmp(called->result, lent->result, lent->result_size) != 0)
		return PSMU_FLAW_BORROW;
	return compare_instances(checker, PSMU_FLAW_BORROW);
}

/* A writer may replace the value or add to it; one of the two must do what the call does. */
static int check_borrow(struct checker *checker, const struct sample *sample)
{
	int ret;

	if (!stores(checker, sample))
		return check_borrow_by(checker, sample, STEP_LEND, STEP_SETTLE);
	ret = check_borrow_by(checker, sample, STEP_LEND, STEP_SETTLE_COPIED);
	return ret > 0 ? check_borrow_by(checker, sample, STEP_LEND_FILLED, STEP_SETTLE) : ret;
}

/* Sets @ready if the call would run in this state, provided that no booking blocks it. */
static int check_call(struct checker *checker, const struct sample *sample, bool *ready)
{
	const struct psmu_method *method = method_of(checker, sample);
	const struct plan *plan = PLAN(call_step(sample, 0));
	int ret = check_repeatable(checker, plan);
	struct effect effect = *FIRST_EFFECT(checker, 0);

	*ready = effect.status == EFFECT_RAN || effect.status == EFFECT_FAILS;
	if (ret || effect.status == EFFECT_INADMISSIBLE || effect.status == EFFECT_FAILS)
		return ret;
	if (effect.ret < 0)
		ret = check_alike(checker, NULL, plan, PSMU_FLAW_REFUSAL);
	else if (method->flags & PSMU_METHOD_READS)
		ret = check_alike(checker, NULL, plan, PSMU_FLAW_READS);
	return !ret && method->lend ? check_borrow(checker, sample) : ret;
}

/* Whether the plan's second call, which was enabled, is still enabled after the first. */
static bool stays_enabled(struct checker *checker, const struct instance *instance)
{
	const struct effect *first = &instance->effects[0], *second = &instance->effects[1];
	unsigned int method = instance->plan.steps[1].sample->method, added;
	const struct psm_policy *table = checker->table;

	if (second->status == EFFECT_INADMISSIBLE || second->status == EFFECT_WAITS)
		return false;
	/* Only a type that is not repeatable gets here in a state that it does not have. */
	added = table->blockers[first->state_after % PSMU_MAX_STATES][method] &
		~table->blockers[first->state_before % PSMU_MAX_STATES][method];
	if (added)
		snprintf(
			checker->note, sizeof(checker->note),
			"But in state '%s', %s has a new blocker: it waits for whoever may call %s.",
			table->state_names[first->state_after % PSMU_MAX_STATES],
			table->method_names[method], table->method_names[__ffs64(added)]);
	return !added;
}

/* Tests @bad. @good is the other order, which a counterexample shows first for contrast. */
static int check_stable(struct checker *checker, const struct plan *good, const struct plan *bad)
{
	int ret = play_both(checker, good, bad);

	return ret ?: (stays_enabled(checker, &checker->instances[1]) ? 0 : PSMU_FLAW_UNSTABLE);
}

/* During a borrow that does not keep the lock, an independent call can come in between. */
static int check_undisturbed(struct checker *checker, const struct sample *borrow,
			     const struct sample *other)
{
	struct step begin = { borrow, stores(checker, borrow) ? STEP_LEND_FILLED : STEP_LEND,
			      THREAD_A, 0 };
	struct step end = { borrow, STEP_SETTLE, THREAD_A, 0 }, call = call_step(other, THREAD_B);
	const struct effect *before = checker->instances[0].effects,
			    *during = checker->instances[1].effects;
	int ret;

	if (!method_of(checker, borrow)->lend ||
	    var_borrow_keeps_lock(&checker->prototype, borrow->method))
		return 0;
	ret = play_both(checker, PLAN(call, begin, end), PLAN(begin, call, end));
	if (ret || during[2].status == EFFECT_SKIPPED)
		return ret;
	if (!effects_match(&during[0], &during[2])) {
		snprintf(checker->note, sizeof(checker->note),
			 "The memory has changed under its borrower.");
		return PSMU_FLAW_BORROW;
	}
	return effects_match(&before[0], &during[1]) ?
		       compare_instances(checker, PSMU_FLAW_BORROW) :
		       PSMU_FLAW_BORROW;
}

static int check_pair(struct checker *checker, const struct sample *a, const struct sample *b)
{
	const struct plan *a_first = PLAN(call_step(a, THREAD_A), call_step(b, THREAD_B));
	const struct plan *b_first = PLAN(call_step(b, THREAD_B), call_step(a, THREAD_A));
	const struct effect *ab = checker->instances[0].effects,
			    *ba = checker->instances[1].effects;
	int ret = check_stable(checker, b_first, a_first) ?:
							    check_stable(checker, a_first, b_first);

	if (ret)
		return ret;
	if (!checker->instances[0].failed && !checker->instances[1].failed &&
	    !(effects_match(&ab[0], &ba[1]) && effects_match(&ab[1], &ba[0])))
		return PSMU_FLAW_ORDER;
	ret = compare_instances(checker, PSMU_FLAW_ORDER);
	return ret ?: check_undisturbed(checker, a, b) ?: check_undisturbed(checker, b, a);
}

static bool independent(const struct checker *checker, unsigned int state, const struct sample *a,
			const struct sample *b)
{
	return !(checker->table->blockers[state][a->method] & method_bit(b->method)) &&
	       !(checker->table->blockers[state][b->method] & method_bit(a->method));
}

static int check_pairs(struct checker *checker, unsigned int state, const bool *ready)
{
	/* Swapping the two threads matters only to values that are collected in program order. */
	bool symmetric = !checker->instances[0].var.collections;
	const struct sample *samples = checker->samples;
	unsigned int a, b;
	int ret = 0;

	for (a = 0; a < checker->nr_samples; a++) {
		for (b = symmetric ? a : 0; !ret && ready[a] && b < checker->nr_samples; b++) {
			if (ready[b] && independent(checker, state, &samples[a], &samples[b]))
				ret = check_pair(checker, &samples[a], &samples[b]);
		}
	}
	return ret;
}

/* Checks the state at the end of the path. */
int check_properties(struct checker *checker)
{
	int ret = check_repeatable(checker, NULL);
	bool ready[MAX_CALLS] = { false };
	unsigned int i, state;

	if (ret)
		return ret;
	state = instance_state(&checker->instances[0]) % PSMU_MAX_STATES;
	for (i = 0; !ret && i < checker->nr_samples; i++)
		ret = check_call(checker, &checker->samples[i], &ready[i]);
	if (!ret && type_has_ticks(checker))
		ret = check_ticks(checker);
	return ret ?: check_pairs(checker, state, ready);
}
