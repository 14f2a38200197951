/* SPDX-License-Identifier: MIT */
/* How much memory a process and its domains take. */
#ifndef SELFTESTS_LIBPSMU_FOOTPRINT_H
#define SELFTESTS_LIBPSMU_FOOTPRINT_H

#include "helpers.h"

#define MIB (1L << 20)

/* In bytes, a line of /proc/self/status such as "VmSize:". */
static inline long own_status(const char *key)
{
	FILE *file = fopen("/proc/self/status", "re");
	long kilobytes = -1;
	char line[256];

	MUST(file);
	while (fgets(line, sizeof(line), file)) {
		if (!strncmp(line, key, strlen(key)))
			kilobytes = strtol(line + strlen(key), NULL, 10);
	}
	fclose(file);
	MUST(kilobytes >= 0);
	return 1024 * kilobytes;
}

/* The pages that exist behind the process's shared mappings, whoever has touched them. */
static inline long shared_in_core(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	long page = sysconf(_SC_PAGESIZE), pages = 0;
	char line[512];

	MUST(maps);
	while (fgets(line, sizeof(line), maps)) {
		char *rest;
		uintptr_t start = strtoul(line, &rest, 16), end = strtoul(rest + 1, &rest, 16);

		for (unsigned char there; rest[4] == 's' && start < end; start += page)
			/* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives it as text. */
			pages += !mincore((void *)start, page, &there) && there & 1;
	}
	fclose(maps);
	return pages * page;
}

#endif /* SELFTESTS_LIBPSMU_FOOTPRINT_H */
