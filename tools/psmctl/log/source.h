/* SPDX-License-Identifier: MIT */
/*
 * The source of log entries for top, watch, trace and graph: a domain that runs already, or the
 * first domain of a command that psmctl starts.
 */
#ifndef PSMCTL_LOG_SOURCE_H
#define PSMCTL_LOG_SOURCE_H

#include "observe/log.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/format/selection.h"
#include "psmctl/log/launch.h"

#define OPTION_TICKS "ticks", required_argument, NULL, 'n'
#define OPTION_OUTPUT "output", required_argument, NULL, 'o'
#define OPTION_NO_BRAKE "no-brake", no_argument, NULL, 'B'
#define SOURCE_LETTERS "n:o:"
#define SOURCE_HELP                                                      \
	LOOKUP_HELP                                                      \
	"A COMMAND is run, and its first domain followed from tick 0.\n" \
	"\n"                                                             \
	"  -n, --ticks N      stop after N ticks\n"                      \
	"  -o, --output FILE  write there\n"                             \
	"  --no-brake         miss ticks, rather than slow a fast domain down\n"

/**
 * struct source - the caller zeroes it, sets @flags, and reads the members up to @nr_gaps
 * @flags: PSM_LOG_*
 * @domain: the DOMAIN argument, or NULL
 * @program: the command to run instead, or NULL
 * @output: a file to put in the place of standard output, or NULL
 * @ticks: how many are wanted, or 0 for all
 * @filter: which values are wanted
 * @quiet: a failure of the domain is expected, and is not to be reported
 * @holds_rig: if the domain is that of a 'psmctl run', hold it before tick 0; cleared if it is not
 * @log: the domain's log, after source_open()
 * @snapshot: from the start, or from the last source_take_snapshot()
 * @caught_up_ns: all entries from before this time have been returned
 * @nr_gaps: times that entries were lost
 * @engine: an observer's connection to the domain
 * @launch: the running @program
 * @nr_entries: counts reads of a busy log, for ENTRIES_PER_CLOCK_READ
 * @nr_ticks: calls of source_count_tick(), to compare with @ticks
 * @sleep_ns: the last sleep on an empty log; 0 while entries are coming
 * @status: STATUS_TROUBLE after an error, which has been reported
 * @ended: the domain has ended, and its last entry has been returned
 */
struct source {
	u32 flags;
	const char *domain;
	char **program;
	const char *output;
	u64 ticks;
	struct filter filter;
	bool quiet;
	bool holds_rig;
	struct log *log;
	struct psmu_snapshot *snapshot;
	u64 caught_up_ns;
	u64 nr_gaps;
	struct engine engine;
	struct launch launch;
	u64 nr_entries;
	u64 nr_ticks;
	u64 sleep_ns;
	enum status status;
	bool ended;
};

/*
 * Returns the command's next option of its own, or -1. The options above, OPTION_VAR, DOMAIN and
 * "-- COMMAND" are stored in @source.
 */
int source_next_option(struct source *source, const struct command *command, int argc, char **argv,
		       const struct option *options);

/* Reports its errors. After one, do not call source_close(). */
enum status source_open(struct source *source);
/* Waits for any command. Reports its failure or the domain's, and patterns that never fitted. */
enum status source_close(struct source *source);

/*
 * Returns 1 with an entry; 0 at @deadline; or -1 for good, when the domain has ended, enough ticks
 * are counted, reading or writing has failed, or the user has interrupted psmctl.
 */
int source_next(struct source *source, struct log_entry *entry, u64 deadline);
/* Says on standard error if the output has gaps. */
void source_mention_gaps(const struct source *source);
/* The caller has written one more tick, of the @ticks that are wanted. */
void source_count_tick(struct source *source);
/* Whether more ticks should be written: not enough are counted, and nothing has stopped psmctl. */
bool source_wants_ticks(const struct source *source);
/* Takes a new snapshot, or keeps the old one if that cannot be done. */
/* Ends the hold of @holds_rig. */
void source_let_rig_begin(struct source *source);
void source_take_snapshot(struct source *source);

#endif /* PSMCTL_LOG_SOURCE_H */
