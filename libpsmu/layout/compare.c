// SPDX-License-Identifier: MIT
/* Whether two layouts agree, and if not, the first field in which they differ. */
#include "base/error.h"
#include "layout/layout.h"

#define PHRASE_SIZE 512

/* One of the two layouts. @path has the nodes from the root to the one that differs. */
struct side {
	const struct layout *layout;
	const struct layout_node *path[PSMU_MAX_NESTING + 2];
};

enum difference {
	SAME,
	OTHER_NAME,
	OTHER_TYPE,
	OTHER_OFFSET,
	OTHER_UNIT,
	OTHER_SIZE,
};

static bool types_agree(const struct side sides[2], unsigned int depth)
{
	const struct layout_node *a = sides[0].path[depth], *b = sides[1].path[depth];

	return a->type == b->type && a->rank == b->rank &&
	       (a->type == PSMU_FIELD_STRUCT || a->element_size == b->element_size) &&
	       !memcmp(node_shape(sides[0].layout, a), node_shape(sides[1].layout, b),
		       a->rank * sizeof(u64));
}

/* Moves the path at @depth to the next field of its struct, the first after NULL; or to NULL. */
static bool next_field(struct side *side, unsigned int depth)
{
	const struct layout_node *outer = side->path[depth - 1], *field = side->path[depth];

	field = field ? side->layout->nodes + field->end : outer + 1;
	side->path[depth] = field < side->layout->nodes + outer->end ? field : NULL;
	return side->path[depth];
}

/* Compares the nodes at *@depth. If they differ, that gets the depth of the field that does. */
/* NOLINTNEXTLINE(misc-no-recursion): at most PSMU_MAX_NESTING deep. */
static enum difference compare(struct side sides[2], unsigned int *depth)
{
	const struct layout_node *a = sides[0].path[*depth], *b = sides[1].path[*depth];
	const struct layout *first = sides[0].layout, *second = sides[1].layout;

	if (!a || !b || strcmp(node_name(first, a), node_name(second, b)) != 0)
		return OTHER_NAME;
	if (!types_agree(sides, *depth))
		return OTHER_TYPE;
	if (a->offset != b->offset)
		return OTHER_OFFSET;
	if (a->unit && b->unit && strcmp(node_unit(first, a), node_unit(second, b)) != 0)
		return OTHER_UNIT;

	++*depth;
	sides[0].path[*depth] = NULL;
	sides[1].path[*depth] = NULL;
	while (next_field(&sides[0], *depth) + next_field(&sides[1], *depth)) {
		enum difference difference = compare(sides, depth);

		if (difference)
			return difference;
	}
	--*depth;
	return a->element_size == b->element_size ? SAME : OTHER_SIZE;
}

static void print_path(FILE *out, const char *name, const struct side *side, unsigned int depth)
{
	unsigned int i;

	fputs(name, out);
	for (i = 1; i <= depth; i++)
		fprintf(out, "%s.%.200s", side->path[i - 1]->rank ? "[]" : "",
			node_name(side->layout, side->path[i]));
}

/* Says what one side has where the two differ. */
static void print_side(FILE *out, const char *name, const struct side *side, unsigned int depth,
		       enum difference difference)
{
	const struct layout_node *node = side->path[depth];

	if (!node) {
		fputs("no further field in ", out);
		print_path(out, name, side, depth - 1);
		return;
	}
	print_path(out, name, side, depth);
	if (difference == OTHER_TYPE) {
		fputs(" as ", out);
		node_print_type(out, side->layout, node);
	} else if (difference == OTHER_UNIT) {
		fprintf(out, " in '%.100s'", node_unit(side->layout, node));
	} else if (difference == OTHER_SIZE) {
		fprintf(out, " padded to %llu bytes", node->element_size);
	} else {
		fprintf(out, " at byte %llu", node->offset);
	}
}

/* Returns 0, or -EPROTOTYPE with a last error that names both members. @name is the variable's. */
int layouts_check(const char *name, struct layout_party first, struct layout_party second)
{
	struct side sides[] = { { first.layout, { first.layout->nodes } },
				{ second.layout, { second.layout->nodes } } };
	char phrases[2][PHRASE_SIZE] = { "one", "another" };
	unsigned int i, depth = 0;
	enum difference difference = compare(sides, &depth);

	if (!difference)
		return 0;
	for (i = 0; i < ARRAY_SIZE(sides); i++) {
		FILE *out = fmemopen(phrases[i], PHRASE_SIZE - 1, "w");

		if (!out)
			continue;
		print_side(out, name, &sides[i], depth, difference);
		fclose(out);
	}
	return set_error(-EPROTOTYPE, "the layouts of '%s' differ: '%s' has %s, and '%s' has %s",
			 name, first.member, phrases[0], second.member, phrases[1]);
}

/* Whether @layout states a unit that @to does not. The two must agree. */
bool layout_adds_units(const struct layout *layout, const struct layout *to)
{
	u32 i;

	for (i = 0; i < layout->nr_nodes; i++) {
		if (layout->nodes[i].unit && !to->nodes[i].unit)
			return true;
	}
	return false;
}
