/* SPDX-License-Identifier: MIT */
/* Colour on standard output. It only adds emphasis: the text must be clear without it. */
#ifndef PSMCTL_FORMAT_COLOUR_H
#define PSMCTL_FORMAT_COLOUR_H

#include <psmu.h>

enum colour {
	COLOUR_NONE,
	COLOUR_BOLD,
	COLOUR_BAD,
	COLOUR_GOOD,
	COLOUR_WARNING,
};

/* Only on a terminal that is not dumb, and not with $NO_COLOR. */
bool colour_is_wanted(void);
/* Prints text that needs no escaping. */
void colour_put(enum colour colour, const char *text);
/* Prints escaped text (see text.h). A newline is escaped too, so write that separately. */
void colour_print(enum colour colour, const char *fmt, ...) PSMU__PRINTF(2, 3);

#endif /* PSMCTL_FORMAT_COLOUR_H */
