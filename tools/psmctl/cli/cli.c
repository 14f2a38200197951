// SPDX-License-Identifier: MIT
/* Options and error messages, alike for all commands. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/psmctl.h"
#include "psmctl/format/text.h"

void *need(void *pointer)
{
	if (!pointer) {
		fputs("psmctl: out of memory\n", stderr);
		exit(STATUS_TROUBLE);
	}
	return pointer;
}

static void PSMU__PRINTF(1, 0) vcomplain(const char *fmt, va_list args)
{
	char *message = text_vformat(fmt, args);

	fprintf(stderr, "psmctl: %s\n", message);
	free(message);
}

void complain(const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vcomplain(fmt, args);
	va_end(args);
}

void usage_error(const struct command *command, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vcomplain(fmt, args);
	va_end(args);
	fprintf(stderr, "Try 'psmctl %s%s--help'.\n", command ? command->name : "",
		command ? " " : "");
	exit(STATUS_USAGE);
}

void print_help(const struct command *command)
{
	printf("usage: psmctl %s %s\n\n%s", command->name, command->synopsis, command->help);
}

int next_option(const struct command *command, int argc, char **argv, const struct option *options)
{
	int before = optind, option;
	char letters[32];

	/* The colon keeps getopt from printing the user's bytes as they are. */
	snprintf(letters, sizeof(letters), "%s:h%s", command->order ?: "", command->letters ?: "");
	option = getopt_long(argc, argv, letters, options, NULL);
	switch (option) {
	case 'h':
		print_help(command);
		exit(STATUS_OK);
	case ':':
		usage_error(command, "option '%s' needs a value", argv[optind - 1]);
	case '?':
		if (optind > before && !strncmp(argv[optind - 1], "--", 2))
			usage_error(command, "unknown option '%s'", argv[optind - 1]);
		usage_error(command, "unknown option '-%c'", optopt);
	default:
		return option;
	}
}
