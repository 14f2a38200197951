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

#include "base/shared-lock.h"
#include "core/core.h"
#include "engine/engine.h"

#define USER_MEMFD_NAME "psm-domain"
#define USER_VALUES_NAME "psm-values"

#define ARENA_HEADER 4096
#define ARENA_FIRST_BLOCK 20480
#define ARENA_FIRST_SIZE (256U << 10)
/* A struct psm_ref reaches no further. */
#define ARENA_MAX_SIZE (sizeof(long) == 8 ? 1U << 31 : 1U << 28)
/* The log's records lie behind the largest arena, in the same file. */
#define LOG_RING_OFFSET ((u64)ARENA_MAX_SIZE)
#define LOG_RING_SIZE (PSM_LOG_RECORDS * sizeof(struct psm_record))
#define NR_SLAB_CLASSES 31

/*
 * One system call wakes any of the carriers that share a futex word, but has to look at them all.
 */
#define CARRIERS_PER_FUTEX 32
#define USER_NR_FUTEXES (PSM_CARRIER_IDS / CARRIERS_PER_FUTEX)
#define USER_MAX_WAKES 32
#define USER_MAX_VIEWS 16
#define USER_NR_REQUESTS 256

#define LIVENESS_SCAN_PERIOD (40 * NSEC_PER_MSEC)
/* A task's priority takes a system call to read, so it is believed for this long. */
#define PRIORITY_LIFETIME (10 * NSEC_PER_MSEC)
/* How long to wait for a member that has stopped inside the engine. */
#define USER_LOCK_TIMEOUT NSEC_PER_SEC

/**
 * struct user_carrier - a carrier, in the arena
 * @core: guarded by the domain's lock
 * @asleep: set and cleared under that lock; the carrier sleeps on its futex word until it is clear
 * @lockless: it does not take the lock. Then @asleep stays set, so that each wake looks at
 *	@nr_waiting, and @deadline stays 0, so that it is never the alarm owner.
 * @nr_waiting: with @lockless, how many of its pthreads may be asleep; they count without the lock
 * @interrupt: set without the lock by psmu_interrupt(), and cleared under it
 * @priority: from realtime_priority(), when it last went to sleep; set under the lock
 * @priority_ns: when that was read, or 0
 * @deadline: of the wait in which it is @asleep; like all times in the arena, as host_now_ns()
 * @pid: its process
 * @pid_namespace: in which @pid holds
 * @seen_pid: @pid, in the PID namespace of whoever took the last snapshot
 * @seen_in: the domain's @nr_snapshots when @seen_pid was looked up
 * @life: robust, and held by its OS thread, so that the kernel marks its death
 * @exec_watch: a second such mutex, which marks an exec() by a thread that is not its process's
 *	first
 * @exec_word: the futex in @exec_watch, as its holder has it mapped; NULL if it is not in use
 * @label: names it if it dies with the domain's lock, when the core cannot
 */
struct user_carrier {
	struct psm_carrier core;
	u32 asleep;
	bool lockless;
	u16 nr_waiting;
	u32 interrupt;
	u32 priority;
	u64 priority_ns;
	u64 deadline;
	pid_t pid;
	u64 pid_namespace;
	pid_t seen_pid;
	u32 seen_in;
	pthread_mutex_t life;
	pthread_mutex_t exec_watch;
	u32 *exec_word;
	char label[PSM_NAME_SIZE];
};

/* The carriers to wake on one futex word, as its bitset. */
struct user_wake {
	u16 futex;
	u32 carriers;
};

/* In @holder, for a caller that is no carrier. */
#define USER_HOLDER_UNKNOWN 0
/* In @asked, beside the PSM_LOG_* of a log that is to start. */
#define USER_ASKED_REQUEST (1U << 31)
/* From lockless members: one has set its bit in @posted; has a call in the mailbox; has left. */
#define USER_ASKED_POSTED (1U << 30)
#define USER_ASKED_CALL (1U << 29)
#define USER_ASKED_SCAN (1U << 28)

/**
 * enum mailbox_call - what a lockless process asks a member to do, and the result
 * @CALL_NONE: nothing, or it is done
 * @CALL_RESERVE: find memory for a struct user_carrier; its offset
 * @CALL_ATTACH: add that carrier, which the process has filled in; its number
 * @CALL_ADD_MEMBER: psm_member_add(); the thread's number
 * @CALL_ADD_POLICY: psm_policy_add(); the policy's number
 * @CALL_ADD_VAR: psm_var_add(); the variable's number
 * @CALL_CARRIER_STATE: psm_carrier_state(); that state
 */
enum mailbox_call {
	CALL_NONE,
	CALL_RESERVE,
	CALL_ATTACH,
	CALL_ADD_MEMBER,
	CALL_ADD_POLICY,
	CALL_ADD_VAR,
	CALL_CARRIER_STATE,
};

