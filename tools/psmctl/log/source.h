/* SPDX-License-Identifier: MIT */
/* The log of a domain that runs already, or of one that a command is about to make. */
#ifndef PSMCTL_FEED_H
#define PSMCTL_FEED_H

#include "psmctl/log/launch.h"
#include "psmctl/cli/lookup.h"
#include "observe/log.h"

#define OPTION_TICKS "ticks", required_argument, NULL, 'n'
#define OPTION_OUTPUT "output", required_argument, NULL, 'o'
#define OPTION_NO_BRAKE "no-brake", no_argument, NULL, 'B'
#define FEED_LETTERS "n:o:"
#define FEED_HELP                                                        \
	LOOKUP_HELP                                                      \
	"A COMMAND is run, and its first domain followed from tick 0.\n" \
	"\n"                                                             \
	"  -n, --ticks N      stop after N ticks\n"                      \
	"  -o, --output FILE  write there\n"                             \
	"  --no-brake         miss ticks, rather than slow a fast domain down\n"

/**
 * struct feed - start with @flags and the rest zeroed
 * @flags: PSM_LOG_*
 * @domain: the argument, or NULL
 * @program: the command to run instead, or NULL
 * @output: a file to put in the place of standard output, or NULL
 * @ticks: how many are wanted, or 0 for all
 * @quiet: a failure of the domain is expected, and is not to be reported
 * @log: once it is open
 * @snapshot: from the start, or from the last feed_look()
 * @caught_up_ns: nothing that happened before this is still to come
 * @nr_gaps: times that entries were lost
 * @engine: private
 * @launch: private
 * @nr_entries: private
 * @nr_ticks: private
 * @sleep_ns: private
 * @status: private
 * @ended: private
 */
struct feed {
	u32 flags;
	const char *domain;
	char **program;
	const char *output;
	u64 ticks;
	bool quiet;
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

/* As next_option(), but this takes the options above and the other arguments itself. */
int feed_next_option(struct feed *feed, const struct command *command, int argc, char **argv,
		     const struct option *options);

/* A failure has been explained, and needs no feed_close(). */
enum status feed_open(struct feed *feed);
/* Waits for the command, if there is one, and explains what has gone wrong. */
enum status feed_close(struct feed *feed);

/*
 * Returns 1 with an entry; 0 at @deadline; or -1 for good, when the domain has ended,
 * the ticks are counted, the output cannot be written or the user has had enough.
 */
int feed_next(struct feed *feed, struct log_entry *entry, u64 deadline);
/* Says on standard error if the output has gaps. */
void feed_mention_gaps(const struct feed *feed);
void feed_count_tick(struct feed *feed);
/* Takes a new snapshot, or keeps the old one if that cannot be done. */
void feed_look(struct feed *feed);

#endif /* PSMCTL_FEED_H */
