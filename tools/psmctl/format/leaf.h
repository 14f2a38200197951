/* SPDX-License-Identifier: MIT */
/* Going through the leaves of a value: its single bools, numbers and texts. */
#ifndef PSMCTL_FORMAT_LEAF_H
#define PSMCTL_FORMAT_LEAF_H

#include "base/vector.h"
#include "observe/values.h"

/* The bytes of a value from @start up to @end. */
struct range {
	u64 start;
	u64 end;
};

/* Some of the leaves of @layout: those in @ranges, which are in order and do not overlap. */
struct leaf_set {
	const struct layout *layout;

	VECTOR(struct range) ranges;
};

/* One field on the way to a leaf, and which of its elements, counted through all dimensions. */
struct leaf_step {
	const struct layout_node *node;
	u64 index;
};

/* In place of an item's number: the variable is no container. */
#define NO_ITEM UINT64_MAX

/**
 * struct leaf - a leaf, during a walk
 * @layout: the value's
 * @node: its field
 * @item: which of a container's values it is in, or NO_ITEM
 * @offset: where it is in all that the variable holds
 * @depth: the index of its own step in @steps
 * @steps: the way to it, from the whole value
 */
struct leaf {
	const struct layout *layout;
	const struct layout_node *node;
	u64 item;
	u64 offset;
	unsigned int depth;
	struct leaf_step steps[PSMU_MAX_NESTING + 1];
};

/* Returns false to end the walk, which then returns false too. */
typedef bool (*leaf_fn)(const struct leaf *leaf, void *context);

bool leaf_set_walk(const struct leaf_set *set, u64 item, leaf_fn fn, void *context);
u64 leaf_set_count(const struct leaf_set *set);
/* Where its last leaf ends, at the latest. */
u64 leaf_set_end(const struct leaf_set *set);
/* Whether both have the same leaves, whatever their units. */
bool leaf_sets_agree(const struct leaf_set *a, const struct leaf_set *b);
/* The copy's @ranges are to be passed to free(). */
struct leaf_set leaf_set_copy(const struct leaf_set *set);

/* Writes what follows the name of step @depth, such as "[2][0]". */
void leaf_print_indices(FILE *out, const struct leaf *leaf, unsigned int depth);
/* Such as "arm.q[3]", for the variable @name. Not escaped, and valid until the next call. */
const char *leaf_path(const struct leaf *leaf, const char *name);

/* Returns the leaf's bytes among the @size at @data, or NULL if they are not all there. */
static inline const char *leaf_in(const struct leaf *leaf, const void *data, u64 size)
{
	return leaf->offset + leaf->node->element_size <= size ? (const char *)data + leaf->offset :
								 NULL;
}

/* What a variable held when it was last written out, to tell which leaves have changed. */
struct last_value {
	char *data;
	u64 size;
};

/* Keeps a copy of @size bytes, which is to be passed to free(). */
void last_value_set(struct last_value *last, const void *data, u64 size);
/* @now is a result of leaf_in(). What follows the end of a text does not count. */
bool leaf_has_changed(const struct leaf *leaf, const struct last_value *last, const char *now);

#endif /* PSMCTL_FORMAT_LEAF_H */
