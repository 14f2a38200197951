// SPDX-License-Identifier: MIT
/* Checking a layout's image, which may come from another process or from a file. */
#include <stdlib.h>

#include "base/error.h"
#include "layout/layout.h"

#define MALFORMED "the layout is malformed"

/* The bytes in a bool or a number; 0 for the other types. */
size_t field_type_size(u32 type)
{
	static const u8 sizes[] = {
		[PSMU_FIELD_BOOL] = 1, [PSMU_FIELD_I8] = 1,  [PSMU_FIELD_I16] = 2,
		[PSMU_FIELD_I32] = 4,  [PSMU_FIELD_I64] = 8, [PSMU_FIELD_U8] = 1,
		[PSMU_FIELD_U16] = 2,  [PSMU_FIELD_U32] = 4, [PSMU_FIELD_U64] = 8,
		[PSMU_FIELD_F32] = 4,  [PSMU_FIELD_F64] = 8,
	};

	return type < ARRAY_SIZE(sizes) ? sizes[type] : 0;
}

static const struct layout_head *head_of(const struct layout *layout)
{
	return (const struct layout_head *)layout->image;
}

static int refuse(const struct layout *layout, const struct layout_node *node, const char *problem)
{
	if (node == layout->nodes)
		return set_error(-EINVAL, "the layout %s", problem);
	return set_error(-EINVAL, "the layout's field '%.200s' %s", node_name(layout, node),
			 problem);
}

/* Whether the string at @start is the empty one, or is the next in the text, at *@next. */
static bool take_string(const struct layout *layout, u32 start, u32 *next)
{
	size_t length, left = head_of(layout)->text_size - *next;

	if (!start)
		return true;
	length = strnlen(layout->text + *next, min_u64(left, PSMU_FIELD_NAME_MAX + 1));
	if (start != *next || !length || length == left || length > PSMU_FIELD_NAME_MAX)
		return false;
	*next += length + 1;
	return true;
}

/*
 * Whether the nodes use up the lengths and the text, in order. As they share none of it, a small
 * image cannot stand for a large layout.
 */
static bool has_parts_in_order(const struct layout *layout)
{
	const struct layout_node *node;
	u32 lengths = 0, text = 1;

	for (node = layout->nodes; node < layout->nodes + layout->nr_nodes; node++) {
		if (!take_string(layout, node->name, &text) ||
		    !take_string(layout, node->unit, &text) || node->rank > PSMU_MAX_RANK ||
		    node->shape != lengths)
			return false;
		lengths += node->rank;
	}
	return !layout->text[0] && text == head_of(layout)->text_size &&
	       lengths == head_of(layout)->nr_lengths;
}

static const char *size_problem(const struct layout *layout, const struct layout_node *node)
{
	u64 size = node->element_size;
	u32 i;

	if (node->type < PSMU_FIELD_BOOL || node->type > PSMU_FIELD_STRUCT)
		return "has an unknown type";
	if (field_type_size(node->type) && size != field_type_size(node->type))
		return "has an element_size that is not its type's";
	for (i = 0; i < node->rank; i++) {
		if (__builtin_mul_overflow(size, node_shape(layout, node)[i], &size))
			size = UINT64_MAX;
	}
	if (size > min_u64(LAYOUT_MAX_VALUE_SIZE, SIZE_MAX))
		return "is larger than any domain can hold";
	return size ? NULL : "is empty";
}

