// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/psmctl.h"
#include "psmctl/log/rows.h"

/* The rows of one name. */
struct family {
	char *name;
	size_t nr_rows;
	struct row *vacant;
};

static int compare_families(const void *left, const void *right)
{
	const struct family *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static struct family *family_of(struct roster *roster, const char *name)
{
	const struct family key = { .name = (char *)name };
	struct family **found = tfind(&key, &roster->families, compare_families), *family;

	if (found)
		return *found;
	family = need(calloc(1, sizeof(*family)));
	family->name = need(strdup(name));
	need(tsearch(family, &roster->families, compare_families));
	return family;
}

void *roster_take(struct roster *roster, const char *name)
{
	struct family *family = family_of(roster, name);
	struct row *row = family->vacant;

	if (row) {
		family->vacant = row->next_vacant;
	} else {
		row = need(calloc(1, roster->row_size));
		row->name = family->name;
		row->twin = family->nr_rows++;
		row->family = family;
		*(struct row **)need(vector_add(&roster->rows)) = row;
	}
	row->taken = true;
	return row;
}

void roster_leave(struct row *row)
{
	row->taken = false;
	row->next_vacant = row->family->vacant;
	row->family->vacant = row;
}

void roster_leave_all(struct roster *roster)
{
	for (size_t i = roster->rows.count; i--;)
		if (roster->rows.at[i]->taken)
			roster_leave(roster->rows.at[i]);
}

static void free_row(struct roster *roster, struct row *row)
{
	struct family *family = row->family;

	free(row);
	family->vacant = NULL;
	if (--family->nr_rows)
		return;
	tdelete(family, &roster->families, compare_families);
	free(family->name);
	free(family);
}

void roster_prune(struct roster *roster)
{
	size_t kept = 0;

	for (size_t i = 0; i < roster->rows.count; i++) {
		if (roster->rows.at[i]->taken)
			roster->rows.at[kept++] = roster->rows.at[i];
		else
			free_row(roster, roster->rows.at[i]);
	}
	roster->rows.count = kept;
}

void roster_release(struct roster *roster)
{
	roster_leave_all(roster);
	roster_prune(roster);
	free(roster->rows.at);
}
