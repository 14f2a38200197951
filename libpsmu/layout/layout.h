/* SPDX-License-Identifier: MIT */
/*
 * Layouts as the library and psmctl use them.
 *
 * A layout's *image* is its flat form, for shared memory and files: a struct layout_head, the
 * nodes, the lengths of the arrays, and the text. It has no pointers, and is the same in 32-bit
 * programs. Lengths and strings come in the order of their nodes, so a layout has only one image.
 * The only way to a struct layout is layout_load(), which checks a private copy of the image; so
 * all other functions can trust it.
 */
#ifndef PSMU_LAYOUT_LAYOUT_H
#define PSMU_LAYOUT_LAYOUT_H

#include <psmu/layout.h>
#include <stdio.h>

#include "base/util.h"

/* The largest value that any domain can hold. */
#define LAYOUT_MAX_VALUE_SIZE (1ULL << 36)

struct layout_head {
	u32 nr_nodes;
	u32 nr_lengths;
	u32 text_size;
	u32 reserved;
};

/**
 * struct layout_node - a field; node 0 is the whole value, and a struct's fields follow it
 * @offset: where it begins in its struct; a struct's fields are in this order
 * @element_size: the bytes in one element
 * @name: where its name begins in the text, which begins with an empty string
 * @unit: where its unit begins there; 0 for none
 * @shape: the index of the first of its @rank lengths
 * @end: the index of the node after it and all the fields within it
 * @type: an enum psmu_field_type
 * @rank: its number of dimensions
 */
struct layout_node {
	__aligned_u64 offset;
	__aligned_u64 element_size;
	u32 name;
	u32 unit;
	u32 shape;
	u32 end;
	u32 type;
	u32 rank;
};

/* A field's name, and the indices of its struct's node and of its own. */
struct layout_name {
	const char *name;
	u32 outer;
	u32 field;
};

/**
 * struct layout - a valid layout; it never changes, and is one block for free()
 * @value_size: the bytes in a value
 * @nr_nodes: the length of @nodes
 * @nodes: in @image
 * @lengths: in @image
 * @text: in @image
 * @names: of all nodes but the first, sorted by struct and name
 * @dense: by node: all its bytes count, as it has neither padding nor text
 * @next: the next on its list in a struct layout_cache
 * @image_size: the bytes in @image
 * @image: its flat form
 */
struct layout {
	u64 value_size;
	u32 nr_nodes;
	const struct layout_node *nodes;
	const u64 *lengths;
	const char *text;
	struct layout_name *names;
	bool *dense;
	struct layout *next;
	size_t image_size;
	u64 image[];
};

/* One bool or number. */
union leaf_value {
	int8_t i8;
	int16_t i16;
	s32 i32;
	s64 i64;
	u8 u8;
	u16 u16;
	u32 u32;
	u64 u64;
	float f32;
	double f64;
};

#define for_each_field(field, layout, node)                                 \
	for ((field) = (node) + 1; (field) < (layout)->nodes + (node)->end; \
	     (field) = (layout)->nodes + (field)->end)

static inline const char *node_name(const struct layout *layout, const struct layout_node *node)
{
	return layout->text + node->name;
}

/* Empty if it has none. */
static inline const char *node_unit(const struct layout *layout, const struct layout_node *node)
{
	return layout->text + node->unit;
}

static inline const u64 *node_shape(const struct layout *layout, const struct layout_node *node)
{
	return layout->lengths + node->shape;
}

/* How many elements are left to choose from, once @nr_indices dimensions have been indexed. */
static inline u64 node_count(const struct layout *layout, const struct layout_node *node,
			     u32 nr_indices)
{
	u64 count = 1;

	while (nr_indices < node->rank)
		count *= node_shape(layout, node)[nr_indices++];
	return count;
}

static inline u64 node_size(const struct layout *layout, const struct layout_node *node)
{
	return node->element_size * node_count(layout, node, 0);
}

/* Whether any byte of a value is padding, or could be. */
static inline bool layout_has_padding(const struct layout *layout)
{
	return !layout->dense[0];
}

static inline bool layouts_are_identical(const struct layout *a, const struct layout *b)
{
	return a->image_size == b->image_size && !memcmp(a->image, b->image, a->image_size);
}

/* Functions that return an int give 0, or -EINVAL or -ENOMEM with the last error set. */

/* load.c. @image may be anything, and may change while it is read. */
int layout_load(const void *image, size_t size, struct layout **result);
size_t field_type_size(u32 type);
const struct layout_node *layout_field(const struct layout *layout, const struct layout_node *node,
				       const char *name, size_t length);

/* build.c. @unit, if not NULL, is for a layout that is one field without a name. */
int layout_build(const struct psmu_layout *given, const char *unit, struct layout **result);
int layout_of_kind(enum psmu_kind kind, size_t size, struct layout **result);
int layout_repeat(const struct layout *layout, size_t count, struct layout **result);
int layout_merge_units(const struct layout *layout, const struct layout *other,
		       struct layout **result);

/* cache.c. The lists only grow. They take no lock, so fork() may come at any moment. */
struct layout_cache {
	struct layout **lists;
};

const struct layout *layout_cache_add(struct layout_cache *cache, struct layout *layout);
void layout_cache_destroy(struct layout_cache *cache);

/* export.c. The result is one block for free(); or NULL, with the last error set. */
struct psmu_layout *layout_export(const struct layout *layout);

/* compare.c. A @party is a layout, and the member that has given it. */
struct layout_party {
	const struct layout *layout;
	const char *member;
};

int layouts_check(const char *name, struct layout_party first, struct layout_party second);
bool layout_adds_units(const struct layout *layout, const struct layout *to);

/* value.c. Padding, which includes what follows the end of a text, is ignored. */
u64 layout_hash(const struct layout *layout, u64 hash, const void *value);
bool layout_values_differ(const struct layout *layout, const void *a, const void *b, u64 *offset);
void layout_clear_padding(const struct layout *layout, void *value);

/* path.c */

/**
 * struct layout_part - a field, or a row or an element of one, as a path names it
 * @node: the field
 * @nr_indices: how many of its dimensions the path has indexed
 * @offset: where the part begins in the whole value
 * @size: its bytes
 */
struct layout_part {
	const struct layout_node *node;
	u32 nr_indices;
	u64 offset;
	u64 size;
};

/* Is given one bool, number or text, and its path. Anything but 0 ends the walk with that. */
typedef int (*layout_leaf_fn)(const char *path, const struct layout_part *leaf, void *context);

/* In value.c. */
void layout_clear_part_padding(const struct layout *layout, const struct layout_part *part,
			       void *bytes);

/* In export.c. */
int layout_of_part(const struct layout *layout, const struct layout_part *part,
		   struct layout **result);

bool layout_find(const struct layout *layout, const char *path, struct layout_part *part);
char *layout_path_at(const struct layout *layout, const char *name, u64 offset,
		     struct layout_part *leaf);
int layout_walk(const struct layout *layout, const char *name, layout_leaf_fn fn, void *context);
u64 layout_nr_leaves(const struct layout *layout);

/* print.c */
const char *field_type_name(u32 type);
void node_print_type(FILE *out, const struct layout *layout, const struct layout_node *node);
void leaf_print(FILE *out, const struct layout_node *node, const void *element);

/* parse.c. Writes @part->size bytes at @to, which has zeros; after an error only some. */
int layout_parse(const struct layout *layout, const struct layout_part *part, const char *text,
		 void *to);

#endif /* PSMU_LAYOUT_LAYOUT_H */
