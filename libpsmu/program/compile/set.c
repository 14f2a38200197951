// SPDX-License-Identifier: MIT
/* Making a set from runs, and finding the stored copy of it. */
#include <search.h>
#include <stdlib.h>

#include "base/error.h"
#include "program/compile/set.h"

#define MAX_STORE_BYTES (256UL << 20)

const struct set empty_set = { .only_low = true };

void set_add_run(struct set_store *store, u32 start, u32 end)
{
	if (vector_append(&store->runs, (struct set_run){ start, end }))
		store->failed = true;
}

void set_add_below(struct set_store *store, const struct set *set, u32 limit)
{
	u32 i;

	for (i = 0; i < set->count && set->bounds[i] < limit; i += 2)
		set_add_run(store, set->bounds[i], min_u64(set->bounds[i + 1], limit));
}

static int compare_runs(const void *a, const void *b)
{
	return compare_u64(((const struct set_run *)a)->start, ((const struct set_run *)b)->start);
}

static int compare_sets(const void *left, const void *right)
{
	const struct set *a = left, *b = right;

	return compare_u64(a->count, b->count) ?:
		       memcmp(a->bounds, b->bounds, a->count * sizeof(a->bounds[0]));
}

/* Joins the runs that touch. There is at least one. Returns how many are left. */
static size_t merge_runs(struct set_run *runs, size_t count)
{
	size_t i, last = 0;

	qsort(runs, count, sizeof(*runs), compare_runs);
	for (i = 1; i < count; i++) {
		if (runs[i].start > runs[last].end)
			runs[++last] = runs[i];
		else if (runs[i].end > runs[last].end)
			runs[last].end = runs[i].end;
	}
	return last + 1;
}

static void fill_low(struct set *set)
{
	u32 number;

	set->low = 0;
	for (number = 0; number < SET_LOW_MEMBERS; number++)
		set->low |= (u64)(set_rank(set, number) % 2) << number;
	set->only_low = set->bounds[set->count - 1] <= SET_LOW_MEMBERS;
}

/* Gives the union of what was added. Returns 0, -E2BIG or -ENOMEM. */
int set_finish(struct set_store *store, const struct set **result)
{
	size_t count = store->runs.count, size;
	struct set *set, **known;

	store->runs.count = 0;
	*result = &empty_set;
	if (store->failed)
		return set_memory_error();
	if (!count)
		return 0;

	count = merge_runs(store->runs.at, count);
	size = sizeof(*set) + count * sizeof(struct set_run);
	set = malloc(size);
	if (!set)
		return set_memory_error();
	set->count = 2 * count;
	memcpy(set->bounds, store->runs.at, count * sizeof(struct set_run));

	known = tsearch(set, &store->tree, compare_sets);
	if (known && *known == set) {
		fill_low(set);
		store->bytes += size;
	} else {
		free(set);
	}
	if (!known)
		return set_memory_error();
	*result = *known;
	if (store->bytes > MAX_STORE_BYTES)
		return set_error(-E2BIG, "the program's predictions take more than %lu MiB",
				 MAX_STORE_BYTES >> 20);
	return 0;
}

void set_store_destroy(struct set_store *store)
{
	tdestroy(store->tree, free);
	free(store->runs.at);
}
