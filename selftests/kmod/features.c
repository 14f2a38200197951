// SPDX-License-Identifier: MIT
/* The board says what this kernel's module can do. */
#include <liburing.h>

#include "helpers.h"
#include "kernel-version.h"

static int interrupt_by_command(const struct carrier *carrier)
{
	struct io_uring_sqe *sqe;
	struct io_uring_cqe *cqe;
	struct io_uring ring;
	int ret;

	MUST(io_uring_queue_init(1, &ring, 0) == 0);
	sqe = io_uring_get_sqe(&ring);
	*sqe = (struct io_uring_sqe){
		.opcode = IORING_OP_URING_CMD,
		.fd = carrier->fd,
		.cmd_op = PSM_URING_INTERRUPT,
	};
	memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &carrier->id, sizeof(carrier->id));
	MUST(io_uring_submit(&ring) == 1);
	MUST(io_uring_wait_cqe(&ring, &cqe) == 0);
	ret = cqe->res;
	io_uring_queue_exit(&ring);
	return ret;
}

TEST(commands_work_just_where_the_board_says_so)
{
	struct psm_create config = default_config();
	const struct psm_board *board;
	struct domain domain;
	bool has_commands;

	config.flags = PSM_CREATE_RECOVER;
	domain = start_with(config);
	board = map(domain.fd, PSM_OFF_BOARD, page_size(), PROT_READ);
	has_commands = board->features & PSM_FEATURE_URING_CMD;
	EXPECT_EQ(has_commands, interrupt_by_command(&domain.root) == 0);
	EXPECT_EQ(has_commands ? PSM_EVENT_INTERRUPT : 0, take_event(&domain.root).kind);

	/* A test for a feature that had stopped matching would go unnoticed otherwise. */
	EXPECT_TRUE(has_commands || !kernel_is_at_least(6, 1));
}

TEST_HARNESS_MAIN
