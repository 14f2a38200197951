/* SPDX-License-Identifier: MIT */
/* A variable's layout in shared memory, where members and tools find it through its metadata. */
#ifndef PSMU_RUNTIME_VAR_LAYOUTS_H
#define PSMU_RUNTIME_VAR_LAYOUTS_H

#include "layout/layout.h"
#include "runtime/var/var.h"

/**
 * struct shared_layout - a layout that a member has given a variable; it never changes
 * @older: the offset of the one before, or 0. There is a further one only if it states more units.
 * @image_size: the bytes in @image
 * @member: who has given it
 * @image: with the units of all older ones
 */
struct shared_layout {
	__aligned_u64 older;
	__aligned_u64 image_size;
	char member[PSM_NAME_SIZE];
	__aligned_u64 image[];
};

/* @meta is the offset of the variable's struct var_meta. */
int var_layout_load(struct heap *heap, u64 meta, struct layout **result);
int var_layout_check(struct heap *heap, u64 meta, const char *name, struct layout_party own);
int var_layout_share(struct heap *heap, u64 meta, const char *name, struct layout_party own);

#endif /* PSMU_RUNTIME_VAR_LAYOUTS_H */
