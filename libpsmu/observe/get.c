// SPDX-License-Identifier: MIT
/* One variable's whole value, for a program that steps a domain from outside. */
#include <psmu/control.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "observe/control.h"
#include "observe/values.h"

/* Returns NULL, with the last error set, if the domain has none of its own by that name. */
static struct snapshot_var *find_var(const struct psmu_snapshot *snapshot, const char *name)
{
	struct nearest nearest = { .word = name };
	size_t i;

	for (i = 0; i < snapshot->info.nr_vars && !snapshot->vars[i].info.owner; i++) {
		if (!strcmp(snapshot->vars[i].info.name, name))
			return &snapshot->vars[i];
	}
	while (i--)
		nearest_offer(&nearest, snapshot->vars[i].info.name);
	set_error(-ENOENT, "the domain has no variable '%.200s'", name);
	if (nearest.best)
		set_error(-ENOENT, "%s; the nearest name is '%s'", psmu_last_error(), nearest.best);
	return NULL;
}

/* Returns 0 or -ENOMEM. */
static int export_layout(const struct value *value, struct psmu_layout **result)
{
	const struct layout *layout = value->is_raw ? NULL : value->layout;
	u64 size = value->is_raw || !value->value_size ? value->size : value->value_size;
	struct layout *of_kind = NULL;
	int ret = layout ? 0 : layout_of_kind(value->info.kind, size, &of_kind);

	if (ret)
		return ret;
	*result = layout_export(layout ?: of_kind);
	free(of_kind);
	return *result ? 0 : -ENOMEM;
}

static int get(struct viewer *viewer, struct snapshot_var *var, u64 tick, void **bytes,
	       size_t *size, struct psmu_layout **layout)
{
	struct value value;
	void *copy;
	int ret;

	viewer_look(viewer, var, tick, &value);
	if (value.malformed)
		return set_error(-EINVAL, "the layout of '%s' is malformed", var->info.name);
	copy = viewer_read(viewer, var, tick, &value, UINT64_MAX);
	if (value.lost || !value.info.value || !value.size || !strcmp(value.info.state, "absent")) {
		free(copy);
		return set_error(-ENODATA, "'%s' has no value to read", var->info.name);
	}
	/* A small value is whole in the snapshot. */
	if (!copy && value_reaches(&value, UINT64_MAX)) {
		copy = malloc(value.size);
		if (copy)
			memcpy(copy, value.info.value, value.size);
	}
	if (!copy)
		return set_memory_error();
	ret = layout ? export_layout(&value, layout) : 0;
	if (ret) {
		free(copy);
		return ret;
	}
	*bytes = copy;
	*size = value.size;
	return 0;
}

int psmu_control_get(struct psmu_control *control, const char *name, void **value, size_t *size,
		     struct psmu_layout **layout)
{
	struct psmu_snapshot *snapshot;
	struct snapshot_var *var;
	struct viewer viewer;
	int ret;

	if (!name || !value || !size)
		return set_error(-EINVAL,
				 "to get a value takes its name, and places for it and its size");
	ret = snapshot_take(&control->engine, &snapshot);
	if (ret)
		return ret;
	var = find_var(snapshot, name);
	ret = var ? viewer_open(&viewer, &control->engine) : -ENOENT;
	if (!ret) {
		ret = get(&viewer, var, snapshot->info.tick, value, size, layout);
		viewer_close(&viewer);
	}
	psmu_snapshot_destroy(snapshot);
	return ret;
}
