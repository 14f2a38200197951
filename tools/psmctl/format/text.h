/* SPDX-License-Identifier: MIT */
/* Text that is safe on a terminal, whatever bytes users put in their names. */
#ifndef PSMCTL_TEXT_H
#define PSMCTL_TEXT_H

#include <psmu.h>
#include <stdarg.h>

/*
 * As printf(), into a string to be passed to free(). A backslash is doubled, and
 * each byte of what a terminal would obey or hide becomes \xNN.
 */
char *text_format(const char *fmt, ...) PSMU__PRINTF(1, 2);
char *text_vformat(const char *fmt, va_list args) PSMU__PRINTF(1, 0);

/* The columns that such a string takes. */
size_t text_width(const char *text);

#endif /* PSMCTL_TEXT_H */
