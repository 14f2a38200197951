// SPDX-License-Identifier: MIT
/* The variables behind ports: describing and making them, and mapping those that exist. */
#include <stdlib.h>

#include "base/error.h"
#include "rig/member.h"
#include "runtime/var/layouts.h"

/* The type of all the layout's leaves; 0 if there are several types, or there is padding. */
static u32 common_type(const struct layout *layout)
{
	u32 i, type = 0;

	for (i = 0; i < layout->nr_nodes; i++) {
		if (layout->nodes[i].type == PSMU_FIELD_STRUCT)
			continue;
		if (type && type != layout->nodes[i].type)
			return 0;
		type = layout->nodes[i].type;
	}
	return layout_has_padding(layout) ? 0 : type;
}

/* A sum wraps, so it is the same for unsigned numbers. */
static enum psmu_kind kind_of(const struct layout *layout, enum psmu_op op)
{
	u32 type = common_type(layout);

	if (type == PSMU_FIELD_I32 || (type == PSMU_FIELD_U32 && op == PSMU_OP_SUM))
		return PSMU_I32;
	if (type == PSMU_FIELD_I64 || (type == PSMU_FIELD_U64 && op == PSMU_OP_SUM))
		return PSMU_I64;
	if (type == PSMU_FIELD_F32)
		return PSMU_F32;
	return type == PSMU_FIELD_F64 ? PSMU_F64 : PSMU_BYTES;
}

/* Returns why values with @layout cannot be combined by @op, or NULL. */
const char *combine_problem(const struct layout *layout, enum psmu_op op)
{
	u32 type = common_type(layout);

	if (op == PSMU_OP_NONE)
		return NULL;
	if (op == PSMU_OP_AND || op == PSMU_OP_OR) {
		if (type && type <= PSMU_FIELD_U64)
			return NULL;
		return "to be combined by 'and' or 'or', it must be of bools, or integers of one type";
	}
	if (kind_of(layout, op) != PSMU_BYTES)
		return NULL;
	return "to be combined by sum, min or max, it must be of one type: int32, int64, float32 or float64";
}

static const struct psmu_type *type_of(const struct port_spec *spec)
{
	if (spec->role == PORT_PARAMETER)
		return parameter_type();
	return spec->flags & PSMU_PORT_ONE_TICK ? PSMU_SIGNAL : PSMU_VAR;
}

/* Describes the variable of an output or a parameter. Afterwards call variable_forget(). */
int variable_describe(struct psmu_thread *thread, const struct port_spec *spec,
		      struct psmu_var *description)
{
	int ret = var_describe(description, &thread->domain->policies, spec->name, type_of(spec),
			       PSMU_OPTS(psmu_var_opts, .value_size = spec->layout->value_size,
					 .initial = spec->initial, .op = spec->op,
					 .kind = kind_of(spec->layout, spec->op)));

	description->layout = spec->layout;
	/* The value that var_describe() makes for "and" has all bits set, and a bool is 0 or 1. */
	if (!ret && !spec->initial && description->object.initial &&
	    common_type(spec->layout) == PSMU_FIELD_BOOL)
		memset((void *)description->object.initial, true, spec->layout->value_size);
	return ret;
}

void variable_forget(const struct port_spec *spec, struct psmu_var *description)
{
	var_forget_initial(description, PSMU_OPTS(psmu_var_opts, .initial = spec->initial));
}

/* What the variable would count against max_value_bytes; 0 if variable_make() would refuse it. */
u64 variable_bytes(struct psmu_thread *thread, const struct port_spec *spec)
{
	struct psmu_var description;

	if (variable_describe(thread, spec, &description))
		return 0;
	variable_forget(spec, &description);
	return align_up(description.object.data_size, BLOCK_UNIT);
}

/* Returns 0 or an error. */
int variable_make(struct psmu_thread *thread, const struct port_spec *spec)
{
	struct psmu_var description, *var;
	int ret = variable_describe(thread, spec, &description);

	if (ret)
		return ret;
	ret = var_declare(thread, &description, spec->member, &var);
	variable_forget(spec, &description);
	return ret;
}

/* The type that a port can use under this name, or NULL. */
const struct psmu_type *variable_type(const struct declared *declared)
{
	const struct psmu_type *const types[] = { PSMU_VAR, PSMU_SIGNAL, PSMU_REG,
						  parameter_type() };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(types); i++) {
		if (!strncmp(types[i]->name, declared->signature.type, PSM_NAME_SIZE))
			return types[i];
	}
	return NULL;
}

/* Stands for a function of the declarer's. The wiring lets no port get to call it. */
static void cannot_combine(void *sum, const void *value, size_t size, void *context)
{
	abort();
}

/* Brings a variable that has a variable_type() into scope, with the options that it was made with. */
int variable_map(struct psmu_thread *thread, const char *name, const struct declared *declared,
		 const struct layout *layout, struct psmu_var **var)
{
	const struct signature *signature = &declared->signature;
	const struct psmu_var_opts opts = {
		.size = sizeof(opts),
		.value_size = signature->value_size,
		.key_size = signature->key_size,
		.combine = signature_op(signature) == PSMU_OP_DEFAULT ? cannot_combine : NULL,
		.kind = signature->kind,
		.op = signature_op(signature),
		.flags = signature_is_ordered(signature) ? PSMU_ORDERED : 0,
	};
	struct psmu_var description;
	int ret = var_describe(&description, &thread->domain->policies, name,
			       variable_type(declared), &opts);

	if (ret)
		return ret;
	var_forget_initial(&description, &opts);
	description.layout = layout;
	return var_map_declared(thread, &description, var);
}

/* The variable's layout, or one that its kind suggests. It lasts as long as the domain. */
int variable_layout(struct psmu_thread *thread, const struct declared *declared,
		    const struct layout **result)
{
	struct layout *layout = NULL;
	int ret = var_layout_load(&thread->domain->engine.values, declared->meta, &layout);

	if (!ret && !layout)
		ret = layout_of_kind(declared->signature.kind, declared->signature.value_size,
				     &layout);
	if (ret)
		return ret;
	*result = layout_cache_add(&thread->domain->policies.layouts, layout);
	return *result ? 0 : -ENOMEM;
}
