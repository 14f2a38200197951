// SPDX-License-Identifier: MIT
/* The kernel engine: requests to /dev/psm. */
#include <dirent.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/error.h"
#include "base/vector.h"
#include "engine/engine.h"

#define DEVICE "/dev/psm"
#define DOMAINS "/sys/class/misc/psm/domains"

/* Every request may be repeated, so signals and debuggers go unnoticed. */
static inline int request(const struct engine *engine, unsigned long command, const void *arg)
{
	int ret;

	do
		ret = ioctl(engine->fd, command, arg);
	while (ret < 0 && errno == EINTR);
	return ret < 0 ? -errno : ret;
}

static inline int explained(const struct engine *engine, unsigned long command, const void *arg,
			    const char *what)
{
	int ret = request(engine, command, arg);

	return ret < 0 ? set_system_error(what) : ret;
}

static int kernel_list(uint64_t **ids)
{
	VECTOR(uint64_t) found = { 0 };
	DIR *folder = opendir(DOMAINS);
	struct dirent *entry;

	if (!folder)
		return errno == ENOENT ? 0 : set_system_error(DOMAINS);
	while ((entry = readdir(folder))) {
		uint64_t id = strtoull(entry->d_name, NULL, 10);

		if (!id)
			continue;
		if (!vector_add(&found)) {
			free(found.at);
			closedir(folder);
			return -ENOMEM;
		}
		*vector_last(&found) = id;
	}
	closedir(folder);
	*ids = found.at;
	return (int)found.count;
}

