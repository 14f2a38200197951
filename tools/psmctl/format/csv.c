// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/format/csv.h"
#include "psmctl/format/utf8.h"
#include "psmctl/format/value.h"
#include "psmctl/psmctl.h"

/* "tick" and "time". */
#define NR_OWN_COLUMNS 2
/* A spreadsheet takes a cell that begins with one of these for a formula, even in quotes. */
#define FORMULA_STARTS "=+-@\t\r"

/**
 * struct group - the columns of one variable; it gets another group if it gets another layout
 * @older: the variable's group before this one, or NULL
 * @name: the variable's, and after it an ordinal if that is needed
 * @rank: as in its selection, for the order of the columns
 * @leaves: one for each column; or none, for a single column
 * @has_layout: @leaves are of the variable's own layout
 * @nr_columns: how many it has
 * @cells: its part of the next row, with a comma before each cell
 * @size: the bytes in @cells
 */
struct group {
	struct group *older;
	char *name;
	size_t rank;
	struct leaf_set leaves;
	bool has_layout;
	u64 nr_columns;
	char *cells;
	size_t size;
};

/**
 * struct csv - a table
 * @groups: in the order of their columns, once @sorted
 * @sorted: a row or the header has been written
 * @nr_columns: of all @groups, and the table's own
 * @period_ns: the time that a tick stands for
 * @scratch: a stream in memory, for one piece of text at a time
 * @text: its contents, after a flush
 * @size: the bytes in @text
 */
struct csv {
	VECTOR(struct group *) groups;
	bool sorted;
	u64 nr_columns;
	u64 period_ns;
	FILE *scratch;
	char *text;
	size_t size;
};

struct csv *csv_create(u64 period_ns)
{
	struct csv *csv = need(calloc(1, sizeof(*csv)));

	csv->nr_columns = NR_OWN_COLUMNS;
	csv->period_ns = period_ns;
	csv->scratch = need(open_memstream(&csv->text, &csv->size));
	return csv;
}

void csv_destroy(struct csv *csv)
{
	for (size_t i = 0; i < csv->groups.count; i++) {
		struct group *group = csv->groups.at[i];

		free(group->name);
		free(group->leaves.ranges.at);
		free(group->cells);
		free(group);
	}
	free(csv->groups.at);
	fclose(csv->scratch);
	free(csv->text);
	free(csv);
}

/* Brings @text and @size up to date. The next write to the stream starts afresh. */
static size_t take_scratch(struct csv *csv)
{
	size_t size;

	need(fflush(csv->scratch) || ferror(csv->scratch) ? NULL : csv);
	size = csv->size;
	rewind(csv->scratch);
	return size;
}

/* Invalid UTF-8 would stop most readers, and a terminal would obey a control character. */
static bool needs_escape(uint32_t code)
{
	if (code == '\t' || code == '\n' || code == '\r')
		return false;
	return code == UTF8_INVALID || code < ' ' || (code >= 0x7f && code < 0xa0);
}

/* An apostrophe keeps a formula text. It gets one itself, so that a reader can drop the first. */
static void put_text(FILE *out, const char *text, bool always_quoted)
{
	bool quoted = always_quoted || strpbrk(text, ",\"\r\n");

	if (quoted)
		putc('"', out);
	if (*text && strchr(FORMULA_STARTS "'", *text))
		putc('\'', out);
	while (*text) {
		const char *byte = text;
		uint32_t code = utf8_next(&text);

		if (code == '"')
			putc('"', out);
		for (; byte < text; byte++) {
			if (needs_escape(code))
				fprintf(out, "\\x%02x", (unsigned char)*byte);
			else
				putc(*byte, out);
		}
	}
	if (quoted)
		putc('"', out);
}

static bool has_single_column(const struct shown_var *var)
{
	return var->value.is_list || !var->selection.leaves.layout;
}

static bool fits(const struct group *group, const struct shown_var *var)
{
	return has_single_column(var) ? !group->leaves.layout :
					leaf_sets_agree(&group->leaves, &var->selection.leaves);
}

