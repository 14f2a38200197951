// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/format/leaf.h"
#include "psmctl/psmctl.h"

/* @range is the first that may still have a leaf, and @base the offset of the item. */
struct walk {
	struct leaf leaf;
	const struct range *range;
	const struct range *ranges_end;
	u64 base;
	leaf_fn fn;
	void *context;
};

/* The first byte from @offset on that is in a range, or UINT64_MAX. */
static u64 next_in_range(struct walk *walk, u64 offset)
{
	while (walk->range < walk->ranges_end && walk->range->end <= offset)
		walk->range++;
	return walk->range < walk->ranges_end ? max_u64(offset, walk->range->start) : UINT64_MAX;
}

/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static bool walk_node(struct walk *walk, const struct layout_node *node, u64 start,
		      unsigned int depth)
{
	struct leaf *leaf = &walk->leaf;
	u64 size = node->element_size, end = start + node_size(leaf->layout, node);
	const struct layout_node *field;

	for (u64 index = 0, at = start, next; (next = next_in_range(walk, at)) < end;
	     index++, at += size) {
		if (next > at) {
			index = (next - start) / size;
			at = start + index * size;
		}
		leaf->steps[depth] = (struct leaf_step){ node, index };
		if (node->type != PSMU_FIELD_STRUCT) {
			leaf->node = node;
			leaf->offset = walk->base + at;
			leaf->depth = depth;
			if (!walk->fn(leaf, walk->context))
				return false;
		}
		for_each_field(field, leaf->layout, node) {
			if (!walk_node(walk, field, at + field->offset, depth + 1))
				return false;
		}
	}
	return true;
}

bool leaf_set_walk(const struct leaf_set *set, u64 item, leaf_fn fn, void *context)
{
	struct walk walk;

	if (!set->ranges.count)
		return true;
	/* Not by an initialiser, which would clear all the steps for each value. */
	walk.leaf.layout = set->layout;
	walk.leaf.item = item;
	walk.range = set->ranges.at;
	walk.ranges_end = set->ranges.at + set->ranges.count;
	walk.base = item == NO_ITEM ? 0 : item * set->layout->value_size;
	walk.fn = fn;
	walk.context = context;
	return walk_node(&walk, set->layout->nodes, 0, 0);
}

static bool count_leaf(const struct leaf *leaf, void *count)
{
	++*(u64 *)count;
	return true;
}

u64 leaf_set_count(const struct leaf_set *set)
{
	u64 count = 0;

	leaf_set_walk(set, NO_ITEM, count_leaf, &count);
	return count;
}

u64 leaf_set_end(const struct leaf_set *set)
{
	return set->ranges.count ? vector_last(&set->ranges)->end : 0;
}

bool leaf_sets_agree(const struct leaf_set *a, const struct leaf_set *b)
{
	if (a->ranges.count != b->ranges.count)
		return false;
	if (!a->ranges.count)
		return true;
	return !memcmp(a->ranges.at, b->ranges.at, a->ranges.count * sizeof(struct range)) &&
	       (a->layout == b->layout || !layouts_check("", (struct layout_party){ a->layout, "" },
							 (struct layout_party){ b->layout, "" }));
}

struct leaf_set leaf_set_copy(const struct leaf_set *set)
{
	struct leaf_set copy = { .layout = set->layout };

	for (size_t i = 0; i < set->ranges.count; i++)
		*need_append(&copy.ranges) = set->ranges.at[i];
	return copy;
}

void leaf_print_indices(FILE *out, const struct leaf *leaf, unsigned int depth)
{
	const struct leaf_step *step = &leaf->steps[depth];
	u64 index = step->index;

	if (!depth && leaf->item != NO_ITEM)
		fprintf(out, "[%llu]", leaf->item);
	for (u32 i = 0; i < step->node->rank; i++) {
		u64 stride = node_count(leaf->layout, step->node, i + 1);

		fprintf(out, "[%llu]", index / stride);
		index %= stride;
	}
}

const char *leaf_path(const struct leaf *leaf, const char *name)
{
	static char *path;
	static size_t size;
	static FILE *out;

	out = out ?: need(open_memstream(&path, &size));
	rewind(out);
	fputs(name, out);
	for (unsigned int depth = 0; depth <= leaf->depth; depth++) {
		if (depth) {
			putc('.', out);
			fputs(node_name(leaf->layout, leaf->steps[depth].node), out);
		}
		leaf_print_indices(out, leaf, depth);
	}
	putc('\0', out);
	return need(fflush(out) || ferror(out) ? NULL : path);
}

void last_value_set(struct last_value *last, const void *data, u64 size)
{
	last->size = size;
	if (!size)
		return;
	last->data = need(realloc(last->data, size));
	memcpy(last->data, data, size);
}

bool leaf_has_changed(const struct leaf *leaf, const struct last_value *last, const char *now)
{
	const char *before = leaf_in(leaf, last->data, last->size);
	size_t size = leaf->node->element_size;

	if (!before || !now)
		return before != now;
	if (leaf->node->type == PSMU_FIELD_TEXT)
		return strncmp(before, now, size) != 0;
	return memcmp(before, now, size) != 0;
}
