// SPDX-License-Identifier: MIT
/*
 * Reading variables from outside, without their locks.
 *
 * The domain may be another user's, and may be running. So each offset is read once
 * and checked, and the built-in types' views are safe on any bytes.
 */
#include "observe/values.h"

#include <psmu/containers.h>
#include <psmu/port.h>
#include <stdlib.h>

#include "runtime/fault/backup.h"
#include "runtime/var/layouts.h"

/* Limits on the collected values of one variable. They also end a list that runs in a circle. */
#define SNAPSHOT_SCRATCH_SIZE (16ULL << 20)
#define VIEWER_SCRATCH_SIZE (128ULL << 20)

static const struct psmu_type *built_in(const char *name)
{
	const struct psmu_type *const types[] = { PSMU_SIGNAL, PSMU_VAR,     PSMU_REG,
						  PSMU_MVAR,   PSMU_IVAR,    PSMU_COUNTER,
						  PSMU_FIFO,   PSMU_EVENT,   PSMU_SET,
						  PSMU_MAP,    PSMU_CONSOLE, PSMU_INPUT };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(types); i++) {
		if (!strcmp(types[i]->name, name))
			return types[i];
	}
	return NULL;
}

bool type_is_list(const char *type, bool has_view)
{
	const struct psmu_type *known = built_in(type);

	if (known)
		return known->view && known != PSMU_SIGNAL && known != PSMU_MVAR &&
		       known != PSMU_IVAR;
	return has_view;
}

/* A user's type may have the name of a built-in one, but hardly its methods too. */
static bool has_built_in_type(const struct snapshot_var *var)
{
	const struct psmu_type *type = built_in(var->info.type);
	size_t i;

	if (!type || type->nr_methods != var->policy->nr_methods)
		return false;
	for (i = 0; i < type->nr_methods; i++) {
		if (strcmp(type->methods[i].name, var->policy->method_names[i]) != 0)
			return false;
	}
	return true;
}

/* Stands in for a user's combine function, which an observer cannot call. */
static void cannot_combine(void *sum, const void *value, size_t size, void *failed)
{
	*(bool *)failed = true;
}

static bool describe(struct viewer *viewer, const struct snapshot_var *var,
		     const struct var_meta *meta, struct psmu_var *description, bool *failed)
{
	const struct psmu_type *type = built_in(var->info.type);
	struct psmu_var_opts opts = { .size = sizeof(opts),
				      .value_size = meta->value_size,
				      .key_size = meta->key_size,
				      .capacity = meta->capacity,
				      .kind = meta->kind,
				      .op = meta->op,
				      .flags = meta->flags & PSMU_ORDERED };

	if (meta->op == PSMU_OP_DEFAULT) {
		opts.combine = cannot_combine;
		opts.context = failed;
	}
	/* Or var_describe() might fill an initial value of any size that @meta states. */
	if (meta->value_size > var->info.bytes) {
		opts.combine = NULL;
		opts.op = PSMU_OP_NONE;
	}
	if (!type || var_describe(description, &viewer->policies, "-", type, &opts))
		return false;
	var_forget_initial(description, &opts);
	/* A view may count on the alignment of a block. */
	return description->object.data_size == var->info.bytes &&
	       !(type->view && meta->data % BLOCK_UNIT);
}

static void *find_data(struct engine *engine, const struct snapshot_var *var,
		       const struct var_meta *meta, struct psm_cell *cell)
{
	if (meta->data)
		return heap_range(&engine->values, meta->data, var->info.bytes);
	return var->info.bytes > sizeof(cell->user) ? NULL : cell->user;
}

/* For a type that is not built in, or metadata that does not fit the type. */
static s64 view_data(const struct snapshot_var *var, const struct var_meta *meta, const void *data,
		     struct value *value, void *to, size_t room)
{
	enum psmu_kind kind = meta->kind <= PSMU_F32 ? meta->kind : PSMU_BYTES;

