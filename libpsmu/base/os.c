// SPDX-License-Identifier: MIT
#include <link.h>
#include <linux/futex.h>
#include <linux/time_types.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/error.h"
#include "base/os.h"
#include "base/tsan.h"

/* In a 32-bit program, the C library's time_t may or may not be that of SYS_futex. */
#ifdef SYS_futex_time64
#define SYS_FUTEX SYS_futex_time64
#else
#define SYS_FUTEX SYS_futex
#endif

/* For the program's code, if a locked stack of the usual size would pass the limit. */
#define LOCKED_STACK_SIZE (512UL << 10)

u64 now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
}

struct timespec to_timespec(u64 ns)
{
	return (struct timespec){ .tv_sec = (time_t)(ns / NSEC_PER_SEC),
				  .tv_nsec = (long)(ns % NSEC_PER_SEC) };
}

/* NULL means none. Returns 0, or -EINVAL with *@ns unchanged. */
int to_deadline(const struct timespec *time, u64 *ns)
{
	if (time && (time->tv_sec < 0 || (u64)time->tv_nsec >= NSEC_PER_SEC))
		return -EINVAL;
	/* The kernel counts in 63 bits. */
	if (time && (u64)time->tv_sec < INT64_MAX / NSEC_PER_SEC)
		*ns = time->tv_sec * NSEC_PER_SEC + time->tv_nsec;
	else
		*ns = NO_DEADLINE;
	return 0;
}

/* Returns 0 or -errno; -EAGAIN if *@word is not as @expected. */
int futex_wait_bits(u32 *word, u32 expected, u32 bits, u64 deadline)
{
	struct __kernel_timespec until = { .tv_sec = (s64)(deadline / NSEC_PER_SEC),
					   .tv_nsec = (s64)(deadline % NSEC_PER_SEC) };

	return syscall(SYS_FUTEX, word, FUTEX_WAIT_BITSET, expected,
		       deadline == NO_DEADLINE ? NULL : &until, NULL, bits) ?
		       -errno :
		       0;
}

void futex_wait(u32 *word, u32 expected, u64 deadline)
{
	futex_wait_bits(word, expected, FUTEX_BITSET_MATCH_ANY, deadline);
}

/* Wakes all who wait with one of @bits. */
void futex_wake_bits(u32 *word, u32 bits)
{
	syscall(SYS_FUTEX, word, FUTEX_WAKE_BITSET, INT32_MAX, NULL, NULL, bits);
}

/* Returns whether anyone was waiting. */
bool futex_wake(u32 *word, int count)
{
	return syscall(SYS_FUTEX, word, FUTEX_WAKE, count, NULL, NULL, 0) > 0;
}

unsigned int usable_cpus(void)
{
	cpu_set_t cpus;

	/* It fails only if there are more than the set can hold. */
	if (sched_getaffinity(0, sizeof(cpus), &cpus))
		return CPU_SETSIZE;
	return CPU_COUNT(&cpus);
}

/* Of the caller's namespace of this kind, such as "ipc"; 0 without /proc. */
u64 namespace_id(const char *kind)
{
	struct stat status;
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/ns/%s", kind);
	return stat(path, &status) ? 0 : status.st_ino;
}

u64 page_size(void)
{
	return getpagesize();
}

u64 page_align(u64 size)
{
	return align_up(size, page_size());
}

/* Whether the program has called mlockall(). */
bool memory_is_locked(void)
{
	void *fresh = mmap(NULL, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	bool locked;

	if (fresh == MAP_FAILED)
		return errno == EAGAIN;
	locked = msync(fresh, page_size(), MS_INVALIDATE) && errno == EBUSY;
	munmap(fresh, page_size());
	return locked;
}

/* One that processes share, and that is marked if its holder dies. Returns 0 or -ENOSYS. */
int robust_mutex_init(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;
	int ret;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	ret = pthread_mutex_init(mutex, &attr);
	pthread_mutexattr_destroy(&attr);
	if (!ret)
		return 0;
	return set_error(
		-ENOSYS,
		"this system has no robust mutexes; a sandbox must allow set_robust_list()");
}

/* Returns as pthread_mutex_clocklock(). */
int mutex_lock_until(pthread_mutex_t *mutex, u64 deadline)
{
#ifdef WITH_TSAN
	/* It does not know that function. */
	int ret;

	while ((ret = pthread_mutex_trylock(mutex)) == EBUSY && now_ns() < deadline)
		sched_yield();
	return ret == EBUSY ? ETIMEDOUT : ret;
#else
	struct timespec until = to_timespec(deadline);

	return pthread_mutex_clocklock(mutex, CLOCK_MONOTONIC, &until);
#endif
}

static int add_tls_size(struct dl_phdr_info *object, size_t size, void *sum)
{
	unsigned int i;

	for (i = 0; i < object->dlpi_phnum; i++) {
		if (object->dlpi_phdr[i].p_type == PT_TLS)
			*(size_t *)sum += object->dlpi_phdr[i].p_memsz;
	}
	return 0;
}

static int start_with_stack(pthread_t *pthread, size_t stack, void *(*fn)(void *arg), void *arg)
{
	pthread_attr_t attr;
	int ret;

	/* glibc takes the program's thread-local variables out of the stack. */
	stack = max_u64(stack, PTHREAD_STACK_MIN);
	dl_iterate_phdr(add_tls_size, &stack);
	pthread_attr_init(&attr);
	pthread_attr_setstacksize(&attr, page_align(stack));
	ret = pthread_create(pthread, &attr, fn, arg);
	pthread_attr_destroy(&attr);
	return -ret;
}

/* One for the program's code. Returns 0 or -errno. */
int start_pthread(pthread_t *pthread, void *(*fn)(void *arg), void *arg)
{
	int ret = -pthread_create(pthread, NULL, fn, arg);

	if (ret == -EAGAIN && memory_is_locked())
		ret = start_with_stack(pthread, LOCKED_STACK_SIZE, fn, arg);
	return ret;
}

/* A pthread that takes none of the program's signals. Returns 0 or -errno. */
int start_quiet_pthread(pthread_t *pthread, size_t stack, void *(*fn)(void *arg), void *arg)
{
	sigset_t all, old;
	int ret;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	ret = start_with_stack(pthread, stack, fn, arg);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return ret;
}