/**
 * struct user_mailbox - where one lockless process at a time asks for a call of the core
 * @lock: robust; held by that process, whose death with it does no harm
 * @call: a futex word: an enum mailbox_call. While it is set, the fields below are under the
 *	domain's lock.
 * @result: of the last call, or a negative errno
 * @reserved: the offset of the memory from CALL_RESERVE, until CALL_ATTACH has used it; or 0
 * @queue: after CALL_ATTACH, the offset of the carrier's queue
 * @argument: selected by @call
 * @argument.member: for CALL_ADD_MEMBER
 * @argument.policy: for CALL_ADD_POLICY
 * @argument.var: for CALL_ADD_VAR
 * @argument.serial: for CALL_CARRIER_STATE
 */
struct user_mailbox {
	struct shared_lock lock;
	u32 call;
	s32 result;
	u32 reserved;
	u32 queue;
	union {
		struct psm_add_member member;
		struct psm_policy policy;
		struct psm_add_var var;
		u64 serial;
	} argument;
};

/**
 * struct user_server - the domain's server (server.h); all of it is read without a lock
 * @life: robust, and held by the server's pthread
 * @carrier: its carrier's number, or 0 if there is no server; cleared when that carrier leaves
 * @spins: it watches the domain's @asked, and so need not be woken
 */
struct user_server {
	pthread_mutex_t life;
	u32 carrier;
	bool spins;
};

/**
 * struct user_domain - a domain, near the start of its arena
 * @magic: says what this is, and with which layout; written last
 * @ipc_namespace: the inode of its creator's IPC namespace
 * @values_inode: of the file with the values
 * @lock: robust; serialises the core and guards all below, unless that says otherwise
 * @holder: the offset of the carrier that has it, or USER_HOLDER_UNKNOWN
 * @last_holder: who had it before
 * @sequence: odd while the holder may be changing the core, and never the same after that
 * @arena_size: it only grows
 * @pause_us: a futex, set by an observer: the next holder should wait up to this long
 * @nr_wakes: the length of @wakes
 * @first_wake: the carrier in @wakes with the highest real-time priority, or 0
 * @first_priority: that priority
 * @waking: the holder is waking real-time carriers; they read this without the lock
 * @broken: @core may be half changed, or some member cannot run it
 * @core: the domain
 * @last_scan: when someone last looked for dead carriers
 * @nr_postponed: the dead carriers that were counted when the liveness scan was last put off, or 0
 * @nr_asleep: how many carriers are asleep
 * @owned_alarm_ns: the core's alarm that the carrier @alarm_owner sleeps until, or 0
 * @alarm_owner: the number of the carrier that wakes for the alarm
 * @alarm_owner_priority: that carrier's priority
 * @top_priority: the highest priority that a member has had; observers read it without the lock
 * @offered_ns: the last alarm that was offered to the sleeper with the highest priority
 * @pauser: set with @pause_us: that observer's task, or 0 if it is in another PID namespace
 * @nr_snapshots: counts the snapshots
 * @watched: set without the lock by an observer who sleeps on the board's beat
 * @log_is_resident: the log's records may take up memory
 * @wakes: to be done once the lock is dropped
 * @slabs: by size class, the first slab with room
 * @refused: the state by which blocks_trim() backs off when pages cannot be given back
 * @chunks: the offsets of the counters of each chunk of variables; their cells follow them
 * @note: the engine's @failure_note
 * @asked: what observers and lockless members want of the next holder; they set bits without the
 *	lock. Spinning carriers watch it, so it has a cache line that no holder writes to otherwise.
 * @nr_lockless: how many carriers are lockless; they read this without the lock
 * @server: see above
 * @mailbox: see above; it has its own lock
 * @posted: by carrier, a bit that a lockless one sets without the lock to have its queue drained
 * @lockless: by carrier, whether it is lockless; read without the lock
 * @boosts: for all of the domain's locks; here, since observers too can write to the arena
 * @futexes: the words that carriers sleep on, which change with each wake; they work when the core
 *	is broken too
 * @requests_done: how many requests have been carried out
 * @requests: a ring that observers fill without the lock; see user-request.c
 * @board: a struct psm_board without counters
 */
struct user_domain {
	u64 magic;
	u64 ipc_namespace;
	u64 values_inode;

	_Alignas(64) struct shared_lock lock;
	/* Those who spin on the lock must not take this cache line from its holder. */
	_Alignas(64) u32 holder;
	u32 last_holder;
	u32 sequence;
	u32 arena_size;
	u32 pause_us;
	u16 nr_wakes;
	u16 first_wake;
	u8 first_priority;
	bool waking;
	bool broken;
	struct psm_domain core;

