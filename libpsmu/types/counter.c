// SPDX-License-Identifier: MIT
/* counter: zero waits for a count of 0 or less. inc blocks it even below 0, or they would race. */
#include "types/common.h"

static const char *counter_configure(struct psmu_object *object)
{
	if (object->value_size &&
	    (object->kind != PSMU_I64 || object->value_size != sizeof(int64_t)))
		return "it counts in one int64_t";
	if (object->initial && !object->value_size)
		return "its initial value needs the kind PSMU_I64";
	return object->capacity ? NO_CAPACITY : NULL;
}

static unsigned int counter_state(const struct psmu_object *object)
{
	return *(const int64_t *)object->data > 0;
}

static int counter_inc(const struct psmu_object *object, const struct psmu_args *args)
{
	++*(uint64_t *)object->data;
	return 0;
}

static int counter_dec(const struct psmu_object *object, const struct psmu_args *args)
{
	--*(uint64_t *)object->data;
	return 0;
}

static int counter_zero(const struct psmu_object *object, const struct psmu_args *args)
{
	return 0;
}

static const struct psmu_method counter_methods[] = {
	{ .id = PSMU_INC, .name = "inc", .call = counter_inc },
	{ .id = PSMU_DEC, .name = "dec", .call = counter_dec },
	{ .id = PSMU_ZERO, .name = "zero", .flags = PSMU_METHOD_READS, .call = counter_zero },
};

const struct psmu_type *psmu_type_counter(void)
{
	static const struct psmu_type type = {
		.size = sizeof(type),
		.name = "counter",
		.states = "spent, positive",
		.policy = "inc, dec: none. zero (spent): inc",
		PSMU_METHODS(counter_methods),
		.data_size = sizeof(int64_t),
		.configure = counter_configure,
		.state = counter_state,
		.init = value_init,
	};

	return &type;
}
