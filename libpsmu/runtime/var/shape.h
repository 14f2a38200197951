/* SPDX-License-Identifier: MIT */
/* What two users of one variable must agree on, in a form that holds no pointers. */
#ifndef PSMU_RUNTIME_SHAPE_H
#define PSMU_RUNTIME_SHAPE_H

#include "runtime/var/var.h"

/**
 * struct shape - a variable's description
 * @type: its type's name
 * @value_size: from its object
 * @key_size: likewise
 * @capacity: likewise
 * @data_size: likewise
 * @kind: likewise
 * @op: how it combines, and in which order
 * @methods: a hash of their names, numbers, flags and sizes, and the type's flags
 * @policy: a hash of the tables
 */
struct shape {
	char type[PSM_NAME_SIZE];
	u64 value_size;
	u64 key_size;
	u64 capacity;
	u64 data_size;
	u64 kind;
	u64 op;
	u64 methods;
	u64 policy;
};

void shape_of(const struct psmu_var *var, struct shape *shape);
int shape_check(const struct psmu_var *wanted, const struct shape *actual, const char *maker);
int shape_refuse(const struct psmu_var *wanted, const char *maker, const char *what,
		 const char *actual, const char *own);

#endif /* PSMU_RUNTIME_SHAPE_H */
