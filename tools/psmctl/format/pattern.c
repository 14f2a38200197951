// SPDX-License-Identifier: MIT
#include <fnmatch.h>
#include <stdlib.h>

#include "psmctl/cli/argument.h"
#include "psmctl/format/pattern.h"

#define DIGITS "0123456789"

/* The length of the index that @text begins with, such as "[3]" or "[*]"; or 0. */
static size_t index_length(const char *text)
{
	size_t inner = *text == '[' ? strspn(text + 1, DIGITS "*?") : 0;

	return inner && text[1 + inner] == ']' ? inner + 2 : 0;
}

void pattern_init(struct pattern *pattern, const char *word)
{
	char *text = argument_trim(word), *to = need(calloc(strlen(text) + 1, 2));
	const char *at;

	*pattern = (struct pattern){ .word = word, .trimmed = text, .glob = to };
	for (at = text; *at; at++) {
		if (*at == '\\' && at[1])
			*to++ = *at++;
		else if (index_length(at))
			*to++ = '\\';
		*to++ = *at;
	}
	for (at = text; *at && (!strchr("*?\\[", *at) || index_length(at)); at++)
		pattern->plain_length++;
}

void pattern_release(struct pattern *pattern)
{
	free(pattern->trimmed);
	free(pattern->glob);
}

/* In a variable's own name, "[12]" may be one of two characters as well as an index. */
bool pattern_fits_name(const struct pattern *pattern, const char *name)
{
	return !strcmp(pattern->word, name) || !fnmatch(pattern->trimmed, name, 0) ||
	       !fnmatch(pattern->glob, name, 0);
}

static void add_range(struct leaf_set *set, const struct layout_part *part)
{
	*need_append(&set->ranges) = (struct range){ part->offset, part->offset + part->size };
}

static void add_exact(const char *path, const char *name, struct leaf_set *set)
{
	size_t length = strlen(name);
	struct layout_part part;

	if (!strncmp(path, name, length) && layout_find(set->layout, path + length, &part))
		add_range(set, &part);
}

/* @path has @capacity bytes. Without @tries_elements, no single number of an array can fit. */
struct search {
	const struct pattern *pattern;
	struct leaf_set *set;
	char *path;
	size_t capacity;
	bool tries_elements;
};

/* Puts the two texts after the first @length bytes of the path. Returns its new length. */
static size_t extend_path(struct search *search, size_t length, const char *first,
			  const char *second)
{
	size_t total = length + strlen(first) + strlen(second);

	if (total >= search->capacity) {
		search->capacity = 2 * total + 1;
		search->path = need(realloc(search->path, search->capacity));
	}
	stpcpy(stpcpy(search->path + length, first), second);
	return total;
}

/* The path of @part has @length bytes. */
/* NOLINTNEXTLINE(misc-no-recursion): once for each struct and dimension, which have limits. */
static void search_part(struct search *search, struct layout_part part, size_t length)
{
	const struct layout *layout = search->set->layout;
	const struct pattern *pattern = search->pattern;
	const struct layout_node *field, *node = part.node;
	char index[sizeof("[18446744073709551615]")];

	if (strncmp(search->path, pattern->trimmed, min_u64(length, pattern->plain_length)) != 0)
		return;
	if (!fnmatch(pattern->glob, search->path, 0)) {
		add_range(search->set, &part);
	} else if (part.nr_indices == node->rank) {
		for_each_field(field, layout, node) {
			search_part(search,
				    (struct layout_part){ field, 0, part.offset + field->offset,
							  node_size(layout, field) },
				    extend_path(search, length, ".", node_name(layout, field)));
		}
	} else if (node->type == PSMU_FIELD_STRUCT || search->tries_elements) {
		u64 count = node_shape(layout, node)[part.nr_indices++];

		part.size /= count;
		for (u64 i = 0; i < count; i++, part.offset += part.size) {
			snprintf(index, sizeof(index), "[%llu]", i);
			search_part(search, part, extend_path(search, length, index, ""));
		}
	}
}

void pattern_add_fields(const struct pattern *pattern, const char *name, struct leaf_set *set)
{
	const struct layout *layout = set->layout;
	struct search search = { .pattern = pattern, .set = set };
	const char *text = pattern->trimmed;

	add_exact(pattern->word, name, set);
	if (!text[pattern->plain_length]) {
		add_exact(text, name, set);
		return;
	}
	/*
	 * This saves a million tries on a camera frame. If only a final '*' could take the indices,
	 * the pattern has fitted the whole array already.
	 */
	search.tries_elements = strpbrk(text, "[]?" DIGITS) &&
				strchr("]*?", text[strlen(text) - 1]);
	search_part(&search, (struct layout_part){ layout->nodes, 0, 0, layout->value_size },
		    extend_path(&search, 0, name, ""));
	free(search.path);
}
