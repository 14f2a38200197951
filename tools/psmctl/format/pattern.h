/* SPDX-License-Identifier: MIT */
/*
 * A pattern for variables and their fields. It is one of the shell's, except that brackets around
 * digits, '*' or '?' stand for themselves: arm.q[3], arm.joint[*].angle.
 */
#ifndef PSMCTL_FORMAT_PATTERN_H
#define PSMCTL_FORMAT_PATTERN_H

#include "psmctl/format/leaf.h"

/**
 * struct pattern - a pattern
 * @word: as it was given; it also fits the name that is just this
 * @trimmed: @word after argument_trim()
 * @glob: @trimmed for fnmatch(), with the brackets of indices escaped
 * @plain_length: how many bytes at the start of @trimmed stand for themselves
 * @found: it has fitted something
 */
struct pattern {
	const char *word;
	char *trimmed;
	char *glob;
	size_t plain_length;
	bool found;
};

void pattern_init(struct pattern *pattern, const char *word);
void pattern_release(struct pattern *pattern);

bool pattern_fits_name(const struct pattern *pattern, const char *name);
/* Adds to @set, out of order, the ranges of the parts of the variable @name that fit. */
void pattern_add_fields(const struct pattern *pattern, const char *name, struct leaf_set *set);

#endif /* PSMCTL_FORMAT_PATTERN_H */
