// SPDX-License-Identifier: MIT
/*
 * The search, breadth first so that the first flaw has the shortest path. States
 * are told apart by their bytes, since the type's equal() is itself being checked.
 */
#include <search.h>
#include <stdlib.h>

#include "base/error.h"
#include "coherence/checker.h"

#define DEFAULT_STATES 2000
#define DEFAULT_STEPS 32
#define MAX_SEEN_BYTES (16UL << 20)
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
 * @seen: a tsearch() tree of their contents, to recognise a state that is reached again
 * @bytes: the total size of those contents
 * @missed_depth: the depth of the first state that a limit has kept out, or 0
 */
struct search {
	VECTOR(struct node) nodes;
	void *seen;
	size_t bytes;
	u32 missed_depth;
};

/* Adds the state that the first instance is in, if it is new. */
static int add_node(struct checker *checker, struct search *search, struct node node)
{
	struct contents *contents = instance_contents(&checker->instances[0]);

	if (!contents)
		return set_memory_error();
	if (tfind(contents, &search->seen, compare_contents)) {
		free(contents);
		return 0;
	}
	if (search->nodes.count == checker->opts.max_states ||
	    node.depth > checker->opts.max_steps ||
	    search->bytes + contents->size > MAX_SEEN_BYTES) {
		search->missed_depth = node.depth;
		free(contents);
		return 0;
	}
	if (vector_append(&search->nodes, node) ||
	    !tsearch(contents, &search->seen, compare_contents)) {
		free(contents);
		return set_memory_error();
	}
	search->bytes += contents->size;
	return 0;
}

static int follow(struct checker *checker, struct search *search, u32 parent, struct step step)
{
	int ret;

	if (search->missed_depth)
		return 0;
	ret = instance_play(checker, &checker->instances[0], PLAN(step));
	if (ret || checker->instances[0].effects[0].status != EFFECT_RAN)
		return ret;
	return add_node(checker, search, (struct node){ step, parent, checker->path.count + 1 });
}

static int set_path(struct checker *checker, const struct node *nodes, const struct node *node)
{
	/* Nodes are visited by rising depth, so the path grows by at most one step. */
	if (checker->path.count < node->depth && !vector_add(&checker->path))
		return -ENOMEM;
	for (; node->depth; node = &nodes[node->parent])
		checker->path.at[node->depth - 1] = node->step;
	return 0;
}

static int visit(struct checker *checker, struct search *search, u32 index)
{
	int ret = set_path(checker, search->nodes.at, &search->nodes.at[index]) ?:
			  check_properties(checker);
	const struct sample *sample;

	for_each_sample(sample, checker)
		ret = ret ?: follow(checker, search, index, call_step(sample, 0));
	return !ret && type_has_ticks(checker) ? follow(checker, search, index, tick_step(1)) : ret;
}

static int explore(struct checker *checker, struct psmu_coherence *result)
{
	struct search search = { 0 };
	int ret = instance_play(checker, &checker->instances[0], NULL);

	if (!ret)
		ret = add_node(checker, &search, (struct node){ 0 });
	while (!ret && result->nr_states < search.nodes.count)
		ret = visit(checker, &search, result->nr_states++);

	result->flaw = ret > 0 ? ret : PSMU_NO_FLAW;
	result->complete = !ret && !search.missed_depth;
	result->nr_steps = !ret && search.missed_depth ? search.missed_depth - 1 :
							 checker->path.count;
	tdestroy(search.seen, free);
	free(search.nodes.at);
	return ret < 0 ? ret : 0;
}

static int write_text(struct checker *checker, struct psmu_coherence *result)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	int ret = 0, failed;

	if (!out)
		return set_memory_error();
	if (result->flaw)
		ret = counterexample_print(checker, result->flaw, out);
	else if (result->complete)
		fprintf(out, "type '%s': no flaw in any state that the samples reach (%u in all)",
			checker->type->name, result->nr_states);
	else
		fprintf(out, "type '%s': no flaw up to step %u; stopped at a limit, after state %u",
			checker->type->name, result->nr_steps, result->nr_states);
	failed = ferror(out);
	failed |= fclose(out);
	result->text = text;
	return failed || !text ? set_memory_error() : ret;
}

static int open_checker(struct checker *checker, const struct psmu_coherence_opts *opts)
{
	if (copy_opts(&checker->opts, sizeof(checker->opts), opts, "psmu_coherence_opts"))
		return -EINVAL;
	if (max_u64(checker->prototype.object.data_size, checker->prototype.object.value_size) >
	    MAX_DATA_SIZE)
		return set_error(-EINVAL, "type '%s': check it with a variable of at most %lu MiB",
				 checker->prototype.name, MAX_DATA_SIZE >> 20);
	checker->opts.max_states = checker->opts.max_states ?: DEFAULT_STATES;
	checker->opts.max_steps = checker->opts.max_steps ?: DEFAULT_STEPS;
	checker->type = checker->prototype.policy->type;
	checker->table = &checker->prototype.policy->table;

	return heap_create_private(&checker->heap, HEAP_SIZE) ?: samples_make(checker);
}

static void close_checker(struct checker *checker)
{
	size_t i, step;

	for (i = 0; i < ARRAY_SIZE(checker->instances); i++) {
		instance_end(checker, &checker->instances[i]);
		for (step = 0; step < MAX_PLAN; step++)
			free(checker->instances[i].effects[step].result);
	}
	heap_close(&checker->heap);
	samples_free(checker);
	free(checker->path.at);
}

static int check_type(const struct psmu_type *type, const struct psmu_var_opts *var_opts,
		      const struct psmu_coherence_opts *opts, struct psmu_coherence *result)
{
	struct policy_cache policies = { 0 };
	struct checker *checker;
	int ret;

	if (type_check(type))
		return -EINVAL;
	checker = calloc(1, sizeof(*checker));
	if (!checker)
		return set_memory_error();
	ret = var_describe(&checker->prototype, &policies, type->name, type, var_opts);
	if (!ret) {
		ret = open_checker(checker, opts)      ?:
			      explore(checker, result) ?:
							 write_text(checker, result);
		close_checker(checker);
		var_forget_initial(&checker->prototype, var_opts);
	}
	policy_cache_destroy(&policies);
	free(checker);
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
