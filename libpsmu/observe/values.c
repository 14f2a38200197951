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

#include "runtime/var/meta.h"

#define SCRATCH_SIZE (16ULL << 20)

/* @scratch takes a copy of what a variable has collected, since sorting that writes. */
struct viewer {
	struct engine *engine;
	struct policy_cache policies;
	struct heap scratch;
};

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
	if (!type || var_describe(description, &viewer->policies, "-", type, &opts))
		return false;
	var_forget_initial(description, &opts);
	return description->object.data_size == var->info.bytes;
}

static void *find_data(struct engine *engine, const struct snapshot_var *var,
		       const struct var_meta *meta, struct psm_cell *cell)
{
	if (meta->data)
		return heap_range(&engine->values, meta->data, var->info.bytes);
	return var->info.bytes > sizeof(cell->user) ? NULL : cell->user;
}

/* Fills in @var->view. Returns the size of the whole value, or -1 if there is none to show. */
static s64 view(struct viewer *viewer, struct snapshot_var *var, const struct var_meta *meta,
		struct psm_cell *cell, u64 tick)
{
	void *data = find_data(viewer->engine, var, meta, cell);
	struct psmu_var known;
	bool failed = false;
	s64 size;

	if (!data)
		return -1;
	if (!describe(viewer, var, meta, &known, &failed)) {
		if (var->info.bytes == meta->value_size && meta->kind <= PSMU_F32)
			var->info.kind = meta->kind;
		memcpy(var->view, data, min_u64(var->info.bytes, PSMU_MAX_VIEW));
		return (s64)var->info.bytes;
	}
	var->info.kind = var_view_kind(&known);
	/* If no thread has used it in this tick, it still holds an earlier tick's value. */
	if (known.policy->type->flags & PSMU_TYPE_RESETS &&
	    READ_ONCE(cell->state) >> PSM_STATE_SHIFT != tick)
		return -1;

	known.object.data = data;
	known.heap = &viewer->scratch;
	if (meta->collections &&
	    collections_copy(&known, &viewer->engine->values, meta->collections))
		size = -1;
	else
		size = var_view(&known, var->view);
	heap_free(known.heap, known.collections);
	return failed ? -1 : size;
}

static void add_value(struct viewer *viewer, struct snapshot_var *var, u64 tick)
{
	struct engine *engine = viewer->engine;
	const struct var_meta *shared =
		heap_range(&engine->values, var->raw->cookie, sizeof(*shared));
	const struct psm_counters *counters;
	struct psm_cell *cell;
	struct var_meta meta;
	s64 size;

	if (!shared || var->raw->id > engine->max_variables ||
	    engine_find_cell(engine, var->raw->id, &cell, &counters))
		return;
	meta = *shared;
	barrier();
	var->info.damaged = READ_ONCE(cell->damage) == PSM_DAMAGE_DONE;
	size = view(viewer, var, &meta, cell, tick);
	if (size < 0)
		return;
	var->info.value = var->view;
	var->info.value_bytes = size;
}

int snapshot_take_with_values(struct engine *engine, struct psmu_snapshot **result)
{
	struct viewer viewer = { .engine = engine };
	int ret = snapshot_take(engine, result);
	size_t i;

	if (ret || !engine->values.nr_mapped)
		return ret;
	ret = heap_create_private(&viewer.scratch, SCRATCH_SIZE);
	if (ret) {
		psmu_snapshot_destroy(*result);
		return ret;
	}
	for (i = 0; i < (*result)->info.nr_vars; i++)
		add_value(&viewer, &(*result)->vars[i], (*result)->info.tick);
	heap_close(&viewer.scratch);
	policy_cache_destroy(&viewer.policies);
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
