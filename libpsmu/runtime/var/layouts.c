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
	return set_error(-EINVAL, "the layout in shared memory is malformed");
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

static u64 newest_of(const struct var_meta *meta)
{
	/* Pairs with the exchange in add_version(). */
	return smp_load_acquire(&meta->layout);
}

/*
 * For observers too. Sets *@result to the variable's layout, with every unit that has been stated,
 * to be passed to free(); or to NULL if it has none. Returns 0, -EINVAL or -ENOMEM.
 */
int var_layout_load(struct heap *heap, u64 meta, struct layout **result)
{
	const struct var_meta *found = var_meta_find(heap, meta);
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
	const struct var_meta *found = var_meta_find(heap, meta);

	return found ? check_from(heap, newest_of(found), found->value_size, name, own) :
		       refuse_malformed();
}

/* Sets *@merged to @own with the units of the layout at @newest; or to NULL if it adds none. */
static int merge_with(struct heap *heap, u64 newest, const struct layout *own,
		      struct layout **merged)
{
	struct version version;
	int ret = load_version(heap, newest, own->value_size, &version);

	/* A check has passed, but it was of another copy, and shared memory may have changed. */
	if (version.layout && version.layout->nr_nodes != own->nr_nodes)
		ret = refuse_malformed();
	if (!ret && layout_adds_units(own, version.layout))
		ret = layout_merge_units(own, version.layout, merged);
	free(version.layout);
	return ret;
}

/* Puts @given in front of @newest. Returns 0; -ENOMEM; or -EAGAIN, if another has been quicker. */
static int add_version(struct heap *heap, u64 meta, u64 newest, struct layout_party given)
{
	size_t size = given.layout->image_size;
	u64 offset = heap_alloc(heap, meta, sizeof(struct shared_layout) + size);
	struct shared_layout *shared;

	if (!offset)
		return -ENOMEM;
	shared = heap_at(heap, offset);
	shared->older = newest;
	shared->image_size = size;
	snprintf(shared->member, sizeof(shared->member), "%s", given.member);
	memcpy(shared->image, given.layout->image, size);
	/* Pairs with the acquire in newest_of(). */
	if (try_cmpxchg(&((struct var_meta *)heap_at(heap, meta))->layout, &newest, offset))
		return 0;
	heap_free(heap, offset);
	return -EAGAIN;
}

static int try_to_share(struct heap *heap, u64 meta, const char *name, struct layout_party own)
{
	const struct var_meta *found = var_meta_find(heap, meta);
	struct layout *merged = NULL;
	u64 newest;
	int ret;

	if (!found)
		return refuse_malformed();
	newest = newest_of(found);
	if (!newest)
		return add_version(heap, meta, 0, own);
	ret = check_from(heap, newest, found->value_size, name, own);
	if (!ret)
		ret = merge_with(heap, newest, own.layout, &merged);
	if (merged)
		ret = add_version(heap, meta, newest, (struct layout_party){ merged, own.member });
	free(merged);
	return ret;
}

/* As var_layout_check(), and then gives the variable the layout, or the units that it lacks. */
int var_layout_share(struct heap *heap, u64 meta, const char *name, struct layout_party own)
{
	int ret;

	while ((ret = try_to_share(heap, meta, name, own)) == -EAGAIN)
		continue;
	return ret;
}
