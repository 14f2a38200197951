// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>

#include "psmctl/psmctl.h"
#include "psmctl/replay/digests.h"

/* A struct ranked_digest begins with its name. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static int compare_pointed(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

void digests_add(struct digest_set *digests, const char *name, u64 digest, bool writes)
{
	struct ranked_digest **found = tfind(name, &digests->tree, compare_names);
	struct ranked_digest *entry = found ? *found : need(calloc(1, sizeof(*entry)));

	if (!found) {
		snprintf(entry->digest.name, sizeof(entry->digest.name), "%s", name);
		need(tsearch(entry, &digests->tree, compare_names));
		*need_append(&digests->all) = entry;
	}
	if (writes || !found)
		entry->rank = digests->nr_steps;
	entry->digest.sum += digest;
	digests->nr_steps++;
}

void digests_sort(struct digest_set *digests)
{
	if (digests->all.count)
		qsort(digests->all.at, digests->all.count, sizeof(struct ranked_digest *),
		      compare_pointed);
}

void digests_clear(struct digest_set *digests)
{
	tdestroy(digests->tree, free);
	free(digests->all.at);
	*digests = (struct digest_set){ 0 };
}
