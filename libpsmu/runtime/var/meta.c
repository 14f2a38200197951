// SPDX-License-Identifier: MIT
/* Filling in a variable's metadata, and sending its value to the log. */
#include "runtime/var/meta.h"

/* With more collected values, a write is logged without the value, as each would sort them all. */
#define FEW_COLLECTED 64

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
	};
	if (!keep_initial || !object->initial)
		return 0;
	meta->initial = heap_alloc(var->heap, var->meta, object->value_size);
	if (!meta->initial)
		return -ENOMEM;
	memcpy(heap_at(var->heap, meta->initial), object->initial, object->value_size);
	return 0;
}

/* Writes up to PSMU_MAX_VIEW bytes of the value for observers. Returns its size, or below 0. */
s64 var_view(const struct psmu_var *var, void *to)
{
	const struct psmu_type *type = var->policy->type;

	if (type->view)
		return type->view(&var->object, to, PSMU_MAX_VIEW);
	memcpy(to, var->object.data, min_u64(var->object.data_size, PSMU_MAX_VIEW));
	return (s64)var->object.data_size;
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

void var_post_value(struct psmu_thread *thread, const struct psmu_var *var, bool changed)
{
	bool many = collections_count(var) > FEW_COLLECTED;
	char view[PSMU_MAX_VIEW] __attribute__((aligned)) = { 0 };
	struct value_parts value = { 0 };
	unsigned int part;
	u32 version;
	s64 size;

	if (!changed && !many)
		return;
	size = changed && many ? -1 : var_view(var, view);
	memcpy(value.bytes, view, sizeof(view));
	value.head = (struct value_head){ .size = size < 0 ? 0 : min_u64(size, UINT32_MAX),
					  .state = READ_ONCE(var->cell->state) % PSM_MAX_STATES,
					  .kind = var_view_kind(var),
					  .known = size >= 0 };
	version = ++var_meta_of(var)->nr_logged;
	for (part = 0; part < value_nr_parts(&value.head); part++) {
		u64 words[2];

		memcpy(words, (char *)&value + part * sizeof(words), sizeof(words));
		thread_post(thread, PSM_OP_VALUE, .var = var->id, .methods = part, .arg = version,
			    .codes = words[0], .cookie = words[1]);
	}
}
