/* SPDX-License-Identifier: MIT */
/*
 * Rows of output for threads or variables that come and go. A new one takes a vacant row of the
 * same name, so a program that forks in each tick does not add rows in each.
 */
#ifndef PSMCTL_LOG_ROWS_H
#define PSMCTL_LOG_ROWS_H

#include <stdbool.h>

#include "base/vector.h"

/**
 * struct row - the first member of the caller's struct, which starts zeroed
 * @name: of the thread or variable
 * @ordinal: how many earlier rows have that name
 * @taken: the thread or variable exists; otherwise the row is vacant
 * @group: the rows with that name
 * @next_vacant: in the list of @group's vacant rows
 */
struct row {
	char *name;
	size_t ordinal;
	bool taken;
	struct name_group *group;
	struct row *next_vacant;
};

/*
 * Zero it, and set @row_size to that of the caller's struct. @release, if set, frees what a row
 * points to. @groups is a tsearch() tree.
 */
struct row_set {
	VECTOR(struct row *) rows;
	size_t row_size;
	void (*release)(struct row *row);
	void *groups;
};

void *row_take(struct row_set *set, const char *name);
void row_vacate(struct row *row);
/* Afterwards, row_take() hands out the rows of each name in their original order. */
void rows_vacate_all(struct row_set *set);
/* Frees the rows that are not taken. */
void rows_prune(struct row_set *set);
void rows_release(struct row_set *set);

#endif /* PSMCTL_LOG_ROWS_H */
