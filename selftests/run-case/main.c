// SPDX-License-Identifier: MIT
/* run-case: run or check a program in the format of Documentation/internals/cases.rst. */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tree.h"

#define USAGE "usage: run-case [--place=light|threads|processes] [--check] FILE"

struct options {
	enum psmu_place place;
	bool check;
	const char *path;
};

static enum psmu_place parse_place(const char *name)
{
	if (!strcmp(name, "light"))
		return PSMU_LIGHT;
	if (!strcmp(name, "threads"))
		return PSMU_PTHREAD;
	if (!strcmp(name, "processes"))
		return PSMU_PROCESS;
	die(EXIT_MALFORMED, "unknown place '%s'\n" USAGE, name);
}

static struct options parse_options(int argc, char **argv)
{
	static const struct option known[] = {
		{ "place", required_argument, NULL, 'p' },
		{ "check", no_argument, NULL, 'c' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	struct options options = { .place = PSMU_LIGHT };
	int option;

	while ((option = getopt_long(argc, argv, "h", known, NULL)) != -1) {
		if (option == 'p') {
			options.place = parse_place(optarg);
		} else if (option == 'c') {
			options.check = true;
		} else if (option == 'h') {
			puts(USAGE);
			exit(EXIT_SUCCESS);
		} else {
			die(EXIT_MALFORMED, USAGE);
		}
	}
	if (argc - optind != 1)
		die(EXIT_MALFORMED, "name one file\n" USAGE);
	options.path = argv[optind];
	return options;
}

/* The library's explanation starts with the statement's place. */
_Noreturn static void refuse(int error)
{
	die(error == -EINVAL ? EXIT_MALFORMED : EXIT_FAILURE, "%s", psmu_last_error());
}

static void print_finding(enum psmu_finding finding, const char *text, void *findings)
{
	if (!(*(size_t *)findings)++)
		puts("unproven");
	puts(text);
}

static void check(const struct psmu_program *program)
{
	size_t findings = 0;
	int ret = psmu_program_check(program, print_finding, &findings);

	if (ret < 0)
		refuse(ret);
	if (!ret)
		puts("safe");
}

int main(int argc, char **argv)
{
	struct options options = parse_options(argc, argv);
	struct psmu_program *program;
	struct tree tree;
	int ret;

	tree_parse(&tree, options.path);
	tree_resolve(&tree, options.check);
	tree_place_slots(&tree);
	ret = tree_compile(&tree, options.place, &program);

	/* Some mistakes are findings to the check, which repeats the others. */
	if (options.check)
		check(program);
	else if (ret)
		refuse(ret);
	else
		tree_run(&tree, program);

	psmu_program_destroy(program);
	tree_destroy(&tree);
	if (fflush(stdout) || ferror(stdout))
		die(EXIT_FAILURE, "cannot write: %s", strerror(errno));
	return 0;
}
