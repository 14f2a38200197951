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
#include "base/vector.h"
#include "uapi/psm.h"

struct io_uring_sqe;

/* Cells are mapped in chunks. The first has this many, and each later one doubles the total. */
#define FIRST_CHUNK_CELLS 32
#define NR_CELL_CHUNKS 17
/* The descriptors that make a process a member. */
#define NR_ENGINE_FDS 2

/* Among a snapshot's flags: the user engine's core is half changed, so most fields are empty. */
#define SNAPSHOT_OF_BROKEN (1U << 31)

#define MODULE_MEMORY_ADVICE "check psm.user_memory_kb and the cgroup's memory.max"

struct id_list {
	VECTOR(uint64_t) ids;
};

/* The cells and counters of the variables from chunk_start() on. Each is set once. */
struct cell_chunk {
	struct psm_cell *cells;
	const struct psm_counters *counters;
};

/**
 * struct engine - one process's connection to a domain; fork() passes it on
 * @ops: which engine it is
 * @board: what the engine publishes, without the counters; an observer of the module may lack
 *	it before its first snapshot
 * @tally: for delegation; NULL in an observer, and on an engine that is cheap to enter
 * @asked: if not NULL, a word that is not 0 while the engine has work that waits for @ops' serve
 * @member_error: NULL; or for an expendable member, a word that all its processes share: 0, or the
 *	positive errno that it has failed with
 * @may_spin: there is another CPU for whoever holds a lock
 * @wakes_apart: to wake another carrier and go to sleep takes two system calls
 * @observer: this process is no member, and may be killed or stopped at any time
 * @shares_files: its descriptors are copies of a member's, and not opened anew
 * @id: the domain's number
 * @file: the descriptor through which the process reaches the engine
 * @max_variables: the highest number that a variable can have
 * @failure_note: the engine's own words on why the domain has failed, or NULL
 * @own: room for state that only this engine's files know; zeroed at first
 * @chunks: the mapped cells and counters, by chunk_of()
 * @values: the members' shared heap; an observer may lack it
 */
struct engine {
	const struct engine_ops *ops;
	const struct psm_board *board;
	struct psm_tally *tally;
	const u32 *asked;
	const u32 *member_error;
	bool may_spin;
	bool wakes_apart;
	bool observer;
	bool shares_files;
	u64 id;
	struct held_fd file;
	u32 max_variables;
	const char *failure_note;
	u64 own[54];
	struct cell_chunk chunks[NR_CELL_CHUNKS];
	struct heap values;
};

/**
 * struct engine_link - the engine's side of one carrier; it finds out if the OS thread dies
 * @queue: the two rings; NULL unless the carrier is attached
 * @id: the carrier's number
 * @poll_fd: readable while there is an event; -1 until it is asked for
 * @client: for delegation, the queue of a carrier that this one serves while it spins; or NULL
 * @has_server: for delegation, another carrier serves this one
 * @own: room for state that only this engine's files know; zeroed at first
 */
struct engine_link {
	struct psm_queue *queue;
	u32 id;
	int poll_fd;
	const struct psm_queue *client;
	bool has_server;
	u64 own[3];
};

