/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the core needs from its host: the module, or libpsmu's user engine.
 *
 * The host's psm_host.h supplies the kernel's basic vocabulary (u32, bool,
 * errno values, memcpy() and friends, container_of(), min(), unlikely(), ARRAY_SIZE(),
 * READ_ONCE(), the smp_*() barriers, __ffs64(), fls64(), div64_u64(),
 * check_*_overflow()) and:
 *
 * struct psm_ref, psm_ref_get(), psm_ref_set()
 *	A pointer that holds wherever the domain is mapped. It is NULL when
 *	zeroed, and is never copied as bytes.
 * psm_ref_peek(), psm_ref_poke()
 *	Get and set one that is never NULL, and so may point at itself.
 * psm_read_state()
 *	Read a cell's state word in one piece, with acquire ordering.
 * psm_host_coarse_now()
 *	Nanoseconds on a monotonic clock that costs next to nothing to read.
 * trace_psm_*()
 *	The tracepoints of kmod/trace.h, and trace_psm_thread_state_enabled().
 * psm_host_relax()
 *	Called in loops whose length user space chooses.
 */
#ifndef PSM_CORE_HOST_H
#define PSM_CORE_HOST_H

#include "psm_host.h"
#include "../uapi/psm.h"

struct psm_carrier;
struct psm_domain;

/* The core calls these with the domain's lock held, or while destroying it. */

/* Returns zeroed memory, or NULL. */
void *psm_host_alloc(struct psm_domain *dom, size_t size);
void psm_host_free(struct psm_domain *dom, void *ptr, size_t size);

/* These return shared memory that stays until the domain goes, or NULL. */
struct psm_counters *psm_host_counters(struct psm_domain *dom, u32 var);
struct psm_cell *psm_host_cell(struct psm_domain *dom, u32 var);

/* The carrier has new events, or the domain has failed. */
void psm_host_wake(struct psm_domain *dom, struct psm_carrier *carrier);
/* The core has forgotten the carrier. */
void psm_host_release(struct psm_domain *dom, struct psm_carrier *carrier);
/* Asked now and then in long work: whether to fail the domain instead of going on. */
bool psm_host_gives_up(struct psm_domain *dom);
/* Nanoseconds on a monotonic clock; never 0. */
u64 psm_host_now(void);
/* The id of the carrier's process, in the caller's PID namespace. */
s32 psm_host_pid(struct psm_domain *dom, struct psm_carrier *carrier);

#endif /* PSM_CORE_HOST_H */
