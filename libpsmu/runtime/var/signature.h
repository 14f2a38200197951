/* SPDX-License-Identifier: MIT */
/* What two users of one variable must agree on, in a form that holds no pointers. */
#ifndef PSMU_RUNTIME_VAR_SIGNATURE_H
#define PSMU_RUNTIME_VAR_SIGNATURE_H

#include "runtime/var/var.h"

/*
 * The name of a variable's @type, and the sizes and @kind of its struct psmu_object. @op is its
 * enum psmu_op, with its flags in the upper half. @methods is a hash of the methods' names,
 * numbers, flags and sizes, and of the type's flags; @policy is a hash of the policy's tables.
 * With @has_layout, that says what the bytes mean, in place of a @kind that the type ignores.
 */
struct signature {
	char type[PSM_NAME_SIZE];
	u64 value_size;
	u64 key_size;
	u64 capacity;
	u64 data_size;
	u64 kind;
	u64 op;
	u64 methods;
	u64 policy;
	u64 has_layout;
};

static inline enum psmu_op signature_op(const struct signature *signature)
{
	return (u32)signature->op;
}

static inline bool signature_is_ordered(const struct signature *signature)
{
	return signature->op >> 32 & PSMU_ORDERED;
}

bool type_ignores_kind(const char *type, enum psmu_op op);
void signature_of(const struct psmu_var *var, struct signature *signature);
int signature_check(const struct psmu_var *wanted, const struct signature *actual,
		    const char *maker);
int signature_refuse(const struct psmu_var *wanted, const char *maker, const char *fmt, ...)
	PSMU__PRINTF(3, 4);

#endif /* PSMU_RUNTIME_VAR_SIGNATURE_H */
