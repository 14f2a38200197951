// SPDX-License-Identifier: MIT
/*
 * The header is written when the first tick ends, by when all founders have declared their
 * variables; or later, once each pattern has fitted something. A variable that comes after that
 * gets its columns only in a file, which is then written anew at the end.
 */
#include <sys/stat.h>
#include <unistd.h>

#include "psmctl/format/csv.h"
#include "psmctl/log/watch-csv.h"

/* A thread can sleep through more ticks in an instant than a disk has room for. */
#define MAX_IDLE_ROWS 100000
#define OWN_OUTPUT "/proc/self/fd/1"

/* Whether standard output is a file with nothing in it but our table. */
static bool can_rewrite(const struct watch_csv *output)
{
	struct stat status;

	return !fflush(stdout) && !fstat(STDOUT_FILENO, &status) && S_ISREG(status.st_mode) &&
	       (u64)status.st_size == output->size && !access(OWN_OUTPUT, R_OK);
}

static void update_columns(struct watch_csv *output, struct var_table *table, struct var_row *slot)
{
	if (!csv_has_columns(&slot->var)) {
		if (!output->header_size || output->has_grown || can_rewrite(output)) {
			output->has_grown = output->header_size;
			csv_add_columns(output->csv, &slot->var);
		} else {
			var_table_tell(
				table, slot,
				"or its layout has come too late for the header; write to a file with -o, or name it with -v");
		}
	}
	csv_update(output->csv, &slot->var);
}

static bool refuse_file(void)
{
	complain("cannot complete the table: %s", strerror(errno));
	return false;
}

/* Writes the header, and the rows that have waited for it. */
static bool put_header(struct watch_csv *output)
{
	FILE *rows = output->held_rows;
	bool intact;

	output->header_size = csv_put_header(output->csv, stdout);
	output->size = output->header_size;
	if (!rows)
		return true;
	intact = !fflush(rows) && !ferror(rows) && !fseek(rows, 0, SEEK_SET);
	if (intact)
		output->size += csv_copy_rows(output->csv, rows, stdout);
	intact = (intact && !ferror(rows)) || refuse_file();
	fclose(rows);
	output->held_rows = NULL;
	return intact;
}

static bool prepare_for_rows(struct watch_csv *output, const struct filter *filter)
{
	if (output->header_size)
		return true;
	if (filter_has_found_all(filter))
		return put_header(output);
	output->held_rows = output->held_rows ?: temporary_file();
	return output->held_rows && (!ferror(output->held_rows) || refuse_file());
}

void watch_csv_put_ticks(struct var_table *table, void *context)
{
	u64 count = table->nr_idle ?: 1, end = table->tick + min_u64(count, MAX_IDLE_ROWS);
	struct source *source = table->source;
	struct watch_csv *output = context;

	output->csv = output->csv ?: csv_create(source->snapshot->info.period_ns);
	for (size_t i = 0; i < table->changes.count; i++)
		update_columns(output, table, table->changes.at[i]);
	if (!prepare_for_rows(output, &source->filter)) {
		source->status = STATUS_TROUBLE;
		return;
	}
	/* After a gap, the tick that the log starts again from may have been written. */
	output->next_tick = max_u64(output->next_tick, table->tick);
	while (output->next_tick < end && source_wants_ticks(source)) {
		u64 size =
			csv_put_row(output->csv, output->held_rows ?: stdout, output->next_tick++);

		output->size += output->held_rows ? 0 : size;
		source_count_tick(source);
	}
	if (count > MAX_IDLE_ROWS && source_wants_ticks(source) && !output->has_skipped) {
		complain("tick %llu: of so many idle ticks in a row, only the first %d get rows",
			 table->tick, MAX_IDLE_ROWS);
		output->has_skipped = true;
	}
}

/* Takes the rows back from standard output, and empties that. */
static bool take_rows_back(struct watch_csv *output)
{
	FILE *own, *copy = temporary_file();
	bool copied;

	if (!copy)
		return false;
	own = fflush(stdout) ? NULL : fopen(OWN_OUTPUT, "re");
	copied = own && !fseeko(own, (off_t)output->header_size, SEEK_SET);
	if (copied)
		csv_copy_rows(output->csv, own, copy);
	copied = copied && !ferror(own) && !fflush(copy) && !ferror(copy) &&
		 !ftruncate(STDOUT_FILENO, 0) && !fseek(stdout, 0, SEEK_SET);
	if (copied) {
		output->held_rows = copy;
	} else {
		refuse_file();
		fclose(copy);
	}
	if (own)
		fclose(own);
	return copied;
}

bool watch_csv_finish(struct watch_csv *output)
{
	bool complete = true;

	output->csv = output->csv ?: csv_create(0);
	if (output->has_grown)
		complete = take_rows_back(output) && put_header(output);
	else if (!output->header_size)
		complete = put_header(output);
	csv_destroy(output->csv);
	return complete;
}
