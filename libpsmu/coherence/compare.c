// SPDX-License-Identifier: MIT
/* Whether two trials have left their variables the same, and what shows it if not. */
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

/* The data; then for this tick and the last, a count and the values collected. */
struct image *trial_image(const struct trial *trial)
{
	const struct psmu_object *object = &trial->var.object;
	const void *values[2] = { object->data, object->data };
	size_t i, counts[2] = { 0 }, size = object->data_size + sizeof(counts);
	struct image *image;
	char *end;

	for (i = 0; trial->var.collections && i < ARRAY_SIZE(counts); i++) {
		if (psmu_object_collected(object, i, &values[i], &counts[i]))
			return NULL;
		size += counts[i] * object->value_size;
	}
	image = malloc(sizeof(*image) + size);
	if (!image)
		return NULL;
	image->size = size;
	end = mempcpy(image->bytes, object->data, object->data_size);
	end = mempcpy(end, counts, sizeof(counts));
	for (i = 0; i < ARRAY_SIZE(counts); i++)
		end = mempcpy(end, values[i], counts[i] * object->value_size);
	return image;
}

int compare_images(const void *a, const void *b)
{
	const struct image *first = a, *second = b;

	return compare_u64(first->size, second->size) ?:
		       memcmp(first->bytes, second->bytes, first->size);
}

/* Whether the caller sees the same. */
bool effects_match(const struct effect *a, const struct effect *b)
{
	if (a->fate != b->fate || a->fate != FATE_RAN)
		return a->fate == b->fate;
	return a->ret == b->ret &&
	       (a->ret < 0 || (a->result_size == b->result_size &&
			       (!a->result_size || !memcmp(a->result, b->result, a->result_size))));
}

int lab_play(struct lab *lab, const struct plan *first, const struct plan *second)
{
	lab->nr_trials = 2;
	lab->note[0] = '\0';
	return trial_play(lab, &lab->trials[0], first) ?: trial_play(lab, &lab->trials[1], second);
}

/* Returns 1 if the two plans give @sample different results, perhaps in the next tick. */
static int probe(struct lab *lab, const struct plan *plans, bool next_tick,
		 const struct sample *sample)
{
	struct plan longer[2] = { plans[0], plans[1] };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(longer); i++) {
		if (next_tick)
			longer[i].steps[longer[i].count++] = tick_step(1);
		longer[i].steps[longer[i].count++] = call_step(sample, 0);
	}
	return lab_play(lab, &longer[0], &longer[1]) ?:
		       !effects_match(&lab->trials[0].effects[longer[0].count - 1],
				      &lab->trials[1].effects[longer[1].count - 1]);
}

/* Returns 1 if a call tells the trials apart, which then end with it. */
static int find_witness(struct lab *lab)
{
	struct plan plans[2] = { lab->trials[0].plan, lab->trials[1].plan };
	const struct sample *sample;
	int ret = 0, next_tick;

	for (next_tick = 0; next_tick <= lab_has_ticks(lab); next_tick++) {
		for_each_sample(sample, lab)
			ret = ret ?: probe(lab, plans, next_tick, sample);
	}
	return ret ?: lab_play(lab, &plans[0], &plans[1]);
}

static int images_differ(const struct lab *lab)
{
	struct image *first = trial_image(&lab->trials[0]), *second = trial_image(&lab->trials[1]);
	int ret = first && second ? compare_images(first, second) != 0 : set_memory_error();

	free(first);
	free(second);
	return ret;
}

static const char *unseen_difference(const struct lab *lab)
{
	if (trial_state(&lab->trials[0]) != trial_state(&lab->trials[1]))
		return "The two end in different states of the policy.";
	if (lab->type->equal)
		return "The type's equal hook says that the two end differently.";
	return "The two end with different bytes, though no single call shows it.\n"
	       "If no method can ever see the difference, give the type an equal hook.";
}

/* Returns @flaw if the trials end differently. An equal hook is believed until a call refutes it. */
int lab_compare(struct lab *lab, enum psmu_flaw flaw)
{
	const struct trial *first = &lab->trials[0], *second = &lab->trials[1];
	const char *note;
	bool equal;
	int ret;

	if (first->failed || second->failed)
		return first->failed == second->failed ? 0 : (int)flaw;
	ret = images_differ(lab);
	if (ret <= 0)
		return ret;

	equal = trial_state(first) == trial_state(second) && lab->type->equal &&
		lab->type->equal(&first->var.object, &second->var.object);
	ret = find_witness(lab);
	if (ret < 0 || (equal && !ret))
		return ret;
	if (ret)
		note = equal ? "The type's equal hook misses this difference." : "";
	else
		note = unseen_difference(lab);
	snprintf(lab->note, sizeof(lab->note), "%s", note);
	return flaw;
}
