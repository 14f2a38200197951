// SPDX-License-Identifier: MIT
/* Values and their layouts as JSON. */
#include <math.h>
#include <stdlib.h>

#include "psmctl/format/value.h"
#include "psmctl/psmctl.h"

bool leaf_is_finite(const struct layout_node *node, const void *element)
{
	union leaf_value leaf = {};

	memcpy(&leaf, element, field_type_size(node->type));
	if (node->type == PSMU_FIELD_F32)
		return isfinite(leaf.f32);
	return node->type != PSMU_FIELD_F64 || isfinite(leaf.f64);
}

void leaf_json(struct json *json, const char *key, const struct layout_node *node,
	       const void *element)
{
	char *text;

	if (node->type != PSMU_FIELD_TEXT && leaf_is_finite(node, element)) {
		leaf_print(json_begin_value(json, key), node, element);
		return;
	}
	text = node->type == PSMU_FIELD_TEXT ? need(strndup(element, node->element_size)) :
					       leaf_text(node, element);
	json_string(json, key, text);
	free(text);
}

static void put_numbers(struct json *json, const char *key, enum psmu_kind kind, const char *data,
			u64 size)
{
	const struct layout_node *node = node_of_kind(kind);

	json_begin_array(json, key);
	for (u64 at = 0; at + node->element_size <= size; at += node->element_size)
		leaf_json(json, NULL, node, data + at);
	json_end_array(json);
}

/* The first bytes of a value, into which its leaves are copied and its padding is not. */
struct start {
	const struct value *value;
	char bytes[PSMU_MAX_VIEW];
};

static bool copy_to_start(const struct leaf *leaf, void *context)
{
	struct start *start = context;
	u64 size = min_u64(start->value->size, PSMU_MAX_VIEW);
	const char *from;

	if (leaf->offset >= size)
		return false;
	from = (const char *)start->value->info.value + leaf->offset;
	size = min_u64(size - leaf->offset, leaf->node->element_size);
	memcpy(start->bytes + leaf->offset, from,
	       leaf->node->type == PSMU_FIELD_TEXT ? strnlen(from, size) : size);
	return true;
}

static void put_start(struct json *json, const struct shown_var *var)
{
	struct range all = { 0, UINT64_MAX };
	const struct leaf_set leaves = { var->value.layout, { &all, 1, 1 } };
	struct start start = { .value = &var->value };
	const char *bytes = var->value.info.value;

	if (var->selection.has_layout) {
		for (u64 item = 0; leaf_set_walk(&leaves, item, copy_to_start, &start); item++)
			continue;
		bytes = start.bytes;
	}
	put_numbers(json, "value", var->value.info.kind, bytes,
		    min_u64(var->value.size, PSMU_MAX_VIEW));
}

/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static void put_layout(struct json *json, const char *key, const struct layout *layout,
		       const struct layout_node *node)
{
	const struct layout_node *field;

	json_begin_object(json, key);
	if (node != layout->nodes) {
		json_string(json, "name", node_name(layout, node));
		json_number(json, "offset", node->offset);
	}
	json_string(json, "type", field_type_name(node->type));
	json_number(json, "element_size", node->element_size);
	json_begin_array(json, "shape");
	for (u32 i = 0; i < node->rank; i++)
		json_number(json, NULL, node_shape(layout, node)[i]);
	json_end_array(json);
	json_string(json, "unit", node->unit ? node_unit(layout, node) : NULL);
	if (node->type == PSMU_FIELD_STRUCT) {
		json_begin_array(json, "fields");
		for_each_field(field, layout, node)
			put_layout(json, NULL, layout, field);
		json_end_array(json);
	}
	json_end_object(json);
}

/* Adds what is at @data: an element of @node, or the rows that its first @nr_indices leave. */
/* NOLINTNEXTLINE(misc-no-recursion): once for each struct and dimension, which have limits. */
static void put_nested(struct json *json, const char *key, const struct layout *layout,
		       const struct layout_node *node, u32 nr_indices, const char *data)
{
	const struct layout_node *field;

	if (nr_indices < node->rank) {
		u64 stride = node->element_size * node_count(layout, node, nr_indices + 1);

		json_begin_array(json, key);
		for (u64 i = 0; i < node_shape(layout, node)[nr_indices]; i++)
			put_nested(json, NULL, layout, node, nr_indices + 1, data + i * stride);
		json_end_array(json);
	} else if (node->type == PSMU_FIELD_STRUCT) {
		json_begin_object(json, key);
		for_each_field(field, layout, node) {
			put_nested(json, node_name(layout, field), layout, field, 0,
				   data + field->offset);
		}
		json_end_object(json);
	} else {
		leaf_json(json, key, node, data);
	}
}

struct by_path {
	struct json *json;
	const struct value *value;
};

static bool put_by_path(const struct leaf *leaf, void *context)
{
	const struct by_path *to = context;
	const char *element = leaf_in(leaf, to->value->info.value, to->value->size);

	if (element)
		leaf_json(to->json, leaf_path(leaf, to->value->info.name), leaf->node, element);
	return element;
}

void value_json_data(struct json *json, const char *key, const struct shown_var *var)
{
	const struct layout *layout = var->selection.leaves.layout;
	const struct value *value = &var->value;
	const char *data = value->info.value;

	if (!data || value_is_absent(value) || shown_is_lost(var) ||
	    (layout && !value->is_list && !shown_count(var))) {
		json_null(json, key);
	} else if (!layout) {
		put_numbers(json, key, value->info.kind, data, shown_size(var));
	} else if (var->selection.extent != SELECTS_ALL) {
		json_begin_object(json, key);
		shown_walk(var, put_by_path, &(struct by_path){ json, value });
		json_end_object(json);
	} else if (value->is_list) {
		json_begin_array(json, key);
		for (u64 i = 0; i < shown_count(var); i++)
			put_nested(json, NULL, layout, layout->nodes, 0,
				   data + i * layout->value_size);
		json_end_array(json);
	} else {
		put_nested(json, key, layout, layout->nodes, 0, data);
	}
}

static void put_whole(struct json *json, const struct shown_var *var)
{
	const struct selection *selection = &var->selection;
	bool is_long = var->value.info.value_bytes > PSMU_MAX_VIEW;
	int flat_from = json->flat_from;

	if (selection->has_layout)
		put_layout(json, "layout", var->value.layout, var->value.layout->nodes);
	/* A line for each number would make a camera frame ten times as long. */
	json->flat_from = flat_from ?: json->depth + 1;
	if (selection->extent == SELECTS_ALL && (selection->has_layout || is_long))
		value_json_data(json, "data", var);
	else if (selection->extent && selection->extent != SELECTS_ALL && shown_by_leaves(var))
		value_json_data(json, "fields", var);
	json->flat_from = flat_from;
	if (shown_note(var))
		json_string(json, "note", shown_note(var));
}

void value_json(struct json *json, const struct shown_var *var)
{
	static const char *const kinds[] = {
		[PSMU_BYTES] = "bytes", [PSMU_I64] = "i64", [PSMU_F64] = "f64",
		[PSMU_I32] = "i32",	[PSMU_F32] = "f32",
	};
	const struct psmu_var_info *info = &var->value.info;

	if (!info->value || value_is_absent(&var->value)) {
		json_null(json, "kind");
		json_null(json, "value");
		json_null(json, "value_bytes");
	} else {
		json_string(json, "kind", kinds[info->kind]);
		put_start(json, var);
		json_number(json, "value_bytes", info->value_bytes);
	}
	put_whole(json, var);
}
