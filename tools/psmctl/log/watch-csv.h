/* SPDX-License-Identifier: MIT */
/* psmctl watch --csv: rows on standard output as the ticks end, though variables may come late. */
#ifndef PSMCTL_LOG_WATCH_CSV_H
#define PSMCTL_LOG_WATCH_CSV_H

#include "psmctl/log/var-table.h"

/**
 * struct watch_csv - the output; start with a zeroed one
 * @csv: the table, from the first tick on
 * @held_rows: a temporary file for the rows while some pattern has fitted nothing, or NULL
 * @header_size: the bytes in the header on standard output; 0 until that is written
 * @size: all the bytes written to standard output
 * @next_tick: the one after that of the last row
 * @has_grown: there are columns that the header lacks
 * @has_skipped: the user has been told of idle ticks without a row
 */
struct watch_csv {
	struct csv *csv;
	FILE *held_rows;
	u64 header_size;
	u64 size;
	u64 next_tick;
	bool has_grown;
	bool has_skipped;
};

/* A var_table_tick_fn, whose @context is a struct watch_csv. */
void watch_csv_put_ticks(struct var_table *table, void *context);
/* Completes the output. Returns false after a message. */
bool watch_csv_finish(struct watch_csv *output);

#endif /* PSMCTL_LOG_WATCH_CSV_H */
