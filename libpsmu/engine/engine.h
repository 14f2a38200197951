/* SPDX-License-Identifier: MIT */
/*
 * What the rest of the library knows of an engine. The operations are those of
 * /dev/psm, and return what its ioctls do.
 */
#ifndef PSMU_ENGINE_ENGINE_H
#define PSMU_ENGINE_ENGINE_H

#include <psmu.h>

#include "base/heap.h"
#include "base/os.h"
#include "uapi/psm.h"

struct bridge;
struct door;
struct engine_ops;
struct io_uring_sqe;
struct user_domain;

/* The cells are mapped in chunks, of which the first has this many and each later one doubles that. */
#define FIRST_CHUNK_CELLS 32
#define NR_CELL_CHUNKS 17
/* The descriptors that make a process a member. */
#define NR_ENGINE_FDS 2
#define USER_MAX_VIEWS 16

/* Among a snapshot's flags: the user engine cannot look at its core, and knows little. */
#define SNAPSHOT_OF_BROKEN (1U << 31)

#define MODULE_MEMORY_ADVICE "check psm.user_memory_kb and the cgroup's memory.max"

/* The cells and counters of the variables from chunk_start() on. Each is set once. */
struct cell_chunk {
	struct psm_cell *cells;
	const struct psm_counters *counters;
};

/* A mapping of the start of the user engine's arena. */
struct arena_view {
	char *base;
	size_t size;
};

/**
 * struct engine - one process's connection to a domain; fork() passes it on
 * @ops: which engine
 * @board: what it publishes, without the counters; an observer of the module may lack it
 *	before its first snapshot
 * @tally: a member's, on the kernel engine; the user engine is cheap to enter
 * @header: the user engine's state, in its first view
 * @arena: its latest view, which alone the core may use; under its lock
 * @may_spin: there is another CPU for whoever holds a lock
 * @wakes_apart: to wake another and go to sleep takes two system calls
 * @observer: this process is no member, and may be killed or stopped at any time
 * @id: the domain's number
 * @file: /dev/psm, or the user engine's arena
 * @max_variables: the highest number that a variable can have
 * @failure_note: the user engine's words on why the domain has failed, or NULL
 * @views: all that the user engine has mapped, since pointers into each remain
 * @nr_views: how many
 * @log_ring: the user engine's mapping of the log's records, or NULL
 * @log_reader: what the user engine keeps for an observer that reads the log
 * @chunks: by chunk_of()
 * @values: the members' memory; an observer may lack it
 */
struct engine {
	const struct engine_ops *ops;
	const struct psm_board *board;
	struct psm_tally *tally;
	struct user_domain *header;
	struct arena_view arena;
	bool may_spin;
	bool wakes_apart;
	bool observer;
	u64 id;
	struct held_fd file;
	u32 max_variables;
	const char *failure_note;
	struct arena_view views[USER_MAX_VIEWS];
	u32 nr_views;
	struct psm_record *log_ring;
	struct {
		bool starts;
		u64 checked_ns;
	} log_reader;
	struct cell_chunk chunks[NR_CELL_CHUNKS];
	struct heap values;
};

/**
 * struct engine_link - one carrier; if its OS thread dies, the engine finds out
 * @queue: NULL unless it is attached
 * @id: its number
 * @poll_fd: -1 until it is asked for
 * @timed: the kernel engine's, without io_uring commands: an epoll set of @poll_fd and a timer
 * @shared: the user engine's record of it, in the view of the time
 * @shared_offset: where that is in any view
 * @bridge: the user engine's means to make @poll_fd readable
 * @partner: the user engine's: the carrier that it last took turns at the lock with
 * @client: that one's queue, if this carrier serves it while it spins
 * @has_server: that one serves this
 */
struct engine_link {
	struct psm_queue *queue;
	u32 id;
	int poll_fd;
	struct {
		int epoll;
		int timer;
		bool is_open;
	} timed;
	void *shared;
	u32 shared_offset;
	struct bridge *bridge;
	u32 partner;
	const struct psm_queue *client;
	bool has_server;
};

/**
 * struct engine_ops - an engine
 * @kind: which
 * @list: as psmu_engine_list(), in any order and with repeats
 * @create: make a domain, as a member
 * @open: connect to one, as an observer
 * @adopt: become a member or an observer by @file, and by @values' file if that is another
 * @close: undo any of those
 * @attach: make the calling OS thread a carrier, with a label for reports
 * @detach: undo that, from the same OS thread
 * @submit: have the engine take the queued operations
 * @serve: if link_client_waits(), have it take those of that carrier
 * @wait: as @submit, then block until there is an event or, if asked for, notice of one
 * @interrupt: send PSM_EVENT_INTERRUPT, from any OS thread or signal handler of the process
 * @map_chunk: fill in one of @chunks, for a variable that exists or has existed
 * @carrier_state: PSM_IOC_CARRIER_STATE
 * @add_policy: PSM_IOC_ADD_POLICY
 * @add_var: PSM_IOC_ADD_VAR
 * @add_member: PSM_IOC_ADD_MEMBER
 * @control: PSM_IOC_CONTROL
 * @inspect: get a snapshot, to be passed to free()
 * @read_log: PSM_IOC_READ_LOG; -EBUSY and -EOWNERDEAD if the user engine's lock is lost
 * @exclude: optional: call a function while no member can be inside the engine
 * @open_poll: set the link's poll_fd
 * @watch: optional: make poll_fd unreadable until an event or the deadline
 * @prep_wait: fill in a zeroed SQE that does what @wait does
 * @patrol: optional: look for dead carriers and serve observers, while waiting outside the engine
 *
 * Those that a domain's failure does not explain set the last error.
 */
