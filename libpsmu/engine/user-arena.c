// SPDX-License-Identifier: MIT
/* Making, mapping and growing the user engine's memory. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

/* Change the middle number whenever a structure in the arena does. */
#define MAGIC (0x50534dULL << 40 | 16ULL << 32 | sizeof(struct user_domain) << 8 | sizeof(long))

#define CELL_BYTES (sizeof(struct psm_counters) + sizeof(struct psm_cell))

/* With the lock held, or for an observer. Returns 0, or -ENOMEM with the last error set. */
int user_map_arena(struct engine *engine, u32 size)
{
	struct arena_view view = { .size = size };

	if (user_of(engine)->nr_views == USER_MAX_VIEWS)
		return set_memory_error();
	view.base = map_memory(&engine->file, 0, size, PROT_READ | PROT_WRITE);
	if (!view.base)
		return -ENOMEM;
	/* The pages stay in the file. Mapped twice, they would count twice as resident. */
	if (user_of(engine)->arena.base)
		madvise(user_of(engine)->arena.base, user_of(engine)->arena.size, MADV_DONTNEED);

	/* In an order that is right for a fork() at any point. */
	user_of(engine)->views[user_of(engine)->nr_views] = view;
	/* The child unmaps only views that are whole. */
	smp_wmb();
	user_of(engine)->nr_views++;
	user_of(engine)->arena.base = view.base;
	/* With the old size, the child would just map it once more. */
	smp_wmb();
	user_of(engine)->arena.size = size;
	return 0;
}

static int map_first_view(struct engine *engine)
{
	if (user_map_arena(engine, ARENA_FIRST_SIZE))
		return -ENOMEM;
	engine->values.boosts = &user_domain_of(engine)->boosts;
	user_of(engine)->header = user_domain_of(engine);
	engine->board = (struct psm_board *)user_of(engine)->header->board;
	engine->failure_note = user_of(engine)->header->note;
	engine->asked = &user_of(engine)->header->asked;
	engine->wakes_apart = true;
	engine->values.extends_file = true;
	engine->values.failed = &engine->board->error;
	return 0;
}

static int make_file(struct held_fd *file, const char *name)
{
	/* Before it was moved, another pthread may have taken it for its standard output. */
	if (fd_hold(file, memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING)) ||
	    ftruncate(file->fd, 0) || fchmod(file->fd, 0600) ||
	    fcntl(file->fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL))
		return set_system_error("cannot make the domain's memory");
	/* A process that is sent the descriptor may make that mistake too: let its write() fail. */
	lseek(file->fd, INT64_MAX, SEEK_SET);
	return 0;
}

int user_create(struct engine *engine, const struct psm_create *config)
{
	struct user_domain *domain;
	int ret = psm_config_check(config);

	if (ret)
		return set_error(ret, "the domain's options are out of range");
	ret = make_file(&engine->file, USER_MEMFD_NAME)				      ?:
		      make_file(&engine->values.file, USER_VALUES_NAME)		      ?:
		      file_extend(&engine->file, ARENA_FIRST_SIZE)		      ?:
		      map_first_view(engine)					      ?:
		      robust_mutex_init(&user_of(engine)->header->lock.mutex)	      ?:
		      robust_mutex_init(&user_of(engine)->header->mailbox.lock.mutex) ?:
		      robust_mutex_init(&user_of(engine)->header->server.life)	      ?:
		      heap_create(&engine->values, engine_max_counted(config));
	if (ret)
		return ret;

	engine->id = engine->file.inode;
	domain = user_of(engine)->header;
	domain->ipc_namespace = namespace_id("ipc");
	domain->values_inode = engine->values.file.inode;
	domain->arena_size = ARENA_FIRST_SIZE;
	blocks_add_extent(&user_of(engine)->arena.base, ARENA_FIRST_BLOCK,
			  ARENA_FIRST_SIZE - ARENA_FIRST_BLOCK);
	if (psm_domain_init(&domain->core, config, (struct psm_board *)domain->board))
		return set_memory_error();
	/* Pairs with the acquire in user_map_header(). */
	smp_store_release(&domain->magic, MAGIC);
	return 0;
}

/* For a domain that another process has made. */
int user_map_header(struct engine *engine)
{
	u64 magic;

	if (map_first_view(engine))
		return -ENOMEM;
	/* Pairs with the release in user_create(). */
	magic = smp_load_acquire(&user_of(engine)->header->magic);
	if (!magic)
		return -ENOENT;
	/* Its lowest byte is the size of a word. */
	if ((u8)magic != sizeof(long))
		return set_error(
			-EPROTONOSUPPORT,
			"domain %llu is of %d-bit programs, and this is a %d-bit one; on the user engine they must be alike",
			engine->id, 8 * (u8)magic, 8 * (int)sizeof(long));
	if (magic != MAGIC)
		return set_error(
			-EPROTONOSUPPORT,
			"domain %llu was made by another build of libpsmu; use the library and psmctl that came with it",
			engine->id);
	engine->max_variables = user_of(engine)->header->core.config.limits.variables;
	return 0;
}

int user_adopt(struct engine *engine, const struct psm_create *config)
{
	return user_map_header(engine) ?: heap_open(&engine->values);
}

