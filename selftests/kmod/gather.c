// SPDX-License-Identifier: MIT
/* The tally, by which one PSM_IOC_ENTER does for several carriers. */
#include "helpers.h"

#define NR_CHILDREN 4

static struct domain domain;
static struct carrier children[NR_CHILDREN];
static struct psm_tally *tally;

static bool is_heard(const struct carrier *carrier)
{
	return carrier->queue->op_head == carrier->queue->op_tail;
}

static bool all_get_a_tick(void)
{
	for (int i = 0; i < NR_CHILDREN; i++) {
		if (take_event(&children[i]).kind != PSM_EVENT_TICK)
			return false;
	}
	return true;
}

/* Leaves the children at the start of tick 1. */
static void start_children(void)
{
	domain = start();
	tally = map(domain.fd, PSM_OFF_CELLS, page_size(), PROT_READ | PROT_WRITE);
	fork_children(&domain.root, NR_CHILDREN, 0);
	for (int i = 0; i < NR_CHILDREN; i++) {
		children[i] = adopt_child(&domain, i);
		send_pause(&children[i]);
		MUST(enter(&children[i]) == 0);
	}
	MUST(all_get_a_tick());
}

static void pause_and_count_down(int index)
{
	send_pause(&children[index]);
	tally->unheard--;
}

TEST(the_last_enters_for_all)
{
	start_children();
	for (int last = 0; last < NR_CHILDREN; last++) {
		ASSERT_EQ(NR_CHILDREN, tally->unheard);
		for (int i = 0; i < NR_CHILDREN; i++)
			pause_and_count_down(i);
		ASSERT_EQ(0, enter(&children[last]));
		ASSERT_TRUE(all_get_a_tick());
		EXPECT_EQ(children[last].id, tally->entered);
	}
}

TEST(without_a_count_nobody_is_taken_along)
{
	start_children();
	send_pause(&children[0]);
	send_pause(&children[1]);
	ASSERT_EQ(0, enter(&children[1]));
	EXPECT_FALSE(is_heard(&children[0]));
	EXPECT_EQ(NR_CHILDREN - 1, tally->unheard);
}

TEST(any_carrier_takes_those_who_have_counted_so_far)
{
	start_children();
	pause_and_count_down(1);
	pause_and_count_down(3);
	ASSERT_EQ(0, enter(&domain.root));
	EXPECT_TRUE(is_heard(&children[1]) && is_heard(&children[3]));
	ASSERT_EQ(2, tally->unheard);

	pause_and_count_down(0);
	pause_and_count_down(2);
	ASSERT_EQ(0, enter(&children[2]));
	EXPECT_TRUE(all_get_a_tick());
	EXPECT_EQ(NR_CHILDREN, tally->unheard);
}

TEST(one_that_is_taken_along_gets_the_events_that_did_not_fit)
{
	struct carrier many, one;

	domain = start();
	tally = map(domain.fd, PSM_OFF_CELLS, page_size(), PROT_READ | PROT_WRITE);
	many = attach(domain.fd);
	SEND(&domain.root, PSM_OP_FORK, .arg = 2);
	for (int i = 0; i <= PSM_QUEUE_EVENTS; i++) {
		SEND(&domain.root, PSM_OP_CHILD, .codes = FINISH | PAUSE, .arg = many.id);
		ASSERT_EQ(0, enter(&domain.root));
	}
	ASSERT_EQ(0, join(&domain.root));
	for (int i = 0; i < PSM_QUEUE_EVENTS; i++) {
		one = many;
		one.thread = take_event(&many).thread;
		send_pause(&one);
	}
	tally->unheard--;
	ASSERT_EQ(0, enter(&domain.root));
	EXPECT_EQ(PSM_EVENT_START, take_event(&many).kind);
}

TEST(one_that_has_gone_is_not_expected)
{
	start_children();
	SEND(&children[0], PSM_OP_EXIT);
	detach(&children[0]);
	pause_and_count_down(1);
	ASSERT_EQ(0, enter(&domain.root));
	EXPECT_TRUE(is_heard(&children[1]));
	EXPECT_EQ(NR_CHILDREN - 2, tally->unheard);
}

TEST(a_bad_operation_that_is_taken_along_blames_its_own_thread)
{
	start_children();
	SEND(&children[0], PSM_OP_JOIN);
	tally->unheard--;
	EXPECT_EQ(-EPROTO, enter(&children[1]));
	EXPECT_EQ(children[0].thread, summary(domain.fd).failure.thread);
}

TEST(a_wrong_tally_does_no_harm_and_is_put_right)
{
	static const uint32_t wrong[] = { 0, 1, NR_CHILDREN + 1, INT32_MAX, 1U << 31, UINT32_MAX };

	start_children();
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		for (int child = 0; child < NR_CHILDREN; child++) {
			send_pause(&children[child]);
			tally->unheard = wrong[i];
			ASSERT_EQ(0, enter(&children[child]));
		}
		ASSERT_TRUE(all_get_a_tick());
		EXPECT_EQ(NR_CHILDREN, tally->unheard);
	}
}

TEST_HARNESS_MAIN
