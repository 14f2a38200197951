// SPDX-License-Identifier: MIT
/* Between the monotonic clock of the caller's time namespace and that of the host. */
#include <stdio.h>
#include <stdlib.h>

#include "base/os.h"

/* The kernel's fixed number for the host's time namespace. */
#define HOST_TIME_NAMESPACE 0xeffffffaU

s64 time_namespace_offset;

/* Where /proc cannot tell, the offset stays as it was. */
void time_namespace_look_up(void)
{
	u64 own = namespace_id("time");
	char line[128], *rest;
	FILE *file;

	if (own == HOST_TIME_NAMESPACE)
		WRITE_ONCE(time_namespace_offset, 0);
	/* The file tells of the namespace for children, which unshare() changes alone. */
	if (!own || own == HOST_TIME_NAMESPACE || own != namespace_id("time_for_children"))
		return;
	file = fopen("/proc/self/timens_offsets", "re");
	if (!file)
		return;
	/* The first line is the monotonic clock's: its name, seconds and nanoseconds. */
	if (fgets(line, sizeof(line), file)) {
		s64 seconds = strtoll(line + strcspn(line, " "), &rest, 10);

		WRITE_ONCE(time_namespace_offset,
			   seconds * (s64)NSEC_PER_SEC + strtoll(rest, NULL, 10));
	}
	fclose(file);
}

static u64 shifted(u64 deadline, s64 by)
{
	u64 sum;

	if (deadline == NO_DEADLINE)
		return deadline;
	if (__builtin_add_overflow(deadline, by, &sum))
		return by < 0 ? 0 : NO_DEADLINE;
	return sum;
}

u64 deadline_to_host(u64 deadline)
{
	return shifted(deadline, -READ_ONCE(time_namespace_offset));
}

u64 deadline_from_host(u64 deadline)
{
	return shifted(deadline, READ_ONCE(time_namespace_offset));
}
