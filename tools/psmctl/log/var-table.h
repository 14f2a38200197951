/* SPDX-License-Identifier: MIT */
/* A table of what each tick has left in the variables, kept up from the log's entries. */
#ifndef PSMCTL_LOG_VAR_TABLE_H
#define PSMCTL_LOG_VAR_TABLE_H

#include "observe/log.h"
#include "psmctl/log/rows.h"

/**
 * struct var_row - a variable
 * @row: vacant from the tick after the one in which the variable left its scope
 * @info: as the log last gave it
 * @changed: it is among the table's changes
 * @leaving: it has left its scope in this tick
 * @value: the copy that @info points to
 * @user: for the table's user; NULL at first
 */
struct var_row {
	struct row row;
	struct psmu_var_info info;
	bool changed;
	bool leaving;
	char value[PSMU_MAX_VIEW];
	void *user;
};

/**
 * struct var_table - the variables; start with var_table_init()
 * @changes: the rows that may have changed since the last tick that was reported
 * @vars: all rows, each a struct var_row
 * @tick: the one being reported
 * @idle: no thread ran in @tick, nor will before the next that is reported
 * @nr_initial: for a held domain, the values still to come before its last tick is reported
 * @next_tick: the one after the last that was reported
 * @skipped_ticks: the log has left out idle ticks, the first of which is yet to be reported
 */
struct var_table {
	VECTOR(struct var_row *) changes;
	struct row_set vars;
	u64 tick;
	bool idle;
	size_t nr_initial;
	u64 next_tick;
	bool skipped_ticks;
};

typedef void (*var_table_tick_fn)(struct var_table *table, void *context);

void var_table_init(struct var_table *table);
/* Calls @on_tick when a tick is complete. */
void var_table_update(struct var_table *table, const struct log *log, const struct log_entry *entry,
		      var_table_tick_fn on_tick, void *context);
/* Frees the rows of variables that are gone, for a user that does not show them. */
void var_table_prune(struct var_table *table);
void var_table_release(struct var_table *table);

#endif /* PSMCTL_LOG_VAR_TABLE_H */
