/* SPDX-License-Identifier: MIT */
/* For tests that must expect less of an old kernel. */
#ifndef SELFTESTS_KERNEL_VERSION_H
#define SELFTESTS_KERNEL_VERSION_H

#include <stdbool.h>
#include <stdlib.h>
#include <sys/utsname.h>

static inline bool kernel_is_at_least(long major, long minor)
{
	struct utsname system;
	char *rest;
	long own;

	uname(&system);
	own = strtol(system.release, &rest, 10);
	return own > major || (own == major && strtol(rest + 1, NULL, 10) >= minor);
}

#endif /* SELFTESTS_KERNEL_VERSION_H */
