/* SPDX-License-Identifier: MIT */
/* The characters of a rig file: its encoding, and those that only look like YAML's own. */
#ifndef PSMCTL_RIGFILE_CHARACTERS_H
#define PSMCTL_RIGFILE_CHARACTERS_H

#include "psmctl/rigfile/report.h"

/* Returns a string in UTF-8 without a byte order mark, for free(); or NULL, after a mistake. */
char *rigfile_decode(struct rigfile_report *report, const char *bytes, size_t size);

/* Returns the character at *@text, and moves both *@text and *@place past it. */
u32 rigfile_next_character(const char **text, struct place *place);

/* A no-break space, or one of another width. */
bool rigfile_is_odd_space(u32 code);

/*
 * Word processors and web pages put in characters that look like a space, a quote or nothing.
 * Returns a reason for free() if @code is one, or else NULL. @previous is 0 at the start of a text.
 */
char *rigfile_check_lookalike(u32 previous, u32 code);

#endif /* PSMCTL_RIGFILE_CHARACTERS_H */
