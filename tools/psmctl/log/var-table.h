/* SPDX-License-Identifier: MIT */
/* From the log's entries to what each tick has left in the variables. */
#ifndef PSMCTL_LEDGER_H
#define PSMCTL_LEDGER_H

#include "observe/log.h"
#include "psmctl/log/rows.h"

/**
 * struct account - a variable
 * @row: not taken from the tick after the one in which it left its scope
 * @info: as the log last gave it
 * @changed: it is among the ledger's changes
 * @leaving: it has left its scope in this tick
 * @value: for @info
 * @user: for the reader
 */
struct account {
	struct row row;
	struct psmu_var_info info;
	bool changed;
	bool leaving;
	char value[PSMU_MAX_VIEW];
	void *user;
};

/**
 * struct ledger - the variables; start with ledger_init()
 * @changes: the accounts that may differ from those of the last page
 * @accounts: of struct account
 * @tick: that of the page
 * @idle: nobody ran in it, nor will before the next page
 * @nr_initial: private
 * @next_tick: private
 * @jumped: private
 */
struct ledger {
	VECTOR(struct account *) changes;
	struct roster accounts;
	u64 tick;
	bool idle;
	size_t nr_initial;
	u64 next_tick;
	bool jumped;
};

typedef void (*ledger_page_fn)(struct ledger *ledger, void *context);

void ledger_init(struct ledger *ledger);
/* Calls @page when a tick is complete. */
void ledger_enter(struct ledger *ledger, const struct log *log, const struct log_entry *entry,
		  ledger_page_fn page, void *context);
/* Frees the accounts of variables that are gone, for a reader that has no use for them. */
void ledger_prune(struct ledger *ledger);
void ledger_release(struct ledger *ledger);

#endif /* PSMCTL_LEDGER_H */