/**
 * struct engine_ops - an engine
 * @kind: kernel or user
 * @list: append the numbers of its domains, in any order and with repeats
 * @create: make a domain, as a member
 * @open: connect to the one with the engine's @id, as an observer
 * @adopt: become a member or an observer by @file, and by @values' file if that is another
 * @close: undo @create, @open or @adopt
 * @avoid_lock: optional, before the first @attach: from now on, keep out of any lock that a death
 *	would break. @submit may then return before the operations are taken.
 * @attach: make the calling OS thread a carrier, with a label for reports
 * @detach: undo @attach, from the same OS thread
 * @submit: have the engine take the queued operations
 * @flush: optional, where @submit may return early: wait until the operations are taken
 * @serve: optional: have the engine take the operations of the link's @client, and do what it is
 *	@asked
 * @wait: submit, then block until there is an event or, if asked for, notice of one
 * @interrupt: send PSM_EVENT_INTERRUPT, from any OS thread or signal handler of the process
 * @map_chunk: fill in one of @chunks, for a variable that exists or has existed
 * @carrier_state: PSM_IOC_CARRIER_STATE
 * @add_policy: PSM_IOC_ADD_POLICY
 * @add_var: PSM_IOC_ADD_VAR
 * @add_member: PSM_IOC_ADD_MEMBER
 * @control: PSM_IOC_CONTROL
 * @inspect: get a snapshot, to be passed to free()
 * @peek_config: optional, where a snapshot would hold the members up: the domain's options, of which
 *	only the interval can change
 * @read_log: PSM_IOC_READ_LOG; -EBUSY and -EOWNERDEAD if the user engine's lock is lost, and the
 *	latter also if no member is left
 * @exclude: optional: call a function while no member can be inside the engine
 * @open_poll: set the link's poll_fd
 * @watch: optional: make poll_fd unreadable until an event or the deadline
 * @prep_wait: fill in a zeroed SQE that does what @wait does
 * @scan_liveness: optional: look for dead carriers and serve observers, while waiting outside the
 *	engine
 *
 * An operation that fails sets the last error, unless the domain's failure is the cause.
 */
struct engine_ops {
	enum psmu_engine kind;
	int (*list)(struct id_list *list);
	int (*create)(struct engine *engine, const struct psm_create *config);
	int (*open)(struct engine *engine);
	int (*adopt)(struct engine *engine, const struct psm_create *config);
	void (*close)(struct engine *engine);
	void (*avoid_lock)(struct engine *engine);
	int (*attach)(struct engine *engine, struct engine_link *link, const char *label);
	void (*detach)(struct engine *engine, struct engine_link *link);
	int (*submit)(struct engine *engine, struct engine_link *link);
	void (*flush)(struct engine *engine, struct engine_link *link);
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
	const struct psm_create *(*peek_config)(const struct engine *engine);
	int (*read_log)(struct engine *engine, struct psm_read_log *request);
	int (*exclude)(struct engine *engine, void (*function)(void *arg), void *arg);
	int (*open_poll)(struct engine *engine, struct engine_link *link);
	void (*watch)(struct engine_link *link, u64 deadline);
	int (*prep_wait)(struct engine *engine, struct engine_link *link, u64 deadline,
			 struct io_uring_sqe *sqe);
	void (*scan_liveness)(struct engine *engine);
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

/* Returns 0, or the negative errno that the domain has failed with. */
static inline int board_error(const struct psm_board *board)
{
	/* Pairs with the release in psm_fail(). */
	return -(int)smp_load_acquire(&board->error);
}

/* Returns 0, or the negative errno that this expendable member alone has failed with. */
static inline int engine_member_error(const struct engine *engine)
{
	/* Pairs with the release in expendable_fail(). */
	return unlikely(engine->member_error) ? -(int)smp_load_acquire(engine->member_error) : 0;
}

/* To an expendable member, its own failure looks like the domain's. */
static inline int engine_error(const struct engine *engine)
{
	return engine_member_error(engine) ?: board_error(engine->board);
}

static inline unsigned int chunk_of(u32 var)
{
	return fls64(var / FIRST_CHUNK_CELLS);
}

/* The number of the chunk's first variable. */
static inline u32 chunk_start(unsigned int chunk)
{
	return chunk ? (FIRST_CHUNK_CELLS / 2U) << chunk % 32 : 0;
}

static inline u32 chunk_length(u32 max_variables, unsigned int chunk)
{
	return min_u64(chunk_start(chunk + 1), max_variables + 1ULL) - chunk_start(chunk);
}

/* Returns whether the domain has failed, for a caller that waits outside the engine. */
static inline bool engine_look_for_failure(struct engine *engine)
{
	if (engine->ops->scan_liveness)
		engine->ops->scan_liveness(engine);
	return engine_error(engine);
}

#endif /* PSMU_ENGINE_ENGINE_H */
