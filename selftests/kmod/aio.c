// SPDX-License-Identifier: MIT
/* Polling a carrier through aio, which takes only one wait queue and polls from a worker. */
#include <linux/aio_abi.h>
#include <sys/syscall.h>

#include "helpers.h"

TEST(a_periodic_tick_ends_the_wait)
{
	struct domain domain = start_clock(PSM_CLOCK_PERIODIC, 100 * MS);
	struct iocb poll = { .aio_lio_opcode = IOCB_CMD_POLL, .aio_buf = POLLIN }, *list = &poll;
	aio_context_t context = 0;
	struct io_event event;

	poll.aio_fildes = carrier_request(domain.fd, PSM_IOC_POLL_FD, domain.root.id);
	ASSERT_EQ(0, syscall(SYS_io_setup, 1, &context));
	send_pause(&domain.root);
	ASSERT_EQ(0, enter(&domain.root));
	ASSERT_EQ(1, syscall(SYS_io_submit, context, 1, &list));
	ASSERT_EQ(1, syscall(SYS_io_getevents, context, 1, 1, &event, NULL));
	EXPECT_EQ(POLLIN, event.res);
	EXPECT_EQ(PSM_EVENT_TICK, take_event(&domain.root).kind);
}

TEST_HARNESS_MAIN
