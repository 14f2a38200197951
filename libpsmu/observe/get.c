// SPDX-License-Identifier: MIT
/* One variable's whole value, for a program that steps a domain from outside. */
#include <psmu/control.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/nearest.h"
#include "observe/control.h"
#include "observe/values.h"
#include "runtime/var/layouts.h"
#include "runtime/var/meta.h"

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

static int get(struct engine *engine, const struct snapshot_var *var, void **value, size_t *size,
	       struct psmu_layout **exported)
{
	const struct var_meta *meta = heap_range(&engine->values, var->raw->cookie, sizeof(*meta));
	const void *from = var->info.value;
	struct layout *layout = NULL;
	int ret;

	if (from && var->info.value_bytes > PSMU_MAX_VIEW)
		from = meta && var->info.bytes == var->info.value_bytes ?
			       heap_range(&engine->values, meta->data, var->info.bytes) :
			       NULL;
	if (!from || !meta || !var->info.value_bytes || !strcmp(var->info.state, "absent"))
		return set_error(-ENODATA, "'%s' has no value to read", var->info.name);
	ret = var_layout_load(&engine->values, var->raw->cookie, &layout);
	if (!ret && !layout)
		ret = layout_of_kind(var->info.kind, meta->value_size ?: var->info.value_bytes,
				     &layout);
	if (ret)
		return ret;
	*size = var->info.value_bytes;
	*value = memcpy(malloc(*size), from, *size);
	if (exported)
		*exported = layout_export(layout);
	free(layout);
	return 0;
}

int psmu_control_get(struct psmu_control *control, const char *name, void **value, size_t *size,
		     struct psmu_layout **layout)
{
	struct psmu_snapshot *snapshot;
	struct snapshot_var *var;
	int ret;

	if (!name || !value || !size)
		return set_error(-EINVAL,
				 "psmu_control_get() needs a name, and places for the value");
	ret = snapshot_take_with_values(&control->engine, &snapshot);
	if (ret)
		return ret;
	var = find_var(snapshot, name);
	ret = var ? get(&control->engine, var, value, size, layout) : -ENOENT;
	psmu_snapshot_destroy(snapshot);
	return ret;
}
