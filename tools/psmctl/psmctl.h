/* SPDX-License-Identifier: MIT */
/*
 * What every command of psmctl shares. The folders hold:
 *
 *	run/		run, which starts a rig and sees it to its end
 *	rigfile/	the reader of rig files
 *	snapshot/	list, show, why and graph, which look at a domain at one instant
 *	log/		top, watch and trace, which read the engine's log as the domain runs
 *	control/	hold, step, resume, speed and kill, which act on a domain's clock; and set
 *	replay/		record, replay and verify, and the file format of a recording
 *	doctor/		doctor, which checks the module and the engines
 *	cli/		options, error messages, and finding the domain that the user means
 *	format/		tables, JSON, colour, and the escaping of names
 *
 * To add a command, write a cmd-NAME.c in one of them that defines a struct command
 * (snapshot/cmd-show.c is a short example). Declare it below, and list it in main.c. The build and
 * completion.sh find it by themselves. Then describe it in psmctl.1 and in
 * Documentation/reference/psmctl.rst.
 */
#ifndef PSMCTL_H
#define PSMCTL_H

#include <getopt.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <psmu.h>

#include "base/vector.h"

/* Exit statuses. Scripts rely on the numbers, which --help and the manual list. */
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
	/* The short options other than -h, as for getopt(); or NULL. */
	const char *letters;
	/* getopt()'s prefix: "+" stops at the first operand, "-" returns each as option 1. */
	const char *order;
	/* argv[0] is the command's name. */
	enum status (*run)(const struct command *command, int argc, char **argv);
};

extern const struct command run_command;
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
extern const struct command set_command;
extern const struct command kill_command;
extern const struct command record_command;
extern const struct command replay_command;
extern const struct command verify_command;
extern const struct command doctor_command;

/* Every command's options include OPTION_HELP. */
#define OPTION_HELP "help", no_argument, NULL, 'h'
#define OPTION_JSON "json", no_argument, NULL, 'j'

#define SOCKET_DIR_OPTION "--socket-dir"
#define SOCKET_DIR_HELP                                                                           \
	"  " SOCKET_DIR_OPTION " DIR  find domains through the sockets in DIR, as from another\n" \
	"                    container; by default $PSM_SOCKET_DIR\n"

/* Makes @folder, as an absolute path, the $PSM_SOCKET_DIR of psmctl and of what it runs; or exits. */
void use_socket_folder(const char *folder);

/* Returns the next option, or -1, like getopt_long(). Exits after --help or a usage error. */
int next_option(const struct command *command, int argc, char **argv, const struct option *options);
/* Parses the options of a command that has only --json. Returns whether that was given. */
bool parse_json_option(const struct command *command, int argc, char **argv);
void print_help(const struct command *command);
/* Exits with STATUS_USAGE. @command is NULL if none has been chosen yet. */
_Noreturn void usage_error(const struct command *command, const char *fmt, ...) PSMU__PRINTF(2, 3);

/* Prints one line to standard error, escaped as format/text.h describes. */
void complain(const char *fmt, ...) PSMU__PRINTF(1, 2);
/* For the result of an allocation: returns @pointer, or exits if it is NULL. */
void *need(void *pointer) __attribute__((__returns_nonnull__));
/* A new zeroed element at the end of a VECTOR(). Exits if memory is short. */
#define need_append(vector) ((typeof((vector)->at))need(vector_add(vector)))
/* A formatted string, not escaped, to be passed to free(). Exits if memory is short. */
char *need_format(const char *fmt, ...) PSMU__PRINTF(1, 2);
char *need_vformat(const char *fmt, va_list args) PSMU__PRINTF(1, 0);

/* A file without a name, in $TMPDIR; or NULL, after a message. */
FILE *temporary_file(void);

/* Has @handler take SIGINT, SIGTERM and SIGHUP, except those that are ignored. */
void catch_interrupts(void (*handler)(int number, siginfo_t *info, void *context));

#endif /* PSMCTL_H */
