// SPDX-License-Identifier: MIT
/*
 * The module gives out no memory that it has not written, and no secrets.
 *
 * Each test first frees kernel memory that is full of a mark. Only a kernel that
 * does not clear what it allocates can show a fault here: of our guests, debug.
 */
#include <linux/ioctl.h>
#include <linux/types.h>

/* A hole could carry stale bytes, and would move fields between 32 and 64 bits. */
#pragma GCC diagnostic push
#pragma GCC diagnostic error "-Wpadded"
#include <psm.h>
#pragma GCC diagnostic pop

#include <dirent.h>

#include "helpers.h"

#define MARK "SeCrEt#"
#define RW (PROT_READ | PROT_WRITE)
#define SLOTS_SIZE page_align(32768)
#define CHILDREN 20

static void fill(void *memory, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((char *)memory)[i] = MARK[i % strlen(MARK)];
}

static bool is_marked(const void *memory, size_t size)
{
	return memmem(memory, size, MARK, 4);
}

static bool is_zero(const void *memory, size_t size)
{
	const char *bytes = memory;

	return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1);
}

/* With every kind of record, and the mark in all names, values and free fields if @marked. */
static struct domain populate(bool marked)
{
	struct psm_create config = default_config();
	struct psm_policy policy = var_policy();
	struct psm_op name = { .opcode = PSM_OP_NAME };
	struct psm_add_var var = { .policy = 1 };
	struct domain domain;

	if (marked) {
		fill(config.name, sizeof(config.name) - 1);
		fill(policy.name, sizeof(policy.name) - 1);
		fill(name.name, sizeof(name.name));
		fill(var.name, sizeof(var.name) - 1);
		fill(&var.cookie, sizeof(var.cookie));
	}
	domain = start_with(config);
	var.carrier = domain.root.id;
	var.thread = name.thread = domain.root.thread;
	MUST(request(domain.fd, PSM_IOC_ADD_POLICY, &policy) == 1);
	for (int i = 1; i <= CHILDREN; i++)
		MUST(request(domain.fd, PSM_IOC_ADD_VAR, &var) == i);
	SEND(&domain.root, PSM_OP_FORK, .arg = 2);
	for (int i = 1; i <= CHILDREN; i++) {
		SEND(&domain.root, PSM_OP_CHILD, .codes = FINISH | PAUSE);
		SEND(&domain.root, PSM_OP_GRANT, .var = i, .methods = WRITE);
		if (marked)
			send_op(&domain.root, name);
	}
	MUST(join(&domain.root) == 0);
	return domain;
}

static void fill_area(int fd, uint64_t offset)
{
	void *area = map(fd, offset, SLOTS_SIZE, RW);

	fill(area, SLOTS_SIZE);
	MUST(munmap(area, SLOTS_SIZE) == 0);
}

static void soil_kernel_memory(void)
{
	struct domain domains[8];

	for (size_t i = 0; i < ARRAY_SIZE(domains); i++) {
		domains[i] = populate(true);
		free(inspect(domains[i].fd));
		fill_area(domains[i].fd, PSM_OFF_CELLS);
		fill_area(domains[i].fd, PSM_OFF_VALUES);
		fill(domains[i].root.queue, queue_size());
	}
	for (size_t i = 0; i < ARRAY_SIZE(domains); i++)
		stop(&domains[i]);
}

TEST(new_mappings_are_zero)
{
	static const struct psm_board fresh = { .next_tick = 1 };
	struct psm_create config = default_config();
	const struct psm_board *board;
	int fd = open_device();

	soil_kernel_memory();
	ASSERT_LT(0, request(fd, PSM_IOC_CREATE, &config));
	for (int i = 0; i < 8; i++)
		EXPECT_TRUE(is_zero(attach(fd).queue, queue_size()));
	EXPECT_TRUE(is_zero(map(fd, PSM_OFF_CELLS, SLOTS_SIZE, PROT_READ), SLOTS_SIZE));
	EXPECT_TRUE(is_zero(map(fd, PSM_OFF_VALUES, SLOTS_SIZE, PROT_READ), SLOTS_SIZE));
	board = map(fd, PSM_OFF_BOARD, SLOTS_SIZE, PROT_READ);
	EXPECT_EQ(0, memcmp(board, &fresh, sizeof(fresh)));
	EXPECT_TRUE(is_zero(board->counters, SLOTS_SIZE - sizeof(fresh)));
}

static size_t size_of(const struct psm_snapshot *snapshot)
{
	return snapshot->deaths.offset + (size_t)snapshot->deaths.count * snapshot->deaths.stride;
}

/* Stale bytes or an address would differ between two domains with one history. */
TEST(snapshots_and_queues_depend_on_the_history_alone)
{
	struct domain first = populate(false), second;
	struct psm_snapshot *expected = inspect(first.fd), *seen;

	soil_kernel_memory();
	second = populate(false);
	seen = inspect(second.fd);
	seen->id = expected->id;
	seen->waiting_ns = expected->waiting_ns;
	ASSERT_EQ(size_of(expected), size_of(seen));
	EXPECT_EQ(0, memcmp(expected, seen, size_of(seen)));
	EXPECT_FALSE(is_marked(seen, size_of(seen)));
	EXPECT_EQ(0, memcmp(first.root.queue, second.root.queue, queue_size()));

	for (size_t i = 0; i < seen->threads.count; i++)
		EXPECT_TRUE(is_zero(record(seen, seen->threads, i), PSM_NAME_SIZE));
	free(expected);
	free(seen);
}

TEST(sysfs_shows_neither_values_nor_names)
{
	struct domain plain = populate(false), secret = populate(true);
	struct dirent *entry;
	char path[64], expected[64];
	int files = 0;
	DIR *folder;

	fill_area(secret.fd, PSM_OFF_VALUES);
	fill_area(secret.fd, PSM_OFF_CELLS);
	for (int i = 0; i < CHILDREN; i++) {
		struct carrier child = adopt_child(&plain, i);

		adopt_child(&secret, i);
		/* As many operations as the names took. */
		SEND(&child, PSM_OP_FORGET);
		ASSERT_EQ(0, enter(&child));
	}

	become(1001);
	snprintf(path, sizeof(path), DOMAINS "/%d", secret.id);
	folder = opendir(path);
	ASSERT_NE(NULL, folder);
	while ((entry = readdir(folder))) {
		if (entry->d_name[0] == '.')
			continue;
		snprintf(expected, sizeof(expected), "%.63s", attribute(plain.id, entry->d_name));
		EXPECT_STREQ(expected, attribute(secret.id, entry->d_name));
		files++;
	}
	closedir(folder);
	EXPECT_LT(0, files);
}

TEST_HARNESS_MAIN
