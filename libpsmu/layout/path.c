// SPDX-License-Identifier: MIT
/*
 * Paths, which name the parts of a value: arm.joint[2].angle, image[0][1]. A *leaf* is a part that
 * is one bool, number or text.
 */
#include <stdlib.h>

#include "base/error.h"
#include "layout/layout.h"

/* The most that one level adds to a path: a dot, a name, and indices of up to 11 digits. */
#define LEVEL_SIZE (1 + PSMU_FIELD_NAME_MAX + PSMU_MAX_RANK * sizeof("[68719476735]"))

static struct layout_part whole_of(const struct layout *layout, const struct layout_node *node,
				   u64 offset)
{
	return (struct layout_part){ node, 0, offset + node->offset, node_size(layout, node) };
}

/* Narrows @part to row @index of its next dimension. */
static struct layout_part row_of(const struct layout *layout, struct layout_part part, u64 index)
{
	part.size /= node_shape(layout, part.node)[part.nr_indices++];
	part.offset += index * part.size;
	return part;
}

/* A name may have dots and brackets itself, so each place where one could end is tried. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static bool find_in(const struct layout *layout, struct layout_part part, const char *path,
		    struct layout_part *found)
{
	const struct layout_node *field;
	size_t length;

	while (*path == '[' && part.nr_indices < part.node->rank) {
		char *end;
		u64 index = strtoull(path + 1, &end, 10);

		if (path[1] < '0' || path[1] > '9' || *end != ']' ||
		    index >= node_shape(layout, part.node)[part.nr_indices])
			return false;
		part = row_of(layout, part, index);
		path = end + 1;
	}
	if (!*path) {
		*found = part;
		return true;
	}
	if (*path++ != '.' || part.nr_indices < part.node->rank)
		return false;
	for (length = 1; path[length - 1] && length <= PSMU_FIELD_NAME_MAX; length++) {
		if (path[length] && path[length] != '.' && path[length] != '[')
			continue;
		field = layout_field(layout, part.node, path, length);
		if (field &&
		    find_in(layout, whole_of(layout, field, part.offset), path + length, found))
			return true;
	}
	return false;
}

/* @path is what follows the variable's name: ".q[3]", or "" for the whole value. */
bool layout_find(const struct layout *layout, const char *path, struct layout_part *part)
{
	return find_in(layout, whole_of(layout, layout->nodes, 0), path, part);
}

/* Returns @name, with room for any path after it; or NULL, with the last error set. */
static char *path_create(const char *name)
{
	char *path = malloc(strlen(name) + (PSMU_MAX_NESTING + 1) * LEVEL_SIZE);

	if (!path) {
		set_memory_error();
		return NULL;
	}
	stpcpy(path, name);
	return path;
}

/*
 * The path of the leaf with the byte at @offset, which goes in @leaf; for padding, of the struct
 * around it. @offset must be within the value. To be passed to free(); NULL if memory is short.
 */
char *layout_path_at(const struct layout *layout, const char *name, u64 offset,
		     struct layout_part *leaf)
{
	char *path = path_create(name), *end = path ? path + strlen(name) : NULL;
	const struct layout_node *field, *inner = layout->nodes;

	for (leaf->offset = 0; path && inner;) {
		*leaf = whole_of(layout, inner, leaf->offset);
		if (inner->name)
			end = stpcpy(stpcpy(end, "."), node_name(layout, inner));
		while (leaf->nr_indices < inner->rank) {
			u64 index = (offset - leaf->offset) / row_of(layout, *leaf, 0).size;

			end += sprintf(end, "[%llu]", index);
			*leaf = row_of(layout, *leaf, index);
		}
		inner = NULL;
		for_each_field(field, layout, leaf->node) {
			if (offset - leaf->offset - field->offset < node_size(layout, field))
				inner = field;
		}
	}
	return path;
}

struct walk {
	const struct layout *layout;
	char *path;
	layout_leaf_fn fn;
	void *context;
};

/* The path of @part ends at @end. */
/* NOLINTNEXTLINE(misc-no-recursion): once for each struct and dimension, which have limits. */
static int walk_part(const struct walk *walk, struct layout_part part, char *end)
{
	const struct layout *layout = walk->layout;
	const struct layout_node *field;
	int ret = 0;
	u64 i;

	if (part.nr_indices < part.node->rank) {
		for (i = 0; !ret && i < node_shape(layout, part.node)[part.nr_indices]; i++)
			ret = walk_part(walk, row_of(layout, part, i),
					end + sprintf(end, "[%llu]", i));
		return ret;
	}
	if (part.node->type != PSMU_FIELD_STRUCT)
		return walk->fn(walk->path, &part, walk->context);
	for_each_field(field, layout, part.node) {
		ret = walk_part(walk, whole_of(layout, field, part.offset),
				stpcpy(stpcpy(end, "."), node_name(layout, field)));
		if (ret)
			break;
	}
	return ret;
}

/* Calls @fn for each leaf in order, with a path that begins with @name. */
int layout_walk(const struct layout *layout, const char *name, layout_leaf_fn fn, void *context)
{
	const struct walk walk = { layout, path_create(name), fn, context };
	int ret;

	if (!walk.path)
		return -ENOMEM;
	ret = walk_part(&walk, whole_of(layout, layout->nodes, 0), walk.path + strlen(name));
	free(walk.path);
	return ret;
}

/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static u64 count_leaves(const struct layout *layout, const struct layout_node *node)
{
	const struct layout_node *field;
	u64 each = node->type != PSMU_FIELD_STRUCT;

	for_each_field(field, layout, node)
		each += count_leaves(layout, field);
	return each * node_count(layout, node, 0);
}

u64 layout_nr_leaves(const struct layout *layout)
{
	return count_leaves(layout, layout->nodes);
}
