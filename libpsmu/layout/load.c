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

/* The text ends with a zero, so each string in it does. */
static bool is_string(const struct layout *layout, u32 start)
{
	return start < head_of(layout)->text_size &&
	       strnlen(layout->text + start, PSMU_FIELD_NAME_MAX + 1) <= PSMU_FIELD_NAME_MAX;
}

/* Whether all that @node refers to is in the image, and its fields end by node @end. */
static bool is_in_bounds(const struct layout *layout, const struct layout_node *node, u32 end)
{
	return is_string(layout, node->name) && is_string(layout, node->unit) &&
	       node->rank <= PSMU_MAX_RANK &&
	       (u64)node->shape + node->rank <= head_of(layout)->nr_lengths &&
	       node->end > (u32)(node - layout->nodes) && node->end <= end;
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
	if (size > LAYOUT_MAX_VALUE_SIZE)
		return "is larger than any domain can hold";
	return size ? NULL : "is empty";
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* @names has room for the names of all nodes. */
static int check_names(const struct layout *layout, const struct layout_node *node,
		       const char **names)
{
	const struct layout_node *field;
	size_t i, count = 0;

	for_each_field(field, layout, node) names[count++] = node_name(layout, field);
	qsort(names, count, sizeof(*names), compare_names);
	if (!*names[0])
		return refuse(layout, node, "has a field without a name");
	for (i = 1; i < count; i++) {
		if (!strcmp(names[i - 1], names[i]))
			return set_error(-EINVAL, "the layout has two fields '%.200s'", names[i]);
	}
	return 0;
}

/* Checks a node that is in bounds, and all within it. @depth counts the structs around it. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static int check_node(struct layout *layout, const struct layout_node *node, unsigned int depth,
		      const char **names)
{
	const char *problem = size_problem(layout, node);
	bool has_fields = layout->nodes + node->end > node + 1;
	bool dense = node->type != PSMU_FIELD_TEXT;
	const struct layout_node *field;
	u64 end = 0;

	if (problem)
		return refuse(layout, node, problem);
	if (has_fields != (node->type == PSMU_FIELD_STRUCT))
		return refuse(layout, node,
			      has_fields ? "is no struct, and has fields" : "has no fields");
	if (has_fields && depth == PSMU_MAX_NESTING)
		return set_error(-EINVAL, MALFORMED);

	for_each_field(field, layout, node)
	{
		if (!is_in_bounds(layout, field, node->end))
			return set_error(-EINVAL, MALFORMED);
		if (check_node(layout, field, depth + 1, names))
			return -EINVAL;
		if (field->offset < end)
			return refuse(layout, field, "overlaps the one before it");
		if (field->offset > node->element_size ||
		    node_size(layout, field) > node->element_size - field->offset)
			return refuse(layout, field, "goes past the end of its struct");
		dense &= field->offset == end && layout->dense[field - layout->nodes];
		end = field->offset + node_size(layout, field);
	}
	layout->dense[node - layout->nodes] = dense && (!has_fields || end == node->element_size);
	return has_fields ? check_names(layout, node, names) : 0;
}

static int check_layout(struct layout *layout)
{
	const struct layout_node *root = layout->nodes;
	const char **names;
	int ret;

	if (layout->text[0] || layout->text[head_of(layout)->text_size - 1] ||
	    !is_in_bounds(layout, root, layout->nr_nodes) || root->end != layout->nr_nodes ||
	    root->offset || root->name)
		return set_error(-EINVAL, MALFORMED);
	names = calloc(layout->nr_nodes, sizeof(*names));
	if (!names)
		return set_memory_error();
	ret = check_node(layout, root, 0, names);
	free(names);
	if (!ret)
		layout->value_size = node_size(layout, root);
	return ret;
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
	layout = malloc(sizeof(*layout) + size + head.nr_nodes * sizeof(bool));
	if (!layout)
		return set_memory_error();

	*layout = (struct layout){ .nr_nodes = head.nr_nodes, .image_size = size };
	memcpy(layout->image, image, size);
	memcpy(layout->image, &head, sizeof(head));
	layout->nodes = (const struct layout_node *)(head_of(layout) + 1);
	layout->lengths = (const u64 *)(layout->nodes + head.nr_nodes);
	layout->text = (const char *)(layout->lengths + head.nr_lengths);
	layout->dense = (bool *)layout->image + size;
	ret = check_layout(layout);
	if (ret)
		free(layout);
	else
		*result = layout;
	return ret;
}
