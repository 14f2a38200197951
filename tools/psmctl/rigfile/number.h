/* SPDX-License-Identifier: MIT */
/* Counts, times and speeds. All is in integers, so neither rounding nor a locale has a say. */
#ifndef PSMCTL_RIGFILE_NUMBER_H
#define PSMCTL_RIGFILE_NUMBER_H

#include "base/util.h"

/* As rig_parse_time(), these return NULL, or a reason to pass to free(). */
char *rigfile_parse_count(const char *text, u64 least, u64 most, u64 *count);
char *rigfile_parse_period(const char *text, u64 *ns);
char *rigfile_parse_timeout(const char *text, u64 *ns);

#endif /* PSMCTL_RIGFILE_NUMBER_H */
