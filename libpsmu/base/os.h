/* SPDX-License-Identifier: MIT */
/* Time, futexes, mutexes, pthreads and CPUs. */
#ifndef PSMU_BASE_OS_H
#define PSMU_BASE_OS_H

#include <pthread.h>
#include <time.h>

#include "base/util.h"

#define NSEC_PER_USEC 1000ULL
#define NSEC_PER_MSEC 1000000ULL
#define NSEC_PER_SEC 1000000000ULL

/* Deadlines are nanoseconds on CLOCK_MONOTONIC. */
#define NO_DEADLINE UINT64_MAX

u64 now_ns(void);
u64 cpu_time_ns(void);
struct timespec to_timespec(u64 ns);
int to_deadline(const struct timespec *time, u64 *ns);

/* The deadline that is @ns from now, or NO_DEADLINE if that is too far off. */
static inline u64 time_after(u64 ns)
{
	u64 now = now_ns();

	return now + min_u64(ns, NO_DEADLINE - now);
}

/*
 * clock.c. Times that processes share are on the host's clock, from which that of a time namespace
 * differs by an offset. A process looks that up when it connects to a domain, and after a fork.
 */
extern s64 time_namespace_offset;
void time_namespace_look_up(void);

static inline u64 host_now_ns(void)
{
	return now_ns() - READ_ONCE(time_namespace_offset);
}

u64 deadline_to_host(u64 deadline);
u64 deadline_from_host(u64 deadline);

/* The word may be shared between processes. The wait may end for no reason. */
void futex_wait(u32 *word, u32 expected, u64 deadline);
int futex_wait_bits(u32 *word, u32 expected, u32 bits, u64 deadline);
void futex_wake_bits(u32 *word, u32 bits);
bool futex_wake_one(u32 *word, u32 bits);
bool futex_wake(u32 *word, int count);
int futex_lock_pi(u32 *word, u64 deadline);
void futex_unlock_pi(u32 *word);

/* What realtime_priority() returns for SCHED_DEADLINE. */
#define DEADLINE_PRIORITY 100

unsigned int realtime_priority(void);
unsigned int usable_cpus(void);
u64 namespace_id(const char *kind);

/* pid.c */
bool proc_has_own_pids(void);
pid_t pid_as_seen(pid_t pid, u64 namespace);
bool pid_has_execed(pid_t pid);
bool pid_is_stopped(pid_t pid);

#define MIN_PAGE_SIZE 4096
u64 page_size(void);
u64 page_align(u64 size);
bool memory_is_locked(void);

int robust_mutex_init(pthread_mutex_t *mutex);
u32 *robust_mutex_word(pthread_mutex_t *mutex);
pid_t robust_mutex_holder(pthread_mutex_t *mutex);
void inheriting_mutex_init(pthread_mutex_t *mutex);
int mutex_lock_until(pthread_mutex_t *mutex, u64 deadline);

/* For pthreads that run only our code, and those that also call the program's. */
#define OWN_STACK_SIZE (64UL << 10)
#define CALLBACK_STACK_SIZE (1UL << 20)
int start_pthread(pthread_t *pthread, void *(*fn)(void *arg), void *arg);
int start_quiet_pthread(pthread_t *pthread, size_t stack, void *(*fn)(void *arg), void *arg);

#endif /* PSMU_BASE_OS_H */
