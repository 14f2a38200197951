// SPDX-License-Identifier: MIT
/* var and reg: each holds one value. Within a tick, a var is written first and a reg read first. */
#include "types/common.h"

static const char *cell_configure(struct psmu_object *object)
{
	object->data_size = object->value_size;
	return object->capacity ? NO_CAPACITY : NULL;
}

static int cell_write(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, object->data, args->arg);
	return 0;
}

static const struct psmu_method cell_methods[] = {
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, value_read), .lend = value_lend },
	{ .id = PSMU_WRITE,
	  .name = "write",
	  .flags = PSMU_METHOD_OVERWRITES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = cell_write,
	  .lend = value_lend },
};

const struct psmu_type *psmu_type_var(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "var",
		.policy = "write: write. read: write",
		PSMU_METHODS(cell_methods),
		.configure = cell_configure,
		.init = value_init,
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
		.init = value_init,
	};

	return &type;
}
