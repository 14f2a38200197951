// SPDX-License-Identifier: MIT
/*
 * A layout's image, as a faulty member or a damaged file could give it. What layout_load() accepts goes to
 * every function that takes a layout, and their results must fit together.
 */
#include <stdlib.h>

#include "fuzz/fuzz.h"
#include "layout/layout.h"

#define MUST(condition) ((condition) ? (void)0 : abort())

/* Of a larger value only the layout is tried, and of more leaves only the first. */
#define MAX_VALUE_SIZE 2048
#define MAX_LEAVES 64

/* @value is NULL if it would be too large. @end is where the last leaf has ended. */
struct trial {
	const struct layout *layout;
	FILE *sink;
	char *value;
	u64 end;
	u64 nr_leaves;
};

static int try_leaf(const char *path, const struct layout_part *leaf, void *context)
{
	struct trial *trial = context;
	const struct layout *layout = trial->layout;
	struct layout_part found;
	char *again;

	MUST(leaf->offset >= trial->end && leaf->size == leaf->node->element_size);
	trial->end = leaf->offset + leaf->size;
	MUST(trial->end <= layout->value_size);
	again = layout_path_at(layout, "", trial->end - 1, &found);
	MUST(again && !strcmp(again, path) && found.offset == leaf->offset);
	free(again);
	/* Names with dots can give two parts one path, so this may be another. */
	MUST(layout_find(layout, path, &found) && found.offset + found.size <= layout->value_size);
	node_print_type(trial->sink, layout, leaf->node);
	if (trial->value)
		leaf_print(trial->sink, leaf->node, trial->value + leaf->offset);
	return ++trial->nr_leaves == MAX_LEAVES;
}

/* A value must not change by losing its padding, and must by any change that counts. */
static void try_value(const struct layout *layout, const char *value, u64 changed)
{
	char *copy = malloc(layout->value_size);
	struct layout_part part;
	u64 offset;

	MUST(copy);
	layout_clear_padding(layout, memcpy(copy, value, layout->value_size));
	MUST(!layout_values_differ(layout, value, copy, &offset));
	MUST(layout_hash(layout, 1, value) == layout_hash(layout, 1, copy));
	copy[changed] ^= 1;
	if (layout_values_differ(layout, value, copy, &offset))
		MUST(offset == changed);
	else
		MUST(layout_has_padding(layout));
	free(layout_path_at(layout, "", changed, &part));
	MUST(changed - part.offset < part.size);

	MUST(layout_find(layout, "", &part));
	layout_parse(layout, &part, "[{a: 1}]", memset(copy, 0, layout->value_size));
	free(copy);
}

static void try_copies(const struct layout *layout)
{
	struct psmu_layout *exported = layout_export(layout);
	struct layout_cache cache = {};
	struct layout *copy;

	MUST(exported && !layout_build(exported, NULL, &copy));
	MUST(layouts_are_identical(layout, copy) && layout_cache_add(&cache, copy) == copy);
	MUST(!layout_merge_units(layout, layout, &copy));
	MUST(layouts_are_identical(layout, layout_cache_add(&cache, copy)));
	if (!layout_repeat(layout, 3, &copy)) {
		MUST(layout_nr_leaves(copy) == 3 * layout_nr_leaves(layout));
		free(copy);
	}
	layout_cache_destroy(&cache);
	free(exported);
}

static bool agree(const struct layout *a, const struct layout *b)
{
	return !layouts_check("x", (struct layout_party){ a, "a" },
			      (struct layout_party){ b, "b" });
}

/* The other layout has one bit of the image changed, so that it differs deep inside if at all. */
static void try_neighbour(const struct layout *layout, size_t bit)
{
	char *image = malloc(layout->image_size);
	struct layout *other, *merged;

	MUST(image);
	memcpy(image, layout->image, layout->image_size);
	image[bit / 8 % layout->image_size] ^= (char)(1 << bit % 8);
	if (!layout_load(image, layout->image_size, &other)) {
		MUST(agree(layout, other) == agree(other, layout));
		if (agree(layout, other)) {
			MUST(!layout_merge_units(layout, other, &merged));
			MUST(agree(merged, other) && !layout_adds_units(other, merged));
			free(merged);
		}
		free(other);
	}
	free(image);
}

static void try_layout(const struct layout *layout, const uint8_t *data, size_t size)
{
	static FILE *sink;
	struct trial trial = { .layout = layout };
	size_t i, choice = 0;

	sink = sink ?: fopen("/dev/null", "we");
	MUST(sink && size && layout->value_size);
	trial.sink = sink;
	for (i = 0; i < size; i++)
		choice = 31 * choice + data[i];
	if (layout->value_size <= MAX_VALUE_SIZE) {
		trial.value = malloc(layout->value_size);
		MUST(trial.value);
		for (i = 0; i < layout->value_size; i++)
			trial.value[i] = (char)data[(choice + i) % size];
		try_value(layout, trial.value, choice % layout->value_size);
	}
	layout_walk(layout, "", try_leaf, &trial);
	MUST(trial.nr_leaves == min_u64(layout_nr_leaves(layout), MAX_LEAVES));
	MUST(agree(layout, layout));
	try_copies(layout);
	for (i = 0; i < 8; i++)
		try_neighbour(layout, choice * (2 * i + 1));
	free(trial.value);
}

static void try_image(const uint8_t *data, size_t size)
{
	struct layout *layout;

	if (layout_load(data, size, &layout))
		return;
	try_layout(layout, data, size);
	free(layout);
}

/* Each input is tried as it is, and again with a text_size that fits, so that names can grow. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct layout_head head;
	uint8_t *copy;

	try_image(data, size);
	if (size < sizeof(head))
		return 0;
	copy = malloc(size);
	MUST(copy);
	memcpy(&head, memcpy(copy, data, size), sizeof(head));
	head.text_size = size - sizeof(head) - head.nr_nodes * sizeof(struct layout_node) -
			 head.nr_lengths * sizeof(u64);
	if (memcmp(&head, data, sizeof(head)) != 0)
		try_image(memcpy(copy, &head, sizeof(head)), size);
	free(copy);
	return 0;
}
