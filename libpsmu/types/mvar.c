// SPDX-License-Identifier: MIT
/* mvar and ivar: a box that is empty or holds one value. An ivar is filled only once. */
#include <psmu/containers.h>

#include "types/common.h"

/* The flag comes after the value, which so keeps its alignment. */
static bool *is_full(const struct psmu_object *object)
{
	return (bool *)object->data + object->value_size;
}

static const char *mvar_configure(struct psmu_object *object)
{
	object->data_size = object->value_size + sizeof(bool);
	if (object->initial)
		return STARTS_EMPTY;
	return object->capacity ? NO_CAPACITY : NULL;
}

static unsigned int mvar_state(const struct psmu_object *object)
{
	return *is_full(object);
}

static void mvar_fill(const struct psmu_object *object)
{
	*is_full(object) = true;
}

static void mvar_empty(const struct psmu_object *object)
{
	*is_full(object) = false;
}

static int mvar_put(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, object->data, args->arg);
	mvar_fill(object);
	return 0;
}

static int mvar_take(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, args->result, object->data);
	mvar_empty(object);
	return 0;
}

static int mvar_update(const struct psmu_object *object, const struct psmu_args *args)
{
	combine_value(object, object->data, args->arg);
	return 0;
}

static int64_t mvar_view(const struct psmu_object *object, void *to, size_t room)
{
	return *(const char *)is_full(object) ?
		       view_bytes(to, room, object->data, object->value_size) :
		       0;
}

static const struct psmu_method mvar_methods[] = {
	{ .id = PSMU_PUT,
	  .name = "put",
	  .flags = REPLACES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = mvar_put,
	  .lend = value_lend,
	  .settle = mvar_fill },
	{ .id = PSMU_TAKE,
	  .name = "take",
	  .result_size = PSMU_VALUE_SIZE,
	  .call = mvar_take,
	  .lend = value_lend,
	  .settle = mvar_empty },
	{ .id = PSMU_UPDATE,
	  .name = "update",
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = mvar_update,
	  .lend = value_lend },
};

const struct psmu_type *psmu_type_mvar(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "mvar",
		.states = "empty, full",
		.policy = "put (empty): put. take (full): take, update. update (full): update",
		PSMU_METHODS(mvar_methods),
		.configure = mvar_configure,
		.state = mvar_state,
		.view = mvar_view,
	};

	return &type;
}

static int ivar_put(const struct psmu_object *object, const struct psmu_args *args)
{
	if (*is_full(object))
		return psmu_object_refuse(object, -EEXIST,
					  "has its value already, and takes only one");
	return mvar_put(object, args);
}

static void *ivar_lend_empty(const struct psmu_object *object, size_t *size)
{
	return *is_full(object) ? NULL : value_lend(object, size);
}

static int ivar_present(const struct psmu_object *object, const struct psmu_args *args)
{
	return give_bool(args, *is_full(object));
}

static const struct psmu_method ivar_methods[] = {
	{ .id = PSMU_PUT,
	  .name = "put",
	  .flags = PSMU_METHOD_LENDS_APART | REPLACES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = ivar_put,
	  .lend = ivar_lend_empty,
	  .settle = mvar_fill },
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, value_read), .lend = value_lend },
	{ READER(PSMU_PRESENT, "present", sizeof(bool), ivar_present) },
};

const struct psmu_type *psmu_type_ivar(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "ivar",
		.states = "empty, full",
		.policy = "put: put. read (full): none. present (empty): put. present (full): none",
		PSMU_METHODS(ivar_methods),
		.flags = PSMU_TYPE_AWAITS,
		.configure = mvar_configure,
		.state = mvar_state,
		.view = mvar_view,
	};

	return &type;
}
