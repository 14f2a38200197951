// SPDX-License-Identifier: MIT
/* The rules of the four kinds of mapping. */
#include <linux/futex.h>
#include <sys/syscall.h>

#include "helpers.h"

#define RW (PROT_READ | PROT_WRITE)

static const uint64_t areas[] = { PSM_OFF_BOARD, PSM_OFF_CELLS, PSM_OFF_VALUES };

/* How a child ends that writes to @address. */
static int write_in_child(void *address)
{
	pid_t pid = spawn();

	if (!pid) {
		__atomic_store_n((char *)address, 42, __ATOMIC_RELAXED);
		_exit(0);
	}
	return reap(pid);
}

TEST(sizes)
{
	struct psm_create config = default_config();
	size_t slots = config.limits.variables + 1;
	const size_t sizes[] = {
		page_align(sizeof(struct psm_board) + slots * sizeof(struct psm_counters)),
		page_align(slots * sizeof(struct psm_cell)),
		config.values_size,
	};
	int fd = start().fd;

	for (size_t i = 0; i < ARRAY_SIZE(areas); i++) {
		uint64_t end = areas[i] + sizes[i];
		char *all = map(fd, areas[i], sizes[i], PROT_READ);

		EXPECT_EQ(0, all[sizes[i] - 1]);
		EXPECT_EQ(-EINVAL, try_map(fd, areas[i], sizes[i] + 1, PROT_READ, MAP_SHARED));
		EXPECT_EQ(0, try_map(fd, end - page_size(), page_size(), PROT_READ, MAP_SHARED));
		EXPECT_EQ(-EINVAL, try_map(fd, end, page_size(), PROT_READ, MAP_SHARED));
		EXPECT_EQ(-EINVAL, try_map(fd, areas[i], page_size(), PROT_READ, MAP_PRIVATE));
	}
}

TEST(the_board_shows_the_counters)
{
	struct domain domain = start();
	struct psm_board *board = map(domain.fd, PSM_OFF_BOARD, 8 * page_size(), PROT_READ);
	struct carrier writer;
	int var;

	/* Beyond the first page, which is faulted in before the engine needs it. */
	ASSERT_EQ(0, board->counters[200].holders[0]);
	do
		var = add_var(&domain.root);
	while (var > 0 && var < 200);
	ASSERT_EQ(200, var);

	fork_children(&domain.root, 1, var);
	EXPECT_EQ(1, board->counters[var].holders[0]);
	writer = adopt_child(&domain, 0);
	SEND(&writer, PSM_OP_WITHDRAW, .var = var, .methods = WRITE);
	ASSERT_EQ(0, enter(&writer));
	EXPECT_EQ(0, board->counters[var].holders[0]);

	EXPECT_EQ(0, board->error);
	ASSERT_EQ(-EIO, fail_with(&writer, EIO));
	EXPECT_EQ(EIO, board->error);
	EXPECT_EQ(PSM_PHASE_FAILED, board->phase);
}

TEST(the_board_counts_what_is_spent_while_the_variable_lives)
{
	struct domain domain = start();
	struct psm_board *board = map(domain.fd, PSM_OFF_BOARD, page_size(), PROT_READ);
	int var = add_var(&domain.root);

	fork_children(&domain.root, 1, var);
	for (int i = 0; i < 2; i++) {
		struct carrier writer = adopt_child(&domain, 0);

		SEND(&writer, PSM_OP_WITHDRAW, .flags = i ? 0 : PSM_OP_F_SPENT, .var = var,
		     .methods = WRITE);
		SEND(&writer, PSM_OP_EXIT);
		ASSERT_EQ(0, enter(&writer));
		EXPECT_EQ(1, board->counters[var].spent);
		ASSERT_EQ(PSM_EVENT_JOINED, take_event(&domain.root).kind);
		if (!i)
			fork_children(&domain.root, 1, var);
	}
	SEND(&domain.root, PSM_OP_DROP, .var = var);
	ASSERT_EQ(var, add_var(&domain.root));
	EXPECT_EQ(0, board->counters[var].spent);
}