static int open_device(struct engine *engine)
{
	engine->fd = open(DEVICE, O_RDWR | O_CLOEXEC);
	if (engine->fd >= 0)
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

static void *map(const struct engine *engine, u64 offset, u64 size, int protection)
{
	void *memory = MAP_FAILED;

	errno = ENOMEM;
	if (size <= SIZE_MAX)
		memory = mmap(NULL, size, protection, MAP_SHARED, engine->fd, (off_t)offset);
	if (memory == MAP_FAILED)
		return NULL;
	/* A core dump would fill in every page. */
	madvise(memory, size, MADV_DONTDUMP);
	return memory;
}

static int map_all(struct engine *engine, const struct psm_create *config, int protection)
{
	engine->max_variables = config->limits.variables;
	engine->values.size = config->values_size;
	engine->board =
		map(engine, PSM_OFF_BOARD, engine_board_size(engine->max_variables), PROT_READ);
	if (engine->board)
		engine->cells = map(engine, PSM_OFF_CELLS, engine_cells_size(engine->max_variables),
				    protection);
	if (engine->cells)
		engine->values.base = map(engine, PSM_OFF_VALUES, config->values_size, protection);
	return engine->values.base ? 0 : set_system_error("cannot map the domain");
}

static int kernel_adopt(struct engine *engine, const struct psm_create *config)
{
	int ret = map_all(engine, config, PROT_READ | PROT_WRITE);

	engine->tally = (struct psm_tally *)engine->cells;
	return ret;
}

static int kernel_create(struct engine *engine, const struct psm_create *config)
{
	int ret = open_device(engine);

	if (ret)
		return ret;
	ret = request(engine, PSM_IOC_CREATE, config);
	if (ret == -EPROTONOSUPPORT)
		return set_error(ret, "the psm module is of another version than libpsmu");
	if (ret < 0)
		return set_system_error("the kernel engine cannot make a domain");
	engine->id = ret;
	return kernel_adopt(engine, config);
}

static int kernel_open(struct engine *engine, u64 id)
{
	const struct psm_open which = { .id = id };
	int ret = open_device(engine);

	if (ret == -ENODEV || (!ret && which.id != id))
		return -ENOENT;
	return ret ?: explained(engine, PSM_IOC_OPEN, &which, "cannot open the domain");
}

static void kernel_close(struct engine *engine)
{
	if (engine->board)
		munmap((void *)engine->board, engine_board_size(engine->max_variables));
	if (engine->cells)
		munmap(engine->cells, engine_cells_size(engine->max_variables));
	if (engine->values.base)
		munmap(engine->values.base, engine->values.size);
	if (engine->fd >= 0)
		close(engine->fd);
}

static int kernel_attach(struct engine *engine, struct engine_link *link, const char *label)
{
	const struct psm_carrier_ref none = { 0 };
	int id = explained(engine, PSM_IOC_ATTACH, &none, "cannot attach to the domain");

	/* The module always knows which thread has died. */
	(void)label;
	if (id < 0)
		return id;
	link->id = id;
	link->queue =
		map(engine, PSM_OFF_QUEUE(id), page_align(PSM_QUEUE_SIZE), PROT_READ | PROT_WRITE);
	return link->queue ? 0 : set_system_error("cannot map a queue");
}

static void kernel_detach(struct engine *engine, struct engine_link *link)
{
	(void)engine;
	if (link->poll_fd >= 0)
		close(link->poll_fd);
	munmap(link->queue, page_align(PSM_QUEUE_SIZE));
}

static struct psm_enter wait_request(const struct engine_link *link, u64 deadline)
{
	struct psm_enter enter = { .carrier = link->id, .flags = PSM_ENTER_WAIT };

	if (deadline != NO_DEADLINE) {
		enter.flags |= PSM_ENTER_DEADLINE;
		enter.deadline = deadline;
	}
	return enter;
}

static int kernel_submit(struct engine *engine, struct engine_link *link)
{
	const struct psm_enter enter = { .carrier = link->id };

	return explained(engine, PSM_IOC_ENTER, &enter, DEVICE);
}

static int kernel_wait(struct engine *engine, struct engine_link *link, u64 deadline, bool notice)
{
	struct psm_enter enter = wait_request(link, deadline);

	enter.flags |= notice ? PSM_ENTER_NOTICE : 0;
	return explained(engine, PSM_IOC_ENTER, &enter, DEVICE);
}

static int kernel_interrupt(struct engine *engine, u32 carrier)
{
	const struct psm_carrier_ref which = { .carrier = carrier };

	return explained(engine, PSM_IOC_INTERRUPT, &which, "cannot cancel a wait");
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

static int kernel_control(struct engine *engine, const struct psm_control *control)
{
	return explained(engine, PSM_IOC_CONTROL, control, "cannot control the domain");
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
		ret = set_system_error("cannot inspect the domain");
		free(snapshot);
		return ret;
	}

	/* The snapshot is of use without them too. */
	if (!engine->board)
		map_all(engine, &snapshot->config, PROT_READ);
	*result = snapshot;
	return 0;
}

static int kernel_read_log(struct engine *engine, struct psm_read_log *read)
{
	return explained(engine, PSM_IOC_READ_LOG, read, "cannot read the domain's log");
}

static int kernel_open_poll(struct engine *engine, struct engine_link *link)
{
	const struct psm_carrier_ref which = { .carrier = link->id };
	int fd = explained(engine, PSM_IOC_POLL_FD, &which, "cannot make a descriptor to poll");

	if (fd < 0)
		return fd;
	link->poll_fd = fd;
	return 0;
}

static int kernel_prep_wait(struct engine *engine, struct engine_link *link, u64 deadline,
			    struct io_uring_sqe *sqe)
{
	const struct psm_enter enter = wait_request(link, deadline);

	sqe->opcode = IORING_OP_URING_CMD;
	sqe->fd = engine->fd;
	sqe->cmd_op = PSM_URING_ENTER;
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &enter, sizeof(enter));
	return 0;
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
	.add_policy = kernel_add_policy,
	.add_var = kernel_add_var,
	.add_member = kernel_add_member,
	.control = kernel_control,
	.inspect = kernel_inspect,
	.read_log = kernel_read_log,
	.open_poll = kernel_open_poll,
	.prep_wait = kernel_prep_wait,
};
