// SPDX-License-Identifier: MIT
/*
 * The search, breadth first so that the first flaw has the shortest path. States
 * are told apart by their bytes: an equal hook is one of the things on trial.
 */
#include <search.h>
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

#define DEFAULT_STATES 2000
#define DEFAULT_STEPS 32
#define MAX_IMAGE_BYTES (16UL << 20)
#define MAX_DATA_SIZE (1UL << 20)
/* Address space, of which the variables touch little. */
#define HEAP_SIZE (128UL << 20)

/* A state, and the last step of a shortest path to it. */
struct node {
	struct step step;
	u32 parent;
	u32 depth;
};

/**
 * struct search - the states found
 * @nodes: in the order of their depth
 * @images: a tree of them
 * @bytes: the memory in that
 * @missed_depth: that of the first state that a limit has kept out, or 0
 */
struct search {
	VECTOR(struct node) nodes;
	void *images;
	size_t bytes;
	u32 missed_depth;
};

/* The first trial is in the node's state. */
static int add_node(struct lab *lab, struct search *search, struct node node)
{
	struct image *image = trial_image(&lab->trials[0]);

	if (!image)
		return set_memory_error();
	if (tfind(image, &search->images, compare_images)) {
		free(image);
		return 0;
	}
	if (search->nodes.count == lab->opts.max_states || node.depth > lab->opts.max_steps ||
	    search->bytes + image->size > MAX_IMAGE_BYTES) {
		search->missed_depth = node.depth;
		free(image);
		return 0;
	}
	if (!vector_add(&search->nodes) || !tsearch(image, &search->images, compare_images)) {
		free(image);
		return set_memory_error();
	}
	*vector_last(&search->nodes) = node;
	search->bytes += image->size;
	return 0;
}

static int follow(struct lab *lab, struct search *search, u32 parent, struct step step)
{
	int ret;

	if (search->missed_depth)
		return 0;
	ret = trial_play(lab, &lab->trials[0], PLAN(step));
	if (ret || lab->trials[0].effects[0].fate != FATE_RAN)
		return ret;
	return add_node(lab, search, (struct node){ step, parent, lab->path.count + 1 });
}

static int set_path(struct lab *lab, const struct node *nodes, const struct node *node)
{
	/* No node is less deep than the one before. */
	if (lab->path.count < node->depth && !vector_add(&lab->path))
		return -ENOMEM;
	for (; node->depth; node = &nodes[node->parent])
		lab->path.at[node->depth - 1] = node->step;
	return 0;
}

static int visit(struct lab *lab, struct search *search, u32 index)
{
	int ret = set_path(lab, search->nodes.at, &search->nodes.at[index]) ?: lab_check_state(lab);
	const struct sample *sample;

	for_each_sample(sample, lab)
		ret = ret ?: follow(lab, search, index, call_step(sample, 0));
	return !ret && lab_has_ticks(lab) ? follow(lab, search, index, tick_step(1)) : ret;
}

static int explore(struct lab *lab, struct psmu_coherence *result)
{
	struct search search = { 0 };
	int ret = trial_play(lab, &lab->trials[0], NULL);

	if (!ret)
		ret = add_node(lab, &search, (struct node){ 0 });
	while (!ret && result->nr_states < search.nodes.count)
		ret = visit(lab, &search, result->nr_states++);

	result->flaw = ret > 0 ? ret : PSMU_NO_FLAW;
	result->complete = !ret && !search.missed_depth;
	result->nr_steps = !ret && search.missed_depth ? search.missed_depth - 1 : lab->path.count;
	tdestroy(search.images, free);
	free(search.nodes.at);
	return ret < 0 ? ret : 0;
}

static int write_text(struct lab *lab, struct psmu_coherence *result)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	int ret = 0, failed;

	if (!out)
		return set_memory_error();
	if (result->flaw)
		ret = lab_tell(lab, result->flaw, out);
	else if (result->complete)
		fprintf(out, "type '%s': no flaw in any state that the samples reach (%u in all)",
			lab->type->name, result->nr_states);
	else
		fprintf(out, "type '%s': no flaw up to step %u; stopped at a limit, after state %u",
			lab->type->name, result->nr_steps, result->nr_states);
	failed = ferror(out);
	failed |= fclose(out);
	result->text = text;
	return failed || !text ? set_memory_error() : ret;
}

static int open_lab(struct lab *lab, const struct psmu_coherence_opts *opts)
{
	if (copy_opts(&lab->opts, sizeof(lab->opts), opts, "psmu_coherence_opts"))
		return -EINVAL;
	if (max_u64(lab->model.object.data_size, lab->model.object.value_size) > MAX_DATA_SIZE)
		return set_error(-EINVAL, "type '%s': check it with a variable of at most %lu MiB",
				 lab->model.name, MAX_DATA_SIZE >> 20);
	lab->opts.max_states = lab->opts.max_states ?: DEFAULT_STATES;
	lab->opts.max_steps = lab->opts.max_steps ?: DEFAULT_STEPS;
	lab->type = lab->model.policy->type;
	lab->table = &lab->model.policy->table;

	return heap_create_private(&lab->heap, HEAP_SIZE) ?: samples_make(lab);
}

static void close_lab(struct lab *lab)
{
	size_t i, step;

	for (i = 0; i < ARRAY_SIZE(lab->trials); i++) {
		trial_end(lab, &lab->trials[i]);
		for (step = 0; step < MAX_PLAN; step++)
			free(lab->trials[i].effects[step].result);
	}
	heap_close(&lab->heap);
	samples_free(lab);
	free(lab->path.at);
}

static int check_type(const struct psmu_type *type, const struct psmu_var_opts *var_opts,
		      const struct psmu_coherence_opts *opts, struct psmu_coherence *result)
{
	struct policy_cache policies = { 0 };
	struct lab *lab;
	int ret;

	if (type_check(type))
		return -EINVAL;
	lab = calloc(1, sizeof(*lab));
	if (!lab)
		return set_memory_error();
	ret = var_describe(&lab->model, &policies, type->name, type, var_opts);
	if (!ret) {
		ret = open_lab(lab, opts) ?: explore(lab, result) ?: write_text(lab, result);
		close_lab(lab);
		var_forget_initial(&lab->model, var_opts);
	}
	policy_cache_destroy(&policies);
	free(lab);
	return ret;
}

int psmu_coherence_check(const struct psmu_type *type, const struct psmu_var_opts *var_opts,
			 const struct psmu_coherence_opts *opts, struct psmu_coherence **result)
{
	struct psmu_coherence *found = calloc(1, sizeof(*found));
	int ret = found ? check_type(type, var_opts, opts, found) : set_memory_error();

	if (!ret && found && found->flaw)
		ret = set_error(found->flaw, "%s", found->text);
	if (result)
		*result = ret < 0 ? NULL : found;
	if (!result || ret < 0)
		psmu_coherence_destroy(found);
	return ret;
}

void psmu_coherence_destroy(struct psmu_coherence *result)
{
	if (result)
		free((void *)result->text);
	free(result);
}
