/* SPDX-License-Identifier: MIT */
/*
 * The coherence checker. It never copies a variable: to reach a state, it makes a new instance
 * and repeats the path of steps that led there. Each property is then tested by playing two short
 * plans from that state, on two instances, and comparing the outcomes.
 *
 * The functions that test a property return 0, an enum psmu_flaw, or a negative errno.
 */
#ifndef PSMU_COHERENCE_CHECKER_H
#define PSMU_COHERENCE_CHECKER_H

#include <psmu/coherence.h>
#include <stdio.h>

#include "base/vector.h"
#include "runtime/var/var.h"

#define MAX_CALLS (PSMU_MAX_METHODS * PSMU_MAX_SAMPLES)
#define MAX_LAZY_TICKS 4
/* The longest plan of any property, then a tick and a call to show a difference. */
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
 * @STEP_LEND_FILLED: begins a borrow, and stores the sample's argument in the memory
 * @STEP_SETTLE: ends a borrow; its result is what the memory held just before
 * @STEP_SETTLE_COPIED: ends a borrow, after copying in what the first instance has at that offset
 */
enum step_kind {
	STEP_CALL,
	STEP_TICK,
	STEP_LEND,
	STEP_LEND_FILLED,
	STEP_SETTLE,
	STEP_SETTLE_COPIED,
};

/* A step's place in program order, counted from the end of the path. */
enum caller {
	THREAD_A = 1,
	THREAD_B,
	AFTERWARDS
};

/* @caller is 0 if there is only one thread. A STEP_TICK ends @ticks ticks, and has no @sample. */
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
 * enum effect_status - how a step went
 * @EFFECT_RAN: it has a result, which may be a refusal
 * @EFFECT_INADMISSIBLE: the policy holds it back
 * @EFFECT_WAITS: the method waits for the variable to change
 * @EFFECT_FAILS: it would fail the domain
 * @EFFECT_SKIPPED: an earlier step has failed the domain, or there is no borrow to end
 */
enum effect_status {
	EFFECT_RAN,
	EFFECT_INADMISSIBLE,
	EFFECT_WAITS,
	EFFECT_FAILS,
	EFFECT_SKIPPED,
};

/* What one step did. The states are the policy's. @result is from malloc(), and is reused. */
struct effect {
	enum effect_status status;
	int ret;
	unsigned int state_before;
	unsigned int state_after;
	void *result;
	size_t result_size;
};

/**
 * struct instance - a variable, and a plan played on it
 * @var: the variable; its offset is 0 while there is none
 * @plan: the steps played after the path
 * @effects: what each of those steps did
 * @failed: a step would have failed the domain
 * @lent: the memory of the last borrow, or NULL
 * @lent_size: its bytes
 */
struct instance {
	struct psmu_var var;
	struct plan plan;
	struct effect effects[MAX_PLAN];
	bool failed;
	void *lent;
	size_t lent_size;
};

/**
 * struct checker - one psmu_coherence_check(); only the calling thread uses it
 * @path: the steps from a new variable to the state being checked
 * @opts: the user's, with the defaults filled in
 * @prototype: a variable's description, from which each instance is made
 * @type: the type being checked
 * @table: its policy
 * @heap: the instances' memory, which no other process shares
 * @samples: the calls to try, grouped by method
 * @nr_samples: how many of @samples are in use
 * @instances: the variables that plans are played on; after a flaw, the counterexample
 * @nr_instances: how many of them the counterexample needs
 * @note: what else there is to say about the flaw, or nothing
 */
struct checker {
	VECTOR(struct step) path;
	struct psmu_coherence_opts opts;
	struct psmu_var prototype;
	const struct psmu_type *type;
	const struct psm_policy *table;
	struct heap heap;
	struct sample samples[MAX_CALLS];
	unsigned int nr_samples;
	struct instance instances[2];
	unsigned int nr_instances;
	char note[256];
};

/* samples.c */
int samples_make(struct checker *checker);
void samples_free(struct checker *checker);
void sample_print(FILE *out, const struct checker *checker, size_t declared, const void *bytes,
		  size_t size);

/* instance.c */
int instance_begin(struct checker *checker, struct instance *instance);
int instance_step(struct checker *checker, struct instance *instance, const struct step *step,
		  size_t place, struct effect *effect);
int instance_play(struct checker *checker, struct instance *instance, const struct plan *plan);
void instance_end(struct checker *checker, struct instance *instance);
unsigned int instance_state(const struct instance *instance);

/* compare.c; contents are all of a variable that its type can see, to be passed to free(). */
struct contents {
	size_t size;
	char bytes[];
};

struct contents *instance_contents(const struct instance *instance);
int compare_contents(const void *a, const void *b);
bool effects_match(const struct effect *a, const struct effect *b);
int play_both(struct checker *checker, const struct plan *first, const struct plan *second);
int compare_instances(struct checker *checker, enum psmu_flaw flaw);

/* properties.c */
int check_properties(struct checker *checker);

/* counterexample.c */
int counterexample_print(struct checker *checker, enum psmu_flaw flaw, FILE *out);

#define for_each_sample(sample, checker)                                                           \
	for ((sample) = (checker)->samples; (sample) < (checker)->samples + (checker)->nr_samples; \
	     (sample)++)

static inline const struct psmu_method *method_of(const struct checker *checker,
						  const struct sample *sample)
{
	return &checker->type->methods[sample->method];
}

static inline struct step call_step(const struct sample *sample, enum caller caller)
{
	return (struct step){ .sample = sample, .kind = STEP_CALL, .caller = caller };
}

static inline bool begins_borrow(const struct step *step)
{
	return step->kind == STEP_LEND || step->kind == STEP_LEND_FILLED;
}

static inline struct step tick_step(unsigned int ticks)
{
	return (struct step){ .kind = STEP_TICK, .ticks = ticks };
}

/* Whether a tick can change the variable. */
static inline bool type_has_ticks(const struct checker *checker)
{
	return checker->prototype.policy->lazy || checker->prototype.policy->eager ||
	       checker->prototype.keeps_last;
}

#endif /* PSMU_COHERENCE_CHECKER_H */
