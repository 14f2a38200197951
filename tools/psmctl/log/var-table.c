// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "psmctl/log/var-table.h"
#include "psmctl/psmctl.h"

void ledger_init(struct ledger *ledger)
{
	*ledger = (struct ledger){ .accounts.row_size = sizeof(struct account) };
}

static void note_change(struct ledger *ledger, struct account *account)
{
	if (!account->changed)
		*(struct account **)need(vector_add(&ledger->changes)) = account;
	account->changed = true;
}

static void take_value(struct ledger *ledger, struct log_var *var)
{
	struct account *account = var->user ?: roster_take(&ledger->accounts, var->info.name);

	var->user = account;
	account->info = var->info;
	account->info.name = account->row.name;
	if (var->info.value) {
		memcpy(account->value, var->info.value,
		       min_u64(var->info.value_bytes, PSMU_MAX_VIEW));
		account->info.value = account->value;
	}
	note_change(ledger, account);
}

/* That a variable is gone is a change on the next page. */
static void turn_page(struct ledger *ledger, u64 tick, bool idle, ledger_page_fn page,
		      void *context)
{
	size_t kept = 0;

	ledger->tick = tick;
	ledger->idle = idle;
	page(ledger, context);
	ledger->next_tick = tick + 1;

	for (size_t i = ledger->changes.count; i--;)
		if (ledger->changes.at[i]->leaving)
			roster_leave(&ledger->changes.at[i]->row);
	for (size_t i = 0; i < ledger->changes.count; i++) {
		struct account *account = ledger->changes.at[i];

		account->changed = account->leaving;
		account->leaving = false;
		if (account->changed)
			ledger->changes.at[kept++] = account;
	}
	ledger->changes.count = kept;
}

static void start_again(struct ledger *ledger, const struct psmu_snapshot *snapshot)
{
	for (size_t i = 0; i < ledger->accounts.rows.count; i++) {
		struct account *account = (struct account *)ledger->accounts.rows.at[i];

		account->leaving = false;
		note_change(ledger, account);
	}
	roster_leave_all(&ledger->accounts);
	ledger->next_tick = snapshot->info.tick + 1;
	ledger->jumped = false;

	/* A snapshot's values are read after it, so only a hold makes them those of its tick. */
	ledger->nr_initial = 0;
	if (snapshot->info.waits_for == PSMU_WAITS_STEP)
		ledger->nr_initial = snapshot->info.nr_vars;
}

void ledger_enter(struct ledger *ledger, const struct log *log, const struct log_entry *entry,
		  ledger_page_fn page, void *context)
{
	/* The resets that follow a tick's beginning took effect in the idle ticks before it. */
	if (ledger->jumped && (entry->kind != LOG_VALUE || entry->var->info.value)) {
		ledger->jumped = false;
		turn_page(ledger, ledger->next_tick, true, page, context);
	}

	switch (entry->kind) {
	case LOG_START:
		start_again(ledger, log_snapshot(log));
		break;
	case LOG_TICK_BEGIN:
		ledger->jumped = entry->tick > ledger->next_tick;
		break;
	case LOG_TICK_END:
		turn_page(ledger, entry->tick, false, page, context);
		break;
	case LOG_VALUE:
		take_value(ledger, entry->var);
		if (ledger->nr_initial && !--ledger->nr_initial)
			turn_page(ledger, entry->tick, false, page, context);
		break;
	case LOG_VAR_GONE:
		if (!entry->var->user)
			break;
		((struct account *)entry->var->user)->leaving = true;
		note_change(ledger, entry->var->user);
		break;
	default:
		break;
	}
}

void ledger_prune(struct ledger *ledger)
{
	size_t kept = 0;

	for (size_t i = 0; i < ledger->changes.count; i++)
		if (ledger->changes.at[i]->row.taken)
			ledger->changes.at[kept++] = ledger->changes.at[i];
	ledger->changes.count = kept;
	roster_prune(&ledger->accounts);
}

void ledger_release(struct ledger *ledger)
{
	free(ledger->changes.at);
	roster_release(&ledger->accounts);
}