bool csv_has_columns(const struct shown_var *var)
{
	for (const struct group *group = var->output; group; group = group->older)
		if (fits(group, var))
			return true;
	return !var->selection.extent || var->gone;
}

/* Whether the group's title would be that of one of the table's own columns. */
static bool takes_own_title(const struct group *group, const char *name)
{
	const struct layout *layout = group->leaves.layout;

	return (!strcmp(name, "tick") || !strcmp(name, "time")) &&
	       (!layout || (layout->nr_nodes == 1 && !layout->nodes->rank));
}

void csv_add_columns(struct csv *csv, struct shown_var *var)
{
	struct group *group = need(calloc(1, sizeof(*group)));
	const char *name = var->value.info.name;

	if (!has_single_column(var))
		group->leaves = leaf_set_copy(&var->selection.leaves);
	group->nr_columns = leaf_set_count(&group->leaves) ?: 1;
	group->name = name_with_ordinal(name, var->ordinal + takes_own_title(group, name));
	group->rank = var->selection.rank;
	group->has_layout = var->selection.has_layout;
	group->older = var->output;
	var->output = group;
	*need_append(&csv->groups) = group;
	csv->nr_columns += group->nr_columns;
}

/* The cells of the leaves in the @size bytes at @data. */
struct cells {
	FILE *out;
	const void *data;
	u64 size;
};

static bool put_cell(const struct leaf *leaf, void *context)
{
	const struct cells *cells = context;
	const char *element = leaf_in(leaf, cells->data, cells->size);

	putc(',', cells->out);
	if (!element)
		return true;
	if (leaf->node->type == PSMU_FIELD_TEXT) {
		char *text = need(strndup(element, leaf->node->element_size));

		put_text(cells->out, text, true);
		free(text);
	} else if (leaf->node->type == PSMU_FIELD_BOOL) {
		putc('0' + !!*element, cells->out);
	} else {
		leaf_print(cells->out, leaf->node, element);
	}
	return true;
}

static char *text_of_list(const struct shown_var *var)
{
	struct json json = { .flat_from = 1 };
	char *text = NULL;
	size_t size;

	json.out = need(open_memstream(&text, &size));
	value_json_data(&json, NULL, var);
	return need(fclose(json.out) ? NULL : text);
}

/* The variable may have a layout by now, which tells what is padding. */
static char *text_of_bytes(const struct shown_var *var)
{
	struct value value = var->value;
	char *copy = NULL, *text;

	if (var->selection.has_layout && layout_has_padding(value.layout)) {
		if (value.size != value.layout->value_size)
			return NULL;
		copy = memcpy(need(malloc(value.size)), value.info.value, value.size);
		layout_clear_padding(value.layout, copy);
		value.info.value = copy;
	}
	text = value_text(&value, shown_needs(var));
	free(copy);
	if (text && *text == '"' && text[strlen(text) - 1] == '"') {
		text[strlen(text) - 1] = '\0';
		memmove(text, text + 1, strlen(text));
	}
	return text;
}

static void put_single_cell(FILE *out, const struct shown_var *var)
{
	const struct value *value = &var->value;
	char *text;

	putc(',', out);
	if (var->gone || value_is_absent(value) || shown_is_lost(var))
		return;
	if (!value->value_size && !value->size) {
		put_text(out, value->info.state, false);
		return;
	}
	if (!value->info.value)
		return;
	text = value->is_list && var->selection.leaves.layout ? text_of_list(var) :
								text_of_bytes(var);
	if (text)
		put_text(out, text, true);
	free(text);
}

/* Columns that were made without a layout go on showing the same bytes once there is one. */
static bool is_filled(const struct group *group, const struct shown_var *var)
{
	if (fits(group, var))
		return true;
	if (group->has_layout || var->value.is_list || !var->selection.has_layout)
		return false;
	return !group->leaves.layout ||
	       (group->leaves.layout->value_size == var->value.value_size &&
		!layout_has_padding(var->value.layout));
}

