// SPDX-License-Identifier: MIT
/* Whether two plans have left their instances equal, and which call shows it if not. */
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

/* The data; a var's last value; then for this tick and the last, a count and the values collected. */
struct contents *instance_contents(const struct instance *instance)
{
	const struct psmu_object *object = &instance->var.object;
	const void *values[2] = { object->data, object->data };
	const void *last = var_peek_last(&instance->var);
	size_t i, counts[2] = { 0 }, last_size = last ? object->value_size : 0;
	size_t size = object->data_size + last_size + sizeof(counts);
	struct contents *contents;
	char *end;

	for (i = 0; instance->var.collections && i < ARRAY_SIZE(counts); i++) {
		if (psmu_object_collected(object, i, &values[i], &counts[i]))
			return NULL;
		size += counts[i] * object->value_size;
	}
	contents = malloc(sizeof(*contents) + size);
	if (!contents)
		return NULL;
	contents->size = size;
	end = mempcpy(contents->bytes, object->data, object->data_size);
	if (last)
		end = mempcpy(end, last, last_size);
	end = mempcpy(end, counts, sizeof(counts));
	for (i = 0; i < ARRAY_SIZE(counts); i++)
		end = mempcpy(end, values[i], counts[i] * object->value_size);
	return contents;
}

int compare_contents(const void *a, const void *b)
{
	const struct contents *first = a, *second = b;

	return compare_u64(first->size, second->size) ?:
		       memcmp(first->bytes, second->bytes, first->size);
}

/* Whether a caller could not tell the two effects apart. */
bool effects_match(const struct effect *a, const struct effect *b)
{
	if (a->status != b->status || a->status != EFFECT_RAN)
		return a->status == b->status;
	return a->ret == b->ret &&
	       (a->ret < 0 || (a->result_size == b->result_size &&
			       (!a->result_size || !memcmp(a->result, b->result, a->result_size))));
}

int play_both(struct checker *checker, const struct plan *first, const struct plan *second)
{
	checker->nr_instances = 2;
	checker->note[0] = '\0';
	return instance_play(checker, &checker->instances[0], first) ?:
		       instance_play(checker, &checker->instances[1], second);
}

/* Returns 1 if the two plans give @sample different results, perhaps in the next tick. */
static int probe(struct checker *checker, const struct plan *plans, bool next_tick,
		 const struct sample *sample)
{
	struct plan longer[2] = { plans[0], plans[1] };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(longer); i++) {
		if (next_tick)
			longer[i].steps[longer[i].count++] = tick_step(1);
		longer[i].steps[longer[i].count++] = call_step(sample, 0);
	}
	return play_both(checker, &longer[0], &longer[1]) ?:
		       !effects_match(&checker->instances[0].effects[longer[0].count - 1],
				      &checker->instances[1].effects[longer[1].count - 1]);
}

/* Returns 1 if some call tells the instances apart. Their plans then end with that call. */
static int find_witness(struct checker *checker)
{
	struct plan plans[2] = { checker->instances[0].plan, checker->instances[1].plan };
	const struct sample *sample;
	int ret = 0, next_tick;

	for (next_tick = 0; next_tick <= type_has_ticks(checker); next_tick++) {
		for_each_sample(sample, checker)
			ret = ret ?: probe(checker, plans, next_tick, sample);
	}
	return ret ?: play_both(checker, &plans[0], &plans[1]);
}

static int contents_differ(const struct checker *checker)
{
	struct contents *first = instance_contents(&checker->instances[0]),
			*second = instance_contents(&checker->instances[1]);
	int ret = first && second ? compare_contents(first, second) != 0 : set_memory_error();

	free(first);
	free(second);
	return ret;
}

static const char *unseen_difference(const struct checker *checker)
{
	if (instance_state(&checker->instances[0]) != instance_state(&checker->instances[1]))
		return "The two end in different states of the policy.";
	if (checker->type->equal)
		return "The type's equal hook says that the two end differently.";
	return "The two end with different bytes, though no single call shows it.\n"
	       "If no method can ever see the difference, give the type an equal hook.";
}

/* Returns @flaw if the instances differ. The type's equal() is believed until a call refutes it. */
int compare_instances(struct checker *checker, enum psmu_flaw flaw)
{
	const struct instance *first = &checker->instances[0], *second = &checker->instances[1];
	const char *note;
	bool equal;
	int ret;

	if (first->failed || second->failed)
		return first->failed == second->failed ? 0 : (int)flaw;
	ret = contents_differ(checker);
	if (ret <= 0)
		return ret;

	equal = instance_state(first) == instance_state(second) && checker->type->equal &&
		checker->type->equal(&first->var.object, &second->var.object);
	ret = find_witness(checker);
	if (ret < 0 || (equal && !ret))
		return ret;
	if (ret)
		note = equal ? "The type's equal hook misses this difference." : "";
	else
		note = unseen_difference(checker);
	snprintf(checker->note, sizeof(checker->note), "%s", note);
	return flaw;
}
