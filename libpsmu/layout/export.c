// SPDX-License-Identifier: MIT
/* Turning a layout back into the public structs, for a program that has left it to another. */
#include <stdlib.h>

#include "base/error.h"
#include "layout/layout.h"

/* The unused parts of the block, and the copies of the layout's lengths and text in it. */
struct exporter {
	const struct layout *layout;
	struct psmu_layout *layouts;
	struct psmu_layout_field *fields;
	size_t *lengths;
	char *text;
};

static void export_field(struct exporter *exporter, const struct layout_node *node,
			 struct psmu_layout_field *field);

/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static const struct psmu_layout *export_struct(struct exporter *exporter,
					       const struct layout_node *node)
{
	struct psmu_layout *result = exporter->layouts++;
	struct psmu_layout_field *to = exporter->fields;
	const struct layout_node *field;

	*result = (struct psmu_layout){ .value_size = node->element_size, .fields = to };
	for_each_field(field, exporter->layout, node)
		result->nr_fields++;
	exporter->fields += result->nr_fields;
	for_each_field(field, exporter->layout, node)
		export_field(exporter, field, to++);
	return result;
}

/* NOLINTNEXTLINE(misc-no-recursion): see export_struct(). */
static void export_field(struct exporter *exporter, const struct layout_node *node,
			 struct psmu_layout_field *field)
{
	*field = (struct psmu_layout_field){
		.name = node->name ? exporter->text + node->name : NULL,
		.unit = node->unit ? exporter->text + node->unit : NULL,
		.shape = exporter->lengths + node->shape,
		.offset = node->offset,
		.element_size = node->element_size,
		.type = node->type,
		.rank = node->rank,
	};
	if (node->type == PSMU_FIELD_STRUCT)
		field->layout = export_struct(exporter, node);
}

static struct psmu_layout *export_part(const struct layout *layout, const struct layout_part *part)
{
	const struct layout_head *head = (const struct layout_head *)layout->image;
	const struct layout_node *root = part->node;
	struct exporter exporter = { .layout = layout };
	struct psmu_layout *result;
	size_t i, nr_layouts = 1;

	for (i = 0; i < head->nr_nodes; i++)
		nr_layouts += layout->nodes[i].type == PSMU_FIELD_STRUCT;
	result = malloc(nr_layouts * sizeof(*result) +
			head->nr_nodes * sizeof(struct psmu_layout_field) +
			head->nr_lengths * sizeof(size_t) + head->text_size);
	if (!result) {
		set_memory_error();
		return NULL;
	}
	exporter.layouts = result;
	exporter.fields = (struct psmu_layout_field *)(result + nr_layouts);
	exporter.lengths = (size_t *)(exporter.fields + head->nr_nodes);
	exporter.text = memcpy(exporter.lengths + head->nr_lengths, layout->text, head->text_size);
	for (i = 0; i < head->nr_lengths; i++)
		exporter.lengths[i] = layout->lengths[i];

	if (root->type == PSMU_FIELD_STRUCT && root->rank == part->nr_indices) {
		export_struct(&exporter, root);
	} else {
		struct psmu_layout_field *field = exporter.fields++;

		*exporter.layouts++ = (struct psmu_layout){ part->size, field, 1 };
		export_field(&exporter, root, field);
		field->name = NULL;
		field->offset = 0;
		field->shape += part->nr_indices;
		field->rank -= part->nr_indices;
	}
	return result;
}

struct psmu_layout *layout_export(const struct layout *layout)
{
	return export_part(layout,
			   &(struct layout_part){ layout->nodes, 0, 0, layout->value_size });
}

/* Makes the layout that @part would have as a value of its own. */
int layout_of_part(const struct layout *layout, const struct layout_part *part,
		   struct layout **result)
{
	struct psmu_layout *exported = export_part(layout, part);
	int ret = exported ? layout_build(exported, NULL, result) : -ENOMEM;

	free(exported);
	return ret;
}
