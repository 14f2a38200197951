// SPDX-License-Identifier: MIT
/* Whether two layouts agree, and if not, the first field in which they differ. */
#include <stdlib.h>

#include "base/error.h"
#include "layout/layout.h"

/* How much of a long phrase is kept. Its end has the field, and both must fit in one error. */
#define PHRASE_HEAD 200
#define PHRASE_TAIL 500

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
	for (i = 0; i <= depth && side->path[i]; i++) {
		if (i)
			fprintf(out, ".%s", node_name(side->layout, side->path[i]));
		if (i < depth && side->path[i]->rank)
			fputs("[]", out);
	}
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

/* As print_side(), to be passed to free(); or NULL if memory is short. */
static char *phrase_of(const char *name, const struct side *side, unsigned int depth,
		       enum difference difference)
{
	char *phrase = NULL;
	size_t length = 0;
	FILE *out = open_memstream(&phrase, &length);

	if (!out)
		return NULL;
	print_side(out, name, side, depth, difference);
	fclose(out);
	if (phrase && length > PHRASE_HEAD + strlen("...") + PHRASE_TAIL)
		memmove(stpcpy(phrase + PHRASE_HEAD, "..."), phrase + length - PHRASE_TAIL,
			PHRASE_TAIL + 1);
	return phrase;
}

/* Returns 0, or -EPROTOTYPE with a last error that names both members. @name is the variable's. */
int layouts_check(const char *name, struct layout_party first, struct layout_party second)
{
	struct side sides[] = { { first.layout, { first.layout->nodes } },
				{ second.layout, { second.layout->nodes } } };
	unsigned int depth = 0;
	enum difference difference = compare(sides, &depth);
	char *phrases[2];

	if (!difference)
		return 0;
	phrases[0] = phrase_of(name, &sides[0], depth, difference);
	phrases[1] = phrase_of(name, &sides[1], depth, difference);
	set_error(-EPROTOTYPE, "the layouts of '%s' differ: '%s' has %s, and '%s' has %s", name,
		  first.member, phrases[0] ?: "one", second.member, phrases[1] ?: "another");
	free(phrases[0]);
	free(phrases[1]);
	return -EPROTOTYPE;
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
