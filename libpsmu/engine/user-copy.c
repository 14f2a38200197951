// SPDX-License-Identifier: MIT
/*
 * How an observer sees a domain of the user engine.
 *
 * It may be killed or stopped at any instruction, so it never takes the lock. It copies what it
 * needs, and sees by the domain's @sequence whether a member has been inside meanwhile. If that
 * keeps happening it asks the members to pause, which they do for a limited time.
 */
#include <sys/mman.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

#define TRIES_WITHOUT_PAUSE 3
#define MAX_TRIES 20
#define QUIET_SPINS 200
#define QUIET_NAP_USEC 50
/* The pause that it asks for is this many times what the last copy took. */
#define PAUSE_FACTOR 3
#define MIN_PAUSE_NS (20 * NSEC_PER_MSEC)
#define MIN_REALTIME_PAUSE_NS (2 * NSEC_PER_MSEC)
#define MAX_PAUSE_NS NSEC_PER_SEC

int user_busy_error(const struct engine *engine)
{
	return set_error(-EBUSY,
			 "a member that is stopped holds the lock of domain %llu; let it go on",
			 engine->id);
}

/* Waits until no member is changing the core. Returns 0, -EOWNERDEAD or -EBUSY. */
static int await_quiet(const struct engine *engine, u32 *sequence)
{
	const struct user_domain *domain = user_of(engine)->header;
	u64 deadline = now_ns() + USER_LOCK_TIMEOUT;
	unsigned int spins = QUIET_SPINS;

	/* Pairs with the release in user_end_changes(). */
	while ((*sequence = smp_load_acquire(&domain->sequence)) % 2) {
		if (spins) {
			spins--;
			cpu_relax();
			continue;
		}
		if (user_mutex_looks_abandoned(&domain->lock.mutex) &&
		    READ_ONCE(domain->sequence) == *sequence)
			return engine_error(engine) && !READ_ONCE(domain->broken) ? 0 : -EOWNERDEAD;
		if (now_ns() > deadline)
			return user_busy_error(engine);
		usleep(QUIET_NAP_USEC);
	}
	return READ_ONCE(domain->broken) ? -EOWNERDEAD : 0;
}

/* Whether nobody has changed the core since await_quiet(). */
bool user_is_unchanged(const struct engine *engine, u32 sequence)
{
	/* Pairs with the barrier in begin_changes(). */
	smp_rmb();
	return READ_ONCE(user_of(engine)->header->sequence) == sequence;
}

/* For real-time members only our CPU time counts, since we copy at their priority. */
static u64 copy_clock(bool realtime)
{
	return realtime ? cpu_time_ns() : now_ns();
}

/* Returns the microseconds that it has asked for. */
static u32 ask_for_pause(struct user_domain *domain, u64 copy_ns, bool realtime)
{
	u64 least = realtime ? MIN_REALTIME_PAUSE_NS : MIN_PAUSE_NS;
	u32 pause_us =
		min_u64(max_u64(PAUSE_FACTOR * copy_ns, least), MAX_PAUSE_NS) / NSEC_PER_USEC;
	bool is_known = namespace_id("pid") == domain->boosts.pid_namespace;

	WRITE_ONCE(domain->pauser, is_known ? gettid() : 0);
	/* Pairs with the acquire in pause_for_observer(). */
	smp_store_release(&domain->pause_us, pause_us);
	return pause_us;
}

static void end_pause(struct user_domain *domain, u32 pause_us)
{
	pid_t self = gettid();

	/* Another observer may have asked since. Then no member may start to wait for us. */
	try_cmpxchg(&domain->pauser, &self, 0);
	if (try_cmpxchg(&domain->pause_us, &pause_us, 0))
		futex_wake(&domain->pause_us, INT32_MAX);
	boosts_end(&domain->boosts);
}

/**
 * user_read_stable() - read from a domain without its lock
 * @engine: the domain
 * @copy: reads, perhaps from a core that is changing, and returns 0 or an error
 * @arg: for @copy
 *
 * Return: 0 after a call of @copy during which nothing changed; its error; -EOWNERDEAD if the
 * core is broken; or -EBUSY, with the last error set.
 */
int user_read_stable(struct engine *engine, user_copy_fn copy, void *arg)
{
	struct user_domain *domain = user_of(engine)->header;
	u32 sequence, pause_us = 0;
	int tries, ret = 0;

	for (tries = 1; tries <= MAX_TRIES; tries++) {
		bool realtime = READ_ONCE(domain->top_priority);
		u64 start;

		ret = await_quiet(engine, &sequence);
		start = copy_clock(realtime);
		ret = ret ?: copy(engine, sequence, arg);
		if (ret || user_is_unchanged(engine, sequence))
			break;
		if (tries >= TRIES_WITHOUT_PAUSE)
			pause_us = ask_for_pause(domain, copy_clock(realtime) - start, realtime);
	}
	if (pause_us)
		end_pause(domain, pause_us);
	if (tries > MAX_TRIES)
		return set_error(-EBUSY,
				 "domain %llu changes faster than it can be read; try again",
				 engine->id);
	return ret;
}

/*
 * Reads through the file, since a look through a mapping would fill in the pages that are not in
 * use.
 */
