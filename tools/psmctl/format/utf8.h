/* SPDX-License-Identifier: MIT */
/* A strict UTF-8 decoder. libc's depends on the locale, but JSON is always UTF-8. */
#ifndef PSMCTL_FORMAT_UTF8_H
#define PSMCTL_FORMAT_UTF8_H

#include <stdint.h>

#define UTF8_INVALID UINT32_MAX

/* Returns the code point at *@text and steps past it. A bad byte gives UTF8_INVALID. */
uint32_t utf8_next(const char **text);

#endif /* PSMCTL_FORMAT_UTF8_H */