	u64 last_scan;
	u32 nr_postponed;
	u32 nr_asleep;
	u64 owned_alarm_ns;
	u32 alarm_owner;
	u32 alarm_owner_priority;
	u32 top_priority;
	u64 offered_ns;
	pid_t pauser;
	u32 nr_snapshots;
	bool watched;
	bool log_is_resident;
	struct user_wake wakes[USER_MAX_WAKES];
	u32 slabs[NR_SLAB_CLASSES];
	u64 refused;
	u32 chunks[NR_CELL_CHUNKS];
	char note[512];

	_Alignas(64) u32 asked;
	u32 nr_lockless;

	_Alignas(64) struct user_server server;
	_Alignas(64) struct user_mailbox mailbox;
	u32 posted[USER_NR_FUTEXES];
	u32 lockless[USER_NR_FUTEXES];

	_Alignas(64) struct boosts boosts;
	_Alignas(64) u32 futexes[USER_NR_FUTEXES];
	u64 requests_done;
	u64 requests[USER_NR_REQUESTS];

	_Alignas(128) char board[sizeof(struct psm_board)];
};

_Static_assert(sizeof(struct block_pool) <= ARENA_HEADER &&
		       ARENA_HEADER + sizeof(struct user_domain) <= ARENA_FIRST_BLOCK,
	       "the domain does not fit before the first block");

/* A mapping of the start of the arena. */
struct arena_view {
	char *base;
	size_t size;
};

/**
 * struct lockless_state - what a lockless process keeps; see user-lockless.c
 * @mutex: guards the other fields and, in place of the domain's lock, the process's views
 * @sequence: the domain's, at the last look
 * @seen_ns: since when nobody else has changed that; 0 before the first look
 * @entered_ns: when this process last took the lock
 * @pid: the process that has set up @mutex, which a fork() may have copied while it was locked
 */
struct lockless_state {
	pthread_mutex_t mutex;
	u32 sequence;
	u64 seen_ns;
	u64 entered_ns;
	pid_t pid;
};

/**
 * struct user_connection - one process's state, in the @own of its struct engine
 * @header: the domain, in the first view; for what is read without the lock
 * @arena: the latest view, which alone the core may use; under the domain's lock
 * @views: all that the process has mapped, since pointers into each remain
 * @nr_views: the length of @views
 * @log_ring: the mapping of the log's records, or NULL
 * @log_reader: an observer's: whether it has just asked to start the log, and when it last checked
 *	for an end that nobody has logged
 * @lockless: in use once the process avoids the lock
 */
struct user_connection {
	struct user_domain *header;
	struct arena_view arena;
	struct arena_view views[USER_MAX_VIEWS];
	u32 nr_views;
	struct psm_record *log_ring;
	struct {
		bool starts;
		u64 checked_ns;
	} log_reader;
	struct lockless_state lockless;
};

/**
 * struct user_link - one carrier's state, in the @own of its struct engine_link
 * @shared: its record in the arena, in the view of the time when it attached
 * @bridge: the means to make its poll_fd readable, or NULL
 * @shared_offset: where @shared is in any view
 * @partner: the offset of the carrier that it last took turns at the lock with
 */
struct user_link {
	struct user_carrier *shared;
	struct bridge *bridge;
	u32 shared_offset;
	u32 partner;
};

_Static_assert(sizeof(struct user_connection) <= sizeof(((struct engine *)0)->own) &&
		       sizeof(struct user_link) <= sizeof(((struct engine_link *)0)->own),
	       "engine.h leaves too little room");

static inline struct user_connection *user_of(const struct engine *engine)
{
	return (struct user_connection *)engine->own;
}

static inline struct user_link *user_link_of(const struct engine_link *link)
{
	return (struct user_link *)link->own;
}

/* With the lock held. */
static inline struct user_domain *user_domain_of(const struct engine *engine)
{
	return (struct user_domain *)(user_of(engine)->arena.base + ARENA_HEADER);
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
	return (struct user_carrier *)(user_of(engine)->arena.base + offset);
}

extern const struct engine_ops user_lockless_engine;

static inline bool user_is_lockless(const struct engine *engine)
{
	return engine->ops == &user_lockless_engine;
}

/* Whether the process must not take the lock, since it may be killed at any time. */
static inline bool user_stays_outside(const struct engine *engine)
{
	return engine->observer || user_is_lockless(engine);
}

/* The carrier's bit in its futex word, and in the words of @posted and @lockless. */
static inline u32 futex_bit(u32 carrier)
{
	return 1U << carrier % CARRIERS_PER_FUTEX;
}

/* With the lock held. Turns a psmu_interrupt() into its event. */
static inline void user_take_interrupt(struct psm_domain *dom, struct psm_carrier *carrier)
{
	u32 *interrupt = &user_carrier_of(carrier)->interrupt;

	/* Pairs with the releases in user_interrupt() and lockless_interrupt(). */
	if (unlikely(READ_ONCE(*interrupt)) && __atomic_exchange_n(interrupt, 0, __ATOMIC_ACQUIRE))
		psm_carrier_interrupt(dom, carrier);
}

