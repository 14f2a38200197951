// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/format/table.h"
#include "psmctl/format/text.h"
#include "psmctl/psmctl.h"

#define GAP 2

struct cell {
	char *text;
	enum colour colour;
};

struct table {
	VECTOR(struct cell) cells;
	size_t nr_columns;
};

struct table *table_create(const char *const *titles)
{
	struct table *table = need(calloc(1, sizeof(*table)));

	while (titles[table->nr_columns]) {
		table_cell(table, "%s", titles[table->nr_columns++]);
		table_colour(table, COLOUR_BOLD);
	}
	return table;
}

void table_cell(struct table *table, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	need_append(&table->cells)->text = text_vformat(fmt, args);
	va_end(args);
}

void table_append(struct table *table, const char *fmt, ...)
{
	char **cell = &vector_last(&table->cells)->text;
	size_t length = strlen(*cell), size;
	va_list args;
	char *more;

	va_start(args, fmt);
	more = text_vformat(fmt, args);
	va_end(args);

	size = strlen(more) + 1;
	*cell = need(realloc(*cell, length + size));
	memcpy(*cell + length, more, size);
	free(more);
}

void table_colour(struct table *table, enum colour colour)
{
	vector_last(&table->cells)->colour = colour;
}

static void print_row(FILE *out, const struct cell *cells, const size_t *widths, size_t nr_columns)
{
	for (size_t i = 0; i < nr_columns; i++) {
		if (out == stdout)
			colour_put(cells[i].colour, cells[i].text);
		else
			fputs(cells[i].text, out);
		if (i + 1 < nr_columns)
			fprintf(out, "%*s", (int)(widths[i] - text_width(cells[i].text) + GAP), "");
	}
	fputc('\n', out);
}

void table_write(struct table *table, FILE *out)
{
	size_t *widths = need(calloc(table->nr_columns, sizeof(*widths)));

	for (size_t i = 0; i < table->cells.count; i++) {
		size_t width = text_width(table->cells.at[i].text);

		if (width > widths[i % table->nr_columns])
			widths[i % table->nr_columns] = width;
	}
	for (size_t i = 0; i < table->cells.count; i += table->nr_columns)
		print_row(out, &table->cells.at[i], widths, table->nr_columns);

	for (size_t i = 0; i < table->cells.count; i++)
		free(table->cells.at[i].text);
	free(table->cells.at);
	free(table);
	free(widths);
}

void table_finish(struct table *table)
{
	table_write(table, stdout);
}
