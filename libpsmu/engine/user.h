/* SPDX-License-Identifier: MIT */
/*
 * The user engine: the core in a memfd, the arena, that every member maps. The values are
 * in a second one.
 *
 *	| struct block_pool | struct user_domain | the core's objects, and the cells ...
 *
 * The core points from one object to another by their distance, so it needs the arena in one
 * piece. When that grows, each process maps all of it anew, and keeps its earlier views for
 * the pointers that it has into them. Under the lock, the core gets only pointers into the
 * latest view.
 */
#ifndef PSMU_ENGINE_USER_H
#define PSMU_ENGINE_USER_H

#include <sys/types.h>

#include "core/core.h"
#include "engine/engine.h"

#define USER_MEMFD_NAME "psm-domain"
#define USER_VALUES_NAME "psm-values"

#define ARENA_HEADER 4096
#define ARENA_FIRST_BLOCK 16384
#define ARENA_FIRST_SIZE (256U << 10)
/* A struct psm_ref reaches no further. */
#define ARENA_MAX_SIZE (sizeof(long) == 8 ? 1U << 31 : 1U << 28)
/* The log's records lie behind the largest arena, in the same file. */
#define LOG_RING_OFFSET ((u64)ARENA_MAX_SIZE)
#define LOG_RING_SIZE (PSM_LOG_RECORDS * sizeof(struct psm_record))
#define NR_SLAB_CLASSES 31

/* One system call wakes any of those who share a bell, but has to look at them all. */
#define CARRIERS_PER_BELL 32
#define USER_NR_BELLS (PSM_CARRIER_IDS / CARRIERS_PER_BELL)
#define USER_MAX_WAKES 32
#define USER_NR_REQUESTS 256

#define PATROL_PERIOD (40 * NSEC_PER_MSEC)
/* A task's priority takes a system call to read, so it is believed for this long. */
#define PRIORITY_LIFETIME (10 * NSEC_PER_MSEC)
/* How long to wait for a member that has stopped inside the engine. */
#define LOCK_PATIENCE NSEC_PER_SEC

/**
 * struct user_carrier - a carrier, in the arena
 * @core: guarded by the domain's lock
 * @asleep: set and cleared under that lock; it waits for that on its bell
 * @interrupt: set without the lock by psmu_interrupt(), and cleared under it
 * @priority: from realtime_priority(), when it last went to sleep; set under the lock
 * @priority_ns: when that was read, or 0
 * @deadline: of the wait in which it is @asleep
 * @pid: its process
 * @pid_namespace: in which @pid holds
 * @viewed_pid: @pid, as the taker of snapshot number @view sees it
 * @view: the domain's when @viewed_pid was looked up
 * @life: robust, and held by its OS thread, so that the kernel marks its death
 * @exec_watch: the same for an exec() by a thread that is not its process's first
 * @exec_word: the futex in @exec_watch, as its holder has it mapped; NULL if it is not in use
 * @label: names it if it dies with the domain's lock, when the core cannot
 */
struct user_carrier {
	struct psm_carrier core;
	u32 asleep;
	u32 interrupt;
	u32 priority;
	u64 priority_ns;
	u64 deadline;
	pid_t pid;
	u64 pid_namespace;
	pid_t viewed_pid;
	u32 view;
	pthread_mutex_t life;
	pthread_mutex_t exec_watch;
	u32 *exec_word;
	char label[PSM_NAME_SIZE];
};

/* The carriers of one bell, as a futex's bits. */
struct user_wake {
	u16 bell;
	u32 carriers;
};

/* In @holder, for one who is no carrier. */
#define USER_HOLDER_UNKNOWN 0
/* In @asked, beside the PSM_LOG_* of a log that is to start. */
#define USER_ASKED_REQUEST (1U << 31)

/**
 * struct user_domain - a domain, near the start of its arena
 * @magic: says what this is, and with which layout; written last
 * @ipc_namespace: the inode of its creator's
 * @values_inode: of the file with the values
 * @lock: robust; serialises the core and guards all below, unless that says otherwise
 * @holder: the offset of the carrier that has it, or USER_HOLDER_UNKNOWN
 * @last_holder: who had it before
 * @sequence: odd while the holder may be changing the core, and never the same after that
 * @arena_size: it only grows
 * @asked: what observers want of the next holder; they set bits without the lock
 * @pause_us: a futex, set by an observer: the next holder should wait up to this long
 * @nr_wakes: the length of @wakes
 * @first_wake: the carrier in @wakes with the highest real-time priority, or 0
 * @first_priority: that priority
 * @waking: the holder is waking real-time carriers; they read this without the lock
 * @broken: @core may be half changed, or some member cannot run it
 * @core: the domain
 * @last_patrol: when someone last looked for dead carriers
 * @nr_unseen: the dead carriers at the last patrol, if that was put off; or 0
 * @nr_asleep: carriers that are
 * @kept_ns: the core's alarm that the carrier @keeper sleeps until, or 0
 * @keeper: its number
 * @keeper_priority: its priority
 * @top_priority: the highest that a member has had; observers read it without the lock
 * @offered_ns: the last alarm that was offered to the sleeper with the highest priority
 * @pauser: set with @pause_us: that observer's task, or 0 if it is in another PID namespace
 * @view: counts the snapshots
 * @watched: set without the lock by an observer who sleeps on the board's beat
 * @log_is_resident: the log's records may take up memory
 * @wakes: to be done once the lock is dropped
 * @slabs: by size class, the first slab with room
 * @refused: for blocks_trim()
 * @chunks: the offsets of the counters of each chunk of variables; their cells follow them
 * @note: the engine's @failure_note
 * @boosts: for all of the domain's locks; here, since observers too can write to the arena
 * @bells: futexes, which change with each wake; they work when the core is broken too
 * @requests_done: how many of @requests there have been that are carried out
 * @requests: a ring that observers fill without the lock; see user-request.c
 * @board: a struct psm_board without counters
 */
