// SPDX-License-Identifier: MIT
/* reg: one value, which in each tick is read before it is written. */
#include "types/common.h"

static const char *reg_configure(struct psmu_object *object)
{
	object->data_size = object->value_size;
	return object->capacity ? NO_CAPACITY : NULL;
}

static int reg_write(const struct psmu_object *object, const struct psmu_args *args)
{
	copy_value(object, object->data, args->arg);
	return 0;
}

static const struct psmu_method reg_methods[] = {
	{ READER(PSMU_READ, "read", PSMU_VALUE_SIZE, value_read), .lend = value_lend },
	{ .id = PSMU_WRITE,
	  .name = "write",
	  .flags = PSMU_METHOD_OVERWRITES,
	  .arg_size = PSMU_VALUE_SIZE,
	  .call = reg_write,
	  .lend = value_lend },
};

const struct psmu_type *psmu_type_reg(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "reg",
		.policy = "read: none. write: read, write",
		PSMU_METHODS(reg_methods),
		.configure = reg_configure,
		.init = value_init,
	};

	return &type;
}
