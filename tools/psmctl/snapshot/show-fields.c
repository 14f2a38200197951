// SPDX-License-Identifier: MIT
/* psmctl show: the table of fields. */
#include <stdlib.h>

#include "psmctl/format/table.h"
#include "psmctl/format/text.h"
#include "psmctl/format/value.h"
#include "psmctl/psmctl.h"
#include "psmctl/snapshot/show.h"

/* The rows for a variable with more than SHOW_MAX_LEAVES. */
#define SUMMARY_ROWS 16

/* Whether its value is one bool or number, which fits in the table of variables. */
static bool is_scalar(const struct shown_var *var)
{
	const struct layout_node *root = var->selection.leaves.layout->nodes;

	return !var->value.is_list && !root->rank && field_type_size(root->type);
}

static char *with_unit(char *text, const char *unit)
{
	char *longer = need_format("%s%s%s", text, *unit ? " " : "", unit);

	free(text);
	return longer;
}

/* To be passed to free(). */
static char *type_text(const struct layout *layout, const struct layout_node *node)
{
	char *text = NULL;
	size_t size;
	FILE *out = need(open_memstream(&text, &size));

	node_print_type(out, layout, node);
	return need(fclose(out) ? NULL : text);
}

char *show_brief_value(const struct shown_var *var)
{
	const struct layout *layout = var->value.layout;
	char *type, *text;

	if (!var->selection.has_layout)
		return value_text(&var->value, PSMU_MAX_VIEW);
	if (!shown_count(var))
		return NULL;
	if (is_scalar(var))
		return with_unit(leaf_text(layout->nodes, var->value.info.value),
				 node_unit(layout, layout->nodes));
	type = type_text(layout, layout->nodes);
	if (!var->value.is_list)
		return type;
	text = need_format("%llu x %s", var->value.info.value_bytes / layout->value_size, type);
	free(type);
	return text;
}

/* @table is made for the first row. @left is how many more rows @var may have. */
struct rows {
	struct table *table;
	const struct shown_var *var;
	u64 left;
};

static void add_row(struct rows *rows, const char *path, const char *type, const char *text)
{
	static const char *const titles[] = { "FIELD", "TYPE", "VALUE", NULL };

	rows->table = rows->table ?: table_create(titles);
	table_cell(rows->table, "%s", path);
	table_cell(rows->table, "%s", type);
	table_cell(rows->table, "%s", text);
}

static bool add_leaf(const struct leaf *leaf, void *context)
{
	struct rows *rows = context;
	const struct value *value = &rows->var->value;
	const char *element = leaf_in(leaf, value->info.value, value->size);
	char *text;

	if (!element || !rows->left)
		return false;
	rows->left--;
	text = with_unit(leaf_text(leaf->node, element), node_unit(leaf->layout, leaf->node));
	add_row(rows, leaf_path(leaf, value->info.name), field_type_name(leaf->node->type), text);
	free(text);
	return true;
}

static void add_summary(struct rows *rows, u64 nr_leaves)
{
	const struct shown_var *var = rows->var;
	char *text;

	rows->left = SUMMARY_ROWS;
	shown_walk(var, add_leaf, rows);
	text = need_format("and %llu more; -v '%s' shows all",
			   nr_leaves - (SUMMARY_ROWS - rows->left), var->value.info.name);
	add_row(rows, "...", "-", text);
	free(text);
}

static void add_unasked(struct rows *rows)
{
	const struct shown_var *var = rows->var;
	const struct layout *layout = var->value.layout;
	u64 nr_leaves;

	if (!var->selection.has_layout || is_scalar(var) || !shown_count(var))
		return;
	nr_leaves = var->value.info.value_bytes / layout->value_size * layout_nr_leaves(layout);
	if (nr_leaves > SHOW_MAX_LEAVES)
		add_summary(rows, nr_leaves);
	else
		shown_walk(var, add_leaf, rows);
}

static void add_chosen(struct rows *rows)
{
	const struct shown_var *var = rows->var;
	const struct psmu_var_info *info = &var->value.info;
	char *text;

	if (shown_by_leaves(var) && shown_count(var)) {
		shown_walk(var, add_leaf, rows);
		return;
	}
	text = shown_by_leaves(var) ? NULL : value_text(&var->value, UINT64_MAX);
	add_row(rows, info->name,
		text && info->kind != PSMU_BYTES ? field_type_name(node_of_kind(info->kind)->type) :
						   "-",
		text ?: (*info->state ? info->state : "-"));
	free(text);
}

static void print_notes(const struct shown_var *vars, size_t count)
{
	bool any = false;

	for (const struct shown_var *var = vars; var < vars + count; var++) {
		if (!var->value.malformed && !shown_is_lost(var))
			continue;
		if (!any)
			colour_put(COLOUR_BOLD, "\nNOTES\n");
		any = true;
		text_print(stdout, "  '%s' %s", var->value.info.name, shown_note(var));
		putchar('\n');
	}
}

void show_fields(const struct shown_var *vars, size_t count, bool chosen)
{
	struct rows rows = {};

	for (rows.var = vars; rows.var < vars + count; rows.var++) {
		rows.left = UINT64_MAX;
		if (!chosen)
			add_unasked(&rows);
		else if (rows.var->selection.extent)
			add_chosen(&rows);
	}
	if (rows.table && !chosen)
		putchar('\n');
	if (rows.table)
		table_finish(rows.table);
	print_notes(vars, count);
}