void user_close(struct engine *engine)
{
	u32 i;

	heap_close(&engine->values);
	if (user_of(engine)->log_ring)
		munmap(user_of(engine)->log_ring, LOG_RING_SIZE);
	for (i = 0; i < user_of(engine)->nr_views; i++)
		munmap(user_of(engine)->views[i].base, user_of(engine)->views[i].size);
	fd_release(&engine->values.file);
	fd_release(&engine->file);
}

/* Doubles the arena until its new part has @needed bytes. */
static int grow(struct engine *engine, u64 needed)
{
	u32 old = user_domain_of(engine)->arena_size, size = old;

	if (old == ARENA_MAX_SIZE)
		return set_error(
			-ENOMEM,
			"the user engine's %u MiB for threads, variables and bookings are full; use fewer, or the module",
			old >> 20);
	do
		size *= 2;
	while (size - old < needed + ARENA_HEADER && size < ARENA_MAX_SIZE);
	if (file_extend(&engine->file, size) || user_map_arena(engine, size))
		return -ENOMEM;
	blocks_add_extent(&user_of(engine)->arena.base, old, size - old);
	WRITE_ONCE(user_domain_of(engine)->arena_size, size);
	return 0;
}

/*
 * With the lock held, between two calls of the core, which may then allocate @extra bytes more
 * than usual. All pointers for the core must be found anew afterwards.
 *
 * If the arena cannot grow, the core fails the domain only if it does run out.
 */
void user_make_room(struct engine *engine, u64 extra)
{
	struct user_domain *domain = user_domain_of(engine);
	u64 needed = user_headroom(domain) + extra;

	domain->core.needs_room = false;
	/* An observer's copy has no file, and ample room. */
	if (engine->file.fd < 0 || blocks_can_hold(&user_of(engine)->arena.base, needed) ||
	    domain->core.failure.error)
		return;
	snprintf(domain->note, sizeof(domain->note), "%s",
		 grow(engine, needed) ? psmu_last_error() : "");
}

/*
 * With the lock held, before the core may give out number @var. All pointers for the core must be
 * found anew afterwards.
 */
static void add_chunk(struct engine *engine, u32 var)
{
	unsigned int index = chunk_of(var);
	char *chunk;
	u64 size;

	if (var > engine->max_variables || user_domain_of(engine)->chunks[index])
		return;
	size = chunk_length(engine->max_variables, index) * CELL_BYTES;
	user_make_room(engine, size);
	chunk = psm_host_alloc(core_of(engine), size);
	if (chunk)
		WRITE_ONCE(user_domain_of(engine)->chunks[index],
			   chunk - user_of(engine)->arena.base);
	user_make_room(engine, 0);
}

/* With the lock held. As psm_var_add(). */
int user_add_var_locked(struct engine *engine, const struct psm_add_var *request)
{
	add_chunk(engine, core_of(engine)->tables.vars.last + 1);
	return psm_var_add(core_of(engine), request);
}

/* The counters come first. Returns NULL if add_chunk() has found no room. */
static struct psm_counters *chunk_at(struct psm_domain *dom, u32 var)
{
	struct user_domain *domain = user_domain_around(dom);
	u32 offset = domain->chunks[chunk_of(var)];

	return offset ? (struct psm_counters *)(user_arena_of(domain) + offset) : NULL;
}

struct psm_counters *psm_host_counters(struct psm_domain *dom, u32 var)
{
	struct psm_counters *counters = chunk_at(dom, var);

	return counters ? counters + (var - chunk_start(chunk_of(var))) : NULL;
}

struct psm_cell *psm_host_cell(struct psm_domain *dom, u32 var)
{
	struct psm_counters *counters = chunk_at(dom, var);
	unsigned int index = chunk_of(var);

	if (!counters)
		return NULL;
	counters += chunk_length(dom->config.limits.variables, index);
	return (struct psm_cell *)counters + (var - chunk_start(index));
}

static void find_chunk(struct engine *engine, unsigned int index)
{
	struct cell_chunk *chunk = &engine->chunks[index];

	if (READ_ONCE(chunk->cells))
		return;
	WRITE_ONCE(chunk->counters, psm_host_counters(core_of(engine), chunk_start(index)));
	/* Pairs with the acquire in engine_find_cell(). */
	smp_store_release(&chunk->cells, psm_host_cell(core_of(engine), chunk_start(index)));
}

/* For a process that stays outside the lock: maps the arena anew, if it has grown. */
int user_update_view(struct engine *engine)
{
	u32 size = READ_ONCE(user_of(engine)->header->arena_size);

	return size == user_of(engine)->arena.size ? 0 : user_map_arena(engine, size);
}

/* A chunk never moves, and the caller has seen one of its variables. */
int user_map_chunk_unlocked(struct engine *engine, unsigned int index)
{
	int ret = user_update_view(engine);

	if (!ret)
		find_chunk(engine, index);
	return ret;
}

int user_map_chunk(struct engine *engine, unsigned int index)
{
	int ret;

	if (engine->observer)
		return user_map_chunk_unlocked(engine, index);
	ret = user_lock(engine, USER_HOLDER_UNKNOWN);
	if (!ret)
		find_chunk(engine, index);
	user_unlock(engine);
	return ret;
}
