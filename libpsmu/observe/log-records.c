// SPDX-License-Identifier: MIT
/* Turning the engine's records into entries. Members write some records, so none is trusted. */
#include <stdlib.h>

#include "base/error.h"
#include "observe/log-state.h"

static struct known_thread *thread_of(const struct log *log, u32 id)
{
	return id < ARRAY_SIZE(log->threads) ? log->threads[id] : NULL;
}

static struct known_var *var_of(const struct log *log, u32 id)
{
	return id < ARRAY_SIZE(log->vars) ? log->vars[id] : NULL;
}

void log_free_gone(struct log *log)
{
	if (log->gone_thread)
		free(log->gone_thread->thread.name);
	free(log->gone_thread);
	if (log->gone_var) {
		free(log->gone_var->message.bytes);
		free(log->gone_var->data.bytes);
	}
	free(log->gone_var);
	log->gone_thread = NULL;
	log->gone_var = NULL;
}

static void forget_thread(struct log *log, u32 id)
{
	log_free_gone(log);
	log->gone_thread = log->threads[id];
	log->threads[id] = NULL;
}

static void forget_var(struct log *log, u32 id)
{
	log_free_gone(log);
	log->gone_var = log->vars[id];
	log->vars[id] = NULL;
}

void log_forget(struct log *log)
{
	u32 id;

	for (id = 0; log->nr_thread_serials && id < ARRAY_SIZE(log->threads); id++) {
		if (log->threads[id])
			forget_thread(log, id);
	}
	for (id = 0; log->nr_var_serials && id < ARRAY_SIZE(log->vars); id++) {
		if (log->vars[id])
			forget_var(log, id);
	}
	log_free_gone(log);
	log->to_reset.count = 0;
	log->to_review.count = 0;
	log->read_again.count = 0;
	log->resetting = false;
	log->nr_thread_serials = 0;
	log->nr_var_serials = 0;
}

/* Takes over @name, which may be NULL for want of memory. */
static struct known_thread *add_thread(struct log *log, u32 id, u32 parent, char *name)
{
	struct known_thread *known = name ? calloc(1, sizeof(*known)) : NULL;

	if (!known || id >= ARRAY_SIZE(log->threads)) {
		free(known);
		free(name);
		return NULL;
	}
	known->thread.serial = log->nr_thread_serials++;
	known->thread.name = name;
	known->thread.parent = (struct log_thread *)thread_of(log, parent);
	forget_thread(log, id);
	log->threads[id] = known;
	return known;
}

/* A domain never drops a policy, so a snapshot taken now has any that a record has named. */
static const struct psm_policy *policy_of(struct log *log, u32 id)
{
	struct psm_snapshot *raw;

	if (!id || id >= ARRAY_SIZE(log->policies))
		return NULL;
	if (log->policies[id] || log->engine->ops->inspect(log->engine, &raw))
		return log->policies[id];
	if (id <= raw->policies.count)
		log->policies[id] = malloc(sizeof(struct psm_policy));
	if (log->policies[id])
		memcpy(log->policies[id], raw_record(raw, &raw->policies, id - 1),
		       sizeof(struct psm_policy));
	free(raw);
	return log->policies[id];
}

static struct known_var *add_var(struct log *log, u32 id, u32 policy_id)
{
	const struct psm_policy *policy = policy_of(log, policy_id);
	struct known_var *known;

	known = policy && id < ARRAY_SIZE(log->vars) ? calloc(1, sizeof(*known)) : NULL;
	if (!known)
		return NULL;
	known->policy = policy;
	known->var.serial = log->nr_var_serials++;
	known->var.value.info = (struct psmu_var_info){ .name = known->name,
							.type = policy->name,
							.state = policy->state_names[0] };
	known->needed = UINT64_MAX;
	forget_var(log, id);
	log->vars[id] = known;
	return known;
}

int log_add_snapshot_vars(struct log *log)
{
	size_t i;

	for (i = 0; i < log->snapshot->info.nr_vars; i++) {
		const struct psm_var_info *raw = log->snapshot->vars[i].raw;
		struct known_var *known = add_var(log, raw->id, raw->policy);

		if (!known)
			return set_memory_error();
		memcpy(known->name, raw->name, sizeof(known->name));
		known->var.value.info.state = known->policy->state_names[raw->state];
		known->meta = raw->cookie;
	}
	return 0;
}

static int fill_state_entry(struct log *log, struct known_thread *known, u32 var, u16 method,
			    struct log_entry *entry)
{
	bool blocked = known->thread.state == PSMU_THREAD_BLOCKED;
	struct known_var *on = var_of(log, blocked ? var : known->blocked_on);

	known->blocked_on = blocked ? var : 0;
	known->announced = true;
	entry->kind = LOG_STATE;
	entry->thread = &known->thread;
	entry->var = on ? &on->var : NULL;
	if (on && blocked)
		entry->method = on->policy->method_names[method % PSM_MAX_METHODS];
	return !!(log->request.flags & PSM_LOG_THREADS);
}

