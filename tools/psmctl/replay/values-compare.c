// SPDX-License-Identifier: MIT
/* Comparing the values that two runs have kept, and naming the first field that differs. */
#include <stdlib.h>

#include "psmctl/replay/sketch.h"
#include "psmctl/replay/values.h"

/* Of a text, in bytes. */
#define MAX_SHOWN 200

/**
 * struct value - a value that has been put together from its pieces
 * @head: its first piece
 * @bytes: for free(); with zeros up to the end of one of the variable's values
 * @nr_known: how many at the start are sure
 * @next_block_differs: a sketch says so of the block after those, but not how
 */
struct value {
	const struct kept_piece *head;
	char *bytes;
	size_t nr_known;
	bool next_block_differs;
};

/* What a step has passed in the two runs. @layout is of one value of the variable, or NULL. */
struct value_pair {
	struct value then;
	struct value now;
	const struct layout *layout;
};

/* Takes the pieces of the next value from @range, which is not empty. */
static struct piece_range take_value(struct piece_range *range)
{
	struct piece_range value = { range->file, range->at, 1 };

	while (value.count < range->count && range->at[value.count].value.offset)
		value.count++;
	range->at += value.count;
	range->count -= value.count;
	return value;
}

static struct piece_range last_value(struct piece_range range)
{
	struct piece_range value = range;

	while (range.count)
		value = take_value(&range);
	return value;
}

static bool restore_piece(struct value *value, const struct kept_piece *piece, const char *sketch,
			  const struct value *other)
{
	char *to = value->bytes + value->nr_known;
	size_t restored;

	if (!other || other->nr_known < value->nr_known + piece->size)
		return false;
	memcpy(to, other->bytes + value->nr_known, piece->size);
	restored = sketch_restore(sketch, to, piece->size);
	value->nr_known += restored;
	value->next_block_differs = restored < piece->size;
	return !value->next_block_differs;
}

/* A sketch is restored from @other, the same value in the other run. */
static struct value assemble(struct piece_range pieces, const struct layout *layout,
			     const struct value *other)
{
	struct value value = { .head = pieces.at };
	size_t each = layout ? layout->value_size : 1, size = 0;

	for (size_t i = 0; i < pieces.count; i++)
		size += pieces.at[i].size;
	value.bytes = need(calloc(size / each + 1, size ? each : 1));
	for (size_t i = 0; i < pieces.count; i++) {
		const struct kept_piece *piece = &pieces.at[i];
		const char *bytes = values_read(pieces.file, piece);

		if (!bytes || (piece->is_sketch && !restore_piece(&value, piece, bytes, other)))
			break;
		if (piece->is_sketch)
			continue;
		memcpy(value.bytes + value.nr_known, bytes, piece->size);
		value.nr_known += piece->size;
	}
	return value;
}

/* The thread may not have known the layout yet, if another member has given it. */
static void clear_padding(struct value *value, const struct layout *layout)
{
	for (size_t at = 0; layout && at < value->nr_known; at += layout->value_size)
		layout_clear_padding(layout, value->bytes + at);
}

static const struct layout *layout_of(struct later_values *values, const char *variable,
				      const struct rr_value *then, const struct rr_value *now)
{
	const struct layout *layout = values_layout(values, now->layout ?: then->layout);

	if (!layout && now->flags & RR_VALUE_SHARED)
		layout = values_declared_layout(values, variable);
	return now->content != RR_PLAIN_BYTES && layout && layout->value_size == now->value_size ?
		       layout :
		       NULL;
}

/* Returns false if a range is empty, or the two runs have made different calls at this point. */
static bool take_pair(struct later_values *values, const char *variable, struct piece_range *then,
		      struct piece_range *now, struct value_pair *pair)
{
	if (!then->count || !now->count || then->at->value.content != now->at->value.content ||
	    then->at->value.flags != now->at->value.flags ||
	    then->at->value.value_size != now->at->value.value_size)
		return false;
	pair->layout = layout_of(values, variable, &then->at->value, &now->at->value);
	pair->now = assemble(take_value(now), pair->layout, NULL);
	pair->then = assemble(take_value(then), pair->layout, &pair->now);
	clear_padding(&pair->now, pair->layout);
	clear_padding(&pair->then, pair->layout);
	return true;
}

