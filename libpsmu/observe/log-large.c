// SPDX-License-Identifier: MIT
/*
 * Values that the log's records do not carry: telling members which of them the reader wants in the
 * value ring, and reading them in place, at the start and while no thread runs.
 */
#include <stdlib.h>

#include "base/error.h"
#include "observe/log-state.h"
#include "runtime/var/value-ring.h"

/* Returns NULL if the table is full. Such a key is never turned off. */
static struct log_key *key_of(struct log *log, const struct known_var *known)
{
	u32 key = value_ring_key(known->name, known->var.value.value_size);
	size_t i;

	for (i = 0; i < log->nr_keys; i++) {
		if (log->keys[i].key == key)
			return &log->keys[i];
	}
	if (log->nr_keys == ARRAY_SIZE(log->keys))
		return NULL;
	log->keys[log->nr_keys].key = key;
	return &log->keys[log->nr_keys++];
}

/* A container is asked about again when it has doubled, as a reader may tire of a long one. */
static void ask_reader(struct log *log, struct known_var *known)
{
	const struct value *value = &known->var.value;
	u64 size = max_u64(value->info.value_bytes, 1);
	struct log_key *key;

	if (known->asked_at && (known->needed <= PSMU_MAX_VIEW || size / 2 < known->asked_at))
		return;
	known->asked_at = size;
	known->needed = log->interest.needs(value, log->interest.context);
	/* Not even the start of an ordered signal comes without the rest. */
	if (known->needed && value->collects && !value->is_list)
		known->needed = UINT64_MAX;
	key = key_of(log, known);
	if (key)
		key->wanted |= known->needed > PSMU_MAX_VIEW;
}

/* Apart from ask_reader(), so that a key is not off for a moment if only some want it. */
static void tell_members(struct log *log)
{
	struct log_key *key;

	for (key = log->keys; key < log->keys + log->nr_keys; key++) {
		if (key->off == key->wanted)
			value_ring_want(&log->ring_reader, key->key, key->wanted);
		key->off = !key->wanted;
	}
}

/* Gives @known the value @found, which is in @memory from malloc(), or else is short. */
static int adopt(struct known_var *known, const struct value *found, void *memory)
{
	struct value *value = &known->var.value;
	bool has_value = found->info.value && !found->info.damaged;

	if (memory) {
		free(known->data.bytes);
		known->data = (struct log_buffer){ memory, found->size };
	} else if (log_buffer_reserve(&known->data, found->size)) {
		return -ENOMEM;
	} else if (has_value) {
		memcpy(known->data.bytes, found->info.value, found->size);
	}
	value->info.kind = found->info.kind;
	value->info.value = has_value ? known->data.bytes : NULL;
	value->info.value_bytes = found->info.value_bytes;
	value->size = has_value ? found->size : 0;
	value->lost = found->lost || found->info.damaged;
	return 0;
}

static int read_initial_value(struct log *log, struct snapshot_var *var)
{
	struct known_var *known = log->vars[var->raw->id];
	struct value found, *value = &known->var.value;
	void *memory;

	viewer_look(&log->viewer, var, log->tick, &found);
	*value = (struct value){ .info = value->info,
				 .value_size = found.value_size,
				 .layout = found.layout,
				 .is_list = found.is_list,
				 .collects = found.collects,
				 .is_raw = found.is_raw,
				 .malformed = found.malformed };
	if (adopt(known, &found, NULL))
		return -ENOMEM;
	if (value_reaches(value, UINT64_MAX))
		return 0;
	if (found.lost || found.info.value_bytes > VALUE_MAX_INLINE)
		ask_reader(log, known);
	memory = viewer_read(&log->viewer, var, log->tick, &found, known->needed);
	return memory ? adopt(known, &found, memory) : 0;
}

/* Whether no thread can have run since @tick ended. Call it after reading as well as before. */
static bool rests_after(const struct log *log, u64 tick)
{
	const struct psm_board *board = log->engine->board;

	/* The values are read first. The engine moves the tick before it wakes any thread. */
	smp_rmb();
	return board && READ_ONCE(board->next_tick) == tick + 1 &&
	       READ_ONCE(board->phase) == PSM_PHASE_RUNNING;
}

int log_read_initial_values(struct log *log)
{
	const struct psm_board *board = log->engine->board;
	size_t i;

	if (!(log->request.flags & PSM_LOG_VALUES))
		return 0;
	for (i = 0; i < log->snapshot->info.nr_vars; i++) {
		if (read_initial_value(log, &log->snapshot->vars[i]))
			return -ENOMEM;
	}
	tell_members(log);
	log->starts_held = rests_after(log, log->tick) &&
			   log->snapshot->info.waits_for == PSMU_WAITS_STEP;
	log->first_tick = log->tick;
	if (board && !log->starts_held)
		log->first_tick = max_u64(READ_ONCE(board->next_tick), log->tick + 1) - 1;
	return 0;
}

/* Has the variable looked at when the tick ends, by when the founders have declared its layout. */
int log_note_large(struct log *log, u32 id)
{
	if (log->vars[id]->to_review)
		return 0;
	log->vars[id]->to_review = true;
	return vector_append(&log->to_review, id);
}

static bool is_same_var(const struct known_var *known, const struct snapshot_var *var)
{
	return known && known->meta == var->raw->cookie && !strcmp(known->name, var->raw->name);
}

static bool is_missed(const struct known_var *known)
{
	return !value_reaches(&known->var.value, known->needed);
}

static int read_in_place(struct log *log, struct snapshot_var *var, u64 tick)
{
	struct known_var *known = log->vars[var->raw->id];
	struct value found;
	void *memory;

	viewer_look(&log->viewer, var, tick, &found);
	memory = viewer_read(&log->viewer, var, tick, &found, known->needed);
	if (!found.info.value || found.is_raw || found.malformed ||
	    found.value_size != known->var.value.value_size || !rests_after(log, tick)) {
		free(memory);
		return 0;
	}
	return adopt(known, &found, memory) ?: vector_append(&log->read_again, var->raw->id);
}

/* What the members could not copy is still in the variables, if the domain is held or slow. */
static int read_missed(struct log *log, u64 tick)
{
	struct psmu_snapshot *snapshot;
	int ret = 0;
	size_t i;

	if (!rests_after(log, tick) || snapshot_take(log->engine, &snapshot))
		return 0;
	for (i = 0; !ret && i < snapshot->info.nr_vars; i++) {
		struct snapshot_var *var = &snapshot->vars[i];
		const struct known_var *known = log->vars[var->raw->id];

		if (is_same_var(known, var) && is_missed(known))
			ret = read_in_place(log, var, tick);
	}
	psmu_snapshot_destroy(snapshot);
	return ret;
}

/* At the end of @tick. */
int log_review_large(struct log *log, u64 tick)
{
	bool any_missed = false;

	while (log->to_review.count) {
		struct known_var *known = log->vars[log->to_review.at[--log->to_review.count]];

		if (!known || !known->to_review)
			continue;
		known->to_review = false;
		ask_reader(log, known);
		any_missed |= is_missed(known);
	}
	tell_members(log);
	return any_missed ? read_missed(log, tick) : 0;
}
