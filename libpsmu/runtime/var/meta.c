// SPDX-License-Identifier: MIT
/* Filling in a variable's metadata, and what observers see of its value. */
#include "runtime/var/meta.h"

/* Call it before the init hook. Returns 0 or -ENOMEM. */
int var_meta_fill(const struct psmu_var *var, bool keep_initial)
{
	const struct psmu_object *object = &var->object;
	struct var_meta *meta = var_meta_of(var);

	*meta = (struct var_meta){
		.data = var->offset,
		.collections = var->collections,
		.value_size = object->value_size,
		.key_size = object->key_size,
		.capacity = object->capacity,
		.kind = object->kind,
		.flags = object->flags,
		.op = var->op,
		.has_view = !!var->policy->type->view,
	};
	if (!keep_initial || !object->initial)
		return 0;
	meta->initial = heap_alloc(var->heap, var->meta, object->value_size);
	if (!meta->initial)
		return -ENOMEM;
	memcpy(heap_at(var->heap, meta->initial), object->initial, object->value_size);
	return 0;
}

/* Writes up to @room bytes of the value for observers. Returns its size, or below 0. */
s64 var_view(const struct psmu_var *var, void *to, size_t room)
{
	const struct psmu_type *type = var->policy->type;

	if (type->view)
		return type->view(&var->object, to, room);
	memcpy(to, var->object.data, min_u64(var->object.data_size, room));
	return (s64)var->object.data_size;
}

/* The bytes in each of the values that its view has. */
u64 var_view_size(const struct psmu_var *var)
{
	return var->policy->type->view ? var->object.value_size : var->object.data_size;
}

enum psmu_kind var_view_kind(const struct psmu_var *var)
{
	const struct psmu_type *type = var->policy->type;

	/* A counter has no value, but its data is a number. Observers go by the name too. */
	if (!type->view && !var->object.value_size && var->object.data_size == sizeof(s64) &&
	    !strcmp(type->name, "counter"))
		return PSMU_I64;
	return type->view || var->object.data_size == var->object.value_size ? var->object.kind :
									       PSMU_BYTES;
}