void csv_update(struct csv *csv, const struct shown_var *var)
{
	for (struct group *group = var->output; group; group = group->older) {
		struct cells cells = { csv->scratch, var->value.info.value, shown_size(var) };

		if (!is_filled(group, var))
			cells.size = 0;
		if (group->leaves.layout)
			leaf_set_walk(&group->leaves, NO_ITEM, put_cell, &cells);
		else if (is_filled(group, var))
			put_single_cell(csv->scratch, var);
		else
			putc(',', csv->scratch);
		group->size = take_scratch(csv);
		group->cells = need(realloc(group->cells, group->size));
		memcpy(group->cells, csv->text, group->size);
	}
}

static int compare_groups(const void *left, const void *right)
{
	const struct group *a = *(struct group *const *)left, *b = *(struct group *const *)right;

	return compare_u64(a->rank, b->rank) ?: strverscmp(a->name, b->name);
}

/* The order in which members declare their variables is chance, and must not show. */
static void sort_once(struct csv *csv)
{
	if (!csv->sorted && csv->groups.count)
		qsort(csv->groups.at, csv->groups.count, sizeof(struct group *), compare_groups);
	csv->sorted = true;
}

/* @size counts the bytes that have gone to @out. */
struct titles {
	struct csv *csv;
	FILE *out;
	const char *name;
	u64 size;
};

static void put_title(struct titles *titles, const char *title)
{
	struct csv *csv = titles->csv;
	size_t size;

	putc(',', csv->scratch);
	put_text(csv->scratch, title, false);
	size = take_scratch(csv);
	titles->size += fwrite(csv->text, 1, size, titles->out);
}

static bool put_leaf_title(const struct leaf *leaf, void *context)
{
	struct titles *titles = context;

	put_title(titles, leaf_path(leaf, titles->name));
	return true;
}

u64 csv_put_header(struct csv *csv, FILE *out)
{
	struct titles titles = { .csv = csv, .out = out, .size = fprintf(out, "tick,time") };

	sort_once(csv);
	for (size_t i = 0; i < csv->groups.count; i++) {
		const struct group *group = csv->groups.at[i];

		titles.name = group->name;
		if (group->leaves.layout)
			leaf_set_walk(&group->leaves, NO_ITEM, put_leaf_title, &titles);
		else
			put_title(&titles, group->name);
	}
	putc('\n', out);
	return titles.size + 1;
}

/* In seconds, exactly. The factors are split, since their product may not fit in 64 bits. */
static int put_time(FILE *out, u64 tick, u64 period_ns)
{
	u64 fraction = period_ns % NSEC_PER_SEC, ns = tick % NSEC_PER_SEC * fraction;
	u64 seconds = tick * (period_ns / NSEC_PER_SEC) + tick / NSEC_PER_SEC * fraction +
		      ns / NSEC_PER_SEC;
	int digits = 9;

	ns %= NSEC_PER_SEC;
	if (!ns)
		return fprintf(out, "%llu", seconds);
	for (; ns % 10 == 0; digits--)
		ns /= 10;
	return fprintf(out, "%llu.%0*llu", seconds, digits, ns);
}

u64 csv_put_row(struct csv *csv, FILE *out, u64 tick)
{
	u64 size = fprintf(out, "%llu,", tick);

	size += put_time(out, tick, csv->period_ns);
	sort_once(csv);
	for (size_t i = 0; i < csv->groups.count; i++)
		size += fwrite(csv->groups.at[i]->cells, 1, csv->groups.at[i]->size, out);
	putc('\n', out);
	return size + 1;
}

u64 csv_copy_rows(const struct csv *csv, FILE *rows, FILE *out)
{
	u64 size = 0, nr_cells = 1;
	bool quoted = false;
	int byte;

	for (; (byte = getc(rows)) != EOF; size++) {
		quoted ^= byte == '"';
		nr_cells += byte == ',' && !quoted;
		if (byte == '\n' && !quoted) {
			for (; nr_cells < csv->nr_columns; nr_cells++, size++)
				putc(',', out);
			nr_cells = 1;
		}
		putc(byte, out);
	}
	return size;
}
