/* SPDX-License-Identifier: MIT */
/* Emphasis on standard output. It never carries what the words do not. */
#ifndef PSMCTL_COLOUR_H
#define PSMCTL_COLOUR_H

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
/* Prints text that is harmless already. */
void colour_put(enum colour colour, const char *text);
/* As printf(), made harmless, so a newline needs a putchar(). */
void colour_print(enum colour colour, const char *fmt, ...) PSMU__PRINTF(2, 3);

#endif /* PSMCTL_COLOUR_H */
