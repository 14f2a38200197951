/* SPDX-License-Identifier: MIT */
/*
 * A host for one domain of the core, without the library. Its clock moves only when the test says
 * so. Memory is not used again within a domain, and what is freed is poisoned.
 */
#ifndef SELFTESTS_CORE_BARE_HOST_H
#define SELFTESTS_CORE_BARE_HOST_H

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "core/steps.h"

#ifndef BARE_WITHOUT_HARNESS
#include <kselftest_harness.h>
#endif

/* Without the sanitizer, its macros do nothing. */
#if __has_include("sanitizer/asan_interface.h")
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

#define MUST(condition) must(condition, #condition, __FILE__, __LINE__)

#define FINISH (1ULL << PSM_CODE_FINISH)
#define PAUSE (1ULL << PSM_CODE_PAUSE)

#define NR_CARRIERS 3
#define NR_VARS 8
/* Each block follows a gap of this size, which holds the block's. */
#define GAP 16

static struct {
	struct psm_domain dom;
	struct psm_carrier carriers[NR_CARRIERS];
	struct psm_queue queues[NR_CARRIERS];
	bool released[NR_CARRIERS];
	struct psm_counters counters[NR_VARS + 1];
	struct psm_cell cells[NR_VARS + 1];
	u64 now;
	bool gives_up;
	size_t used;
	size_t nr_blocks;
	/* If set, the allocation with this number fails. */
	size_t fail_in;
} host;

static struct psm_domain *const dom = &host.dom;
static struct psm_board board;
static u64 arena[1 << 18];
/* Apart, since to clear and poison it would take longer than most tests. */
static struct psm_record log_ring[PSM_LOG_RECORDS] __attribute__((aligned(1 << 16)));
static unsigned int seed;

static inline void must(bool ok, const char *what, const char *file, int line)
{
	if (ok)
		return;
	fprintf(stderr, "# %s:%d: failed: %s (seed %u)\n", file, line, what, seed);
	abort();
}

void *psm_host_alloc(struct psm_domain *domain, size_t size)
{
	char *block = (char *)arena + host.used + GAP;

	if (host.fail_in && !--host.fail_in)
		return NULL;
	host.nr_blocks++;
	if (size == sizeof(log_ring)) {
		MUST(!madvise(log_ring, size, MADV_DONTNEED));
		return log_ring;
	}
	host.used += GAP + align_up(size, GAP);
	MUST(host.used <= sizeof(arena));
	memcpy(block - GAP, &size, sizeof(size));
	ASAN_POISON_MEMORY_REGION(block - GAP, GAP);
	return memset(block, 0, size);
}

void psm_host_free(struct psm_domain *domain, void *ptr, size_t size)
{
	char *gap = (char *)ptr - GAP;

	host.nr_blocks--;
	if (ptr == log_ring)
		return;
	ASAN_UNPOISON_MEMORY_REGION(gap, GAP);
	MUST(!memcmp(gap, &size, sizeof(size)));
	memset(gap, 0x5b, GAP + size);
	ASAN_POISON_MEMORY_REGION(gap, GAP + size);
}

struct psm_counters *psm_host_counters(struct psm_domain *domain, u32 var)
{
	return &host.counters[var];
}

struct psm_cell *psm_host_cell(struct psm_domain *domain, u32 var)
{
	return &host.cells[var];
}

void psm_host_wake(struct psm_domain *domain, struct psm_carrier *carrier)
{
}

void psm_host_release(struct psm_domain *domain, struct psm_carrier *carrier)
{
	if (carrier >= host.carriers && carrier < host.carriers + NR_CARRIERS)
		host.released[carrier - host.carriers] = true;
}

bool psm_host_gives_up(struct psm_domain *domain)
{
	return host.gives_up;
}

s64 time_namespace_offset;

u64 psm_host_now(void)
{
	return host.now;
}

s32 psm_host_pid(struct psm_domain *domain, struct psm_carrier *carrier)
{
	return 1;
}

static inline struct psm_create host_config(void)
{
	return (struct psm_create){
		.abi = PSM_ABI_VERSION,
		.values_size = 1,
		.limits = { .threads = 64,
			    .carriers = 64,
			    .variables = NR_VARS,
			    .depth = 8,
			    .value_bytes = 1 << 20 },
	};
}

static inline void host_reset(void)
{
	ASAN_UNPOISON_MEMORY_REGION(arena, host.used);
	memset(&host, 0, sizeof(host));
	memset(&board, 0, sizeof(board));
	host.now = 1;
}

/* Carrier i gets number i + 1. */
static inline void host_start(struct psm_create config)
{
	host_reset();
	MUST(!psm_config_check(&config) && !psm_domain_init(dom, &config, &board));
	for (int i = 0; i < NR_CARRIERS; i++)
		MUST(psm_carrier_add(dom, &host.carriers[i], &host.queues[i]) == i + 1);
}

/* As if @position operations and events had passed through the carrier's empty rings. */
static inline void host_wind(u32 index, u32 position)
{
	struct psm_queue *queue = &host.queues[index];

	host.carriers[index].op_head = position;
	host.carriers[index].event_tail = position;
	host.carriers[index].event_limit = position;
	queue->op_head = position;
	queue->op_tail = position;
	queue->event_head = position;
	queue->event_tail = position;
}

/* As if the carrier had left a ringful of events unread. */
static inline void host_fill_ring(u32 index)
{
	host.queues[index].event_head -= PSM_QUEUE_EVENTS;
	host.carriers[index].event_limit = host.carriers[index].event_tail;
}

/* A new carrier in the place of one that has left, unless the core still needs that or has failed. */
static inline void host_attach(u32 index, u32 position)
{
	if (psm_failed(dom) || !host.released[index])
		return;
	host.released[index] = false;
	memset(&host.carriers[index], 0, sizeof(host.carriers[index]));
	memset(&host.queues[index], 0, sizeof(host.queues[index]));
	MUST(psm_carrier_add(dom, &host.carriers[index], &host.queues[index]) > 0);
	host_wind(index, position);
}

static inline void host_stop(void)
{
	psm_domain_destroy(dom);
	MUST(!host.nr_blocks);
}

static inline void host_post(struct psm_carrier *carrier, struct psm_op op)
{
	struct psm_queue *queue = psm_ref_get(&carrier->queue);

	queue->ops[queue->op_tail++ % PSM_QUEUE_OPS] = op;
}

#endif /* SELFTESTS_CORE_BARE_HOST_H */
