// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/format/selection.h"
#include "psmctl/psmctl.h"

/* A summary has the first elements of each array that is larger; of structs, only the first. */
#define SHORT_ARRAY_SIZE 512
#define SUMMARY_ELEMENTS 8

const struct layout_node *node_of_kind(enum psmu_kind kind)
{
	static const struct layout_node nodes[] = {
		[PSMU_BYTES] = { .type = PSMU_FIELD_U8, .element_size = sizeof(u8) },
		[PSMU_I64] = { .type = PSMU_FIELD_I64, .element_size = sizeof(s64) },
		[PSMU_F64] = { .type = PSMU_FIELD_F64, .element_size = sizeof(double) },
		[PSMU_I32] = { .type = PSMU_FIELD_I32, .element_size = sizeof(s32) },
		[PSMU_F32] = { .type = PSMU_FIELD_F32, .element_size = sizeof(float) },
	};

	return &nodes[kind];
}

char *name_with_ordinal(const char *name, size_t ordinal)
{
	return ordinal ? need_format("%s~%zu", name, ordinal) : need(strdup(name));
}

void filter_add(struct filter *filter, const char *word)
{
	pattern_init(need_append(&filter->patterns), word);
}

static const struct layout *layout_of_numbers(struct filter *filter, const struct value *value)
{
	const struct layout_node *number = node_of_kind(value->info.kind);
	struct layout *layout;

	if (value->info.kind == PSMU_BYTES || value->is_raw || value->malformed ||
	    value->value_size % number->element_size ||
	    layout_of_kind(value->info.kind, value->value_size, &layout))
		return NULL;
	return need((void *)layout_cache_add(&filter->layouts, layout));
}

static int compare_ranges(const void *left, const void *right)
{
	const struct range *a = left, *b = right;

	return compare_u64(a->start, b->start);
}

static void merge_ranges(struct leaf_set *set)
{
	struct range *last = set->ranges.at;

	qsort(set->ranges.at, set->ranges.count, sizeof(*last), compare_ranges);
	for (size_t i = 1; i < set->ranges.count; i++) {
		if (set->ranges.at[i].start > last->end)
			*++last = set->ranges.at[i];
		else
			last->end = max_u64(last->end, set->ranges.at[i].end);
	}
	set->ranges.count = last + 1 - set->ranges.at;
}

static void select_by_patterns(struct filter *filter, const char *name, struct selection *selection)
{
	struct leaf_set *leaves = &selection->leaves;

	for (size_t i = filter->patterns.count; i--;) {
		struct pattern *pattern = &filter->patterns.at[i];
		size_t before = leaves->ranges.count;

		if (pattern_fits_name(pattern, name)) {
			selection->extent = SELECTS_ALL;
		} else {
			if (leaves->layout)
				pattern_add_fields(pattern, name, leaves);
			if (leaves->ranges.count == before)
				continue;
			selection->extent = selection->extent ?: SELECTS_FIELDS;
		}
		pattern->found = true;
		selection->rank = i;
	}
}

/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static void add_summary(struct leaf_set *set, const struct layout_node *node, u64 start)
{
	u64 size = node_size(set->layout, node);
	const struct layout_node *field;

	if (size > SHORT_ARRAY_SIZE && node->type == PSMU_FIELD_STRUCT) {
		for_each_field(field, set->layout, node)
			add_summary(set, field, start + field->offset);
		return;
	}
	if (size > SHORT_ARRAY_SIZE)
		size = min_u64(size, SUMMARY_ELEMENTS * node->element_size);
	*need_append(&set->ranges) = (struct range){ start, start + size };
}

/* Fields that have names of their own do not count, however many they are. */
static bool is_huge(const struct filter *filter, const struct value *value,
		    const struct layout *layout)
{
	u64 limit = filter->max_elements ?: MAX_ELEMENTS, size = value->info.value_bytes;

	size = max_u64(size, value->is_list ? 0 : value->value_size);
	if (size <= limit || !layout)
		return size > limit;
	return size / layout->value_size * layout_nr_leaves(layout) > limit + layout->nr_nodes;
}

static void select_anew(struct filter *filter, const struct value *value,
			struct selection *selection)
{
	bool has_layout = value->layout && !value->is_raw;
	const struct layout *layout = has_layout ? value->layout : layout_of_numbers(filter, value);

	*selection = (struct selection){ .leaves.layout = layout,
					 .has_layout = has_layout,
					 .max_items = UINT64_MAX };
	if (filter->patterns.count)
		select_by_patterns(filter, value->info.name, selection);
	else if (has_layout || !filter->needs_layout)
		selection->extent = is_huge(filter, value, layout) ? SELECTS_SUMMARY : SELECTS_ALL;
	if (!layout || !selection->extent)
		return;

