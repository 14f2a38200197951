/* SPDX-License-Identifier: MIT */
/* The kernel's types, barriers and small helpers, for user space. */
#ifndef PSMU_BASE_UTIL_H
#define PSMU_BASE_UTIL_H

#include <errno.h>
#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s32 s32;
typedef __s64 s64;

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define container_of(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#ifndef __always_inline
#define __always_inline inline __attribute__((__always_inline__))
#endif

#define READ_ONCE(x) __atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value) __atomic_store_n(&(x), value, __ATOMIC_RELAXED)
/* As in the kernel: this pairs with smp_store_release(). */
#define smp_load_acquire(ptr) __atomic_load_n(ptr, __ATOMIC_ACQUIRE)
/* Publishes all earlier writes. */
#define smp_store_release(ptr, value) __atomic_store_n(ptr, value, __ATOMIC_RELEASE)
/* Also orders a store before a later load, which neither acquire nor release does. */
#define smp_mb() __atomic_thread_fence(__ATOMIC_SEQ_CST)
/* Orders earlier stores before later ones. */
#define smp_wmb() __atomic_thread_fence(__ATOMIC_RELEASE)
/* Orders earlier loads before later ones. */
#define smp_rmb() __atomic_thread_fence(__ATOMIC_ACQUIRE)
#define barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)

/* If *@ptr is not *@old, this is false and updates *@old. */
#define try_cmpxchg(ptr, old, value) \
	__atomic_compare_exchange_n(ptr, old, value, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)

static inline unsigned int __ffs64(u64 word)
{
	return __builtin_ctzll(word);
}

static inline unsigned int fls64(u64 word)
{
	return word ? 64 - __builtin_clzll(word) : 0;
}

/* @unit is a power of two. */
static inline u64 align_up(u64 value, u64 unit)
{
	return (value + unit - 1) & ~(unit - 1);
}

static inline u64 min_u64(u64 a, u64 b)
{
	return a < b ? a : b;
}

static inline u64 max_u64(u64 a, u64 b)
{
	return a > b ? a : b;
}

/* For qsort(). */
static inline int compare_u64(u64 a, u64 b)
{
	return (a > b) - (a < b);
}

static inline const void *memchr_inv(const void *start, int byte, size_t size)
{
	const unsigned char *at;

	for (at = start; size; at++, size--) {
		if (*at != byte)
			return at;
	}
	return NULL;
}

static inline void cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("yield");
#endif
}

#endif /* PSMU_BASE_UTIL_H */
