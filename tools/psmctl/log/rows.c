// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/log/rows.h"
#include "psmctl/psmctl.h"

/* The rows of one name. */
struct name_group {
	char *name;
	size_t nr_rows;
	struct row *vacant;
};

static int compare_groups(const void *left, const void *right)
{
	const struct name_group *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static struct name_group *group_of(struct row_set *set, const char *name)
{
	const struct name_group key = { .name = (char *)name };
	struct name_group **found = tfind(&key, &set->groups, compare_groups), *group;

	if (found)
		return *found;
	group = need(calloc(1, sizeof(*group)));
	group->name = need(strdup(name));
	need(tsearch(group, &set->groups, compare_groups));
	return group;
}

void *row_take(struct row_set *set, const char *name)
{
	struct name_group *group = group_of(set, name);
	struct row *row = group->vacant;

	if (row) {
		group->vacant = row->next_vacant;
	} else {
		row = need(calloc(1, set->row_size));
		row->name = group->name;
		row->ordinal = group->nr_rows++;
		row->group = group;
		*need_append(&set->rows) = row;
	}
	row->taken = true;
	return row;
}

void row_vacate(struct row *row)
{
	row->taken = false;
	row->next_vacant = row->group->vacant;
	row->group->vacant = row;
}

void rows_vacate_all(struct row_set *set)
{
	for (size_t i = set->rows.count; i--;)
		if (set->rows.at[i]->taken)
			row_vacate(set->rows.at[i]);
}

static void free_row(struct row_set *set, struct row *row)
{
	struct name_group *group = row->group;

	if (set->release)
		set->release(row);
	free(row);
	group->vacant = NULL;
	if (--group->nr_rows)
		return;
	tdelete(group, &set->groups, compare_groups);
	free(group->name);
	free(group);
}

void rows_prune(struct row_set *set)
{
	size_t kept = 0;

	for (size_t i = 0; i < set->rows.count; i++) {
		if (set->rows.at[i]->taken)
			set->rows.at[kept++] = set->rows.at[i];
		else
			free_row(set, set->rows.at[i]);
	}
	set->rows.count = kept;
}

void rows_release(struct row_set *set)
{
	rows_vacate_all(set);
	rows_prune(set);
	free(set->rows.at);
}
