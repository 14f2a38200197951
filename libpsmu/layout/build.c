// SPDX-License-Identifier: MIT
/* Making a layout's image. This checks only what it must to get there; load.c does the rest. */
#include <stdlib.h>

#include "base/error.h"
#include "base/vector.h"
#include "layout/layout.h"

/* A name or a unit of the caller's, which is copied only when all is known to fit. */
struct string {
	const char *bytes;
	size_t length;
};

/**
 * struct builder - the parts of an image, as they grow
 * @nodes: the nodes
 * @lengths: the lengths of their arrays
 * @strings: what follows the empty string in the text
 * @strings_size: the bytes that those take, with their zeros
 * @nr_fields: counts the fields of each struct as it is begun
 */
struct builder {
	VECTOR(struct layout_node) nodes;
	VECTOR(u64) lengths;
	VECTOR(struct string) strings;
	size_t strings_size;
	size_t nr_fields;
};

static int add_text(struct builder *builder, const char *string, u32 *start)
{
	size_t length = string ? strnlen(string, PSMU_FIELD_NAME_MAX + 1) : 0;

	*start = length ? 1 + builder->strings_size : 0;
	if (!length)
		return 0;
	if (length > PSMU_FIELD_NAME_MAX)
		return set_error(-EINVAL, "the layout's '%.40s...' is longer than %d bytes", string,
				 PSMU_FIELD_NAME_MAX);
	if (*start + length >= PSMU_MAX_LAYOUT_TEXT)
		return set_error(-EINVAL, "the layout's names and units take more than %u MiB",
				 PSMU_MAX_LAYOUT_TEXT >> 20);
	builder->strings_size += length + 1;
	return vector_append(&builder->strings, (struct string){ string, length });
}

/* Adds @node with these strings. The caller adds its lengths next. */
static int add_node(struct builder *builder, struct layout_node node, const char *name,
		    const char *unit)
{
	int ret = add_text(builder, name, &node.name) ?: add_text(builder, unit, &node.unit);

	node.shape = builder->lengths.count;
	return ret ?: vector_append(&builder->nodes, node);
}

static int load_built(const struct builder *builder, struct layout **result)
{
	const struct layout_head head = { builder->nodes.count, builder->lengths.count,
					  1 + builder->strings_size, 0 };
	size_t i, nodes_size = head.nr_nodes * sizeof(struct layout_node);
	size_t lengths_size = head.nr_lengths * sizeof(u64);
	size_t size = sizeof(head) + nodes_size + lengths_size + head.text_size;
	char *at, *image = calloc(1, size);
	int ret;

	if (!image)
		return set_memory_error();
	at = mempcpy(image, &head, sizeof(head));
	if (nodes_size)
		at = mempcpy(at, builder->nodes.at, nodes_size);
	if (lengths_size)
		at = mempcpy(at, builder->lengths.at, lengths_size);
	/* Each string comes after the zero that ends the one before. */
	for (i = 0; i < builder->strings.count; i++)
		at = mempcpy(at + 1, builder->strings.at[i].bytes, builder->strings.at[i].length);
	ret = layout_load(image, size, result);
	free(image);
	return ret;
}

/* Frees the builder. Unless there is an @error already, what it has built becomes a layout. */
static int finish(struct builder *builder, int error, struct layout **result)
{
	error = error ?: load_built(builder, result);
	free(builder->nodes.at);
	free(builder->lengths.at);
	free(builder->strings.at);
	return error;
}

static int refuse(const struct psmu_layout_field *field, const char *problem)
{
	if (!field->name)
		return set_error(-EINVAL, "the layout %s", problem);
	return set_error(-EINVAL, "the layout's field '%.200s' %s", field->name, problem);
}

static int compare_offsets(const void *a, const void *b)
{
	const struct psmu_layout_field *first = *(const struct psmu_layout_field *const *)a;
	const struct psmu_layout_field *second = *(const struct psmu_layout_field *const *)b;

	return compare_u64(first->offset, second->offset) ?: (first > second) - (first < second);
}

static int add_field(struct builder *builder, const struct psmu_layout_field *field,
		     unsigned int depth);

/* Adds the fields within a struct, in the order of their offsets. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static int add_struct(struct builder *builder, const struct psmu_layout_field *field,
		      unsigned int depth)
{
	const struct psmu_layout *layout = field->layout;
	const struct psmu_layout_field **sorted;
	int ret = 0;
	size_t i;

	if (!layout || !layout->fields || !layout->nr_fields)
		return refuse(field, "has no fields");
	if (layout->value_size != field->element_size)
		return refuse(field, "has another size than the layout that is given for it");
	if (depth == PSMU_MAX_NESTING)
		return set_error(-EINVAL, "the layout has more than %d structs inside one another",
				 PSMU_MAX_NESTING);
	if (layout->nr_fields > PSMU_MAX_FIELDS - builder->nr_fields)
		return set_error(-EINVAL, "the layout has more than %d fields", PSMU_MAX_FIELDS);
	builder->nr_fields += layout->nr_fields;
	sorted = calloc(layout->nr_fields, sizeof(const struct psmu_layout_field *));
	if (!sorted)
		return set_memory_error();
	for (i = 0; i < layout->nr_fields; i++)
		sorted[i] = &layout->fields[i];
	qsort(sorted, layout->nr_fields, sizeof(const struct psmu_layout_field *), compare_offsets);
	for (i = 0; !ret && i < layout->nr_fields; i++)
		ret = add_field(builder, sorted[i], depth + 1);
	free(sorted);
	return ret;
}

/* NOLINTNEXTLINE(misc-no-recursion): see add_struct(). */
static int add_field(struct builder *builder, const struct psmu_layout_field *field,
		     unsigned int depth)
{
	const struct layout_node node = { .offset = field->offset,
					  .element_size = field->element_size,
					  .type = field->type,
					  .rank = field->rank };
	size_t index = builder->nodes.count;
	int ret;
	u32 i;

	if (field->rank > PSMU_MAX_RANK)
		return refuse(field, "has more dimensions than PSMU_MAX_RANK");
	if (field->rank && !field->shape)
		return refuse(field, "has a rank, and no shape");
	ret = add_node(builder, node, field->name, field->unit);
	for (i = 0; !ret && i < field->rank; i++)
		ret = vector_append(&builder->lengths, field->shape[i]);
	if (!ret && field->type == PSMU_FIELD_STRUCT)
		ret = add_struct(builder, field, depth);
	if (!ret)
		builder->nodes.at[index].end = builder->nodes.count;
	return ret;
}

