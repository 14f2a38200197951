// SPDX-License-Identifier: MIT
/*
 * Making, finding and mapping the user engine's memory. A memfd has no name that
 * could be left behind; observers reach it through a member's /proc/PID/fd.
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/vector.h"
#include "engine/user.h"

#define LINK_TEXT "/memfd:" USER_MEMFD_NAME " (deleted)"
#define ARENA_SIZE (sizeof(long) == 8 ? 1ULL << 30 : 1ULL << 27)

/* Change the middle number whenever a structure in the arena does. */
#define MAGIC (0x50534dULL << 40 | 7ULL << 32 | sizeof(struct user_domain) << 8 | sizeof(long))

static int map_region(struct engine *engine, u64 size)
{
	void *region = MAP_FAILED;

	errno = ENOMEM;
	if (size <= SIZE_MAX)
		region = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, engine->fd, 0);
	if (region == MAP_FAILED)
		return set_system_error("cannot map the domain");
	/* A core dump would fill in every page. */
	madvise(region, size, MADV_DONTDUMP);
	engine->region = region;
	engine->region_size = size;
	return 0;
}

static void find_parts(struct engine *engine)
{
	const struct user_domain *domain = user_domain_of(engine);

	engine->max_variables = domain->core.config.limits.variables ?: engine->max_variables;
	engine->board = (struct psm_board *)(engine->region + domain->arena_size);
	engine->wakes_apart = true;
	engine->cells = (struct psm_cell *)(engine->region + domain->cells_offset);
	engine->values.base = engine->region + domain->values_offset;
	engine->values.size = engine->region_size - domain->values_offset;
}

int user_create(struct engine *engine, const struct psm_create *config)
{
	u64 cells_offset = ARENA_SIZE + engine_board_size(engine->max_variables);
	u64 values_offset = cells_offset + engine_cells_size(engine->max_variables);
	u64 size = values_offset + config->values_size;
	struct user_domain *domain;
	struct stat status;
	char *roll;
	int ret = psm_config_check(config);

	if (ret)
		return set_error(ret, "the domain's options are out of range");
	engine->fd = memfd_create(USER_MEMFD_NAME, MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (engine->fd < 0 || fchmod(engine->fd, 0600) || ftruncate(engine->fd, (off_t)size) ||
	    fcntl(engine->fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) ||
	    fstat(engine->fd, &status))
		return set_system_error("cannot make the domain's memory");
	engine->id = status.st_ino;
	ret = map_region(engine, size);
	if (ret)
		return ret;

	domain = user_domain_of(engine);
	domain->arena_size = ARENA_SIZE;
	domain->cells_offset = cells_offset;
	domain->values_offset = values_offset;
	domain->ipc_namespace = namespace_id("ipc");
	find_parts(engine);
	ret = user_mutex_init(&domain->lock);
	if (ret)
		return set_error(ret, "this system has no robust mutexes");
	roll = psm_host_alloc(&domain->core, sizeof(struct user_roll));
	domain->roll_offset = roll - engine->region;
	if (!roll || psm_domain_init(&domain->core, config, (struct psm_board *)engine->board))
		return set_memory_error();

	/* Pairs with the acquire in user_open(). */
	smp_store_release(&domain->magic, MAGIC);
	return 0;
}

static int check_magic(const struct engine *engine)
{
	/* Pairs with the release in user_create(). */
	u64 magic = smp_load_acquire(&user_domain_of(engine)->magic);

	if (magic && magic != MAGIC)
		return set_error(-EPROTONOSUPPORT,
				 "domain %llu was made by another build of libpsmu", engine->id);
	return magic ? 0 : -ENOENT;
}

int user_adopt(struct engine *engine, const struct psm_create *config)
{
	struct stat status;
	int ret;

	if (fstat(engine->fd, &status))
		return set_system_error("cannot map the domain");
	ret = map_region(engine, status.st_size) ?: check_magic(engine);
	if (!ret)
		find_parts(engine);
	return ret;
}

void user_close(struct engine *engine)
{
	if (engine->region)
		munmap(engine->region, engine->region_size);
	if (engine->fd >= 0)
		close(engine->fd);
}

/* Gets each descriptor that is a domain, until it returns non-zero. */
typedef int (*visit_fn)(int folder, const char *name, u64 id, void *context);

/* A process may have ended, or be another user's. Our own shortage must not hide a domain. */
static int pass_over(const char *what)
{
	return errno == ENOMEM || errno == EMFILE || errno == ENFILE ? set_system_error(what) : 0;
}

static int scan_process(const char *pid, visit_fn visit, void *context)
{
	char path[sizeof("/proc//fd") + NAME_MAX], text[sizeof(LINK_TEXT)];
	struct dirent *entry;
	struct stat status;
	DIR *folder;
	int ret = 0;

	snprintf(path, sizeof(path), "/proc/%s/fd", pid);
	folder = opendir(path);
	if (!folder)
		return pass_over(path);
	while (!ret && (entry = readdir(folder))) {
		ssize_t length = readlinkat(dirfd(folder), entry->d_name, text, sizeof(text));

		if (length == sizeof(text) - 1 && !memcmp(text, LINK_TEXT, length) &&
		    !fstatat(dirfd(folder), entry->d_name, &status, 0))
			ret = visit(dirfd(folder), entry->d_name, status.st_ino, context);
	}
	closedir(folder);
	return ret;
}

static int scan_processes(visit_fn visit, void *context)
{
	DIR *folder = opendir("/proc");
	struct dirent *entry;
	int ret = 0;

	if (!folder)
		return set_system_error("/proc");
	while (!ret && (entry = readdir(folder))) {
		if (entry->d_name[0] >= '1' && entry->d_name[0] <= '9')
			ret = scan_process(entry->d_name, visit, context);
	}
	closedir(folder);
	return ret;
}

struct id_list {
	VECTOR(uint64_t) ids;
};

static int note_id(int folder, const char *name, u64 id, void *context)
{
	struct id_list *list = context;

	(void)folder;
	(void)name;
	if (!vector_add(&list->ids))
		return -ENOMEM;
	*vector_last(&list->ids) = id;
	return 0;
}

int user_list(uint64_t **ids)
{
	struct id_list list = { 0 };
	int ret = scan_processes(note_id, &list);

	if (ret) {
		free(list.ids.at);
		return ret;
	}
	*ids = list.ids.at;
	return (int)list.ids.count;
}

static int open_if_wanted(int folder, const char *name, u64 id, void *context)
{
	struct engine *engine = context;

	if (id != engine->id)
		return 0;
	engine->fd = openat(folder, name, O_RDWR | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
	return engine->fd >= 0 ? 1 : pass_over("cannot open the domain");
}

int user_open(struct engine *engine, u64 id)
{
	struct stat status;
	int ret = scan_processes(open_if_wanted, engine);

	if (ret < 0)
		return ret;
	if (!ret || fstat(engine->fd, &status) || status.st_ino != id ||
	    (u64)status.st_size < HEAP_FIRST_BLOCK)
		return -ENOENT;
	/* The core trusts this memory, so not even root may run it on another's. */
	if (status.st_uid != geteuid())
		return -EACCES;
	ret = user_adopt(engine, NULL);
	return !ret && user_domain_of(engine)->ipc_namespace != namespace_id("ipc") ? -ENOENT : ret;
}
