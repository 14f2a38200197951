/* SPDX-License-Identifier: MIT */
/*
 * Values as CSV, with the quoting of RFC 4180: a row for each tick, and a column for each leaf. A
 * container, or a value that is mere bytes, has one column.
 *
 * The first row fixes the order of the columns. Later ones go at the end, so a row that was written
 * before them only lacks empty cells.
 */
#ifndef PSMCTL_FORMAT_CSV_H
#define PSMCTL_FORMAT_CSV_H

#include "psmctl/format/selection.h"

struct csv;

struct csv *csv_create(u64 period_ns);
void csv_destroy(struct csv *csv);

/* Whether @var has columns for what it shows now, or needs none. */
bool csv_has_columns(const struct shown_var *var);
void csv_add_columns(struct csv *csv, struct shown_var *var);
/* Puts @var's value in its cells, for all rows until the next call. */
void csv_update(struct csv *csv, const struct shown_var *var);

/* These return how many bytes they have written. */
u64 csv_put_header(struct csv *csv, FILE *out);
u64 csv_put_row(struct csv *csv, FILE *out, u64 tick);
/* Copies the rest of @rows, and gives each the cells of the columns that were added after it. */
u64 csv_copy_rows(const struct csv *csv, FILE *rows, FILE *out);

#endif /* PSMCTL_FORMAT_CSV_H */
