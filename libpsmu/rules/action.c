// SPDX-License-Identifier: MIT
/* Building actions. */
#include "rules/module.h"

static int too_many_parts(void)
{
	return set_error(-E2BIG, "this action has more than %u parts", PSMU_RULES_MAX_PARTS);
}

static int add_part(struct psmu_action *action, const struct psmu_action *part)
{
	int ret = module_check_action(action->piece.module, part) ?:
			  piece_include(&action->piece, &part->piece);

	if (ret)
		return ret;
	action->parts[action->nr_parts++] = part;
	action->cost.parts += part->cost.parts;
	action->cost.writes += part->cost.writes;
	action->cost.bytes += part->cost.bytes;
	if (action->cost.bytes > PSMU_RULES_MAX_BYTES)
		return set_error(-E2BIG, "this action writes more than %u bytes",
				 PSMU_RULES_MAX_BYTES);
	return action->cost.parts > PSMU_RULES_MAX_PARTS ? too_many_parts() : 0;
}

static struct psmu_action *compose(struct psmu_module *module, const char *where,
				   enum action_kind kind, struct psmu_action *const *parts,
				   size_t count)
{
	struct psmu_action *action;
	size_t i;

	if (!module_is_open(module, where))
		return NULL;
	if (count && !parts)
		return module_mistake(module, where,
				      set_error(-EINVAL, "the list of actions is missing"));
	count = list_length(parts, count);
	if (count > PSMU_RULES_MAX_PARTS)
		return module_mistake(module, where, too_many_parts());
	action = module_new_piece(module, where, sizeof(*action) + count * sizeof(parts[0]));
	if (!action)
		return NULL;
	action->kind = kind;
	action->cost.parts = 1;
	for (i = 0; i < count; i++) {
		int ret = add_part(action, parts[i]);

		if (ret)
			return module_mistake(module, where, ret);
	}
	return action;
}

/* Sets the register that @action reads. Returns @action, or NULL after a mistake. */
static struct psmu_action *with_source(struct psmu_module *module, struct psmu_action *action,
				       const struct psmu_register *from)
{
	int ret;

	if (!action)
		return NULL;
	action->from = from;
	ret = module_check_register(module, from) ?: piece_include(&action->piece, &from->piece);
	return ret ? module_mistake(module, action->piece.where, ret) : action;
}

struct psmu_action *psmu_action_assign(struct psmu_module *module, const char *where,
				       struct psmu_register *to, struct psmu_register *from)
{
	struct psmu_action *action;
	int ret;

	action = with_source(module, compose(module, where, ACTION_ASSIGN, NULL, 0), from);
	if (!action)
		return NULL;
	ret = module_check_stateful(module, to);
	if (!ret && to->size != from->size)
		ret = set_error(-EINVAL, "register '%s' holds %zu bytes, not %zu", to->name,
				to->size, from->size);
	if (ret)
		return module_mistake(module, where, ret);
	action->to = to;
	action->cost.writes = 1;
	action->cost.bytes = value_room(to->size);
	return action;
}

struct psmu_action *psmu_action_in_order(struct psmu_module *module, const char *where,
					 struct psmu_action *const *parts, size_t count)
{
	return compose(module, where, ACTION_IN_ORDER, parts, count);
}

struct psmu_action *psmu_action_at_once(struct psmu_module *module, const char *where,
					struct psmu_action *const *parts, size_t count)
{
	return compose(module, where, ACTION_AT_ONCE, parts, count);
}

struct psmu_action *psmu_action_only_if(struct psmu_module *module, const char *where,
					struct psmu_register *test, struct psmu_action *body)
{
	return with_source(module, compose(module, where, ACTION_ONLY_IF, &body, 1), test);
}

struct psmu_action *psmu_action_when(struct psmu_module *module, const char *where,
				     struct psmu_register *guard, struct psmu_action *body)
{
	return with_source(module, compose(module, where, ACTION_WHEN, &body, 1), guard);
}
