// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "psmctl/format/colour.h"
#include "psmctl/format/text.h"

bool colour_is_wanted(void)
{
	const char *no_colour = getenv("NO_COLOR"), *terminal = getenv("TERM");

	return !(no_colour && *no_colour) && terminal && strcmp(terminal, "dumb") &&
	       isatty(STDOUT_FILENO);
}

void colour_put(enum colour colour, const char *text)
{
	static const char *const codes[] = {
		[COLOUR_BOLD] = "1",
		[COLOUR_BAD] = "1;31",
		[COLOUR_GOOD] = "32",
		[COLOUR_WARNING] = "33",
	};

	if (colour && colour_is_wanted())
		printf("\033[%sm%s\033[m", codes[colour], text);
	else
		fputs(text, stdout);
}

void colour_print(enum colour colour, const char *fmt, ...)
{
	va_list args;
	char *text;

	va_start(args, fmt);
	text = text_vformat(fmt, args);
	va_end(args);
	colour_put(colour, text);
	free(text);
}
