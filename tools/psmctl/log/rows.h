/* SPDX-License-Identifier: MIT */
/*
 * Rows for threads or variables that come and go. A newcomer takes over the row of one
 * of its name that has left, so a fork in each tick does not add rows in each.
 */
#ifndef PSMCTL_ROSTER_H
#define PSMCTL_ROSTER_H

#include <stdbool.h>

#include "base/vector.h"

/**
 * struct row - the first member of a user's struct, which starts zeroed
 * @name: its name
 * @twin: how many earlier rows have that name
 * @taken: it stands for something that exists
 * @family: private
 * @next_vacant: private
 */
struct row {
	char *name;
	size_t twin;
	bool taken;
	struct family *family;
	struct row *next_vacant;
};

/* Start with @row_size, that of the user's struct, and the rest zeroed. */
struct roster {
	VECTOR(struct row *) rows;
	size_t row_size;
	void *families;
};

void *roster_take(struct roster *roster, const char *name);
void roster_leave(struct row *row);
/* Those that come back in the same order get the same rows. */
void roster_leave_all(struct roster *roster);
/* Frees the rows that are not taken. */
void roster_prune(struct roster *roster);
void roster_release(struct roster *roster);

#endif /* PSMCTL_ROSTER_H */