/* Checks a node whose @end is in bounds, and all within it. @depth counts the structs around it. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static int check_node(struct layout *layout, const struct layout_node *node, unsigned int depth)
{
	const char *problem = size_problem(layout, node);
	bool has_fields = layout->nodes + node->end > node + 1;
	bool dense = node->type != PSMU_FIELD_TEXT;
	const struct layout_node *field;
	u64 end = 0;

	if (problem)
		return refuse(layout, node, problem);
	if (has_fields != (node->type == PSMU_FIELD_STRUCT) ||
	    (has_fields && depth == PSMU_MAX_NESTING))
		return set_error(-EINVAL, MALFORMED);
	if (has_fields && node->unit)
		return refuse(layout, node, "is a struct, so only its fields can have units");

	for_each_field(field, layout, node) {
		u32 index = field - layout->nodes;

		if (field->end <= index || field->end > node->end)
			return set_error(-EINVAL, MALFORMED);
		if (!field->name)
			return refuse(layout, node, "has a field without a name");
		if (check_node(layout, field, depth + 1))
			return -EINVAL;
		if (field->offset < end)
			return refuse(layout, field, "overlaps the one before it");
		if (field->offset > node->element_size ||
		    node_size(layout, field) > node->element_size - field->offset)
			return refuse(layout, field, "goes past the end of its struct");
		dense &= field->offset == end && layout->dense[index];
		end = field->offset + node_size(layout, field);
		layout->names[index - 1] = (struct layout_name){ node_name(layout, field),
								 node - layout->nodes, index };
	}
	layout->dense[node - layout->nodes] = dense && (!has_fields || end == node->element_size);
	return 0;
}

static int compare_names(const void *a, const void *b)
{
	const struct layout_name *first = a, *second = b;

	return compare_u64(first->outer, second->outer) ?: strcmp(first->name, second->name);
}

static int sort_names(struct layout *layout)
{
	struct layout_name *names = layout->names;
	size_t i, count = layout->nr_nodes - 1;

	qsort(names, count, sizeof(*names), compare_names);
	for (i = 1; i < count; i++) {
		if (!compare_names(&names[i - 1], &names[i]))
			return set_error(-EINVAL, "the layout has two fields '%.200s'",
					 names[i].name);
	}
	return 0;
}

/* The field of @node whose name is the first @length bytes of the string @name; or NULL. */
const struct layout_node *layout_field(const struct layout *layout, const struct layout_node *node,
				       const char *name, size_t length)
{
	size_t low = 0, high = layout->nr_nodes - 1;

	while (low < high) {
		size_t middle = low + (high - low) / 2;
		const struct layout_name *known = &layout->names[middle];
		int order = compare_u64(known->outer, node - layout->nodes);

		order = order ?: strncmp(known->name, name, length);
		if (!order && !known->name[length])
			return &layout->nodes[known->field];
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

static int check_layout(struct layout *layout)
{
	const struct layout_node *root = layout->nodes;

	if (!has_parts_in_order(layout) || root->end != layout->nr_nodes || root->offset ||
	    root->name)
		return set_error(-EINVAL, MALFORMED);
	if (check_node(layout, root, 0) || sort_names(layout))
		return -EINVAL;
	layout->value_size = node_size(layout, root);
	return 0;
}

static bool head_fits(const struct layout_head *head, size_t size)
{
	return head->nr_nodes && head->nr_nodes <= PSMU_MAX_FIELDS + 1 && head->text_size &&
	       head->text_size <= PSMU_MAX_LAYOUT_TEXT && !head->reserved &&
	       head->nr_lengths <= (u64)head->nr_nodes * PSMU_MAX_RANK &&
	       size == sizeof(*head) + (u64)head->nr_nodes * sizeof(struct layout_node) +
			       (u64)head->nr_lengths * sizeof(u64) + head->text_size;
}

int layout_load(const void *image, size_t size, struct layout **result)
{
	struct layout_head head;
	struct layout *layout;
	int ret;

	if (size < sizeof(head))
		return set_error(-EINVAL, MALFORMED);
	memcpy(&head, image, sizeof(head));
	/* From here on only our copy of the head counts. */
	barrier();
	if (!head_fits(&head, size))
		return set_error(-EINVAL, MALFORMED);
	layout = malloc(sizeof(*layout) + align_up(size, sizeof(u64)) +
			head.nr_nodes * (sizeof(struct layout_name) + sizeof(bool)));
	if (!layout)
		return set_memory_error();

	*layout = (struct layout){ .nr_nodes = head.nr_nodes, .image_size = size };
	memcpy(layout->image, image, size);
	memcpy(layout->image, &head, sizeof(head));
	layout->nodes = (const struct layout_node *)(head_of(layout) + 1);
	layout->lengths = (const u64 *)(layout->nodes + head.nr_nodes);
	layout->text = (const char *)(layout->lengths + head.nr_lengths);
	layout->names = (void *)((char *)layout->image + align_up(size, sizeof(u64)));
	layout->dense = (bool *)(layout->names + head.nr_nodes);
	ret = check_layout(layout);
	if (ret)
		free(layout);
	else
		*result = layout;
	return ret;
}
