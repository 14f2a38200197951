// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <sys/mman.h>

#include "rules/schedule.h"

/* Divides one block into arrays. A first pass, with no @block, only adds up the size. */
struct layout {
	char *block;
	u64 size;
};

static void *carve(struct layout *layout, u64 count, size_t size)
{
	u64 at = layout->size;

	layout->size += value_room(count * size);
	return layout->block ? layout->block + at : NULL;
}

static void lay_out(struct layout *layout, struct schedule *schedule)
{
	const struct psmu_module *module = schedule->module;
	size_t i;

	layout->size = value_room(sizeof(*schedule));
	schedule->state = carve(layout, module->state_size, 1);
	schedule->changed = carve(layout, module->nr_registers, sizeof(*schedule->changed));
	schedule->outcomes = carve(layout, module->rules.count, sizeof(*schedule->outcomes));
	schedule->stale = carve(layout, module->rules.count, sizeof(*schedule->stale));
	schedule->trace = carve(layout, schedule->trace_length, sizeof(*schedule->trace));
	for (i = 0; i < module->rules.count; i++) {
		const struct psmu_action *action = module->rules.at[i].action;
		struct rule_outcome outcome = { 0 };

		outcome.reads = carve(layout, action->piece.max_reads, sizeof(*outcome.reads));
		outcome.written = carve(layout, min_u64(action->cost.writes, module->nr_registers),
					sizeof(*outcome.written));
		outcome.values = carve(layout, min_u64(action->cost.bytes, module->state_size), 1);
		if (layout->block)
			schedule->outcomes[i] = outcome;
		schedule->cost.writes = max_u64(schedule->cost.writes, action->cost.writes);
		schedule->cost.bytes = max_u64(schedule->cost.bytes, action->cost.bytes);
	}
}

static void *map_shared(size_t size)
{
	void *block = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	return block == MAP_FAILED ? NULL : block;
}

/* Gives NULL if there is no memory. */
struct schedule *schedule_create(const struct psmu_module *module,
				 const struct psmu_module_opts *opts)
{
	struct schedule head = { .module = module,
				 .max_firings = opts->max_firings ?: UINT64_MAX,
				 .trace_length = opts->trace_length,
				 .next_rule = module->next_rule };
	struct layout layout = { 0 };

	lay_out(&layout, &head);
	if (layout.size > PTRDIFF_MAX)
		return NULL;
	if (opts->workers && opts->place == PSMU_PROCESS)
		head.mapped = layout.size;
	layout.block = head.mapped ? map_shared(layout.size) : calloc(1, layout.size);
	if (!layout.block)
		return NULL;
	lay_out(&layout, &head);
	if (module->state_size)
		memcpy(head.state, module->state, module->state_size);
	return memcpy(layout.block, &head, sizeof(head));
}

void schedule_destroy(struct schedule *schedule)
{
	if (schedule && schedule->mapped)
		munmap(schedule, schedule->mapped);
	else
		free(schedule);
}

static u64 state_version(const struct schedule *schedule)
{
	return schedule->firings + 1;
}

bool schedule_is_stale(const struct schedule *schedule, size_t rule)
{
	const struct rule_outcome *outcome = &schedule->outcomes[rule];
	size_t i;

	for (i = 0; i < outcome->nr_reads; i++) {
		if (schedule->changed[outcome->reads[i]] > outcome->version)
			return true;
	}
	return !outcome->version;
}

/* This changes only the rule's outcome, so workers can try different rules at once. */
void schedule_try(struct schedule *schedule, struct evaluator *eval, size_t rule)
{
	struct rule_outcome *outcome = &schedule->outcomes[rule];
	char *to = outcome->values;
	size_t i;

	outcome->result = eval_action(eval, schedule->module->rules.at[rule].action);
	outcome->version = state_version(schedule);
	outcome->fault = eval->fault;
	outcome->nr_reads = eval->nr_reads;
	memcpy(outcome->reads, eval->reads, eval->nr_reads * sizeof(*eval->reads));
	outcome->nr_writes = 0;
	for (i = 0; outcome->result == EVAL_DONE && i < eval->nr_writes; i++) {
		const struct eval_write *write = &eval->writes[i];

		if (!eval_is_final(eval, write))
			continue;
		outcome->written[outcome->nr_writes++] = write->action->to;
		to = mempcpy(to, write->value, write->action->to->size);
	}
}

static void fire(struct schedule *schedule, const struct rule_outcome *outcome)
{
	const char *value = outcome->values;
	size_t i;

	if (schedule->firings < schedule->trace_length)
		schedule->trace[schedule->firings] = schedule->next_rule;
	schedule->firings++;
	schedule->idle = 0;
	for (i = 0; i < outcome->nr_writes; i++) {
		const struct psmu_register *reg = outcome->written[i];

		if (memcmp(schedule->state + reg->offset, value, reg->size)) {
			memcpy(schedule->state + reg->offset, value, reg->size);
			schedule->changed[reg->index] = state_version(schedule);
		}
		value += reg->size;
	}
}

/* Visits each rule once, and fires it unless a guard is false. Returns whether the run goes on. */
bool schedule_round(struct schedule *schedule, struct evaluator *eval)
{
	size_t i, count = schedule->module->rules.count;

	for (i = 0; i < count && schedule->idle < count; i++) {
		const struct rule_outcome *outcome = &schedule->outcomes[schedule->next_rule];

		if (schedule_is_stale(schedule, schedule->next_rule))
			schedule_try(schedule, eval, schedule->next_rule);
		if (outcome->result == EVAL_GUARDED)
			schedule->idle++;
		else if (outcome->result == EVAL_DONE && schedule->firings < schedule->max_firings)
			fire(schedule, outcome);
		else
			return false;
		if (++schedule->next_rule == count)
			schedule->next_rule = 0;
	}
	return schedule->idle < count;
}

/* After the last round. Returns 0, PSMU_UNSETTLED or a rule's error. */
int schedule_finish(const struct schedule *schedule, struct psmu_module *module, u32 *trace)
{
	bool settled = schedule->idle == module->rules.count;
	int ret;

	if (module->state_size)
		memcpy(module->state, schedule->state, module->state_size);
	if (trace)
		memcpy(trace, schedule->trace,
		       min_u64(schedule->firings, schedule->trace_length) * sizeof(*trace));
	module->firings = schedule->firings;
	module->next_rule = settled ? 0 : schedule->next_rule;
	if (settled)
		return 0;
	/* If the next rule has a fault, that lies beyond the bound, and the next run reports it. */
	if (schedule->firings == schedule->max_firings)
		return PSMU_UNSETTLED;
	ret = eval_explain(&schedule->outcomes[schedule->next_rule].fault);
	return set_error(ret, "%s, in rule '%s'", psmu_last_error(),
			 module->rules.at[schedule->next_rule].name);
}
