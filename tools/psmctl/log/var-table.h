/* SPDX-License-Identifier: MIT */
/* A table of what each tick has left in the variables, kept up from the log's entries. */
#ifndef PSMCTL_LOG_VAR_TABLE_H
#define PSMCTL_LOG_VAR_TABLE_H

#include "psmctl/log/rows.h"
#include "psmctl/log/source.h"

/**
 * struct var_row - a variable
 * @row: vacant from the tick after the one in which the variable left its scope
 * @var: as the log last gave it
 * @changed: it is among the table's changes
 * @leaving: it has left its scope in this tick
 * @copy: the bytes that @var points to
 * @told: the last note on it that the user has had, or NULL
 */
struct var_row {
	struct row row;
	struct shown_var var;
	bool changed;
	bool leaving;
	struct last_value copy;
	const char *told;
};

struct var_table;

typedef void (*var_table_tick_fn)(struct var_table *table, void *context);

/**
 * struct var_table - the variables; start with var_table_init()
 * @changes: the rows that may have changed since the last tick that was reported
 * @vars: all rows, each a struct var_row
 * @tick: the one being reported
 * @nr_idle: in so many ticks from @tick on no thread has run, and they all leave the same
 * @source: where the entries come from; its filter chooses what is shown
 * @on_tick: called when a tick is complete
 * @context: for @on_tick
 * @nr_initial: the variables still to come after a start of the log
 * @next_tick: the one after the last that was complete
 * @idle_until: if above @next_tick, the log has left out the ticks between, which were idle
 * @notes: a tsearch() tree of the messages about variables so far
 * @nr_lost: how often a value that should be shown was not at hand
 */
struct var_table {
	VECTOR(struct var_row *) changes;
	struct row_set vars;
	u64 tick;
	u64 nr_idle;
	struct source *source;
	var_table_tick_fn on_tick;
	void *context;
	size_t nr_initial;
	u64 next_tick;
	u64 idle_until;
	void *notes;
	u64 nr_lost;
};

void var_table_init(struct var_table *table, struct source *source, var_table_tick_fn on_tick,
		    void *context);
void var_table_update(struct var_table *table, const struct log_entry *entry);
/* Reports the idle ticks at a domain's end, and says on standard error how much was lost. */
void var_table_finish(struct var_table *table);
/* Frees the rows of variables that are gone, for a user that does not show them. */
void var_table_prune(struct var_table *table);
void var_table_release(struct var_table *table);

/* Says @note of the variable on standard error, unless that has been said of its name before. */
void var_table_tell(struct var_table *table, const struct var_row *slot, const char *note);

#endif /* PSMCTL_LOG_VAR_TABLE_H */
