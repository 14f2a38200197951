/* SPDX-License-Identifier: MIT */
#ifndef PSMCTL_UTF8_H
#define PSMCTL_UTF8_H

#include <stdint.h>

#define UTF8_INVALID UINT32_MAX

/* Takes one character off *@text; or one byte, and returns UTF8_INVALID. */
uint32_t utf8_next(const char **text);

#endif /* PSMCTL_UTF8_H */
