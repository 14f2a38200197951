/* SPDX-License-Identifier: MIT */
/*
 * Testing that a type keeps the promises of its policy and its flags.
 *
 *	struct psmu_coherence *result;
 *
 *	if (psmu_coherence_check(&my_type, NULL, NULL, &result) < 0)
 *		return complain(psmu_last_error());
 *	puts(result->text);
 *	psmu_coherence_destroy(result);
 */
#ifndef PSMU_COHERENCE_H
#define PSMU_COHERENCE_H

#include <psmu/type.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most calls that are tried of one method. */
#define PSMU_MAX_SAMPLES 16
/* The largest argument or result of PSMU_ANY_SIZE that a sample can ask for. */
#define PSMU_MAX_SAMPLE_SIZE 4096

/**
 * struct psmu_sample - one call for the checker to try
 * @method: the method's id
 * @index: counts the method's samples from 0
 * @arg: zeros, to be filled in; aligned for any type
 * @arg_size: the bytes at @arg; for PSMU_ANY_SIZE it may be changed
 * @result_size: the bytes for the result; for PSMU_ANY_SIZE it may be changed
 */
struct psmu_sample {
	int method;
	unsigned int index;
	void *arg;
	size_t arg_size;
	size_t result_size;
};

/* Fills in a sample, or returns false if the method has no more. With none it gets defaults. */
typedef bool (*psmu_sample_fn)(struct psmu_sample *sample, void *context);

/**
 * struct psmu_coherence_opts - how to check a type; zero means the default
 * @size: sizeof(struct psmu_coherence_opts)
 * @sample: makes the arguments; by default they are a few numbers, 0 and -1 too
 * @context: for @sample
 * @max_states: limit on the states to visit; 2,000. They also get at most 16 MiB.
 * @max_steps: limit on the calls and ticks that lead to a state; 32
 */
struct psmu_coherence_opts {
	size_t size;
	psmu_sample_fn sample;
	void *context;
	uint32_t max_states;
	uint32_t max_steps;
};

/**
 * enum psmu_flaw - why a type can make a program's result vary
 * @PSMU_NO_FLAW: none was found
 * @PSMU_FLAW_ORDER: two calls may run in either order, and the order matters
 * @PSMU_FLAW_UNSTABLE: two calls may run in either order, but after one the other has to wait
 * @PSMU_FLAW_READS: a method with PSMU_METHOD_READS changes the variable
 * @PSMU_FLAW_REFUSAL: a call returns an error, and changes the variable
 * @PSMU_FLAW_BORROW: a borrow is not the same as the call that it stands for
 * @PSMU_FLAW_LAZY: with PSMU_TYPE_LAZY, one run of the hook for several ticks differs from a
 *	run for each
 * @PSMU_FLAW_STATE: the state is none of the type's, or breaks PSMU_TYPE_RESETS
 * @PSMU_FLAW_UNREPEATABLE: the same steps do not always give the same result
 */
enum psmu_flaw {
	PSMU_NO_FLAW,
	PSMU_FLAW_ORDER,
	PSMU_FLAW_UNSTABLE,
	PSMU_FLAW_READS,
	PSMU_FLAW_REFUSAL,
	PSMU_FLAW_BORROW,
	PSMU_FLAW_LAZY,
	PSMU_FLAW_STATE,
	PSMU_FLAW_UNREPEATABLE,
};

/**
 * struct psmu_coherence - what a check has found; later versions may add fields
 * @text: the counter-example, or else how far the check got; no final newline
 * @flaw: the first flaw found, or PSMU_NO_FLAW
 * @complete: there is no flaw in any state that the samples can reach
 * @nr_states: how many states were checked
 * @nr_steps: with a flaw, the steps that lead to its state, and no fewer lead to
 *	any flaw. Otherwise all states within so many steps were checked.
 */
struct psmu_coherence {
	const char *text;
	enum psmu_flaw flaw;
	bool complete;
	uint32_t nr_states;
	uint32_t nr_steps;
};

/**
 * psmu_coherence_check() - look for the shortest proof that a type is not deterministic
 * @type: the type
 * @var_opts: the options of the variables to try; small sizes and capacities go furthest
 * @opts: the options of the check, or NULL for the defaults
 * @result: NULL, or gets what was found; after an error it gets NULL
 *
 * This needs no domain. It makes many variables, two at a time, and runs all the
 * type's code on them in the calling thread.
 *
 * Return: 0 if it found no flaw; or an enum psmu_flaw, with the counter-example in
 * psmu_last_error() too. It can fail with the description and system errors, and with:
 * * -EINVAL - @opts has a wrong size field, or the variable takes more than 1 MiB
 * * -EINVAL - a sample's size is not its method's, or is above PSMU_MAX_SAMPLE_SIZE
 * * other - the error of the type's init hook
 */
int psmu_coherence_check(const struct psmu_type *type, const struct psmu_var_opts *var_opts,
			 const struct psmu_coherence_opts *opts, struct psmu_coherence **result);

/**
 * psmu_coherence_destroy() - free the result of a check
 * @result: the result, or NULL to do nothing
 */
void psmu_coherence_destroy(struct psmu_coherence *result);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_COHERENCE_H */
