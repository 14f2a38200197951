// SPDX-License-Identifier: MIT
/*
 * Writes go to a log. An ACTION_AT_ONCE takes each part's writes out of view when that part ends,
 * and shows them all after the last. The recursion here is at most PSMU_RULES_MAX_DEPTH deep.
 */
#include <stdlib.h>

#include "rules/eval.h"

/* Makes room to try any action within @cost. Call eval_destroy() even if this fails. */
int eval_init(struct evaluator *eval, const struct psmu_module *module, const char *state,
	      const struct cost *cost)
{
	/* One more of each, since an allocation of 0 bytes may give NULL. */
	*eval = (struct evaluator){
		.state = state,
		.slots = calloc(module->nr_registers + 1, sizeof(*eval->slots)),
		.results = malloc(value_room(module->results_size + 1)),
		.inputs = calloc(module->nr_inputs + 1, sizeof(*eval->inputs)),
		.writes = calloc(cost->writes + 1, sizeof(*eval->writes)),
		.values = malloc(value_room(cost->bytes + 1)),
		.reads = calloc(module->nr_registers + 1, sizeof(*eval->reads)),
	};
	if (eval->slots && eval->results && eval->inputs && eval->writes && eval->values &&
	    eval->reads)
		return 0;
	return set_memory_error();
}

void eval_destroy(struct evaluator *eval)
{
	free(eval->slots);
	free(eval->results);
	free(eval->inputs);
	free(eval->writes);
	free(eval->values);
	free(eval->reads);
}

static bool is_true(const struct psmu_register *reg, const void *value)
{
	return memchr_inv(value, 0, reg->size);
}

static const void *value_of(struct evaluator *eval, const struct psmu_register *reg);

static const void *compute(struct evaluator *eval, const struct psmu_register *reg)
{
	const void **inputs = eval->inputs + reg->first_input;
	void *result = eval->results + reg->offset;
	size_t i;
	int ret;

	for (i = 0; i < reg->nr_inputs; i++) {
		/* && and || short-circuit: a left operand that decides stands in for the right. */
		if (i && reg->kind != REGISTER_COMPUTED &&
		    is_true(reg->inputs[0], inputs[0]) == (reg->kind == REGISTER_OR))
			inputs[i] = inputs[0];
		else
			inputs[i] = value_of(eval, reg->inputs[i]);
		if (!inputs[i])
			return NULL;
	}
	ret = reg->fn(memset(result, 0, reg->size), inputs, reg->arg);
	if (ret < 0) {
		eval->fault = (struct eval_fault){ .reg = reg, .error = ret };
		return NULL;
	}
	eval->slots[reg->index].stamp = eval->view;
	return result;
}

/* Gives NULL after a fault. */
static const void *value_of(struct evaluator *eval, const struct psmu_register *reg)
{
	struct eval_slot *slot = &eval->slots[reg->index];

	if (reg->kind == REGISTER_CONSTANT)
		return eval->state + reg->offset;
	/* Computed once in a view, or registers that share inputs would take exponential time. */
	if (reg->kind != REGISTER_STATEFUL)
		return slot->stamp == eval->view ? eval->results + reg->offset : compute(eval, reg);
	if (slot->latest)
		return slot->latest->value;
	if (slot->stamp != eval->first_view) {
		slot->stamp = eval->first_view;
		eval->reads[eval->nr_reads++] = reg->index;
	}
	return eval->state + reg->offset;
}

static struct eval_write **latest_of(struct evaluator *eval, const struct eval_write *write)
{
	return &eval->slots[write->action->to->index].latest;
}

static void make_visible(struct evaluator *eval, struct eval_write *write)
{
	write->hides = *latest_of(eval, write);
	*latest_of(eval, write) = write;
	eval->view = ++eval->nr_views;
}

static void assign(struct evaluator *eval, const struct psmu_action *action, const void *value)
{
	struct eval_write *write = &eval->writes[eval->nr_writes++];

	write->action = action;
	write->value = memcpy(eval->values + eval->values_used, value, action->to->size);
	eval->values_used += value_room(action->to->size);
	make_visible(eval, write);
}

static enum eval_result try_action(struct evaluator *eval, const struct psmu_action *action);

static enum eval_result try_at_once(struct evaluator *eval, const struct psmu_action *action)
{
	struct eval_write *first = eval->writes + eval->nr_writes, *write;
	u64 view = eval->view;
	size_t i;

	for (i = 0; i < action->nr_parts; i++) {
		struct eval_write *own = eval->writes + eval->nr_writes;
		enum eval_result result = try_action(eval, action->parts[i]);

		if (result != EVAL_DONE)
			return result;
		for (write = eval->writes + eval->nr_writes; write > own;) {
			write--;
			write->branch = i;
			*latest_of(eval, write) = write->hides;
		}
		eval->view = view;
	}
	for (write = first; write < eval->writes + eval->nr_writes; write++) {
		make_visible(eval, write);
		if (write->hides && write->hides >= first &&
		    write->hides->branch != write->branch) {
			eval->fault = (struct eval_fault){ .first = write->hides->action,
							   .second = write->action,
							   .at_once = action };
			return EVAL_FAULT;
		}
	}
	return EVAL_DONE;
}

static enum eval_result try_action(struct evaluator *eval, const struct psmu_action *action)
{
	enum eval_result result = EVAL_DONE;
	const void *value;
	size_t i;

	if (action->kind == ACTION_AT_ONCE)
		return try_at_once(eval, action);
	if (action->kind != ACTION_IN_ORDER) {
		value = value_of(eval, action->from);
		if (!value)
			return EVAL_FAULT;
		if (action->kind == ACTION_ASSIGN)
			assign(eval, action, value);
		else if (!is_true(action->from, value))
			return action->kind == ACTION_WHEN ? EVAL_GUARDED : EVAL_DONE;
	}
	for (i = 0; result == EVAL_DONE && i < action->nr_parts; i++)
		result = try_action(eval, action->parts[i]);
	return result;
}

static void begin_try(struct evaluator *eval)
{
	while (eval->nr_writes)
		*latest_of(eval, &eval->writes[--eval->nr_writes]) = NULL;
	eval->values_used = 0;
	eval->nr_reads = 0;
	eval->first_view = ++eval->nr_views;
	eval->view = eval->first_view;
}

/* The try's reads, writes and fault stay in @eval until the next try. */
enum eval_result eval_action(struct evaluator *eval, const struct psmu_action *action)
{
	begin_try(eval);
	return try_action(eval, action);
}

/* Gives NULL after a fault. */
const void *eval_register(struct evaluator *eval, const struct psmu_register *reg)
{
	begin_try(eval);
	return value_of(eval, reg);
}

/* Sets the last error. A function's own errno could pass for the thread's, so it is only text. */
int eval_explain(const struct eval_fault *fault)
{
	if (!fault->reg)
		return set_error(-EEXIST,
				 "%s: register '%s' is written twice at once, by %s and %s",
				 fault->at_once->piece.where, fault->first->to->name,
				 fault->first->piece.where, fault->second->piece.where);
	errno = -fault->error;
	return set_error(-EDOM, "%s: this register has no result: %m", fault->reg->piece.where);
}