/* The variables come first, since threads name them. */
int log_take_snapshot(struct log *log, size_t position, struct log_entry *entry)
{
	const struct psmu_snapshot *snapshot = log->snapshot;
	const struct snapshot_thread *thread;
	struct known_thread *known;

	entry->initial = true;
	if (position < snapshot->info.nr_vars)
		return log_fill_value_entry(log, snapshot->vars[position].raw->id, entry);
	thread = &snapshot->threads[position - snapshot->info.nr_vars];
	known = add_thread(log, thread->raw->id, thread->raw->parent, strdup(thread->info.name));
	if (!known)
		return set_memory_error();
	known->thread.state = thread->info.state;
	known->thread.pid = thread->info.pid;
	return fill_state_entry(log, known, thread->raw->wait_var, thread->raw->wait_method, entry);
}

static int take_thread(struct log *log, const struct psm_record *record)
{
	const struct known_thread *parent = thread_of(log, record->other);
	char *name = name_of_child(parent ? parent->thread.name : "", record->detail, record->arg);

	return add_thread(log, record->id, record->other, name) ? 0 : set_memory_error();
}

/* A name comes in two records. */
static void take_half_name(char *name, const struct psm_record *record)
{
	memcpy(name + (record->detail ? sizeof(record->name) : 0), record->name,
	       sizeof(record->name));
}

static int take_thread_name(struct known_thread *known, const struct psm_record *record)
{
	char *copy;

	take_half_name(known->new_name, record);
	if (!record->detail)
		return 0;
	copy = strdup(known->new_name);
	if (!copy)
		return set_memory_error();
	free(known->thread.name);
	known->thread.name = copy;
	return 0;
}

static int take_state(struct log *log, struct known_thread *known, const struct psm_record *record,
		      struct log_entry *entry)
{
	enum psmu_thread_state state = thread_state_of(record->detail);

	if (known->announced && state == known->thread.state && state != PSMU_THREAD_BLOCKED)
		return 0;
	known->thread.state = state;
	if (state == PSMU_THREAD_RUNNING && record->cause != record->id)
		entry->cause = (struct log_thread *)thread_of(log, record->cause);
	return fill_state_entry(log, known, record->other, record->part, entry);
}

/* Idle ticks have no records, so only the domain's limit tells of those at its end. */
static int take_end(struct log *log, const struct psm_record *record, struct log_entry *entry)
{
	u64 ticks = log->snapshot->raw->config.ticks;

	log->ended = true;
	if (record->detail != PSM_PHASE_EXPIRED || ticks <= log->tick + 1 ||
	    !(log->request.flags & PSM_LOG_VALUES))
		return 0;
	log->tick = ticks;
	log->resetting = true;
	entry->kind = LOG_IDLE_END;
	return 1;
}

/* If it has gone so early, its memory may have been freed before its initial value was read. */
static bool has_spoilt_value(const struct log *log, const struct known_var *known)
{
	return known->announced && !known->nr_parts && log->tick <= log->first_tick &&
	       !log->starts_held;
}

static int take_var_gone(struct log *log, u32 id, struct log_entry *entry)
{
	struct value *value = &log->vars[id]->var.value;

	if (has_spoilt_value(log, log->vars[id])) {
		value->info.value = NULL;
		value->size = 0;
		value->lost = true;
	}
	entry->kind = LOG_VAR_GONE;
	entry->var = &log->vars[id]->var;
	forget_var(log, id);
	return !!(log->request.flags & PSM_LOG_VALUES);
}

int log_take_record(struct log *log, const struct psm_record *record, struct log_entry *entry)
{
	/* The record's kind says which of the two its number stands for. */
	struct known_thread *thread = thread_of(log, record->id);
	struct known_var *var = var_of(log, record->id);

	if (record->kind != PSM_RECORD_VALUE && record->kind != PSM_RECORD_VAR_NAME &&
	    record->kind != PSM_RECORD_THREAD_NAME)
		log->time_ns = record->time;

	switch (record->kind) {
	case PSM_RECORD_TICK_BEGIN:
		log->tick = record->arg;
		log->resetting = true;
		entry->kind = LOG_TICK_BEGIN;
		return 1;
	case PSM_RECORD_TICK_END:
		entry->kind = LOG_TICK_END;
		entry->cause = (struct log_thread *)thread_of(log, record->cause);
		return 1;
	case PSM_RECORD_END:
		return take_end(log, record, entry);
	case PSM_RECORD_THREAD:
		return take_thread(log, record);
	case PSM_RECORD_THREAD_NAME:
		return thread ? take_thread_name(thread, record) : 0;
	case PSM_RECORD_STATE:
		return thread ? take_state(log, thread, record, entry) : 0;
	case PSM_RECORD_EXIT:
		if (!thread)
			return 0;
		forget_thread(log, record->id);
		entry->kind = LOG_EXIT;
		entry->thread = &thread->thread;
		return thread->announced && log->request.flags & PSM_LOG_THREADS;
	case PSM_RECORD_VAR:
		return add_var(log, record->id, record->part) ? 0 : set_memory_error();
	case PSM_RECORD_VAR_NAME:
		if (var)
			take_half_name(var->name, record);
		return 0;
	case PSM_RECORD_VALUE:
		return var ? log_take_value(log, record, entry) : 0;
	case PSM_RECORD_VAR_GONE:
		return var ? take_var_gone(log, record->id, entry) : 0;
	default:
		return 0;
	}
}
