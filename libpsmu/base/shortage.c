// SPDX-License-Identifier: MIT
/* Explaining what the system has refused, and which limit to raise. */
#include <stdio.h>
#include <sys/resource.h>

#include "base/error.h"
#include "base/os.h"

/* Adds to the last error, if the limit is set. */
static bool name_limit(int resource, const char *what, u64 unit, char option)
{
	struct rlimit limit;

	if (getrlimit(resource, &limit) || limit.rlim_cur == RLIM_INFINITY)
		return false;
	set_error(0, "%s; the limit is %llu %s (ulimit -%c)", psmu_last_error(),
		  (u64)limit.rlim_cur / unit, what, option);
	return true;
}

static bool name_memory_limits(bool locked)
{
	bool any = locked && name_limit(RLIMIT_MEMLOCK, "KiB of locked memory", 1024, 'l');

	any |= name_limit(RLIMIT_AS, "KiB of address space", 1024, 'v');
	any |= name_limit(RLIMIT_DATA, "KiB of data", 1024, 'd');
	if (sizeof(void *) < 8)
		set_error(0, "%s; a 32-bit program has at most 4 GiB of address space",
			  psmu_last_error());
	return any;
}

static void advise(const char *text)
{
	set_error(0, "%s; %s", psmu_last_error(), text);
}

static void advise_on_memory(bool locked)
{
	if (!name_memory_limits(locked))
		advise("check the free memory, the cgroup's memory.max and vm.max_map_count");
}

/* @what says what could not be done, and errno why. */
int set_system_error(const char *what)
{
	int number = errno;

	set_error(0, "%s: %m", what);
	if (number == EMFILE)
		name_limit(RLIMIT_NOFILE, "open files", 1, 'n');
	else if (number == ENFILE)
		advise("the whole system is at its limit (fs.file-max)");
	else if (number == ENOMEM || number == ENOBUFS)
		advise_on_memory(memory_is_locked());
	else if (number == EFBIG)
		name_limit(RLIMIT_FSIZE, "KiB for a file", 1024, 'f');
	else if (number == ENOSYS || number == EPERM)
		advise("a sandbox's seccomp filter may forbid it");
	return -number;
}

int set_memory_error(void)
{
	set_error(0, "out of memory");
	advise_on_memory(memory_is_locked());
	return -ENOMEM;
}

/* After mmap() has failed, which it does with EAGAIN at the limit on locked memory. */
int set_mapping_error(unsigned long long size)
{
	int number = errno;

	errno = number == EAGAIN ? ENOMEM : number;
	set_error(0, "cannot map %llu KiB of the domain's memory: %m", size >> 10);
	if (number == EAGAIN || number == ENOMEM)
		advise_on_memory(number == EAGAIN);
	return -ENOMEM;
}

/* After fork() or pthread_create() has failed. EAGAIN may also stand for a stack's memory. */
int set_start_error(const char *what)
{
	int number = errno;

	if (number != EAGAIN)
		return set_system_error(what);
	set_error(0, "%s: %m", what);
	name_limit(RLIMIT_NPROC, "processes and threads", 1, 'u');
	name_memory_limits(memory_is_locked());
	advise("check the cgroup's pids.max too");
	return -ENOMEM;
}