	value->malformed = has_built_in_type(var);
	if (var->info.bytes == meta->value_size && !(meta->value_size % kind_size(kind)))
		value->info.kind = kind;
	value->is_raw = meta->has_view;
	value->is_list = meta->has_view;
	value->value_size = meta->has_view ? meta->value_size : var->info.bytes;
	memcpy(to, data, min_u64(var->info.bytes, room));
	return (s64)var->info.bytes;
}

static bool shows_damage(u8 damage, const struct var_meta *meta)
{
	return damage == PSM_DAMAGE_DONE ||
	       (damage == DAMAGE_ROLLED_BACK && !meta->is_wanted_whole);
}

/*
 * Shows a damaged variable as its readers will find it, if they roll it back: @known gets data and
 * collected values of its own. Returns that data, to be passed to free(); or NULL.
 */
static void *roll_copy_back(struct heap *heap, const struct snapshot_var *var,
			    const struct var_meta *meta, struct psmu_var *known,
			    struct value *value)
{
	struct backup backup;
	const void *bytes;
	void *copy;

	if (!meta->is_wanted_whole || !backup_find(heap, meta, var->info.bytes, &backup, &bytes))
		return NULL;
	if (backup.kind == BACKUP_COMPLETE) {
		value->info.damaged = false;
		return NULL;
	}
	copy = aligned_alloc(BLOCK_UNIT, align_up(var->info.bytes + 1, BLOCK_UNIT));
	if (!copy)
		return NULL;
	known->object.data = memcpy(copy, known->object.data, var->info.bytes);
	backup_apply(&backup, bytes, copy);
	value->info.damaged = collections_rewind(
		known, (struct collections_mark){ .count = backup.collections.count });
	if (backup.state % PSM_MAX_STATES < var->policy->nr_states)
		value->info.state = var->policy->state_names[backup.state % PSM_MAX_STATES];
	return copy;
}

/* Copies up to @room bytes. Returns the size of the whole value, or -1 if there is none to show. */
static s64 view(struct viewer *viewer, const struct snapshot_var *var, u64 tick,
		struct value *value, void *to, size_t room)
{
	struct engine *engine = viewer->engine;
	const struct var_meta *shared = var_meta_find(&engine->values, var->raw->cookie);
	const struct psm_counters *counters;
	struct psmu_var known;
	struct psm_cell *cell;
	struct var_meta meta;
	bool failed = false;
	void *data = NULL, *copy = NULL;
	s64 size;

	if (var->raw->id > engine->max_variables ||
	    engine_find_cell(engine, var->raw->id, &cell, &counters))
		return -1;
	if (shared) {
		meta = *shared;
		barrier();
		value->info.damaged = shows_damage(READ_ONCE(cell->damage), &meta);
		data = find_data(engine, var, &meta, cell);
	}
	if (!data) {
		value->malformed = true;
		value->lost = true;
		return -1;
	}
	if (!describe(viewer, var, &meta, &known, &failed))
		return view_data(var, &meta, data, value, to, room);
	value->info.kind = var_view_kind(&known);
	value->value_size = var_view_size(&known);
	value->is_list = type_is_list(var->info.type, meta.has_view);
	value->collects = meta.collections;
	/* If no thread has used it in this tick, it still holds an earlier tick's value. */
	if (known.policy->type->flags & PSMU_TYPE_RESETS &&
	    READ_ONCE(cell->state) >> PSM_STATE_SHIFT != tick) {
		value->info.damaged &= !meta.is_wanted_whole;
		return -1;
	}

	known.object.data = data;
	known.heap = &viewer->scratch;
	if (meta.collections && collections_copy(&known, &engine->values, meta.collections)) {
		size = -1;
	} else {
		if (value->info.damaged)
			copy = roll_copy_back(&engine->values, var, &meta, &known, value);
		size = var_view(&known, to, room);
	}
	free(copy);
	heap_free(known.heap, known.collections);
	value->lost = failed || (size < 0 && value->collects);
	return failed ? -1 : size;
}

/* Returns whether there is a value. */
static bool copy_unlocked(struct viewer *viewer, const struct snapshot_var *var, u64 tick,
			  struct value *value, void *to, size_t room)
{
	s64 size = viewer->engine->values.nr_mapped ? view(viewer, var, tick, value, to, room) : -1;

