// SPDX-License-Identifier: MIT
/* The log's ring, when its readers keep up and when they do not. */
#include "script.h"

#define BRAKING (PSM_LOG_VALUES | PSM_LOG_BRAKE)

static struct psm_record records[PSM_MAX_READ];

static int read_log(u64 *position, u32 count, u32 flags)
{
	struct psm_read_log request = { .position = *position, .count = count, .flags = flags };
	int ret = psm_log_read(dom, &request, records);

	*position = request.position;
	return ret;
}

static u64 begin_log(u32 flags)
{
	u64 position = PSM_NEVER;

	MUST(!read_log(&position, 0, flags));
	return position;
}

/* Each value is its own number. */
static void log_values(u32 count)
{
	for (u32 i = 0; i < count; i++) {
		host_post(host.carriers, OP(VALUE, .thread = ROOT, .cookie = i));
		MUST(!psm_domain_enter(dom, host.carriers));
	}
}

TEST(wrong_log_requests_are_refused)
{
	u64 position = PSM_NEVER;

	start(host_config());
	EXPECT_EQ(-EINVAL, read_log(&position, 0, PSM_LOG_BRAKE));
	EXPECT_EQ(-EINVAL, read_log(&position, 0, PSM_LOG_VALUES | 1U << 31));
	EXPECT_EQ(-EINVAL, read_log(&position, PSM_MAX_READ + 1, PSM_LOG_VALUES));
	host.fail_in = 1;
	EXPECT_EQ(-ENOMEM, read_log(&position, 0, PSM_LOG_VALUES));
	position = 0;
	EXPECT_EQ(-EOVERFLOW, read_log(&position, 1, PSM_LOG_VALUES));
	position = begin_log(PSM_LOG_VALUES) + 1;
	EXPECT_EQ(-EOVERFLOW, read_log(&position, 1, PSM_LOG_VALUES));
	EXPECT_FALSE(psm_failed(dom));
	host_stop();
}

TEST(records_keep_their_order_across_the_end_of_the_ring_and_of_32_bits)
{
	u64 position;

	start(host_config());
	dom->log.head = U32_MAX - 5;
	position = begin_log(PSM_LOG_VALUES);
	log_values(10);
	ASSERT_EQ(10, read_log(&position, PSM_MAX_READ, PSM_LOG_VALUES));
	for (u32 i = 0; i < 10; i++)
		EXPECT_EQ(i, records[i].value.words[1]);
	host_stop();
}

TEST(a_full_ring_stops_the_log_and_is_kept)
{
	u64 position;

	start(host_config());
	position = begin_log(PSM_LOG_VALUES);
	log_values(PSM_LOG_RECORDS + 1);
	ASSERT_EQ(0, board.logs);
	for (u32 first = 0; first < PSM_LOG_RECORDS; first += PSM_MAX_READ) {
		ASSERT_EQ(PSM_MAX_READ, read_log(&position, PSM_MAX_READ, PSM_LOG_VALUES));
		ASSERT_EQ(first, records[0].value.words[1]);
	}
	EXPECT_EQ(-EOVERFLOW, read_log(&position, 1, PSM_LOG_VALUES));
	/* A new start does not hide the gap. */
	begin_log(PSM_LOG_VALUES);
	EXPECT_EQ(-EOVERFLOW, read_log(&position, 1, PSM_LOG_VALUES));
	host_stop();
}

TEST(a_reader_that_another_has_lapped_is_told)
{
	u64 slow, fast;

	start(host_config());
	slow = begin_log(PSM_LOG_VALUES);
	fast = begin_log(PSM_LOG_VALUES);
	log_values(1);
	ASSERT_EQ(1, read_log(&fast, 1, PSM_LOG_VALUES));
	log_values(PSM_LOG_RECORDS);
	EXPECT_EQ(-EOVERFLOW, read_log(&slow, 1, PSM_LOG_VALUES));
	EXPECT_EQ(1, read_log(&fast, 1, PSM_LOG_VALUES));
	host_stop();
}

static u64 start_braked(void)
{
	u64 position;

	start(host_config());
	position = begin_log(BRAKING);
	log_values(PSM_LOG_RECORDS / 4);
	SEND(ROOT, PAUSE, .codes = ANY);
	MUST(quiet() && dom->clock.waits_for == PSM_WAITS_TOOL);
	return position;
}

TEST(the_brake_is_the_slowest_readers)
{
	u64 slow = start_braked(), fast = dom->log.head - 1;

	ASSERT_EQ(1, read_log(&fast, 1, BRAKING));
	ASSERT_TRUE(quiet());
	ASSERT_EQ(PSM_MAX_READ, read_log(&slow, PSM_MAX_READ, BRAKING));
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	host_stop();
}

TEST(the_brake_of_a_silent_reader_lets_go)
{
	start_braked();
	host.now = dom->clock.alarm_ns - 1;
	psm_domain_alarm(dom);
	ASSERT_TRUE(quiet());
	host.now++;
	psm_domain_alarm(dom);
	EXPECT_TRUE(hears(ROOT, PSM_EVENT_TICK));
	host_stop();
}

TEST_HARNESS_MAIN
