/* SPDX-License-Identifier: MIT */
/* Numbers and words from the command line. A bad one exits with a usage error. */
#ifndef PSMCTL_CLI_ARGUMENT_H
#define PSMCTL_CLI_ARGUMENT_H

#include "psmctl/psmctl.h"

/* A copy to be passed to free(), without the white space or byte-order mark of pasted text. */
char *argument_trim(const char *word);

/* A whole number of @what, from 1 to @most. */
uint64_t argument_count(const struct command *command, const char *word, const char *what,
			uint64_t most);
/* A positive number, such as 2, 0.5 or 1e-3. */
double argument_factor(const struct command *command, const char *word);
/* Seconds, perhaps with a fraction, as nanoseconds. */
uint64_t argument_seconds(const struct command *command, const char *word);
/* Splits a word of the @form NAME=VALUE. *@name is to be passed to free(). Returns the rest. */
const char *argument_pair(const struct command *command, const char *word, const char *form,
			  char **name);
/* What is left after the options: a DOMAIN, or NULL. */
const char *argument_domain(const struct command *command, int argc, char **argv);

#endif /* PSMCTL_CLI_ARGUMENT_H */
