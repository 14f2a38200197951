/* SPDX-License-Identifier: MIT */
/* The user engine's side of core/host.h. */
#ifndef PSMU_ENGINE_PSM_HOST_H
#define PSMU_ENGINE_PSM_HOST_H

#include <time.h>

#include "base/os.h"
#include "uapi/psm.h"

#define noinline __attribute__((__noinline__))
#define U32_MAX UINT32_MAX
#define min(a, b) min_u64(a, b)
#define max(a, b) max_u64(a, b)
#define check_add_overflow(a, b, sum) __builtin_add_overflow(a, b, sum)
#define check_mul_overflow(a, b, product) __builtin_mul_overflow(a, b, product)

static inline u64 div64_u64(u64 dividend, u64 divisor)
{
	return dividend / divisor;
}

/* All that the core points at lies within 2 GiB, in one mapping. */
struct psm_ref {
	s32 distance;
};

static inline void *psm_ref_peek(const struct psm_ref *ref)
{
	return (void *)((uintptr_t)ref + ref->distance);
}

static inline void psm_ref_poke(struct psm_ref *ref, const void *target)
{
	ref->distance = (s32)((uintptr_t)target - (uintptr_t)ref);
}

static inline void *psm_ref_get(const struct psm_ref *ref)
{
	return likely(ref->distance) ? psm_ref_peek(ref) : NULL;
}

static inline void psm_ref_set(struct psm_ref *ref, const void *target)
{
	psm_ref_poke(ref, target ? target : ref);
}

static inline u64 psm_read_state(const struct psm_cell *cell)
{
	/* Pairs with the release in var_publish(). */
	return smp_load_acquire(&cell->state);
}

static inline u64 psm_host_coarse_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec - READ_ONCE(time_namespace_offset);
}

/* Only the module has tracepoints. */
static inline void trace_psm_tick_begin(u32 domain, u64 tick)
{
}

static inline void trace_psm_tick_end(u32 domain, u64 tick)
{
}

static inline void trace_psm_thread_state(u32 domain, const struct psm_record *record)
{
}

static inline bool trace_psm_thread_state_enabled(void)
{
	return false;
}

static inline void trace_psm_fail(u32 domain, const struct psm_failure *failure)
{
}

static inline void psm_host_relax(void)
{
}

/* Members of a domain have no secrets from each other. */
static inline size_t array_index_nospec(size_t index, size_t size)
{
	(void)size;
	return index;
}

#endif /* PSMU_ENGINE_PSM_HOST_H */
