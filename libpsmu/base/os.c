// SPDX-License-Identifier: MIT
#include <limits.h>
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

/* From Linux 5.14 on. */
#ifndef FUTEX_LOCK_PI2
#define FUTEX_LOCK_PI2 13
#endif

static inline u64 read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
}

u64 now_ns(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

/* The CPU time of the calling OS thread. */
u64 cpu_time_ns(void)
{
	return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

/* For a function that knows only the wall clock. That can be set, so the wait should be short. */
static u64 to_wall_clock(u64 deadline)
{
	return read_clock(CLOCK_REALTIME) + deadline - min_u64(deadline, now_ns());
}

static struct __kernel_timespec to_kernel_timespec(u64 ns)
{
	return (struct __kernel_timespec){ .tv_sec = (s64)(ns / NSEC_PER_SEC),
					   .tv_nsec = (s64)(ns % NSEC_PER_SEC) };
}

struct timespec to_timespec(u64 ns)
{
	u64 most = sizeof(time_t) < sizeof(ns) ? INT32_MAX : INT64_MAX;

	return (struct timespec){ .tv_sec = (time_t)min_u64(ns / NSEC_PER_SEC, most),
				  .tv_nsec = (long)(ns % NSEC_PER_SEC) };
}

/* A NULL @time means no deadline. Returns 0, or -EINVAL with *@ns unchanged. */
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
	struct __kernel_timespec until = to_kernel_timespec(deadline);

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

/* Wakes one of those that wait with any of @bits. Returns whether there was one. */
bool futex_wake_one(u32 *word, u32 bits)
{
	return bits && syscall(SYS_FUTEX, word, FUTEX_WAKE_BITSET, 1, NULL, NULL, bits) > 0;
}

/* Returns whether anyone was waiting. */
bool futex_wake(u32 *word, int count)
{
	return syscall(SYS_FUTEX, word, FUTEX_WAKE, count, NULL, NULL, 0) > 0;
}

/* Blocks until the task whose id is in *@word hands it over. Returns 0 or -errno. */
int futex_lock_pi(u32 *word, u64 deadline)
{
	struct __kernel_timespec until = to_kernel_timespec(deadline);

	if (!syscall(SYS_FUTEX, word, FUTEX_LOCK_PI2, 0, &until, NULL, 0))
		return 0;
	if (errno != ENOSYS)
		return -errno;
	until = to_kernel_timespec(to_wall_clock(deadline));
	return syscall(SYS_FUTEX, word, FUTEX_LOCK_PI, 0, &until, NULL, 0) ? -errno : 0;
}

void futex_unlock_pi(u32 *word)
{
	syscall(SYS_FUTEX, word, FUTEX_UNLOCK_PI, 0, NULL, NULL, 0);
}

/* The calling OS thread's priority, or 0 if it is not real-time. musl lacks functions for this. */
unsigned int realtime_priority(void)
{
	long policy = syscall(SYS_sched_getscheduler, 0) & ~SCHED_RESET_ON_FORK;
	struct sched_param param;

	if (policy == SCHED_DEADLINE)
		return DEADLINE_PRIORITY;
	if ((policy != SCHED_FIFO && policy != SCHED_RR) || syscall(SYS_sched_getparam, 0, &param))
		return 0;
	return param.sched_priority;
}

unsigned int usable_cpus(void)
{
	cpu_set_t cpus;

	/* It fails only if there are more than the set can hold. */
	if (sched_getaffinity(0, sizeof(cpus), &cpus))
		return CPU_SETSIZE;
	return CPU_COUNT(&cpus);
}

/* The inode of the caller's namespace of this @kind, such as "ipc"; 0 without /proc. */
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

/* A mutex that processes share, and that is marked if its holder dies. Returns 0 or -ENOSYS. */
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

/* C libraries place the futex differently, but it is the first word to get the holder's id. */
static size_t find_futex_index(void)
{
	u32 unlocked[sizeof(pthread_mutex_t) / sizeof(u32)];
	pthread_mutex_t mutex;
	size_t index = 0;
	u32 tid = gettid();

	if (robust_mutex_init(&mutex))
		return 0;
	memcpy(unlocked, &mutex, sizeof(unlocked));
	if (pthread_mutex_trylock(&mutex))
		return 0;
	while (index < ARRAY_SIZE(unlocked) && (unlocked[index] || ((u32 *)&mutex)[index] != tid))
		index++;
	pthread_mutex_unlock(&mutex);
	pthread_mutex_destroy(&mutex);
	return index % ARRAY_SIZE(unlocked);
}

/* The futex that the kernel marks. */
u32 *robust_mutex_word(pthread_mutex_t *mutex)
{
	/* One more than the index, once that is known. */
	static size_t known;

	if (!READ_ONCE(known))
		WRITE_ONCE(known, find_futex_index() + 1);
	return (u32 *)mutex + READ_ONCE(known) - 1;
}

/* The holder's id in its own PID namespace; 0 if the mutex is free, or its holder has died. */
pid_t robust_mutex_holder(pthread_mutex_t *mutex)
{
	return (pid_t)(READ_ONCE(*robust_mutex_word(mutex)) & FUTEX_TID_MASK);
}

/* A mutex for the pthreads of a process, with priority inheritance if the system has that. */
void inheriting_mutex_init(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	if (pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_INHERIT) ||
	    pthread_mutex_init(mutex, &attr))
		pthread_mutex_init(mutex, NULL);
	pthread_mutexattr_destroy(&attr);
}

/* Returns 0 or a positive errno: ETIMEDOUT after @deadline. */
int mutex_lock_until(pthread_mutex_t *mutex, u64 deadline)
{
#ifdef WITH_TSAN
	/* TSan does not know pthread_mutex_clocklock(). */
	int ret;

	while ((ret = pthread_mutex_trylock(mutex)) == EBUSY && now_ns() < deadline)
		sched_yield();
	return ret == EBUSY ? ETIMEDOUT : ret;
#elif defined(__GLIBC__)
	struct timespec until = to_timespec(deadline);

	return pthread_mutex_clocklock(mutex, CLOCK_MONOTONIC, &until);
#else
	struct timespec until = to_timespec(to_wall_clock(deadline));

	return pthread_mutex_timedlock(mutex, &until);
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

/* Starts a pthread that will run the program's code. Returns 0 or -errno. */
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