TEST(the_board_cannot_be_written)
{
	int fd = start().fd, memory = open("/proc/self/mem", O_RDWR);
	struct psm_board *board = map(fd, PSM_OFF_BOARD, page_size(), PROT_READ);

	EXPECT_EQ(-EACCES, try_map(fd, PSM_OFF_BOARD, page_size(), RW, MAP_SHARED));
	EXPECT_EQ(-EACCES, result(mprotect(board, page_size(), RW)));
	EXPECT_EQ(-SIGSEGV, write_in_child(board));
	/* As a debugger would. */
	EXPECT_EQ(-EIO, result(pwrite64(memory, "x", 1, (uintptr_t)board)));
	EXPECT_EQ(0, board->error);
}

TEST(the_engine_shares_the_cells)
{
	struct domain domain = start();
	struct psm_cell *cells = map(domain.fd, PSM_OFF_CELLS, page_size(), RW);
	int var = add_var(&domain.root);
	struct carrier waiter, other;

	fork_children(&domain.root, 2, 0);
	waiter = adopt_child(&domain, 0);
	other = adopt_child(&domain, 1);
	SEND(&waiter, PSM_OP_WAIT, .flags = PSM_OP_F_CHANGE, .var = var, .methods = READ);
	ASSERT_EQ(0, enter(&waiter));
	EXPECT_EQ(1, cells[var].waiters);

	cells[var].version++;
	SEND(&other, PSM_OP_TOUCH, .var = var);
	ASSERT_EQ(0, enter(&other));
	EXPECT_EQ(PSM_EVENT_ENABLED, take_event(&waiter).kind);
	EXPECT_EQ(0, cells[var].waiters);
}

TEST(children_and_observers_share_cells_and_values)
{
	struct domain domain = start();
	int observer = open_observer(domain.id);

	for (size_t i = 1; i < ARRAY_SIZE(areas); i++) {
		char *own = map(domain.fd, areas[i], 2 * page_size(), RW);
		char *seen = map(observer, areas[i] + page_size(), page_size(), PROT_READ);

		EXPECT_EQ(0, write_in_child(own + page_size()));
		/* The cells begin with the tally, which counts the root. */
		EXPECT_EQ(areas[i] == PSM_OFF_CELLS, own[0]);
		EXPECT_EQ(42, own[page_size()]);
		EXPECT_EQ(42, seen[0]);
	}
}

TEST(an_observer_cannot_write)
{
	struct domain domain = start();
	int fd = open_observer(domain.id);
	int id = carrier_request(domain.fd, PSM_IOC_ATTACH, 0);

	for (size_t i = 0; i < ARRAY_SIZE(areas); i++) {
		void *address = map(fd, areas[i], page_size(), PROT_READ);

		EXPECT_EQ(-EACCES, try_map(fd, areas[i], page_size(), RW, MAP_SHARED));
		EXPECT_EQ(-EACCES, result(mprotect(address, page_size(), RW)));
		EXPECT_EQ(-EACCES, result(madvise(address, page_size(), MADV_REMOVE)));
		EXPECT_EQ(-EINVAL, result(remap_file_pages(address, page_size(), 0, 0, 0)));
	}
	EXPECT_EQ(-EACCES, try_map(fd, PSM_OFF_QUEUE(id), queue_size(), PROT_READ, MAP_SHARED));
}

TEST(values_are_sparse_and_can_be_given_back)
{
	struct psm_create config = default_config();
	uint64_t last = PSM_OFF_VALUES + (8ULL << 30) - page_size();
	unsigned char resident;
	char *page;

	config.values_size = 8ULL << 30;
	page = map(start_with(config).fd, last, page_size(), RW);
	page[0] = 1;
	ASSERT_EQ(0, madvise(page, page_size(), MADV_REMOVE));
	ASSERT_EQ(0, mincore(page, page_size(), &resident));
	EXPECT_EQ(0, resident & 1);
	EXPECT_EQ(0, page[0]);
}

TEST(the_board_cannot_grow)
{
	void *board = map(start().fd, PSM_OFF_BOARD, page_size(), PROT_READ);

	EXPECT_EQ(MAP_FAILED, mremap(board, page_size(), 1 << 20, MREMAP_MAYMOVE));
	EXPECT_EQ(EFAULT, errno);
}

