// SPDX-License-Identifier: MIT
/* var and reg: one value, which differ only in who goes first. */
#include "types/common.h"

static const char *cell_configure(struct psmu_object *object)
{
	object->data_size = object->value_size;
	return object->capacity ? NO_CAPACITY : NULL;
}

static int cell_init(const struct psmu_object *object)
{
	if (object->initial)
		copy_value(object, object->data, object->initial);
	return 0;
}

static int cell_read(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, args->result, object->data);
	return 0;
}

static int cell_write(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, object->data, args->arg);
	return 0;
}

static void *cell_lend(const struct psmu_object *object, size_t *size)
{
	*size = object->value_size;
	return object->data;
}

static const struct psmu_method cell_methods[] = {
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, cell_read), .lend = cell_lend },
	{ .id = PSMU_WRITE,
	  .name = "write",
	  .flags = PSMU_METHOD_OVERWRITES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = cell_write,
	  .lend = cell_lend },
};

const struct psmu_type *psmu_type_var(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "var",
		.policy = "write: write. read: write",
		PSMU_METHODS(cell_methods),
		.configure = cell_configure,
		.init = cell_init,
	};

	return &type;
}

const struct psmu_type *psmu_type_reg(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "reg",
		.policy = "read: none. write: read, write",
		PSMU_METHODS(cell_methods),
		.configure = cell_configure,
		.init = cell_init,
	};

	return &type;
}
