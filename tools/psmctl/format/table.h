/* SPDX-License-Identifier: MIT */
/* Aligned columns of text. Every cell is escaped, as text.h describes. */
#ifndef PSMCTL_FORMAT_TABLE_H
#define PSMCTL_FORMAT_TABLE_H

#include <stdio.h>

#include "psmctl/format/colour.h"

struct table;

/* @titles ends with NULL. */
struct table *table_create(const char *const *titles);
/* Cells fill the rows from left to right. */
void table_cell(struct table *table, const char *fmt, ...) PSMU__PRINTF(2, 3);
/* Adds to the last cell. */
void table_append(struct table *table, const char *fmt, ...) PSMU__PRINTF(2, 3);
/* Colours the last cell. */
void table_colour(struct table *table, enum colour colour);
/* Prints the table to standard output, and frees it. */
void table_finish(struct table *table);
/* Prints the table to @out, and frees it. Only standard output gets colours. */
void table_write(struct table *table, FILE *out);

#endif /* PSMCTL_FORMAT_TABLE_H */