	if (selection->extent == SELECTS_ALL)
		*need_append(&selection->leaves.ranges) = (struct range){ 0, layout->value_size };
	if (selection->extent == SELECTS_SUMMARY) {
		add_summary(&selection->leaves, layout->nodes, 0);
		selection->max_items = PSMU_MAX_VIEW / layout->value_size ?: 1;
	}
	merge_ranges(&selection->leaves);
}

/* Beside a layout the kind does not count, and its writers need not agree on it. */
static bool has_same_shape(const struct value *a, const struct value *b)
{
	return a->layout == b->layout && a->value_size == b->value_size &&
	       (a->layout || a->info.kind == b->info.kind) && a->is_list == b->is_list &&
	       a->is_raw == b->is_raw && a->malformed == b->malformed;
}

/* A container that has once been huge stays summarised, as members stop copying it. */
static bool has_outgrown(const struct filter *filter, const struct shown_var *var)
{
	return var->value.is_list && !filter->patterns.count &&
	       var->selection.extent == SELECTS_ALL &&
	       is_huge(filter, &var->value, var->selection.leaves.layout);
}

void filter_apply(struct filter *filter, struct shown_var *var)
{
	if (var->selected_for.info.name && has_same_shape(&var->value, &var->selected_for) &&
	    !has_outgrown(filter, var))
		return;
	shown_release(var);
	select_anew(filter, &var->value, &var->selection);
	var->selected_for = var->value;
}

u64 filter_needs(const struct value *value, void *filter)
{
	struct shown_var var = { .value = *value };
	u64 size;

	filter_apply(filter, &var);
	size = shown_needs(&var);
	shown_release(&var);
	return size;
}

bool filter_has_found_all(const struct filter *filter)
{
	for (size_t i = 0; i < filter->patterns.count; i++)
		if (!filter->patterns.at[i].found)
			return false;
	return true;
}

bool filter_report_missing(const struct filter *filter, const char *phrase)
{
	for (size_t i = 0; i < filter->patterns.count; i++)
		if (!filter->patterns.at[i].found)
			complain("%s '%s', and no such field", phrase, filter->patterns.at[i].word);
	return !filter_has_found_all(filter);
}

void filter_release(struct filter *filter)
{
	for (size_t i = 0; i < filter->patterns.count; i++)
		pattern_release(&filter->patterns.at[i]);
	free(filter->patterns.at);
	layout_cache_destroy(&filter->layouts);
}

u64 shown_needs(const struct shown_var *var)
{
	const struct selection *selection = &var->selection;
	const struct layout *layout = selection->leaves.layout;

	if (!selection->extent)
		return 0;
	if (selection->extent == SELECTS_SUMMARY && !selection->has_layout)
		return PSMU_MAX_VIEW;
	if (!layout || (var->value.is_list && selection->max_items == UINT64_MAX))
		return UINT64_MAX;
	return (var->value.is_list ? (selection->max_items - 1) * layout->value_size : 0) +
	       leaf_set_end(&selection->leaves);
}

static bool holds_something(const struct shown_var *var)
{
	return !var->gone && !value_is_absent(&var->value);
}

u64 shown_size(const struct shown_var *var)
{
	return holds_something(var) ? min_u64(var->value.size, shown_needs(var)) : 0;
}

u64 shown_count(const struct shown_var *var)
{
	const struct layout *layout = var->selection.leaves.layout;

	if (!layout || !holds_something(var))
		return 0;
	return min_u64(var->value.info.value_bytes / layout->value_size,
		       var->value.is_list ? var->selection.max_items : 1);
}

bool shown_is_lost(const struct shown_var *var)
{
	return holds_something(var) && !value_reaches(&var->value, shown_needs(var));
}

bool shown_by_leaves(const struct shown_var *var)
{
	return var->selection.has_layout || var->selection.extent == SELECTS_FIELDS;
}

bool shown_walk(const struct shown_var *var, leaf_fn fn, void *context)
{
	const struct leaf_set *leaves = &var->selection.leaves;
	u64 count = shown_count(var), size = shown_size(var);

	for (u64 i = 0; i < count && i * leaves->layout->value_size < size; i++)
		if (!leaf_set_walk(leaves, var->value.is_list ? i : NO_ITEM, fn, context))
			return false;
	return true;
}

const char *shown_note(const struct shown_var *var)
{
	if (var->value.malformed)
		return "has a layout or metadata that cannot be read, so its fields are not known";
	if (shown_is_lost(var))
		return "has a value that could not be had whole";
	if (var->selection.extent == SELECTS_SUMMARY)
		return "is too large to give whole unless -v chooses it";
	return NULL;
}

void shown_release(struct shown_var *var)
{
	free(var->selection.leaves.ranges.at);
}
