// SPDX-License-Identifier: MIT
/* The kernel engine: requests to /dev/psm. */
#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/kernel.h"

#define DEVICE "/dev/psm"
#define DOMAINS "/sys/class/misc/psm/domains"

/* How often an observer that has the members' file looks whether they are gone. */
#define DESERTION_CHECK_NS (250 * NSEC_PER_MSEC)

/**
 * struct observer_state - in the @own of an observer's struct engine
 * @had_carriers: a snapshot has shown some
 * @beat: the board's, at @checked_ns
 * @checked_ns: when is_deserted() last looked
 */
struct observer_state {
	bool had_carriers;
	u32 beat;
	u64 checked_ns;
};

static struct observer_state *observer_of(struct engine *engine)
{
	return (struct observer_state *)engine->own;
}

/* Every request may be repeated, so signals and debuggers go unnoticed. */
static inline int request(const struct engine *engine, unsigned long command, const void *arg)
{
	int ret;

	do
		ret = ioctl(engine->file.fd, command, arg);
	while (ret < 0 && errno == EINTR);
	return ret < 0 ? -errno : ret;
}

static __attribute__((cold)) int explain(const struct engine *engine, int error, const char *what)
{
	if ((error == -EBADF || error == -ENOTTY) && fd_check(&engine->file))
		return -EBADF;
	if (error == -ENOMEM)
		return set_error(error, "%s: the module is out of memory; " MODULE_MEMORY_ADVICE,
				 what);
	errno = -error;
	return set_system_error(what);
}

static inline int explained(const struct engine *engine, unsigned long command, const void *arg,
			    const char *what)
{
	int ret = request(engine, command, arg);

	return ret < 0 ? explain(engine, ret, what) : ret;
}

static int kernel_list(struct id_list *list)
{
	DIR *folder = opendir(DOMAINS);
	struct dirent *entry;
	int ret = 0;

	if (!folder)
		return errno == ENOENT ? 0 : set_system_error(DOMAINS);
	while (!ret && (entry = readdir(folder))) {
		uint64_t id = strtoull(entry->d_name, NULL, 10);

		if (id)
			ret = vector_append(&list->ids, id);
	}
	closedir(folder);
	return ret;
}

static int open_device(struct engine *engine)
{
	if (!fd_hold(&engine->file, open(DEVICE, O_RDWR | O_CLOEXEC)))
		return 0;
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
		return set_error(
			-ENODEV,
			"the kernel engine needs " DEVICE
			": load the module with 'sudo modprobe psm' or 'sudo insmod psm.ko', or set PSM_ENGINE=user");
	if (errno == EACCES || errno == EPERM)
		return set_error(-EACCES,
				 "the kernel engine needs permission to read and write " DEVICE
				 ": get it, or set PSM_ENGINE=user");
	return set_system_error(DEVICE);
}

/* The pages that hold @size bytes from @offset. Returns the address of the first byte, or NULL. */
static void *map(const struct engine *engine, u64 offset, u64 size, int protection)
{
	u64 skipped = offset % page_size();
	char *memory =
		map_memory(&engine->file, offset - skipped, page_align(skipped + size), protection);

	return memory ? memory + skipped : NULL;
}

static void unmap(const void *memory, u64 size)
{
	u64 skipped = (uintptr_t)memory % page_size();

	if (memory)
		munmap((char *)memory - skipped, skipped + size);
}

/* Another pthread may be mapping the same chunk; the loser unmaps its own. */
static int kernel_map_chunk(struct engine *engine, unsigned int index)
{
	struct cell_chunk *chunk = &engine->chunks[index];
	u64 first = chunk_start(index), length = chunk_length(engine->max_variables, index);
	const struct psm_counters *counters, *no_counters = NULL;
	struct psm_cell *cells, *no_cells = NULL;

	counters = map(engine, PSM_OFF_BOARD + sizeof(struct psm_board) + first * sizeof(*counters),
		       length * sizeof(*counters), PROT_READ);
	if (!counters)
		return -ENOMEM;
	if (!try_cmpxchg(&chunk->counters, &no_counters, counters))
		unmap(counters, length * sizeof(*counters));

	cells = map(engine, PSM_OFF_CELLS + first * sizeof(*cells), length * sizeof(*cells),
		    engine->observer ? PROT_READ : PROT_READ | PROT_WRITE);
	if (!cells)
		return -ENOMEM;
	/* Pairs with the acquire in engine_find_cell(). */
	if (!try_cmpxchg(&chunk->cells, &no_cells, cells))
		unmap(cells, length * sizeof(*cells));
	return 0;
}

/* Maps the board and the first cells. For the values it only says where they are. */
static int map_board(struct engine *engine, const struct psm_create *config)
{
	engine->max_variables = config->limits.variables;
	engine->board = map(engine, PSM_OFF_BOARD, sizeof(*engine->board), PROT_READ);
	if (!engine->board || kernel_map_chunk(engine, 0))
		return -ENOMEM;
	if (!engine->observer)
		engine->tally = (struct psm_tally *)engine->chunks[0].cells;
	engine->values.file = engine->file;
	engine->values.file_start = PSM_OFF_VALUES;
	engine->values.failed = &engine->board->error;
	return 0;
}