int layout_build(const struct psmu_layout *given, const char *unit, struct layout **result)
{
	struct psmu_layout_field root = { .layout = given, .type = PSMU_FIELD_STRUCT };
	struct builder builder = {};
	struct layout *layout = NULL;
	int ret;

	if (!given)
		return set_error(-EINVAL, "the layout is NULL");
	root.element_size = given->value_size;
	if (given->nr_fields == 1 && given->fields && !given->fields->name)
		root = *given->fields;
	if (!unit || !*unit)
		unit = root.unit;
	else if (root.unit && *root.unit && strcmp(unit, root.unit) != 0)
		return set_error(-EINVAL, "the layout's unit is '%.100s', not '%.100s'", root.unit,
				 unit);
	if (root.offset)
		return refuse(&root, "is one field without a name, whose offset must be 0");
	root.unit = unit;

	ret = finish(&builder, add_field(&builder, &root, 0), &layout);
	if (!layout)
		return ret;
	if (layout->value_size == given->value_size) {
		*result = layout;
		return 0;
	}
	free(layout);
	return refuse(&root, "is one field without a name, which must fill its value_size");
}

/* The layout of the numbers of @kind that fill @size bytes; of a single one, if that is all. */
int layout_of_kind(enum psmu_kind kind, size_t size, struct layout **result)
{
	static const u8 types[] = { [PSMU_BYTES] = PSMU_FIELD_U8,
				    [PSMU_I64] = PSMU_FIELD_I64,
				    [PSMU_F64] = PSMU_FIELD_F64,
				    [PSMU_I32] = PSMU_FIELD_I32,
				    [PSMU_F32] = PSMU_FIELD_F32 };
	u32 type = types[kind % ARRAY_SIZE(types)];
	size_t count = size / field_type_size(type);
	const struct psmu_layout_field field = { .shape = &count,
						 .element_size = field_type_size(type),
						 .type = type,
						 .rank = count != 1 };

	return layout_build(&(struct psmu_layout){ count * field.element_size, &field, 1 }, NULL,
			    result);
}

/* Copies @layout, with the units of @other where it has none. With a @count, makes an array of it. */
static int copy_layout(const struct layout *layout, const struct layout *other, size_t count,
		       struct layout **result)
{
	struct builder builder = {};
	int ret = 0;
	u32 i, j;

	for (i = 0; !ret && i < layout->nr_nodes; i++) {
		const struct layout_node *node = &layout->nodes[i];

		ret = add_node(&builder, *node, node_name(layout, node),
			       node->unit ? node_unit(layout, node) :
					    node_unit(other, &other->nodes[i]));
		if (!ret && !i && count) {
			builder.nodes.at[0].rank++;
			ret = vector_append(&builder.lengths, count);
		}
		for (j = 0; !ret && j < node->rank; j++)
			ret = vector_append(&builder.lengths, node_shape(layout, node)[j]);
	}
	return finish(&builder, ret, result);
}

/* The layout of an array of @count values with @layout. */
int layout_repeat(const struct layout *layout, size_t count, struct layout **result)
{
	if (layout->nodes->rank == PSMU_MAX_RANK)
		return set_error(-EINVAL,
				 "the layout has too many dimensions to make an array of it");
	return copy_layout(layout, layout, count, result);
}

/* A copy of @layout, with the units that only @other states. The two must agree. */
int layout_merge_units(const struct layout *layout, const struct layout *other,
		       struct layout **result)
{
	return copy_layout(layout, other, 0, result);
}

int psmu_layout_check(const struct psmu_layout *layout)
{
	struct layout *built = NULL;
	int ret = layout_build(layout, NULL, &built);

	free(built);
	return ret;
}

#define SCALAR(type_, size)                                                                       \
	[type_] = { size,                                                                         \
		    &(const struct psmu_layout_field){ .element_size = (size), .type = (type_) }, \
		    1 }

static const struct psmu_layout scalars[] = {
	SCALAR(PSMU_FIELD_BOOL, 1), SCALAR(PSMU_FIELD_I8, 1),  SCALAR(PSMU_FIELD_I16, 2),
	SCALAR(PSMU_FIELD_I32, 4),  SCALAR(PSMU_FIELD_I64, 8), SCALAR(PSMU_FIELD_U8, 1),
	SCALAR(PSMU_FIELD_U16, 2),  SCALAR(PSMU_FIELD_U32, 4), SCALAR(PSMU_FIELD_U64, 8),
	SCALAR(PSMU_FIELD_F32, 4),  SCALAR(PSMU_FIELD_F64, 8),
};

const struct psmu_layout *psmu_layout_scalar(enum psmu_field_type type)
{
	return field_type_size(type) ? &scalars[type] : NULL;
}