TEST(a_cell_can_hold_a_futex)
{
	struct domain domain = start();
	struct psm_cell *cells = map(domain.fd, PSM_OFF_CELLS, page_size(), RW);
	void *word = cells[add_var(&domain.root)].user;
	pid_t pid = spawn();

	if (!pid)
		_exit(-result(syscall(SYS_futex, word, FUTEX_WAIT, 0, NULL, NULL, 0)));
	EVENTUALLY(syscall(SYS_futex, word, FUTEX_WAKE, 1, NULL, NULL, 0) == 1);
	EXPECT_EQ(0, reap(pid));
}

TEST(the_engine_survives_the_removal_of_cells)
{
	struct domain domain = start();
	struct psm_cell *cells = map(domain.fd, PSM_OFF_CELLS, page_size(), RW);
	int var = add_var(&domain.root);

	ASSERT_EQ(0, madvise(cells, page_size(), MADV_REMOVE));
	SEND(&domain.root, PSM_OP_WAIT, .flags = PSM_OP_F_CHANGE, .var = var, .methods = READ);
	EXPECT_EQ(-EDEADLK, await(&domain.root));
}

TEST(a_queue_is_mapped_whole_and_once_by_its_process)
{
	int fd = start().fd, id = carrier_request(fd, PSM_IOC_ATTACH, 0);
	uint64_t offset = PSM_OFF_QUEUE(id);
	pid_t pid;

	EXPECT_EQ(-EINVAL, try_map(fd, offset, queue_size() + page_size(), RW, MAP_SHARED));
	EXPECT_EQ(-EINVAL, try_map(fd, offset, queue_size(), RW, MAP_PRIVATE));
	EXPECT_EQ(-EINVAL, try_map(fd, offset + 4096, queue_size(), RW, MAP_SHARED));
	EXPECT_EQ(-ENOENT, try_map(fd, PSM_OFF_QUEUE(0), queue_size(), RW, MAP_SHARED));
	EXPECT_EQ(-ENOENT, try_map(fd, PSM_OFF_QUEUE(id + 1), queue_size(), RW, MAP_SHARED));
	pid = spawn();
	if (!pid)
		_exit(-try_map(fd, offset, queue_size(), RW, MAP_SHARED));
	EXPECT_EQ(EPERM, reap(pid));

	map(fd, offset, queue_size(), RW);
	EXPECT_EQ(-EBUSY, try_map(fd, offset, queue_size(), RW, MAP_SHARED));
}

TEST(a_queue_is_not_inherited)
{
	struct domain domain = start();

	EXPECT_EQ(-EINVAL, result(madvise(domain.root.queue, queue_size(), MADV_DOFORK)));
	EXPECT_EQ(-SIGSEGV, write_in_child(domain.root.queue));
	EXPECT_EQ(0, enter(&domain.root));
}

TEST(a_queue_stays_whole_and_in_place)
{
	struct domain domain = start();
	void *queue = domain.root.queue;
	size_t size = queue_size();
	void *room = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (size > page_size()) {
		EXPECT_EQ(-EINVAL, result(munmap(queue, page_size())));
		EXPECT_EQ(-EINVAL, result(mprotect(queue, page_size(), PROT_READ)));
	}
	EXPECT_EQ(MAP_FAILED, mremap(queue, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, room));
	EXPECT_EQ(EINVAL, errno);
	EXPECT_EQ(MAP_FAILED, mremap(queue, 0, size, MREMAP_MAYMOVE));
	EXPECT_EQ(MAP_FAILED, mremap(queue, size, 2 * size, MREMAP_MAYMOVE));
	/* Its pages come back by themselves. */
	EXPECT_EQ(0, madvise(queue, size, MADV_DONTNEED));

	send_pause(&domain.root);
	EXPECT_EQ(PSM_EVENT_TICK, await(&domain.root));
	detach(&domain.root);
	EXPECT_EQ(-ENOENT, enter(&domain.root));
}

TEST(mappings_outlast_the_descriptor)
{
	struct domain domain = start();
	struct psm_board *board = map(domain.fd, PSM_OFF_BOARD, page_size(), PROT_READ);
	char *values = map(domain.fd, PSM_OFF_VALUES, page_size(), RW);

	values[0] = 42;
	stop(&domain);
	EXPECT_TRUE(listed(domain.id));
	EXPECT_EQ(EOWNERDEAD, board->error);
	ASSERT_EQ(0, munmap(board, page_size()));
	EXPECT_FALSE(listed(domain.id));
	EXPECT_EQ(42, values[0]);
}

TEST_HARNESS_MAIN
