/* SPDX-License-Identifier: MIT */
/* Text that is safe on a terminal, whatever bytes users put in their names. */
#ifndef PSMCTL_FORMAT_TEXT_H
#define PSMCTL_FORMAT_TEXT_H

#include <stdarg.h>
#include <stdio.h>
#include <psmu.h>

/*
 * Formats an escaped string, to be passed to free(). Escaping doubles a backslash, and turns each
 * byte that a terminal would obey or hide into \xNN.
 */
char *text_vformat(const char *fmt, va_list args) PSMU__PRINTF(1, 0);
/* Writes the escaped text to @out. A newline is escaped too, so write that separately. */
void text_print(FILE *out, const char *fmt, ...) PSMU__PRINTF(2, 3);

/* The terminal columns that an escaped string takes. */
size_t text_width(const char *text);

#endif /* PSMCTL_FORMAT_TEXT_H */