/* Both descriptors are for the members' file. An observer that kept it would keep the domain. */
static int kernel_adopt(struct engine *engine, const struct psm_create *config)
{
	const struct psm_open which = { .id = engine->id };
	struct held_fd own;

	fd_release(&engine->values.file);
	if (engine->observer && !fd_hold(&own, open(DEVICE, O_RDWR | O_CLOEXEC))) {
		/* If it cannot open the domain by number, it has to keep the members' file. */
		if (ioctl(own.fd, PSM_IOC_OPEN, &which)) {
			fd_release(&own);
		} else {
			fd_release(&engine->file);
			engine->file = own;
			engine->shares_files = false;
		}
	}
	return map_board(engine, config) ?: heap_open(&engine->values);
}

static int kernel_create(struct engine *engine, const struct psm_create *config)
{
	int ret = open_device(engine);

	if (ret)
		return ret;
	ret = request(engine, PSM_IOC_CREATE, config);
	/* The options have been checked, so an older module does not know a flag. */
	if (ret == -EPROTONOSUPPORT || ret == -EINVAL)
		return set_error(-EPROTONOSUPPORT,
				 "the psm module is of another version than libpsmu " PSMU_VERSION
				 ": load the one that came with it, or set PSM_ENGINE=user");
	if (ret < 0)
		return explain(engine, ret, "the kernel engine cannot make a domain");
	engine->id = ret;
	return map_board(engine, config) ?:
					   heap_create(&engine->values, engine_max_counted(config));
}

static int kernel_open(struct engine *engine)
{
	const struct psm_open which = { .id = engine->id };
	int ret = open_device(engine);

	if (ret == -ENODEV || (!ret && which.id != engine->id))
		return -ENOENT;
	return ret ?: explained(engine, PSM_IOC_OPEN, &which, "cannot open the domain");
}

static void kernel_close(struct engine *engine)
{
	unsigned int i;

	heap_close(&engine->values);
	for (i = 0; i < NR_CELL_CHUNKS; i++) {
		const struct cell_chunk *chunk = &engine->chunks[i];
		u64 length = chunk_length(engine->max_variables, i);

		unmap(chunk->counters, length * sizeof(*chunk->counters));
		unmap(chunk->cells, length * sizeof(*chunk->cells));
	}
	unmap(engine->board, sizeof(*engine->board));
	if (engine->values.file.fd != engine->file.fd)
		fd_release(&engine->values.file);
	fd_release(&engine->file);
}

/* @label is not needed: the module always knows which thread has died. */
static int kernel_attach(struct engine *engine, struct engine_link *link, const char *label)
{
	const struct psm_carrier_ref none = { 0 };
	int id = explained(engine, PSM_IOC_ATTACH, &none, "cannot attach to the domain");

	if (id < 0)
		return id;
	link->id = id;
	link->queue =
		map(engine, PSM_OFF_QUEUE(id), page_align(PSM_QUEUE_SIZE), PROT_READ | PROT_WRITE);
	if (!link->queue)
		return -ENOMEM;
	/* mlockall() skips this mapping, so its pages would be faulted in during some tick. */
	for (size_t at = 0; at < sizeof(*link->queue); at += MIN_PAGE_SIZE)
		(void)READ_ONCE(((char *)link->queue)[at]);
	return 0;
}

static void kernel_detach(struct engine *engine, struct engine_link *link)
{
	kernel_close_timed_poll(link);
	if (link->poll_fd >= 0)
		close(link->poll_fd);
	munmap(link->queue, page_align(PSM_QUEUE_SIZE));
}

static int kernel_submit(struct engine *engine, struct engine_link *link)
{
	const struct psm_enter enter = { .carrier = link->id };

	return explained(engine, PSM_IOC_ENTER, &enter, DEVICE);
}

static int kernel_wait(struct engine *engine, struct engine_link *link, u64 deadline, bool notice)
{
	struct psm_enter enter = { .carrier = link->id, .flags = PSM_ENTER_WAIT };

	if (deadline != NO_DEADLINE) {
		enter.flags |= PSM_ENTER_DEADLINE;
		enter.deadline = deadline;
	}
	enter.flags |= notice ? PSM_ENTER_NOTICE : 0;
	return explained(engine, PSM_IOC_ENTER, &enter, DEVICE);
}

static int kernel_interrupt(struct engine *engine, struct engine_link *link)
{
	const struct psm_carrier_ref which = { .carrier = link->id };

	return explained(engine, PSM_IOC_INTERRUPT, &which, "cannot cancel a wait");
}

static int kernel_carrier_state(struct engine *engine, u64 serial)
{
	const struct psm_carrier_query query = { .serial = serial };

	return explained(engine, PSM_IOC_CARRIER_STATE, &query, "cannot ask about a member");
}

