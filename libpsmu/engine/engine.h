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

/**
 * struct engine - one process's connection to a domain; fork() passes it on
 * @ops: which engine
 * @board: what it publishes
 * @cells: by variable
 * @values: the members' memory; an observer may lack these three before its first snapshot
 * @tally: a member's, on the kernel engine; the user engine is cheap to enter
 * @id: the domain's number
 * @fd: /dev/psm, or the user engine's memory
 * @max_variables: which gives the sizes of @board and @cells
 * @region: the user engine's mapping
 * @region_size: its size
 * @may_spin: there is another CPU for whoever holds a lock
 * @wakes_apart: to wake another and go to sleep takes two system calls
 */
struct engine {
	const struct engine_ops *ops;
	const struct psm_board *board;
	struct psm_cell *cells;
	struct heap values;
	struct psm_tally *tally;
	u64 id;
	int fd;
	u32 max_variables;
	char *region;
	size_t region_size;
	bool may_spin;
	bool wakes_apart;
};

/**
 * struct engine_link - one carrier; if its OS thread dies, the engine finds out
 * @queue: NULL unless it is attached
 * @id: its number
 * @poll_fd: -1 until it is asked for
 * @shared: the user engine's record of it
 * @bridge: the user engine's means to make @poll_fd readable
 * @partner: the user engine's: the carrier that it last took turns at the lock with
 * @client: that one's queue, if this carrier serves it while it spins
 * @has_server: that one serves this
 */
struct engine_link {
	struct psm_queue *queue;
	u32 id;
	int poll_fd;
	void *shared;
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
 * @adopt: become a member by the descriptor that another has sent
 * @close: undo any of those
 * @attach: make the calling OS thread a carrier, with a label for reports
 * @detach: undo that, from the same OS thread
 * @submit: have the engine take the queued operations
 * @serve: if link_client_waits(), have it take those of that carrier
 * @wait: as @submit, then block until there is an event or, if asked for, notice of one
 * @interrupt: send PSM_EVENT_INTERRUPT, from any OS thread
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
 * @patrol: optional: look for dead carriers, while waiting outside the engine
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
	int (*interrupt)(struct engine *engine, u32 carrier);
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
int engine_adopt(struct engine *engine, enum psmu_engine kind, int fd, u64 id,
		 const struct psm_create *config);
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

static inline size_t engine_board_size(u32 max_variables)
{
	return page_align(sizeof(struct psm_board) +
			  (max_variables + 1ULL) * sizeof(struct psm_counters));
}

static inline size_t engine_cells_size(u32 max_variables)
{
	return page_align((max_variables + 1ULL) * sizeof(struct psm_cell));
}

#endif /* PSMU_ENGINE_ENGINE_H */