struct user_domain {
	u64 magic;
	u64 ipc_namespace;
	u64 values_inode;

	_Alignas(64) pthread_mutex_t lock;
	/* Those who spin on the lock must not take this cache line from its holder. */
	_Alignas(64) u32 holder;
	u32 last_holder;
	u32 sequence;
	u32 arena_size;
	u32 asked;
	u32 pause_us;
	u16 nr_wakes;
	u16 first_wake;
	u8 first_priority;
	bool waking;
	bool broken;
	struct psm_domain core;

	u64 last_patrol;
	u32 nr_unseen;
	u32 nr_asleep;
	u64 kept_ns;
	u32 keeper;
	u32 keeper_priority;
	u32 top_priority;
	u64 offered_ns;
	pid_t pauser;
	u32 view;
	bool watched;
	bool log_is_resident;
	struct user_wake wakes[USER_MAX_WAKES];
	u32 slabs[NR_SLAB_CLASSES];
	u64 refused;
	u32 chunks[NR_CELL_CHUNKS];
	char note[512];

	_Alignas(64) struct boosts boosts;
	_Alignas(64) u32 bells[USER_NR_BELLS];
	u64 requests_done;
	u64 requests[USER_NR_REQUESTS];

	_Alignas(128) char board[sizeof(struct psm_board)];
};

_Static_assert(sizeof(struct block_pool) <= ARENA_HEADER &&
		       ARENA_HEADER + sizeof(struct user_domain) <= ARENA_FIRST_BLOCK,
	       "the domain does not fit before the first block");

/* With the lock held. */
static inline struct user_domain *user_domain_of(const struct engine *engine)
{
	return (struct user_domain *)(engine->arena.base + ARENA_HEADER);
}

/* With the lock held. */
static inline struct psm_domain *core_of(const struct engine *engine)
{
	return &user_domain_of(engine)->core;
}

static inline struct user_domain *user_domain_around(struct psm_domain *dom)
{
	return container_of(dom, struct user_domain, core);
}

static inline char *user_arena_of(struct user_domain *domain)
{
	return (char *)domain - ARENA_HEADER;
}

static inline struct user_carrier *user_carrier_of(struct psm_carrier *carrier)
{
	return container_of(carrier, struct user_carrier, core);
}

/* With the lock held. */
static inline struct user_carrier *user_carrier_at(const struct engine *engine, u32 offset)
{
	return (struct user_carrier *)(engine->arena.base + offset);
}

/* user-arena.c */
int user_create(struct engine *engine, const struct psm_create *config);
int user_map_header(struct engine *engine);
int user_adopt(struct engine *engine, const struct psm_create *config);
void user_close(struct engine *engine);
int user_map_arena(struct engine *engine, u32 size);
void user_make_room(struct engine *engine, u64 extra);
void user_add_chunk(struct engine *engine, u32 var);
int user_map_chunk(struct engine *engine, unsigned int index);

/* user-slab.c */
u64 user_headroom(struct user_domain *domain);

/* user-find.c */
int user_list(uint64_t **ids);
int user_open(struct engine *engine, u64 id);

/* user-host.c */
int user_lock(struct engine *engine, u32 holder);
int user_lock_until(struct engine *engine, u64 deadline);
void user_finish_changes(struct engine *engine);
void user_find_keeper(struct engine *engine);
void user_holder_died(struct user_domain *domain);
void user_unlock(struct engine *engine);
void user_end_changes(struct user_domain *domain);
void user_break(struct user_domain *domain, int error, const char *note);
void user_sleep(struct engine *engine, struct engine_link *link, u64 deadline);
void user_wake_all(struct user_domain *domain);
void user_wake_any(struct user_domain *domain);
int user_interrupt(struct engine *engine, struct engine_link *link);

/* user-life.c */
void user_life_begin(struct user_carrier *carrier);
void user_life_end(struct user_carrier *carrier);
bool user_mutex_is_abandoned(pthread_mutex_t *mutex);
void user_catch_up(struct engine *engine);
void user_carrier_leave(struct engine *engine, u32 id);
void user_patrol_locked(struct engine *engine);
bool user_deaths_go_on(struct engine *engine, u64 now);
void user_patrol_if_due(struct engine *engine, u64 now);

/* user.c */
int user_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
		     const bool *stop);
void user_rouse(struct engine *engine, struct engine_link *link);

/* user-request.c */
void user_heed_observers(struct engine *engine);
void user_serve_requests(struct engine *engine);
void user_tidy_log(struct engine *engine);
int user_control(struct engine *engine, const struct psm_control *request);
int user_read_log(struct engine *engine, struct psm_read_log *request);

/* user-copy.c */
typedef int (*user_copy_fn)(struct engine *engine, u32 sequence, void *arg);

int user_refuse_busy(const struct engine *engine);
bool user_is_unchanged(const struct engine *engine, u32 sequence);
int user_read_stable(struct engine *engine, user_copy_fn copy, void *arg);
int user_copy_take(struct engine *engine, struct engine *copy);
void user_copy_catch_up(struct engine *copy);
void user_copy_free(struct engine *copy);

/* user-inspect.c */
int user_inspect(struct engine *engine, struct psm_snapshot **snapshot);
int user_exclude(struct engine *engine, void (*function)(void *arg), void *arg);

/* user-bridge.c */
int bridge_open(struct engine *engine, struct engine_link *link);
void bridge_close(struct engine_link *link);
void bridge_watch(struct engine_link *link, u64 deadline);

#endif /* PSMU_ENGINE_USER_H */
