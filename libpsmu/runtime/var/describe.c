// SPDX-License-Identifier: MIT
/* Checking the description of a variable, and of a call on it. */
#include <stdio.h>

#include "base/cache.h"
#include "base/error.h"
#include "runtime/var/signature.h"

/* So that no type's sum of a few values, or of @capacity values, can wrap. */
#define MAX_CONTENTS (sizeof(long) == 8 ? PSM_MAX_VALUE_BYTES : 1ULL << 28)

static const char *opts_problem(const struct psmu_var_opts *opts)
{
	if (opts->kind > PSMU_F32)
		return "its kind is unknown";
	if (opts->op > PSMU_OP_OR)
		return "its op is unknown";
	if (opts->flags & ~(PSMU_ORDERED | PSMU_KEEPS_LAST))
		return "it has an unknown flag";
	if (opts->combine && opts->op != PSMU_OP_DEFAULT)
		return "it has both an op and a combine function";
	if (opts->value_size % kind_size(opts->kind))
		return "its value_size is not a whole number of its kind";
	if (opts->value_size > MAX_CONTENTS ||
	    opts->capacity > MAX_CONTENTS / max_u64(opts->value_size, kind_size(opts->kind)))
		return "it is larger than any domain can hold";
	return NULL;
}

static enum psmu_op op_of(const struct psmu_var_opts *opts)
{
	if (opts->op != PSMU_OP_DEFAULT)
		return opts->op;
	return opts->combine || opts->kind == PSMU_BYTES ? PSMU_OP_NONE : PSMU_OP_SUM;
}

static const char *configure(struct psmu_object *object, const struct psmu_type *type,
			     const struct psmu_var_opts *opts)
{
	const char *problem = opts_problem(opts);

	if (problem)
		return problem;
	*object = (struct psmu_object){
		.data_size = type->data_size,
		.value_size = opts->value_size,
		.key_size = opts->key_size,
		.capacity = opts->capacity,
		.initial = opts->initial,
		.combine = opts->combine,
		.context = opts->context,
		.policy = type->policy,
		.kind = opts->kind,
		.flags = opts->flags & PSMU_ORDERED,
	};
	if (!object->value_size && opts->kind != PSMU_BYTES)
		object->value_size = kind_size(opts->kind);
	if (object->key_size > object->value_size)
		return "its key is larger than its value";
	if (combine_choose(object, op_of(opts)))
		return "its op does not suit its kind";
	return type->configure ? type->configure(object) : NULL;
}

static void find_number_methods(struct psmu_var *var)
{
	size_t size = kind_size(var->object.kind);
	unsigned int index, takes, gives;

	for (index = 0; index < var->policy->table.nr_methods; index++) {
		const struct psmu_method *method = var_method_at(var, index);

		for (takes = 0; takes < 2; takes++) {
			for (gives = 0; gives < 2; gives++) {
				if (var_size_fits(var, method->arg_size, takes * size) &&
				    var_size_fits(var, method->result_size, gives * size))
					var->number_methods[takes][gives] |= method_bit(index);
			}
		}
	}
}

int var_copy_opts(struct psmu_var_opts *opts, const struct psmu_var_opts *given)
{
	return copy_grown_opts(opts, sizeof(*opts), offsetof(struct psmu_var_opts, layout), given,
			       "psmu_var_opts");
}

/* The kind of a layout that is one number or an array of them; otherwise PSMU_BYTES. */
static enum psmu_kind kind_of_layout(const struct layout *layout)
{
	switch (layout->nodes->type) {
	case PSMU_FIELD_I64:
		return PSMU_I64;
	case PSMU_FIELD_F64:
		return PSMU_F64;
	case PSMU_FIELD_I32:
		return PSMU_I32;
	case PSMU_FIELD_F32:
		return PSMU_F32;
	default:
		return PSMU_BYTES;
	}
}

/* For a variable that is configured, and has a layout. Returns NULL, or why that does not suit. */
static const char *apply_layout(struct psmu_var *var, const struct psmu_type *type)
{
	enum psmu_kind kind = kind_of_layout(var->layout);
	struct psmu_object *object = &var->object;

	if (object->key_size && layout_has_padding(var->layout))
		return "it compares all bytes of its values, so their layout can have neither padding nor text";
	if (kind != PSMU_BYTES && object->kind != PSMU_BYTES && kind != object->kind)
		return "its kind and its layout have different numbers";
	/* So that psmu_read_f64() and the like work. */
	if (object->kind == PSMU_BYTES && type_ignores_kind(type->name, var->op))
		object->kind = kind;
	return NULL;
}

/* Members compare their initial values, so the padding must not count. */
static int clear_initial_padding(struct psmu_var *var)
{
	void *copy = cached_malloc(var->object.value_size);

	if (!copy)
		return set_memory_error();
	layout_clear_padding(var->layout,
			     memcpy(copy, var->object.initial, var->object.value_size));
	var->object.initial = copy;
	return 0;
}

/*
 * As var_describe(), with @layout in place of the one in the options. That is NULL, or lasts as
 * long as @cache.
 */
