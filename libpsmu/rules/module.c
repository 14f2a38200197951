// SPDX-License-Identifier: MIT
/* A module's memory, its first mistake, and its lists of rules and transfers. */
#include <stdio.h>
#include <stdlib.h>

#include "rules/module.h"

struct psmu_module *psmu_module_create(void)
{
	return calloc(1, sizeof(struct psmu_module));
}

void psmu_module_destroy(struct psmu_module *module)
{
	if (!module)
		return;
	if (module->run)
		module_abandon_run(module);
	while (module->pieces) {
		struct piece *piece = module->pieces;

		module->pieces = piece->older;
		free(piece);
	}
	free(module->rules.at);
	free(module->imports.at);
	free(module->exports.at);
	free(module->state);
	free(module->mistake.text);
	free(module);
}

/* Records the last error, prefixed with @where, unless the module has a mistake. Returns NULL. */
void *module_mistake(struct psmu_module *module, const char *where, int error)
{
	mistake_keep(&module->mistake, set_error(error, "%s: %s", where ?: "?", psmu_last_error()));
	return NULL;
}

/* Returns 0 if the module exists, has no mistake and is not in a run. */
int module_ready(const struct psmu_module *module)
{
	if (!module) {
		set_error(-ENOMEM, "the module could not be made: out of memory");
		return -ENOMEM;
	}
	if (module->run)
		return set_error(-EBUSY, "the module's run is pending");
	return mistake_report(&module->mistake);
}

/* Whether pieces can be added. To try that during a pending run is a mistake. */
bool module_is_open(struct psmu_module *module, const char *where)
{
	if (module && module->run)
		module_mistake(module, where, module_ready(module));
	return module && !module->mistake.error;
}

void *module_new_piece(struct psmu_module *module, const char *where, size_t size)
{
	struct piece *piece = calloc(1, size);

	if (!piece)
		return module_mistake(module, where, set_memory_error());
	*piece = (struct piece){ .older = module->pieces, .module = module, .where = where ?: "?" };
	module->pieces = piece;
	return piece;
}

/* The limit on depth is what bounds the evaluator's recursion. */
int piece_include(struct piece *piece, const struct piece *part)
{
	if (part->depth >= PSMU_RULES_MAX_DEPTH)
		return set_error(-E2BIG, "this is nested more than %d deep", PSMU_RULES_MAX_DEPTH);
	piece->depth = max_u64(piece->depth, part->depth + 1);
	piece->max_reads =
		min_u64((u64)piece->max_reads + part->max_reads, piece->module->nr_registers);
	return 0;
}

static int check_piece(const struct psmu_module *module, const struct piece *piece,
		       const char *what)
{
	if (!piece)
		return set_error(-EINVAL, "the %s is missing", what);
	if (piece->module != module)
		return set_error(-EINVAL, "the %s from %s belongs to another module", what,
				 piece->where);
	return 0;
}

int module_check_action(const struct psmu_module *module, const struct psmu_action *action)
{
	return check_piece(module, (const struct piece *)action, "action");
}

int module_check_register(const struct psmu_module *module, const struct psmu_register *reg)
{
	return check_piece(module, (const struct piece *)reg, "register");
}

int module_check_stateful(const struct psmu_module *module, const struct psmu_register *reg)
{
	int ret = module_check_register(module, reg);

	if (!ret && reg->kind != REGISTER_STATEFUL)
		return set_error(-EINVAL, "the register from %s is computed, and cannot be written",
				 reg->piece.where);
	return ret;
}

static int add_rule(struct psmu_module *module, const char *name, const struct psmu_action *action)
{
	int ret = check_name("rule", name) ?: module_check_action(module, action);
	struct module_rule *rule;

	if (ret)
		return ret;
	rule = vector_add(&module->rules);
	if (!rule)
		return -ENOMEM;
	snprintf(rule->name, sizeof(rule->name), "%s", name);
	rule->action = action;
	return 0;
}

void psmu_module_rule(struct psmu_module *module, const char *where, const char *name,
		      struct psmu_action *action)
{
	int ret = module_is_open(module, where) ? add_rule(module, name, action) : 0;

	if (ret)
		module_mistake(module, where, ret);
}

static void add_transfer(struct psmu_module *module, bool in, const struct transfer *transfer)
{
	int ret;

	if (!module_is_open(module, transfer->where))
		return;
	ret = in ? module_check_stateful(module, transfer->reg) :
		   module_check_register(module, transfer->reg);
	if (!ret && !transfer->var)
		ret = set_error(-EINVAL, "the variable is missing");
	if (!ret)
		ret = in ? vector_append(&module->imports, *transfer) :
			   vector_append(&module->exports, *transfer);
	if (ret)
		module_mistake(module, transfer->where, ret);
}

void psmu_module_import(struct psmu_module *module, const char *where, struct psmu_register *reg,
			struct psmu_var *var, int method)
{
	add_transfer(module, true, &(struct transfer){ where ?: "?", reg, var, method });
}

void psmu_module_export(struct psmu_module *module, const char *where, struct psmu_register *reg,
			struct psmu_var *var, int method)
{
	add_transfer(module, false, &(struct transfer){ where ?: "?", reg, var, method });
}
