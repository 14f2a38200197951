// SPDX-License-Identifier: MIT
/* One copy of each layout, so that descriptions of variables can point at it and not own it. */
#include <stdlib.h>

#include "base/error.h"
#include "base/hash.h"
#include "layout/layout.h"

#define NR_LISTS 1024

/*
 * Takes over @layout. Returns the cache's copy; or NULL, with the last error set. A race may add
 * one twice, which does no harm.
 */
const struct layout *layout_cache_add(struct layout_cache *cache, struct layout *layout)
{
	/* Pairs with the exchange below. */
	struct layout **lists = smp_load_acquire(&cache->lists), **list, *known;

	if (!lists) {
		struct layout **ours = calloc(NR_LISTS, sizeof(struct layout *));

		if (!ours) {
			free(layout);
			set_memory_error();
			return NULL;
		}
		if (try_cmpxchg(&cache->lists, &lists, ours))
			lists = ours;
		else
			free(ours);
	}
	list = &lists[hash_mix(hash_words(HASH_START, layout->image, layout->image_size)) %
		      NR_LISTS];
	/* Pairs with the exchange at the end. */
	for (known = smp_load_acquire(list); known; known = known->next) {
		if (layouts_are_identical(known, layout)) {
			free(layout);
			return known;
		}
	}
	while (!try_cmpxchg(list, &layout->next, layout))
		cpu_relax();
	return layout;
}

void layout_cache_destroy(struct layout_cache *cache)
{
	size_t i;

	for (i = 0; cache->lists && i < NR_LISTS; i++) {
		while (cache->lists[i]) {
			struct layout *layout = cache->lists[i];

			cache->lists[i] = layout->next;
			free(layout);
		}
	}
	free(cache->lists);
	cache->lists = NULL;
}
