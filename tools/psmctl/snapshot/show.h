/* SPDX-License-Identifier: MIT */
/* One whole snapshot on standard output, in either format. */
#ifndef PSMCTL_SNAPSHOT_SHOW_H
#define PSMCTL_SNAPSHOT_SHOW_H

#include "psmctl/format/selection.h"

/* A text report gives so many leaves of a variable, and summarises one with more. */
#define SHOW_MAX_LEAVES 1024

/* @vars has the variables of @snapshot, by position. */
void show_text(const struct psmu_snapshot *snapshot, const struct shown_var *vars);
void show_json(const struct psmu_snapshot *snapshot, const struct shown_var *vars);

/* show-fields.c */

/* What the table of variables says that @var holds. To be passed to free(); NULL for nothing. */
char *show_brief_value(const struct shown_var *var);
/* Prints the leaves of the variables with a layout; with @chosen, all that patterns have chosen. */
void show_fields(const struct shown_var *vars, size_t count, bool chosen);

/* Prints a text of several lines, such as a failure's report, indented and escaped. */
void show_report(const char *report);

#endif /* PSMCTL_SNAPSHOT_SHOW_H */
