/* SPDX-License-Identifier: MIT */
/* Aligned columns on standard output. Every cell is made harmless. */
#ifndef PSMCTL_TABLE_H
#define PSMCTL_TABLE_H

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
/* Prints the table and frees it. */
void table_finish(struct table *table);
/* The same, to any stream. Only standard output gets colours. */
void table_write(struct table *table, FILE *out);

#endif /* PSMCTL_TABLE_H */
