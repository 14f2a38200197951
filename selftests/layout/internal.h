/* SPDX-License-Identifier: MIT */
/* What the tests of layout/layout.h share. */
#ifndef SELFTESTS_LAYOUT_INTERNAL_H
#define SELFTESTS_LAYOUT_INTERNAL_H

#include "layout/layout.h"

#include "layout/by-hand.h"
#include "layout/structs.h"

/* The result lasts as long as the process. */
static inline const struct layout *keep(struct layout *layout)
{
	static struct layout_cache cache;
	const struct layout *kept = layout_cache_add(&cache, layout);

	MUST(kept);
	return kept;
}

static inline const struct layout *built(const struct psmu_layout *given)
{
	struct layout *layout;

	OK(layout_build(given, NULL, &layout));
	return keep(layout);
}

static inline struct layout_part part_at(const struct layout *layout, const char *path)
{
	struct layout_part part;

	MUST(layout_find(layout, path, &part));
	return part;
}

/* The result lasts until the next call. */
static inline const char *printed(const struct layout_node *node, const void *element)
{
	static char text[64];
	FILE *out = fmemopen(memset(text, 0, sizeof(text)), sizeof(text) - 1, "w");

	MUST(out);
	leaf_print(out, node, element);
	OK(fclose(out));
	return text;
}

#endif /* SELFTESTS_LAYOUT_INTERNAL_H */
