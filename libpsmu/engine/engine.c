// SPDX-License-Identifier: MIT
/* Choosing an engine, and what both have in common. */
#include <psmu/inspect.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/rendezvous.h"

/* What threads may print, collect and post at one time; see engine_max_counted(). */
#define COUNTED_FACTOR 4
#define COUNTED_EXTRA (64ULL << 20)

_Static_assert((u64)FIRST_CHUNK_CELLS << (NR_CELL_CHUNKS - 1) > PSM_MAX_VARIABLES,
	       "every variable has a chunk");

static const char *const engine_names[] = {
	[PSMU_ENGINE_AUTO] = "auto",
	[PSMU_ENGINE_KERNEL] = "kernel",
	[PSMU_ENGINE_USER] = "user",
};

const char *psmu_engine_name(enum psmu_engine engine)
{
	return (size_t)engine < ARRAY_SIZE(engine_names) ? engine_names[engine] : NULL;
}

static const struct engine_ops *engine_of(enum psmu_engine kind)
{
	if (kind == PSMU_ENGINE_KERNEL)
		return &kernel_engine;
	if (kind == PSMU_ENGINE_USER)
		return &user_engine;
	set_error(-EINVAL, "%d is neither PSMU_ENGINE_KERNEL nor PSMU_ENGINE_USER", (int)kind);
	return NULL;
}

static int engine_begin(struct engine *engine, enum psmu_engine kind, u64 id, bool observer)
{
	*engine = (struct engine){ .ops = engine_of(kind),
				   .id = id,
				   .observer = observer,
				   .file = NO_HELD_FD,
				   .values = { .file = NO_HELD_FD, .read_only = observer },
				   .may_spin = usable_cpus() > 1 };
	time_namespace_look_up();
	return engine->ops ? 0 : -EINVAL;
}

static int engine_create_on(struct engine *engine, enum psmu_engine kind,
			    const struct psm_create *config)
{
	int ret = engine_begin(engine, kind, 0, false);

	if (ret)
		return ret;
	engine->max_variables = config->limits.variables;
	ret = engine->ops->create(engine, config);
	if (ret)
		engine->ops->close(engine);
	return ret;
}

/* Returns the engine that the program or its user insists on, PSMU_ENGINE_AUTO, or -EINVAL. */
int engine_choose(enum psmu_engine kind)
{
	const char *name;
	size_t i;

	if (kind != PSMU_ENGINE_AUTO)
		return engine_of(kind) ? (int)kind : -EINVAL;
	name = secure_getenv("PSM_ENGINE");
	if (!name || !*name)
		return PSMU_ENGINE_AUTO;
	for (i = 0; i < ARRAY_SIZE(engine_names); i++) {
		if (!strcmp(name, engine_names[i]))
			return (int)i;
	}
	return set_error(-EINVAL, "PSM_ENGINE is '%.40s'; it must be kernel, user or auto", name);
}

int engine_create(struct engine *engine, enum psmu_engine kind, const struct psm_create *config)
{
	int ret = engine_choose(kind);

	if (ret < 0)
		return ret;
	if (ret != PSMU_ENGINE_AUTO)
		return engine_create_on(engine, ret, config);

	ret = engine_create_on(engine, PSMU_ENGINE_KERNEL, config);
	if (ret != -ENODEV && ret != -EACCES && ret != -EPROTONOSUPPORT)
		return ret;
	clear_error();
	return engine_create_on(engine, PSMU_ENGINE_USER, config);
}

/* Takes over @fds, also if it fails. */
int engine_adopt(struct engine *engine, enum psmu_engine kind, const int fds[NR_ENGINE_FDS], u64 id,
		 const struct psm_create *config, bool observer)
{
	int ret = engine_begin(engine, kind, id, observer);

	if (ret) {
		close(fds[0]);
		close(fds[1]);
		return ret;
	}
	engine->shares_files = true;
	if (fd_hold(&engine->file, fds[0]) | fd_hold(&engine->values.file, fds[1]))
		ret = set_system_error("cannot keep the domain's descriptors");
	ret = ret ?: engine->ops->adopt(engine, config);
	if (ret)
		engine->ops->close(engine);
	else if (!observer)
		boosts_admit(engine->values.boosts);
	return ret;
}

/* For a variable that exists or has existed. Returns 0, or an error with the last error set. */
int engine_find_cell(struct engine *engine, u32 var, struct psm_cell **cell,
		     const struct psm_counters **counters)
{
	unsigned int index = chunk_of(var);
	const struct cell_chunk *chunk = &engine->chunks[index];
	/* Pairs with the release in each map_chunk(), which sets the counters first. */
	int ret = smp_load_acquire(&chunk->cells) ? 0 : engine->ops->map_chunk(engine, index);

	if (ret)
		return ret;
	*cell = READ_ONCE(chunk->cells) + (var - chunk_start(index));
	*counters = READ_ONCE(chunk->counters) + (var - chunk_start(index));
	return 0;
}

/*
 * Variables count against max_value_bytes itself, in the engine. This limits the other blocks of
 * the heap that programs can ask for.
 */
u64 engine_max_counted(const struct psm_create *config)
{
	return COUNTED_FACTOR * config->limits.value_bytes + COUNTED_EXTRA;
}

/* As an observer. A domain that cannot be opened by its number may be served in $PSM_SOCKET_DIR. */
int engine_open(struct engine *engine, enum psmu_engine kind, u64 id)
{
	int ret = engine_begin(engine, kind, id, true);
	bool opened;

	if (ret)
		return ret;
	ret = engine->ops->open(engine);
	opened = engine->file.fd >= 0;
	if (ret)
		engine->ops->close(engine);
	if (ret && meet_default_folder() &&
	    rendezvous_find(engine, meet_default_folder(), kind, id))
		return 0;
	if (ret == -ENOENT)
		set_error(ret, "the %s engine has no domain %llu", engine_names[kind], id);
	else if (ret == -EACCES && opened)
		set_error(ret, "domain %llu of the %s engine belongs to another user", id,
			  engine_names[kind]);
	return ret;
}

static int compare_ids(const void *a, const void *b)
{
	return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

int psmu_engine_list(enum psmu_engine engine, uint64_t **ids)
{
	const struct engine_ops *ops = engine_of(engine);
	struct id_list list = { 0 };
	int ret = ops ? ops->list(&list) : -EINVAL, kept = 0;
	size_t i;

	*ids = NULL;
	if (ret || !list.ids.count) {
		free(list.ids.at);
		return ret;
	}
	*ids = list.ids.at;
	qsort(*ids, list.ids.count, sizeof(**ids), compare_ids);
	for (i = 0; i < list.ids.count; i++) {
		if (!kept || (*ids)[kept - 1] != (*ids)[i])
			(*ids)[kept++] = (*ids)[i];
	}
	return kept;
}
