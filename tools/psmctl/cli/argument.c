// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <float.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/os.h"
#include "psmctl/cli/argument.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define MAX_SECONDS 1000000

char *argument_trim(const char *word)
{
	size_t length;

	if (!strncmp(word, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
		word += strlen(BYTE_ORDER_MARK);
	while (isspace((unsigned char)*word))
		word++;
	length = strlen(word);
	while (length && isspace((unsigned char)word[length - 1]))
		length--;
	return need(strndup(word, length));
}

uint64_t argument_count(const struct command *command, const char *word, const char *what,
			uint64_t most)
{
	char *text = argument_trim(word), *end;
	uint64_t count = strtoull(text, &end, 10);
	bool valid = isdigit((unsigned char)*text) && !*end && count && count <= most;

	free(text);
	if (!valid)
		usage_error(command, "'%s' is not a number of %s from 1 to %" PRIu64, word, what,
			    most);
	return count;
}

double argument_factor(const struct command *command, const char *word)
{
	char *text = argument_trim(word), *end;
	double factor = strtod(text, &end);
	bool valid = !*end && !text[strspn(text, "0123456789.eE+-")] && factor > 0 &&
		     factor <= DBL_MAX;

	free(text);
	if (!valid)
		usage_error(command, "'%s' is not a positive number, such as 2 or 0.5", word);
	return factor;
}

uint64_t argument_seconds(const struct command *command, const char *word)
{
	char *text = argument_trim(word), *end;
	double seconds = strtod(text, &end);
	bool valid = end > text && !*end && !text[strspn(text, "0123456789.")] &&
		     seconds <= MAX_SECONDS;

	free(text);
	if (!valid)
		usage_error(command, "'%s' is not a number of seconds up to %d, such as 2 or 0.5",
			    word, MAX_SECONDS);
	return seconds * NSEC_PER_SEC;
}

const char *argument_pair(const struct command *command, const char *word, const char *form,
			  char **name)
{
	const char *equals = strchr(word, '=');
	char *untrimmed;

	if (!equals)
		usage_error(command, "'%s' is not %s", word, form);
	untrimmed = need(strndup(word, equals - word));
	*name = argument_trim(untrimmed);
	free(untrimmed);
	if (!**name)
		usage_error(command, "'%s' has no name before the '='", word);
	return equals + 1;
}

const char *argument_domain(const struct command *command, int argc, char **argv)
{
	if (optind + 1 < argc)
		usage_error(command, "unexpected argument '%s'", argv[optind + 1]);
	return optind < argc ? argv[optind] : NULL;
}