static void free_pair(struct value_pair *pair)
{
	free(pair->then.bytes);
	free(pair->now.bytes);
}

static size_t nr_comparable(const struct value_pair *pair)
{
	return min_u64(pair->then.nr_known, pair->now.nr_known);
}

/* How many bytes at the start are known to be the same. */
static size_t nr_same(const struct value_pair *pair)
{
	size_t count = 0;

	while (count < nr_comparable(pair) && pair->then.bytes[count] == pair->now.bytes[count])
		count++;
	return count;
}

static bool is_same(const struct value_pair *pair)
{
	const struct kept_piece *then = pair->then.head, *now = pair->now.head;

	return then->call == now->call && then->value.size == now->value.size &&
	       nr_same(pair) == now->value.size;
}

static void find_ranges(struct later_values *values, const struct value_query *query,
			struct piece_range *then, struct piece_range *now)
{
	values_find(values, query->tick, query->thread, query->variable, then, now);
	if (query->only_last) {
		*then = last_value(*then);
		*now = last_value(*now);
	}
}

bool values_agree(struct later_values *values, const struct value_query *query)
{
	struct piece_range then, now;
	struct value_pair pair;
	bool agree;

	find_ranges(values, query, &then, &now);
	agree = now.count && !values->file.is_full;
	while (agree && (then.count || now.count)) {
		if (!take_pair(values, query->variable, &then, &now, &pair))
			return false;
		agree = is_same(&pair);
		free_pair(&pair);
	}
	return agree;
}

/* ---- Names ---- */

/**
 * struct naming - how the bytes of a struct value are named
 * @layout: of all of them
 * @made: the same, if it has been made for this purpose; for free()
 * @name: with which each path begins
 * @first_cell: is added to the first index, as a part of an array does not begin at cell 0
 */
struct naming {
	const struct layout *layout;
	struct layout *made;
	char name[PSM_NAME_SIZE];
	u64 first_cell;
};

/* Takes "[first..last]" from the name of a part of an array. Returns its number of cells, or 1. */
static u64 take_cells(struct naming *naming)
{
	char *bracket = strrchr(naming->name, '['), *end = NULL;
	u64 first = bracket ? strtoull(bracket + 1, &end, 10) : 0;

	if (!end || strncmp(end, "..", 2) != 0)
		return 1;
	*bracket = '\0';
	naming->first_cell = first;
	return strtoull(end + 2, NULL, 10) - first + 1;
}

/* Makes the value an array of @count of what it was. */
static void repeat(struct naming *naming, u64 count)
{
	struct layout *repeated = NULL;

	if (naming->layout)
		layout_repeat(naming->layout, count, &repeated);
	free(naming->made);
	naming->layout = naming->made = repeated;
}

/* Without a layout, a value is an array of numbers of its kind. */
static void name_by_kind(struct naming *naming, enum psmu_kind kind, u64 size)
{
	layout_of_kind(kind, size, &naming->made);
	naming->layout = naming->made;
}

/* Returns whether @naming covers the first @size bytes. Free its @made either way. */
static bool naming_init(struct naming *naming, const char *variable, const struct value_pair *pair,
			size_t size)
{
	const struct rr_value *value = &pair->now.head->value;
	u64 nr_cells, each = value->value_size ?: 1;

	*naming = (struct naming){ .layout = pair->layout };
	snprintf(naming->name, sizeof(naming->name), "%s", variable);
	nr_cells = value->flags & RR_VALUE_IN_ARRAY && value->content == RR_ONE_VALUE ?
			   take_cells(naming) :
			   1;
	if (!pair->layout && nr_cells)
		name_by_kind(naming, value->kind, each / nr_cells);
	if (!pair->layout && nr_cells > 1)
		repeat(naming, nr_cells);
	if (value->content == RR_SEVERAL_VALUES)
		repeat(naming, (size + each - 1) / each);
	return naming->layout && naming->layout->value_size >= size;
}

/* @path has no name in front. Returns the whole path, to be passed to free(). */
static char *full_path(const struct naming *naming, const char *path)
{
	char *rest;
	u64 index;

	if (*path != '[')
		return need_format("%s%s", naming->name, path);
	index = strtoull(path + 1, &rest, 10);
	return need_format("%s[%llu%s", naming->name, naming->first_cell + index, rest);
}

