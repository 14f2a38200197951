/* SPDX-License-Identifier: GPL-2.0 */
/* The vocabulary that core/host.h asks for, when the host is the kernel. */
#ifndef PSM_HOST_H
#define PSM_HOST_H

#include <linux/atomic.h>
#include <linux/bitops.h>
#include <linux/compiler.h>
#include <linux/errno.h>
#include <linux/jiffies.h>
#include <linux/kernel.h>
#include <linux/limits.h>
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/nospec.h>
#include <linux/overflow.h>
#include <linux/sched.h>
#include <linux/stddef.h>
#include <linux/string.h>
#include <linux/types.h>

#include "trace.h"
#include "uapi/psm.h"

/* The kernel sees a domain at one address, so a plain pointer will do. */
struct psm_ref {
	void *ptr;
};

static inline void *psm_ref_get(const struct psm_ref *ref)
{
	return ref->ptr;
}

static inline void psm_ref_set(struct psm_ref *ref, void *ptr)
{
	ref->ptr = ptr;
}

static inline void *psm_ref_peek(const struct psm_ref *ref)
{
	return ref->ptr;
}

static inline void psm_ref_poke(struct psm_ref *ref, void *ptr)
{
	ref->ptr = ptr;
}

/* As an atomic64_t, since a 32-bit kernel has no other load of this width. */
static inline u64 psm_read_state(const struct psm_cell *cell)
{
	return atomic64_read_acquire((const atomic64_t *)&cell->state);
}

static inline u64 psm_host_coarse_now(void)
{
	return get_jiffies_64() * TICK_NSEC;
}

/* The core's innermost loops come here, so save them the call. */
static inline void psm_host_relax(void)
{
	if (need_resched())
		cond_resched();
}

#endif /* PSM_HOST_H */
