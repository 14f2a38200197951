// SPDX-License-Identifier: MIT
/* psmctl trace --vcd: from the log to a value change dump. */
#include "psmctl/format/vcd.h"
#include "psmctl/log/trace.h"
#include "psmctl/log/var-table.h"

struct dump {
	struct vcd *vcd;
	bool is_full;
};

static void put_tick(struct var_table *table, void *context)
{
	struct dump *dump = context;

	dump->is_full = !vcd_begin_tick(dump->vcd, table->tick);
	for (size_t i = 0; i < table->changes.count; i++)
		vcd_update(dump->vcd, &table->changes.at[i]->var);
	if (!table->nr_idle)
		source_count_tick(table->source);
}

enum status trace_vcd(struct source *source)
{
	struct dump dump = { .vcd = vcd_create(source->snapshot->info.period_ns) };
	struct log_entry entry;
	struct var_table table;
	bool written;

	if (!dump.vcd)
		return STATUS_TROUBLE;
	var_table_init(&table, source, put_tick, &dump);
	while (!dump.is_full && source_next(source, &entry, NO_DEADLINE) > 0)
		var_table_update(&table, &entry);
	var_table_finish(&table);

	written = vcd_finish(dump.vcd, source->snapshot->info.name, stdout);
	var_table_release(&table);
	return written ? STATUS_OK : STATUS_TROUBLE;
}
