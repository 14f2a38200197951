// SPDX-License-Identifier: MIT
/* psmctl: look at PSM domains. This file picks the command. */
#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "psmctl/psmctl.h"

static const struct command *const commands[] = {
	&run_command,	 &list_command,	  &show_command,   &why_command,  &graph_command,
	&top_command,	 &watch_command,  &trace_command,  &hold_command, &step_command,
	&resume_command, &speed_command,  &set_command,	   &kill_command, &record_command,
	&replay_command, &verify_command, &doctor_command, NULL,
};

static void print_overview(FILE *stream)
{
	fputs("usage: psmctl COMMAND [ARGUMENT...]\n"
	      "       psmctl --help | --version\n"
	      "\n"
	      "Runs rigs, and shows and controls the PSM domains on this machine, of both engines.\n"
	      "\n"
	      "Commands:\n",
	      stream);
	for (size_t i = 0; commands[i]; i++)
		fprintf(stream, "  %-8s%s\n", commands[i]->name, commands[i]->summary);
	fputs("\n"
	      "'psmctl COMMAND --help' tells more. Before or after any command:\n" SOCKET_DIR_HELP
	      "\n"
	      "Exit status:\n"
	      "  0  success\n"
	      "  1  something could not be read, written or run\n"
	      "  2  bad usage\n"
	      "  3  there is no such domain or variable\n"
	      "  4  more than one domain fits\n"
	      "  5  the domain is not yours to see\n"
	      "  6  the domain has failed, or had ended already\n"
	      "  7  the time is up\n"
	      "  8  a run differs from the recording, or from the first\n"
	      "  9  a call was refused as a mistake\n",
	      stream);
}

static const struct command *find_command(const char *name)
{
	for (size_t i = 0; commands[i]; i++)
		if (!strcmp(commands[i]->name, name))
			return commands[i];
	usage_error(NULL, "unknown %s '%s'", name[0] == '-' ? "option" : "command", name);
}

/* A script must not take a report that was cut short for a whole one. */
static void check_output(void)
{
	if (fflush(stdout) || ferror(stdout)) {
		fprintf(stderr, "psmctl: cannot write the output: %s\n", strerror(errno));
		_Exit(STATUS_TROUBLE);
	}
}

/* Returns how many words at the start of @words are a --socket-dir, and takes that. */
static int take_socket_folder(char *const *words)
{
	if (!strncmp(*words, SOCKET_DIR_OPTION "=", strlen(SOCKET_DIR_OPTION "="))) {
		use_socket_folder(strchr(*words, '=') + 1);
		return 1;
	}
	if (strcmp(*words, SOCKET_DIR_OPTION))
		return 0;
	if (!words[1])
		usage_error(NULL, "option '%s' needs a value", *words);
	use_socket_folder(words[1]);
	return 2;
}

int main(int argc, char **argv)
{
	const struct command *command;
	int taken;

	setlocale(LC_CTYPE, "");
	atexit(check_output);

	while (argc > 1 && (taken = take_socket_folder(argv + 1))) {
		argc -= taken;
		argv += taken;
	}
	if (argc < 2) {
		print_overview(stderr);
		return STATUS_USAGE;
	}
	if (!strcmp(argv[1], "--version")) {
		puts("psmctl " PSMU_VERSION);
		return STATUS_OK;
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
		if (argc > 2)
			print_help(find_command(argv[2]));
		else
			print_overview(stdout);
		return STATUS_OK;
	}
	command = find_command(argv[1]);
	return command->run(command, argc - 1, argv + 1);
}