int var_describe_laid_out(struct psmu_var *var, struct policy_cache *cache, const char *name,
			  const struct psmu_type *type, const struct psmu_var_opts *given,
			  const struct layout *layout)
{
	struct psmu_var_opts opts;
	void *identity = NULL;
	const char *problem;
	int ret;

	memset(var, 0, sizeof(*var));
	if (check_name("variable", name) || type_check(type) || var_copy_opts(&opts, given))
		return -EINVAL;
	snprintf(var->name, sizeof(var->name), "%s", name);
	var->layout = layout;
	if (layout && !opts.value_size)
		opts.value_size = layout->value_size;
	if (layout && opts.value_size != layout->value_size)
		return set_error(-EINVAL,
				 "%s '%s': its value_size is %zu, and its layout's is %llu",
				 type->name, name, opts.value_size, layout->value_size);

	var->op = opts.combine ? PSMU_OP_DEFAULT : op_of(&opts);
	problem = configure(&var->object, type, &opts);
	if (!problem && layout)
		problem = apply_layout(var, type);
	if (problem)
		return set_error(-EINVAL, "%s '%s': %s", type->name, name, problem);
	ret = policy_get(cache, type, var->object.policy, &var->policy);
	if (ret)
		return ret;
	var->keeps_last = opts.flags & PSMU_KEEPS_LAST;
	if (var->keeps_last && !var->policy->by_id[PSMU_LAST])
		return set_error(-EINVAL,
				 "%s '%s' has no method 'last', so it takes no PSMU_KEEPS_LAST",
				 type->name, name);
	find_number_methods(var);
	if (opts.initial && layout && layout_has_padding(layout))
		return clear_initial_padding(var);
	if (opts.initial || !(type->flags & PSMU_TYPE_RESETS))
		return 0;

	ret = combine_identity(&var->object, op_of(&opts), &identity);
	var->object.initial = identity;
	return ret;
}

/* Fills in @var as a description, which has no cell. After success, call var_forget_initial(). */
int var_describe(struct psmu_var *var, struct policy_cache *cache, const char *name,
		 const struct psmu_type *type, const struct psmu_var_opts *given)
{
	const struct layout *layout;
	struct psmu_var_opts opts;
	struct layout *built;
	int ret;

	/* A mistake in the other arguments is reported from there. */
	if (var_copy_opts(&opts, given) || !opts.layout || check_name("variable", name) ||
	    type_check(type))
		return var_describe_laid_out(var, cache, name, type, given, NULL);
	ret = layout_build(opts.layout, NULL, &built);
	if (ret == -EINVAL)
		return set_error(ret, "%s '%s': %s", type->name, name, psmu_last_error());
	layout = ret ? NULL : layout_cache_add(&cache->layouts, built);
	return layout ? var_describe_laid_out(var, cache, name, type, given, layout) : -ENOMEM;
}

/* Frees the initial value, if var_describe() has made it. */
void var_forget_initial(struct psmu_var *var, const struct psmu_var_opts *opts)
{
	if (!opts || var->object.initial != opts->initial)
		cached_free((void *)var->object.initial);
	var->object.initial = NULL;
}

/* Sets the last error to say that @var is NULL or lacks @method. */
void var_refuse_method(const struct psmu_var *var, int method)
{
	static const char *const names[] = {
		[PSMU_READ] = "read",	      [PSMU_WRITE] = "write",
		[PSMU_INIT] = "init",	      [PSMU_EMIT] = "emit",
		[PSMU_PRESENT] = "present",   [PSMU_PRE] = "pre",
		[PSMU_LAST] = "last",	      [PSMU_PUT] = "put",
		[PSMU_TAKE] = "take",	      [PSMU_UPDATE] = "update",
		[PSMU_INC] = "inc",	      [PSMU_DEC] = "dec",
		[PSMU_ZERO] = "zero",	      [PSMU_PUSH] = "push",
		[PSMU_POP] = "pop",	      [PSMU_FETCH] = "fetch",
		[PSMU_COUNT] = "count",	      [PSMU_LAST_COUNT] = "last_count",
		[PSMU_INSERT] = "insert",     [PSMU_LOOKUP] = "lookup",
		[PSMU_AT_LEAST] = "at_least", [PSMU_STATUS] = "status",
		[PSMU_CONTAINS] = "contains", [PSMU_CLOSE] = "close",
	};

	if (!var)
		set_error(-EINVAL, "the variable is NULL");
	else if (method > 0 && (size_t)method < ARRAY_SIZE(names))
		set_error(-EINVAL, "%s '%s' has no method '%s'", var->policy->type->name, var->name,
			  names[method]);
	else
		set_error(-EINVAL, "%s '%s' has no method %d", var->policy->type->name, var->name,
			  method);
}

static int check_size(const struct psmu_var *var, unsigned int index, const char *verb,
		      size_t wanted, size_t size)
{
	if (var_size_fits(var, wanted, size))
		return 0;
	if (wanted == PSMU_VALUE_SIZE)
		wanted = var->object.value_size;
	else if (wanted == PSMU_KEY_SIZE)
		wanted = var->object.key_size;
	return set_error(-EINVAL, "%s.%s %s %zu bytes, not %zu", var->name,
			 var_method_at(var, index)->name, verb, wanted, size);
}

int var_check_sizes(const struct psmu_var *var, unsigned int index, size_t arg_size,
		    size_t result_size)
{
	const struct psmu_method *method = var_method_at(var, index);

	return check_size(var, index, "takes", method->arg_size, arg_size) ?:
		       check_size(var, index, "gives", method->result_size, result_size);
}

const char *psmu_var_name(const struct psmu_var *var)
{
	return var->name;
}
