// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>

#include "psmctl/log/var-table.h"

static void release_row(struct row *row)
{
	struct var_row *slot = (struct var_row *)row;

	shown_release(&slot->var);
	free(slot->copy.data);
}

void var_table_init(struct var_table *table, struct source *source, var_table_tick_fn on_tick,
		    void *context)
{
	*table = (struct var_table){
		.vars = { .row_size = sizeof(struct var_row), .release = release_row },
		.source = source,
		.on_tick = on_tick,
		.context = context,
	};
}

static void note_change(struct var_table *table, struct var_row *slot)
{
	if (!slot->changed)
		*need_append(&table->changes) = slot;
	slot->changed = true;
}

static void take_value(struct var_table *table, struct log_var *var)
{
	struct var_row *slot = var->user ?: row_take(&table->vars, var->value.info.name);
	struct value *value = &slot->var.value;

	var->user = slot;
	*value = var->value;
	value->info.name = slot->row.name;
	last_value_set(&slot->copy, value->info.value, value->size);
	if (value->info.value)
		value->info.value = slot->copy.data ?: "";
	slot->var.ordinal = slot->row.ordinal;
	filter_apply(&table->source->filter, &slot->var);
	note_change(table, slot);
}

static int compare_notes(const void *a, const void *b)
{
	return strcmp(a, b);
}

void var_table_tell(struct var_table *table, const struct var_row *slot, const char *note)
{
	char *message = need_format("'%s' %s", slot->row.name, note);

	if (*(char **)need(tsearch(message, &table->notes, compare_notes)) == message)
		complain("tick %llu: %s", table->tick, message);
	else
		free(message);
}

static void report_tick(struct var_table *table)
{
	for (size_t i = 0; i < table->changes.count; i++) {
		struct var_row *slot = table->changes.at[i];
		const char *note;

		slot->var.gone = !slot->row.taken;
		note = slot->var.gone ? NULL : shown_note(&slot->var);
		if (note && note != slot->told)
			var_table_tell(table, slot, note);
		slot->told = note;
		table->nr_lost += shown_is_lost(&slot->var);
	}
	table->on_tick(table, table->context);
}

/* A variable that has left its scope stays among the changes, so the next tick shows it gone. */
static void complete_ticks(struct var_table *table, u64 first, u64 nr_idle)
{
	u64 end = first + (nr_idle ?: 1);
	size_t kept = 0;
	bool reported;

	table->tick = max_u64(first, log_first_tick(table->source->log));
	table->nr_idle = nr_idle ? end - table->tick : 0;
	table->next_tick = end;
	reported = table->tick < end;
	if (reported)
		report_tick(table);

	for (size_t i = table->changes.count; i--;)
		if (table->changes.at[i]->leaving)
			row_vacate(&table->changes.at[i]->row);
	for (size_t i = 0; i < table->changes.count; i++) {
		struct var_row *slot = table->changes.at[i];

		slot->changed = slot->leaving || !reported;
		slot->leaving = false;
		if (slot->changed)
			table->changes.at[kept++] = slot;
	}
	table->changes.count = kept;
}

static void complete_idle_ticks(struct var_table *table)
{
	if (table->idle_until > table->next_tick)
		complete_ticks(table, table->next_tick, table->idle_until - table->next_tick);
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
	table->idle_until = 0;
	table->nr_initial = snapshot->info.nr_vars;
}

static void take_departure(struct var_table *table, struct log_var *var)
{
	struct var_row *slot = var->user;

	if (!slot)
		return;
	if (var->value.lost)
		take_value(table, var);
	slot->leaving = true;
	note_change(table, slot);
}

void var_table_update(struct var_table *table, const struct log_entry *entry)
{
	const struct log *log = table->source->log;

	/* Resets took effect in the first idle tick, so they are taken first. */
	if (entry->kind != LOG_RESET && entry->kind != LOG_START)
		complete_idle_ticks(table);

	switch (entry->kind) {
	case LOG_START:
		start_again(table, log_snapshot(log));
		break;
	case LOG_TICK_BEGIN:
	case LOG_IDLE_END:
		table->idle_until = entry->tick;
		break;
	case LOG_TICK_END:
		complete_ticks(table, entry->tick, 0);
		break;
	case LOG_VALUE:
	case LOG_RESET:
		take_value(table, entry->var);
		if (table->nr_initial && !--table->nr_initial && log_starts_held(log))
			complete_ticks(table, entry->tick, 0);
		break;
	case LOG_VAR_GONE:
		take_departure(table, entry->var);
		break;
	default:
		break;
	}
}

void var_table_finish(struct var_table *table)
{
	if (table->source->ended)
		complete_idle_ticks(table);
	if (table->nr_lost)
		complain("%llu value%s lost in all", table->nr_lost,
			 table->nr_lost == 1 ? " was" : "s were");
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
	while (table->notes) {
		char *message = *(char **)table->notes;

		tdelete(message, &table->notes, compare_notes);
		free(message);
	}
	free(table->changes.at);
	rows_release(&table->vars);
}
