// SPDX-License-Identifier: MIT
/* The allocator for shared memory. */
#include "base/heap.h"

#include <limits.h>
#include <sched.h>
#include <sys/stat.h>

#include "base/hash.h"
#include "libpsmu/helpers.h"

#define MIB (1ULL << 20)

static struct heap heap;

static void make_heap(u64 max_counted)
{
	heap.extends_file = true;
	OK(fd_hold(&heap.file, memfd_create("heap", 0)));
	OK(heap_create(&heap, max_counted));
}

static struct stat file_status(void)
{
	struct stat status;

	OK(fstat(heap.file.fd, &status));
	return status;
}

static u64 resident(void)
{
	return file_status().st_blocks * 512ULL;
}

static u64 in_use(void)
{
	u64 used;

	OK(heap_lock(&heap));
	used = blocks_pool(heap.bases)->used;
	heap_unlock(&heap);
	return used;
}

static bool is_filled(u64 offset, int byte, u64 size)
{
	return !memchr_inv(heap_at(&heap, offset), byte, size);
}

static u64 filled_block(u64 parent, int byte, u64 size)
{
	u64 offset = heap_alloc(&heap, parent, size);

	MUST(offset && offset % 64 == 0 && is_filled(offset, 0, size));
	memset(heap_at(&heap, offset), byte, size);
	return offset;
}

static const u64 sizes[] = { 0, 1, 8, 9, 64, 65, 1000, 4096, 65536, 65537, 262144, 3000000 };

TEST(blocks_are_aligned_zeroed_and_apart)
{
	u64 offsets[ARRAY_SIZE(sizes)];

	make_heap(0);
	for (int round = 0; round < 2; round++) {
		for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
			offsets[i] = filled_block(0, i + 1, sizes[i]);
		for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
			EXPECT_TRUE(is_filled(offsets[i], i + 1, sizes[i]));
			heap_free(&heap, offsets[i]);
		}
	}
	EXPECT_TRUE(is_filled(HEAP_ANCHOR, 0, HEAP_FIRST_BLOCK - HEAP_ANCHOR));
}

TEST(neighbours_merge_and_are_used_again)
{
	u64 offsets[1000], whole;
	off_t length;

	make_heap(0);
	whole = heap_alloc(&heap, 0, 200000);
	heap_free(&heap, whole);
	length = file_status().st_size;
	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++)
		offsets[i] = filled_block(0, 1, 128);
	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++)
		heap_free(&heap, offsets[i * 7 % ARRAY_SIZE(offsets)]);
	EXPECT_EQ(whole, filled_block(0, 2, 200000));
	EXPECT_EQ(length, file_status().st_size);
}

TEST(freed_pages_go_back_to_the_system)
{
	u64 parent;

	make_heap(0);
	parent = heap_alloc(&heap, 0, 0);
	filled_block(parent, 1, 16 * MIB);
	for (int i = 0; i < 16000; i++)
		filled_block(parent, 1, 1000);
	EXPECT_LT(30 * MIB, resident());
	heap_free(&heap, parent);
	EXPECT_GT(2 * MIB, resident());
}

TEST(a_block_takes_its_descendants_along)
{
	u64 before, top, block;

	make_heap(0);
	before = in_use();
	top = heap_alloc(&heap, 0, 8);
	block = top;
	for (int depth = 0; depth < 10000; depth++) {
		filled_block(block, 1, 100);
		block = filled_block(block, 2, 8);
	}
	heap_free(&heap, top);
	EXPECT_EQ(before, in_use());
}

TEST(only_the_sum_of_counted_blocks_makes_it_full)
{
	struct block_request request = { .size = MIB / 4, .counted = true };
	u64 offsets[4];

	make_heap(MIB);
	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
		offsets[i] = heap_take(&heap, &request);
		ASSERT_NE(0, offsets[i]);
		filled_block(0, 1, MIB);
	}
	EXPECT_EQ(0, heap_take(&heap, &request));
	EXPECT_NE(NULL, strstr(psmu_last_error(), "raise max_value_bytes"));
	heap_free(&heap, offsets[0]);
	heap_free(&heap, offsets[2]);
	request.size = MIB / 2;
	EXPECT_NE(0, heap_take(&heap, &request));
}

TEST(too_large_a_request_costs_nothing)
{
	off_t length;

	make_heap(0);
	length = file_status().st_size;
	EXPECT_EQ(0, heap_alloc(&heap, 0, 1ULL << 40));
	EXPECT_EQ(0, heap_alloc(&heap, 0, UINT64_MAX));
	heap_free(&heap, 0);
	EXPECT_EQ(length, file_status().st_size);
	EXPECT_NE(0, heap_alloc(&heap, 0, 0));
}

TEST(an_untrusted_offset_is_checked)
{
	u64 offset;

	make_heap(0);
	offset = heap_alloc(&heap, 0, MIB);
	EXPECT_EQ(heap_at(&heap, offset), heap_range(&heap, offset, MIB));
	EXPECT_EQ(NULL, heap_range(&heap, offset, 2 * MIB));
	EXPECT_EQ(NULL, heap_range(&heap, offset + (1ULL << SEGMENT_SHIFT), 1));
	EXPECT_EQ(NULL, heap_range(&heap, 0, 1));
	EXPECT_EQ(NULL, heap_range(&heap, UINT64_MAX, 2));
}

static void churn(u64 parent, u64 seed, long rounds)
{
	struct {
		u64 offset, size;
	} held[16] = { 0 };
	int mark = 1 + seed % 255;

	while (rounds--) {
		u64 lot = random_next(&seed), i = lot % ARRAY_SIZE(held);

		MUST(!held[i].offset || is_filled(held[i].offset, mark, held[i].size));
		heap_free(&heap, held[i].offset);
		held[i].size = (lot >> 8) % (lot >> 56 ? 300 : 300000);
		held[i].offset = filled_block(parent, mark, held[i].size);
	}
}

static pid_t start_churning(u64 parent, u64 seed, long rounds)
{
	pid_t pid = fork();

	if (pid)
		return pid;
	churn(parent, seed, rounds);
	_exit(0);
}

TEST(processes_never_get_the_same_block)
{
	pid_t pids[4];

	make_heap(0);
	for (size_t i = 0; i < ARRAY_SIZE(pids); i++)
		pids[i] = start_churning(0, i, 10000);
	for (size_t i = 0; i < ARRAY_SIZE(pids); i++)
		EXPECT_EQ(0, reap(pids[i]));
}

TEST(a_kill_at_any_instant_loses_nothing)
{
	u64 before, seed = 1;

	make_heap(0);
	before = in_use();
	for (int round = 0; round < 200; round++) {
		u64 parent = heap_alloc(&heap, 0, 0);
		pid_t pid = start_churning(parent, round, LONG_MAX);

		while (!heap_list_first(&heap, block_children(parent)))
			sched_yield();
		usleep(random_next(&seed) % 500);
		OK(kill(pid, SIGKILL));
		ASSERT_EQ(-SIGKILL, reap(pid));
		OK(heap_sync_and_recover(&heap));
		for (u64 child = heap_list_first(&heap, block_children(parent)); child;
		     child = heap_block(&heap, child)->next)
			ASSERT_FALSE(block_is_free(heap_block(&heap, child)));
		ASSERT_EQ(0, blocks_pool(heap.bases)->nr_changes);
		churn(parent, seed, 50);
		heap_free(&heap, parent);
		ASSERT_EQ(before, in_use());
	}
	EXPECT_GT(8 * MIB, file_status().st_size);
}

TEST_HARNESS_MAIN