static char *leaf_text(const struct layout_part *leaf, const struct value *value)
{
	const char *element = value->bytes + leaf->offset;
	char *text = NULL;
	size_t size;
	FILE *out;

	if (leaf->offset + leaf->size > value->nr_known)
		return NULL;
	if (leaf->node->type == PSMU_FIELD_TEXT) {
		size = strnlen(element, leaf->size);
		return need_format("%.*s%s", (int)min_u64(size, MAX_SHOWN), element,
				   size > MAX_SHOWN ? "..." : "");
	}
	out = need(open_memstream(&text, &size));
	leaf_print(out, leaf->node, element);
	fclose(out);
	return need(text);
}

static const char *verb_of(const struct value_pair *pair)
{
	return pair->now.head->value.flags & RR_VALUE_IS_RESULT ? "reads" : "writes";
}

static void name_leaf(const struct naming *naming, const struct value_pair *pair, size_t offset,
		      struct value_difference *difference)
{
	struct layout_part leaf;
	char *path = need(layout_path_at(naming->layout, "", offset, &leaf));
	const char *quote = leaf.node->type == PSMU_FIELD_TEXT ? "\"" : "";

	difference->field = full_path(naming, path);
	difference->now = leaf_text(&leaf, &pair->now);
	difference->then = leaf_text(&leaf, &pair->then);
	if (difference->now && difference->then)
		difference->phrase = need_format("%s %s = %s%s%s, and before %s%s%s", verb_of(pair),
						 difference->field, quote, difference->now, quote,
						 quote, difference->then, quote);
	else
		difference->phrase = need_format("%s another %s", verb_of(pair), difference->field);
	free(path);
}

/* Cuts @path down to the smallest part that has the bytes from @first to @last. */
static void cut_to_common_part(const struct layout *layout, char *path, size_t first, size_t last)
{
	struct layout_part part;

	for (size_t length = strlen(path); length; path[--length] = '\0')
		if (layout_find(layout, path, &part) && part.offset <= first &&
		    last < part.offset + part.size)
			return;
}

/* Only the block of a sketch is known, from byte @first to byte @last. */
static void name_block(const struct naming *naming, const struct value_pair *pair, size_t first,
		       size_t last, struct value_difference *difference)
{
	struct layout_part leaf;
	char *start = need(layout_path_at(naming->layout, "", first, &leaf));
	char *end = need(layout_path_at(naming->layout, "", last, &leaf));
	char *from = full_path(naming, start), *to = full_path(naming, end);

	cut_to_common_part(naming->layout, start, first, last);
	difference->field = full_path(naming, start);
	difference->phrase = need_format("%s a value that first differs between %s and %s",
					 verb_of(pair), from, to);
	free(start);
	free(end);
	free(from);
	free(to);
}

/* Returns whether the pair is known to differ. */
static bool explain_pair(const char *variable, const struct value_pair *pair,
			 struct value_difference *difference)
{
	size_t first = nr_same(pair), last = first;
	bool is_exact = first < nr_comparable(pair);
	struct naming naming = { 0 };

	if (!is_exact && !pair->then.next_block_differs)
		return pair->then.head->value.size != pair->now.head->value.size;
	if (!is_exact)
		last = min_u64(first + SKETCH_BLOCK, pair->now.nr_known) - 1;

	if (pair->now.head->value.content == RR_PLAIN_BYTES ||
	    !naming_init(&naming, variable, pair, last + 1))
		difference->phrase =
			need_format("%s other bytes, from offset %zu on", verb_of(pair), first);
	else if (is_exact)
		name_leaf(&naming, pair, first, difference);
	else
		name_block(&naming, pair, first, last, difference);
	free(naming.made);
	return true;
}

void values_explain(struct later_values *values, const struct value_query *query,
		    struct value_difference *difference)
{
	struct piece_range then, now;
	struct value_pair pair;
	bool differs = false;

	find_ranges(values, query, &then, &now);
	while (!differs && take_pair(values, query->variable, &then, &now, &pair)) {
		differs = explain_pair(query->variable, &pair, difference);
		free_pair(&pair);
	}
}
