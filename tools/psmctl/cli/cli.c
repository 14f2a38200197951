// SPDX-License-Identifier: MIT
/* Options, error messages, allocation and signals, alike for all commands. */
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/meet.h"
#include "psmctl/format/text.h"
#include "psmctl/psmctl.h"

/* Of one command. */
#define MAX_OPTIONS 64
#define SOCKET_DIR_CODE INT_MAX

void *need(void *pointer)
{
	if (!pointer) {
		fputs("psmctl: out of memory\n", stderr);
		exit(STATUS_TROUBLE);
	}
	return pointer;
}

char *need_vformat(const char *fmt, va_list args)
{
	char *text;

	return need(vasprintf(&text, fmt, args) < 0 ? NULL : text);
}

char *need_format(const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = need_vformat(fmt, args);
	va_end(args);
	return text;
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

/* Not tmpfile(), which ignores $TMPDIR. */
FILE *temporary_file(void)
{
	const char *folder = secure_getenv("TMPDIR");
	char *path;
	int fd;

	folder = folder && *folder ? folder : P_tmpdir;
	path = need_format("%s/psmctl-XXXXXX", folder);
	fd = mkostemp(path, O_CLOEXEC);
	if (fd < 0)
		complain("cannot make a file in %s: %s", folder, strerror(errno));
	else
		unlink(path);
	free(path);
	return fd < 0 ? NULL : need(fdopen(fd, "w+"));
}

void print_help(const struct command *command)
{
	printf("usage: psmctl %s %s\n\n%s", command->name, command->synopsis, command->help);
	fputs("\nAs for every command:\n" SOCKET_DIR_HELP, stdout);
}

void use_socket_folder(const char *folder)
{
	char *absolute;

	if (meet_resolve_folder(folder, &absolute)) {
		complain("%s", psmu_last_error());
		exit(STATUS_TROUBLE);
	}
	if (setenv(MEET_FOLDER_VARIABLE, absolute, true))
		need(NULL);
	free(absolute);
}

/*
 * As getopt_long(), but takes --socket-dir itself. That is among the options only if it is spelt out,
 * so that it makes no abbreviation of a command's own option ambiguous.
 */
static int get_option(int argc, char **argv, const char *letters, const struct option *options)
{
	struct option all[MAX_OPTIONS + 2] = {};
	size_t count;
	int option;

	for (count = 0; count < MAX_OPTIONS && options[count].name; count++)
		all[count] = options[count];
	for (int i = optind; i < argc; i++)
		if (!strncmp(argv[i], SOCKET_DIR_OPTION, strlen(SOCKET_DIR_OPTION)))
			all[count] = (struct option){ &SOCKET_DIR_OPTION[2], required_argument,
						      NULL, SOCKET_DIR_CODE };
	while ((option = getopt_long(argc, argv, letters, all, NULL)) == SOCKET_DIR_CODE)
		use_socket_folder(optarg);
	return option;
}

int next_option(const struct command *command, int argc, char **argv, const struct option *options)
{
	int before = optind, option;
	char letters[32];

	/* The colon keeps getopt from printing the user's bytes as they are. */
	snprintf(letters, sizeof(letters), "%s:h%s", command->order ?: "", command->letters ?: "");
	option = get_option(argc, argv, letters, options);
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

bool parse_json_option(const struct command *command, int argc, char **argv)
{
	static const struct option options[] = { { OPTION_JSON }, { OPTION_HELP }, {} };
	bool json = false;

	while (next_option(command, argc, argv, options) == 'j')
		json = true;
	return json;
}

void catch_interrupts(void (*handler)(int number, siginfo_t *info, void *context))
{
	const struct sigaction action = { .sa_sigaction = handler,
					  .sa_flags = SA_SIGINFO | SA_RESTART };
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };
	struct sigaction old;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
}