static int kernel_add_policy(struct engine *engine, const struct psm_policy *policy)
{
	return explained(engine, PSM_IOC_ADD_POLICY, policy, "cannot add a policy");
}

static int kernel_add_var(struct engine *engine, const struct psm_add_var *var)
{
	return explained(engine, PSM_IOC_ADD_VAR, var, "cannot add a variable");
}

static int kernel_add_member(struct engine *engine, const struct psm_add_member *member)
{
	return explained(engine, PSM_IOC_ADD_MEMBER, member, "cannot join the domain");
}

static int kernel_inspect(struct engine *engine, struct psm_snapshot **result)
{
	struct psm_inspect inspect = { .size = 16384 };
	struct psm_snapshot *snapshot = NULL;
	int ret;

	do {
		free(snapshot);
		/* It may grow between two tries. */
		inspect.size += inspect.size / 8;
		snapshot = inspect.size <= SIZE_MAX ? malloc(inspect.size) : NULL;
		if (!snapshot)
			return set_memory_error();
		/* Also tells memory checkers that the kernel fills it. */
		memset(snapshot, 0, inspect.size);
		inspect.buffer = (uintptr_t)snapshot;
		ret = request(engine, PSM_IOC_INSPECT, &inspect);
	} while (ret == -ENOSPC);
	if (ret < 0) {
		free(snapshot);
		return explain(engine, ret, "cannot inspect the domain");
	}

	/* The snapshot is of use even if board and values cannot be mapped. */
	if (!engine->board && !map_board(engine, &snapshot->config))
		heap_open(&engine->values);
	if (engine->observer && snapshot->census.carriers)
		observer_of(engine)->had_carriers = true;
	*result = snapshot;
	return 0;
}

/*
 * Whether the members have all gone, which need not end a domain that waits for more. The module
 * says so once their file is closed. An observer that has that file itself goes by the carriers.
 */
static bool is_deserted(struct engine *engine)
{
	struct observer_state *state = observer_of(engine);
	struct pollfd file = { .fd = engine->file.fd };
	struct psm_snapshot *snapshot = NULL;
	u32 beat = state->beat;
	bool deserted;

	if (!engine->shares_files)
		return poll(&file, 1, 0) > 0 && file.revents & POLLHUP;
	if (now_ns() - state->checked_ns < DESERTION_CHECK_NS)
		return false;
	state->checked_ns = now_ns();
	state->beat = READ_ONCE(engine->board->beat);
	deserted = state->beat == beat && !kernel_inspect(engine, &snapshot) && snapshot &&
		   state->had_carriers && !snapshot->census.carriers;
	free(snapshot);
	return deserted;
}

static int kernel_control(struct engine *engine, const struct psm_control *control)
{
	struct psm_control part = *control;
	bool looks = engine->observer && engine->shares_files &&
		     control->command == PSM_CONTROL_WAIT;

	for (;;) {
		int ret;

		if (looks)
			part.arg = min_u64(control->arg, now_ns() + DESERTION_CHECK_NS);
		ret = explained(engine, PSM_IOC_CONTROL, &part, "cannot control the domain");
		if (ret != -ETIMEDOUT || part.arg == control->arg)
			return ret;
		if (is_deserted(engine))
			return -ESHUTDOWN;
	}
}

static int kernel_read_log(struct engine *engine, struct psm_read_log *read)
{
	bool reads = read->count && read->position != PSM_NEVER;
	int ret = explained(engine, PSM_IOC_READ_LOG, read, "cannot read the domain's log");

	if (ret || !reads || !engine->observer || !is_deserted(engine))
		return ret;
	/* The last member may have added records meanwhile. */
	return explained(engine, PSM_IOC_READ_LOG, read, "cannot read the domain's log") ?:
		       -EOWNERDEAD;
}

static int kernel_open_poll(struct engine *engine, struct engine_link *link)
{
	const struct psm_carrier_ref which = { .carrier = link->id };
	int fd = explained(engine, PSM_IOC_POLL_FD, &which, "cannot make a descriptor to poll");

	if (fd < 0)
		return fd;
	link->poll_fd = fd_above_stdio(fd);
	return link->poll_fd < 0 ? set_system_error("cannot make a descriptor to poll") : 0;
}

const struct engine_ops kernel_engine = {
	.kind = PSMU_ENGINE_KERNEL,
	.list = kernel_list,
	.create = kernel_create,
	.open = kernel_open,
	.adopt = kernel_adopt,
	.close = kernel_close,
	.attach = kernel_attach,
	.detach = kernel_detach,
	.submit = kernel_submit,
	.wait = kernel_wait,
	.interrupt = kernel_interrupt,
	.map_chunk = kernel_map_chunk,
	.carrier_state = kernel_carrier_state,
	.add_policy = kernel_add_policy,
	.add_var = kernel_add_var,
	.add_member = kernel_add_member,
	.control = kernel_control,
	.inspect = kernel_inspect,
	.read_log = kernel_read_log,
	.open_poll = kernel_open_poll,
	.prep_wait = kernel_prep_wait,
};
