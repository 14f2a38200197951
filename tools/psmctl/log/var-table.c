// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/log/var-table.h"
#include "psmctl/psmctl.h"

void var_table_init(struct var_table *table)
{
	*table = (struct var_table){ .vars.row_size = sizeof(struct var_row) };
}

static void note_change(struct var_table *table, struct var_row *slot)
{
	if (!slot->changed)
		*need_append(&table->changes) = slot;
	slot->changed = true;
}

static void take_value(struct var_table *table, struct log_var *var)
{
	struct var_row *slot = var->user ?: row_take(&table->vars, var->info.name);

	var->user = slot;
	slot->info = var->info;
	slot->info.name = slot->row.name;
	if (var->info.value) {
		memcpy(slot->value, var->info.value, min_u64(var->info.value_bytes, PSMU_MAX_VIEW));
		slot->info.value = slot->value;
	}
	note_change(table, slot);
}

/* A variable that has left its scope stays among the changes, so the next tick shows it gone. */
static void complete_tick(struct var_table *table, u64 tick, bool idle, var_table_tick_fn on_tick,
			  void *context)
{
	size_t kept = 0;

	table->tick = tick;
	table->idle = idle;
	on_tick(table, context);
	table->next_tick = tick + 1;

	for (size_t i = table->changes.count; i--;)
		if (table->changes.at[i]->leaving)
			row_vacate(&table->changes.at[i]->row);
	for (size_t i = 0; i < table->changes.count; i++) {
		struct var_row *slot = table->changes.at[i];

		slot->changed = slot->leaving;
		slot->leaving = false;
		if (slot->changed)
			table->changes.at[kept++] = slot;
	}
	table->changes.count = kept;
}

static void start_again(struct var_table *table, const struct psmu_snapshot *snapshot)
{
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		struct var_row *slot = (struct var_row *)table->vars.rows.at[i];

		slot->leaving = false;
		note_change(table, slot);
	}
	rows_vacate_all(&table->vars);
	table->next_tick = snapshot->info.tick + 1;
	table->skipped_ticks = false;

	/* A snapshot's values are read after it, so only a hold makes them those of its tick. */
	table->nr_initial = 0;
	if (snapshot->info.waits_for == PSMU_WAITS_STEP)
		table->nr_initial = snapshot->info.nr_vars;
}

void var_table_update(struct var_table *table, const struct log *log, const struct log_entry *entry,
		      var_table_tick_fn on_tick, void *context)
{
	/*
	 * Resets, which come without a value, took effect in the first idle tick: take them first.
	 */
	if (table->skipped_ticks && (entry->kind != LOG_VALUE || entry->var->info.value)) {
		table->skipped_ticks = false;
		complete_tick(table, table->next_tick, true, on_tick, context);
	}

	switch (entry->kind) {
	case LOG_START:
		start_again(table, log_snapshot(log));
		break;
	case LOG_TICK_BEGIN:
		table->skipped_ticks = entry->tick > table->next_tick;
		break;
	case LOG_TICK_END:
		complete_tick(table, entry->tick, false, on_tick, context);
		break;
	case LOG_VALUE:
		take_value(table, entry->var);
		if (table->nr_initial && !--table->nr_initial)
			complete_tick(table, entry->tick, false, on_tick, context);
		break;
	case LOG_VAR_GONE:
		if (!entry->var->user)
			break;
		((struct var_row *)entry->var->user)->leaving = true;
		note_change(table, entry->var->user);
		break;
	default:
		break;
	}
}

void var_table_prune(struct var_table *table)
{
	size_t kept = 0;

	for (size_t i = 0; i < table->changes.count; i++)
		if (table->changes.at[i]->row.taken)
			table->changes.at[kept++] = table->changes.at[i];
	table->changes.count = kept;
	rows_prune(&table->vars);
}

void var_table_release(struct var_table *table)
{
	free(table->changes.at);
	rows_release(&table->vars);
}
