// SPDX-License-Identifier: MIT
/* A command for a domain whose lock is taken must not hold up its ring. */
#include <liburing.h>

#include "endless.h"
#include "slow.h"

static void submit(struct io_uring *ring, struct io_uring_sqe request, uint32_t carrier)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(ring);

	*sqe = request;
	if (carrier)
		memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &carrier, sizeof(carrier));
	MUST(io_uring_submit(ring) == 1);
}

static struct io_uring_cqe completion(struct io_uring *ring)
{
	struct io_uring_cqe *cqe, copy;
	int ret;

	while ((ret = io_uring_wait_cqe(ring, &cqe)) == -EINTR)
		continue;
	MUST(!ret);
	copy = *cqe;
	io_uring_cqe_seen(ring, cqe);
	return copy;
}

TEST_F_TIMEOUT(slow, the_ring_goes_on_and_the_command_keeps_its_payload, SLOW_SECONDS)
{
	struct domain domain = start_with(largest_config());
	pid_t holder = spawn_holder(&domain);
	struct io_uring ring;

	ASSERT_EQ(0, io_uring_queue_init(1, &ring, 0));
	submit(&ring,
	       (struct io_uring_sqe){ .opcode = IORING_OP_URING_CMD,
				      .fd = domain.fd,
				      .cmd_op = PSM_URING_ENTER,
				      .user_data = 1 },
	       domain.root.id);
	/* The ring has one SQE, which this overwrites. */
	submit(&ring, (struct io_uring_sqe){ .opcode = IORING_OP_NOP, .user_data = 2 }, 0);
	EXPECT_EQ(2, completion(&ring).user_data);

	ASSERT_TRUE(still_runs(holder));
	EXPECT_EQ(-SIGKILL, slay(holder));
	EXPECT_EQ(-EDQUOT, completion(&ring).res);
	io_uring_queue_exit(&ring);
}

TEST_HARNESS_MAIN
