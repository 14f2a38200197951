// SPDX-License-Identifier: MIT
/* Reading, checking and adding to the layouts in shared memory. None of it is trusted. */
#include "runtime/var/layouts.h"

#include <stdlib.h>

#include "base/error.h"
#include "runtime/var/meta.h"

/* Each further layout of a variable is from another declaration, with a unit that was missing. */
#define MAX_VERSIONS PSM_MAX_CARRIERS

/* A private copy of a struct shared_layout. */
struct version {
	u64 older;
	char member[PSM_NAME_SIZE];
	struct layout *layout;
};

static int refuse_malformed(void)
{
	return set_error(-EINVAL, "the variable's layout in shared memory is malformed");
}

/* Returns 0, -EINVAL or -ENOMEM. */
static int load_version(struct heap *heap, u64 offset, u64 value_size, struct version *version)
{
	const struct shared_layout *shared =
		offset % BLOCK_UNIT ? NULL : heap_range(heap, offset, sizeof(*shared));
	u64 size = shared ? READ_ONCE(shared->image_size) : 0;
	int ret;

	*version = (struct version){};
	if (!shared || size > SEGMENT_MASK || !heap_range(heap, offset, sizeof(*shared) + size))
		return refuse_malformed();
	version->older = READ_ONCE(shared->older);
	memcpy(version->member, shared->member, sizeof(version->member) - 1);
	ret = layout_load(shared->image, size, &version->layout);
	if (!version->layout || version->layout->value_size == value_size)
		return ret;
	free(version->layout);
	version->layout = NULL;
	return refuse_malformed();
}

static struct var_meta *find_meta(struct heap *heap, u64 offset)
{
	return offset % BLOCK_UNIT ? NULL : heap_range(heap, offset, sizeof(struct var_meta));
}

static u64 newest_of(const struct var_meta *meta)
{
	/* Pairs with the exchange in var_layout_share(). */
	return smp_load_acquire(&meta->layout);
}

/*
 * For observers too. Sets *@result to the variable's layout, with every unit that has been stated,
 * to be passed to free(); or to NULL if it has none. Returns 0, -EINVAL or -ENOMEM.
 */
int var_layout_load(struct heap *heap, u64 meta, struct layout **result)
{
	const struct var_meta *found = find_meta(heap, meta);
	u64 newest = found ? newest_of(found) : 0;
	struct version version = {};
	int ret = newest ? load_version(heap, newest, READ_ONCE(found->value_size), &version) : 0;

	*result = version.layout;
	return ret;
}

/* Of the layouts that differ from @own, the oldest has the last word: its member stated the unit. */
static int check_from(struct heap *heap, u64 offset, u64 value_size, const char *name,
		      struct layout_party own)
{
	struct version version;
	int ret = 0, left;

	for (left = MAX_VERSIONS; offset && left; offset = version.older, left--) {
		int error = load_version(heap, offset, value_size, &version);

		if (error)
			return error;
		error = layouts_check(name, (struct layout_party){ version.layout, version.member },
				      own);
		free(version.layout);
		if (!error)
			break;
		ret = error;
	}
	return ret;
}

/* Returns 0 if the variable has no layout, or one that agrees; -EPROTOTYPE, -EINVAL or -ENOMEM. */
int var_layout_check(struct heap *heap, u64 meta, const char *name, struct layout_party own)
{
	const struct var_meta *found = find_meta(heap, meta);

	return found ? check_from(heap, newest_of(found), found->value_size, name, own) :
		       refuse_malformed();
}

/* Sets *@result to what follows the layout at @newest: @own with its units, or NULL for nothing. */
static int make_successor(struct heap *heap, u64 newest, const struct layout *own,
			  struct layout **result)
{
	struct version version;
	int ret;

	*result = NULL;
	if (!newest)
		return layout_load(own->image, own->image_size, result);
	ret = load_version(heap, newest, own->value_size, &version);
	if (!ret && layout_adds_units(own, version.layout))
		ret = layout_merge_units(own, version.layout, result);
	free(version.layout);
	return ret;
}

/* As var_layout_check(), and then gives the variable the layout, or the units that it lacks. */
int var_layout_share(struct heap *heap, u64 meta, const char *name, struct layout_party own)
{
	struct var_meta *found = find_meta(heap, meta);

	while (found) {
		u64 offset, newest = newest_of(found);
		struct shared_layout *shared;
		struct layout *layout = NULL;
		int ret = check_from(heap, newest, found->value_size, name, own) ?:
				  make_successor(heap, newest, own.layout, &layout);

		if (!layout)
			return ret;
		offset = heap_alloc(heap, meta, sizeof(*shared) + layout->image_size);
		if (offset) {
			shared = heap_at(heap, offset);
			shared->older = newest;
			shared->image_size = layout->image_size;
			snprintf(shared->member, sizeof(shared->member), "%s", own.member);
			memcpy(shared->image, layout->image, layout->image_size);
		}
		free(layout);
		if (!offset)
			return -ENOMEM;
		if (try_cmpxchg(&found->layout, &newest, offset))
			return 0;
		heap_free(heap, offset);
	}
	return refuse_malformed();
}
