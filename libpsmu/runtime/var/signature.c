// SPDX-License-Identifier: MIT
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/var/signature.h"

static u64 hash_of_methods(const struct policy *policy)
{
	const struct psmu_type *type = policy->type;
	u64 hash = hash_u64(HASH_START, type->flags);
	size_t i;

	for (i = 0; i < type->nr_methods; i++) {
		const struct psmu_method *method = &type->methods[i];

		hash = hash_bytes(hash, policy->table.method_names[i], PSM_WORD_SIZE);
		hash = hash_u64(hash_u64(hash, method->id), method->flags);
		/* PSMU_VALUE_SIZE and the like are the same in 32-bit programs. */
		hash = hash_u64(hash_u64(hash, (long)method->arg_size), (long)method->result_size);
	}
	return hash;
}

void signature_of(const struct psmu_var *var, struct signature *signature)
{
	const struct psmu_object *object = &var->object;

	*signature = (struct signature){
		.value_size = object->value_size,
		.key_size = object->key_size,
		.capacity = object->capacity,
		.data_size = object->data_size,
		.kind = object->kind,
		.op = (u64)object->flags << 32 | var->op,
		.methods = hash_of_methods(var->policy),
		.policy = hash_bytes(HASH_START, &var->policy->table, sizeof(var->policy->table)),
		.has_layout = !!var->layout,
	};
	memcpy(signature->type, var->policy->table.name, sizeof(signature->type));
}

/* Returns -EPROTOTYPE. @fmt says how the variable that @maker has made differs from @wanted. */
int signature_refuse(const struct psmu_var *wanted, const char *maker, const char *fmt, ...)
{
	char difference[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(difference, sizeof(difference), fmt, args);
	va_end(args);
	return set_error(-EPROTOTYPE,
			 "'%s' %s; that is how '%s' made it, and all who use it must agree",
			 wanted->name, difference, maker);
}

static int check_size(const struct psmu_var *var, const char *maker, const char *what, u64 actual,
		      u64 own)
{
	if (actual == own)
		return 0;
	return signature_refuse(var, maker, "has a %s of %llu, not %llu", what, actual, own);
}

static const char *kind_name(u64 kind)
{
	static const char *const names[] = { "PSMU_BYTES", "PSMU_I64", "PSMU_F64", "PSMU_I32",
					     "PSMU_F32" };

	return names[kind % ARRAY_SIZE(names)];
}

static const char *op_name(u64 op)
{
	static const char *const names[] = { "a function",  "PSMU_OP_NONE", "PSMU_OP_SUM",
					     "PSMU_OP_MIN", "PSMU_OP_MAX",  "PSMU_OP_AND",
					     "PSMU_OP_OR" };

	return names[(u32)op % ARRAY_SIZE(names)];
}

/*
 * Whether the type's code would be the same with any kind and op. Numbers have an op by default,
 * which most types never use. A set sorts by the kind, and a user's type might do anything.
 */
bool type_ignores_kind(const char *type, enum psmu_op op)
{
	static const char *const never_combine[] = { "var", "reg", "ivar", "fifo", "event" };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(never_combine); i++) {
		if (!strcmp(type, never_combine[i]))
			return true;
	}
	return op == PSMU_OP_NONE && (!strcmp(type, "signal") || !strcmp(type, "mvar"));
}

/* Returns 0, or -EPROTOTYPE with the first difference. @maker is the member that made @actual. */
int signature_check(const struct psmu_var *wanted, const struct signature *actual,
		    const char *maker)
{
	struct signature own;

	signature_of(wanted, &own);
	if (strncmp(own.type, actual->type, sizeof(own.type)) != 0)
		return signature_refuse(wanted, maker, "is of type '%.*s', not '%s'", PSMU_NAME_MAX,
					actual->type, own.type);
	if (check_size(wanted, maker, "value_size", actual->value_size, own.value_size) ||
	    check_size(wanted, maker, "key_size", actual->key_size, own.key_size) ||
	    check_size(wanted, maker, "capacity", actual->capacity, own.capacity))
		return -EPROTOTYPE;
	if ((actual->has_layout || own.has_layout) && type_ignores_kind(own.type, wanted->op) &&
	    type_ignores_kind(own.type, signature_op(actual))) {
		own.kind = actual->kind;
		own.op = actual->op;
	}
	if (actual->kind != own.kind)
		return signature_refuse(wanted, maker, "has another kind of value: %s, not %s",
					kind_name(actual->kind), kind_name(own.kind));
	if (actual->op != own.op)
		return signature_refuse(wanted, maker, "has another way to combine: %s%s, not %s%s",
					op_name(actual->op),
					actual->op >> 32 ? " with PSMU_ORDERED" : "",
					op_name(own.op), own.op >> 32 ? " with PSMU_ORDERED" : "");
	/* Two types of one name. The signature has only hashes, so only our policy can be quoted. */
	if (actual->methods != own.methods || actual->policy != own.policy)
		return set_error(
			-EPROTOTYPE,
			"%s '%s' was made with %s by '%s'; here its policy is \"%s\"; build both with one definition of the type",
			own.type, wanted->name,
			actual->methods != own.methods ? "other methods" : "another policy", maker,
			wanted->policy->text);
	return check_size(wanted, maker, "data_size", actual->data_size, own.data_size);
}