static int read_range(const struct engine *engine, struct engine *copy, u64 start, u64 size)
{
	while (size) {
		ssize_t count = pread(engine->file.fd, user_of(copy)->arena.base + start, size,
				      (off_t)start);

		if (count <= 0 && (!count || errno != EINTR))
			return set_system_error("cannot read the domain");
		start += count > 0 ? count : 0;
		size -= count > 0 ? count : 0;
	}
	return 0;
}

static int read_object(const struct engine *engine, struct engine *copy, const void *at, u64 size)
{
	return read_range(engine, copy, (const char *)at - user_of(copy)->arena.base, size);
}

/* Skips the large free blocks, and stops at a header that makes no sense. */
static int read_arena(const struct engine *engine, struct engine *copy, u32 size)
{
	const u32 step = 64 << 10;
	u64 read_to = 0, block = ARENA_FIRST_BLOCK;

	while (block < size) {
		const struct block *header = (struct block *)(user_of(copy)->arena.base + block);
		u64 end = block + BLOCK_UNIT, start;

		if (end <= read_to) {
			if (!block_size(header) || block_size(header) > size - block)
				break;
			end = block_is_free(header) ? end : block + block_size(header);
			start = block;
			block += block_size(header);
		} else {
			start = read_to ? block : 0;
		}
		if (end <= read_to)
			continue;
		start = max_u64(start, read_to);
		read_to = min_u64(end + step, size);
		if (read_range(engine, copy, start, read_to - start))
			return -EIO;
	}
	return 0;
}

/*
 * Carriers write to queues and cells without the lock. The core expects to find operations
 * once their tail covers them, and the state that they leave once it has them.
 */
static int read_again(const struct engine *engine, struct engine *copy)
{
	struct psm_domain *dom = core_of(copy);
	int ret = 0;
	u32 id;

	for (id = 1; !ret && id <= dom->tables.carriers.last; id++) {
		const struct psm_carrier *carrier = psm_carrier_find(dom, id);
		const struct psm_queue *queue = carrier ? psm_ref_get(&carrier->queue) : NULL;

		if (queue && queue->op_tail != carrier->op_head)
			ret = read_object(engine, copy, queue->ops, sizeof(queue->ops));
	}
	for (id = 0; !ret && dom->tables.vars.last && id <= chunk_of(dom->tables.vars.last); id++) {
		u64 count =
			min_u64(chunk_start(id + 1), dom->tables.vars.last + 1) - chunk_start(id);
		const struct psm_cell *cells = psm_host_cell(dom, chunk_start(id));

		if (cells)
			ret = read_object(engine, copy, cells, count * sizeof(*cells));
	}
	return ret;
}

void user_copy_free(struct engine *copy)
{
	if (user_of(copy)->arena.base)
		munmap(user_of(copy)->arena.base, user_of(copy)->arena.size);
	user_of(copy)->arena.base = NULL;
}

static int copy_arena(struct engine *engine, u32 sequence, void *arg)
{
	u32 size = READ_ONCE(user_of(engine)->header->arena_size);
	struct engine *copy = arg;

	/* The second half is room for user_copy_catch_up(). */
	if (!user_of(copy)->arena.base || user_of(copy)->header->arena_size != size) {
		user_copy_free(copy);
		user_of(copy)->arena.size = min_u64(2ULL * size, ARENA_MAX_SIZE);
		user_of(copy)->arena.base = map_memory(&copy->file, 0, user_of(copy)->arena.size,
						       PROT_READ | PROT_WRITE);
		if (!user_of(copy)->arena.base)
			return -ENOMEM;
		user_of(copy)->header = user_domain_of(copy);
	} else if (madvise(user_of(copy)->arena.base, size, MADV_DONTNEED)) {
		/* One way or the other, since free blocks are taken to be zero. */
		memset(user_of(copy)->arena.base, 0, size);
	}
	if (read_arena(engine, copy, size))
		return -EIO;
	user_of(copy)->header->arena_size = size;
	return user_is_unchanged(engine, sequence) ? read_again(engine, copy) : 0;
}

/*
 * Gives @copy a private copy of the domain, on which the core can run. Returns 0, -EOWNERDEAD if
 * the core is broken, or another error. Call user_copy_free() in any case.
 */
int user_copy_take(struct engine *engine, struct engine *copy)
{
	int ret;

	*copy = (struct engine){ .file = NO_HELD_FD, .max_variables = engine->max_variables };
	ret = fd_check(&engine->file) ?: user_read_stable(engine, copy_arena, copy);
	if (!ret)
		copy->board = (struct psm_board *)user_of(copy)->header->board;
	return ret;
}

/* Does in the copy what the next member to take the lock, and a liveness scan, would. */
void user_copy_catch_up(struct engine *copy)
{
	u32 size = user_of(copy)->header->arena_size;

	if (user_of(copy)->arena.size > size)
		blocks_add_extent(&user_of(copy)->arena.base, size,
				  user_of(copy)->arena.size - size);
	psm_log_stop(core_of(copy));
	user_serve_requests(copy);
	user_scan_liveness_locked(copy);
	user_catch_up(copy);
}
