// SPDX-License-Identifier: MIT
/* Hashing and comparing values, without their padding. */
#include "base/hash.h"
#include "layout/layout.h"

/* Is given @size bytes from @offset that count, or one text. True ends the walk. */
typedef bool (*run_fn)(u64 offset, u64 size, bool is_text, void *context);

/* Goes through @size bytes of @node's elements, but for the padding between fields, in rising order. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static bool walk_elements(const struct layout *layout, const struct layout_node *node, u64 offset,
			  u64 size, run_fn fn, void *context)
{
	u64 end = offset + size;
	const struct layout_node *field;

	if (layout->dense[node - layout->nodes])
		return fn(offset, end - offset, false, context);
	for (; offset < end; offset += node->element_size) {
		if (node->type == PSMU_FIELD_TEXT && fn(offset, node->element_size, true, context))
			return true;
		for_each_field(field, layout, node) {
			if (walk_elements(layout, field, offset + field->offset,
					  node_size(layout, field), fn, context))
				return true;
		}
	}
	return false;
}

static bool walk_runs(const struct layout *layout, run_fn fn, void *context)
{
	return walk_elements(layout, layout->nodes, 0, node_size(layout, layout->nodes), fn,
			     context);
}

struct hasher {
	const char *value;
	u64 hash;
};

static bool hash_run(u64 offset, u64 size, bool is_text, void *context)
{
	struct hasher *hasher = context;
	const char *run = hasher->value + offset;

	hasher->hash = hash_words(hasher->hash, run, is_text ? strnlen(run, size) : size);
	return false;
}

/* Without padding, this is hash_words() of the whole value. */
u64 layout_hash(const struct layout *layout, u64 hash, const void *value)
{
	struct hasher hasher = { value, hash };

	walk_runs(layout, hash_run, &hasher);
	return hasher.hash;
}

struct comparison {
	const char *a;
	const char *b;
	u64 offset;
};

static bool run_differs(u64 offset, u64 size, bool is_text, void *context)
{
	struct comparison *comparison = context;
	const char *a = comparison->a, *b = comparison->b;

	if (!(is_text ? strncmp(a + offset, b + offset, size) :
			memcmp(a + offset, b + offset, size)))
		return false;
	/* Bounded, in case a value has changed meanwhile. */
	while (--size && a[offset] == b[offset])
		offset++;
	comparison->offset = offset;
	return true;
}

/* Compares bits, so a NaN equals itself. *@offset gets the first byte that differs, if one does. */
bool layout_values_differ(const struct layout *layout, const void *a, const void *b, u64 *offset)
{
	struct comparison comparison = { a, b, 0 };
	bool differ = walk_runs(layout, run_differs, &comparison);

	*offset = comparison.offset;
	return differ;
}

/* @end is where the last run has ended. */
struct cleaner {
	char *value;
	u64 end;
};

static bool clear_before_run(u64 offset, u64 size, bool is_text, void *context)
{
	struct cleaner *cleaner = context;

	memset(cleaner->value + cleaner->end, 0, offset - cleaner->end);
	cleaner->end = offset + (is_text ? strnlen(cleaner->value + offset, size) : size);
	return false;
}

void layout_clear_padding(const struct layout *layout, void *value)
{
	struct cleaner cleaner = { value, 0 };

	walk_runs(layout, clear_before_run, &cleaner);
	clear_before_run(layout->value_size, 0, false, &cleaner);
}

/* As layout_clear_padding(), for @bytes that hold only @part. */
void layout_clear_part_padding(const struct layout *layout, const struct layout_part *part,
			       void *bytes)
{
	struct cleaner cleaner = { bytes, 0 };

	walk_elements(layout, part->node, 0, part->size, clear_before_run, &cleaner);
	clear_before_run(part->size, 0, false, &cleaner);
}