/* user-arena.c */
int user_create(struct engine *engine, const struct psm_create *config);
int user_map_header(struct engine *engine);
int user_adopt(struct engine *engine, const struct psm_create *config);
void user_close(struct engine *engine);
int user_map_arena(struct engine *engine, u32 size);
void user_make_room(struct engine *engine, u64 extra);
int user_add_var_locked(struct engine *engine, const struct psm_add_var *request);
int user_update_view(struct engine *engine);
int user_map_chunk_unlocked(struct engine *engine, unsigned int index);
int user_map_chunk(struct engine *engine, unsigned int index);

/* user-slab.c */
u64 user_headroom(struct user_domain *domain);

/* user-find.c */
int user_list(struct id_list *list);
int user_open(struct engine *engine);

/* user-host.c */
int user_lock(struct engine *engine, u32 holder);
int user_trylock(struct engine *engine, u32 holder);
int user_lock_until(struct engine *engine, u64 deadline);
void user_finish_changes(struct engine *engine);
void user_find_alarm_owner(struct engine *engine);
void user_holder_died(struct user_domain *domain);
void user_unlock(struct engine *engine);
void user_end_changes(struct user_domain *domain);
void user_sleep(struct engine *engine, struct engine_link *link, u64 deadline);
void user_wake_all(struct user_domain *domain);
void user_wake_any(struct user_domain *domain);
void user_wake_id(struct user_domain *domain, u32 carrier);
int user_interrupt(struct engine *engine, struct engine_link *link);

/* user-life.c */
int user_carrier_add(struct psm_domain *dom, struct user_carrier *carrier);
u64 user_pid_namespace(struct engine *engine);
void user_carrier_begin(struct user_carrier *carrier, const char *label, u64 pid_namespace);
void user_life_end(struct user_carrier *carrier);
bool user_mutex_looks_abandoned(const pthread_mutex_t *mutex);
bool user_server_lives(const struct user_domain *domain);
void user_catch_up(struct engine *engine);
void user_carrier_leave(struct engine *engine, u32 id);
void user_scan_liveness_locked(struct engine *engine);
bool user_postpone_scan(struct engine *engine, u64 now);
void user_scan_liveness_if_due(struct engine *engine, u64 now);

/* user.c */
int user_explain_attach(const struct engine *engine, int error);
int user_explain_call(enum mailbox_call call, int result);
int user_prepare_sleep(struct engine *engine, struct engine_link *link, u64 *until,
		       const bool *stop, bool notice);
void user_sleep_prepared(struct engine *engine, struct engine_link *link, u64 until);
int user_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
		     const bool *stop, bool notice);
void user_wake_carrier(struct engine *engine, struct engine_link *link);

/* user-lockless.c */
void user_avoid_lock(struct engine *engine);
void lockless_adopt_state(struct engine *engine);
void lockless_ask(struct engine *engine, u32 what);
int lockless_await(struct engine *engine, u32 what, u32 *word, u32 seen);
void lockless_detach(struct engine *engine, struct engine_link *link);
void lockless_flush(struct engine *engine, struct engine_link *link);
int lockless_map_chunk(struct engine *engine, unsigned int index);
int lockless_submit(struct engine *engine, struct engine_link *link);
int lockless_wait_unless(struct engine *engine, struct engine_link *link, u64 deadline,
			 const bool *stop);
int lockless_interrupt(struct engine *engine, struct engine_link *link);
void lockless_scan_liveness(struct engine *engine);

/* user-mailbox.c */
int lockless_attach(struct engine *engine, struct engine_link *link, const char *label);
int lockless_add_member(struct engine *engine, const struct psm_add_member *request);
int lockless_add_policy(struct engine *engine, const struct psm_policy *policy);
int lockless_add_var(struct engine *engine, const struct psm_add_var *request);
int lockless_carrier_state(struct engine *engine, u64 serial);

/* user-proxy.c */
void user_take_posted(struct engine *engine);
void user_count_lockless(struct user_domain *domain, u32 id, bool present);
void user_serve_mailbox(struct engine *engine);
void user_cancel_call(struct user_domain *domain, u32 carrier);

/* user-request.c */
void user_serve_observers(struct engine *engine);
void user_serve_requests(struct engine *engine);
void user_tidy_log(struct engine *engine);
int user_control(struct engine *engine, const struct psm_control *request);
int user_read_log(struct engine *engine, struct psm_read_log *request);

/* user-copy.c */
typedef int (*user_copy_fn)(struct engine *engine, u32 sequence, void *arg);

int user_busy_error(const struct engine *engine);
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
