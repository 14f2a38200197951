/* SPDX-License-Identifier: MIT */
/* Variables' values and layouts, as an observer gets them. */
#ifndef PSMU_OBSERVE_VALUES_H
#define PSMU_OBSERVE_VALUES_H

#include "inspect/snapshot.h"
#include "layout/layout.h"
#include "runtime/policy/policy.h"

/**
 * struct value - what a variable holds
 * @info: as in a snapshot, but its @value has @size bytes
 * @size: how many bytes are at hand; fewer than @info.value_bytes if the rest was not copied
 * @value_size: the bytes in one value, also while the variable holds none
 * @layout: of one value, or NULL
 * @is_list: the variable is a container, which holds any number of values
 * @collects: its type puts the value together from collected ones
 * @is_raw: these are its data, since an observer cannot call its view; @layout does not apply
 * @lost: it holds something, but none of that could be had
 * @malformed: its layout or metadata cannot be read
 */
struct value {
	struct psmu_var_info info;
	u64 size;
	u64 value_size;
	const struct layout *layout;
	bool is_list;
	bool collects;
	bool is_raw;
	bool lost;
	bool malformed;
};

/**
 * struct viewer - reads variables where they are, without their locks; it has no lock itself
 * @engine: the connection to the domain
 * @policies: those of the built-in types, and all layouts that it has given out
 * @scratch: takes a copy of what a variable has collected, since sorting that writes
 */
struct viewer {
	struct engine *engine;
	struct policy_cache policies;
	struct heap scratch;
};

/* Returns 0 or -ENOMEM. Layouts last until viewer_close(), and equal ones have one address. */
int viewer_open(struct viewer *viewer, struct engine *engine);
void viewer_close(struct viewer *viewer);

/* Fills in @value, with its first PSMU_MAX_VIEW bytes in @var. @tick is the snapshot's. */
void viewer_look(struct viewer *viewer, struct snapshot_var *var, u64 tick, struct value *value);
/* After that, reads up to @most bytes. Returns their memory, for free(); or NULL to no effect. */
void *viewer_read(struct viewer *viewer, const struct snapshot_var *var, u64 tick,
		  struct value *value, u64 most);

/* These give @value the layout of the metadata at @meta, or @layout, which they take over. */
void viewer_load_layout(struct viewer *viewer, u64 meta, struct value *value);
void viewer_set_layout(struct viewer *viewer, struct layout *layout, struct value *value);

/* Whether a variable of this type is a container. */
bool type_is_list(const char *type, bool has_view);

/* Whether @value has its first @size bytes, or all that there are. */
static inline bool value_reaches(const struct value *value, u64 size)
{
	return value->lost ? !size : value->size >= min_u64(size, value->info.value_bytes);
}

/* snapshot_take(), and then the variables' first bytes. */
int snapshot_take_with_values(struct engine *engine, struct psmu_snapshot **result);

#endif /* PSMU_OBSERVE_VALUES_H */
