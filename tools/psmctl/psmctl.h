/* SPDX-License-Identifier: MIT */
/* What every command shares. A new one is a cmd-NAME.c and a line in main.c. */
#ifndef PSMCTL_H
#define PSMCTL_H

#include <getopt.h>
#include <psmu.h>

/* Scripts rely on these. They are listed in --help and in the manual. */
enum status {
	STATUS_OK,
	STATUS_TROUBLE,
	STATUS_USAGE,
	STATUS_NOT_FOUND,
	STATUS_AMBIGUOUS,
	STATUS_DENIED,
	STATUS_ENDED,
	STATUS_TIMEOUT,
	STATUS_DIFFERS,
	STATUS_MISTAKES,
};

struct command {
	const char *name;
	/* What follows the name in the usage line. */
	const char *synopsis;
	const char *summary;
	const char *help;
	/* Its short options other than -h, as for getopt(); or NULL. */
	const char *letters;
	/* For getopt(): "+" if the options end at the first other word, "-" to get those in turn. */
	const char *order;
	/* Its arguments start at argv[1]. */
	enum status (*run)(int argc, char **argv);
};

extern const struct command list_command;
extern const struct command show_command;
extern const struct command why_command;
extern const struct command graph_command;
extern const struct command top_command;
extern const struct command watch_command;
extern const struct command trace_command;
extern const struct command hold_command;
extern const struct command step_command;
extern const struct command resume_command;
extern const struct command speed_command;
extern const struct command kill_command;
extern const struct command record_command;
extern const struct command replay_command;
extern const struct command verify_command;
extern const struct command doctor_command;

/* Every command's options include OPTION_HELP. */
#define OPTION_HELP "help", no_argument, NULL, 'h'
#define OPTION_JSON "json", no_argument, NULL, 'j'

/* As getopt_long(), but this exits after --help or a mistake. */
int next_option(const struct command *command, int argc, char **argv, const struct option *options);
void print_help(const struct command *command);
/* @command is NULL for a mistake that comes before any. */
_Noreturn void usage_error(const struct command *command, const char *fmt, ...) PSMU__PRINTF(2, 3);

/* One line to standard error, made harmless. */
void complain(const char *fmt, ...) PSMU__PRINTF(1, 2);
/* Returns @pointer, or exits if it is NULL for want of memory. */
void *need(void *pointer) __attribute__((__returns_nonnull__));

#endif /* PSMCTL_H */