struct engine_ops {
	enum psmu_engine kind;
	int (*list)(uint64_t **ids);
	int (*create)(struct engine *engine, const struct psm_create *config);
	int (*open)(struct engine *engine, u64 id);
	int (*adopt)(struct engine *engine, const struct psm_create *config);
	void (*close)(struct engine *engine);
	int (*attach)(struct engine *engine, struct engine_link *link, const char *label);
	void (*detach)(struct engine *engine, struct engine_link *link);
	int (*submit)(struct engine *engine, struct engine_link *link);
	void (*serve)(struct engine *engine, struct engine_link *link);
	int (*wait)(struct engine *engine, struct engine_link *link, u64 deadline, bool notice);
	int (*interrupt)(struct engine *engine, struct engine_link *link);
	int (*map_chunk)(struct engine *engine, unsigned int chunk);
	int (*carrier_state)(struct engine *engine, u64 serial);
	int (*add_policy)(struct engine *engine, const struct psm_policy *policy);
	int (*add_var)(struct engine *engine, const struct psm_add_var *request);
	int (*add_member)(struct engine *engine, const struct psm_add_member *request);
	int (*control)(struct engine *engine, const struct psm_control *request);
	int (*inspect)(struct engine *engine, struct psm_snapshot **snapshot);
	int (*read_log)(struct engine *engine, struct psm_read_log *request);
	int (*exclude)(struct engine *engine, void (*function)(void *arg), void *arg);
	int (*open_poll)(struct engine *engine, struct engine_link *link);
	void (*watch)(struct engine_link *link, u64 deadline);
	int (*prep_wait)(struct engine *engine, struct engine_link *link, u64 deadline,
			 struct io_uring_sqe *sqe);
	void (*patrol)(struct engine *engine);
};

extern const struct engine_ops kernel_engine;
extern const struct engine_ops user_engine;

int engine_choose(enum psmu_engine kind);
int engine_create(struct engine *engine, enum psmu_engine kind, const struct psm_create *config);
int engine_adopt(struct engine *engine, enum psmu_engine kind, const int fds[NR_ENGINE_FDS], u64 id,
		 const struct psm_create *config, bool observer);
int engine_find_cell(struct engine *engine, u32 var, struct psm_cell **cell,
		     const struct psm_counters **counters);
u64 engine_max_counted(const struct psm_create *config);
int engine_open(struct engine *engine, enum psmu_engine kind, u64 id);

/* A guess: the client may have left, and its queue be in use for something else. */
static inline __attribute__((no_sanitize("thread"))) bool
link_client_waits(const struct engine_link *link)
{
	const struct psm_queue *queue = link->client;
	u32 head;

	if (!queue)
		return false;
	/* Not READ_ONCE(), which TSan would watch all the same. */
	barrier();
	head = queue->op_head;
	__builtin_prefetch(&queue->ops[head % PSM_QUEUE_OPS]);
	return queue->op_tail != head;
}

/* Returns 0, or the negative errno that the domain has failed with. */
static inline int board_error(const struct psm_board *board)
{
	/* Pairs with the release in psm_fail(). */
	return -(int)smp_load_acquire(&board->error);
}

static inline int engine_error(const struct engine *engine)
{
	return board_error(engine->board);
}

static inline unsigned int chunk_of(u32 var)
{
	return fls64(var / FIRST_CHUNK_CELLS);
}

/* The number of its first variable. */
static inline u32 chunk_start(unsigned int chunk)
{
	return chunk ? (FIRST_CHUNK_CELLS / 2U) << chunk % 32 : 0;
}

static inline u32 chunk_length(u32 max_variables, unsigned int chunk)
{
	return min_u64(chunk_start(chunk + 1), max_variables + 1ULL) - chunk_start(chunk);
}

/* Returns whether the domain has failed, for one who waits outside the engine. */
static inline bool engine_look_for_failure(struct engine *engine)
{
	if (engine->ops->patrol)
		engine->ops->patrol(engine);
	return engine_error(engine);
}

#endif /* PSMU_ENGINE_ENGINE_H */
