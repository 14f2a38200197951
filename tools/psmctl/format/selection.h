/* SPDX-License-Identifier: MIT */
/* Which variables a command shows, and how much of each. */
#ifndef PSMCTL_FORMAT_SELECTION_H
#define PSMCTL_FORMAT_SELECTION_H

#include "psmctl/format/pattern.h"

#define OPTION_VAR "var", required_argument, NULL, 'v'
#define VAR_HELP                                                                        \
	"  -v, --var PATTERN  only the variables and fields that fit, however large;\n" \
	"                     such as state, 'state.*' or 'arm.q[3]'; may be repeated\n"

/* Unless a pattern has chosen it, a value with more elements is summarised. */
#define MAX_ELEMENTS 16384

/**
 * struct filter - what the user has asked for; start with a zeroed one
 * @patterns: without any, all variables are chosen
 * @max_elements: in place of MAX_ELEMENTS, or 0
 * @needs_layout: without patterns, only variables with a layout are chosen
 * @layouts: those made for vectors of numbers that have none
 */
struct filter {
	VECTOR(struct pattern) patterns;
	u64 max_elements;
	bool needs_layout;
	struct layout_cache layouts;
};

enum selection_extent {
	SELECTS_NOTHING,
	SELECTS_FIELDS,
	SELECTS_SUMMARY,
	SELECTS_ALL,
};

/**
 * struct selection - what is shown of one variable
 * @extent: nothing; what patterns fit; the first elements of each long array; or all
 * @leaves: those of each value. Numbers without a layout get one here, and mere bytes do not.
 * @has_layout: the layout of @leaves is the variable's own
 * @max_items: how many of a container's values
 * @rank: the place of the first pattern that fits
 */
struct selection {
	enum selection_extent extent;
	struct leaf_set leaves;
	bool has_layout;
	u64 max_items;
	size_t rank;
};

/**
 * struct shown_var - a variable as the formats take it; start with a zeroed one
 * @value: what it holds; its name is the variable's
 * @selection: kept up by filter_apply()
 * @ordinal: how many earlier variables have its name
 * @gone: it has left its scope
 * @selected_for: the value that @selection was made for
 * @output: for the one format that writes it; NULL at first
 */
struct shown_var {
	struct value value;
	struct selection selection;
	size_t ordinal;
	bool gone;
	struct value selected_for;
	void *output;
};

void filter_add(struct filter *filter, const char *word);
/* Call it after each change of @var's value. It is quick unless the layout is new. */
void filter_apply(struct filter *filter, struct shown_var *var);
/* How many bytes of @value it shows; as struct log_interest has it. */
u64 filter_needs(const struct value *value, void *filter);
bool filter_has_found_all(const struct filter *filter);
/* Names each pattern that has fitted nothing, after @phrase. Returns whether there is one. */
bool filter_report_missing(const struct filter *filter, const char *phrase);
void filter_release(struct filter *filter);

/* How many bytes from the start of the value are shown, at most. */
u64 shown_needs(const struct shown_var *var);
/* How many bytes are both shown and at hand; 0 if the variable is gone or absent. */
u64 shown_size(const struct shown_var *var);
/* How many values are shown of those that it holds, whether or not they are at hand. */
u64 shown_count(const struct shown_var *var);
/* Whether something that should be shown is not at hand. */
bool shown_is_lost(const struct shown_var *var);
/* Whether it is shown leaf by leaf, and not as a vector or as bytes. */
bool shown_by_leaves(const struct shown_var *var);
/* Walks the chosen leaves of the values that are at hand, wholly or in part. */
bool shown_walk(const struct shown_var *var, leaf_fn fn, void *context);
/* What a user must be told about how it is shown, to follow its name; or NULL. */
const char *shown_note(const struct shown_var *var);
void shown_release(struct shown_var *var);

/* A signal that is absent has a value too, but to show it alone would mislead. */
static inline bool value_is_absent(const struct value *value)
{
	return !strcmp(value->info.state, "absent");
}

/* Such as "speed", or "speed~1" for the second of that name. To be passed to free(). */
char *name_with_ordinal(const char *name, size_t ordinal);
/* The field that is one number of @kind, or for PSMU_BYTES one byte. */
const struct layout_node *node_of_kind(enum psmu_kind kind);

#endif /* PSMCTL_FORMAT_SELECTION_H */