	if (size < 0)
		return false;
	value->info.value = to;
	value->info.value_bytes = size;
	value->size = min_u64(size, room);
	return true;
}

void viewer_set_layout(struct viewer *viewer, struct layout *layout, struct value *value)
{
	/* The data of a user's type without a view may be something other than its value. */
	if (layout->value_size == value->value_size)
		value->layout = layout_cache_add(&viewer->policies.layouts, layout);
	else
		free(layout);
}

void viewer_load_layout(struct viewer *viewer, u64 meta, struct value *value)
{
	struct layout *layout;

	/* A layout that was read before stays right, since none ever changes. */
	if (var_layout_load(&viewer->engine->values, meta, &layout))
		value->malformed = !value->layout;
	if (layout)
		viewer_set_layout(viewer, layout, value);
}

void viewer_look(struct viewer *viewer, struct snapshot_var *var, u64 tick, struct value *value)
{
	*value = (struct value){ .info = var->info };
	copy_unlocked(viewer, var, tick, value, var->view, sizeof(var->view));
	if (!value->malformed)
		viewer_load_layout(viewer, var->raw->cookie, value);
}

static u64 room_for(const struct snapshot_var *var, const struct value *value)
{
	/* An ordered signal can be combined only with room for all of it. */
	if (value->lost)
		return min_u64(value->value_size, var->info.bytes);
	/* A container may grow before it is read again. */
	return value->info.value_bytes * (value->is_list ? 2 : 1);
}

void *viewer_read(struct viewer *viewer, const struct snapshot_var *var, u64 tick,
		  struct value *value, u64 most)
{
	u64 room = min_u64(room_for(var, value), value->lost ? UINT64_MAX : most);
	struct value larger = *value;
	void *memory = NULL;

	if (!value_reaches(value, most) && room <= SIZE_MAX)
		memory = calloc(1, room ?: 1);
	/* Metadata that has changed meanwhile might not fit the layout. */
	if (!memory || !copy_unlocked(viewer, var, tick, &larger, memory, room) ||
	    larger.value_size != value->value_size) {
		free(memory);
		return NULL;
	}
	*value = larger;
	return memory;
}

static int open_with_scratch(struct viewer *viewer, struct engine *engine, u64 scratch_size)
{
	*viewer = (struct viewer){ .engine = engine };
	return heap_create_private(&viewer->scratch, scratch_size);
}

int viewer_open(struct viewer *viewer, struct engine *engine)
{
	return open_with_scratch(viewer, engine, VIEWER_SCRATCH_SIZE);
}

void viewer_close(struct viewer *viewer)
{
	heap_close(&viewer->scratch);
	policy_cache_destroy(&viewer->policies);
}

int snapshot_take_with_values(struct engine *engine, struct psmu_snapshot **result)
{
	int ret = snapshot_take(engine, result);
	struct viewer viewer;
	size_t i;

	if (ret || !engine->values.nr_mapped)
		return ret;
	ret = open_with_scratch(&viewer, engine, SNAPSHOT_SCRATCH_SIZE);
	if (ret) {
		psmu_snapshot_destroy(*result);
		return ret;
	}
	for (i = 0; i < (*result)->info.nr_vars; i++) {
		struct snapshot_var *var = &(*result)->vars[i];
		struct value value = { .info = var->info };

		copy_unlocked(&viewer, var, (*result)->info.tick, &value, var->view,
			      sizeof(var->view));
		var->info = value.info;
	}
	viewer_close(&viewer);
	return 0;
}

int psmu_snapshot_take(struct psmu_domain *domain, struct psmu_snapshot **snapshot)
{
	return snapshot_take_with_values(&domain->engine, snapshot);
}

int psmu_snapshot_open(enum psmu_engine engine, uint64_t id, struct psmu_snapshot **snapshot)
{
	struct engine observer;
	int ret = engine_open(&observer, engine, id);

	if (ret)
		return ret;
	ret = snapshot_take_with_values(&observer, snapshot);
	observer.ops->close(&observer);
	return ret;
}
