// SPDX-License-Identifier: MIT
#include <stdio.h>

#include "base/error.h"
#include "base/hash.h"
#include "runtime/var/shape.h"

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

void shape_of(const struct psmu_var *var, struct shape *shape)
{
	const struct psmu_object *object = &var->object;

	*shape = (struct shape){
		.value_size = object->value_size,
		.key_size = object->key_size,
		.capacity = object->capacity,
		.data_size = object->data_size,
		.kind = object->kind,
		.op = (u64)object->flags << 32 | var->op,
		.methods = hash_of_methods(var->policy),
		.policy = hash_bytes(HASH_START, &var->policy->table, sizeof(var->policy->table)),
	};
	memcpy(shape->type, var->policy->table.name, sizeof(shape->type));
}

/* Returns -EPROTOTYPE, and says that @maker has given the variable @actual as its @what. */
int shape_refuse(const struct psmu_var *wanted, const char *maker, const char *what,
		 const char *actual, const char *own)
{
	return set_error(
		-EPROTOTYPE,
		"'%s' %s %s, not %s; that is how '%s' made it, and all who use it must agree",
		wanted->name, what, actual, own, maker);
}

static int check_size(const struct psmu_var *var, const char *maker, const char *what, u64 actual,
		      u64 wanted)
{
	char texts[2][24];

	if (actual == wanted)
		return 0;
	snprintf(texts[0], sizeof(texts[0]), "%llu", actual);
	snprintf(texts[1], sizeof(texts[1]), "%llu", wanted);
	return shape_refuse(var, maker, what, texts[0], texts[1]);
}

static const char *kind_name(u64 kind)
{
	static const char *const names[] = { "PSMU_BYTES", "PSMU_I64", "PSMU_F64", "PSMU_I32",
					     "PSMU_F32" };

	return names[kind % ARRAY_SIZE(names)];
}

static void name_op(char *text, size_t size, u64 op)
{
	static const char *const names[] = { "a function",  "PSMU_OP_NONE", "PSMU_OP_SUM",
					     "PSMU_OP_MIN", "PSMU_OP_MAX",  "PSMU_OP_AND",
					     "PSMU_OP_OR" };

	snprintf(text, size, "%s%s", names[(u32)op % ARRAY_SIZE(names)],
		 op >> 32 ? " with PSMU_ORDERED" : "");
}

static int check_values(const struct psmu_var *var, const char *maker, const struct shape *actual,
			const struct shape *own)
{
	char texts[2][48];

	if (actual->kind != own->kind)
		return shape_refuse(var, maker,
				    "has another kind of value:", kind_name(actual->kind),
				    kind_name(own->kind));
	if (actual->op == own->op)
		return 0;
	name_op(texts[0], sizeof(texts[0]), actual->op);
	name_op(texts[1], sizeof(texts[1]), own->op);
	return shape_refuse(var, maker, "has another way to combine:", texts[0], texts[1]);
}

/* Two types of one name. Only their hashes are in shared memory, and both texts in the programs. */
static int check_code(const struct psmu_var *var, const char *maker, const struct shape *actual,
		      const struct shape *own)
{
	if (actual->methods == own->methods && actual->policy == own->policy)
		return 0;
	return set_error(
		-EPROTOTYPE,
		"%s '%s' was made with %s by '%s'; here its policy is \"%s\"; build both with one definition of the type",
		own->type, var->name,
		actual->methods != own->methods ? "other methods" : "another policy", maker,
		var->policy->text);
}

/* Returns 0, or -EPROTOTYPE with the first difference. @maker names whose @actual is. */
int shape_check(const struct psmu_var *wanted, const struct shape *actual, const char *maker)
{
	char types[2][PSM_NAME_SIZE + 2];
	struct shape own;

	shape_of(wanted, &own);
	if (strncmp(own.type, actual->type, sizeof(own.type)) != 0) {
		snprintf(types[0], sizeof(types[0]), "'%.*s'", PSMU_NAME_MAX, actual->type);
		snprintf(types[1], sizeof(types[1]), "'%s'", own.type);
		return shape_refuse(wanted, maker, "is of type", types[0], types[1]);
	}
	if (check_size(wanted, maker, "has a value_size of", actual->value_size, own.value_size) ||
	    check_size(wanted, maker, "has a key_size of", actual->key_size, own.key_size) ||
	    check_size(wanted, maker, "has a capacity of", actual->capacity, own.capacity) ||
	    check_values(wanted, maker, actual, &own) || check_code(wanted, maker, actual, &own) ||
	    check_size(wanted, maker, "has a data_size of", actual->data_size, own.data_size))
		return -EPROTOTYPE;
	return 0;
}
