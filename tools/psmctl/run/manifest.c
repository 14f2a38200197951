// SPDX-License-Identifier: MIT
/* Manifests as they come from members and from other nodes, and the layouts in them. */
#include <stdlib.h>

#include "base/nearest.h"
#include "psmctl/run/nets.h"

/* Only so many parts of a value are offered for a misspelt one. */
#define MAX_PARTS_OFFERED 10000

/* The layout of a port, to be passed to free(); or NULL if it has none. */
struct layout *manifest_layout(const struct manifest *manifest, u32 port)
{
	const struct manifest_port *entry = &manifest->ports[port];
	struct layout *layout;

	if (!entry->image_size ||
	    layout_load((const char *)manifest + entry->image, entry->image_size, &layout))
		return NULL;
	return layout;
}

static bool is_sound(struct manifest *manifest, u32 port, size_t size)
{
	struct manifest_port *entry = &manifest->ports[port];
	struct layout *layout;
	bool fits;

	entry->name[sizeof(entry->name) - 1] = '\0';
	if (entry->role > PORT_INPUT || entry->image > size || entry->initial > size ||
	    entry->image_size > size - entry->image)
		return false;
	if (!entry->image_size)
		return entry->role == PORT_INPUT;
	layout = manifest_layout(manifest, port);
	fits = layout && (entry->initial ? layout->value_size <= size - entry->initial :
					   entry->role != PORT_PARAMETER);
	free(layout);
	return fits;
}

/* A copy whose offsets can be trusted, to be passed to free(); or NULL if @bytes are none. */
struct manifest *manifest_copy(const void *bytes, size_t size)
{
	struct manifest *manifest;
	bool is_valid;

	if (size < sizeof(*manifest))
		return NULL;
	manifest = memcpy(need(malloc(size)), bytes, size);
	is_valid = manifest->nr_ports <= (size - sizeof(*manifest)) / sizeof(manifest->ports[0]);
	for (u32 i = 0; is_valid && i < manifest->nr_ports; i++)
		is_valid = is_sound(manifest, i, size);
	if (is_valid)
		return manifest;
	free(manifest);
	return NULL;
}

struct part_search {
	struct nearest nearest;
	char *best;
	size_t count;
};

static int offer_part(const char *path, const struct layout_part *leaf, void *context)
{
	struct part_search *search = context;

	nearest_offer(&search->nearest, path);
	if (search->nearest.best == path) {
		free(search->best);
		search->best = need(strdup(path));
		search->nearest.best = search->best;
	}
	return ++search->count == MAX_PARTS_OFFERED;
}

/* The path of the leaf of the variable @name that is nearest to @path, to be passed to free(). */
char *nearest_part(const struct layout *layout, const char *name, const char *path)
{
	struct part_search search = { .nearest.word = path };

	layout_walk(layout, name, offer_part, &search);
	return search.best;
}
