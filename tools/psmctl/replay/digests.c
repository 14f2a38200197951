// SPDX-License-Identifier: MIT
#include "psmctl/replay/digests.h"

#include <search.h>
#include <stdlib.h>

#include "psmctl/psmctl.h"

/* A struct tallied begins with its name. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static int compare_pointed(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

void tally_add(struct tally *tally, const char *name, u64 digest, bool writes)
{
	struct tallied **found = tfind(name, &tally->tree, compare_names);
	struct tallied *own = found ? *found : need(calloc(1, sizeof(*own)));

	if (!found) {
		snprintf(own->digest.name, sizeof(own->digest.name), "%s", name);
		need(tsearch(own, &tally->tree, compare_names));
		*(struct tallied **)need(vector_add(&tally->all)) = own;
	}
	if (writes || !found)
		own->rank = tally->nr_steps;
	own->digest.sum += digest;
	tally->nr_steps++;
}

void tally_sort(struct tally *tally)
{
	if (tally->all.count)
		qsort(tally->all.at, tally->all.count, sizeof(struct tallied *), compare_pointed);
}

void tally_clear(struct tally *tally)
{
	tdestroy(tally->tree, free);
	free(tally->all.at);
	*tally = (struct tally){ 0 };
}
