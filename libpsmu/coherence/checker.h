/* SPDX-License-Identifier: MIT */
/*
 * The coherence checker. It never copies a variable: to get at a state, it makes
 * a new one and replays the path that led there. Each rule then compares two
 * short plans, played from that state on two variables.
 *
 * The functions that judge return 0, an enum psmu_flaw, or a negative errno.
 */
#ifndef PSMU_COHERENCE_LAB_H
#define PSMU_COHERENCE_LAB_H

#include <psmu/coherence.h>
#include <stdio.h>

#include "base/vector.h"
#include "runtime/var/var.h"

#define MAX_CALLS (PSMU_MAX_METHODS * PSMU_MAX_SAMPLES)
#define MAX_LAZY_TICKS 4
/* The longest that a rule makes, then a tick and a call to show a difference. */
#define MAX_PLAN (MAX_LAZY_TICKS + 2)

/* A method, by its index, and an argument. */
struct sample {
	void *arg;
	size_t arg_size;
	size_t result_size;
	unsigned int method;
};

/**
 * enum step_kind - what a step does
 * @STEP_CALL: calls a method
 * @STEP_TICK: runs the tick hook once
 * @STEP_LEND: begins a borrow; its result is what the memory holds
 * @STEP_FILL: likewise, after it has stored the argument there
 * @STEP_SETTLE: ends a borrow, with the same kind of result
 * @STEP_MIMIC: likewise, after it has stored what the first trial has at that place
 */
enum step_kind {
	STEP_CALL,
	STEP_TICK,
	STEP_LEND,
	STEP_FILL,
	STEP_SETTLE,
	STEP_MIMIC,
};

/* In program order, after all that went before the plan. */
enum caller {
	THREAD_A = 1,
	THREAD_B,
	AFTERWARDS
};

/* @caller is 0 if there is only one thread. */
struct step {
	const struct sample *sample;
	u8 kind;
	u8 caller;
	u8 ticks;
};

struct plan {
	unsigned int count;
	struct step steps[MAX_PLAN];
};

#define PLAN(...)                                                                  \
	(&(const struct plan){ ARRAY_SIZE(((const struct step[]){ __VA_ARGS__ })), \
			       { __VA_ARGS__ } })

/**
 * enum fate - how a step went
 * @FATE_RAN: it has a result, which may be a refusal
 * @FATE_INADMISSIBLE: the policy holds it back
 * @FATE_UNRIPE: the method waits for the variable to change
 * @FATE_FAILS: it would fail the domain
 * @FATE_SKIPPED: an earlier one has done so
 */
enum fate {
	FATE_RAN,
	FATE_INADMISSIBLE,
	FATE_UNRIPE,
	FATE_FAILS,
	FATE_SKIPPED,
};

/* The states are the policy's, as the type tells them. @result is the trial's to free. */
struct effect {
	enum fate fate;
	int ret;
	unsigned int state_before;
	unsigned int state_after;
	void *result;
	size_t result_size;
};

/**
 * struct trial - a variable, and a plan played on it
 * @var: exists if it has an offset
 * @plan: what it has done after the path
 * @effects: of those steps
 * @failed: its domain would have
 * @lent: the memory of the last borrow, or NULL
 * @lent_size: its bytes
 */
struct trial {
	struct psmu_var var;
	struct plan plan;
	struct effect effects[MAX_PLAN];
	bool failed;
	void *lent;
	size_t lent_size;
};

/**
 * struct lab - one check
 * @path: the steps from a new variable to the state being checked
 * @opts: the user's, with the defaults filled in
 * @model: describes the variables
 * @type: theirs
 * @table: their policy
 * @heap: private memory for them
 * @samples: by method
 * @nr_samples: how many
 * @trials: after a flaw, they show it
 * @nr_trials: how many of them it takes
 * @note: what else there is to say about the flaw, or nothing
 */
struct lab {
	VECTOR(struct step) path;
	struct psmu_coherence_opts opts;
	struct psmu_var model;
	const struct psmu_type *type;
	const struct psm_policy *table;
	struct heap heap;
	struct sample samples[MAX_CALLS];
	unsigned int nr_samples;
	struct trial trials[2];
	unsigned int nr_trials;
	char note[256];
};

/* samples.c */
int samples_make(struct lab *lab);
void samples_free(struct lab *lab);
void sample_print(FILE *out, const struct lab *lab, size_t declared, const void *bytes,
		  size_t size);

/* trial.c */
int trial_begin(struct lab *lab, struct trial *trial);
int trial_step(struct lab *lab, struct trial *trial, const struct step *step, size_t place,
	       struct effect *effect);
int trial_play(struct lab *lab, struct trial *trial, const struct plan *plan);
void trial_end(struct lab *lab, struct trial *trial);
unsigned int trial_state(const struct trial *trial);

/* compare.c; an image is all of a variable that its type can see, to be passed to free(). */
struct image {
	size_t size;
	char bytes[];
};

struct image *trial_image(const struct trial *trial);
int compare_images(const void *a, const void *b);
bool effects_match(const struct effect *a, const struct effect *b);
int lab_play(struct lab *lab, const struct plan *first, const struct plan *second);
int lab_compare(struct lab *lab, enum psmu_flaw flaw);

/* rules.c */
int lab_check_state(struct lab *lab);

/* story.c */
int lab_tell(struct lab *lab, enum psmu_flaw flaw, FILE *out);

#define for_each_sample(sample, lab) \
	for ((sample) = (lab)->samples; (sample) < (lab)->samples + (lab)->nr_samples; (sample)++)

static inline const struct psmu_method *method_of(const struct lab *lab,
						  const struct sample *sample)
{
	return &lab->type->methods[sample->method];
}

static inline struct step call_step(const struct sample *sample, enum caller caller)
{
	return (struct step){ .sample = sample, .kind = STEP_CALL, .caller = caller };
}

static inline bool begins_borrow(const struct step *step)
{
	return step->kind == STEP_LEND || step->kind == STEP_FILL;
}

static inline struct step tick_step(unsigned int ticks)
{
	return (struct step){ .kind = STEP_TICK, .ticks = ticks };
}

/* Whether a tick can change the variable. */
static inline bool lab_has_ticks(const struct lab *lab)
{
	return lab->model.policy->lazy || lab->model.policy->eager;
}

#endif /* PSMU_COHERENCE_LAB_H */
