/* SPDX-License-Identifier: MIT */
/*
 * The user engine: the core in a memfd that every member maps.
 *
 *	| arena: the core's objects | board | cells | values |
 */
#ifndef PSMU_ENGINE_USER_H
#define PSMU_ENGINE_USER_H

#include <sys/types.h>

#include "core/core.h"
#include "engine/engine.h"

#define USER_MEMFD_NAME "psm-domain"
/* One system call wakes any of those who share a bell, but has to look at them all. */
#define CARRIERS_PER_BELL 32
#define USER_NR_BELLS (PSM_CARRIER_IDS / CARRIERS_PER_BELL)
#define USER_MAX_WAKES 32
#define PATROL_PERIOD (40 * NSEC_PER_MSEC)

/**
 * struct user_carrier - a carrier, in the arena
 * @core: guarded by the domain's lock
 * @asleep: set and cleared under that lock; it waits for that on its bell
 * @pid: its process
 * @pid_namespace: in which @pid holds
 * @viewed_pid: @pid, as the taker of snapshot number @view sees it
 * @view: see there
 * @life: robust, and held by its OS thread, so that the kernel marks its death
 * @label: names it if it dies with the domain's lock, when the core cannot
 */
struct user_carrier {
	struct psm_carrier core;
	u32 asleep;
	pid_t pid;
	u64 pid_namespace;
	pid_t viewed_pid;
	u32 view;
	pthread_mutex_t life;
	char label[PSM_NAME_SIZE];
};

/* The carriers of one bell, as a futex's bits. */
struct user_wake {
	u16 bell;
	u32 carriers;
};

/**
 * struct user_roll - how to reach the sleepers; this holds when the core is broken too
 * @asleep: by carrier, the offset of its @asleep, or 0
 * @bells: futexes, which change with each wake
 */
struct user_roll {
	u32 asleep[PSM_CARRIER_IDS];
	u32 bells[USER_NR_BELLS];
};

/* Values of @holder that are not the offset of a carrier. */
enum {
	USER_HOLDER_UNKNOWN,
	USER_HOLDER_READER
};

/**
 * struct user_domain - a domain, at the arena's anchor
 * @magic: says what this is, and with which layout; written last
 * @arena_size: where the board starts
 * @cells_offset: where the cells start
 * @values_offset: where the values start
 * @ipc_namespace: the inode of its creator's
 * @roll_offset: where user_roll() is
 * @lock: robust; serialises the core and guards all below
 * @holder: who has it
 * @last_holder: who had it before
 * @nr_wakes: the length of @wakes
 * @broken: a holder has died, so that @core may be half changed
 * @core: the domain
 * @last_patrol: when someone last looked for dead carriers
 * @nr_asleep: carriers that are
 * @kept_ns: the core's alarm that the carrier @keeper sleeps until, or 0
 * @keeper: its number
 * @view: counts the snapshots
 * @watched: someone sleeps on the board's beat
 * @wakes: to be done once the lock is dropped
 */
struct user_domain {
	u64 magic;
	u64 arena_size;
	u64 cells_offset;
	u64 values_offset;
	u64 ipc_namespace;
	u64 roll_offset;

	_Alignas(64) pthread_mutex_t lock;

	/* Those who spin on the lock must not take this cache line from its holder. */
	_Alignas(64) u32 holder;
	u32 last_holder;
	u16 nr_wakes;
	bool broken;
	struct psm_domain core;
	u64 last_patrol;
	u32 nr_asleep;
	u64 kept_ns;
	u32 keeper;
	u32 view;
	bool watched;
	struct user_wake wakes[USER_MAX_WAKES];
};

_Static_assert(HEAP_ANCHOR + sizeof(struct user_domain) <= HEAP_FIRST_BLOCK,
	       "the domain does not fit at the anchor");

static inline struct user_domain *user_domain_of(const struct engine *engine)
{
	return (struct user_domain *)(engine->region + HEAP_ANCHOR);
}

static inline struct psm_domain *core_of(const struct engine *engine)
{
	return &user_domain_of(engine)->core;
}

static inline char *user_region_of(struct user_domain *domain)
{
	return (char *)domain - HEAP_ANCHOR;
}

static inline struct user_roll *user_roll(struct user_domain *domain)
{
	return (struct user_roll *)(user_region_of(domain) + domain->roll_offset);
}

static inline struct user_carrier *user_carrier_of(struct psm_carrier *carrier)
{
	return container_of(carrier, struct user_carrier, core);
}

/* user-region.c */
int user_list(uint64_t **ids);
int user_create(struct engine *engine, const struct psm_create *config);
int user_open(struct engine *engine, u64 id);
int user_adopt(struct engine *engine, const struct psm_create *config);
void user_close(struct engine *engine);

/* user-host.c */
int user_mutex_init(pthread_mutex_t *mutex);
int user_lock(struct engine *engine, const struct user_carrier *carrier);
int user_lock_until(struct engine *engine, u64 deadline);
void user_sleep(struct engine *engine, struct engine_link *link, u64 deadline);
void user_wake_all(struct engine *engine);
void user_unlock(struct engine *engine);

/* user.c */
int user_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
		     const bool *stop);
void user_rouse(struct engine *engine, struct engine_link *link);

void user_patrol_locked(struct engine *engine);
void user_patrol_if_due(struct engine *engine, u64 now);

/* user-observe.c */
int user_inspect(struct engine *engine, struct psm_snapshot **snapshot);
int user_read_log(struct engine *engine, struct psm_read_log *request);
int user_exclude(struct engine *engine, void (*function)(void *arg), void *arg);
int user_control(struct engine *engine, const struct psm_control *request);

/* user-bridge.c */
int bridge_open(struct engine *engine, struct engine_link *link);
void bridge_close(struct engine_link *link);
void bridge_watch(struct engine_link *link, u64 deadline);

#endif /* PSMU_ENGINE_USER_H */
